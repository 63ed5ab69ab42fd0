"""How far, how quickly and how smoothly a navigation log strays: the prior on the spline's knots."""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np
from scipy import linalg, optimize, special

from onboard.arrays import Floats

_MOST_TRIALS = 50
_LONGEST_S = 60.0
"""What is slower than this cannot be told from a constant on a drone's flight."""
_SIZES = (1e-5, 10.0), (1e-6, 0.05)
"""From a laboratory's rail to a bare GPS receiver, in meters, and to a compass, in radians."""
_ORDERS = 1.5, 20.0
"""From a velocity that is barely continuous to an error that is as smooth as any."""
_FIRST_STEPS = np.array([1.5, 0.5, 1.0, 0.5, 1.0])
_THRIFT = 1.0
"""The log odds against a drift e times as large. Where the echoes tell nothing, the log is believed."""


class Accuracy(NamedTuple):
    """Of the navigation log, rms on each axis, as its user states it. None is estimated from the echoes."""

    position_m: float | None = None
    attitude_deg: float | None = None


class Drift(NamedTuple):
    """Each axis is a Matern process of this `order`, with a size and a time over which it changes."""

    position_m: float
    position_s: float
    attitude_rad: float
    attitude_s: float
    order: float

    @classmethod
    def assumed(cls, accuracy: Accuracy) -> Self:
        """To start from: a differential GPS receiver with a small drone's inertial unit."""
        return cls(
            accuracy.position_m or 0.1, 5.0, float(np.radians(accuracy.attitude_deg or 0.05)), 5.0, 4.0
        )

    def precision(self, knots: int, knot_s: float) -> tuple[Floats, float]:
        """The inverse covariance of the knots' values in their order, and its log determinant."""
        precision, log_determinant = np.zeros((knots, 6, knots, 6)), 0.0
        for first, (size, span_s) in zip((0, 3), (self[:2], self[2:4]), strict=True):
            lag = np.sqrt(2 * self.order) * knot_s / span_s * np.arange(1, knots)
            correlation = (
                2 * (lag / 2) ** self.order * special.kv(self.order, lag) / special.gamma(self.order)
            )
            factor = linalg.cho_factor(size**2 * linalg.toeplitz(np.r_[1 + 1e-9, correlation]))
            inverse = linalg.cho_solve(factor, np.eye(knots))
            log_determinant -= 6 * np.log(np.diag(factor[0])).sum()
            for axis in range(first, first + 3):
                precision[:, axis, :, axis] = inverse
        return precision.reshape(6 * knots, -1), log_determinant

    def likeliest(self, evidence: Callable[["Drift"], float], accuracy: Accuracy, knot_s: float) -> "Drift":
        """The one with the largest log `evidence`, sought from here. What the user stated stays."""
        spans_s = knot_s, max(_LONGEST_S, 4 * knot_s)
        bounds = np.log([_SIZES[0], spans_s, _SIZES[1], spans_s, _ORDERS])
        free = np.array([accuracy.position_m is None, True, accuracy.attitude_deg is None, True, True])
        start = np.where(free, np.log(self).clip(*bounds.T), np.log(self))

        def drift(logs: Floats) -> Drift:
            whole = start.copy()
            whole[free] = logs.clip(*bounds[free].T)
            return Drift(*np.exp(whole).tolist())

        def cost(logs: Floats) -> float:
            trial = drift(logs)
            return float(_THRIFT * np.log(trial.position_m * trial.attitude_rad) - evidence(trial))

        steps = np.diag(np.where(start > bounds.mean(axis=1), -1, 1) * _FIRST_STEPS)
        simplex = start[free] + np.vstack([np.zeros(len(start)), steps[free]])[:, free]
        options = {"initial_simplex": simplex, "maxfev": _MOST_TRIALS, "xatol": 0.2, "fatol": 1.0}
        return drift(optimize.minimize(cost, start[free], method="Nelder-Mead", options=options).x)
