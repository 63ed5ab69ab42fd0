"""Power against elevation in one cell: by beamforming, by Capon's filter, and beside a known scatterer."""

from typing import NamedTuple

import numpy as np

from onboard.arrays import Complexes, Floats, Ints
from onboard.height.tomography.grid import Grid, add_scaled, clear, get, put, squared
from onboard.kernels.jit import inlined, lean_kernel

LOADING = 0.05
"""Added to a covariance's diagonal, as a share of its mean. The projected one is singular without it."""


class Looks(NamedTuple):
    """Data vectors, of which a cell's looks are chosen by index."""

    vectors: Floats
    """Planes [look, 2, image]."""
    beams: Floats
    """Planes [look, 2, step] of `a(s)^H g`."""


class Workspace(NamedTuple):
    """One thread's memory. Matrices are planes, a vector for each column."""

    power: Floats
    spectrum: Floats
    pair_power: Floats
    partner: Ints
    """[step]"""
    overlap: Floats
    """Planes [1, 2, step] of each steering vector's product with a known scatterer's."""
    phasors: Floats
    """Planes [2, 2, image] of two steering vectors."""
    shares: Complexes
    """[look, 2] the looks' products with those two."""
    covariance: Floats
    factor: Floats
    whitened: Floats
    """Planes [image, 2, step]."""


def make_looks(vectors: Floats, grid: Grid) -> Looks:
    looks = Looks(vectors, np.empty((len(vectors), 2, len(grid.elevations_m))))
    form_beams(looks, grid)
    return looks


def make_workspace(grid: Grid, most_looks: int) -> Workspace:
    images, _, steps = grid.conjugates.shape
    return Workspace(
        power=np.zeros(steps),
        spectrum=np.zeros(steps),
        pair_power=np.zeros(steps),
        partner=np.zeros(steps, np.int64),
        overlap=np.zeros((1, 2, steps)),
        phasors=np.zeros((2, 2, images)),
        shares=np.zeros((most_looks, 2), complex),
        covariance=np.zeros((images, 2, images)),
        factor=np.zeros((images, 2, images)),
        whitened=np.zeros((images, 2, steps)),
    )


@lean_kernel
def form_beams(looks: Looks, grid: Grid) -> None:
    for look in range(len(looks.vectors)):
        clear(looks.beams, look)
        for n in range(len(grid.kz)):
            add_scaled(looks.beams, look, get(looks.vectors, look, n), grid.conjugates, n)


@lean_kernel
def beamform(looks: Looks, members: Ints, power: Floats) -> None:
    """`a^H R a`, where R is the sum of the members' `g g^H`."""
    for step in range(len(power)):
        power[step] = 0.0
    for look in members:
        re, im = looks.beams[look, 0], looks.beams[look, 1]
        for step in range(len(power)):
            power[step] += re[step] ** 2 + im[step] ** 2


@lean_kernel
def partner_gains(looks: Looks, members: Ints, re: Floats, im: Floats, work: Workspace) -> None:
    """Into `work.spectrum`: the power that a second scatterer at each elevation would explain.

    The first has the overlaps `re` and `im` [step], and `work.shares[:, 0]`.
    """
    gains = work.spectrum
    for step in range(len(gains)):
        gains[step] = 0.0
    for rank, look in enumerate(members):
        share, beam_re, beam_im = work.shares[rank, 0], looks.beams[look, 0], looks.beams[look, 1]
        for step in range(len(gains)):
            left_re = beam_re[step] - (re[step] * share.real - im[step] * share.imag)
            left_im = beam_im[step] - (re[step] * share.imag + im[step] * share.real)
            gains[step] += left_re**2 + left_im**2
    for step in range(len(gains)):
        gains[step] /= max(1 - re[step] ** 2 - im[step] ** 2, 1e-9)


@lean_kernel
def sum_covariance(looks: Looks, members: Ints, covariance: Floats) -> None:
    for column in range(len(covariance)):
        clear(covariance, column)
        for look in members:
            add_scaled(covariance, column, get(looks.vectors, look, column).conjugate(), looks.vectors, look)


@lean_kernel
def project_covariance(work: Workspace) -> None:
    """`(I - a a^H) R (I - a a^H)` for the first of the phasors. It takes the second for its own use."""
    covariance, phasors, images = work.covariance, work.phasors, len(work.covariance)
    clear(phasors, 1)
    for column in range(images):
        add_scaled(phasors, 1, get(phasors, 0, column), covariance, column)
    power = 0j
    for n in range(images):
        power += get(phasors, 0, n).conjugate() * get(phasors, 1, n)
    for column in range(images):
        along, product = get(phasors, 0, column).conjugate(), get(phasors, 1, column).conjugate()
        add_scaled(covariance, column, power.real * along - product, phasors, 0)
        add_scaled(covariance, column, -along, phasors, 1)


@lean_kernel
def capon_costs(grid: Grid, work: Workspace) -> None:
    """Into `work.spectrum`: `-a^H R^-1 a`, which is smooth where Capon's spectrum has its sharp peaks."""
    factor, whitened, costs = work.factor, work.whitened, work.spectrum
    _cholesky(work.covariance, factor)
    for step in range(len(costs)):
        costs[step] = 0.0
    for n in range(len(factor)):
        clear(whitened, n)
        scale = 1 / factor[n, 0, n]
        add_scaled(whitened, n, complex(scale), grid.conjugates, n)
        for earlier in range(n):
            add_scaled(whitened, n, -scale * get(factor, earlier, n).conjugate(), whitened, earlier)
        re, im = whitened[n, 0], whitened[n, 1]
        for step in range(len(costs)):
            costs[step] -= re[step] ** 2 + im[step] ** 2


@inlined
def _cholesky(covariance: Floats, factor: Floats) -> None:
    """The lower factor of the loaded covariance. What lies above its diagonal means nothing."""
    images, trace = len(factor), 0.0
    for n in range(images):
        trace += covariance[n, 0, n]
    loading = LOADING * max(trace, 1e-200) / images
    for column in range(images):
        clear(factor, column)
        add_scaled(factor, column, 1 + 0j, covariance, column)
        factor[column, 0, column] += loading
        for earlier in range(column):
            add_scaled(factor, column, -get(factor, earlier, column).conjugate(), factor, earlier)
        scale = 1 / np.sqrt(max(factor[column, 0, column], loading))
        for n in range(images):
            put(factor, column, n, get(factor, column, n) * scale if n >= column else 0j)


@inlined
def highest(values: Floats) -> int:
    best = 0
    for step in range(len(values)):
        best = step if values[step] > values[best] else best
    return best


@inlined
def peak_m(values: Floats, grid: Grid) -> float:
    """The elevation of the highest value, between the steps."""
    best = highest(values)
    middle = min(max(best, 1), len(values) - 2)
    rise, fall = values[middle] - values[middle - 1], values[middle] - values[middle + 1]
    offset = min(max((rise - fall) / (2 * (rise + fall)), -1.0), 1.0) if rise + fall > 0 else best - middle
    return float(grid.elevations_m[middle] + offset * (grid.elevations_m[1] - grid.elevations_m[0]))


@inlined
def total_power(looks: Looks, members: Ints) -> float:
    total = 0.0
    for look in members:
        for n in range(looks.vectors.shape[2]):
            total += squared(get(looks.vectors, look, n))
    return total
