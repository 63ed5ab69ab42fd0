"""Merges the looks of any number of passes into one surface, by their variances.

A cell keeps two heights apart: the one that most of its looks agree on, and its strongest rival. So a look
with a wrong cycle, or from the wrong side of a wall, is outvoted and not averaged in. The range shifts of
all its looks together give a third, coarse height, which says whether either is on the right cycle.
"""

from itertools import product
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from onboard.arrays import Bools, Floats, Ints, Singles
from onboard.errors import InputError
from onboard.kernels.jit import inlined, lean_kernel
from onboard.model.pulses import Origin
from onboard.model.surface import BANDS, Surface, SurfaceLook
from onboard.terrain.cycles import SURE_LOG_ODDS

CHUNK_CELLS = 64
"""The surface is held in squares of this side, only where it was measured."""
MOST_CELLS = 400_000_000
"""Of a surface's bounding box: 6.4 GB."""
ChunkKey: TypeAlias = tuple[int, int]
"""The x and y of a chunk's first cell, over `CHUNK_CELLS`."""

_WEIGHT, _HEIGHT, _MISFIT, _LOOKS, _COHERENCE, _POWER, _AMBIGUITY = range(7)
_AGREEING_SIGMAS = 5.0
_RIVAL_SHARE = 0.5
"""A rival with this share of the winner's weight is not outvoted, and counts in the cell's sigma."""
_SCATTER_SIGMAS = 3.0
"""Where a cell's looks scatter this far beyond what their variances allow, the scatter sets its sigma."""
_FITTING_CYCLES = 0.25
"""A coarse height that is farther off lies as near to half a cycle, which is what a wrong delay gives."""
_STEEPEST_CYCLES = 1 / (2 * np.pi)
"""From a cell to the next, as in unwrapping."""
_SURE_SHARE = 1 / 3
"""Of joined ground. Half a cycle of delay leaves a few of its cells sure by chance, but not so many."""
_STRAY_SHARE = 0.5
"""A wrong cycle also moves ground sideways, onto water and shadow. Few of the looks do that, so a
cell in doubt needs this share of the looks that sure cells near it have."""
_COLUMNS = (*BANDS, "ambiguity_m", "shift_cycles", "shift_sigma_cycles")


class _Sums(NamedTuple):
    heights: Floats
    """[y, x, winner or rival, 7]"""
    coarse: Floats
    """[y, x, 2] the range shifts' weight, and that times their height."""


class SurfaceMerger:
    """The result depends on the looks and their order alone."""

    def __init__(self) -> None:
        self.cell_m: float | None = None
        self._sums: dict[ChunkKey, _Sums] = {}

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
                    self._sums[key] = _Sums(
                        *(np.zeros((CHUNK_CELLS, CHUNK_CELLS, *n)) for n in ((2, 7), (2,)))
                    )
                _vote(self._sums[key], max(x, 0), max(y, 0), _as_floats(cells), look.overlap)
                changed.append(key)
        return changed

    def chunk(self, key: ChunkKey) -> Singles:
        """[band, y, x] in the order of `BANDS`."""
        return _read(self._sums[key])[0]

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
        cells_in_doubt = 0
        for sums, (x, y) in zip(self._sums.values(), (keys - low) * CHUNK_CELLS, strict=True):
            bands[:, y : y + CHUNK_CELLS, x : x + CHUNK_CELLS], is_in_doubt = _read(sums)
            cells_in_doubt += int(is_in_doubt.sum())
        rows, columns = (np.flatnonzero(np.isfinite(bands[0]).any(axis=axis)) for axis in (1, 0))
        x, y = np.arange(columns[0], columns[-1] + 1), np.arange(rows[0], rows[-1] + 1)
        return Surface(
            cell_m=self.cell_m,
            x_m=(low[0] * CHUNK_CELLS + x) * self.cell_m,
            y_m=(low[1] * CHUNK_CELLS + y) * self.cell_m,
            **dict(zip(BANDS, bands[:, y[0] : y[-1] + 1, x[0] : x[-1] + 1], strict=True)),
            origin=origin,
            cells_in_doubt=cells_in_doubt,
        )


