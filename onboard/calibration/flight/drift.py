"""How far, and how quickly, a navigation log is expected to stray: the prior on the spline's knots."""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np
from scipy import linalg, optimize

from onboard.arrays import Floats

_MOST_TRIALS = 40
_LONGEST_S = 60.0
"""What is slower than this cannot be told from a constant on a drone's flight."""
_SIZES = (1e-5, 10.0), (1e-6, 0.05)
"""From a laboratory's rail to a bare GPS receiver, in meters, and to a compass, in radians."""


class Accuracy(NamedTuple):
    """Of the navigation log, rms on each axis, as its user states it. None is estimated from the echoes."""

    position_m: float | None = None
    attitude_deg: float | None = None


class Drift(NamedTuple):
    """Each axis is a Matern process of order 5/2: smooth enough to have an acceleration, and no more."""

    position_m: float
    position_s: float
    attitude_rad: float
    attitude_s: float

    @classmethod
    def assumed(cls, accuracy: Accuracy) -> Self:
        """To start from: a GPS receiver with a small drone's inertial unit."""
        return cls(accuracy.position_m or 0.3, 8.0, float(np.radians(accuracy.attitude_deg or 0.1)), 8.0)

    def precision(self, knots: int, knot_s: float) -> tuple[Floats, float]:
        """The inverse covariance of the knots' values in their order, and its log determinant."""
        precision, log_determinant = np.zeros((knots, 6, knots, 6)), 0.0
        for first, (size, span_s) in zip((0, 3), (self[:2], self[2:]), strict=True):
            lag = np.sqrt(5) * knot_s / span_s * np.arange(knots)
            covariance = linalg.toeplitz((1 + lag + lag**2 / 3) * np.exp(-lag)) + 1e-10 * np.eye(knots)
            factor = linalg.cho_factor(size**2 * covariance)
            inverse = linalg.cho_solve(factor, np.eye(knots))
            log_determinant -= 6 * np.log(np.diag(factor[0])).sum()
            for axis in range(first, first + 3):
                precision[:, axis, :, axis] = inverse
        return precision.reshape(6 * knots, -1), log_determinant

    def likeliest(self, evidence: Callable[["Drift"], float], accuracy: Accuracy, knot_s: float) -> "Drift":
        """The one with the largest log `evidence`, sought from here. What the user stated stays."""
        spans_s = 2 * knot_s, max(_LONGEST_S, 4 * knot_s)
        bounds = np.log([_SIZES[0], spans_s, _SIZES[1], spans_s])
        free = np.array([accuracy.position_m is None, True, accuracy.attitude_deg is None, True])
        start = np.where(free, np.log(self).clip(*bounds.T), np.log(self))

        def drift(logs: Floats) -> Drift:
            whole = start.copy()
            whole[free] = logs.clip(*bounds[free].T)
            return Drift(*np.exp(whole).tolist())

        steps = np.diag(np.where(start > bounds.mean(axis=1), -1, 1) * np.array([1.5, 0.5, 1.0, 0.5]))
        simplex = start[free] + np.vstack([np.zeros(4), steps[free]])[:, free]
        options = {"initial_simplex": simplex, "maxfev": _MOST_TRIALS, "xatol": 0.2, "fatol": 1.0}
        found = optimize.minimize(
            lambda logs: -evidence(drift(logs)), start[free], method="Nelder-Mead", options=options
        )
        return drift(found.x)
