"""Cuts a look at the surface into messages. Cells merge one by one, so the cuts change no height."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import numpy as np

from onboard.model.surface import SurfaceLook
from stream.wire import limits


def cut_look(look: SurfaceLook, most_cells: int) -> Iterator[SurfaceLook]:
    """Pieces of about equal size, without the empty rows and columns around what they measured."""
    for whole in _trimmed(look):
        (left, bottom), (rows, columns) = whole.first_cell, whole.cells.shape
        width = _even_share(columns, min(most_cells, limits.SURFACE_SIDE))
        height = _even_share(rows, min(most_cells // width, limits.SURFACE_SIDE))
        for y, x in product(range(0, rows, height), range(0, columns, width)):
            cells = whole.cells[y : y + height, x : x + width]
            yield from _trimmed(replace(whole, first_cell=(left + x, bottom + y), cells=cells))


def _even_share(count: int, most: int) -> int:
    return math.ceil(count / math.ceil(count / most))


def _trimmed(look: SurfaceLook) -> Iterator[SurfaceLook]:
    """Nothing, if it measured nothing."""
    measured = np.isfinite(look.cells["height_m"])
    rows, columns = (np.flatnonzero(measured.any(axis=axis)).tolist() for axis in (1, 0))
    if rows:
        first_cell = look.first_cell[0] + columns[0], look.first_cell[1] + rows[0]
        cells = look.cells[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1]
        yield replace(look, first_cell=first_cell, cells=cells)
