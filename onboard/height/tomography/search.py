"""The best single scatterer and the best pair in a cell, by each method."""

from typing import NamedTuple, cast

import numpy as np

from onboard.arrays import Ints
from onboard.height.tomography.grid import STEPS_PER_RESOLUTION, Grid, add_scaled, clear, get
from onboard.height.tomography.models import CLOSEST, ROUNDING, Model, apart_m, climb, evaluate
from onboard.height.tomography.spectra import (
    Looks,
    Workspace,
    beamform,
    capon_costs,
    highest,
    partner_gains,
    peak_m,
    project_covariance,
    sum_covariance,
    total_power,
)
from onboard.kernels.jit import inlined, lean_kernel

METHODS = ("joint", "refined", "nlls", "capon")
JOINT, REFINED, NLLS, CAPON, SINGLES_ONLY = range(5)

_ONE, _TWO = cast(int, np.int64(1)), cast(int, np.int64(2))
"""Model orders. For a plain number, numba would compile each kernel that takes it once more."""
_FEW_LOOKS = 4
_RIVAL_POWER = 0.3
"""With few looks two scatterers interfere, so the pair is sought from every beam this near the strongest."""
_MOST_CLIMBS = 6
_GRID_LOSS = 0.005
"""The share of the power that a pair may lose by lying on the grid. Few images make many pairs nearly tie."""
_PAPER_CLOSEST = 0.02
"""In resolutions: a step of the paper's grid."""


class Trial(NamedTuple):
    total: float
    single_m: float
    single_residual: float
    pair_m: tuple[float, float]
    pair_residual: float
    capon_residual: float
    """For `REFINED`: of the pair that projected Capon finds."""


@inlined
def can_use_capon(images: int, looks: int) -> bool:
    """Fewer looks than images leave the covariance singular."""
    return looks >= images


@lean_kernel
def search(looks: Looks, members: Ints, grid: Grid, method: int, work: Workspace) -> Trial:
    """Where Capon's filter cannot be used, beamforming and least squares stand in for it."""
    total = total_power(looks, members)
    by_capon = method not in (JOINT, SINGLES_ONLY) and can_use_capon(len(grid.kz), len(members))
    if by_capon:
        sum_covariance(looks, members, work.covariance)
        capon_costs(grid, work)
        single = evaluate(looks, members, grid, _ONE, (peak_m(work.spectrum, grid), 0.0), work)
    else:
        beamform(looks, members, work.power)
        single = climb(looks, members, grid, _ONE, (peak_m(work.power, grid), 0.0), total, work)
    single_m = single.elevations_m[0]

    pair = by_projection = single
    if by_capon and method != NLLS:
        project_covariance(work)
        capon_costs(grid, work)
        pair = by_projection = evaluate(looks, members, grid, _TWO, _beside(single_m, grid, work), work)
    if method == JOINT:
        pair = _best_pair(looks, members, grid, total, work)
    elif method != SINGLES_ONLY and (method != CAPON or not by_capon):
        seek_partner(looks, members, grid, single_m, work)
        pair = evaluate(looks, members, grid, _TWO, _beside(single_m, grid, work), work)

    least = ROUNDING * total
    residuals = total - single.explained, total - pair.explained, total - by_projection.explained
    return Trial(
        total,
        single_m,
        max(residuals[0], least),
        pair.elevations_m,
        max(residuals[1], least),
        max(residuals[2], least),
    )


@lean_kernel
def seek_partner(looks: Looks, members: Ints, grid: Grid, first_m: float, work: Workspace) -> None:
    """The sequential search: `partner_gains` beside a scatterer at `first_m`."""
    evaluate(looks, members, grid, _ONE, (first_m, 0.0), work)
    clear(work.overlap, 0)
    for n in range(len(grid.kz)):
        add_scaled(work.overlap, 0, get(work.phasors, 0, n), grid.conjugates, n)
    partner_gains(looks, members, work.overlap[0, 0], work.overlap[0, 1], work)


@inlined
def _beside(first_m: float, grid: Grid, work: Workspace) -> tuple[float, float]:
    one_m, other_m = apart_m(grid, first_m, peak_m(work.spectrum, grid), _PAPER_CLOSEST)
    return first_m, first_m + other_m - one_m


@inlined
def _best_pair(looks: Looks, members: Ints, grid: Grid, total: float, work: Workspace) -> Model:
    """Find each promising step's best partner on the grid, and climb from the best of those pairs."""
    power, pairs, steps, top = work.power, work.pair_power, len(work.power), highest(work.power)
    for step in range(steps):
        pairs[step] = -np.inf
        if step == top or (len(members) <= _FEW_LOOKS and power[step] >= _RIVAL_POWER * power[top]):
            for rank, look in enumerate(members):
                work.shares[rank, 0] = get(looks.beams, look, step)
            lag = steps - 1 - step
            partner_gains(looks, members, grid.overlaps[0, 0, lag:], grid.overlaps[0, 1, lag:], work)
            work.partner[step] = highest(work.spectrum)
            pairs[step] = power[step] + work.spectrum[work.partner[step]]

    best = _climb_from(looks, members, grid, total, work)
    for _ in range(_MOST_CLIMBS - 1):
        if pairs[highest(pairs)] < best.explained - _GRID_LOSS * total:
            break
        model = _climb_from(looks, members, grid, total, work)
        best = model if model.explained > best.explained else best
    return best


@lean_kernel
def _climb_from(looks: Looks, members: Ints, grid: Grid, total: float, work: Workspace) -> Model:
    """From the best pair that is left on the grid, which is struck off with those around it."""
    first = highest(work.pair_power)
    second = work.partner[first]
    for step, other in enumerate(work.partner):
        apart = min(abs(step - first) + abs(other - second), abs(step - second) + abs(other - first))
        if apart <= STEPS_PER_RESOLUTION:
            work.pair_power[step] = -np.inf
    start_m = apart_m(grid, grid.elevations_m[first], grid.elevations_m[second], CLOSEST)
    return climb(looks, members, grid, _TWO, start_m, total, work)
