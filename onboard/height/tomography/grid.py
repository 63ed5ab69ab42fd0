"""The elevations that a search covers, with their steering vectors.

Kernels keep complex vectors as *planes*: an array [vector, (real, imaginary), element], whose loops
vectorize.
"""

import math
from typing import NamedTuple

import numpy as np

from onboard.arrays import Complexes, Floats, Samples
from onboard.height.tomography.baselines import rayleigh_m
from onboard.kernels.jit import inlined, lean_kernel

STEPS_PER_RESOLUTION = 12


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


def to_planes(vectors: Samples | Complexes) -> Floats:
    """[vector, 2, element] for `vectors` [vector, element]."""
    return np.ascontiguousarray(np.stack([vectors.real, vectors.imag], axis=1), float)


def make_grid(kz: Floats, elevations_m: tuple[float, float], density: int = STEPS_PER_RESOLUTION) -> Grid:
    resolution_m, (low_m, high_m) = rayleigh_m(kz), elevations_m
    cells = (high_m - low_m) / resolution_m
    steps = 8 * math.ceil((cells * density + 1) / 8)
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
