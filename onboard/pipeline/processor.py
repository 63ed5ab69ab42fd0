"""Pulses in, batches of points out.

`Processor._take` validates, corrects, compresses and schedules. Then `extract` images, detects and finds
heights, and measures the surface.
"""

from collections import Counter, deque
from functools import partial
from typing import Any

from onboard.compression.correction import correct
from onboard.compression.validation import check_block
from onboard.errors import InputError
from onboard.geometry.reference import DEM_COUNTERS, LEVEL, ReferenceSurface
from onboard.height.planning import channel_pairs
from onboard.kernels.thread_pool import ThreadPool
from onboard.model.checkpoint import Checkpoint, SchedulerState
from onboard.model.plan import Plan
from onboard.model.points import PointBatch
from onboard.model.pulses import Collection, PulseBlock
from onboard.model.settings import Adjustment, Change, Settings
from onboard.pipeline.adjusting import adjusted, check_adjustment
from onboard.pipeline.batches import BatchMaker
from onboard.pipeline.extraction import TILE_COUNTERS, extract
from onboard.pipeline.startup import StartupBuffer
from onboard.pipeline.warm_up import warm_up_plan
from onboard.scheduling.counting import PULSE_COUNTERS, TILE_PULSE_COUNTERS, PulseTally
from onboard.scheduling.front_end import FrontEnd
from onboard.scheduling.scheduler import Step, state_of
from onboard.terrain.look import SURFACE_COUNTERS


