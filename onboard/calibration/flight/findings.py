"""What the calibration of a flight has learned."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from onboard.arrays import Bools, Floats
from onboard.calibration.flight.adjustment import Bundle, Spread
from onboard.calibration.flight.corrections import DRIFT_AXES, SPLINE_KNOTS, Corrections
from onboard.calibration.flight.drift import Drift
from onboard.calibration.flight.judging import CrossCheck

_MOST_TIES = 256
_TIMES = 400


class Reflectors(NamedTuple):
    """Arrays start with [reflector]. Misses are [reflector, 3]: imaged less surveyed, NaN if not found."""

    is_found: Bools
    before_m: Floats
    after_m: Floats
    unfitted_m: Floats
    """With this one's survey left out of the fit."""
    nearest_m: Floats
    """The distance to the nearest scatterer."""


class Uncertainty(NamedTuple):
    """Of an adjustment that holds no value at zero."""

    prior_sigmas: Floats
    """[parameter] of the installation. Zero for one that does not apply."""
    covariance: Floats
    time_s: Floats
    drift_sigmas: Floats
    """[time, DRIFT_AXES]"""
    drift: Drift
    place_m: float
    """The median over the ties of their rms error of position, or of height for the ground's."""


@dataclass(frozen=True, kw_only=True)
class Findings:
    corrections: Corrections
    """Those to apply. All zero if nothing gained."""
    is_settled: bool = True
    is_adjusted: bool = False
    """Whether they are the adjustment's. If not, they are those of the coarse steps."""
    sharpness: tuple[float, float]
    """Of all looks: as described, and with the corrections."""
    reflectors: Reflectors
    scatterers: int = 0
    facets: int = 0
    sightings: int = 0
    check: CrossCheck | None = None
    uncertainty: Uncertainty | None = None
    """Both are None if there was nothing to adjust."""


def uncertainty_of(bundle: Bundle, spread: Spread) -> Uncertainty:
    corrections, size = bundle.corrections, len(bundle.corrections.values)
    roots = spread.posterior.roots(np.eye(corrections.first_knot, size))
    time_s = np.linspace(0, bundle.observations.platform.duration_s, _TIMES)
    first, weights = corrections.spline(time_s)
    drift_sigmas = np.zeros((_TIMES, DRIFT_AXES))
    for axis in range(DRIFT_AXES):
        slopes, knots = np.zeros((_TIMES, size)), first[:, None] + np.arange(SPLINE_KNOTS)
        np.put_along_axis(slopes, corrections.first_knot + DRIFT_AXES * knots + axis, weights, axis=1)
        drift_sigmas[:, axis] = np.linalg.norm(spread.posterior.roots(slopes), axis=1)
    return Uncertainty(
        bundle.prior.sigmas,
        roots @ roots.T,
        time_s,
        drift_sigmas,
        bundle.prior.drift,
        _place_m(bundle, spread),
    )


def _place_m(bundle: Bundle, spread: Spread) -> float:
    ties = np.arange(0, len(bundle.ties), len(bundle.ties) // _MOST_TIES + 1)
    variances = (spread.roots_of(ties) ** 2).sum(axis=2) + spread.normals.covariances[ties].diagonal(0, 1, 2)
    return float(
        np.sqrt(np.median(np.where(bundle.ties.is_facet[ties], variances[:, 0], variances.sum(axis=1))))
    )
