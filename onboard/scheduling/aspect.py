"""Follows the look azimuth from pulse to pulse, and decides which pulses are fit to use."""

from typing import NamedTuple

import numpy as np

from onboard.arrays import Bools, Floats, Ints, Records
from onboard.geometry.table import BAND, CARRIER, RAD_PER_M_PER_HZ, tabulate
from onboard.kernels.jit import lean_kernel
from onboard.model.plan import Schedule
from onboard.model.pulses import PulseBlock

USED, MASKED, UNPAIRED, OFF_COURSE, UNUSED, BLANK = range(6)
"""A pulse's status. One that is UNPAIRED is still used by the channels that have it. BLANK is all zeros."""

_SLACK_PULSES = 16
"""How many pulses may share one look, and how many spacings a pulse may leap unconfirmed.

Without the first limit a radar that hovers would fill the memory. Without the second, one wild position
would close every subaperture up to its azimuth.
"""

_STATE = np.dtype(
    [(name, "f8") for name in ("front_deg", "leap_deg", "step_deg")]
    + [(name, "i8") for name in ("in_step", "last_pulse", "valid_pulses")]
)


class Followed(NamedTuple):
    geometry: Floats
    """[channel, row, pulse]; see `geometry.table`."""
    usable: Bools
    swept_deg: Floats
    """[channel, pulse] from the schedule's start, in its direction, through any number of orbits."""
    front_deg: Floats
    """[pulse] the farthest angle reached so far."""
    statuses: Ints
    missed: Ints
    """[pulse] a running count of those that were lost or masked. Only its steps mean anything."""


class AspectTracker:
    def __init__(self, schedule: Schedule, channels: Ints, first_pulse: int, front_deg: float) -> None:
        self._channels = channels
        self._angles = (
            schedule.start_deg,
            float(schedule.direction),
            schedule.hop_deg,
            schedule.pulse_spacing_deg,
        )
        self._band = schedule.center_hz * RAD_PER_M_PER_HZ, schedule.bandwidth_hz * RAD_PER_M_PER_HZ
        self._state = np.array([(front_deg, np.inf, np.nan, 0, first_pulse, 0)], _STATE)

    @property
    def front_deg(self) -> float:
        return float(self._state["front_deg"][0])

    def follow(self, block: PulseBlock) -> Followed:
        geometry, usable, swept_deg = tabulate(block, self._channels)
        statuses, missed = np.empty((2, len(block)), np.int64)
        followed = Followed(geometry, usable, swept_deg, np.empty(len(block)), statuses, missed)
        offered = np.ascontiguousarray(block.valid.take(self._channels, axis=0))
        _follow(followed, offered, block.first_pulse, *self._angles, *self._band, self._state)
        return followed


@lean_kernel
def _follow(
    out: Followed,
    offered: Bools,
    first_pulse: int,
    start_deg: float,
    direction: float,
    hop_deg: float,
    spacing_deg: float,
    carrier: float,
    band: float,
    states: Records,
) -> None:
    """`out.usable` comes in as `PulseTable.valid`, and `out.swept_deg` as the azimuth."""
    state, channels = states[0], len(offered)
    for p in range(offered.shape[1]):
        status, swept_deg = USED, np.nan
        for channel in range(channels - 1, -1, -1):
            table = out.geometry[channel]
            in_band = abs(table[CARRIER, p] - carrier) < band and band / 2 < table[BAND, p] < 2 * band
            if not offered[channel, p]:
                status = status or UNPAIRED
            elif out.usable[channel, p] and in_band:
                # A jump is far more likely to be missing pulses than a reversal.
                swept_deg = (out.swept_deg[channel, p] - start_deg) * direction
                swept_deg += 360 * np.rint((state["front_deg"] + 90 - swept_deg) / 360)
                out.swept_deg[channel, p] = swept_deg
            else:
                status = MASKED

        if status != MASKED and np.isfinite(swept_deg):
            reach_deg = (_SLACK_PULSES + 2 * (first_pulse + p - state["last_pulse"])) * spacing_deg
            if swept_deg > state["front_deg"] + reach_deg and not swept_deg > state["leap_deg"]:
                status, state["leap_deg"] = OFF_COURSE, swept_deg
            else:
                front_deg = max(state["front_deg"], swept_deg)
                # Steps restart at each hop, where a resumed processor starts counting.
                hop_start_deg = np.floor(front_deg / hop_deg) * hop_deg
                step_deg = hop_start_deg + np.floor((front_deg - hop_start_deg) / spacing_deg) * spacing_deg
                state["in_step"] = state["in_step"] + 1 if step_deg == state["step_deg"] else 1
                state["front_deg"], state["step_deg"] = front_deg, step_deg
                state["leap_deg"], state["last_pulse"] = np.inf, first_pulse + p
                if state["in_step"] > _SLACK_PULSES:
                    status = OFF_COURSE
        if status in (MASKED, OFF_COURSE):
            for channel in range(channels):
                out.usable[channel, p] = False
        state["valid_pulses"] += status != MASKED
        out.missed[p] = first_pulse + p - state["valid_pulses"]
        out.front_deg[p], out.statuses[p] = state["front_deg"], status
