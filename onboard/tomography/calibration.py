"""Each pass's phase error, from cells that hold strong and stable scatterers.

Phases and elevations are fitted in turn. An error in proportion to kz only shifts all elevations, and no
data can tell it. The errors are taken to be the smallest that fit.
"""

from typing import NamedTuple

import numpy as np

from onboard.arrays import Complexes, Floats, Ints, Samples
from onboard.tomography.baselines import rayleigh_m, steering
from onboard.tomography.grid import STEPS_PER_RESOLUTION

MOST_CELLS = 600
_SEEDS = 8
_ROUNDS = 6
_LEAST_CELLS = 3
_LEAST_COHERENCE, _MOST_COHERENCE = 0.3, 0.95
"""Of a cell's power, for one scatterer to explain."""
_CHANCE = 0.01
_LEAST_PHASE_RAD, _LEAST_DELAY_RAD = 0.01, 0.1
"""Errors cannot be measured better, though a few antennas may happen to agree."""
_WINDOW_WEIGHT = 8.0
"""The log odds against a scene that lies wholly outside the window."""
_SURE = 0.9


class PassErrors(NamedTuple):
    """For the scene at some arbitrary height; see `likeliest_rise`."""

    phases_rad: Floats
    """[image] each was multiplied by `exp(+j phase)`."""
    cells: Ints
    """Those that agree with one scatterer, the best first."""
    elevations_m: Floats
    """Theirs, with the errors taken out."""


def stability(vectors: Samples | Complexes) -> Floats:
    """[...] the mean amplitude over its deviation, for `vectors` [..., image]. It ignores the phases."""
    with np.errstate(all="ignore"):
        levels = np.abs(vectors).astype(float)
        mean = levels.mean(axis=-1)
        return np.nan_to_num(mean / (levels.std(axis=-1) + 1e-6 * mean))


def estimate_phases(vectors: Samples | Complexes, kz: Floats, span_m: float) -> PassErrors | None:
    """From `vectors` [cell, image], the best first, whose scatterers lie within `span_m` of each other.

    `kz` is [image] or [cell, image]. None if too few cells agree on any errors.
    """
    if len(vectors) < _LEAST_CELLS:
        return None
    units = vectors / np.linalg.norm(vectors.astype(complex), axis=1, keepdims=True)
    kz = np.broadcast_to(kz - kz.mean(axis=-1, keepdims=True), units.shape)
    usual_kz = kz.mean(axis=0)
    steps = int(2 * span_m / rayleigh_m(usual_kz) * STEPS_PER_RESOLUTION) + 3
    grid_m = np.linspace(-span_m, span_m, steps)
    beams = steering(usual_kz, grid_m).conj().T

    def focus(phasors: Complexes, cells: slice) -> tuple[Floats, Complexes]:
        """Each cell's elevation, and its terms [cell, image] with that elevation's phases taken out."""
        own, own_kz = units[cells] * phasors.conj(), kz[cells]
        elevations_m = grid_m[np.abs(own @ beams).argmax(axis=1)]
        for _ in range(3):
            terms = own * steering(own_kz, elevations_m).conj()
            slopes = ((terms * own_kz).sum(axis=1) / terms.sum(axis=1)).imag / own_kz.var(axis=1)
            elevations_m = elevations_m + np.clip(slopes, grid_m[0] - grid_m[1], grid_m[1] - grid_m[0])
        return elevations_m, own * steering(own_kz, elevations_m).conj()

    def improve(phasors: Complexes, cells: slice) -> tuple[float, Complexes]:
        for _ in range(_ROUNDS):
            terms = focus(phasors, cells)[1]
            sums = terms.sum(axis=1)
            coherence = np.abs(sums) ** 2
            weights = 1 / (1 - coherence + np.quantile(1 - coherence, 0.25) + 1e-9)
            phasors = phasors * np.exp(1j * np.angle((weights * sums.conj()) @ terms))
        return float(coherence.mean()), phasors

    # A lone scatterer's own phases are the errors, for a scene shifted to put it at 0.
    seeds = [np.ones(units.shape[1], complex), *np.exp(1j * np.angle(units[:_SEEDS]))]
    phasors = max((improve(seed, slice(MOST_CELLS // 4)) for seed in seeds), key=lambda each: each[0])[1]
    phasors = improve(phasors, slice(None))[1]
    elevations_m, terms = focus(phasors, slice(None))
    coherence = np.abs(terms.sum(axis=1)) ** 2
    # Noise puts this share of its power into its best beam.
    by_chance = 1 - (_CHANCE / (1 + 2 * steps / STEPS_PER_RESOLUTION)) ** (1 / (len(phasors) - 1))
    count = np.count_nonzero(coherence > max(_LEAST_COHERENCE, min(by_chance, _MOST_COHERENCE)))
    if count < _LEAST_CELLS + 3 * _CHANCE * len(units):
        return None
    cells = np.argsort(-coherence, kind="stable")[:count]
    return PassErrors(np.angle(phasors), cells, elevations_m[cells])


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
