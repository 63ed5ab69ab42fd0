"""Estimates: the looks that belong to one scatterer, held as sums and found through a grid."""

import numpy as np

from onboard.arrays import Bools, Ints, Records
from onboard.kernels.jit import inlined, lean_kernel
from onboard.kernels.scalars import Vector, as_vector, dot, plus
from onboard.products.fusion.matrices import (
    ORIGIN,
    as_matrix,
    diagonal,
    inverse,
    plus_matrix,
    plus_outer,
    put_matrix,
    put_vector,
    times,
)

ESTIMATE = np.dtype(
    [
        ("position_m", "f8", (3,)),
        ("next", "i8"),  # in the same cell of the grid
        ("misses", "i8"),  # subapertures that have searched near it since it was last seen
        ("searcher", "i8"),  # the latest of them
        ("looks", "i8"),
        ("subaperture", "i8"),
        ("covariance", "f8", (3, 3)),  # as if the looks were independent
        ("information", "f8", (3, 3)),
        ("misfit", "f8"),  # chi-square of the looks about the position
        # Sums that compare the position with the looks' interferometric heights alone.
        ("height_weight", "f8"),
        ("height_pull", "f8", (3,)),
        ("height_sum", "f8"),
        ("snr_sum", "f8"),
        ("best_snr", "f8"),
        ("overlap", "f8"),
        ("first_deg", "f8"),
        ("least_deg", "f8"),  # azimuths relative to the first
        ("most_deg", "f8"),
    ]
)

GRID_CELLS = 256
"""On each side. The grid covers the ground and wraps around, so any scene fits."""
CONFIRMING_LOOKS = 4
_PATIENCE_SUBAPERTURES = 64
"""An estimate that so many have searched near, and left unconfirmed, leaves the grid. That keeps searches
short in a long flight. Subapertures of other tiles do not count."""

_GATE = 4.0
_WEAKEST_SNR = 30.0
"""A search reaches as far as the height error of a look this faint."""
# In main lobes: no real scatterer holds as still as the noise alone would let it be measured.
_GATE_FLOOR = 0.1
_WEIGHT_FLOOR = 0.005
_CELL_LOBES = 2.0
_BRIEF_SHARE = 0.2
"""Of a neighbor's looks. Two scatterers share a cell over a few tens of degrees of a whole orbit at most."""
_RIVAL_SHARE = 0.1
"""Of a look's power: a scatterer weaker than this would hardly have moved it."""


@inlined
def _cell(x_m: float, y_m: float, cell_m: float) -> int:
    return int(np.floor(x_m / cell_m)) % GRID_CELLS * GRID_CELLS + int(np.floor(y_m / cell_m)) % GRID_CELLS


@lean_kernel
def _cells_along(
    point: Vector, needle: Vector, reach_m: float, margin_m: float, cell_m: float, out: Ints
) -> int:
    """Fill `out` with the cells under a needle's bounding box, and return their number."""
    x_reach_m = min(abs(needle[0]) * reach_m + margin_m, 15 * cell_m)
    y_reach_m = min(abs(needle[1]) * reach_m + margin_m, 15 * cell_m)
    count = 0
    for column in range(
        int(np.floor((point[0] - x_reach_m) / cell_m)), int(np.floor((point[0] + x_reach_m) / cell_m)) + 1
    ):
        for row in range(
            int(np.floor((point[1] - y_reach_m) / cell_m)), int(np.floor((point[1] + y_reach_m) / cell_m)) + 1
        ):
            out[count] = column % GRID_CELLS * GRID_CELLS + row % GRID_CELLS
            count += 1
    return count


MOST_CELLS = 32 * 32


@inlined
def _link(estimates: Records, heads: Ints, cell_m: float, index: int) -> None:
    cell = _cell(estimates[index]["position_m"][0], estimates[index]["position_m"][1], cell_m)
    estimates[index]["next"], heads[cell] = heads[cell], index


@lean_kernel
def _unlink(estimates: Records, heads: Ints, cell_m: float, index: int) -> None:
    cell = _cell(estimates[index]["position_m"][0], estimates[index]["position_m"][1], cell_m)
    before = heads[cell]
    if before == index:
        heads[cell] = estimates[index]["next"]
        return
    while estimates[before]["next"] != index:
        before = estimates[before]["next"]
    estimates[before]["next"] = estimates[index]["next"]


@lean_kernel
def absorb(
    looks: Records, estimates: Records, heads: Ints, cell_m: float, tally: Ints, cells: Ints, best_of: Ints
) -> None:
    """Add each look to the likeliest estimate, or start one. `estimates` must have zeroed room for them all.

    `tally` holds the number of estimates. `best_of` gets the estimate whose strongest look each now is, or
    -1.
    """
    for n, look in enumerate(looks):
        index = _likeliest(look, estimates, heads, cell_m, cells)
        if index < 0:
            index, tally[0] = tally[0], tally[0] + 1
            put_vector(estimates[index]["position_m"], as_vector(look["position_m"]))
            estimates[index]["first_deg"] = look["azimuth_deg"]
        else:
            _unlink(estimates, heads, cell_m, index)
        estimate = estimates[index]
        best_of[n] = index if look["snr"] > estimate["best_snr"] else -1
        _update(estimate, look)
        estimate["misses"] = 0
        _link(estimates, heads, cell_m, index)


