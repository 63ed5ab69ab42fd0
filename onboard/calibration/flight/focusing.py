"""The coarse step: the clock and the common delay that make a few bright patches of ground sharpest.

A patch is backprojected from several looks in a row, and their powers are added. A wrong track blurs each look
a little, and puts the looks in different places, which shows much sooner.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.ndimage import uniform_filter1d

from onboard.arrays import Floats
from onboard.calibration.flight.corrections import CLOCK, DELAY, Corrections, corrected
from onboard.calibration.flight.looks import PATCH_CELLS, BrightSpot, Imager
from onboard.compression.profiles import PROFILE_OVERSAMPLING, PROFILE_PADDING, compress, profile_bins
from onboard.geometry.table import BAND, CARRIER, tabulate
from onboard.imaging.backprojection import match_in_segments
from onboard.kernels.simd import LANES
from onboard.model.pulses import PulseSource
from onboard.scheduling.aperture import Aperture

MOST_CLOCK_S = 1.5
MOST_DELAY_CELLS = 24
_TRIALS = {CLOCK: 20, DELAY: 10}
"""Either way. A drone's looks part by a cell in about 0.05 s, and by a cell for three cells of delay."""
_CLEAR_PEAK = np.log(1.6)
"""Chance gives peaks of up to about 1.3 on a measured flight."""
_LEAST_GAIN = np.log(1.1)
"""What blurs less than this is within reach of the adjustment."""
_PATCHES = 8
_LOOKS = 4
_PIXELS_PER_CELL = 1.5
_WHITENING_CELLS = 8
_MOST_BYTES = 32 << 20
"""Of one patch's pulses."""


