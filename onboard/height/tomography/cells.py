"""The scatterers in each cell of a block of a stack."""

from typing import NamedTuple

import numpy as np

from onboard.arrays import Complexes, Floats, Ints, Records, Samples, Singles
from onboard.height.tomography.baselines import steering
from onboard.height.tomography.grid import Grid, squared, to_planes
from onboard.height.tomography.models import (
    Model,
    amplitudes,
    evaluate,
    explained,
    freedom,
    inverse_curvature,
)
from onboard.height.tomography.neighbors import gather, ks_limit
from onboard.height.tomography.search import JOINT, SINGLES_ONLY, search
from onboard.height.tomography.spectra import Looks, Workspace, make_looks, make_workspace, total_power
from onboard.height.tomography.thresholds import PAIR, SECOND, decide
from onboard.kernels.jit import inlined, lean_kernel

CELL = np.dtype(
    [
        ("elevation_m", "f8", (2,)),
        ("sigma_m", "f8", (2,)),
        ("power", "f8", (2,)),  # in one image
        ("noise", "f8"),  # its variance in one image
        ("residual", "f8"),
        ("single_residual", "f8"),
        ("order", "i4"),
        ("looks", "i4"),  # 0 for a cell without data
    ]
)

_MOST_OWN_MISFIT = 9.0
"""In noise variances: how much worse the pooled model may fit the cell than its own does."""
_FALSE_ALARM_MISFIT = 15.0
"""One neighbor may have shown a scatterer by chance, and is forgiven this much."""
_DEVIATIONS = 3.5
_MOST_PRIOR_ODDS = 4.0
"""That a cell holds a scatterer that its neighbors show."""


class Detector(NamedTuple):
    grid: Grid
    method: int
    thresholds: Floats
    """[looks, test]"""
    reach: int
    """Of the window, to each side."""
    worth: Floats
    """[looks] the number of independent looks that so many are worth."""


class Block(NamedTuple):
    looks: Looks
    levels: Singles
    """[row, column, image] sorted amplitudes."""
    own: Records
    """[cell] from each cell's own look alone, by the joint method."""
    ks_limit: int


def prepare_block(pixels: Samples, detector: Detector) -> Block:
    """For `pixels` [row, column, image] and a `JOINT` detector. A cell that is not finite has no data."""
    rows, columns, images = pixels.shape
    pixels = np.where(np.isfinite(pixels).all(axis=2, keepdims=True), pixels, 0)
    looks = make_looks(to_planes(pixels.reshape(-1, images)), detector.grid)
    own = np.zeros(rows * columns, CELL)
    _fit_alone(looks, detector, make_workspace(detector.grid, 1), np.arange(len(own)), own)
    return Block(looks, np.sort(np.abs(pixels), axis=2), own, ks_limit(images))


def fit_block(block: Block, detector: Detector, rows: slice, columns: slice) -> Records:
    """Cells [row, column] for a part of the block; the rest serves as neighbors."""
    cells = block.own.reshape(block.levels.shape[:2])[rows, columns].copy()
    members = np.zeros((2 * detector.reach + 1) ** 2, np.int64)
    work = make_workspace(detector.grid, len(members))
    _fit_pooled(block, detector, work, rows.start, columns.start, members, np.zeros(1, CELL), cells)
    return cells


def fit_order(vectors: Complexes, grid: Grid, order: int) -> Records:
    """Cells with this many scatterers, whatever the tests would say, for `vectors` [cell, image]."""
    thresholds, cells = np.zeros((2, 4)), np.zeros(len(vectors), CELL)
    thresholds[:, [PAIR, SECOND]] = 0 if order == 2 else np.inf
    detector, looks = (
        Detector(grid, JOINT, thresholds, 0, np.arange(2.0)),
        make_looks(to_planes(vectors), grid),
    )
    _fit_alone(looks, detector, make_workspace(grid, 1), np.arange(len(cells)), cells)
    return cells


def echoes_of(vectors: Complexes, cells: Records, kz: Floats) -> Complexes:
    """The part of `vectors` [cell, image] that the cells' scatterers explain."""
    found = steering(kz, cells["elevation_m"]) * (cells["order"][:, None] > np.arange(2))[..., None]
    return np.asarray((vectors[:, None] @ np.linalg.pinv(found) @ found)[:, 0])


@lean_kernel
def _fit_alone(looks: Looks, detector: Detector, work: Workspace, indices: Ints, cells: Records) -> None:
    for n in range(len(cells)):
        if total_power(looks, indices[n : n + 1]) > 0:
            _fit(looks, indices[n : n + 1], detector, work, cells[n])


