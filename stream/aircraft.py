"""The on-board loop: pulses from the link, through the processor, into the journal, down to the stations."""

import threading
import time
from collections.abc import Callable
from typing import NamedTuple, Protocol

from onboard.errors import InputError
from onboard.model.checkpoint import Checkpoint
from onboard.model.plan import Plan
from onboard.model.points import PointBatch
from onboard.model.pulses import Collection, PulseBlock
from onboard.model.settings import Settings
from stream import events
from stream.journal import Journal, JournaledFlight
from stream.links.budget import Splitter
from stream.links.point_sender import PointSender
from stream.links.pulse_receiver import PulseReceiver
from stream.status import Status
from stream.wire.messages import Failure, Hello
from stream.wire.pulses import pulse_bytes

_IDLE_CHECKPOINT_S = 1.0
_STOPPED = Failure("the processor was stopped before the stream ended; the cloud is cut short")


class Former(Protocol):
    """What this loop needs of `onboard.Processor`."""

    @property
    def plan(self) -> Plan | None: ...

    @property
    def counters(self) -> dict[str, int]: ...

    @property
    def checkpoint(self) -> Checkpoint | None: ...

    def push(self, block: PulseBlock) -> list[PointBatch]: ...

    def finish(self) -> list[PointBatch]: ...


class MakeFormer(Protocol):
    def __call__(
        self, collection: Collection, settings: Settings, *, resume: Checkpoint | None
    ) -> Former: ...


class Savings(NamedTuple):
    bytes_per_point: float
    """On the downlink, with headers and without quick-looks."""
    reduction: float
    """The pulses' bytes over the points'."""