@lean_kernel
def _likeliest(look: np.void, estimates: Records, heads: Ints, cell_m: float, cells: Ints) -> int:
    point, sight = as_vector(look["position_m"]), as_vector(look["sight"])
    own = plus_matrix(as_matrix(look["covariance"]), 1.0, diagonal((_GATE_FLOOR * look["lobe_m"]) ** 2))
    reach_m = _GATE * look["sigma_height_m"] * np.sqrt(1 + look["snr"] / _WEAKEST_SNR)
    best, best_score = -1, np.inf
    for n in range(
        _cells_along(point, as_vector(look["needle"]), reach_m, 4 * look["lobe_m"], cell_m, cells)
    ):
        following = heads[cells[n]]
        while following >= 0:
            index, estimate = following, estimates[following]
            following = estimate["next"]
            estimate["misses"] += estimate["searcher"] != look["subaperture"]
            estimate["searcher"] = look["subaperture"]
            if estimate["looks"] < CONFIRMING_LOOKS and estimate["misses"] > _PATIENCE_SUBAPERTURES:
                _unlink(estimates, heads, cell_m, index)
                continue
            offset = plus(point, -1.0, as_vector(estimate["position_m"]))
            if abs(dot(offset, sight)) > 4 * look["lobe_m"] or estimate["subaperture"] == look["subaperture"]:
                continue
            weight, spread = inverse(plus_matrix(own, estimate["overlap"], as_matrix(estimate["covariance"])))
            distance = dot(offset, times(weight, offset))
            if distance < _GATE**2 and distance + np.log(spread) < best_score:
                best, best_score = index, distance + np.log(spread)
    return best


@lean_kernel
def _update(estimate: np.void, look: np.void) -> None:
    point, before = as_vector(look["position_m"]), as_vector(estimate["position_m"])
    own = plus_matrix(as_matrix(look["covariance"]), 1.0, diagonal((_WEIGHT_FLOOR * look["lobe_m"]) ** 2))
    weight = inverse(own)[0]
    information = plus_matrix(as_matrix(estimate["information"]), 1.0, weight)
    covariance = inverse(information)[0]
    offset = plus(point, -1.0, before)
    step = times(covariance, times(weight, offset))
    estimate["misfit"] += dot(plus(offset, -1.0, step), times(weight, offset))
    put_vector(estimate["position_m"], plus(before, 1.0, step))
    put_matrix(estimate["information"], information)
    put_matrix(estimate["covariance"], covariance)

    needle = as_vector(look["needle"])
    pull = plus(ORIGIN, 1 / (look["sigma_height_m"] ** 2 * dot(needle, needle)), needle)
    estimate["height_weight"] += 1 / look["sigma_height_m"] ** 2
    estimate["height_sum"] += dot(pull, point)
    put_vector(estimate["height_pull"], plus(as_vector(estimate["height_pull"]), 1.0, pull))

    estimate["looks"] += 1
    estimate["subaperture"], estimate["overlap"] = (
        look["subaperture"],
        min(look["overlap"], estimate["looks"]),
    )
    estimate["snr_sum"], estimate["best_snr"] = (
        estimate["snr_sum"] + look["snr"],
        max(estimate["best_snr"], look["snr"]),
    )
    turn_deg = (look["azimuth_deg"] - estimate["first_deg"] + 180) % 360 - 180
    estimate["least_deg"], estimate["most_deg"] = (
        min(estimate["least_deg"], turn_deg),
        max(estimate["most_deg"], turn_deg),
    )


@lean_kernel
def thin_out(
    estimates: Records, best_looks: Records, heads: Ints, cell_m: float, cells: Ints, kept: Bools
) -> None:
    """Keep each estimate unless it is a by-product of an earlier one, which has more looks.

    A neighbor's lobe can split a few looks off an estimate. And two scatterers that share a cell for a few
    looks give a point between their heights. `heads` is an empty grid; the links are overwritten.
    """
    for index, estimate in enumerate(estimates):
        look, point = best_looks[index], as_vector(estimate["position_m"])
        needle, lobe_m = as_vector(look["needle"]), look["lobe_m"]
        own_reach_m = _GATE * np.sqrt(
            dot(needle, times(as_matrix(estimate["covariance"]), needle)) * estimate["overlap"]
        )
        same_place = inverse(plus_outer(diagonal(lobe_m**2), own_reach_m**2, needle))[0]
        half_ambiguity_m = np.pi * look["sigma_height_m"] * np.sqrt(look["snr"])
        reach_m, width_m = max(half_ambiguity_m, own_reach_m), _CELL_LOBES * lobe_m
        same_cell = inverse(plus_outer(diagonal(width_m**2), reach_m**2, needle))[0]
        kept[index] = True
        for n in range(_cells_along(point, needle, reach_m, width_m, cell_m, cells)):
            following = heads[cells[n]]
            while following >= 0 and kept[index]:
                other = estimates[following]
                offset, following = plus(point, -1.0, as_vector(other["position_m"])), other["next"]
                is_brief = estimate["looks"] < max(CONFIRMING_LOOKS, _BRIEF_SHARE * other["looks"])
                is_strong = other["best_snr"] > _RIVAL_SHARE * look["snr"]
                rival = is_brief and is_strong and other["looks"] >= CONFIRMING_LOOKS
                kept[index] = dot(offset, times(same_cell if rival else same_place, offset)) > 1
        if kept[index]:
            _link(estimates, heads, cell_m, index)
