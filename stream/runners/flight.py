"""One flight on board: pulses from the link, to the recorder and through the processor, into the journal."""

import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Protocol

from onboard.checks.inspection import Inspector
from onboard.errors import InputError
from onboard.model.checkpoint import Checkpoint
from onboard.model.plan import Plan
from onboard.model.points import PointBatch
from onboard.model.pulses import Collection, PulseBlock
from onboard.model.settings import Adjustment, Change, Settings
from onboard.pipeline.processor import Processor
from stream import events
from stream.alarms.aircraft import AircraftWatch
from stream.files.pulse_log import Setup
from stream.journal import JournaledFlight
from stream.links.budget import Splitter
from stream.links.point_sender import PointSender
from stream.links.pulse_receiver import PulseReceiver
from stream.storage.recorder import Recorder
from stream.wire.health import gist
from stream.wire.messages import Failure

_IDLE_CHECKPOINT_S = 1.0
_BROKEN = Failure(
    "the processor was restarted, and the source no longer had the pulses to carry on from; "
    "the rest is the next flight"
)


class MakeProcessor(Protocol):
    def __call__(
        self,
        collection: Collection,
        settings: Settings,
        *,
        resume: Checkpoint | None,
        changes: Sequence[Change],
    ) -> Processor: ...


class _Failed(Exception):
    """The processor cannot go on with this flight."""