class Aircraft:
    """Sees one flight through. The caller opens `downlink`; `run` opens `uplink`, which starts the source."""

    def __init__(
        self,
        uplink: PulseReceiver,
        downlink: PointSender,
        journal: Journal,
        make_former: MakeFormer,
        settings: Settings,
        *,
        linger_s: float = 0.0,
        on_plan: Callable[[Plan], None] = lambda _: None,
    ) -> None:
        self._uplink, self._downlink, self._journal = uplink, downlink, journal
        self._make_former, self._settings = make_former, settings
        self._linger_s, self._on_plan = linger_s, on_plan
        self._splitter = Splitter(downlink.bits_per_s)
        self._last_flight = journal.last_flight()
        self._flight: JournaledFlight | None = None
        self._counters: dict[str, int] = {}
        self._plan: Plan | None = None
        if self._last_flight and not self._last_flight.progress.delivered:
            self._serve(self._last_flight)

    def status(self) -> Status:
        hello = self._uplink.hello
        return Status(
            counters=self._counters | {"quicklooks_skipped": self._splitter.quicklooks_skipped},
            links={"pulses": self._uplink.status(), "downlink": self._downlink.status()},
            total_pulses=hello.collection.pulses if hello else None,
        )

    def savings(self) -> Savings | None:
        sent, hello, points = self._downlink.counters, self._uplink.hello, self._counters.get("points")
        if not (sent["points_sent"] and hello and points):
            return None
        bytes_per_point = sent["point_bytes_sent"] / sent["points_sent"]
        raw_bytes = self._counters.get("pulses_received", 0) * pulse_bytes(hello.collection)
        return Savings(bytes_per_point, raw_bytes / (points * bytes_per_point))

    def run(self, stop: threading.Event) -> None:
        """Returns once the stations have the flight, or soon after `stop` is set."""
        with self._uplink as uplink:
            events.note("ready", f"ready for pulses from {uplink.endpoint.address}")
            if hello := self._await_source(stop):
                self._fly(hello, stop)
        if flight := self._flight:
            self._deliver(flight, stop)
            if flight.progress.failure and not stop.is_set():
                raise flight.progress.failure.error()

    def _serve(self, flight: JournaledFlight) -> None:
        self._flight, self._counters = flight, flight.progress.counters
        self._downlink.offer(flight.extent)

    def _await_source(self, stop: threading.Event) -> Hello | None:
        """A flight that ended before a restart needs no source, but one may still await our answer."""
        uplink, downlink = self._uplink, self._downlink
        deadline_s = time.monotonic() + uplink.timing.silence_s

        def settled() -> bool:
            downlink.check()
            return bool(uplink.hello) or (downlink.delivered and time.monotonic() > deadline_s)

        uplink.wait(settled, stop)
        return uplink.hello

    def _fly(self, hello: Hello, stop: threading.Event) -> None:
        uplink = self._uplink
        flight = self._flight_for(hello)
        self._serve(flight)
        checkpoint = flight.progress.checkpoint
        if not flight.progress.ended:
            uplink.subscribe(checkpoint.first_pulse if checkpoint else 0)
            try:
                self._process(flight, hello.collection, stop)
            except InputError as error:
                # If the source failed first, that is why its stream made no sense.
                cause = uplink.end.failure if uplink.end and uplink.exhausted else None
                self._record(flight, [], None, ended=True, failure=cause or Failure.of(error))
        if flight.progress.ended:
            uplink.finish(flight.progress.failure)
            uplink.wait(lambda: uplink.parted, stop)
        elif not self._journal.durable:
            self._record(flight, [], None, ended=True, failure=_STOPPED)

    def _flight_for(self, hello: Hello) -> JournaledFlight:
        last, path = self._last_flight, self._journal.path
        if last and last.progress.source_stream == hello.stream:
            events.note("resumed", f"carrying on with the flight in {path}")
            if last.progress.settings != self._settings:
                events.warn("settings", "the flight keeps the processing options that it began with")
            return last
        if last:
            tell = events.note if last.progress.delivered else events.warn
            number = last.extent.log.number
            tell(
                "new_flight",
                f"a new flight begins; the last stays for `ifsar export {path} --flight {number}`",
            )
        collection = hello.collection
        return self._journal.begin_flight(collection.name, hello.stream, self._settings, collection.origin)

    def _process(self, flight: JournaledFlight, collection: Collection, stop: threading.Event) -> None:
        uplink, resume = self._uplink, flight.progress.checkpoint
        former = self._make_former(collection, flight.progress.settings, resume=resume)
        origin_s, due_s = None, time.monotonic() + _IDLE_CHECKPOINT_S
        for block, origin_s in uplink.blocks(stop):
            batches = former.push(block)
            self._observe(former)
            # Over ground that gives no batch, the source may still forget what has been looked at.
            if batches or (former.checkpoint is not resume and time.monotonic() > due_s):
                resume, due_s = former.checkpoint, time.monotonic() + _IDLE_CHECKPOINT_S
                self._record(flight, batches, origin_s, checkpoint=resume)
                uplink.release(resume.first_pulse if resume else 0)
        if uplink.exhausted and uplink.end:
            batches = former.finish()
            self._observe(former)
            self._record(flight, batches, origin_s, ended=True, failure=uplink.end.failure)

    def _observe(self, former: Former) -> None:
        self._downlink.check()
        self._counters = dict(former.counters)
        if self._plan is None and former.plan:
            self._plan = former.plan
            self._on_plan(former.plan)

    def _record(
        self, flight: JournaledFlight, batches: list[PointBatch], origin_s: float | None, **changes: object
    ) -> None:
        parts = self._splitter.split_all(batches, ended=bool(changes.get("ended")))
        flight.record(parts, origin_s, counters=self._counters, **changes)
        self._downlink.offer(flight.extent)

    def _deliver(self, flight: JournaledFlight, stop: threading.Event) -> None:
        downlink, progress, timing = self._downlink, flight.progress, self._downlink.timing

        def delivered() -> bool:
            return downlink.delivered

        nothing_to_lose = progress.delivered or not any(flight.extent.lanes)
        if progress.ended and nothing_to_lose:
            downlink.wait(delivered, stop, timing.silence_s)
        elif progress.ended:
            if not downlink.wait(delivered, stop, timing.parting_s) and not stop.is_set():
                events.note("delivering", "the flight is over; waiting for a ground station to have it all")
            downlink.wait(delivered, stop)
            downlink.wait(lambda: False, stop, self._linger_s)
            downlink.wait(delivered, stop)
        downlink.wait(lambda: downlink.stations_caught_up, None, timing.parting_s)
        if progress.ended and (nothing_to_lose or downlink.delivered):
            flight.record(delivered=True)
