"""Each pass's phase error, from cells that hold strong and stable scatterers.

Phases and elevations are fitted in turn. An error in proportion to kz only shifts all elevations, and no
data can tell it. The errors are taken to be the smallest that fit.
"""

from typing import NamedTuple

import numpy as np

from onboard.arrays import Complexes, Floats, Samples
from onboard.tomography.baselines import rayleigh_m, steering
from onboard.tomography.grid import STEPS_PER_RESOLUTION

MOST_CELLS = 600
_SEEDS = 8
_ROUNDS = 6
_LEAST_CELLS = 3
_LEAST_COHERENCE = 0.5
"""Of a cell's power, for one scatterer to explain."""
_CHANCE = 0.01


class PassErrors(NamedTuple):
    phases_rad: Floats
    """[image] each was multiplied by `exp(+j phase)`."""
    elevations_m: Floats
    """[cell] with the errors taken out; NaN for those that had no part in the estimate."""
    is_anchored: bool
    """Whether the errors are small enough to tell where 0 is. If not, the median cell is put there."""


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
    agree = np.abs(terms.sum(axis=1)) ** 2 > max(_LEAST_COHERENCE, _by_chance(len(phasors), steps))
    if np.count_nonzero(agree) < _LEAST_CELLS + 3 * _CHANCE * len(agree):
        return None

    likeness = np.abs(phasors @ beams) ** 2 / len(phasors)
    is_anchored = bool(likeness.max() > min(_by_chance(len(phasors), steps, 0.3), 0.8))
    shift_m = -float(np.median(elevations_m[agree]))
    if is_anchored:
        # Even baselines give equal peaks an interval apart; the one that centers the scene is taken.
        fine_m = grid_m[np.where(likeness > 0.97 * likeness.max(), np.abs(grid_m - shift_m), np.inf).argmin()]
        fine_m = fine_m + np.linspace(-2, 2, 161) * (grid_m[1] - grid_m[0])
        shift_m = float(fine_m[np.abs(steering(usual_kz, fine_m).conj() @ phasors).argmax()])
    phasors = phasors * np.exp(-1j * usual_kz * shift_m)
    phases_rad = np.angle(phasors * phasors.sum().conjugate())
    return PassErrors(phases_rad, np.where(agree, elevations_m + shift_m, np.nan), is_anchored)


def _by_chance(images: int, steps: int, chance: float = _CHANCE) -> float:
    """The share of its power that noise puts into its best beam, with this chance."""
    return float(
        1 - (chance * STEPS_PER_RESOLUTION / (2 * steps + STEPS_PER_RESOLUTION)) ** (1 / (images - 1))
    )
