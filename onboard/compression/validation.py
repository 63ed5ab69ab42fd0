"""Which pulses are fit to use. A block that does not fit its stream is refused whole."""

from typing import NamedTuple

import numpy as np

from onboard.arrays import Bools, Floats, Ints, Records
from onboard.errors import InputError
from onboard.geometry.table import BAND, CARRIER, RAD_PER_M_PER_HZ, tabulate
from onboard.kernels.jit import inlined, lean_kernel
from onboard.kernels.scalars import Vector, as_vector, dot, plus
from onboard.model.checkpoint import TrackState
from onboard.model.plan import Schedule
from onboard.model.pulses import LEAST_SAMPLES, Collection, PulseBlock, boresight_or_nan

USED, MASKED, UNPAIRED, OFF_COURSE, BLANK = range(5)
"""A pulse's status. One that is UNPAIRED is still used by the channels that have it. BLANK is all zeros."""

MOST_STILL_PULSES = 16
"""So many are kept from one position. Without a limit a radar that hovers would fill the memory."""
_POSITION_WAVELENGTHS = 1 / 16
"""Positions this close are one: a quarter of the spacing that samples every direction."""
_LEAP_STEPS = 8.0
"""A pulse leaps if it moves this many times as far as the one before, and over half a wavelength."""
_RETURN_SHARE = 0.25
"""A leap was a wild position if the next pulse is back within this share of it."""

_TRACK_FIELDS = [("position_m", "f8", (3,)), ("step_m", "f8"), ("still_pulses", "i8")]
STAMP = np.dtype(
    [
        ("pulse", "i8"),
        ("time_s", "f8"),
        ("boresight", "f8", (3,)),
        ("channel", "i8"),  # the first that has it
        ("missed", "i8"),  # a running count of pulses that were lost or masked; only its steps mean anything
        ("leaps", "?"),  # so it moves no tile's azimuth on; it is still imaged
        ("follows_wild", "?"),  # the pulse before it had a wild position
        ("is_wild", "?"),
        ("is_spoiled", "?"),  # by a bad sample
        ("is_used", "?"),  # by some subaperture
        ("gap_share", "f8"),  # of its samples; see `Mended`
        ("gap_steps", "f8"),
        ("row", "i8"),  # of its profiles
        *_TRACK_FIELDS,  # the `TrackState` before it
    ],
    align=True,
)
_STATE = np.dtype([*_TRACK_FIELDS, ("leapt_from_m", "f8", (3,)), ("leapt", "?"), ("valid_pulses", "i8")])


class Validated(NamedTuple):
    first_pulse: int
    statuses: Ints
    """[pulse] of the whole block. The other fields have only the pulses that are kept."""
    geometry: Floats
    """[channel, row, pulse]; see `geometry.table`."""
    valid: Bools
    """[channel, pulse]"""
    stamps: Records


class Validator:
    """Tests each pulse's geometry. Samples are tested as they are compressed."""

    def __init__(self, schedule: Schedule, channels: Ints, track: TrackState) -> None:
        self._channels = channels
        self._band = schedule.center_hz * RAD_PER_M_PER_HZ, schedule.bandwidth_hz * RAD_PER_M_PER_HZ
        self._state = np.array([(track.position_m, track.step_m, track.still_pulses, 0, False, 0)], _STATE)

    def validate(self, block: PulseBlock) -> Validated:
        geometry, valid = tabulate(block, self._channels)
        stamps, statuses = np.zeros(len(block), STAMP), np.empty(len(block), np.int64)
        stamps["time_s"], stamps["boresight"] = block.time_s, boresight_or_nan(block)
        offered = np.ascontiguousarray(block.valid.take(self._channels, axis=0))
        whole = Validated(block.first_pulse, statuses, geometry, valid, stamps)
        if _validate(whole, offered, *self._band, self._state) == len(block):
            return whole
        kept = np.flatnonzero(valid.any(axis=0))
        return Validated(block.first_pulse, statuses, geometry[..., kept], valid[:, kept], stamps[kept])


