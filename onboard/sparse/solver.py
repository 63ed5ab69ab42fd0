"""Least squares with an l1 or lp penalty, for any linear operator, without its matrix.

The objective is `|data - A x|^2 / 2 + weight * sum(penalty(|x|))`. `|x|` is taken over axis 0, so the
channels share one support and keep their relative phases. The penalty is `|x|` for p = 1. For p < 1 it
grows as `|x|^p` beyond a knee, and its slope at zero is still 1: so for every p, an unknown turns on when
its correlation with the residual passes `weight`, and the noise alone sets that.
"""

from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np

from onboard.arrays import Floats, Ints, Samples
from onboard.errors import InputError
from onboard.kernels.jit import inlined, kernel

_SWEEPS = 60
"""Of coordinate descent over a working set, between two applications of the operator."""
_OVERRELAXATION = 1.5
_ROUGHNESS = 0.03
_SHARES = (1.0, 0.5, 0.25, 0.1)


class Operator(Protocol):
    """Maps unknowns [channel, ...] to data of any shape."""

    @property
    def norm_squared(self) -> float:
        """The largest eigenvalue of A^H A, or a bound on it."""
        ...

    def forward(self, unknowns: Samples) -> Samples: ...

    def adjoint(self, data: Samples) -> Samples: ...


class Gram(NamedTuple):
    """The large entries of one channel's A^H A among some unknowns, as compressed sparse columns."""

    starts: Ints
    rows: Ints
    values: Samples
    diagonal: float


@runtime_checkable
class LocalOperator(Operator, Protocol):
    """The same for every channel, and each unknown overlaps only its neighbors much.

    The solver then works on the few unknowns that matter, and applies the operator far less often.
    """

    def peaks(self, correlation: Samples, least: float) -> Ints:
        """Flat indices of the local maxima of `|correlation|` above `least`."""
        ...

    def gram(self, chosen: Ints) -> Gram: ...


class Recovery(NamedTuple):
    unknowns: Samples
    """[channel, ...]"""
    converged: bool
    iterations: int
    """Each applied the operator and its adjoint once."""


class _Penalty(NamedTuple):
    weight: float
    p: float
    knee: float

    def total(self, sizes: Floats) -> float:
        return float(self.weight * self.knee / self.p * ((1 + sizes / self.knee) ** self.p - 1).sum())

    def slopes(self, sizes: Floats) -> Floats:
        return np.asarray(self.weight * (1 + sizes / self.knee) ** (self.p - 1))

    def shrunk(self, moved: Samples, unknowns: Samples, step: float) -> Samples:
        """The proximal step, with the penalty's tangent at `unknowns`."""
        slopes = self.weight if self.p == 1 else self.slopes(_sizes(unknowns))
        return np.asarray(moved * np.maximum(1 - step * slopes / np.maximum(_sizes(moved), 1e-30), 0))


def recover(
    operator: Operator,
    data: Samples,
    weight: float,
    p: float = 1.0,
    *,
    iterations: int = 500,
    tolerance: float = 0.05,
) -> Recovery:
    """It has converged when no unknown's gradient is off by more than `tolerance` times `weight`.

    For p < 1 the result is a local minimum, reached from the l1 solution.
    """
    if not (0 < p <= 1 and weight > 0):
        raise InputError(f"p is {p:g} and the weight {weight:g}: give 0 < p <= 1 and a positive weight")
    correlation = operator.adjoint(data)
    unknowns = np.zeros_like(correlation)
    if isinstance(operator, LocalOperator):
        descend, column_energy = _descend_locally, operator.gram(np.zeros(0, np.int64)).diagonal
    else:
        descend, column_energy = _descend, _column_energy(operator, correlation)
    used, converged = 0, False
    for exponent in sorted({1.0, p}, reverse=True):
        penalty = _Penalty(weight, exponent, weight / column_energy)
        start = Recovery(unknowns, False, used)
        unknowns, converged, used = descend(operator, data, penalty, start, used + iterations, tolerance)  # type: ignore[arg-type]
    return Recovery(unknowns, converged, used)


def _sizes(values: Samples) -> Floats:
    return np.asarray(np.sqrt((values.real**2 + values.imag**2).sum(axis=0)))


def _energy(values: Samples) -> float:
    return float((values.real**2 + values.imag**2).sum(dtype=np.float64))


def _column_energy(operator: Operator, correlation: Samples) -> float:
    """That of the unknown which fits the data best."""
    probe = np.zeros_like(correlation)
    probe.flat[np.abs(correlation).argmax()] = 1
    return _energy(operator.forward(probe)) or operator.norm_squared


