"""Which scatterers the surveyed reflectors are.

Until they are tied to the map, the scatterers may be meters off, but all in the same way. So each pairing of
a reflector narrows down where the others must be, and the likeliest set of pairings wins.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from onboard.arrays import Floats, Ints
from onboard.calibration.flight.adjustment import Bundle
from onboard.calibration.flight.corrections import SHIFT
from onboard.calibration.flight.sightings import RANGE

NOT_FOUND = -1
_SHIFTS_M = 0.03, 0.3, 3.0
"""How far a whole track may lie off: with RTK, with a differential receiver, and with a plain one."""
_CANDIDATES = 12
_SEEDS = 6
"""The reflectors whose candidates each start a set of pairings."""
_MODES = 48
"""The ways in which the scatterers may move together. The smaller ones count as each one's own error."""
_MISS_CHANCE = 0.05
"""That a reflector is mistyped, or not seen."""
_GATE = 21.1
"""Chi-squared with three degrees of freedom passes this once in ten thousand times."""
_BENDING = 0.02
"""A scatterer that is turned into place leaves the straight line by up to this share of the way."""


class Survey(NamedTuple):
    positions_m: Floats
    """[reflector, 3] in the scene frame."""
    sigma_m: float
    """On each axis."""


class _Candidates(NamedTuple):
    """Arrays start with [reflector, candidate]."""

    ties: Ints
    apart_m: Floats
    """[..., 3] the reflector less the scatterer."""
    modes: Floats
    """[..., 3, mode] the moves that the scatterers share, for one standard deviation of each."""
    covariances: Floats
    """[..., 3, 3] of the rest."""
    log_densities: Floats
    """Of scatterers as bright, for each cubic meter: the chance of a false pairing."""


def anchored(bundle: Bundle, survey: Survey, accuracy_m: float | None) -> tuple[Bundle, Ints]:
    """With the survey as the prior of the reflectors' ties, and each one's tie [reflector] or NOT_FOUND.

    `bundle` is adjusted, with no shift. `accuracy_m` is the navigation's, if it is known.
    """
    ties, points = bundle.ties, np.flatnonzero(~bundle.ties.is_facet)
    best_score, paired, shift_m = -np.inf, np.full(len(survey.positions_m), NOT_FOUND), 0.0
    if not (len(points) and len(paired)):
        return bundle, paired
    spread, log_densities = bundle.spread(), _log_densities(bundle, points)
    nearest = np.unique(
        [
            np.argsort(np.linalg.norm(ties.values[points] - each, axis=1))[: 8 * _CANDIDATES]
            for each in survey.positions_m
        ]
    )
    roots = spread.roots_of(points[nearest])
    for trial_m in (accuracy_m,) if accuracy_m else _SHIFTS_M:
        shifts = np.broadcast_to(trial_m * np.eye(3), (len(nearest), 3, 3))
        own = spread.normals.covariances[points[nearest]] + survey.sigma_m**2 * np.eye(3)
        candidates = _candidates(
            survey,
            points[nearest],
            ties.values,
            np.concatenate([roots, shifts], axis=2),
            own,
            log_densities[nearest],
        )
        score, found = _likeliest(candidates)
        if score > best_score:
            best_score, paired, shift_m = score, found, trial_m
    if not (is_found := paired != NOT_FOUND).any():
        return bundle, paired
    expected, sigmas, prior_sigmas = ties.expected.copy(), ties.sigmas.copy(), bundle.prior.sigmas.copy()
    expected[paired[is_found]], sigmas[paired[is_found]] = survey.positions_m[is_found], survey.sigma_m
    prior_sigmas[SHIFT] = shift_m
    ties = replace(ties, expected=expected, sigmas=sigmas, is_surveyed=np.isin(np.arange(len(ties)), paired))
    return replace(bundle, ties=ties, prior=bundle.prior._replace(sigmas=prior_sigmas)), paired


def _log_densities(bundle: Bundle, points: Ints) -> Floats:
    """[point]"""
    strengths = bundle.ties.summed(bundle.observations.sightings["sigmas"][:, RANGE] ** -2)[points]
    range_m = np.median(bundle.observations.ranges_m)
    volume_m3 = np.prod(np.sqrt(12) * bundle.ties.values[points].std(axis=0) + range_m / 10)
    return np.asarray(np.log((1 + np.argsort(np.argsort(-strengths))) / volume_m3))


def _log_likelihoods(apart_m: Floats, covariances: Floats) -> tuple[Floats, Floats]:
    """And the squared Mahalanobis distances."""
    squares = np.vecdot(apart_m, np.linalg.solve(covariances, apart_m[..., None])[..., 0])
    return -(squares + np.linalg.slogdet(2 * np.pi * covariances)[1]) / 2, squares


def _candidates(
    survey: Survey, ties: Ints, places_m: Floats, roots: Floats, own: Floats, log_densities: Floats
) -> _Candidates:
    """All but `survey` and `places_m` start with [scatterer], whose numbers are `ties`."""
    apart_m, whole = survey.positions_m[:, None] - places_m[ties], own + roots @ roots.mT
    scores = _log_likelihoods(apart_m, whole)[0] - log_densities
    best = np.argsort(-scores, axis=1)[:, :_CANDIDATES]
    left, sizes, _ = np.linalg.svd(roots[best].reshape(3 * best.size, -1), full_matrices=False)
    modes = (left * sizes)[:, :_MODES].reshape(*best.shape, 3, -1)
    apart_m = np.take_along_axis(apart_m, best[..., None], axis=1)
    bending = _BENDING**2 * np.vecdot(apart_m, apart_m)[..., None, None] * np.eye(3)
    return _Candidates(
        ties[best], apart_m, modes, whole[best] - modes @ modes.mT + bending, log_densities[best]
    )


def _likeliest(candidates: _Candidates) -> tuple[float, Ints]:
    reflectors, each = candidates.ties.shape
    seeds = np.unique(np.linspace(0, reflectors - 1, _SEEDS).astype(int)).tolist()
    trials = (_grown(candidates, (reflector, n)) for reflector in seeds for n in range(each))
    return max([(0.0, np.full(reflectors, NOT_FOUND)), *trials], key=lambda trial: trial[0])


def _grown(candidates: _Candidates, seed: tuple[int, int]) -> tuple[float, Ints]:
    """The pairings that follow from one, and their log likelihood over that of no pairing at all."""
    ties, apart_m, modes, covariances, log_densities = candidates
    paired, total = np.full(len(ties), NOT_FOUND), 0.0
    mean, spread = np.zeros(modes.shape[3]), np.eye(modes.shape[3])
    while True:
        left_m, shared = apart_m - modes @ mean, modes @ spread
        whole = shared @ modes.mT + covariances
        scores, squares = _log_likelihoods(left_m, whole)
        scores -= log_densities + np.log(_MISS_CHANCE)
        scores[(squares > _GATE) | (paired != NOT_FOUND)[:, None] | np.isin(ties, paired)] = -np.inf
        is_first = (paired == NOT_FOUND).all()
        pair = seed if is_first else divmod(int(scores.argmax()), scores.shape[1])
        if not scores[pair] > (-np.inf if is_first else 0):
            return total, paired
        paired[pair[0]], total = ties[pair], total + float(scores[pair])
        gain = np.linalg.solve(whole[pair], shared[pair]).T
        mean, spread = mean + gain @ left_m[pair], spread - gain @ shared[pair]