@lean_kernel
def _validate(out: Validated, offered: Bools, carrier: float, band: float, states: Records) -> int:
    """Returns the number of pulses that are kept. The others are left valid in no channel."""
    state, kept = states[0], 0
    for p, stamp in enumerate(out.stamps):
        status, first_channel = USED, -1
        for channel in range(len(offered) - 1, -1, -1):
            table = out.geometry[channel]
            in_band = abs(table[CARRIER, p] - carrier) < band and band / 2 < table[BAND, p] < 2 * band
            if not offered[channel, p]:
                status = status or UNPAIRED
            elif out.valid[channel, p] and in_band:
                first_channel = channel
            else:
                status = MASKED
        is_usable, wavelength_m = status != MASKED and first_channel >= 0, 4 * np.pi / carrier
        if is_usable and not _follow_track(
            out.geometry[0], p, first_channel == 0, wavelength_m, state, stamp
        ):
            status = OFF_COURSE
        if status in (MASKED, OFF_COURSE):
            for channel in range(len(offered)):
                out.valid[channel, p] = False
        else:
            kept += first_channel >= 0
        state["valid_pulses"] += status != MASKED
        stamp["pulse"], stamp["channel"] = out.first_pulse + p, first_channel
        stamp["missed"], out.statuses[p] = out.first_pulse + p - state["valid_pulses"], status
    return kept


@inlined
def _follow_track(
    table: Floats, p: int, has_position: bool, wavelength_m: float, state: np.void, stamp: np.void
) -> bool:
    """Whether a pulse is kept. The first channel stands for the platform."""
    before_m = as_vector(state["position_m"])
    stamp["position_m"][0], stamp["position_m"][1], stamp["position_m"][2] = before_m
    stamp["step_m"], stamp["still_pulses"] = state["step_m"], state["still_pulses"]
    after_leap, state["leapt"] = state["leapt"], False
    if not has_position:
        return True
    position_m = table[0, p], table[1, p], table[2, p]
    if state["still_pulses"] and _place(position_m, wavelength_m) == _place(before_m, wavelength_m):
        if state["still_pulses"] == MOST_STILL_PULSES:
            return False
        state["still_pulses"] += 1
    else:
        if state["still_pulses"] == 0:
            before_m = position_m
        state["still_pulses"] = 1

    step_m = _distance_m(position_m, before_m)
    is_back = _distance_m(position_m, as_vector(state["leapt_from_m"])) < _RETURN_SHARE * state["step_m"]
    stamp["follows_wild"] = after_leap and is_back
    stamp["leaps"] = state["leapt"] = step_m > max(_LEAP_STEPS * state["step_m"], wavelength_m / 2)
    for axis in range(3):
        state["leapt_from_m"][axis], state["position_m"][axis] = before_m[axis], position_m[axis]
    state["step_m"] = step_m
    return True


@inlined
def _place(position_m: Vector, wavelength_m: float) -> Vector:
    x, y, z = plus((0.0, 0.0, 0.0), 1 / (_POSITION_WAVELENGTHS * wavelength_m), position_m)
    return np.rint(x), np.rint(y), np.rint(z)


@inlined
def _distance_m(one: Vector, other: Vector) -> float:
    apart = plus(one, -1.0, other)
    return float(np.sqrt(dot(apart, apart)))


def check_block(block: PulseBlock, collection: Collection) -> None:
    channels, _, samples = block.signal.shape
    if channels != len(collection.channels) or samples > collection.samples:
        raise InputError(
            f"{collection.name}: the block at pulse {block.first_pulse} has {channels} channels of {samples} "
            f"samples, but the stream began with {len(collection.channels)} of {collection.samples}"
        )
    if samples < LEAST_SAMPLES:
        raise InputError(
            f"{collection.name}: pulses have {samples} samples, and imaging needs {LEAST_SAMPLES} or more; "
            "check that the signal's axes are channel, pulse, sample"
        )
