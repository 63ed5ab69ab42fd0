"""A step's points as batches, with the flight's counters and the checkpoint after each."""

from collections import Counter
from collections.abc import Mapping

from onboard.compression.taper import NOISE_GAIN
from onboard.model.checkpoint import Checkpoint, SchedulerState
from onboard.model.plan import Plan
from onboard.model.points import Flag, PointBatch
from onboard.model.pulses import Collection
from onboard.pipeline.extraction import CELL_COUNTERS, TOMOGRAPHY_COUNTERS, Extraction
from onboard.products.polarimetry import with_polarimetry
from onboard.scheduling.scheduler import Step
from onboard.scheduling.subaperture import Subaperture

_SUBAPERTURE_COUNTERS = (
    "subapertures",
    "subapertures_with_gaps",
    "subapertures_skipped",
    "subapertures_autofocused",
    "subapertures_imbalanced",
)


class BatchMaker:
    def __init__(
        self, collection: Collection, pairs: tuple[tuple[int, ...], ...], so_far: Mapping[str, int]
    ) -> None:
        self._polarizations = [collection.channels[first].polarization for first, *_ in pairs]
        names = _SUBAPERTURE_COUNTERS + CELL_COUNTERS + TOMOGRAPHY_COUNTERS * (len(pairs[0]) > 2)
        self.counters = Counter({name: so_far.get(name, 0) for name in names})

    def batches(self, plan: Plan, step: Step, extractions: Mapping[int, Extraction]) -> list[PointBatch]:
        """`extractions` are by the subapertures' numbers. Those without one were formed before a restart."""
        batches = []
        for subaperture in step.subapertures:
            if extraction := extractions.get(subaperture.number):
                batches.append(self._batch(plan, step, subaperture, extraction))
        return batches

    def checkpoint(self, plan: Plan, step: Step, subaperture: int) -> Checkpoint:
        """Before this subaperture of the step, or after the step."""
        is_after = subaperture == step.after.subaperture
        state, counters = (step.after, step.counters) if is_after else (step.before, step.counters_before)
        return checkpoint_at(plan, state, subaperture, step.counted_pulses, {**counters, **self.counters})

    def _batch(self, plan: Plan, step: Step, subaperture: Subaperture, extraction: Extraction) -> PointBatch:
        aperture, points = extraction.aperture, extraction.points
        flags = int(Flag.GAP) if extraction.coverage.has_gap or not aperture else 0
        self.counters.update(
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
        checkpoint = self.checkpoint(plan, step, subaperture.number + 1)
        return PointBatch(
            subaperture=subaperture.number,
            points=points,
            time_s=subaperture.time_s,
            antenna_m=tuple(aperture.nodes[0, 1, 3:].tolist()) if aperture else None,
            flags=flags,
            counters=checkpoint.counters,
            quicklook=extraction.quicklook,
            centers=extraction.centers,
            surface=extraction.surface,
            tile_m=subaperture.tile.bounds_m if subaperture.footprint else None,
            lit_m=step.lit_m if subaperture is step.subapertures[-1] else (),
            checkpoint=checkpoint,
            illumination=step.illumination if subaperture is step.subapertures[-1] else None,
        )


def checkpoint_at(
    plan: Plan, state: SchedulerState, subaperture: int, counted_pulses: int, counters: dict[str, int]
) -> Checkpoint:
    return Checkpoint(
        plan=plan,
        subaperture=subaperture,
        first_pulse=state.first_pulse,
        swept_deg=0.0,
        counted_pulses=counted_pulses,
        counters=counters,
        scheduler=state,
    )
