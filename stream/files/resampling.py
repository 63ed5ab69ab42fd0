"""Samples at uneven frequencies, brought onto an even grid.

Where the frequencies lie on a grid with holes, nothing is interpolated. Otherwise the scene must fit the
range window that the longer steps leave.
"""

from typing import NamedTuple

import numpy as np

from onboard.arrays import Complexes, Floats, Ints, Samples
from onboard.errors import InputError
from onboard.model.pulses import LIGHT_M_PER_S
from stream.files import limits
from stream.files.frequencies import FrequencyGrid

_ON_GRID_STEPS = 0.01
_HOLE_STEPS = 3.0
"""A step this many times the usual one is a notch."""
_NOISE_SHARE = 1e-6
"""Of the echoes' power. It keeps the interpolation's gain on noise small."""
_MOST_DOUBT = 0.05
"""The share of a new sample's power that may be unknown. Beyond it the sample is a gap."""
_CLEAR_OF_FLOOR, _VISIBLE_SHARE = 10.0, 1e-4
"""An echo outside the window matters if it is this much above the usual range, and of the strongest."""


class Resampler(NamedTuple):
    grid: FrequencyGrid
    places: Ints | None
    """[listed sample] on the grid, if they all have one."""
    weights: Samples | None
    """[listed sample, grid sample] otherwise."""
    note: str

    def __call__(self, listed: Samples) -> Samples:
        """[pulse, grid sample] from [pulse, listed sample]."""
        if self.weights is not None:
            # A product for each pulse, because the rounding of one large product depends on its size.
            return np.asarray(listed.astype(np.complex64)[:, np.newaxis] @ self.weights)[:, 0]
        assert self.places is not None
        signal = np.zeros((len(listed), self.grid.samples), np.complex64)
        np.add.at(signal.T, self.places, (listed / np.bincount(self.places)[self.places]).T)
        return signal


def make_resampler(listed_hz: Floats, reference_m: float, probes: Samples) -> Resampler:
    """`probes` [pulse, listed sample] are a few pulses from all over the flight."""
    steps_hz = np.diff(np.unique(listed_hz))
    steps_hz = (
        steps_hz[steps_hz > _ON_GRID_STEPS * np.quantile(steps_hz, 0.75)] if len(steps_hz) else steps_hz
    )
    if len(steps_hz) < 3:
        raise InputError("the frequencies hardly differ; give each sample's own, in Hz")
    above_hz, usual_hz = listed_hz - listed_hz.min(), float(np.median(steps_hz))
    if above_hz.max() > 2 * len(listed_hz) * max(usual_hz, float(np.quantile(steps_hz, 0.9, method="lower"))):
        raise InputError("the frequencies leave over half of their band empty; give one band at a time")
    step_hz = float(steps_hz.sum() / np.rint(steps_hz / usual_hz).sum())
    places = np.rint(above_hz / step_hz)
    rounding_hz = 2 * np.spacing(np.float32(listed_hz.max()))
    if np.abs(above_hz - places * step_hz).max() <= _ON_GRID_STEPS * step_hz + rounding_hz:
        grid = FrequencyGrid(float(listed_hz.min()), step_hz, int(places.max()) + 1, slice(None))
        return Resampler(grid, places.astype(np.int64), None, f"put in order on a grid of {grid.samples:,}")
    limits.check_count(len(listed_hz), limits.RESAMPLED_FREQUENCIES, "uneven frequencies", "resample them")
    longest_hz = steps_hz[steps_hz <= _HOLE_STEPS * usual_hz].max()
    step_hz = float(above_hz.max() / np.floor(above_hz.max() / longest_hz))
    grid = FrequencyGrid(float(listed_hz.min()), step_hz, round(above_hz.max() / step_hz) + 1, slice(None))
    return _interpolator(above_hz / step_hz, grid, reference_m, probes)


def _interpolator(listed: Floats, grid: FrequencyGrid, reference_m: float, probes: Samples) -> Resampler:
    """The best estimate for a scene that fills the grid's range window. `listed` counts in its steps."""
    window_m, even = LIGHT_M_PER_S / (2 * grid.step_hz), np.arange(grid.samples)
    middle = max(0.5 - reference_m / window_m, 0.0)
    centering = np.exp(2j * np.pi * middle * listed)
    onto = np.sinc(listed[:, np.newaxis] - even)
    among = np.sinc(listed[:, np.newaxis] - listed) + _NOISE_SHARE * np.eye(len(listed))
    probes = probes[np.isfinite(probes).all(axis=1)].T * centering[:, np.newaxis]
    weights, real, imag = np.split(
        np.linalg.solve(among, np.hstack([onto, probes.real, probes.imag])),
        [grid.samples, grid.samples + probes.shape[1]],
        axis=1,
    )
    if _has_echoes_outside(listed, probes, _NOISE_SHARE * (real + 1j * imag)):
        raise InputError(
            f"the frequencies are not evenly spaced, and their longer steps of {grid.step_hz:.4g} Hz leave a "
            f"range window of {window_m:.3g} m, which the echoes do not fit; refer the phase to the scene's "
            "center (reference_m), or measure with finer steps"
        )
    weights *= 1 - (onto * weights).sum(axis=0) < _MOST_DOUBT
    weights = centering[:, np.newaxis] * weights * np.exp(-2j * np.pi * middle * even)
    note = f"resampled to {grid.samples:,} even ones, which leaves a range window of {window_m:.3g} m"
    return Resampler(grid, None, weights.astype(np.complex64), note)


def _has_echoes_outside(listed: Floats, probes: Complexes, misfits: Complexes) -> bool:
    """`misfits` is what is left of `probes` [listed sample, pulse] without the ranges in the window."""
    if not probes.size:
        return False
    ranges = np.linspace(-1, 1, 2 * len(listed), endpoint=False)
    taper = np.sin(np.pi * listed / listed.max()) ** 2
    steering = np.exp(2j * np.pi * np.outer(ranges, listed).astype(np.float32)) * taper.astype(np.float32)
    whole, left = (
        (np.abs(steering @ each.astype(np.complex64)) ** 2).mean(axis=1) for each in (probes, misfits)
    )
    return bool(left.max() > max(_CLEAR_OF_FLOOR * np.median(whole), _VISIBLE_SHARE * whole.max()))
