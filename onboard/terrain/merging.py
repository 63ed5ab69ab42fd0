"""Merges the looks of any number of passes into one surface, by their variances.

A cell keeps two heights apart: the one that most of its looks agree on, and its strongest rival. So a look
with a wrong cycle, or from the wrong side of a wall, is outvoted and not averaged in.
"""

from itertools import product
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from onboard.arrays import Floats, Singles
from onboard.errors import InputError
from onboard.kernels.jit import inlined, lean_kernel
from onboard.model.pulses import Origin
from onboard.model.surface import BANDS, Surface, SurfaceLook

CHUNK_CELLS = 64
"""The surface is held in squares of this side, only where it was measured."""
MOST_CELLS = 400_000_000
"""Of a surface's bounding box: 6.4 GB."""
ChunkKey: TypeAlias = tuple[int, int]
"""The x and y of a chunk's first cell, over `CHUNK_CELLS`."""

_WEIGHT, _HEIGHT, _MISFIT, _LOOKS, _COHERENCE, _POWER, _LEAST_VARIANCE = range(7)
_AGREEING_SIGMAS = 5.0
_RIVAL_SHARE = 0.5
"""A rival with this share of the winner's weight is not outvoted, and counts in the cell's sigma."""
_SCATTER_SIGMAS = 3.0
"""Where a cell's looks scatter this far beyond what their variances allow, the scatter sets its sigma."""


class SurfaceMerger:
    """The result depends on the looks and their order alone."""

    def __init__(self) -> None:
        self.cell_m: float | None = None
        self._sums: dict[ChunkKey, Floats] = {}

    @property
    def chunks(self) -> list[ChunkKey]:
        return list(self._sums)

    def add(self, look: SurfaceLook) -> list[ChunkKey]:
        """Returns the chunks that changed."""
        if self.cell_m not in (None, look.cell_m):
            raise InputError(
                f"surfaces with cells of {self.cell_m:g} m and {look.cell_m:g} m cannot be merged: "
                "give every processor the same --cell"
            )
        self.cell_m, (left, bottom), (rows, columns) = look.cell_m, look.first_cell, look.cells.shape
        changed = []
        for key in product(_chunks_over(left, columns), _chunks_over(bottom, rows)):
            x, y = left - key[0] * CHUNK_CELLS, bottom - key[1] * CHUNK_CELLS
            cells = look.cells[max(-y, 0) : CHUNK_CELLS - y, max(-x, 0) : CHUNK_CELLS - x]
            if np.isfinite(cells["height_m"]).any():
                if key not in self._sums:
                    self._sums[key] = np.zeros((CHUNK_CELLS, CHUNK_CELLS, 2, 7))
                _vote(self._sums[key], max(x, 0), max(y, 0), _as_floats(cells), look.overlap)
                changed.append(key)
        return changed

    def chunk(self, key: ChunkKey) -> Singles:
        """[band, y, x] in the order of `BANDS`."""
        winner, rival = np.moveaxis(self._sums[key], (2, 3), (0, 1))
        with np.errstate(divide="ignore", invalid="ignore"):
            weight, looks = winner[_WEIGHT], winner[_LOOKS]
            scatter = winner[_MISFIT] / (looks - 1)
            scatter = np.where(scatter > 1 + _SCATTER_SIGMAS * np.sqrt(2 / (looks - 1)), scatter, 1)
            variance = np.maximum(scatter / weight, winner[_LEAST_VARIANCE])
            share = np.where(
                rival[_WEIGHT] > _RIVAL_SHARE * weight, rival[_WEIGHT] / (weight + rival[_WEIGHT]), 0
            )
            sigma_m = np.sqrt(variance + share * (winner[_HEIGHT] - rival[_HEIGHT]) ** 2)
            bands = (
                winner[_HEIGHT],
                sigma_m,
                winner[_COHERENCE] / looks,
                10 * np.log10(winner[_POWER] / looks),
            )
        return np.where(looks > 0, bands, np.nan).astype(np.float32)

    def surface(self, origin: Origin | None = None) -> Surface | None:
        """All that was measured, if anything was."""
        if not (self._sums and self.cell_m):
            return None
        keys = np.array(self.chunks)
        low, size = keys.min(axis=0), (np.ptp(keys, axis=0) + 1) * CHUNK_CELLS
        if float(size[0]) * size[1] > MOST_CELLS:
            raise InputError(
                f"the surface spans {size[0]:,} by {size[1]:,} cells, over the limit of {MOST_CELLS:,}: "
                "give a larger --cell, or a --site"
            )
        bands = np.full((len(BANDS), size[1], size[0]), np.nan, np.float32)
        for key, (x, y) in zip(self._sums, (keys - low) * CHUNK_CELLS, strict=True):
            bands[:, y : y + CHUNK_CELLS, x : x + CHUNK_CELLS] = self.chunk(key)
        rows, columns = (np.flatnonzero(np.isfinite(bands[0]).any(axis=axis)) for axis in (1, 0))
        x, y = np.arange(columns[0], columns[-1] + 1), np.arange(rows[0], rows[-1] + 1)
        return Surface(
            cell_m=self.cell_m,
            x_m=(low[0] * CHUNK_CELLS + x) * self.cell_m,
            y_m=(low[1] * CHUNK_CELLS + y) * self.cell_m,
            **dict(zip(BANDS, bands[:, y[0] : y[-1] + 1, x[0] : x[-1] + 1], strict=True)),
            origin=origin,
        )


