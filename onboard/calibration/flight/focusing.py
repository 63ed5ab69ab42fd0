"""The coarse step: the clock and the common delay that make a few bright patches of ground sharpest.

A patch is backprojected from several looks in a row, and their powers are added. A wrong track blurs each
look a little, and puts the looks in different places, which shows much sooner.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import uniform_filter1d

from onboard.arrays import Floats
from onboard.calibration.flight.corrections import CLOCK, DELAY, Corrections, moved
from onboard.calibration.flight.looks import PATCH_CELLS, BrightSpot, Imager, Run
from onboard.compression.profiles import PROFILE_OVERSAMPLING, PROFILE_PADDING, compress, profile_bins
from onboard.geometry.table import BAND, CARRIER, tabulate
from onboard.imaging.backprojection import match_in_segments
from onboard.kernels.simd import LANES
from onboard.model.pulses import PulseSource
from onboard.scheduling.aperture import Aperture

MOST_CLOCK_S = 1.5
MOST_DELAY_CELLS = 24
_CLEAR_PEAK = 1.8
"""Chance gives peaks of up to about 1.3 on a measured flight."""
_PATCHES = 4, 16
_USUAL_PULSES = 6000
"""Of all patches together. This sets their number, between the two above."""
_WHITENING_CELLS = 8
_MOST_BYTES = 32 << 20
"""Of one patch's pulses."""


class _Search(NamedTuple):
    parameter: int
    reach: float
    trials: int
    """Either way."""
    least_gain: float
    """What blurs less than this is left to the adjustment."""
    is_cross_checked: bool = True


class _Grid(NamedTuple):
    cells: int
    pixels_per_cell: float
    looks: int
    summed_halves: int
    """Of looks: so many are added in phase."""


_COARSE, _FINE = _Grid(PATCH_CELLS, 1.5, 4, 2), _Grid(6, 5.0, 6, 12)
_COARSE_CLOCK = _Search(CLOCK, MOST_CLOCK_S, 20, 1.1)
"""A drone's looks part by a cell in about 0.05 s."""
_FINE_CLOCK = _Search(CLOCK, 0.16, 10, 1.1, is_cross_checked=False)
"""One point may be all that stays in phase so long, and then no other patch can judge it."""


class _Patch:
    """The first channel's pulses around a bright spot."""

    def __init__(
        self, imager: Imager, source: PulseSource, spot: BrightSpot, start: Corrections, grid: _Grid
    ) -> None:
        (first, last), collection = spot.pulses, source.collection
        most = _MOST_BYTES // (8 * collection.samples * len(collection.channels))
        pulses = max(
            min(grid.looks * (last + 1 - first), most, collection.pulses or most), 2 * grid.looks * LANES
        )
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
        self._imager, self._spot_m, self._start, self._grid = imager, spot.place_m, start, grid
        self._platform = replace(imager.platform, arms_m=imager.platform.arms_m[:1], later_s=np.zeros(1))
        axis_m = np.arange(-grid.cells / 2, grid.cells / 2, 1 / grid.pixels_per_cell) * imager.cell_m
        self._offsets_m = np.stack(np.broadcast_arrays(axis_m, axis_m[:, None], 0.0), axis=2).reshape(-1, 3)

    def sharpness(self, corrections: Corrections) -> float:
        """The mean power, weighted by that power."""
        geometry, valid = tabulate(moved(self._block, self._platform, corrections))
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
        pixels_m = self._center_m(corrections) + self._offsets_m
        halves = match_in_segments(self._imager.pool, aperture, pixels_m, 2 * self._grid.looks)[0, :, :, 0]
        power = (
            np.abs(sliding_window_view(halves, self._grid.summed_halves, axis=0).sum(axis=2)).astype(
                np.float64
            )
            ** 2
        ).sum(axis=0)
        return float(power @ power / (power.sum() + 1e-60))

    def _center_m(self, corrections: Corrections) -> Floats:
        """Where these corrections put the spot: at the same height, range and Doppler."""
        was_m, is_m = (
            each.poses(self._platform, self._look_s).position_m for each in (self._start, corrections)
        )
        spot_m: Floats = self._spot_m
        nearer_m = corrections.values[DELAY] - self._start.values[DELAY]
        ranges_m = np.linalg.norm(spot_m - was_m, axis=1) - nearer_m
        reach_m2, step_m = ranges_m**2 - (is_m[:, 2] - spot_m[2]) ** 2, (is_m[1] - is_m[0])[:2]
        if (length_m := np.linalg.norm(step_m)) == 0:
            return spot_m
        reach_m = np.sqrt(max(reach_m2[0], 0))
        along_m = np.clip((reach_m2[0] - reach_m2[1] + length_m**2) / (2 * length_m), -reach_m, reach_m)
        side = np.sign(np.cross(was_m[1] - was_m[0], spot_m - was_m[0])[2])
        aside_m = side * np.sqrt(reach_m**2 - along_m**2)
        return np.append(
            is_m[0, :2] + (along_m * step_m + aside_m * step_m[::-1] * (-1, 1)) / length_m, spot_m[2]
        )


