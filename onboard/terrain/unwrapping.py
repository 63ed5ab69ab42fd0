"""Unwraps an interferogram region by region. Nothing is carried across a gap or a step."""

from typing import NamedTuple

import numpy as np

from onboard.arrays import Floats, Ints, Records
from onboard.kernels.jit import inlined, lean_kernel

_STEEPEST_RAD = 1.0
"""From a window to the next. A steeper fringe leaves a window under three quarters of its coherence."""
_LEAST_BLOCKS = 12
"""Of a region. One bright return and its main lobe make nine."""
_CHECKED_REACH, _CHECKED_SIGMAS = 4, 4.0
"""The range shift is averaged over so many blocks to each side, and must then be this sure of a slip."""


class Regions(NamedTuple):
    """[region] each."""

    blocks: Ints
    phase_rad: Floats
    """The mean of the unwrapped phase."""
    cycles: Floats
    """What the range shift says must be added to that. It is whole but for noise and the antennas' delays."""
    sigma_cycles: Floats


def unwrap(blocks: Records) -> Regions:
    """Fill in each block's `phase_rad` and `region`. Ground that joins no region is ground no longer."""
    queue = np.empty(blocks.size, np.int64)
    regions = _sum_regions(blocks, _flood(blocks, queue))
    if _cut_slips(blocks, regions.cycles, queue):
        regions = _sum_regions(blocks, _flood(blocks, queue))
    return regions


def _sum_regions(blocks: Records, count: int) -> Regions:
    sums = np.zeros((5, count))
    _add_up(blocks, sums)
    members, phase, sharpness, shift, variance = sums
    # Where the pixels have no slope in range, nothing shows a shift.
    sharpness = np.maximum(sharpness, 1e-100)
    return Regions(
        members.astype(np.int64),
        phase / members,
        shift / sharpness / (2 * np.pi),
        np.sqrt(variance) / sharpness / (2 * np.pi),
    )


@lean_kernel
def _add_up(blocks: Records, sums: Floats) -> None:
    for line in blocks:
        for block in line:
            if block["is_ground"]:
                region = block["region"]
                sums[0, region] += 1
                sums[1, region] += block["phase_rad"]
                sums[2, region] += block["sharpness"]
                sums[3, region] += block["shift"] - block["sharpness"] * block["phase_rad"]
                sums[4, region] += block["shift_variance"]


@inlined
def _angle(first: complex, second: complex) -> float:
    """From the second to the first."""
    turn = first * second.conjugate()
    return float(np.arctan2(turn.imag, turn.real))


@lean_kernel
def _flood(blocks: Records, queue: Ints) -> int:
    """Follows the windows' phase, which is smoother than the blocks'. No ground lies on the image's edge."""
    columns, count = blocks.shape[1], 0
    for line in blocks:
        for block in line:
            block["region"] = -1
    for seed in range(blocks.size):
        block = blocks[seed // columns, seed % columns]
        if not block["is_ground"] or block["region"] >= 0:
            continue
        block["region"], block["phase_rad"] = count, _angle(block["window"], 1 + 0j)
        queue[0], taken, queued = seed, 0, 1
        while taken < queued:
            at, taken = queue[taken], taken + 1
            block = blocks[at // columns, at % columns]
            for place in (at - 1, at + 1, at - columns, at + columns):
                other = blocks[place // columns, place % columns]
                if other["is_ground"] and other["region"] < 0:
                    step_rad = _angle(other["window"], block["window"])
                    if abs(step_rad) < _STEEPEST_RAD:
                        other["region"], other["phase_rad"] = count, block["phase_rad"] + step_rad
                        queue[queued], queued = place, queued + 1
        for at in queue[:queued]:
            block = blocks[at // columns, at % columns]
            block["phase_rad"] += _angle(block["product"], block["window"])
            block["is_ground"] = queued >= _LEAST_BLOCKS
        count += queued >= _LEAST_BLOCKS
    return count


@lean_kernel
def _cut_slips(blocks: Records, cycles: Floats, slipped: Ints) -> int:
    """A step of a whole cycle shows only in the range shift. Returns the number of places cut."""
    (rows, columns), count = blocks.shape, 0
    for row in range(1, rows, 3):
        for column in range(1, columns, 3):
            region, sharpness, misfit, variance = blocks[row, column]["region"], 0.0, 0.0, 0.0
            if not blocks[row, column]["is_ground"]:
                continue
            for line in blocks[max(row - _CHECKED_REACH, 0) : row + _CHECKED_REACH + 1]:
                for block in line[max(column - _CHECKED_REACH, 0) : column + _CHECKED_REACH + 1]:
                    if block["is_ground"] and block["region"] == region:
                        misfit += block["shift"] - block["sharpness"] * (
                            block["phase_rad"] + 2 * np.pi * cycles[region]
                        )
                        sharpness, variance = (
                            sharpness + block["sharpness"],
                            variance + block["shift_variance"],
                        )
            if abs(misfit) > max(np.pi * sharpness, _CHECKED_SIGMAS * np.sqrt(variance)):
                slipped[count], count = row * columns + column, count + 1
    for at in slipped[:count]:
        row, column = at // columns, at % columns
        for line in blocks[max(row - _CHECKED_REACH, 0) : row + _CHECKED_REACH + 1]:
            for block in line[max(column - _CHECKED_REACH, 0) : column + _CHECKED_REACH + 1]:
                block["is_ground"] = False
    return count
