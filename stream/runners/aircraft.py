"""The on-board loop: it meets each source, sees its flight through, and has it delivered."""

import math
import threading
import time
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

from msgspec.structs import asdict, replace

from onboard.model.plan import Plan
from onboard.model.pulses import Collection
from onboard.model.settings import Settings
from stream import events
from stream.alarms.aircraft import AircraftWatch
from stream.journal import Journal, JournaledFlight
from stream.links.budget import Splitter, SplitterState
from stream.links.link import TICK_S, Link
from stream.links.point_sender import PointSender
from stream.links.pulse_receiver import PulseReceiver
from stream.runners.control import Controls
from stream.runners.flight import FlightRunner, MakeProcessor
from stream.status import Condition, Status
from stream.storage.disk import Disk
from stream.storage.recorder import COUNTERS, Recorder, recording_path
from stream.wire.health import Alarm
from stream.wire.messages import Failure, Hello
from stream.wire.pulses import pulse_bytes

_STOPPED = Failure("the processor was stopped before the stream ended; the cloud is cut short")
_ABANDONED = Failure(
    "the processor stopped in mid-flight, and its source never came back; the cloud is cut short"
)


class Savings(NamedTuple):
    bytes_per_point: float
    """On the downlink, with headers and without quick-looks."""
    reduction: float
    """The pulses' bytes over the points'."""


