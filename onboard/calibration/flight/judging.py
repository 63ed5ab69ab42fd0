"""Whether an adjustment has earned its place: which of its values stand out, and what it does for echoes and
reflectors that it was not fitted to.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from onboard.arrays import Floats, Ints
from onboard.calibration.flight.adjustment import FREEDOM, Bundle, Normals, Posterior, Spread
from onboard.calibration.flight.corrections import SHIFT, Corrections

_LEAST_SIGMAS = 3.0
_FOLDS = 4
_LEAST_GAIN = 0.1
"""In log likelihood for each sighting: one of its rows fits a tenth better."""


class CrossCheck(NamedTuple):
    """Of sightings whose ties had no part in the fit."""

    before: float
    after: float
    """The median of their rms misfit, in the standard deviations that noise alone would give."""
    gains: bool
    loses: bool


def pruned(bundle: Bundle, spread: Spread) -> Bundle:
    """With the installation's values held at zero where the echoes do not show them to be otherwise.

    The least clear goes first, so of two that cannot be told apart, one stays and does the work of both.
    """
    count, sigmas = bundle.corrections.first_knot, bundle.prior.sigmas.copy()
    roots = spread.posterior.roots(np.eye(count, len(bundle.corrections.values)))
    values, covariance = spread.posterior.corrections.values[:count].copy(), roots @ roots.T
    may_go = sigmas > 0
    may_go[SHIFT] = False
    while may_go.any():
        clarity = np.where(may_go, np.abs(values) / np.sqrt(np.diag(covariance).clip(1e-300)), np.inf)
        if clarity[least := clarity.argmin()] > _LEAST_SIGMAS:
            break
        gain = covariance[least] / covariance[least, least]
        values, covariance = values - gain * values[least], covariance - np.outer(gain, covariance[least])
        may_go[least], sigmas[least] = False, 0.0
    return replace(bundle, prior=bundle.prior._replace(sigmas=sigmas)).adjusted()


def cross_checked(bundle: Bundle, original: Corrections) -> CrossCheck:
    """Each quarter of the ties is fitted alone: to `original`, and to the adjustment of the other three."""
    bundle = replace(bundle, scales=bundle.scales_of(bundle.residuals()))
    order = np.argsort(np.argsort(-np.bincount(bundle.ties.of), kind="stable"))
    folds = [own for n in range(_FOLDS) if (own := order[bundle.ties.of] % _FOLDS == n).any()]
    normals = [bundle.part(own).normals()[0] for own in folds]
    matrix, vector = sum(each.matrix for each in normals), sum(each.vector for each in normals)
    free = replace(bundle, ties=bundle.ties.unanchored())
    squares, misfits = np.zeros((2, 2, len(bundle.observations)))
    for own, left_out in zip(folds, normals, strict=True):
        others = Normals(matrix - left_out.matrix, vector - left_out.vector, *left_out[2:])
        for n, corrections in enumerate(
            (original, Posterior(others, bundle.corrections, bundle.prior).corrections)
        ):
            part = free.part(own).settled(corrections, steps=4)
            squares[n, own] = part.squares(residuals := part.residuals())
            misfits[n, own] = np.sqrt((residuals**2).sum(axis=1) / (residuals.shape[1] - 1))
    costs = (FREEDOM + bundle.observations.measured.shape[1]) / 2 * np.log1p(squares / FREEDOM)
    gains = bundle.ties.summed(costs[0] - costs[1])
    gain, doubt = gains.sum(), _LEAST_SIGMAS * gains.std() * np.sqrt(len(gains))
    least = max(_LEAST_GAIN * len(bundle.observations), doubt if len(gains) > 1 else np.inf)
    before, after = np.median(misfits, axis=1).tolist()
    return CrossCheck(before, after, bool(gain > least), bool(gain < -least))


def misses_before_m(bundle: Bundle, ties: Ints, original: Corrections) -> tuple[Floats, bool]:
    """Where `original` puts the reflectors' ties, less their survey [tie, 3], and if that is clearly off."""
    free = replace(bundle, ties=bundle.ties.unanchored()).part(np.isin(bundle.ties.of, ties))
    free = replace(free, scales=bundle.scales_of(bundle.residuals())).settled(original, steps=5)
    misses_m = free.ties.values[ties] - bundle.ties.expected[ties]
    covariances = free.tie_covariances()[ties] + bundle.ties.sigmas[ties, :, None] ** 2 * np.eye(3)
    squares = np.vecdot(misses_m, np.linalg.solve(covariances, misses_m[..., None])[..., 0]).sum()
    return misses_m, bool(squares > misses_m.size + _LEAST_SIGMAS * np.sqrt(2 * misses_m.size))


def misses_unfitted_m(bundle: Bundle, ties: Ints, spread: Spread) -> Floats:
    """[tie, 3] where each reflector's tie would lie if its own survey were left out, less that survey."""
    roots = spread.roots_of(ties)
    shares = (spread.normals.covariances[ties] + roots @ roots.mT) / bundle.ties.sigmas[ties, None] ** 2
    misses_m = bundle.ties.values[ties] - bundle.ties.expected[ties]
    return np.asarray(np.linalg.solve(np.eye(3) - shares, misses_m[..., None])[..., 0])