class Processor:
    """Turns one platform's pulses into points, a subaperture at a time, in bounded memory.

    A subaperture's points depend on its pulses and the settings alone: not on the size of the blocks,
    the number of threads, or a restart from a checkpoint.
    """

    _reference = LEVEL

    def __init__(
        self,
        collection: Collection,
        settings: Settings | None = None,
        *,
        resume: Checkpoint | None = None,
        threads: int | None = None,
        live: bool = False,
    ) -> None:
        """With `resume`, its plan replaces `settings`, and pulses are needed from its `first_pulse` on.

        A `live` processor warms up while its first pulses arrive, so that the first points are not late.
        """
        if (dem := (resume.plan if resume else settings or Settings()).dem) and self._reference is LEVEL:
            raise InputError(f"the settings name the DEM {dem}: give its heights to a `DemProcessor`")
        self._changes = deque[Change]()
        self._collection, self._pool, self._live = collection, ThreadPool(threads), live
        pairs, self._so_far = channel_pairs(collection), resume.counters if resume else {}
        self._counts_all = resume is None or bool(resume.counters)  # A cluster's later runs count from zero.
        self._channels = tuple(channel for pair in pairs for channel in pair)
        pulse_counters = Counter({name: self._so_far.get(name, 0) for name in PULSE_COUNTERS})
        self._tally = PulseTally(pulse_counters, resume.counted_pulses if resume else 0)
        self._batches = BatchMaker(collection, pairs, self._so_far)
        self._startup = StartupBuffer(collection, settings or Settings(), self._channels, self._tally)
        self._next_pulse, self._next_subaperture = (
            (resume.first_pulse, resume.subaperture) if resume else (0, 0)
        )
        self._running = self._begin(resume.plan, state_of(resume)) if resume else None
        self.checkpoint = resume
        """The latest. Unlike a batch's, it moves on while nothing is lit."""

    @property
    def plan(self) -> Plan | None:
        """The settings with their defaults, once the first pulses have been seen."""
        return self._running[0] if self._running else None

    @property
    def counters(self) -> dict[str, int]:
        return {**self._tally.counters, **self._batches.counters}

    def push(self, block: PulseBlock) -> list[PointBatch]:
        """Take the next pulses, and return the subapertures that they complete. The block is not kept.

        Pulses that were pushed before are ignored, so a resend is harmless. Small blocks give the least
        latency, and blocks that hold several hops the most throughput.
        """
        check_block(block, self._collection)
        if block.first_pulse < self._next_pulse:
            block = block.part(min(self._next_pulse - block.first_pulse, len(block)), len(block))
        self._next_pulse = max(self._next_pulse, block.end_pulse if len(block) else 0)
        batches = []
        for part in block.split(self._collection.bulk_pulses):
            if self._running:
                batches += self._take_with_changes(part)
            elif self._startup.add(part):
                batches += self._start()
        return batches

    def finish(self) -> list[PointBatch]:
        """End the stream, and return the last subapertures. It is an error if none at all could be formed."""
        batches = [] if self._running else self._start()
        plan, front_end = self._make_changes(self._next_pulse)
        batches += self._form(plan, front_end.scheduler.finish())
        counters = self.counters
        if self._counts_all and counters["subapertures_skipped"] == counters["subapertures"]:
            raise front_end.nothing_formed(self._collection.name, counters)
        return batches

    def propose(self, adjustment: Adjustment) -> Change:
        """The change that takes effect with the next subaperture. It is an error if it does not suit."""
        if not self._running:
            raise InputError("the processor is still taking the flight's first pulses: try again in a moment")
        plan, front_end = self._running
        check_adjustment(adjustment, plan, front_end.scheduler.state.track)
        # After a restart, the pulses that only refill the ring have had their subapertures.
        passed = self.checkpoint.counted_pulses + 1 if self.checkpoint else 0
        return Change(max(self._next_pulse, passed, *(each.pulse for each in self._changes)), adjustment)

    def adjust(self, change: Change) -> None:
        """A new processor for the same flight must be given all of its changes so far, in order."""
        self._changes.append(change)

    def _take_with_changes(self, block: PulseBlock) -> list[PointBatch]:
        batches = []
        while True:
            running = self._make_changes(block.first_pulse)
            count = (
                min(len(block), self._changes[0].pulse - block.first_pulse) if self._changes else len(block)
            )
            batches += self._take(*running, block.part(0, count) if count < len(block) else block)
            if count == len(block):
                return batches
            block = block.part(count, len(block))

    def _make_changes(self, pulse: int) -> tuple[Plan, FrontEnd]:
        """Those that are due before this pulse is taken. Making one again after a restart does no harm."""
        assert self._running
        plan, front_end = self._running
        while self._changes and self._changes[0].pulse <= pulse:
            plan = adjusted(plan, self._changes.popleft().adjustment)
            front_end.scheduler.follow(plan.sweep)
        self._running = plan, front_end
        return self._running

    def _take(self, plan: Plan, front_end: FrontEnd, block: PulseBlock) -> list[PointBatch]:
        return self._form(plan, front_end.push(correct(block, plan)))

    def _form(self, plan: Plan, steps: list[Step]) -> list[PointBatch]:
        """Image, detect and find heights, with the subapertures shared out over the threads."""
        due = [each for step in steps for each in step.subapertures if each.number >= self._next_subaperture]
        extractions = self._pool.map(partial(extract, plan=plan), due)
        by_number = {each.number: extraction for each, extraction in zip(due, extractions, strict=True)}
        batches = [batch for step in steps for batch in self._batches.batches(plan, step, by_number)]
        if steps and steps[-1].after.subaperture >= self._next_subaperture:
            self.checkpoint = self._batches.checkpoint(plan, steps[-1], steps[-1].after.subaperture)
        return batches

    def _start(self) -> list[PointBatch]:
        plan, held = self._startup.release(self._pool, self._reference)
        self._running = self._begin(plan, SchedulerState())
        return [batch for block in held for batch in self._take_with_changes(block)]

    def _begin(self, plan: Plan, state: SchedulerState) -> tuple[Plan, FrontEnd]:
        if plan.sweep.tiling:
            self._tally.counters.update({name: self._so_far.get(name, 0) for name in TILE_PULSE_COUNTERS})
            self._batches.counters.update({name: self._so_far.get(name, 0) for name in TILE_COUNTERS})
        names = SURFACE_COUNTERS * bool(plan.cell_m) + DEM_COUNTERS * bool(plan.dem)
        self._batches.counters.update({name: self._so_far.get(name, 0) for name in names})
        if self._live:
            warm_up_plan(self._pool, plan, self._collection.samples)
        return plan, FrontEnd(
            self._pool,
            plan.sweep,
            self._channels,
            self._collection.samples,
            self._tally,
            state,
            self._reference,
        )


class DemProcessor(Processor):
    """A processor on the heights of the settings' `dem`, which `stream.reference_for` reads."""

    def __init__(
        self, reference: ReferenceSurface, collection: Collection, settings: Settings, **options: Any
    ) -> None:
        self._reference = reference
        super().__init__(collection, settings, **options)
