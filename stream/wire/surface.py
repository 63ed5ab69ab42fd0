"""A look at the surface as a description and one deflated frame, for the downlink and the store alike."""

from typing import Annotated, Literal

import msgspec
import numpy as np
from msgspec import Meta

from onboard.model.surface import BANDS, CELL_DTYPE, SurfaceLook
from stream.wire import limits
from stream.wire.frames import Frame, conform, pack_records, unpack_records
from stream.wire.limits import Malformed, Name

SURFACE_LANE = 8
"""After all the lanes of points. It keeps the looks in their order, on which the merged heights depend."""

_Side = Annotated[int, Meta(ge=1, le=limits.SURFACE_SIDE)]
_Index = Annotated[int, Meta(ge=-limits.CELL_INDEX, le=limits.CELL_INDEX)]
_Columns = Annotated[
    tuple[tuple[Name, Literal["|u1", "<u2", "<i2", "<f2", "<f4"]], ...], Meta(max_length=limits.CELL_COLUMNS)
]


class Grid(msgspec.Struct, frozen=True, kw_only=True, omit_defaults=True):
    """All of a `SurfaceLook` but its cells."""

    cell_m: Annotated[float, Meta(gt=0, le=1e6)]
    first_cell: tuple[_Index, _Index]
    shape: tuple[_Side, _Side]
    """Rows and columns."""
    overlap: Annotated[float, Meta(gt=0, le=1e12)]
    columns: _Columns | None = None
    """None stands for the columns of `CELL_DTYPE`."""


def pack_look(look: SurfaceLook, *, name_columns: bool = False) -> tuple[Grid, bytes]:
    """It loses nothing."""
    (left, bottom), (rows, columns) = look.first_cell, look.cells.shape
    grid = Grid(
        cell_m=float(look.cell_m),
        first_cell=(int(left), int(bottom)),
        shape=(rows, columns),
        overlap=float(look.overlap),
        columns=tuple(CELL_DTYPE.descr) if name_columns else None,  # type: ignore[arg-type]
    )
    return grid, pack_records(look.cells.ravel(), deflate=True)


def unpack_look(grid: Grid, frame: Frame) -> SurfaceLook:
    """The look in today's schema. Its cells are its own."""
    dtype = CELL_DTYPE
    if grid.columns is not None:
        names = {name for name, _ in grid.columns}
        if len(names) < len(grid.columns) or "" in names or not names >= set(BANDS):
            raise Malformed(f"a surface's columns need distinct names, among them {', '.join(BANDS)}")
        dtype = np.dtype(list(grid.columns))
    cells = unpack_records(frame, grid.shape[0] * grid.shape[1], dtype, deflated=True)
    return SurfaceLook(
        cell_m=grid.cell_m,
        first_cell=grid.first_cell,
        cells=conform(cells, CELL_DTYPE).reshape(grid.shape),
        overlap=grid.overlap,
    )
