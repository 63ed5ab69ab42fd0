"""The height map of the ground: one look's part of it, and the whole."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from onboard.arrays import Floats, Singles
from onboard.model.pulses import Origin

BANDS = ("height_m", "sigma_m", "coherence", "brightness_db")
CELL_DTYPE = np.dtype(
    [
        ("height_m", "<f4"),
        ("sigma_m", "<f2"),
        ("coherence", "<f2"),
        ("brightness_db", "<f2"),
        ("ambiguity_m", "<f2"),
        ("shift_cycles", "<f2"),
        ("shift_sigma_cycles", "<f2"),
    ]
)
"""`sigma_m` holds if the cycle is right. The range shift puts the ground `shift_cycles` heights of ambiguity
higher; its sigma is infinite where it tells nothing. An `ambiguity_m` of 0 leaves no doubt of the cycle."""


@dataclass(frozen=True, kw_only=True)
class SurfaceLook:
    """The heights that one subaperture measured.

    All looks of a flight share one grid, whose cells are centered on whole multiples of `cell_m`.
    """

    cell_m: float
    first_cell: tuple[int, int]
    """The x and y of `cells[0, 0]`, in cells."""
    cells: NDArray[Any]
    """[y, x] of `CELL_DTYPE`. Where nothing was measured, the height is NaN and the rest 0.

    Values are rounded to well under their errors, so that they compress.
    """
    overlap: float
    """The looks that share its noise."""

    @property
    def measured_cells(self) -> int:
        return int(np.count_nonzero(np.isfinite(self.cells["height_m"])))


@dataclass(frozen=True, kw_only=True)
class Surface:
    """Looks merged. Each band is [y, x], and NaN where nothing was measured."""

    cell_m: float
    x_m: Floats
    y_m: Floats
    """The cells' centers in the scene frame, ascending."""
    height_m: Singles
    """Scene z."""
    sigma_m: Singles
    coherence: Singles
    brightness_db: Singles
    """Radar cross section for each square meter of ground."""
    origin: Origin | None = None
    """None for a local frame."""
    cells_in_doubt: int = 0
    """Those whose cycle is not sure. Their `sigma_m` is at least half the height of ambiguity."""

    @property
    def measured_cells(self) -> int:
        return int(np.count_nonzero(np.isfinite(self.height_m)))
