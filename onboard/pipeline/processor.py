"""Pulses in, batches of points out."""

from collections import Counter
from collections.abc import Iterable
from functools import partial

from onboard.compression.taper import NOISE_GAIN
from onboard.compression.validation import check_block
from onboard.height.planning import channel_pairs
from onboard.kernels.thread_pool import ThreadPool
from onboard.model.checkpoint import Checkpoint
from onboard.model.plan import Plan
from onboard.model.points import Flag, PointBatch
from onboard.model.pulses import Collection, PulseBlock
from onboard.model.settings import Settings
from onboard.pipeline.extraction import CELL_COUNTERS, Extraction
from onboard.pipeline.forming import TOMOGRAPHY_COUNTERS, extract, without_errors
from onboard.pipeline.rehearsal import warm_up_plan
from onboard.pipeline.startup import StartupBuffer
from onboard.products.polarimetry import with_polarimetry
from onboard.scheduling.scheduler import (
    PULSE_COUNTERS,
    Scheduler,
    SchedulerState,
    Subaperture,
    nothing_formed,
)

_FORMING_COUNTERS = (
    "subapertures",
    "subapertures_with_gaps",
    "subapertures_skipped",
    "subapertures_autofocused",
    "subapertures_imbalanced",
    *CELL_COUNTERS,
)


class Processor:
    """Turns one platform's pulses into points, a subaperture at a time, in bounded memory.

    A subaperture's points depend on its pulses and the settings alone: not on the size of the blocks,
    the number of threads, or a restart from a checkpoint.
    """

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
        self._live = live
        self._collection, self._pool = collection, ThreadPool(threads)
        pairs = channel_pairs(collection)
        self._channels = tuple(channel for pair in pairs for channel in pair)
        self._polarizations = [collection.channels[first].polarization for first, *_ in pairs]
        so_far = resume.counters if resume else {}
        self._pulse_counters = Counter({name: so_far.get(name, 0) for name in PULSE_COUNTERS})
        forming = _FORMING_COUNTERS + TOMOGRAPHY_COUNTERS * (len(pairs[0]) > 2)
        self._forming_counters = Counter({name: so_far.get(name, 0) for name in forming})
        self._startup = StartupBuffer(
            collection, settings or Settings(), self._channels, self._pulse_counters
        )
        self._next_pulse = resume.first_pulse if resume else 0
        self._running: tuple[Plan, Scheduler] | None = None
        if resume:
            self._begin(
                resume.plan, SchedulerState(*(getattr(resume, name) for name in SchedulerState._fields))
            )

    @property
    def plan(self) -> Plan | None:
        """The settings with their defaults, once the first pulses have been seen."""
        return self._running[0] if self._running else None

    @property
    def counters(self) -> dict[str, int]:
        return {**self._pulse_counters, **self._forming_counters}

    def push(self, block: PulseBlock) -> list[PointBatch]:
        """Take the next pulses, and return the subapertures that they complete. The block is not kept.

        Pulses that were pushed before are ignored, so a resend is harmless. Small blocks give the least
        latency, and blocks that hold several hops the most throughput.
        """
        check_block(block, self._collection)
        if block.first_pulse < self._next_pulse:
            block = block.part(min(self._next_pulse - block.first_pulse, len(block)), len(block))
        if len(block) == 0:
            return []
        self._next_pulse = block.end_pulse
        batches = []
        for part in block.split(self._collection.bulk_pulses):
            if self._running:
                batches += self._take(*self._running, [part])
            elif self._startup.add(part):
                batches += self._take(*self._start())
        return batches

    def finish(self) -> list[PointBatch]:
        """End the stream, and return the last subapertures. It is an error if none at all could be formed."""
        plan, scheduler, held = (*self._running, []) if self._running else self._start()
        batches = self._take(plan, scheduler, held) + self._form(plan, scheduler.finish())
        if self._forming_counters["subapertures_skipped"] == self._forming_counters["subapertures"]:
            raise nothing_formed(self._collection.name, self._pulse_counters)
        return batches

    def _start(self) -> tuple[Plan, Scheduler, list[PulseBlock]]:
        plan, held = self._startup.release(self._pool)
        return plan, self._begin(plan, self._startup.start), held

    def _begin(self, plan: Plan, start: SchedulerState) -> Scheduler:
        samples = self._collection.samples
        if self._live:
            warm_up_plan(self._pool, plan, samples)
        scheduler = Scheduler(self._pool, plan.sweep, self._channels, samples, self._pulse_counters, start)
        self._running = plan, scheduler
        return scheduler

    def _take(self, plan: Plan, scheduler: Scheduler, blocks: Iterable[PulseBlock]) -> list[PointBatch]:
        closed = (scheduler.push(without_errors(block, plan)) for block in blocks)
        return [batch for subapertures in closed for batch in self._form(plan, subapertures)]

    def _form(self, plan: Plan, subapertures: list[Subaperture]) -> list[PointBatch]:
        extractions = self._pool.map(partial(extract, plan), subapertures)
        return [self._batch(plan, *pair) for pair in zip(subapertures, extractions, strict=True)]

    def _batch(self, plan: Plan, subaperture: Subaperture, extraction: Extraction) -> PointBatch:
        aperture, points = subaperture.aperture, extraction.points
        flags = int(Flag.GAP) if subaperture.coverage.has_gap or not aperture else 0
        self._forming_counters.update(
            extraction.counters,
            subapertures=1,
            subapertures_with_gaps=int(bool(aperture and flags)),
            subapertures_skipped=int(not aperture),
        )
        points["subaperture"], points["time_s"] = subaperture.number, subaperture.time_s
        points["flags"] |= flags
        points["resolution_m"] = plan.resolution_m[0]
        points["overlap"] = max(plan.sweep.aperture_deg / (NOISE_GAIN * plan.sweep.hop_deg), 1)
        if len(self._polarizations) > 1:
            points = with_polarimetry(points, extraction.amplitudes, self._polarizations)
        counters = {**subaperture.counters, **self._forming_counters}
        return PointBatch(
            subaperture=subaperture.number,
            points=points,
            time_s=subaperture.time_s,
            antenna_m=tuple(aperture.nodes[0, 1, 3:].tolist()) if aperture else None,
            flags=flags,
            counters=counters,
            quicklook=extraction.quicklook,
            centers=extraction.centers,
            checkpoint=Checkpoint(plan=plan, counters=counters, **subaperture.after._asdict()),
        )
