"""Phase-gradient autofocus, with one correction for all channels so that the height phase survives.

It follows bright points through the pulses, each at its own 3D position: on one image plane their heights
would pass for errors of the track. The correction goes into the pulses' reference ranges.
"""

from collections.abc import Callable

import numpy as np
from numpy import fft
from numpy.lib.stride_tricks import sliding_window_view

from onboard.arrays import Complexes, Floats, Ints, Singles
from onboard.imaging.aperture import Aperture
from onboard.imaging.matched import match_pulses
from onboard.kernels.crew import Crew
from onboard.kernels.fft import fast_size
from onboard.screening import CARRIER, REFERENCE

_POINTS = 96
_LINE_PIXELS = 3
_LEAST_CONTRAST = 20.0
_PASSES = 3
"""Points are chosen afresh for each, since a sharper image offers better ones."""
_WINDOW_CELLS = (160, 110, 80, 56, 40, 32, 24, 24, 24)
_LEAST_GAIN_DB = 0.15
"""On points that had no part in the estimate. Those that had always gain, be it from fitting their noise."""


def autofocus(crew: Crew, aperture: Aperture, bright_points: Callable[[Aperture], Floats]) -> Aperture:
    """A better focused aperture, or the same one. `bright_points` gives [point, 3], strongest first."""
    for _ in range(_PASSES):
        points_m = bright_points(aperture)
        if len(points_m) < 2:
            break
        # [point, channel, pulse], with the taper.
        histories = match_pulses(crew, aperture, points_m).astype(complex)
        histories /= np.abs(histories).max() or 1.0
        weight = aperture.weight / aperture.weight.max()
        halves = histories[0::2], histories[1::2]
        gains_db = [_gain_db(test, _phase_error(train, weight)) for train, test in (halves, halves[::-1])]
        if not (min(gains_db) > 0 and np.mean(gains_db) > _LEAST_GAIN_DB):
            break
        geometry = aperture.geometry.copy()
        geometry[:, REFERENCE] += _phase_error(histories, weight) / geometry[:, CARRIER]
        aperture = aperture._replace(geometry=geometry)
    return aperture


def brightest_pixels(m1: Singles) -> Ints:
    """Flat indices of the brightest pixels of `m1` [cross, down], no two at nearly the same range."""
    rows, levels = m1.argmax(axis=0), m1.max(axis=0)
    nearby = sliding_window_view(np.pad(levels, _LINE_PIXELS), 2 * _LINE_PIXELS + 1).max(axis=1)
    columns = np.flatnonzero((levels == nearby) & (levels > _LEAST_CONTRAST * np.median(m1[::4, ::4])))
    columns = columns[np.argsort(-levels[columns])[:_POINTS]]
    return np.asarray(rows[columns] * m1.shape[1] + columns)


def _spectra(histories: Complexes) -> Complexes:
    """The cut across the image through each point, with two samples to a cell."""
    return np.asarray(fft.fft(histories, fast_size(2 * histories.shape[2])))


def _gain_db(histories: Complexes, phase_rad: Floats) -> float:
    """How much sharper the points become, on average."""
    before, after = (
        ((np.abs(_spectra(each)) ** 2).sum(axis=1) ** 2).sum(axis=1)
        for each in (histories, histories * np.exp(-1j * phase_rad))
    )
    with np.errstate(all="ignore"):
        return float(np.mean(10 * np.log10(after / before)))


def _phase_error(histories: Complexes, weight: Floats) -> Floats:
    """[pulse] the phase that the histories share, without its mean and slope."""
    pulses = histories.shape[2]
    histories = histories / np.maximum(weight, 1e-3)
    phase_rad, index = np.zeros(pulses), np.arange(pulses)
    for cells in _WINDOW_CELLS:
        focused = histories * np.exp(-1j * phase_rad)
        power = (np.abs(_spectra(focused * weight)) ** 2).sum(axis=1)
        size = power.shape[1]
        turns = fft.fftfreq(size)
        window = np.exp(-((turns * pulses / (cells / 2)) ** 4))
        # Each point is centered within the window, so that it is not swapped for a brighter neighbor.
        peaks = turns[(power * window).argmax(axis=1)]
        shift = np.exp(-2j * np.pi * peaks[:, None, None] * index)
        histories = histories * shift
        isolated = fft.ifft(_spectra(focused * shift) * window)[..., :pulses]
        steps = (isolated[..., 1:] * isolated[..., :-1].conj()).sum(axis=1)
        # A lone point has a steady amplitude; one among others flutters, and is trusted less.
        level = np.abs(steps)
        phase_rad += np.append(
            0,
            np.cumsum(
                np.angle(
                    (level.mean(axis=1) / (level.var(axis=1) + 0.01 * level.mean(axis=1) ** 2 + 1e-30))
                    @ steps
                )
            ),
        )
        phase_rad -= np.polyval(np.polyfit(index, phase_rad, 1, w=np.sqrt(weight.sum(axis=0))), index)
    return phase_rad
