"""Pulses in, batches of points out."""

from collections import Counter
from collections.abc import Iterable

import numpy as np

from onboard.ifsar.extraction import CELL_COUNTERS, extract_points
from onboard.imaging.sweep import PULSE_COUNTERS, Bookmark, Subaperture, Sweeper
from onboard.imaging.taper import NOISE_GAIN
from onboard.kernels.crew import Crew
from onboard.planning import channel_pairs, make_plan
from onboard.points import Flag, PointBatch, point_dtype
from onboard.polarimetry import with_polarimetry
from onboard.pulses import LIGHT_M_PER_S, Channel, Collection, PulseBlock
from onboard.screening import check_block
from onboard.settings import Checkpoint, Plan, Settings
from onboard.survey import Prefix

COUNTERS = (*PULSE_COUNTERS, "subapertures", "subapertures_with_gaps", "subapertures_skipped", *CELL_COUNTERS)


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
    ) -> None:
        """With `resume`, its plan replaces `settings`, and pulses are needed from its `first_pulse` on."""
        self._collection, self._settings = collection, settings or Settings()
        pairs = channel_pairs(collection)
        self._channels = tuple(channel for pair in pairs for channel in pair)
        self._polarizations = [collection.channels[first].polarization for first, _ in pairs]
        self._crew = Crew(threads)
        self._counters = Counter(dict.fromkeys(COUNTERS, 0))
        self._prefix = Prefix(collection, self._channels)
        self._held: list[PulseBlock] = []
        self._next_pulse = resume.first_pulse if resume else 0
        self._start = Bookmark()
        self._running: tuple[Plan, Sweeper] | None = None
        if resume:
            self._counters.update(resume.counters)
            self._start = Bookmark(
                resume.subaperture, resume.first_pulse, resume.swept_deg, resume.counted_pulses
            )
            self._begin(resume.plan)

    @property
    def plan(self) -> Plan | None:
        """The settings with their defaults, once the first pulses have been seen."""
        return self._running[0] if self._running else None

    @property
    def counters(self) -> dict[str, int]:
        return dict(self._counters)

    def push(self, block: PulseBlock) -> list[PointBatch]:
        """Take the next pulses, and return the subapertures that they complete. The block is not kept.

        Pulses that were pushed before are ignored, so a resend is harmless.
        """
        check_block(block, self._collection)
        if block.first_pulse < self._next_pulse:
            block = block.part(min(self._next_pulse - block.first_pulse, len(block)), len(block))
        if len(block) == 0:
            return []
        self._next_pulse = block.end_pulse
        if self._running:
            plan, sweeper = self._running
            return self._form(plan, sweeper.push(block))

        skipped = self._prefix.add(block)
        if skipped:
            lost = block.first_pulse - self._start.counted_pulses
            self._counters.update(
                pulses_received=skipped, pulses_lost=lost, **_fates(block, skipped, self._channels)
            )
            self._start = Bookmark(counted_pulses=block.first_pulse + skipped)
        rest = block.part(skipped, len(block))
        if self._prefix.complete:
            return self._plan_and_catch_up([rest])
        if len(rest):
            self._held.append(PulseBlock.join([rest]))
        return []

    def finish(self) -> list[PointBatch]:
        """End the stream, and return the last subapertures."""
        batches = [] if self._running else self._plan_and_catch_up([])
        assert self._running
        plan, sweeper = self._running
        return batches + self._form(plan, sweeper.finish())

    def _begin(self, plan: Plan) -> Sweeper:
        samples = self._collection.samples
        sweeper = Sweeper(self._crew, plan.sweep, self._channels, samples, self._counters, self._start)
        self._running = plan, sweeper
        return sweeper

    def _plan_and_catch_up(self, newest: list[PulseBlock]) -> list[PointBatch]:
        plan = make_plan(self._collection, self._prefix.survey(), self._settings)
        sweeper, blocks, self._held = self._begin(plan), self._held + newest, []
        return [batch for block in blocks for batch in self._form(plan, sweeper.push(block))]

    def _form(self, plan: Plan, subapertures: Iterable[Subaperture]) -> list[PointBatch]:
        return [self._batch(plan, subaperture) for subaperture in subapertures]

    def _batch(self, plan: Plan, subaperture: Subaperture) -> PointBatch:
        aperture, has_gap = subaperture.aperture, subaperture.coverage.has_gap
        self._counters["subapertures"] += 1
        points, amplitudes, picture, antenna_m = (
            np.zeros(0, point_dtype()),
            np.zeros((0, 4), np.complex64),
            None,
            None,
        )
        if aperture is None:
            self._counters["subapertures_skipped"] += 1
        else:
            self._counters["subapertures_with_gaps"] += has_gap
            points, amplitudes, picture = extract_points(
                self._crew, aperture, subaperture.coverage, plan, self._counters
            )
            antenna_m = tuple(aperture.nodes[0, 1, 3:].tolist())
        flags = int(Flag.GAP) if has_gap or aperture is None else 0
        points["subaperture"], points["time_s"], points["flags"] = (
            subaperture.index,
            subaperture.time_s,
            flags,
        )
        points["overlap"] = max(plan.sweep.aperture_deg / (NOISE_GAIN * plan.sweep.hop_deg), 1)
        points["resolution_m"] = plan.resolution_m[0]
        if len(self._polarizations) > 1:
            points = with_polarimetry(points, amplitudes, self._polarizations)
        counters = self.counters
        return PointBatch(
            subaperture=subaperture.index,
            points=points,
            time_s=subaperture.time_s,
            antenna_m=antenna_m,
            flags=flags,
            counters=counters,
            quicklook=picture,
            checkpoint=Checkpoint(plan=plan, counters=counters, **subaperture.after._asdict()),
        )


def _fates(block: PulseBlock, count: int, channels: tuple[int, ...]) -> dict[str, int]:
    """Why each of a block's first pulses could not start the stream."""
    unpaired = int(np.count_nonzero(~block.valid[list(channels), :count].all(axis=0)))
    return {"pulses_unpaired": unpaired, "pulses_masked": count - unpaired}


def warm_up() -> None:
    """Compile or load every kernel, by processing one point, so that the first subaperture is not late."""
    pulses = samples = 32
    azimuth, elevation = np.meshgrid(np.linspace(0, 0.05, pulses), [0.5, 0.502])
    antenna_m = 1e3 * np.stack([np.cos(azimuth), np.sin(azimuth), np.tan(elevation)], axis=2)
    ones = np.ones((2, pulses))
    block = PulseBlock(
        first_pulse=0,
        signal=np.ones((2, pulses, samples), np.complex64),
        start_hz=ones * LIGHT_M_PER_S / 0.03,
        step_hz=ones * 1e7,
        reference_m=np.linalg.norm(antenna_m, axis=2),
        tx_m=antenna_m,
        rx_m=antenna_m,
        time_s=np.zeros(pulses),
        valid=ones > 0,
    )
    collection = Collection(name="warm-up", channels=(Channel(0), Channel(1)), samples=samples)
    processor = Processor(collection, Settings(aperture_deg=2.5))
    processor.push(block)
    processor.finish()