def _chunks_over(first: int, count: int) -> range:
    return range(first // CHUNK_CELLS, (first + count - 1) // CHUNK_CELLS + 1)


def _as_floats(cells: NDArray[Any]) -> Floats:
    return np.stack([cells[name] for name in (*BANDS, "in_doubt")], axis=2, dtype=float)


@lean_kernel
def _vote(sums: Floats, left: int, bottom: int, cells: Floats, overlap: float) -> None:
    for y in range(cells.shape[0]):
        for x in range(cells.shape[1]):
            cell, winner, rival = cells[y, x], sums[bottom + y, left + x, 0], sums[bottom + y, left + x, 1]
            variance = cell[1] ** 2 * overlap
            if not (np.isfinite(cell[0]) and 0 < variance < np.inf):
                continue
            if _agrees(winner, cell[0], variance):
                _join(winner, cell, variance)
                continue
            if not _agrees(rival, cell[0], variance):
                if rival[_WEIGHT] * variance > 1:
                    continue
                rival[:] = 0
            _join(rival, cell, variance)
            if rival[_WEIGHT] > winner[_WEIGHT]:
                for n in range(len(winner)):
                    winner[n], rival[n] = rival[n], winner[n]


@inlined
def _agrees(sums: Floats, height_m: float, variance: float) -> bool:
    if sums[_LOOKS] == 0:
        return True
    return bool((height_m - sums[_HEIGHT]) ** 2 < _AGREEING_SIGMAS**2 * (variance + 1 / sums[_WEIGHT]))


@inlined
def _join(sums: Floats, cell: Floats, variance: float) -> None:
    """Welford's update. More looks do not shrink a doubt about the cycle; one look without it ends it."""
    least = cell[1] ** 2 * cell[4]
    sums[_LEAST_VARIANCE] = min(sums[_LEAST_VARIANCE], least) if sums[_LOOKS] else least
    step_m = cell[0] - sums[_HEIGHT]
    sums[_WEIGHT] += 1 / variance
    sums[_HEIGHT] += step_m / (variance * sums[_WEIGHT])
    sums[_MISFIT] += step_m * (cell[0] - sums[_HEIGHT]) / cell[1] ** 2
    sums[_LOOKS] += 1
    sums[_COHERENCE] += cell[2]
    sums[_POWER] += 10 ** (cell[3] / 10)
