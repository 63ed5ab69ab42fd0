"""Watches the aircraft from a thread of its own, so that a processor that is stuck still has a voice."""

import threading
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Self

from onboard.model.plan import Plan
from onboard.model.points import PointBatch
from onboard.model.pulses import Collection, PulseBlock
from stream.alarms import rules
from stream.alarms.board import Board, tell
from stream.alarms.flight import PulseWatch, ResultWatch
from stream.alarms.rules import Finding
from stream.journal import Journal, JournaledFlight
from stream.links.point_sender import PointSender
from stream.links.pulse_receiver import PulseReceiver
from stream.storage.disk import Disk
from stream.wire.health import Alarm, Report
from stream.wire.messages import Failure

_PERIOD_S = 0.2
_FIRST_PULSES_S = 8.0
"""A source that has just answered may still be opening its files."""


class AircraftWatch:
    """Reports to the downlink while the `with` block lasts. An error that ends the block is the last word."""

    def __init__(
        self, uplink: PulseReceiver, downlink: PointSender, journal: Journal, disk: Disk | None
    ) -> None:
        self.report = Report()
        self.is_recording_stopped = False
        self._uplink, self._downlink, self._journal, self._disk = uplink, downlink, journal, disk
        self._lock, self._closed = threading.RLock(), threading.Event()
        self._thread = threading.Thread(target=self._run, name="alarms", daemon=True)
        self._flight: JournaledFlight | None = None
        self._board, self._results = Board(), ResultWatch()
        self._pulses: PulseWatch | None = None
        self._counters: rules.Counters = {}
        self._lost_s = -float("inf")
        self._verdict: list[Finding] | None = None
        """What stands once the flight has ended."""
        self._last_word: Finding | None = None

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        self._closed.set()
        self._thread.join()
        if isinstance(error, Exception):
            self._last_word = rules.processor_stopped(str(error) or type(error).__name__)
            self._judge()

    def follow(self, flight: JournaledFlight, collection: Collection | None = None) -> None:
        """From now on the alarms are this flight's. With its `collection`, its pulses are coming."""
        with self._lock:
            progress = flight.progress
            if not self._flight or flight.id != self._flight.id:
                self._board, self._verdict, self._lost_s = Board(progress.alarms), None, -float("inf")
                self.report = Report(alarms=progress.alarms)
            self.is_recording_stopped = False
            self._flight, self._counters, self._results = flight, progress.counters, ResultWatch()
            self._pulses = PulseWatch(collection) if collection else None
            if progress.ended and self._verdict is None:
                kept = (each for each in progress.alarms if not (each.cleared or each.name.endswith("_disk")))
                self._verdict = [Finding(each.name, each.part, each.message) for each in kept]

    def take(
        self, block: PulseBlock, plan: Plan | None, counters: rules.Counters, batches: Sequence[PointBatch]
    ) -> Sequence[PointBatch]:
        """A block and what it gave. Ground that bad pulses have lit does not count as covered."""
        assert self._pulses
        before = self._findings_of_flight()
        self._pulses.take(block)
        if counters.get("pulses_lost", 0) > self._counters.get("pulses_lost", 0):
            self._lost_s = time.monotonic()
        self._counters = counters
        if plan:
            looks = [batch.surface for batch in batches if batch.surface]
            self._results.take(self._pulses, plan, counters, looks)
        if (found := self._findings_of_flight()).keys() != before.keys():
            self._judge()
        if not found:
            return batches
        return [
            replace(each, illumination=each.illumination and each.illumination._replace(is_sound=False))
            for each in batches
        ]

    def forget_results(self) -> None:
        """The settings have changed."""
        self._results.restart(self._pulses.clock_s if self._pulses else 0.0)

    def conclude(self, failure: Failure | None, counters: rules.Counters) -> tuple[Alarm, ...]:
        """The flight's alarms for good. Those that stand now tell whether to fly again."""
        with self._lock:
            found = self._findings_of_flight()
            is_explained = failure or any(name in rules.SPOILING for name in found)
            verdict = [
                rules.flight_failed(failure) if failure else None,
                rules.pulses_dropped(counters, None),
                None if is_explained else rules.no_points(counters),
                *(each for each in found.values() if each.name != "nothing_lit" or failure),
            ]
            self._verdict = list(filter(None, verdict))
            self._judge()
            return self.report.alarms

    def _run(self) -> None:
        while not self._closed.wait(_PERIOD_S):
            self._judge()

    def _findings_of_flight(self) -> dict[str, Finding]:
        return self._results.findings | self._pulses.findings if self._pulses else {}

    def _judge(self) -> None:
        with self._lock:
            flight, before = self._flight, self.report.alarms
            found = [each for each in (self._last_word, *self._of_disk(), *self._of_flight()) if each]
            alarms = self._board.update(found)
            self.report = Report(radar=self._radar(found), processor=self._processor(found), alarms=alarms)
            tell(before, alarms, self._uplink.platform)
            hello = self._uplink.hello
            self._downlink.report(
                flight.id if flight else "", self.report, is_live=not (hello and hello.waits)
            )

    def _of_flight(self) -> Iterator[Finding | None]:
        uplink, pulses = self._uplink, self._pulses
        if self._verdict is not None:
            yield from self._verdict
        elif pulses and not self._last_word:
            is_connected = uplink.status().state == "live"
            patience_s = _FIRST_PULSES_S * (is_connected and not pulses.clock_s)
            yield rules.no_pulses(
                uplink.quiet_s, max(pulses.block_s, patience_s / 2), is_connected=is_connected
            )
            yield rules.processor_behind(uplink.delay_s)
            yield rules.pulses_dropped(self._counters, time.monotonic() - self._lost_s)
            yield from self._findings_of_flight().values()
            yield rules.recording_stopped() if self.is_recording_stopped else None

    def _of_disk(self) -> Iterator[Finding | None]:
        if self._journal.is_behind:
            yield rules.disk_full("processor")
        if self._disk and (share := self._disk.crowded_share):
            yield rules.budget_low(share)
        for folder in filter(None, (self._journal.path.parent, self._disk.folder if self._disk else None)):
            yield rules.disk_low(folder, "processor")

    def _radar(self, found: list[Finding]) -> str:
        if self._last_word:
            return "unknown"
        if any(each.part == "radar" for each in found):
            return "silent" if any(each.name == "no_pulses" for each in found) else "faulty"
        if self._verdict is not None:
            return "ended"
        return "live" if self._pulses and self._pulses.clock_s else "waiting"

    def _processor(self, found: list[Finding]) -> str:
        names = {each.name for each in found if each.part == "processor"}
        if names & {"processor_stopped", "stream_refused", "flight_cut_short"}:
            return "failed"
        if names:
            is_behind = self._verdict is None and names & {"processor_behind", "pulses_dropped"}
            return "behind" if is_behind else "faulty"
        if self._verdict is not None:
            return "ended"
        return "waiting" if self._radar(found) in ("waiting", "silent") else "live"
