"""Which of the cells around one may serve as its looks."""

from functools import cache
from math import comb

import numpy as np

from onboard.arrays import Ints, Records, Singles
from onboard.kernels.jit import inlined, lean_kernel

_SIGNIFICANCE = 0.05
_KINDRED = 1 / 3
"""In resolutions. Scatterers of two cells that lie farther apart are different things."""


@cache
def ks_limit(images: int) -> int:
    """The largest Kolmogorov-Smirnov distance, times `images`, that two like samples are allowed."""

    def chance_of_reaching(distance: int) -> float:
        terms = range(1, images // distance + 1)
        paths = sum((-1) ** (k + 1) * comb(2 * images, images - k * distance) for k in terms)
        return float(2 * paths / comb(2 * images, images))

    return next(limit for limit in range(images + 1) if chance_of_reaching(limit + 1) <= _SIGNIFICANCE)


@inlined
def are_alike(one: Singles, other: Singles, limit: int) -> bool:
    """The two-sample test, on sorted amplitudes. It fails if either sample leads by over `limit` ranks."""
    leads = 0
    later_one, later_other = one[limit:], other[limit:]
    for n in range(len(later_one)):
        leads += (later_one[n] < other[n]) | (later_other[n] < one[n])
    return leads == 0


@lean_kernel
def gather(
    levels: Singles,
    own: Records,
    row: int,
    column: int,
    reach: int,
    limit: int,
    apart_m: float,
    members: Ints,
) -> int:
    """List a cell and its homogeneous neighbors by flat index, and count them.

    `levels` [row, column, image] are sorted amplitudes, `own` [cell] is what each look shows alone, and
    `apart_m` is the resolution. Amplitudes say nothing of elevation. So a neighbor whose scatterers lie
    elsewhere is left out, and if most are like that, the rest agree only by chance and are left out too.
    """
    rows, columns, _ = levels.shape
    members[0], count, alike = row * columns + column, 1, 1
    for j in range(max(row - reach, 0), min(row + reach + 1, rows)):
        for i in range(max(column - reach, 0), min(column + reach + 1, columns)):
            other = j * columns + i
            if (
                other != members[0]
                and own[other]["looks"]
                and are_alike(levels[row, column], levels[j, i], limit)
            ):
                alike += 1
                members[count] = other
                count += not _conflict(own[members[0]], own[other], _KINDRED * apart_m)
    return count if 2 * (count - 1) >= alike else 1


@inlined
def _conflict(one: np.void, other: np.void, near_m: float) -> bool:
    """Whether the cell with fewer scatterers has one that the other lacks."""
    shared = 0
    for first in range(one["order"]):
        for second in range(other["order"]):
            shared += abs(one["elevation_m"][first] - other["elevation_m"][second]) < near_m
    return bool(shared < min(one["order"], other["order"]))