class _Patch:
    """The first channel's pulses around a bright spot."""

    def __init__(self, imager: Imager, source: PulseSource, spot: BrightSpot, start: Corrections) -> None:
        (first, last), collection = spot.pulses, source.collection
        most = _MOST_BYTES // (8 * collection.samples * len(collection.channels))
        pulses = max(min(_LOOKS * (last + 1 - first), most, collection.pulses or most), 2 * _LOOKS * LANES)
        begin = min((first + last + 1 - pulses) // 2, (collection.pulses or last + pulses) - pulses)
        block = next(source.blocks(pulses, max(begin, 0)))
        block = block.part(0, len(block) // LANES * LANES).of_channels([0])
        self._look_s = block.time_s[np.clip(np.array([first, last]) - block.first_pulse, 0, len(block) - 1)]
        self._rows = np.arange(len(block))
        self._profiles = np.zeros(
            (1, len(block), profile_bins(collection.samples) + PROFILE_PADDING), np.complex64
        )
        is_finite = compress(imager.pool, block.signal, np.zeros(1, np.int64), self._profiles, self._rows)[0]
        # What stays at one range, such as ringing and the ground below, must not outshine what passes by.
        power = (np.abs(self._profiles[0]).astype(np.float64) ** 2).mean(axis=0)
        power = uniform_filter1d(power, int(_WHITENING_CELLS * PROFILE_OVERSAMPLING), mode="wrap")
        self._profiles /= np.sqrt(np.maximum(power, np.median(power)) + 1e-60).astype(np.float32) + 1e-30
        # A hover adds no angle.
        speed = np.linalg.norm(imager.platform.poses(block.time_s).velocity_m_per_s, axis=1)
        self._weight = is_finite * np.minimum(speed / (np.quantile(speed, 0.75) + 1e-30), 1)
        self._block = replace(block, signal=np.broadcast_to(np.complex64(0), block.signal.shape))
        self._imager, self._spot_m, self._start = imager, spot.place_m, start
        self._platform = replace(imager.platform, arms_m=imager.platform.arms_m[:1], later_s=np.zeros(1))
        axis_m = np.arange(-PATCH_CELLS / 2, PATCH_CELLS / 2, 1 / _PIXELS_PER_CELL) * imager.cell_m
        self._grid_m = np.stack(np.broadcast_arrays(axis_m, axis_m[:, None], 0.0), axis=2).reshape(-1, 3)

    def log_sharpness(self, corrections: Corrections) -> float:
        """Of the mean power, weighted by that power."""
        geometry, valid = tabulate(corrected(self._block, self._platform, corrections))
        if not (weight := self._weight * valid).any():
            return 0.0
        geometry[..., ~valid[0]] = geometry[..., [valid[0].argmax()]]
        carrier, band = geometry[0, [CARRIER, BAND], 0].tolist()
        aperture = Aperture(
            self._profiles,
            self._rows,
            geometry,
            weight,
            0 * weight,
            np.zeros((1, 3, 6)),
            carrier,
            band,
            0.0,
            False,
        )
        pixels_m = self._center_m(corrections) + self._grid_m
        halves = match_in_segments(self._imager.pool, aperture, pixels_m, 2 * _LOOKS)[0, :, :, 0]
        power = (np.abs(halves[1:] + halves[:-1]).astype(np.float64) ** 2).sum(axis=0)
        return float(np.log((power @ power + 1e-60) / (power.sum() + 1e-30)))

    def _center_m(self, corrections: Corrections) -> Floats:
        """Where these corrections put the spot: at the same height, and the same echoes' range and Doppler."""
        (was_m, is_m), spot_m = (
            (each.poses(self._platform, self._look_s).position_m for each in (self._start, corrections)),
            self._spot_m,
        )
        ranges_m = np.linalg.norm(spot_m - was_m, axis=1) + (self._start.values - corrections.values)[DELAY]
        reach_m2, step_m = ranges_m**2 - (is_m[:, 2] - spot_m[2]) ** 2, (is_m[1] - is_m[0])[:2]
        if (length_m := np.linalg.norm(step_m)) == 0:
            return spot_m
        reach_m = np.sqrt(max(reach_m2[0], 0))
        along_m = np.clip((reach_m2[0] - reach_m2[1] + length_m**2) / (2 * length_m), -reach_m, reach_m)
        side = np.sign(np.cross(was_m[1] - was_m[0], spot_m - was_m[0])[2])
        aside_m = side * np.sqrt(reach_m**2 - along_m**2)
        return np.r_[
            is_m[0, :2] + (along_m * step_m + aside_m * step_m[::-1] * (-1, 1)) / length_m, spot_m[2]
        ]


def focused(imager: Imager, source: PulseSource, spots: Sequence[BrightSpot]) -> Corrections:
    """Only the clock and the delay are set, and only if they gain on each patch in turn, as chosen by the others."""
    corrections = Corrections.none(len(imager.platform.references), imager.platform.duration_s, np.inf)
    start = corrections.at(corrections.values.copy())
    patches = [_Patch(imager, source, spot, start) for spot in _apart(spots, PATCH_CELLS * imager.cell_m)]
    if len(patches) > 1:
        for parameter, reach in ((CLOCK, MOST_CLOCK_S), (DELAY, MOST_DELAY_CELLS * imager.cell_m)):
            corrections.values[parameter] = _sharpest(patches, corrections, parameter, reach)
    return corrections


def _apart(spots: Sequence[BrightSpot], least_m: float) -> Iterator[BrightSpot]:
    chosen: list[Floats] = []
    for spot in sorted(spots, key=lambda each: -each.contrast):
        if len(chosen) < _PATCHES and all(np.abs(spot.place_m - each).max() > least_m / 2 for each in chosen):
            chosen.append(spot.place_m)
            yield spot


def _sharpest(patches: Sequence[_Patch], start: Corrections, parameter: int, reach: float) -> float:
    """Sought outward from zero, until a peak stands clear."""
    tried: dict[float, Floats] = {}

    def best_with(*values: float) -> float:
        for value in set(values) - tried.keys():
            trial = start.at(start.values + value * (np.arange(len(start.values)) == parameter))
            tried[value] = np.array([patch.log_sharpness(trial) for patch in patches])
        return max(sorted(tried, key=abs), key=lambda value: tried[value].mean())

    best, step = best_with(0.0), reach / _TRIALS[parameter]
    for value in (step * np.arange(1, _TRIALS[parameter] + 1)).tolist():
        best = best_with(-value, value)
        if tried[best].mean() - max(tried[-value].mean(), tried[value].mean()) > _CLEAR_PEAK:
            break
    for share in (0.5, 0.25, 0.125):
        best = best_with(best - share * step, best + share * step)
    gains = np.array(list(tried.values())) - tried[0.0]
    chosen_by_others = (gains.sum(axis=1, keepdims=True) - gains).argmax(axis=0)
    return best if gains[chosen_by_others, np.arange(len(patches))].mean() > _LEAST_GAIN else 0.0