@lean_kernel
def _fit_pooled(
    block: Block,
    detector: Detector,
    work: Workspace,
    top: int,
    left: int,
    members: Ints,
    spare: Records,
    cells: Records,
) -> None:
    reach, resolution_m = detector.reach, detector.grid.resolution_m
    for j in range(cells.shape[0]):
        for i in range(cells.shape[1]):
            if cells[j, i]["looks"] == 0:
                continue
            count = gather(
                block.levels, block.own, top + j, left + i, reach, block.ks_limit, resolution_m, members
            )
            if count > 1 or detector.method != JOINT:
                model = _fit(block.looks, members[:count], detector, work, spare[0])
                if detector.method != JOINT or _suits(block, members[:count], model, spare[0], work):
                    cells[j, i] = spare[0]


@lean_kernel
def _fit(looks: Looks, members: Ints, detector: Detector, work: Workspace, cell: np.void) -> Model:
    grid, count = detector.grid, len(members)
    seeks_pair = detector.thresholds[count, SECOND] < np.inf or detector.thresholds[count, PAIR] < np.inf
    trial = search(looks, members, grid, detector.method if seeks_pair else SINGLES_ONLY, work)
    order = decide(trial, detector.thresholds[count], detector.method, grid.resolution_m)
    elevations_m = trial.pair_m if order == 2 else (trial.single_m, 0.0)
    model = evaluate(looks, members, grid, max(order, 1), elevations_m, work)
    cell["order"], cell["looks"], cell["single_residual"] = order, count, trial.single_residual
    cell["residual"] = (trial.total, trial.single_residual, trial.pair_residual)[order]
    noise = cell["noise"] = cell["residual"] / freedom(len(grid.kz), count, order)
    inverse = inverse_curvature(model)
    for n in range(order):
        # The fitted power holds noise, which adds to the curvature but tells nothing of the elevation.
        signal_share = max(1 - count * noise / (model.powers[n] * (1 - squared(model.overlap))), 0.05)
        cell["elevation_m"][n] = elevations_m[n]
        cell["sigma_m"][n] = np.sqrt(noise * inverse[2 * n] * count / detector.worth[count]) / signal_share
        cell["power"][n] = model.powers[n] * signal_share / (count * len(grid.kz))
    return model


@inlined
def _suits(block: Block, members: Ints, model: Model, pooled: np.void, work: Workspace) -> bool:
    """Whether the model of the pooled looks holds for the first, judged by what the looks show alone.

    Pooling a slope or an edge makes two scatterers of what is one in every look.
    """
    order, noise = pooled["order"], pooled["noise"]
    misfit = evidence = worst = 0.0
    witnesses = elevations = 0
    for rank, look in enumerate(members):
        own = block.own[look]
        if own["order"]:
            residual = total_power(block.looks, members[rank : rank + 1])
            if order:
                residual -= explained((work.shares[rank, 0], work.shares[rank, 1]), model.overlap)
            if rank == 0 and (own["order"] > order or residual - own["residual"] > _MOST_OWN_MISFIT * noise):
                return False
            misfit, evidence = (
                misfit + residual - own["residual"],
                evidence + own["single_residual"] - residual,
            )
            worst = max(worst, residual - own["residual"] if rank else 0.0)
            witnesses, elevations = witnesses + 1, elevations + own["order"]
    misfit -= min(worst, _FALSE_ALARM_MISFIT * noise)
    if misfit > noise * (elevations / 2 + _DEVIATIONS * np.sqrt(elevations / 2)):
        return False
    is_seen_alone = block.own[members[0]]["order"] > 0
    if order == 2 and is_seen_alone and evidence < noise * (witnesses / 2 + _DEVIATIONS * np.sqrt(witnesses)):
        return False
    holds_first = order < 1 or _holds(len(members), model, 0, noise, work)
    return bool(holds_first and (order < 2 or _holds(len(members), model, 1, noise, work)))


@inlined
def _holds(count: int, model: Model, which: int, noise: float, work: Workspace) -> bool:
    """Whether the first look more likely holds a scatterer of the model than not.

    At an edge only some of the looks do. The moments of their powers tell that share, and their own power.
    """
    own = mean = square = 0.0
    for rank in range(count):
        amplitude = amplitudes(work.shares[rank, 0], work.shares[rank, 1], model.overlap)[which]
        power = squared(amplitude) * (1 - squared(model.overlap)) / noise
        own, mean, square = own if rank else power, mean + power / count, square + power**2 / count
    # These are the moments of noise, and the standard error of the second.
    signal, square = max(mean - 1, 1e-3), square - 2 - mean**2 * np.sqrt(20 / count)
    strength = max(square / signal - 4, signal)
    odds = min(2 * signal / max(strength - signal, 1e-9), _MOST_PRIOR_ODDS)
    return bool(own * strength / (1 + strength) >= np.log((1 + strength) / odds))
