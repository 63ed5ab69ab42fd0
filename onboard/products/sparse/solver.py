"""Least squares with an l1 or lp penalty, for any linear operator, without its matrix.

The objective is `|data - A x|^2 / 2 + weight * sum(penalty(|x|))`. `|x|` is taken over axis 0, so the
channels share one support and keep their relative phases. The penalty is `|x|` for p = 1. For p < 1 it
grows as `|x|^p` beyond a knee, and its slope at zero is still 1: so for every p, an unknown turns on when
its correlation with the residual passes `weight`, and the noise alone sets that.
"""

import numpy as np

from onboard.arrays import Samples
from onboard.errors import InputError
from onboard.products.sparse.problem import LocalOperator, Operator, Penalty, Recovery, energy, sizes_of
from onboard.products.sparse.working_set import descend_locally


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
    knee, result = (
        weight / _column_energy(operator, correlation),
        Recovery(np.zeros_like(correlation), False, 0),
    )
    for exponent in sorted({1.0, p}, reverse=True):
        task = data, Penalty(weight, exponent, knee), result, result.iterations + iterations, tolerance
        if isinstance(operator, LocalOperator):
            result = descend_locally(operator, *task)
        else:
            result = _descend(operator, *task)
    return result


def _column_energy(operator: Operator, correlation: Samples) -> float:
    """That of the unknown which fits the data best."""
    if isinstance(operator, LocalOperator):
        return operator.gram(np.zeros(0, np.int64)).diagonal
    probe = np.zeros_like(correlation)
    probe.flat[np.abs(correlation).argmax()] = 1
    return energy(operator.forward(probe)) or operator.norm_squared


def _descend(
    operator: Operator, data: Samples, penalty: Penalty, start: Recovery, last: int, tolerance: float
) -> Recovery:
    """Accelerated proximal gradient steps (FISTA), restarted when the momentum points uphill."""
    step, unknowns, ahead, pace = 1 / operator.norm_squared, start.unknowns, start.unknowns, 1.0
    for iteration in range(start.iterations + 1, last + 1):
        moved = penalty.shrunk(
            ahead + step * operator.adjoint(data - operator.forward(ahead)), unknowns, step
        )
        if sizes_of(moved - ahead).max() <= tolerance * penalty.weight * step:
            return Recovery(moved, True, iteration)
        if np.vdot(ahead - moved, moved - unknowns).real > 0:
            pace = 1.0
        next_pace = (1 + (1 + 4 * pace**2) ** 0.5) / 2
        ahead, unknowns, pace = moved + (pace - 1) / next_pace * (moved - unknowns), moved, next_pace
    return Recovery(unknowns, False, last)