class Aircraft:
    """The caller opens `downlink` and `disk`. `run` or `serve` opens `uplink`, which starts the source.

    `on_tick` is called several times a second for as long as the loop and its threads are well.
    """

    def __init__(
        self,
        uplink: PulseReceiver,
        downlink: PointSender,
        journal: Journal,
        make_processor: MakeProcessor,
        settings: Settings,
        *,
        disk: Disk | None = None,
        linger_s: float = 0.0,
        on_plan: Callable[[Plan], None] = lambda _: None,
        on_tick: Callable[[], None] = lambda: None,
    ) -> None:
        self._uplink, self._downlink, self._journal, self._disk = uplink, downlink, journal, disk
        self._make_processor, self._linger_s = make_processor, linger_s
        self._on_plan, self._on_tick = on_plan, on_tick
        self._folder = disk.folder if disk else None
        self._controls = Controls(journal, downlink, settings, can_record=bool(self._folder))
        self._recorded = Counter(dict.fromkeys(COUNTERS * bool(self._folder), 0))
        self._watch = AircraftWatch(uplink, downlink, journal, disk)
        self._flight: JournaledFlight | None = None
        self._runner: FlightRunner | None = None
        self._is_flying = False
        self._controls_due_s = 0.0
        if (last := journal.last_flight()) and (downlink.serves_earlier or not last.progress.delivered):
            self._offer(last)

    @property
    def alarms(self) -> tuple[Alarm, ...]:
        return self._watch.report.alarms

    def status(self) -> Status:
        hello, runner, flight = self._uplink.hello, self._runner, self._flight
        counters = runner.counters if runner else flight.progress.counters if flight else {}
        counters = counters | {"quicklooks_skipped": runner.splitter.quicklooks_skipped if runner else 0}
        if self._disk:
            counters |= dict(self._recorded) | {
                "flights_undelivered": sum(not each.acknowledged for each in self._journal.flights()),
                "flights_removed": self._disk.flights_removed,
                "journal_held_bytes": self._journal.held_bytes,
                "messages_not_kept": self._journal.messages_not_kept,
            }
        downlink = self._downlink.status()
        condition = Condition(**asdict(self._watch.report), downlink=downlink.state)
        return Status(
            counters=counters,
            links={"pulses": self._uplink.status(), "downlink": replace(downlink, condition=condition)},
            total_pulses=hello.collection.pulses if hello else None,
        )

    def savings(self) -> Savings | None:
        sent, hello, counters = self._downlink.counters, self._uplink.hello, self.status().counters
        if not (sent["points_sent"] and hello and counters.get("points")):
            return None
        bytes_per_point = sent["point_bytes_sent"] / sent["points_sent"]
        raw_bytes = counters.get("pulses_received", 0) * pulse_bytes(hello.collection)
        return Savings(bytes_per_point, raw_bytes / (counters["points"] * bytes_per_point))

    def run(self, stop: threading.Event) -> None:
        """One flight. Returns once the stations have it, or soon after `stop` is set."""
        with self._watch:
            with self._uplink as uplink:
                self._announce_ready()
                if (hello := self._await_source(stop)) and self._fly(hello, stop).progress.ended:
                    self._wait(uplink, lambda: uplink.parted, stop)
            if flight := self._flight:
                self._deliver(flight, stop)
        if flight and flight.progress.failure and not stop.is_set():
            raise flight.progress.failure.error()

    def serve(
        self, stop: threading.Event, on_end: Callable[[JournaledFlight], None] = lambda _: None
    ) -> None:
        """One flight after another, with or without a station, until `stop` is set."""
        with self._watch, self._uplink as uplink:
            self._announce_ready()
            while self._wait(uplink, lambda: uplink.hello, stop) and uplink.hello:
                last = self._journal.last_flight()
                was_over = last if last and last.progress.ended else None
                flight = self._fly(uplink.hello, stop)
                if flight.progress.ended and flight is not was_over:
                    on_end(flight)
                if not self._wait(uplink, lambda: uplink.successor, stop) or stop.is_set():
                    break
                uplink.move_on()
        self._downlink.wait(lambda: self._downlink.stations_caught_up, None, uplink.timing.parting_s)

    def _announce_ready(self) -> None:
        if self._flight and not self._flight.progress.ended:
            # Its source may be about to answer, and a control is then meant for it.
            self._controls_due_s = time.monotonic() + self._uplink.timing.silence_s
        events.note("ready", f"ready for pulses from {self._uplink.endpoint.address}")

    def _attend(self) -> None:
        """What cannot wait for the next pulses or the next flight."""
        self._downlink.check()
        if self._disk:
            self._disk.check()
        if self._is_flying or time.monotonic() >= self._controls_due_s:
            self._controls.attend(self._runner if self._is_flying else None)
        if self._is_flying and self._runner:
            self._runner.keep_alarms()
        self._on_tick()

    def _wait(
        self, link: Link, ready: Callable[[], object], stop: threading.Event, timeout_s: float = math.inf
    ) -> bool:
        deadline_s = time.monotonic() + timeout_s
        while not link.wait(ready, stop, min(TICK_S, deadline_s - time.monotonic())):
            if stop.is_set() or time.monotonic() >= deadline_s:
                return False
            self._attend()
        return True

    def _offer(self, flight: JournaledFlight, collection: Collection | None = None) -> None:
        self._flight = flight
        self._watch.follow(flight, collection)
        self._downlink.offer(flight.extent)

    def _await_source(self, stop: threading.Event) -> Hello | None:
        """A flight that ended before a restart needs no source, but one may still await our answer."""
        uplink, downlink = self._uplink, self._downlink
        deadline_s = time.monotonic() + uplink.timing.silence_s

        def settled() -> bool:
            is_down = downlink.delivered or downlink.is_end_unanswered
            return bool(uplink.hello) or (is_down and time.monotonic() > deadline_s)

        self._wait(uplink, settled, stop)
        return uplink.hello

    def _fly(self, hello: Hello, stop: threading.Event) -> JournaledFlight:
        uplink, last = self._uplink, self._journal.last_flight()
        if last and last.progress.source_stream == hello.stream:
            events.note("resumed", f"carrying on with the flight in {self._journal.path}")
            if last.progress.settings != self._controls.settings and not last.progress.changes:
                events.warn("settings", "the flight keeps the processing options that it began with")
            runner = self._process(last, hello, stop, must_repeat=self._journal.outlasts_disk)
            if runner.is_broken and (failure := last.progress.failure):
                events.warn("failure", f"flight {last.number}: {failure.message}", flight=last.number)
                runner = self._process(self._begin(hello, last), hello, stop)
        else:
            runner = self._process(self._begin(hello, last), hello, stop)
        flight = runner.flight
        if flight.progress.ended and not (stop.is_set() and runner.recorder and not uplink.exhausted):

            def is_safe() -> bool:
                return not self._journal.is_behind or flight.acknowledged or bool(uplink.successor)

            # The source still has what a full disk has not taken. But its next flight must not wait long.
            self._wait(uplink, is_safe, stop, 2 * uplink.timing.silence_s)
            uplink.finish(flight.progress.failure)
        elif not (flight.progress.ended or self._journal.durable):
            runner.end(_STOPPED)
        return flight

    def _process(
        self, flight: JournaledFlight, hello: Hello, stop: threading.Event, *, must_repeat: bool = False
    ) -> FlightRunner:
        uplink, downlink = self._uplink, self._downlink
        self._offer(flight, hello.collection)
        state = (flight.progress.splitter or SplitterState()) if self._journal.outlasts_disk else None
        self._runner = runner = FlightRunner(
            flight,
            hello.collection,
            uplink,
            downlink,
            Splitter(downlink.bits_per_s, state),
            self._make_processor,
            self._on_plan,
            self._watch,
            survives=downlink.serves_earlier,
        )
        if self._disk and self._folder:
            path = recording_path(self._folder, flight.id, flight.number)
            runner.recorder = Recorder(path, runner.setup, self._disk.claim, self._recorded)
            runner.records = self._controls.records
        self._is_flying, self._controls_due_s = True, 0.0
        try:
            runner.run(stop, self._attend, must_repeat=must_repeat)
        finally:
            self._is_flying = False
            if runner.recorder:
                runner.recorder.close(self._on_tick)
        return runner

    def _begin(self, hello: Hello, last: JournaledFlight | None) -> JournaledFlight:
        path, settings = self._journal.path, self._controls.settings
        if self._downlink.serves_earlier:
            for each in self._journal.flights():
                if not each.progress.ended:
                    each.record(ended=True, failure=_ABANDONED, checkpoint=None)
                    events.warn("failure", f"flight {each.number}: {_ABANDONED.message}", flight=each.number)
        elif last:
            tell = events.note if last.progress.delivered else events.warn
            tell(
                "new_flight",
                f"a new flight begins; the last stays for `ifsar export {path} --flight {last.number}`",
            )
        collection = hello.collection
        flight = self._journal.begin_flight(collection.name, hello.stream, settings, collection.origin)
        if self._downlink.serves_earlier:
            events.note("flight", f"flight {flight.number} begins: {collection.name}", flight=flight.number)
        return flight

    def _deliver(self, flight: JournaledFlight, stop: threading.Event) -> None:
        downlink, progress, timing = self._downlink, flight.progress, self._downlink.timing

        def await_stations(timeout_s: float = math.inf) -> bool:
            return self._wait(
                downlink, lambda: downlink.delivered or downlink.is_end_unanswered, stop, timeout_s
            )

        is_just_delivered = self._disk and downlink.delivered  # The disk's thread notes that at once.
        nothing_to_lose = (progress.delivered and not is_just_delivered) or not any(flight.extent.lanes)
        if progress.ended and nothing_to_lose:
            await_stations(timing.silence_s)
        elif progress.ended:
            if not await_stations(timing.parting_s) and not stop.is_set():
                events.note("delivering", "the flight is over; waiting for a ground station to have it all")
            await_stations()
            self._wait(downlink, lambda: False, stop, self._linger_s)
            await_stations()
        if downlink.is_end_unanswered and not downlink.delivered:
            events.warn("unconfirmed", "a station has every point, but was lost before it confirmed the end")
        downlink.wait(lambda: downlink.stations_caught_up, None, timing.parting_s)
        if progress.ended and (nothing_to_lose or downlink.delivered):
            flight.record(delivered=True)
