"""The solver's quick way for a `LocalOperator`: Newton steps on the few unknowns that matter."""

import numpy as np

from onboard.arrays import Floats, Samples
from onboard.kernels.jit import inlined, kernel
from onboard.products.sparse.problem import Gram, LocalOperator, Penalty, Recovery, energy, sizes_of

_ROUNDS = 60
"""Of coordinate descent, between two applications of the operator."""
_OVERRELAXATION = 1.5
_ROUGHNESS = 0.03
"""While the working set still changes, a step need only bring the misfit down to this share."""
_FEW_NEIGHBORS = 24
"""With more, an unknown is in a crowd that the data cannot sort out, and its tolerance widens."""
_SHARES = (1.0, 0.5, 0.25, 0.1)


def descend_locally(
    operator: LocalOperator, data: Samples, penalty: Penalty, start: Recovery, last: int, tolerance: float
) -> Recovery:
    """The working set is the support, and the peaks of the residual that would join it."""
    dense, step = start.unknowns, penalty.knee / penalty.weight
    flat = dense.reshape(len(dense), -1)
    support = np.flatnonzero(flat.any(axis=0)) if start.iterations else np.zeros(0, np.int64)
    residual = data - operator.forward(dense) if len(support) else data
    for iteration in range(start.iterations + 1, last + 1):
        correlation = operator.adjoint(residual)
        chosen = np.union1d(support, operator.peaks(correlation, penalty.weight))
        before, gradient = flat.take(chosen, axis=1), correlation.reshape(flat.shape).take(chosen, axis=1)
        gram = operator.gram(chosen)
        misfit = sizes_of(penalty.shrunk(before + step * gradient, before, step) - before) / step
        crowding = np.maximum(np.diff(gram.starts) / _FEW_NEIGHBORS, 1)
        allowed = penalty.weight * np.minimum(tolerance * crowding**2, max(tolerance, 0.25))
        if (misfit <= allowed).all():
            return Recovery(dense, True, iteration)

        after, unmet = before.copy(), min(misfit[misfit > allowed].max(), penalty.weight)
        _schedule(after, gradient, gram, penalty, np.maximum(_ROUGHNESS * unmet, allowed / 4))
        flat[:, chosen] = after
        change = data - operator.forward(dense) - residual
        # The Gram matrix leaves out distant overlaps, so a whole step may overshoot.
        slope, bend = float((residual.conj() * change).real.sum(dtype=np.float64)), energy(change) / 2
        trials = [after * share + before.astype(complex) * (1 - share) for share in _SHARES]
        costs = [
            share * slope + share**2 * bend + penalty.total(sizes_of(trial))
            for share, trial in zip(_SHARES, trials, strict=True)
        ]
        best = int(np.argmin(costs))
        flat[:, chosen], residual = trials[best], residual + _SHARES[best] * change
        support = chosen[trials[best].any(axis=0)]
    return Recovery(dense, False, last)


@kernel
def _schedule(unknowns: Samples, correlation: Samples, gram: Gram, penalty: Penalty, slack: Floats) -> None:
    """Coordinate descent on `unknowns` [channel, chosen], keeping `correlation` up to date.

    An unknown whose gradient is within its `slack` stays as it is, which spares its neighbors' updates.
    """
    step, moved = np.float32(_OVERRELAXATION / gram.diagonal), np.empty(len(unknowns), np.complex64)
    for _ in range(_ROUNDS):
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
            if change <= (step * slack[n]) ** 2 and (shrink > 0 or size == 0):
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
