"""The coarse step: the clock and the common delay that make a few bright stretches of the flight sharpest."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import msgspec
import numpy as np

from onboard.arrays import Floats
from onboard.calibration.flight.corrections import CLOCK, DELAY, SHIFT, Corrections, antennas_m
from onboard.calibration.flight.looks import BrightLook, Imager
from onboard.model.pulses import PulseBlock, PulseSource

MOST_CLOCK_S = 1.5
MOST_DELAY_CELLS = 24
_STEP_RAD = 0.5
"""The rms change of a look's phase, beyond a line, from one trial to the next. It costs a fifth of the peak."""
_TRIALS = 3, 20
"""The least and the most, either way."""
_LEAST_GAIN = 1.1
"""What blurs less than this is within reach of the adjustment."""
_STRETCH_LOOKS = 3
_MOST_STRETCH_BYTES = 64 << 20


class _Stretch(NamedTuple):
    imager: Imager
    """For one tile."""
    block: PulseBlock
    look_s: Floats
    """Times across its middle look."""
    center_m: Floats


def focused(
    imager: Imager, source: PulseSource, looks: Sequence[BrightLook], start: Corrections
) -> Corrections:
    """Every other stretch has no part in the search, and must agree with what it finds."""
    stretches = [_stretch(imager, source, look) for look in looks]
    if len(stretches) < 2:
        return start
    for parameter, reach in ((CLOCK, MOST_CLOCK_S), (DELAY, MOST_DELAY_CELLS * imager.cell_m)):
        trial = partial(_changed, start, parameter)
        change = _sharpest(stretches[0::2], trial, reach)
        if change and _log_sharpness(stretches[1::2], trial(change)) - _log_sharpness(
            stretches[1::2], start
        ) > np.log(_LEAST_GAIN):
            start = trial(change)
    return start


def _changed(corrections: Corrections, parameter: int, change: float) -> Corrections:
    values = corrections.values.copy()
    values[parameter] += change
    return corrections.at(values)


def _stretch(imager: Imager, source: PulseSource, look: BrightLook) -> _Stretch:
    (first, last), collection = look.pulses, source.collection
    most = _MOST_STRETCH_BYTES // (8 * collection.samples * len(collection.channels))
    pulses = min(_STRETCH_LOOKS * (last + 1 - first), max(most, last + 1 - first))
    block = next(source.blocks(pulses, max((first + last + 1 - pulses) // 2, 0)))
    own_s = block.time_s[max(first - block.first_pulse, 0) : last + 1 - block.first_pulse]
    schedule = msgspec.structs.replace(imager.schedule, site_m=look.tile.bounds_m)
    center_m = np.array([look.tile.x_m, look.tile.y_m, schedule.tiling.plane_m if schedule.tiling else 0.0])
    return _Stretch(replace(imager, schedule=schedule), block, np.linspace(own_s[0], own_s[-1], 16), center_m)


def _sharpest(stretches: Sequence[_Stretch], trial: Callable[[float], Corrections], reach: float) -> float:
    """The change within `reach` either way. Zero unless it gains clearly."""
    blur_rad = np.mean([_blur_rad(each, trial(0.0), trial(reach / _TRIALS[1])) for each in stretches])
    trials = int(np.clip(np.ceil(_TRIALS[1] * blur_rad / _STEP_RAD), *_TRIALS))
    step, tried = reach / trials, {}
    changes = np.arange(-trials, trials + 1) * step
    for _ in range(3):
        tried |= {change: _log_sharpness(stretches, trial(change)) for change in changes.tolist()}
        best, step = max(tried, key=tried.__getitem__), step / 2
        changes = np.array([best - step, best + step])
    return best if tried[best] - tried[0.0] > np.log(_LEAST_GAIN) else 0.0


def _log_sharpness(stretches: Sequence[_Stretch], corrections: Corrections) -> float:
    values = [each.imager.sharpness([each.block], _in_place(each, corrections)) for each in stretches]
    return float(np.log(np.maximum(values, 1)).mean())


def _in_place(stretch: _Stretch, corrections: Corrections) -> Corrections:
    """With the track moved so that the same returns stay in the tile, which would else sway its sharpness."""
    platform, values = stretch.imager.platform, corrections.values.copy()
    logged_m = platform.poses(stretch.look_s).position_m.mean(axis=0)
    toward_m = stretch.center_m - logged_m
    place_m = logged_m + values[DELAY] * toward_m / np.linalg.norm(toward_m)
    values[SHIFT] += place_m - corrections.poses(platform, stretch.look_s).position_m.mean(axis=0)
    return corrections.at(values)


def _blur_rad(stretch: _Stretch, one: Corrections, other: Corrections) -> float:
    """The rms phase, beyond a line, by which two corrections differ over a look."""
    platform = stretch.imager.platform
    poses = (_in_place(stretch, each).poses(platform, stretch.look_s) for each in (one, other))
    ranges_m = [
        np.linalg.norm(stretch.center_m - antennas_m(each, platform.arms_m[0]), axis=2).mean(axis=1)
        for each in poses
    ]
    change_m, order = ranges_m[1] - ranges_m[0], np.arange(len(stretch.look_s))
    left_m = change_m - np.polyval(np.polyfit(order, change_m, 1), order)
    return float(stretch.imager.carrier_rad_per_m * left_m.std())
