"""Phase-gradient autofocus, with one correction for all channels so that the height phase survives.

It follows bright points through the pulses, each at its own 3D position: on one image plane their heights
would pass for errors of the track. The correction goes into the pulses' reference ranges.
"""

from collections.abc import Callable

import numpy as np
from numpy import fft
from numpy.lib.stride_tricks import sliding_window_view

from onboard.arrays import Complexes, Floats, Ints, Singles
from onboard.geometry.table import CARRIER, REFERENCE
from onboard.imaging.backprojection import match_pulses
from onboard.kernels.fft import fast_size
from onboard.kernels.thread_pool import ThreadPool
from onboard.scheduling.aperture import Aperture

_POINTS = 96
_LINE_PIXELS = 3
_LEAST_CONTRAST = 20.0
_PASSES = 3
"""Points are chosen afresh for each, since a sharper image offers better ones."""
_WINDOW_CELLS = (160, 110, 80, 56, 40, 32, 24, 24, 24)
_LEAST_GAIN_DB = 0.15
"""On points that had no part in the estimate. Those that had always gain, be it from fitting their noise."""
_LEAST_LONE_GAIN_DB = 4.0
"""For a correction from one point, which has no others to check it: an error of about 0.7 rad rms."""
_LEAST_LONE_CONTRAST = 300.0
_AS_WELL_DB = 0.3
_MOST_FLUTTER = 0.07
"""Of a lone point's power from pulse to pulse: the variance over the squared mean."""


def autofocus(pool: ThreadPool, aperture: Aperture, bright_points: Callable[[Aperture], Floats]) -> Aperture:
    """A better focused aperture, or the same one. `bright_points` gives [point, 3], strongest first."""
    weight = aperture.weight / aperture.weight.max()

    def follow(aperture: Aperture) -> Complexes:
        """[point, channel, pulse], with the taper."""
        points_m = bright_points(aperture)
        if len(points_m) == 0:
            return np.zeros((0, *weight.shape), complex)
        histories = match_pulses(pool, aperture, points_m).astype(complex)
        return np.asarray(histories / (np.abs(histories).max() or 1.0))

    least_gain_db = _LEAST_LONE_GAIN_DB
    for _ in range(_PASSES):
        if len(histories := follow(aperture)) == 0:
            break
        if _agree(histories, weight):
            aperture = _corrected(aperture, _phase_error(histories, weight))
            continue
        phase_rad = _lone_phase_error(histories[:1], weight)
        if not all(_gain_db(each, phase_rad) > least_gain_db for each in (histories[:1], histories)):
            break
        # A blurred point's brightest pixel lies beside it, where range walk too makes its amplitude vary.
        trial = _corrected(aperture, phase_rad)
        if not any(_is_lone_point(history, weight) for history in follow(trial)[:1]):
            break
        aperture, least_gain_db = trial, _LEAST_GAIN_DB
    return aperture


def _corrected(aperture: Aperture, phase_rad: Floats) -> Aperture:
    geometry = aperture.geometry.copy()
    geometry[:, REFERENCE] += phase_rad / geometry[:, CARRIER]
    return aperture._replace(geometry=geometry)


def brightest_pixels(m1: Singles) -> Ints:
    """Flat indices of the brightest pixels of `m1` [cross, down], no two at nearly the same range."""
    rows, levels = m1.argmax(axis=0), m1.max(axis=0)
    nearby = sliding_window_view(np.pad(levels, _LINE_PIXELS), 2 * _LINE_PIXELS + 1).max(axis=1)
    columns = np.flatnonzero((levels == nearby) & (levels > _LEAST_CONTRAST * np.median(m1[::4, ::4])))
    columns = columns[np.argsort(-levels[columns])[:_POINTS]]
    return np.asarray(rows[columns] * m1.shape[1] + columns)


def _agree(histories: Complexes, weight: Floats) -> bool:
    """Whether each half of the points is sharpened by the other half's correction."""
    if len(histories) < 2:
        return False
    halves = histories[0::2], histories[1::2]
    gains_db = [_gain_db(test, _phase_error(train, weight)) for train, test in (halves, halves[::-1])]
    return bool(min(gains_db) > 0 and np.mean(gains_db) > _LEAST_GAIN_DB)


def _lone_phase_error(history: Complexes, weight: Floats) -> Floats:
    """From the narrowest windows that do about as well as any: a wide one takes in the point's neighbors."""
    phases_rad = [_phase_error(history, weight, widest) for widest in sorted(set(_WINDOW_CELLS))]
    gains_db = np.array([_gain_db(history, each) for each in phases_rad])
    return phases_rad[int((gains_db >= gains_db.max() - _AS_WELL_DB).argmax())]


def _is_lone_point(history: Complexes, weight: Floats) -> bool:
    """Whether a corrected history [channel, pulse] is far above the noise, and steady once cut out.

    An error of the track spreads a point and leaves its amplitude steady. An edge or a cluster is spread too,
    and could be sharpened into a false point, but its amplitude flutters.
    """
    pulses = history.shape[1]
    spectra = _spectra((history / np.maximum(weight, 1e-3))[None])[0]
    turns = fft.fftfreq(spectra.shape[1])
    cut = (np.abs(spectra) ** 2).sum(axis=0)
    if not cut.max() > _LEAST_LONE_CONTRAST * np.median(cut):
        return False
    centered = np.roll(spectra, -cut.argmax(), axis=1)
    isolated = fft.ifft(centered * _window(turns * pulses, _WINDOW_CELLS[-1]))[:, :pulses]
    power, shares = (np.abs(isolated) ** 2).sum(axis=0), weight.sum(axis=0)
    mean = np.average(power, weights=shares)
    return bool(np.average((power - mean) ** 2, weights=shares) < _MOST_FLUTTER * mean**2)


def _window(cells: Floats, width_cells: float) -> Floats:
    return np.asarray(np.exp(-((cells / (width_cells / 2)) ** 4)))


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


def _phase_error(histories: Complexes, weight: Floats, widest_cells: int = _WINDOW_CELLS[0]) -> Floats:
    """[pulse] the phase that the histories share, without its mean and slope."""
    pulses = histories.shape[2]
    histories = histories / np.maximum(weight, 1e-3)
    phase_rad, index = np.zeros(pulses), np.arange(pulses)
    for cells in np.minimum(_WINDOW_CELLS, widest_cells):
        focused = histories * np.exp(-1j * phase_rad)
        power = (np.abs(_spectra(focused * weight)) ** 2).sum(axis=1)
        size = power.shape[1]
        turns = fft.fftfreq(size)
        window = _window(turns * pulses, cells)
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
