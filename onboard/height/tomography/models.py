"""Least squares for one or two scatterers at given elevations, and the climb to the best elevations.

Each look has amplitudes of its own, which are solved for in closed form (variable projection).
"""

from typing import NamedTuple

import numpy as np

from onboard.arrays import Ints
from onboard.height.tomography.grid import Grid, get, put, squared
from onboard.height.tomography.spectra import Looks, Workspace
from onboard.kernels.jit import inlined, lean_kernel

CLOSEST = 0.1
"""In resolutions. Nearer than this, two scatterers would only mimic one that is slightly off."""
_STEPS = 20
_LONGEST_STEP = 0.25
_SETTLED = 0.02
"""A climb ends when its next step would explain less than this many noise variances."""
ROUNDING = 1e-11
"""A residual is at least this share of the power."""


class Model(NamedTuple):
    """Values for each of two scatterers are in pairs. A model of one has zeros for the second."""

    elevations_m: tuple[float, float]
    explained: float
    powers: tuple[float, float]
    """Summed over the images and the looks."""
    overlap: complex
    """`a1^H a2`"""
    gradient: tuple[float, float]
    curvature: tuple[float, float, float]
    """Of `explained`, negated: the first's, the mixed term and the second's. It is Fisher's information
    times the noise variance."""


@inlined
def amplitudes(first: complex, second: complex, overlap: complex) -> tuple[complex, complex]:
    """Of the unit steering vectors, from a look's products with them."""
    scale = 1 / (1 - squared(overlap))
    return (first - overlap * second) * scale, (second - overlap.conjugate() * first) * scale


@inlined
def explained(shares: tuple[complex, complex], overlap: complex) -> float:
    """The power of a look that lies in the plane of the steering vectors."""
    one, other = amplitudes(shares[0], shares[1], overlap)
    return (one.conjugate() * shares[0] + other.conjugate() * shares[1]).real


@lean_kernel
def evaluate(
    looks: Looks, members: Ints, grid: Grid, order: int, elevations_m: tuple[float, float], work: Workspace
) -> Model:
    """Also leaves the steering vectors and the looks' products with them in `work`."""
    kz, phasors, images = grid.kz, work.phasors, len(grid.kz)
    overlap = slant = bend = 0j
    spread, norm = 0.0, 1 / np.sqrt(images)
    for n in range(images):
        one = np.exp(1j * kz[n] * elevations_m[0]) * norm
        other = np.exp(1j * kz[n] * elevations_m[1]) * norm if order == 2 else 0j
        put(phasors, 0, n, one)
        put(phasors, 1, n, other)
        product = one.conjugate() * other
        overlap, slant, bend = overlap + product, slant + kz[n] * product, bend + kz[n] ** 2 * product
        spread += kz[n] ** 2 / images

    power = power_1 = power_2 = slope_1 = slope_2 = 0.0
    mixed = 0j
    for rank, look in enumerate(members):
        share_1, moment_1 = _products(looks, look, grid, work, 0)
        share_2, moment_2 = _products(looks, look, grid, work, 1) if order == 2 else (0j, 0j)
        work.shares[rank, 0], work.shares[rank, 1] = share_1, share_2
        one, other = amplitudes(share_1, share_2, overlap)
        power += explained((share_1, share_2), overlap)
        power_1, power_2 = power_1 + squared(one), power_2 + squared(other)
        mixed += one.conjugate() * other
        slope_1 += 2 * (one.conjugate() * (moment_1 - slant * other)).imag
        slope_2 += 2 * (other.conjugate() * (moment_2 - slant.conjugate() * one)).imag

    apart = 1 - squared(overlap)
    own = spread - squared(slant) / apart
    shared = bend + slant * slant * overlap.conjugate() / apart
    curvature = 2 * own * power_1, 2 * (shared * mixed).real, 2 * own * power_2
    return Model(elevations_m, power, (power_1, power_2), overlap, (slope_1, slope_2), curvature)


@inlined
def _products(looks: Looks, look: int, grid: Grid, work: Workspace, which: int) -> tuple[complex, complex]:
    """`a^H g`, and the same weighted by kz."""
    re = im = moment_re = moment_im = 0.0
    for n in range(len(grid.kz)):
        term = get(work.phasors, which, n).conjugate() * get(looks.vectors, look, n)
        re, im = re + term.real, im + term.imag
        moment_re, moment_im = moment_re + grid.kz[n] * term.real, moment_im + grid.kz[n] * term.imag
    return complex(re, im), complex(moment_re, moment_im)


@inlined
def inverse_curvature(model: Model) -> tuple[float, float, float]:
    """Times the noise variance, this is the covariance of the elevations."""
    first, mixed, second = model.curvature
    if second == 0:
        return 1 / first, 0.0, 0.0
    scale = 1 / max(first * second - mixed**2, 1e-9 * first * second)
    return second * scale, -mixed * scale, first * scale


@inlined
def freedom(images: int, looks: int, order: int) -> float:
    """The complex dimensions that a model leaves to the noise. An elevation takes half of one."""
    return (images - order) * looks - order / 2


@lean_kernel
def climb(
    looks: Looks,
    members: Ints,
    grid: Grid,
    order: int,
    start_m: tuple[float, float],
    total: float,
    work: Workspace,
) -> Model:
    """Gauss-Newton steps within the grid's span. `total` is the looks' power."""
    best = evaluate(looks, members, grid, order, start_m, work)
    dimensions, stride = max(freedom(len(grid.kz), len(members), order), 1.0), 1.0
    for _ in range(_STEPS):
        (first, mixed, second), (slope_1, slope_2) = inverse_curvature(best), best.gradient
        step_1, step_2 = first * slope_1 + mixed * slope_2, mixed * slope_1 + second * slope_2
        scale = stride * min(_LONGEST_STEP * grid.resolution_m / max(abs(step_1), abs(step_2)), 1.0)
        one_m, other_m = best.elevations_m
        moved_m = _confined(grid, order, one_m + scale * step_1, other_m + scale * step_2)
        promise = (slope_1 * (moved_m[0] - one_m) + slope_2 * (moved_m[1] - other_m)) / 2
        if not promise > _SETTLED * max(total - best.explained, ROUNDING * total) / dimensions:
            break
        model = evaluate(looks, members, grid, order, moved_m, work)
        if model.explained > best.explained:
            best, stride = model, min(2 * stride, 1.0)
        else:
            stride /= 4
    return best


@inlined
def _confined(grid: Grid, order: int, one_m: float, other_m: float) -> tuple[float, float]:
    low_m, high_m = grid.elevations_m[0], grid.elevations_m[-1]
    one_m, other_m = min(max(one_m, low_m), high_m), min(max(other_m, low_m), high_m)
    return apart_m(grid, one_m, other_m, CLOSEST) if order == 2 else (one_m, 0.0)


@inlined
def apart_m(grid: Grid, one_m: float, other_m: float, resolutions: float) -> tuple[float, float]:
    """The two elevations, pushed apart if they are nearer than this."""
    push_m = np.copysign(max(resolutions * grid.resolution_m - abs(other_m - one_m), 0.0), other_m - one_m)
    return one_m - push_m / 2, other_m + push_m / 2
