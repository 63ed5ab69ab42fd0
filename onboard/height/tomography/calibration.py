"""Each pass's phase error, from cells that hold strong and stable scatterers.

Phases and elevations are fitted in turn. An error in proportion to kz only shifts all elevations, and no
data can tell it. The errors are taken to be the smallest that fit.
"""

from typing import NamedTuple

import numpy as np

from onboard.arrays import Complexes, Floats, Ints, Samples
from onboard.height.tomography.baselines import rayleigh_m, steering
from onboard.height.tomography.cells import echoes_of, fit_order
from onboard.height.tomography.grid import Grid, make_grid

MOST_CELLS = 600
_SEEDS = 8
_ROUNDS = 6
_LEAST_CELLS = 3
_TRIAL_CELLS = 100
_MISFIT_LIMITS = 0.05, 0.7
_LEAST_IMAGES_FOR_DOUBLES = 6
_DOUBLES_GAIN = 0.7
"""If a second scatterer cuts the misfit this much in nearly all of the best cells, there are no singles."""
_CHANCE = 0.01
_LEAST_PHASE_RAD, _LEAST_DELAY_RAD = 0.01, 0.1
"""Errors cannot be measured better, though a few antennas may happen to agree."""
_WINDOW_WEIGHT = 8.0
"""The log odds against a scene that lies wholly outside the window."""
_SURE = 0.9
_LEAST_STEADINESS = 3.0
"""Noise alone has 1.9."""
_EVIDENT, _HARMLESS_RAD = 2.0, 0.05
"""Errors are evident if they are above the second, and raise the misfit by the first."""


class PassErrors(NamedTuple):
    """For the scene at some arbitrary height; see `likeliest_rise`."""

    phases_rad: Floats
    """[image] each was multiplied by `exp(+j phase)`."""
    cells: Ints
    """Those that agree with them, the best first."""
    elevations_m: Floats
    """Theirs, with the errors taken out."""


class _Fit(NamedTuple):
    phasors: Complexes
    """[image] the errors that were taken out."""
    misfits: Floats
    """[cell] the share of the power that is left."""
    elevations_m: Floats
    products: Complexes
    """[cell, image] of the data with their model's conjugate."""


def stability(vectors: Samples | Complexes) -> Floats:
    """[...] the mean amplitude over its deviation, for `vectors` [..., image]. It ignores the phases."""
    with np.errstate(all="ignore"):
        levels = np.abs(vectors).astype(float)
        mean = levels.mean(axis=-1)
        return np.asarray(np.nan_to_num(mean / (levels.std(axis=-1) + 1e-6 * mean)))


def estimate_phases(vectors: Samples | Complexes, kz: Floats, span_m: float) -> PassErrors | None:
    """From `vectors` [cell, image], the best first, whose scatterers lie within `span_m` of each other.

    None if too few cells agree on any errors.
    """
    if len(vectors) < _LEAST_CELLS:
        return None
    units, grid = (
        vectors / np.linalg.norm(vectors.astype(complex), axis=1, keepdims=True),
        make_grid(kz, (-span_m, span_m)),
    )
    few, as_given = units[:_TRIAL_CELLS], np.ones(len(kz), complex)
    # A lone scatterer's own phases are the errors, for a scene shifted to put it at 0.
    seeds = [as_given, *np.exp(1j * np.angle(units[:_SEEDS]))]
    best = min((_improve(few, seed, grid, 1) for seed in seeds), key=lambda fit: fit.misfits.mean())
    order = 1
    if len(kz) >= _LEAST_IMAGES_FOR_DOUBLES:
        gains = _fit(few, best.phasors, grid, 2).misfits / best.misfits
        if np.quantile(gains, 0.75) < _DOUBLES_GAIN * (len(kz) - 3) / (len(kz) - 1.5):
            fits = (_improve(few, seed, grid, 2, 5 * _ROUNDS) for seed in (as_given, best.phasors))
            best, order = min(fits, key=lambda fit: fit.misfits.mean()), 2

    # Noise leaves a misfit under m with a chance of about `searches m^dimensions`.
    searches, dimensions = (2 + 4 * span_m / grid.resolution_m) ** order, len(kz) - order
    most_misfit = np.clip((_CHANCE / searches / len(units)) ** (1 / dimensions), *_MISFIT_LIMITS)
    cells = np.flatnonzero(_fit(units, best.phasors, grid, order).misfits < most_misfit)
    if len(cells) < _LEAST_CELLS + min(2 * searches * most_misfit**dimensions, 0.4) * len(units):
        return None
    best = _improve(units[cells], best.phasors, grid, order)
    ranks = np.argsort(best.misfits, kind="stable")
    return PassErrors(np.angle(best.phasors), cells[ranks], best.elevations_m[ranks])


