"""One or two scatterers in the cell at a detection, where the noise is known from the image around it."""

from typing import NamedTuple

import numpy as np
from scipy import special

from onboard.arrays import Floats, Ints
from onboard.compression.taper import NOISE_SPREAD, SPREAD
from onboard.height.tomography.baselines import distinct_baselines
from onboard.height.tomography.grid import Grid, get, put, squared
from onboard.height.tomography.models import (
    Model,
    amplitudes,
    climb,
    evaluate,
    explained,
    freedom,
    inverse_curvature,
)
from onboard.height.tomography.search import JOINT, REFINED, search
from onboard.height.tomography.spectra import (
    Looks,
    Workspace,
    form_beams,
    make_looks,
    make_workspace,
    total_power,
)
from onboard.height.tomography.thresholds import LEAST_SEPARATION
from onboard.kernels.jit import inlined, lean_kernel
from onboard.scheduling.aperture import XI_SPREAD

FIT = np.dtype(
    [
        ("order", "i8"),  # scatterers in the detection's cell
        ("partner_m", "f8", (3,)),  # where the other is
        ("amplitude_loss", "f8"),  # the factors by which the other raises these variances
        ("elevation_loss", "f8"),
        ("excess", "f8"),  # variance of the residual beyond what noise accounts for
        ("leakage", "f8"),  # the other's power that disturbs the detection in spite of the null
    ]
)

_FAINTEST_PARTNER = 10**-2.6
"""Of a cell's power. Three degrees of phase error between the antennas would pass for a fainter one."""
_NOISY_RESIDUAL = 0.01
_SQUARE_DEVIATION = 1.3
"""Of the square of a look angle with unit variance, under the squared taper."""


class Cell(NamedTuple):
    """The antennas' responses at a detection, and how to judge them."""

    grid: Grid
    looks: Looks
    slopes: Floats
    """Planes like the looks': their derivatives in range."""
    members: Ints
    """The looks, one for each polarization."""
    extended: Ints
    """Those, and two more if two scatterers would fit them exactly in many ways, as they do three antennas.
    The two are the response's first and second moments in xi; see `moment_weights`."""
    work: Workspace
    method: int
    second: float
    """The power that a second scatterer must explain, in noise variances."""
    dimensions: tuple[float, float]
    residuals: tuple[float, float]
    """What is left to the noise beside one scatterer and beside two, and the most that it puts there."""


def make_cell(grid: Grid, looks: int, method: int, false_alarm: float) -> Cell:
    """A `false_alarm` rate of 0 allows no second scatterer."""
    antennas, resolutions = len(grid.kz), max(np.ptp(grid.elevations_m) / grid.resolution_m, 1)
    second = special.gammainccinv(looks + 0.5, false_alarm / resolutions * (distinct_baselines(grid.kz) > 2))
    count = looks + 2 * (freedom(antennas, looks, 2) <= 0)
    dimensions = freedom(antennas, looks, 1), freedom(antennas, count, 2) + (count > looks)
    one, two = special.gammainccinv(dimensions, _NOISY_RESIDUAL).tolist()
    values, slopes = np.zeros((2, count, 2, antennas))
    memory = make_looks(values, grid), slopes, np.arange(looks), np.arange(count), make_workspace(grid, count)
    return Cell(grid, *memory, method, float(second), dimensions, (one, two))


@inlined
def moment_weights(xi: float) -> tuple[float, float]:
    """Weights on the pulses that give looks with independent noise, about as strong as the response's."""
    scaled = xi * SPREAD / (XI_SPREAD * NOISE_SPREAD)
    return scaled, (scaled**2 - 1) / _SQUARE_DEVIATION


@lean_kernel
def split(cell: Cell, carrier: float, range_spread: float, detection: np.void, fit: np.void) -> Model:
    """The model with the detection's own scatterer first: the one nearer to elevation 0."""
    grid, looks, members, work, noise = cell.grid, cell.looks, cell.members, cell.work, detection["noise"]
    form_beams(looks, grid)
    trial = search(looks, members, grid, cell.method, work)
    gain = trial.single_residual - trial.pair_residual
    is_close = abs(trial.pair_m[0] - trial.pair_m[1]) < LEAST_SEPARATION * grid.resolution_m
    is_doubtful = cell.method == REFINED and is_close
    order = 2 if gain > cell.second * noise + _FAINTEST_PARTNER * trial.total and not is_doubtful else 1
    used, elevations_m = members, (trial.single_m, 0.0)
    if order == 2:
        used = cell.extended
        pair_m = (
            search(looks, used, grid, cell.method, work).pair_m if len(used) > len(members) else trial.pair_m
        )
        elevations_m = pair_m if abs(pair_m[0]) < abs(pair_m[1]) else (pair_m[1], pair_m[0])
    fitted = evaluate(looks, used, grid, order, elevations_m, work)
    if order == 2 and cell.method == JOINT:
        _align_partner(cell, fitted, carrier, range_spread)
        fitted = climb(looks, used, grid, order, elevations_m, total_power(looks, used), work)
    model = evaluate(looks, members, grid, order, fitted.elevations_m, work)
    residual = max(total_power(looks, used) - fitted.explained, 0.0)
    if len(used) > len(members):
        residual += _left_over(cell, cell.slopes, model) / (range_spread * NOISE_SPREAD / SPREAD) ** 2

    antennas, spread, dimensions = len(grid.kz), 0.0, cell.dimensions[order - 1]
    for kz in grid.kz:
        spread += kz**2 / antennas
    detection["power"], fit["order"] = model.powers[0], order
    # For two antennas this is the paper's m3, and for a lone scatterer its square is about 1 / SNR.
    detection["m3"] = np.sqrt(residual / dimensions * antennas / model.powers[0])
    fit["excess"] = max(residual - cell.residuals[order - 1] * noise, 0.0) / dimensions
    fit["amplitude_loss"] = 1 / (1 - squared(model.overlap))
    fit["elevation_loss"] = inverse_curvature(fitted)[0] * 2 * spread * model.powers[0]
    # The first term that `_align_partner` leaves out: the shift of the envelope times the relative bandwidth.
    fit["leakage"] = model.powers[1] * spread * (model.elevations_m[1] * (range_spread / carrier) ** 2) ** 2
    return model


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