class Patches:
    """About the clearest spots of a run."""

    def __init__(self, imager: Imager, source: PulseSource, run: Run, *, fine: bool) -> None:
        """`fine` ones are small, and add all their looks in phase."""
        grid, self._start = _FINE if fine else _COARSE, run.formed_with
        spots = _chosen(run.spots, PATCH_CELLS / 2 * imager.cell_m)
        self._patches = [_Patch(imager, source, spot, self._start, grid) for spot in spots]
        delay = _Search(DELAY, MOST_DELAY_CELLS * imager.cell_m, 8, 1.4)
        self._searches = [_FINE_CLOCK] if fine else [_COARSE_CLOCK, delay]

    def sharpness(self, corrections: Corrections) -> Floats:
        """[patch]"""
        return np.array([patch.sharpness(corrections) for patch in self._patches])

    def focused(self) -> Corrections:
        """The run's corrections, with the clock and the delay changed where that gains."""
        corrections = self._start.at(self._start.values.copy())
        for search in self._searches * (len(self._patches) > 1):
            corrections.values[search.parameter] += self._sharpest(corrections, search)
        return corrections

    def _sharpest(self, start: Corrections, search: _Search) -> float:
        """Sought outward from zero, until a peak stands clear. Each patch judges the choice of the others."""
        tried: dict[float, Floats] = {}
        unit = np.arange(len(start.values)) == search.parameter

        def best_with(*values: float) -> float:
            for value in sorted(set(values) - tried.keys()):
                tried[value] = self.sharpness(start.at(start.values + value * unit))
            return max(tried, key=lambda value: tried[value].sum())

        best, step = best_with(0.0), search.reach / search.trials
        for value in (step * np.arange(1, search.trials + 1)).tolist():
            best = best_with(-value, value)
            if tried[best].sum() > _CLEAR_PEAK * max(tried[-value].sum(), tried[value].sum()):
                break
        for share in (0.5, 0.25):
            best = best_with(best - share * step, best + share * step)
        table = np.array(list(tried.values()))
        chosen_by_others = (table.sum(axis=1, keepdims=True) - table).argmax(axis=0)
        unfitted = table[chosen_by_others, np.arange(table.shape[1])]
        judged = unfitted if search.is_cross_checked else tried[best]
        return best if judged.sum() > search.least_gain * tried[0.0].sum() else 0.0


def _chosen(spots: Sequence[BrightSpot], least_m: float) -> Iterator[BrightSpot]:
    """The clearest that lie apart."""
    places_m: list[Floats] = []
    pulses = 0
    for spot in sorted(spots, key=lambda each: -each.precision):
        if all(np.abs(spot.place_m - each).max() > least_m for each in places_m):
            yield spot
            places_m.append(spot.place_m)
            pulses += _COARSE.looks * (spot.pulses[1] - spot.pulses[0])
            if len(places_m) >= _PATCHES[pulses < _USUAL_PULSES]:
                return
