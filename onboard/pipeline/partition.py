"""Cuts a recorded flight into runs of subapertures that separate processors can form."""

from collections.abc import Iterable

import numpy as np

from onboard.geometry.reference import LEVEL, ReferenceSurface
from onboard.kernels.thread_pool import ThreadPool
from onboard.model.checkpoint import Checkpoint
from onboard.model.plan import Plan
from onboard.model.pulses import PulseBlock
from onboard.pipeline.batches import checkpoint_at
from onboard.scheduling.front_end import FrontEnd


def run_starts(
    plan: Plan,
    outline: Iterable[PulseBlock],
    samples: int,
    run_apertures: float,
    reference: ReferenceSurface = LEVEL,
) -> list[Checkpoint]:
    """Checkpoints that one processor would pass, but with their counters at zero.

    `outline` is the whole flight. Only its geometry is read, so its signal may be blank. A run is
    `run_apertures` times as long as its longest subaperture.
    """
    front_end = FrontEnd(
        ThreadPool(1), plan.sweep, np.ravel(plan.pairs).tolist(), samples, reference=reference
    )
    starts: list[Checkpoint] = []
    begun_pulse = longest_pulses = 0
    for block in outline:
        for step in front_end.push(block, with_samples=False):
            longest_pulses = max([longest_pulses, *(len(each.pulses.stamps) for each in step.subapertures)])
            if step.subapertures and step.counted_pulses - begun_pulse >= run_apertures * longest_pulses:
                starts.append(
                    checkpoint_at(plan, step.after, step.after.subaperture, step.counted_pulses, {})
                )
                begun_pulse, longest_pulses = step.counted_pulses, 0
    return starts