def _descend(
    operator: Operator, data: Samples, penalty: _Penalty, start: Recovery, last: int, tolerance: float
) -> Recovery:
    """Accelerated proximal gradient steps (FISTA), restarted when the momentum points uphill."""
    step, unknowns, ahead, pace = 1 / operator.norm_squared, start.unknowns, start.unknowns, 1.0
    for iteration in range(start.iterations + 1, last + 1):
        moved = penalty.shrunk(
            ahead + step * operator.adjoint(data - operator.forward(ahead)), unknowns, step
        )
        if _sizes(moved - ahead).max() <= tolerance * penalty.weight * step:
            return Recovery(moved, True, iteration)
        if np.vdot(ahead - moved, moved - unknowns).real > 0:
            pace = 1.0
        next_pace = (1 + (1 + 4 * pace**2) ** 0.5) / 2
        ahead, unknowns, pace = moved + (pace - 1) / next_pace * (moved - unknowns), moved, next_pace
    return Recovery(unknowns, False, last)


def _descend_locally(
    operator: LocalOperator, data: Samples, penalty: _Penalty, start: Recovery, last: int, tolerance: float
) -> Recovery:
    """Newton steps on a working set: the support, and the peaks of the residual that would join it."""
    channels, dense = len(start.unknowns), start.unknowns
    flat = dense.reshape(channels, -1)
    support = np.flatnonzero(flat[0]) if start.iterations else np.zeros(0, np.int64)
    residual = data - operator.forward(dense) if len(support) else data
    for iteration in range(start.iterations + 1, last + 1):
        correlation = operator.adjoint(residual)
        chosen = np.union1d(support, operator.peaks(correlation, penalty.weight))
        before, gradient = flat[:, chosen], correlation.reshape(channels, -1)[:, chosen]
        pace = penalty.knee / penalty.weight
        misfit = (
            float(_sizes(penalty.shrunk(before + pace * gradient, before, pace) - before).max(initial=0))
            / pace
        )
        if misfit <= tolerance * penalty.weight:
            return Recovery(dense, True, iteration)
        # While the working set still changes, a rough step will do.
        after, slack = (
            before.copy(),
            max(_ROUGHNESS * min(misfit, penalty.weight), tolerance * penalty.weight / 4),
        )
        _sweep(after, np.ascontiguousarray(gradient), operator.gram(chosen), penalty, slack)
        flat[:, chosen] = after
        change, step = data - operator.forward(dense) - residual, after - before
        # The Gram matrix leaves out distant overlaps, so a whole step may overshoot.
        slope, bend = float((residual.conj() * change).real.sum(dtype=np.float64)), _energy(change) / 2
        costs = [
            t * slope + t * t * bend + penalty.total(_sizes(before + t * step.astype(complex)))
            for t in _SHARES
        ]
        share = _SHARES[int(np.argmin(costs))]
        flat[:, chosen], residual = after if share == 1 else before + share * step, residual + share * change
        support = chosen[flat[:, chosen].any(axis=0)]
    return Recovery(dense, False, last)


@kernel
def _sweep(unknowns: Samples, correlation: Samples, gram: Gram, penalty: _Penalty, slack: float) -> None:
    """Coordinate descent on `unknowns` [channel, chosen], keeping `correlation` up to date.

    An unknown whose gradient is within `slack` stays as it is, which spares its neighbors' updates.
    """
    step, moved = np.float32(_OVERRELAXATION / gram.diagonal), np.empty(len(unknowns), np.complex64)
    for _ in range(_SWEEPS):
        settled = True
        for n in range(unknowns.shape[1]):
            size = target = change = 0.0
            for channel in range(len(moved)):
                moved[channel] = unknowns[channel, n] + step * correlation[channel, n]
                size, target = size + _power(unknowns[channel, n]), target + _power(moved[channel])
            slope = penalty.weight
            if penalty.p < 1 and size > 0:
                slope *= (1 + np.sqrt(size) / penalty.knee) ** (penalty.p - 1)
            shrink = np.float32(max(1 - step * slope / (np.sqrt(target) + 1e-30), 0))
            for channel in range(len(moved)):
                moved[channel] = moved[channel] * shrink
                change += _power(moved[channel] - unknowns[channel, n])
            if change <= (step * slack) ** 2 and (shrink > 0 or size == 0):
                continue
            settled = False
            for channel in range(len(moved)):
                difference, own = moved[channel] - unknowns[channel, n], correlation[channel]
                unknowns[channel, n] = moved[channel]
                for entry in range(np.uint64(gram.starts[n]), np.uint64(gram.starts[n + 1])):
                    own[np.uint64(gram.rows[entry])] -= gram.values[entry] * difference
        if settled:
            return


@inlined
def _power(value: np.complex64) -> float:
    return float(value.real**2 + value.imag**2)