def evident_error_rad(vectors: Samples, kz: Floats, span_m: float) -> float | None:
    """The phase errors' size, if the steadiest of `vectors` [cell, image] clearly fit better without."""
    steadiness = stability(vectors)
    best = np.argsort(-steadiness, kind="stable")[: _TRIAL_CELLS // 2]
    best = best[steadiness[best] > _LEAST_STEADINESS]
    if len(best) < 2 * _LEAST_CELLS or len(kz) < _LEAST_IMAGES_FOR_DOUBLES:
        return None
    units = vectors[best] / np.linalg.norm(vectors[best].astype(complex), axis=1, keepdims=True)
    grid, as_given = make_grid(kz, (-span_m, span_m)), np.ones(len(kz), complex)
    misfits = _fit(units, as_given, grid, 1).misfits
    # Noise, or a second scatterer, shakes the phases only as much as the amplitudes.
    expected = 2 / np.minimum(stability(units), 1 / _LEAST_PHASE_RAD) ** 2
    if np.median(misfits - _EVIDENT * expected) < _HARMLESS_RAD**2:
        return None
    if (errors := estimate_phases(vectors[best], kz, span_m)) is None:
        return None
    left = _fit(units, np.exp(1j * errors.phases_rad), grid, 1).misfits
    if _EVIDENT * np.median(left) > np.median(misfits):
        return None
    return float(np.sqrt(-np.log(max(1 - np.median(misfits - left), 0.05))))


def _fit(units: Complexes, phasors: Complexes, grid: Grid, order: int) -> _Fit:
    corrected = units * phasors.conj()
    cells = fit_order(corrected, grid, order)
    misfits = np.maximum(cells["residual"], 1e-9)
    return _Fit(
        phasors, misfits, cells["elevation_m"][:, 0], corrected * echoes_of(corrected, cells, grid.kz).conj()
    )


def _improve(units: Complexes, phasors: Complexes, grid: Grid, order: int, rounds: int = _ROUNDS) -> _Fit:
    fit = _fit(units, phasors, grid, order)
    for _ in range(rounds):
        weights = 1 / (fit.misfits + np.quantile(fit.misfits, 0.25))
        fit = _fit(units, fit.phasors * np.exp(1j * np.angle(weights @ fit.products)), grid, order)
    return fit


def likeliest_rise(
    kz: Floats,
    phases_rad: Floats,
    elevations_m: Floats,
    window_m: tuple[float, float],
    delays_rad: Floats | None = None,
) -> tuple[float, bool]:
    """How far to raise the scene, and whether that is sure to half a resolution.

    Raising it by s takes `kz s` from the phase errors, and adds as much to the delays (here in radians of the
    carrier). Both are taken for random, of unknown size; and the scatterers should lie in the window.
    """
    kz, resolution_m, ordered_m = kz - kz.mean(), rayleigh_m(kz), np.sort(elevations_m)

    def log_odds(rises_m: Floats) -> Floats:
        likeness = np.abs(steering(kz, rises_m).conj() @ np.exp(1j * phases_rad)) / np.sqrt(len(kz))
        scatter = 1 - likeness**2 + _LEAST_PHASE_RAD**2
        if delays_rad is not None:
            scatter *= (delays_rad + kz * rises_m[:, None]).var(axis=1) + _LEAST_DELAY_RAD**2
        inside = ordered_m.searchsorted(window_m[1] - rises_m) - ordered_m.searchsorted(window_m[0] - rises_m)
        return np.asarray(_WINDOW_WEIGHT * inside / len(ordered_m) - (len(kz) - 1) / 2 * np.log(scatter))

    reach_m, step_m = window_m[1] - window_m[0] + resolution_m, resolution_m / 200
    rises_m = sum(window_m) / 2 - np.median(ordered_m) + np.arange(-reach_m, reach_m, step_m)
    odds = log_odds(rises_m)
    best_m, odds = rises_m[odds.argmax()], np.exp(odds - odds.max())
    is_sure = odds[np.abs(rises_m - best_m) < resolution_m / 2].sum() > _SURE * odds.sum()
    rises_m = best_m + np.linspace(-step_m, step_m, 101)
    return float(rises_m[log_odds(rises_m).argmax()]), bool(is_sure)
