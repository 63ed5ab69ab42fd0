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
        ("in_doubt", "u1"),
    ]
)
"""`in_doubt` is 1 where nothing settled the cycle. The height is then the one nearest the reference surface,
and `sigma_m` is half the height of ambiguity."""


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

    @property
    def measured_cells(self) -> int:
        return int(np.count_nonzero(np.isfinite(self.height_m)))