def _read(sums: _Sums) -> tuple[Singles, Bools]:
    """The bands [band, y, x], and where the cycle is in doubt."""
    with np.errstate(divide="ignore", invalid="ignore"):
        heights = np.moveaxis(sums.heights, (2, 3), (0, 1))
        is_sure = np.array([_is_sure(each, sums.coarse) for each in heights])
        winner, rival = np.where(is_sure[1] & ~is_sure[0], heights[::-1], heights)
        weight, looks, is_sure = winner[_WEIGHT], winner[_LOOKS], np.ascontiguousarray(is_sure.any(axis=0))
        apart_m, ambiguity_m = np.abs(winner[_HEIGHT] - rival[_HEIGHT]), winner[_AMBIGUITY] / looks
        is_measured, queue = looks > 0, np.empty(looks.size, np.int64)
        _share_sureness(
            is_sure.ravel(), winner[_HEIGHT].ravel(), ambiguity_m.ravel(), queue, ~is_measured.ravel()
        )
        if is_sure.any():
            is_measured &= is_sure | (looks > _STRAY_SHARE * np.median(looks[is_sure]))
        scatter = winner[_MISFIT] / (looks - 1)
        scatter = np.where(scatter > 1 + _SCATTER_SIGMAS * np.sqrt(2 / (looks - 1)), scatter, 1)
        is_ruled_out = is_sure & (ambiguity_m > 0) & (apart_m > (1 - _FITTING_CYCLES) * ambiguity_m)
        is_close = (rival[_WEIGHT] > _RIVAL_SHARE * weight) & ~is_ruled_out
        share = np.where(is_close, rival[_WEIGHT] / (weight + rival[_WEIGHT]), 0)
        sigma_m = np.sqrt(scatter / weight + share * apart_m**2)
        bands = (
            winner[_HEIGHT],
            np.where(is_sure, sigma_m, np.maximum(sigma_m, ambiguity_m / 2)),
            winner[_COHERENCE] / looks,
            10 * np.log10(winner[_POWER] / looks),
        )
    return np.where(is_measured, bands, np.nan).astype(np.float32), is_measured & ~is_sure


def _is_sure(height: Floats, coarse: Floats) -> Bools:
    """Whether the coarse height fits this one [7, y, x], and rules out the next cycle."""
    ambiguity_m, weight = height[_AMBIGUITY] / height[_LOOKS], coarse[..., 0]
    off_cycles = np.abs(coarse[..., 1] / weight - height[_HEIGHT]) / ambiguity_m
    log_odds = (0.5 - off_cycles) * weight * ambiguity_m**2
    return np.asarray((ambiguity_m == 0) | (off_cycles < _FITTING_CYCLES) & (log_odds > SURE_LOG_ODDS))


@lean_kernel
def _share_sureness(
    is_sure: Bools, height_m: Floats, ambiguity_m: Floats, queue: Ints, is_met: Bools
) -> None:
    """Ground that is joined without a step has one cycle, whichever tiles saw it. Its cells vote on that."""
    for seed in range(is_sure.size):
        if is_met[seed]:
            continue
        queue[0], is_met[seed], taken, queued, votes = seed, True, 0, 1, 0
        while taken < queued:
            at, taken = queue[taken], taken + 1
            votes += is_sure[at]
            for other in (at - 1, at + 1, at - CHUNK_CELLS, at + CHUNK_CELLS):
                is_beside = 0 <= other < is_sure.size and abs(other % CHUNK_CELLS - at % CHUNK_CELLS) <= 1
                if is_beside and not is_met[other]:
                    steepest_m = _STEEPEST_CYCLES * min(ambiguity_m[at], ambiguity_m[other])
                    if abs(height_m[at] - height_m[other]) < steepest_m:
                        queue[queued], is_met[other], queued = other, True, queued + 1
        for at in queue[:queued]:
            is_sure[at] = votes > _SURE_SHARE * queued


def _chunks_over(first: int, count: int) -> range:
    return range(first // CHUNK_CELLS, (first + count - 1) // CHUNK_CELLS + 1)


def _as_floats(cells: NDArray[Any]) -> Floats:
    floats = np.stack([cells[name] for name in _COLUMNS], axis=2, dtype=float)
    floats[..., 4] = np.nan_to_num(floats[..., 4])  # A sender that gives no ambiguity has no doubt.
    return floats


@lean_kernel
def _vote(sums: _Sums, left: int, bottom: int, cells: Floats, overlap: float) -> None:
    for y in range(cells.shape[0]):
        for x in range(cells.shape[1]):
            cell, heights = cells[y, x], sums.heights[bottom + y, left + x]
            winner, rival, variance = heights[0], heights[1], cell[1] ** 2 * overlap
            if not (np.isfinite(cell[0]) and 0 < variance < np.inf):
                continue
            coarse_m, coarse_variance = cell[0] + cell[5] * cell[4], (cell[6] * cell[4]) ** 2 * overlap
            if np.isfinite(coarse_m) and coarse_variance > 0:
                sums.coarse[bottom + y, left + x, 0] += 1 / coarse_variance
                sums.coarse[bottom + y, left + x, 1] += coarse_m / coarse_variance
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
    """Welford's update."""
    step_m = cell[0] - sums[_HEIGHT]
    sums[_WEIGHT] += 1 / variance
    sums[_HEIGHT] += step_m / (variance * sums[_WEIGHT])
    sums[_MISFIT] += step_m * (cell[0] - sums[_HEIGHT]) / cell[1] ** 2
    sums[_LOOKS] += 1
    sums[_AMBIGUITY] += cell[4]
    sums[_COHERENCE] += cell[2]
    sums[_POWER] += 10 ** (cell[3] / 10)
