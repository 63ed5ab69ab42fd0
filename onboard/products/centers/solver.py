"""Least squares by variable projection: amplitudes are solved exactly at each Levenberg-Marquardt step."""

import numpy as np

from onboard.arrays import Bools, Complexes, Floats, Ints, Singles
from onboard.kernels.jit import inlined, kernel, lean_kernel
from onboard.products.centers.model import (
    PARAMETERS,
    SCRATCH_ROWS,
    X,
    Y,
    Z,
    accumulate,
    derivative,
    unit_echo,
)
from onboard.products.centers.spectrum import Spectrum

_STEPS = 25
_FIRST_DAMPING, _LEAST_DAMPING, _MOST_DAMPING = 1e-3, 1e-6, 1e3
_SETTLED_SHARE = 1e-4
"""Of the cost. It ends the slow creep of centers that fit real data only roughly."""


@kernel
def solve(
    spectrum: Spectrum,
    target: Singles,
    parameters: Floats,
    free: Bools,
    limits: Floats,
    ridge: float,
    tolerance: float,
) -> tuple[float, Complexes, Singles, Floats]:
    """Move the `free` `parameters` [center, PARAMETERS] in place, within `limits` [(low, high), PARAMETERS].

    The cost is the energy left of `target`, plus `ridge` times that of the amplitudes, which keeps two
    centers from cancelling each other. Returns it, the amplitudes, the residual, and [center, PARAMETERS] the
    rise in cost for each squared unit by which a parameter is forced from its best value.
    """
    count, size = len(parameters), len(target)
    places = np.flatnonzero(free)
    unknowns = 2 * count + len(places)
    scratch = np.empty((count, SCRATCH_ROWS, size // 2), np.float32)
    columns, residual = np.empty((unknowns, size), np.float32), np.empty(size, np.float32)
    normal, factor = np.empty((unknowns, unknowns)), np.empty((unknowns, unknowns))
    gradient, step = np.empty(unknowns), np.empty(unknowns)
    amplitudes, trial = np.zeros(count, np.complex128), parameters.copy()
    trial_amplitudes, trial_residual = amplitudes.copy(), residual.copy()
    amplitude_normal = np.empty((2 * count, 2 * count))

    cost, damping = np.inf, _FIRST_DAMPING
    for attempt in range(_STEPS):
        for n in range(count):
            unit_echo(spectrum.table, spectrum.origin_m, trial[n], scratch[n], columns[2 * n])
        trial_cost = _project(
            columns, target, ridge, amplitude_normal, factor, step, trial_amplitudes, trial_residual
        )
        if trial_cost < cost or attempt == 0:
            gain, cost, damping = cost - trial_cost, trial_cost, max(damping / 5, _LEAST_DAMPING)
            _copy(trial.reshape(-1), parameters.reshape(-1))
            amplitudes, trial_amplitudes = trial_amplitudes, amplitudes
            residual, trial_residual = trial_residual, residual
            for n, place in enumerate(places):
                own, which = divmod(int(place), PARAMETERS)
                derivative(spectrum, trial[own], amplitudes[own], which, scratch[own], columns[2 * count + n])
            _linearize(columns, residual, amplitude_normal, normal, gradient)
            if gain < tolerance + _SETTLED_SHARE * cost and damping < _FIRST_DAMPING:
                break
        elif damping > _MOST_DAMPING:
            break
        else:
            damping = max(10 * damping, _FIRST_DAMPING)
        promise = _step(spectrum, normal, gradient, damping, places, parameters, limits, factor, step, trial)
        if promise < tolerance:
            break

    stiffness = np.zeros((count, PARAMETERS))
    _damp(normal, _LEAST_DAMPING, factor)
    _cholesky(factor, unknowns)
    for n, place in enumerate(places):
        for row in range(unknowns):
            step[row] = row == 2 * count + n
        _substitute(factor, step, unknowns)
        stiffness[place // PARAMETERS, place % PARAMETERS] = 1 / step[2 * count + n]
    return cost, amplitudes, residual, stiffness


@kernel
def jacobian(spectrum: Spectrum, parameters: Floats, amplitudes: Complexes) -> Singles:
    """[center, unknown, value] by each parameter, then by the amplitude's logarithm and its phase."""
    size = len(spectrum.values)
    columns = np.zeros((len(parameters), PARAMETERS + 2, size), np.float32)
    scratch, unit = np.zeros((SCRATCH_ROWS, size // 2), np.float32), np.empty(size, np.float32)
    for n, center in enumerate(parameters):
        unit_echo(spectrum.table, spectrum.origin_m, center, scratch, unit)
        for which in range(PARAMETERS):
            derivative(spectrum, center, amplitudes[n], which, scratch, columns[n, which])
        accumulate(columns[n, PARAMETERS], amplitudes[n], unit)
        accumulate(columns[n, PARAMETERS + 1], 1j * amplitudes[n], unit)
    return columns


@inlined
def _project(
    columns: Singles,
    target: Singles,
    ridge: float,
    normal: Floats,
    factor: Floats,
    parts: Floats,
    amplitudes: Complexes,
    residual: Singles,
) -> float:
    """The best amplitudes for the echoes in the even `columns`. The odd ones become j times those."""
    unknowns, half = len(normal), len(target) // 2
    for row in range(0, unknowns, 2):
        real, imag = columns[row, :half], columns[row, half:]
        turned_real, turned_imag = columns[row + 1, :half], columns[row + 1, half:]
        for n in range(half):
            turned_real[n], turned_imag[n] = -imag[n], real[n]
        for other in range(0, row + 1, 2):
            same, crossed = _dot(columns[row], columns[other]), _dot(columns[row + 1], columns[other])
            normal[row, other] = normal[row + 1, other + 1] = same + ridge * (row == other)
            normal[row + 1, other], normal[row, other + 1] = crossed, -crossed
        parts[row], parts[row + 1] = _dot(columns[row], target), _dot(columns[row + 1], target)
    _damp(normal, _LEAST_DAMPING, factor)
    _cholesky(factor, unknowns)
    _substitute(factor, parts, unknowns)
    for n in range(len(target)):
        residual[n] = target[n]
    penalty = 0.0
    for n in range(len(amplitudes)):
        amplitudes[n] = complex(parts[2 * n], parts[2 * n + 1])
        accumulate(residual, -amplitudes[n], columns[2 * n])
        penalty += ridge * (parts[2 * n] ** 2 + parts[2 * n + 1] ** 2)
    return _dot(residual, residual) + penalty


@inlined
def _linearize(
    columns: Singles,
    residual: Singles,
    amplitude_normal: Floats,
    normal: Floats,
    gradient: Floats,
) -> None:
    """The lower half of the normal equations. The amplitudes are at their best, so have no gradient."""
    known = len(amplitude_normal)
    for row in range(len(columns)):
        gradient[row] = 0.0 if row < known else _dot(columns[row], residual)
        for other in range(row + 1):
            normal[row, other] = (
                amplitude_normal[row, other] if row < known else _dot(columns[row], columns[other])
            )


@inlined
def _step(
    spectrum: Spectrum,
    normal: Floats,
    gradient: Floats,
    damping: float,
    places: Ints,
    parameters: Floats,
    limits: Floats,
    factor: Floats,
    step: Floats,
    trial: Floats,
) -> float:
    """Fill `trial`, and return the fall in cost that it promises."""
    unknowns, known = len(normal), 2 * len(parameters)
    _damp(normal, damping, factor)
    for row in range(known, unknowns):
        own, which = divmod(places[row - known], PARAMETERS)
        value, rising = parameters[own, which], gradient[row] > 0
        if value >= limits[1, which] if rising else value <= limits[0, which]:
            factor[row, row] *= 1e12
    for row in range(known):
        factor[row, row] = normal[row, row] * (1 + _LEAST_DAMPING)
    _copy(gradient, step)
    _cholesky(factor, unknowns)
    _substitute(factor, step, unknowns)
    _copy(parameters.reshape(-1), trial.reshape(-1))
    promise = 0.0
    for row in range(known, unknowns):
        own, which = divmod(places[row - known], PARAMETERS)
        move, promise = step[row], promise + step[row] * gradient[row]
        if which <= Y:
            move = min(max(move, -spectrum.cell_m[which]), spectrum.cell_m[which])
        moved = min(max(trial[own, which] + move, limits[0, which]), limits[1, which])
        if which == Z:
            trial[own, X] += (moved - trial[own, Z]) * spectrum.lift[0]
            trial[own, Y] += (moved - trial[own, Z]) * spectrum.lift[1]
        trial[own, which] = moved
    return promise


@lean_kernel
def energy(values: Singles) -> float:
    return _dot(values, values)


@inlined
def _dot(a: Singles, b: Singles) -> float:
    total = np.float32(0)
    for n in range(len(a)):
        total += a[n] * b[n]
    return np.float64(total)


@inlined
def _copy(source: Floats, destination: Floats) -> None:
    for n in range(len(source)):
        destination[n] = source[n]


@inlined
def _damp(normal: Floats, damping: float, out: Floats) -> None:
    for row in range(len(normal)):
        _copy(normal[row, :row], out[row])
        out[row, row] = normal[row, row] * (1 + damping) + 1e-30


@inlined
def _cholesky(matrix: Floats, size: int) -> None:
    """In place, on the lower half. Unlike LAPACK's it survives an unknown that the others already explain."""
    for row in range(size):
        for column in range(row + 1):
            value = matrix[row, column]
            for n in range(column):
                value -= matrix[row, n] * matrix[column, n]
            if column < row:
                matrix[row, column] = value / matrix[column, column]
            else:
                matrix[row, row] = np.sqrt(max(value, _LEAST_DAMPING * matrix[row, row]))


@inlined
def _substitute(factor: Floats, vector: Floats, size: int) -> None:
    for row in range(size):
        value = vector[row]
        for n in range(row):
            value -= factor[row, n] * vector[n]
        vector[row] = value / factor[row, row]
    for row in range(size - 1, -1, -1):
        vector[row] = value = vector[row] / factor[row, row]
        for n in range(row):
            vector[n] -= factor[row, n] * value
