"""One cell's spectra, as in the paper's figures 2 to 4."""

from typing import NamedTuple

import numpy as np

from onboard.arrays import Floats
from onboard.height.tomography.cells import fit_block
from onboard.height.tomography.grid import make_grid
from onboard.height.tomography.neighbors import gather
from onboard.height.tomography.search import can_use_capon, seek_partner
from onboard.height.tomography.spectra import (
    beamform,
    capon_costs,
    make_looks,
    make_workspace,
    project_covariance,
    sum_covariance,
)
from onboard.height.tomography.stack import Tomograph

_STEPS_PER_RESOLUTION = 48


class Profile(NamedTuple):
    row: int
    column: int
    looks: int
    found_m: Floats
    """The elevations of the cell's scatterers."""
    elevations_m: Floats
    spectra: dict[str, Floats]
    """Power in one image at those elevations. Capon's two are missing if the looks are too few."""


def cell_profile(tomograph: Tomograph, row: int, column: int) -> Profile:
    detector, grid = (
        tomograph.detector,
        make_grid(tomograph.stack.kz_rad_per_m, tomograph.elevations_m, _STEPS_PER_RESOLUTION),
    )
    block, rows, columns = tomograph.block_around(slice(row, row + 1), slice(column, column + 1))
    cell, members = fit_block(block, detector, rows, columns)[0, 0], np.zeros(tomograph.window**2, np.int64)
    where = rows.start, columns.start, detector.reach
    members = members[: gather(block.levels, block.own, *where, block.ks_limit, grid.resolution_m, members)]
    looks, work = make_looks(block.looks.vectors, grid), make_workspace(grid, len(members))
    found_m, scale = cell["elevation_m"][: cell["order"]], 1 / (len(members) * len(grid.kz))

    beamform(looks, members, work.power)
    first_m = found_m[cell["power"].argmax()] if len(found_m) else grid.elevations_m[work.power.argmax()]
    seek_partner(looks, members, grid, float(first_m), work)
    spectra = {"beamforming": scale * work.power, "least squares, beside the first": scale * work.spectrum}
    if can_use_capon(len(grid.kz), len(members)):
        sum_covariance(looks, members, work.covariance)
        for name in ("Capon", "Capon, without the first"):
            capon_costs(grid, work)
            spectra[name] = -scale / work.spectrum
            project_covariance(work)
    return Profile(row, column, len(members), found_m, grid.elevations_m, spectra)
