"""The elevations that a search covers, and what the baselines can tell apart.

A scatterer at elevation s adds `exp(+j kz s)`. Kernels keep complex vectors as *planes*: an array
[vector, (real, imaginary), element], whose loops vectorize. Steering vectors have unit norm.
"""

import math
from typing import NamedTuple

import numpy as np

from onboard.arrays import Complexes, Floats, Samples
from onboard.errors import InputError
from onboard.kernels.jit import inlined, lean_kernel

STEPS_PER_RESOLUTION = 12
MOST_RESOLUTIONS = 400
_GRATING_LOBE = 0.97
"""Steering vectors this much alike cannot be told apart."""
_DEFAULT_RESOLUTIONS = 16
_SAME_BASELINE = 1e-3
"""Of the span."""


class Grid(NamedTuple):
    kz: Floats
    """[image] in rad/m, less its mean."""
    elevations_m: Floats
    """[step] evenly spaced."""
    conjugates: Floats
    """Planes [image, 2, step] of the conjugate steering vectors."""
    overlaps: Floats
    """Planes [1, 2, lag] of `a(s)^H a(t)`, for s - t from 1 - steps to steps - 1."""
    resolution_m: float


def rayleigh_m(kz: Floats) -> float:
    return float(2 * np.pi / np.ptp(kz))


def distinct_baselines(kz: Floats) -> int:
    return 1 + int(np.count_nonzero(np.diff(np.sort(kz)) > _SAME_BASELINE * np.ptp(kz)))


def interval_m(kz: Floats, most_resolutions: float | None = None) -> float:
    """The span after which elevations repeat. Irregular baselines never quite do, and get the limit.

    That is by default the span that as many even baselines would have, but at least 16 resolutions.
    """
    cells = most_resolutions or min(max(len(kz) - 1, _DEFAULT_RESOLUTIONS), MOST_RESOLUTIONS)
    lags_m = rayleigh_m(kz) * np.arange(0.5, cells + 0.5, 1 / 200)
    likeness = np.abs(steering(kz, lags_m).sum(axis=1)) / math.sqrt(len(kz))
    tops = (likeness[1:-1] > _GRATING_LOBE) & (likeness[1:-1] >= np.maximum(likeness[:-2], likeness[2:]))
    return float(lags_m[1 + tops.argmax()]) if tops.any() else cells * rayleigh_m(kz)


def steering(kz: Floats, elevations_m: Floats) -> Complexes:
    """[..., image] for `elevations_m` [...] and `kz` [..., image]."""
    return np.asarray(np.exp(1j * kz * elevations_m[..., None]) / math.sqrt(kz.shape[-1]))


def to_planes(vectors: Samples | Complexes) -> Floats:
    """[vector, 2, element] for `vectors` [vector, element]."""
    return np.ascontiguousarray(np.stack([vectors.real, vectors.imag], axis=1), float)


def make_grid(kz: Floats, elevations_m: tuple[float, float]) -> Grid:
    resolution_m, (low_m, high_m) = rayleigh_m(kz), elevations_m
    cells = (high_m - low_m) / resolution_m
    if not cells <= MOST_RESOLUTIONS * 1.001:
        raise InputError(
            f"the search spans {cells:.0f} resolutions of {resolution_m:.3g} m, over the limit of "
            f"{MOST_RESOLUTIONS}: give a narrower window"
        )
    steps = 8 * math.ceil((cells * STEPS_PER_RESOLUTION + 1) / 8)
    tables = np.empty((len(kz), 2, steps)), np.empty((1, 2, 2 * steps - 1))
    grid = Grid(kz - kz.mean(), np.linspace(low_m, high_m, steps), *tables, resolution_m)
    fill_tables(grid)
    return grid


@lean_kernel
def fill_tables(grid: Grid) -> None:
    """Make the tables fit the grid's `kz` and `elevations_m`."""
    images, _, steps = grid.conjugates.shape
    step_m = grid.elevations_m[1] - grid.elevations_m[0]
    clear(grid.overlaps, 0)
    for n, kz in enumerate(grid.kz):
        first, turn = np.exp(-1j * kz * grid.elevations_m[0]) / np.sqrt(images), np.exp(-1j * kz * step_m)
        turned = 1 + 0j
        for step in range(steps):
            put(grid.conjugates, n, step, first * turned)
            overlap = get(grid.overlaps, 0, steps - 1 + step) + turned / images
            put(grid.overlaps, 0, steps - 1 + step, overlap)
            put(grid.overlaps, 0, steps - 1 - step, overlap.conjugate())
            turned *= turn


@inlined
def get(planes: Floats, vector: int, element: int) -> complex:
    return complex(planes[vector, 0, element], planes[vector, 1, element])


@inlined
def put(planes: Floats, vector: int, element: int, value: complex) -> None:
    planes[vector, 0, element], planes[vector, 1, element] = value.real, value.imag


@inlined
def clear(planes: Floats, vector: int) -> None:
    for n in range(planes.shape[2]):
        planes[vector, 0, n] = planes[vector, 1, n] = 0.0


@inlined
def add_scaled(out: Floats, vector: int, factor: complex, source: Floats, other: int) -> None:
    """out[vector] += factor source[other]"""
    out_re, out_im, re, im = out[vector, 0], out[vector, 1], source[other, 0], source[other, 1]
    for n in range(len(out_re)):
        x, y = re[n], im[n]
        out_re[n] += factor.real * x - factor.imag * y
        out_im[n] += factor.real * y + factor.imag * x


@inlined
def squared(value: complex) -> float:
    return value.real**2 + value.imag**2