class FlightRunner:
    """With `survives`, any error of the processor ends only the flight. Otherwise only bad input does."""

    def __init__(
        self,
        flight: JournaledFlight,
        collection: Collection,
        uplink: PulseReceiver,
        downlink: PointSender,
        splitter: Splitter,
        make_processor: MakeProcessor,
        on_plan: Callable[[Plan], None],
        watch: AircraftWatch,
        *,
        survives: bool,
    ) -> None:
        self.flight, self.splitter = flight, splitter
        self.counters = flight.progress.counters
        self.recorder: Recorder | None = None
        self.records, self.is_broken = True, False
        self._collection, self._uplink, self._downlink = collection, uplink, downlink
        self._make_processor, self._on_plan, self._survives = make_processor, on_plan, survives
        self._watch = watch
        self._processor: Processor | None = None
        self._inspector = Inspector(collection, flight.progress.settings)
        self._has_pulses = self._has_plan = False
        self._origin_s: float | None = None
        self._due_s = time.monotonic() + _IDLE_CHECKPOINT_S

    @property
    def setup(self) -> Setup:
        return Setup(self._collection, self.flight.progress.settings, self.flight.progress.changes)

    def run(self, stop: threading.Event, attend: Callable[[], None], *, must_repeat: bool = False) -> None:
        """Until the stream ends or `stop` is set. A flight that fails is still recorded to its end.

        With `must_repeat`, stations may have messages that the journal never got. Those must be made again
        exactly, so if their pulses are gone, the flight is cut short and `is_broken`.
        """
        uplink, flight = self._uplink, self.flight
        if not flight.progress.ended:
            with suppress(_Failed), self._processing():
                pass  # A stream that cannot be processed is refused before its first pulse.
        if self._is_over():
            return
        if not uplink.stream:
            uplink.subscribe(self._first_needed() or 0)
        resume = flight.progress.checkpoint
        for block, self._origin_s in uplink.blocks(stop, attend):
            if (
                must_repeat
                and not flight.progress.ended
                and block.first_pulse > (resume.first_pulse if resume else 0)
            ):
                self.is_broken = True
                self.end(_BROKEN)
                return
            must_repeat = False
            if self.recorder and self.records:
                self.recorder.add(block)
            if not flight.progress.ended:
                self._push(block)
            if self._is_over():
                return
            if (needed := self._first_needed()) is not None:
                uplink.release(min(needed, block.end_pulse))
        if uplink.exhausted and uplink.end and not flight.progress.ended:
            self._finish(uplink.end.failure)

    def adjust(self, adjustment: Adjustment, controls: Callable[[int], bytes]) -> int:
        """Journal a change with the `controls` for its first subaperture, make it, and return that number."""
        flight, progress = self.flight, self.flight.progress
        if not (self._has_pulses or progress.checkpoint or progress.changes):
            flight.record(controls=controls(number := 0), settings=adjustment.applied_to(progress.settings))
            self._processor = None
        else:
            processor = self._processor = self._processor or self._new_processor()
            change = processor.propose(adjustment)
            number = processor.checkpoint.subaperture if processor.checkpoint else 0
            flight.record(controls=controls(number), changes=(*progress.changes, change))
            processor.adjust(change)
            self._watch.forget_results()
        if self.recorder:
            self.recorder.describe(self.setup)
        return number

    def end(self, failure: Failure | None, batches: Sequence[PointBatch] = ()) -> None:
        self._processor = None
        alarms = self._watch.conclude(failure, self.counters)
        self._record(batches, ended=True, failure=failure, checkpoint=None, alarms=alarms)

    def keep_alarms(self) -> None:
        """Journal them if one has been raised or has cleared."""
        self._watch.is_recording_stopped = bool(self.recorder and self.records and self.recorder.is_stopped)
        alarms, kept = self._watch.report.alarms, self.flight.progress.alarms
        if not self.flight.progress.ended and gist(alarms) != gist(kept):
            self.flight.record(alarms=alarms)

    @property
    def _is_recording(self) -> bool:
        return self.recorder is not None and self.records and not self.recorder.is_stopped

    def _is_over(self) -> bool:
        return self.flight.progress.ended and not self._is_recording

    def _first_needed(self) -> int | None:
        """The first pulse that a restart would ask for, by what is on the disk."""
        needed, saved = [], self.flight.saved
        if not (saved and saved.ended):
            needed.append(saved.checkpoint.first_pulse if saved and saved.checkpoint else 0)
        if self.recorder and self._is_recording:
            needed.append(self.recorder.safe_pulse)
        return min(needed, default=None)

    def _new_processor(self) -> Processor:
        progress = self.flight.progress
        return self._make_processor(
            self._collection, progress.settings, resume=progress.checkpoint, changes=progress.changes
        )

    def _push(self, block: PulseBlock) -> None:
        self._has_pulses = True
        try:
            with self._processing() as processor:
                self._warn(self._inspector.add(block))
                batches = processor.push(block)
        except _Failed:
            return
        checkpoint = processor.checkpoint
        watched = self._watch.take(block, processor.plan, self.counters, batches)
        # Over ground that gives no batch, the source may still forget what has been looked at.
        if batches or (checkpoint is not self.flight.progress.checkpoint and time.monotonic() > self._due_s):
            self._due_s = time.monotonic() + _IDLE_CHECKPOINT_S
            self._record(watched, checkpoint=checkpoint)

    def _finish(self, failure: Failure | None) -> None:
        try:
            # If the source failed first, that is why its stream made no sense.
            with self._processing(failure) as processor:
                self._warn(self._inspector.finish())
                batches = processor.finish()
        except _Failed:
            return
        self.end(failure, batches)

    def _warn(self, warnings: Sequence[str]) -> None:
        for warning in warnings:
            events.warn("input", f"{self._collection.name}: {warning}")

    @contextmanager
    def _processing(self, cause: Failure | None = None) -> Iterator[Processor]:
        try:
            processor = self._processor = self._processor or self._new_processor()
            yield processor
            self.counters = dict(processor.counters)
            if processor.plan and not self._has_plan:
                self._has_plan = True
                self._on_plan(processor.plan)
        except InputError as error:
            self.end(cause or Failure.of(error))
            raise _Failed from error
        except Exception as error:
            if not self._survives:
                raise
            self.end(Failure.of(RuntimeError(f"the processor failed: {type(error).__name__}: {error}")))
            raise _Failed from error

    def _record(self, batches: Sequence[PointBatch], **changes: object) -> None:
        parts = self.splitter.split_all(batches, ended=bool(changes.get("ended")))
        self.flight.record(
            parts, self._origin_s, None, counters=self.counters, splitter=self.splitter.state, **changes
        )
        self._downlink.offer(self.flight.extent)
