"""Tracks: the looks that belong to one scatterer, held as sums and found through a grid."""

import numpy as np

from onboard.arrays import Bools, Ints, Records
from onboard.fusion.matrices import (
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
from onboard.kernels.jit import inlined, lean_kernel
from onboard.kernels.scalars import Vector, as_vector, dot, plus

TRACK = np.dtype(
    [
        ("position_m", "f8", (3,)),
        ("next", "i8"),  # in the same cell of the grid
        ("age", "i8"),  # the count of subapertures when it was last seen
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
"""A track that is not confirmed by then leaves the grid, so that searches stay short in a long flight."""

_GATE = 4.0
_WEAKEST_SNR = 30.0
"""A search reaches as far as the height error of a look this faint."""
# In main lobes: no real scatterer holds as still as the noise alone would let it be measured.
_GATE_FLOOR = 0.1
_WEIGHT_FLOOR = 0.005
_CELL_LOBES = 2.0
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
def _link(tracks: Records, heads: Ints, cell_m: float, index: int) -> None:
    cell = _cell(tracks[index]["position_m"][0], tracks[index]["position_m"][1], cell_m)
    tracks[index]["next"], heads[cell] = heads[cell], index


@lean_kernel
def _unlink(tracks: Records, heads: Ints, cell_m: float, index: int) -> None:
    cell = _cell(tracks[index]["position_m"][0], tracks[index]["position_m"][1], cell_m)
    before = heads[cell]
    if before == index:
        heads[cell] = tracks[index]["next"]
        return
    while tracks[before]["next"] != index:
        before = tracks[before]["next"]
    tracks[before]["next"] = tracks[index]["next"]


@lean_kernel
def absorb(
    looks: Records, tracks: Records, heads: Ints, cell_m: float, tally: Ints, cells: Ints, best_of: Ints
) -> None:
    """Add each look to the likeliest track, or start one. `tracks` must have zeroed room for them all.

    `tally` carries the number of tracks, the count of subapertures and the latest one. `best_of` gets
    the track whose strongest look each now is, or -1.
    """
    for n, look in enumerate(looks):
        if look["subaperture"] != tally[2]:
            tally[1], tally[2] = tally[1] + 1, look["subaperture"]
        index = _likeliest(look, tracks, heads, cell_m, tally[1], cells)
        if index < 0:
            index, tally[0] = tally[0], tally[0] + 1
            put_vector(tracks[index]["position_m"], as_vector(look["position_m"]))
            tracks[index]["first_deg"] = look["azimuth_deg"]
        else:
            _unlink(tracks, heads, cell_m, index)
        track = tracks[index]
        best_of[n] = index if look["snr"] > track["best_snr"] else -1
        _update(track, look)
        track["age"] = tally[1]
        _link(tracks, heads, cell_m, index)


@lean_kernel
def _likeliest(look: np.void, tracks: Records, heads: Ints, cell_m: float, age: int, cells: Ints) -> int:
    point, sight = as_vector(look["position_m"]), as_vector(look["sight"])
    own = plus_matrix(as_matrix(look["covariance"]), 1.0, diagonal((_GATE_FLOOR * look["lobe_m"]) ** 2))
    reach_m = _GATE * look["sigma_height_m"] * np.sqrt(1 + look["snr"] / _WEAKEST_SNR)
    best, best_score = -1, np.inf
    for n in range(
        _cells_along(point, as_vector(look["needle"]), reach_m, 4 * look["lobe_m"], cell_m, cells)
    ):
        following = heads[cells[n]]
        while following >= 0:
            index, track = following, tracks[following]
            following = track["next"]
            if track["looks"] < CONFIRMING_LOOKS and age - track["age"] > _PATIENCE_SUBAPERTURES:
                _unlink(tracks, heads, cell_m, index)
                continue
            offset = plus(point, -1.0, as_vector(track["position_m"]))
            if abs(dot(offset, sight)) > 4 * look["lobe_m"] or track["subaperture"] == look["subaperture"]:
                continue
            weight, spread = inverse(plus_matrix(own, track["overlap"], as_matrix(track["covariance"])))
            distance = dot(offset, times(weight, offset))
            if distance < _GATE**2 and distance + np.log(spread) < best_score:
                best, best_score = index, distance + np.log(spread)
    return best


@lean_kernel
def _update(track: np.void, look: np.void) -> None:
    point, before = as_vector(look["position_m"]), as_vector(track["position_m"])
    own = plus_matrix(as_matrix(look["covariance"]), 1.0, diagonal((_WEIGHT_FLOOR * look["lobe_m"]) ** 2))
    weight = inverse(own)[0]
    information = plus_matrix(as_matrix(track["information"]), 1.0, weight)
    covariance = inverse(information)[0]
    offset = plus(point, -1.0, before)
    step = times(covariance, times(weight, offset))
    track["misfit"] += dot(plus(offset, -1.0, step), times(weight, offset))
    put_vector(track["position_m"], plus(before, 1.0, step))
    put_matrix(track["information"], information)
    put_matrix(track["covariance"], covariance)

    needle = as_vector(look["needle"])
    pull = plus(ORIGIN, 1 / (look["sigma_height_m"] ** 2 * dot(needle, needle)), needle)
    track["height_weight"] += 1 / look["sigma_height_m"] ** 2
    track["height_sum"] += dot(pull, point)
    put_vector(track["height_pull"], plus(as_vector(track["height_pull"]), 1.0, pull))

    track["looks"] += 1
    track["subaperture"], track["overlap"] = look["subaperture"], min(look["overlap"], track["looks"])
    track["snr_sum"], track["best_snr"] = track["snr_sum"] + look["snr"], max(track["best_snr"], look["snr"])
    turn_deg = (look["azimuth_deg"] - track["first_deg"] + 180) % 360 - 180
    track["least_deg"], track["most_deg"] = (
        min(track["least_deg"], turn_deg),
        max(track["most_deg"], turn_deg),
    )


@lean_kernel
def thin_out(
    tracks: Records, best_looks: Records, heads: Ints, cell_m: float, cells: Ints, kept: Bools
) -> None:
    """Keep each track unless it is a by-product of an earlier one, which has more looks.

    A neighbor's lobe can split a few looks off a track. And two scatterers that share a cell for a look or
    two give a point between their heights. `heads` is an empty grid; the tracks' links are overwritten.
    """
    for index, track in enumerate(tracks):
        look, point = best_looks[index], as_vector(track["position_m"])
        needle, lobe_m = as_vector(look["needle"]), look["lobe_m"]
        own_reach_m = _GATE * np.sqrt(
            dot(needle, times(as_matrix(track["covariance"]), needle)) * track["overlap"]
        )
        same_place = inverse(plus_outer(diagonal(lobe_m**2), own_reach_m**2, needle))[0]
        brief = track["looks"] < CONFIRMING_LOOKS
        half_interval_m = np.pi * look["sigma_height_m"] * np.sqrt(look["snr"])
        reach_m, width_m = (half_interval_m, _CELL_LOBES * lobe_m) if brief else (own_reach_m, lobe_m)
        same_cell = inverse(plus_outer(diagonal(width_m**2), reach_m**2, needle))[0]
        kept[index] = True
        for n in range(_cells_along(point, needle, reach_m, width_m, cell_m, cells)):
            following = heads[cells[n]]
            while following >= 0 and kept[index]:
                other = tracks[following]
                offset, following = plus(point, -1.0, as_vector(other["position_m"])), other["next"]
                rival = other["looks"] >= CONFIRMING_LOOKS and other["best_snr"] > _RIVAL_SHARE * look["snr"]
                kept[index] = dot(offset, times(same_cell if rival else same_place, offset)) > 1
        if kept[index]:
            _link(tracks, heads, cell_m, index)
