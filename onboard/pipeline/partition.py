"""Cuts a recorded flight into runs of subapertures that separate processors can form."""

from collections.abc import Iterable

import numpy as np

from onboard.model.checkpoint import Checkpoint
from onboard.model.plan import Plan
from onboard.model.pulses import PulseBlock
from onboard.scheduling.aspect import AspectTracker


def run_starts(plan: Plan, outline: Iterable[PulseBlock], subapertures_per_run: int) -> list[Checkpoint]:
    """The checkpoints that one processor would pass after each run, but with their counters at zero.

    `outline` is the whole flight. Only its geometry is read, so its signal may be blank.
    """
    channels, schedule = np.ravel(plan.pairs), plan.sweep
    aspect = AspectTracker(schedule, channels, 0, 0.0)
    front_deg = np.concatenate([aspect.follow(block).front_deg for block in outline])

    starts = []
    for subaperture in range(
        subapertures_per_run, int(front_deg[-1] / schedule.hop_deg) + 1, subapertures_per_run
    ):
        edges_deg = (
            subaperture * schedule.hop_deg,
            (subaperture - 1) * schedule.hop_deg + schedule.aperture_deg,
        )
        opening, closing = front_deg.searchsorted(edges_deg).tolist()
        if closing < len(front_deg):
            first = min(opening, closing)
            starts.append(
                Checkpoint(
                    plan=plan,
                    subaperture=subaperture,
                    first_pulse=first,
                    swept_deg=float(front_deg[first]),
                    counted_pulses=closing,
                    counters={},
                )
            )
    return starts
