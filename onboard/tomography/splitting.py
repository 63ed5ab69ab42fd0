"""One or two scatterers in the cell at a spot, where the noise is known from the image around it."""

from typing import NamedTuple

import numpy as np
from scipy import special

from onboard.arrays import Floats, Ints
from onboard.imaging.aperture import XI_SPREAD
from onboard.imaging.taper import NOISE_SPREAD, SPREAD
from onboard.kernels.jit import inlined, lean_kernel
from onboard.tomography.baselines import distinct_baselines
from onboard.tomography.grid import Grid, get, put, squared
from onboard.tomography.models import (
    Model,
    amplitudes,
    climb,
    evaluate,
    explained,
    freedom,
    inverse_curvature,
)
from onboard.tomography.search import JOINT, REFINED, search
from onboard.tomography.spectra import Looks, Workspace, form_beams, make_looks, make_workspace, total_power
from onboard.tomography.thresholds import LEAST_SEPARATION

FIT = np.dtype(
    [
        ("order", "i8"),  # scatterers in the spot's cell
        ("partner_m", "f8", (3,)),  # where the other is
        ("amplitude_loss", "f8"),  # the factors by which the other raises these variances
        ("elevation_loss", "f8"),
        ("excess", "f8"),  # variance of the residual beyond what noise accounts for
        ("leakage", "f8"),  # the other's power that disturbs the spot in spite of the null
    ]
)

_FAINTEST_PARTNER = 10**-2.6
"""Of a cell's power. Three degrees of phase error between the antennas would pass for a fainter one."""
_NOISY_RESIDUAL = 0.01


class Cell(NamedTuple):
    """The antennas' responses at a spot, a look for each polarization, and how to judge them."""

    grid: Grid
    looks: Looks
    slopes: Floats
    turns: Floats
    """Planes like the looks': their derivatives in range, and their first moments in xi."""
    members: Ints
    work: Workspace
    method: int
    second: float
    """The power that a second scatterer must explain, in noise variances."""
    residuals: tuple[float, float]
    """The most that noise leaves beside one scatterer and beside two."""


def make_cell(grid: Grid, looks: int, method: int, false_alarm: float) -> Cell:
    """A `false_alarm` rate of 0 allows no second scatterer."""
    antennas, resolutions = len(grid.kz), max(np.ptp(grid.elevations_m) / grid.resolution_m, 1)
    second = special.gammainccinv(looks + 0.5, false_alarm / resolutions * (distinct_baselines(grid.kz) > 2))
    one, two = (special.gammainccinv(_dimensions(antennas, looks, n), _NOISY_RESIDUAL) for n in (1, 2))
    values, slopes, turns = np.zeros((3, looks, 2, antennas))
    memory = make_looks(values, grid), slopes, turns, np.arange(looks), make_workspace(grid, looks)
    return Cell(grid, *memory, method, float(second), (float(one), float(two)))


@lean_kernel
def split(cell: Cell, carrier: float, range_spread: float, spot: np.void, fit: np.void) -> Model:
    """The model with the spot's own scatterer first: the one nearer to elevation 0."""
    grid, looks, members, work, noise = cell.grid, cell.looks, cell.members, cell.work, spot["noise"]
    form_beams(looks, grid)
    trial = search(looks, members, grid, cell.method, work)
    near_m, far_m = trial.pair_m if abs(trial.pair_m[0]) < abs(trial.pair_m[1]) else trial.pair_m[::-1]
    is_double = (
        trial.single_residual - trial.pair_residual > cell.second * noise + _FAINTEST_PARTNER * trial.total
    )
    if cell.method == REFINED and abs(far_m - near_m) < LEAST_SEPARATION * grid.resolution_m:
        is_double = False
    order, total = 2 if is_double else 1, trial.total
    model = evaluate(
        looks, members, grid, order, (near_m, far_m) if is_double else (trial.single_m, 0.0), work
    )
    if is_double and cell.method == JOINT:
        _align_partner(cell, model, carrier, range_spread)
        total = total_power(looks, members)
        refit = climb(looks, members, grid, order, model.elevations_m, total, work)
        model = evaluate(looks, members, grid, order, refit.elevations_m, work)

    antennas, spread, residual = len(grid.kz), 0.0, max(total - model.explained, 0.0)
    for kz in grid.kz:
        spread += kz**2 / antennas
    dimensions = _dimensions(antennas, len(members), order)
    if freedom(antennas, len(members), order) <= 0:
        # Two scatterers fit three antennas exactly, but must fit the derivatives as well.
        residual = _left_over(cell, cell.slopes, model) / (range_spread * NOISE_SPREAD / SPREAD) ** 2
        residual += _left_over(cell, cell.turns, model) / (XI_SPREAD * NOISE_SPREAD / SPREAD) ** 2
    spot["power"], fit["order"] = model.powers[0], order
    # For two antennas this is the paper's m3, and for a lone scatterer its square is about 1 / SNR.
    spot["m3"] = np.sqrt(residual / dimensions * antennas / model.powers[0])
    fit["excess"] = max(residual - cell.residuals[order - 1] * noise, 0.0) / dimensions
    fit["amplitude_loss"] = 1 / (1 - squared(model.overlap))
    fit["elevation_loss"] = inverse_curvature(model)[0] * 2 * spread * model.powers[0]
    # The first term that `_align_partner` leaves out: the shift of the envelope times the relative bandwidth.
    fit["leakage"] = model.powers[1] * spread * (model.elevations_m[1] * (range_spread / carrier) ** 2) ** 2
    return model


@inlined
def _dimensions(antennas: int, looks: int, order: int) -> float:
    """Of the residual that a model is judged by."""
    left = freedom(antennas, looks, order)
    return left if left > 0 else 2.0


@inlined
def _left_over(cell: Cell, planes: Floats, model: Model) -> float:
    """The power in the first look of `planes` that the model's steering vectors do not explain."""
    shares, power = (product(cell, planes, 0, 0), product(cell, planes, 0, 1)), 0.0
    for antenna in range(len(cell.grid.kz)):
        power += squared(get(planes, 0, antenna))
    return max(power - explained(shares, model.overlap), 0.0)


@inlined
def product(cell: Cell, planes: Floats, look: int, which: int) -> complex:
    """Of a look's vector in `planes` with one of the model's two steering vectors."""
    total = 0j
    for antenna in range(len(cell.grid.kz)):
        total += get(cell.work.phasors, which, antenna).conjugate() * get(planes, look, antenna)
    return total


@inlined
def _align_partner(cell: Cell, model: Model, carrier: float, range_spread: float) -> None:
    """The partner lies at a slightly different range from each antenna. Move its envelopes into line."""
    values, slopes = cell.looks.vectors, cell.slopes
    for look in cell.members:
        value = amplitudes(product(cell, values, look, 0), product(cell, values, look, 1), model.overlap)[1]
        slope = amplitudes(product(cell, slopes, look, 0), product(cell, slopes, look, 1), model.overlap)[1]
        for antenna, kz in enumerate(cell.grid.kz):
            shift_m, phasor = -model.elevations_m[1] * kz / carrier, get(cell.work.phasors, 1, antenna)
            pull = range_spread**2 * shift_m * value
            put(values, look, antenna, get(values, look, antenna) + phasor * shift_m * (slope + pull / 2))
            put(slopes, look, antenna, get(slopes, look, antenna) - phasor * pull)
