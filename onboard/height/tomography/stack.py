"""Tomography of a stack of coregistered images, block by block."""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from onboard.arrays import Floats, Records, Samples
from onboard.detection.thresholds import DEFAULT_PFA
from onboard.errors import InputError
from onboard.height.tomography.baselines import (
    MOST_RESOLUTIONS,
    distinct_baselines,
    rayleigh_m,
    unambiguous_m,
)
from onboard.height.tomography.calibration import (
    MOST_CELLS,
    estimate_phases,
    evident_error_rad,
    likeliest_rise,
    stability,
)
from onboard.height.tomography.cells import Block, Detector, fit_block, prepare_block
from onboard.height.tomography.correlation import cells_per_look
from onboard.height.tomography.grid import Grid, make_grid
from onboard.height.tomography.search import JOINT, METHODS
from onboard.height.tomography.thresholds import glrt_thresholds
from onboard.kernels.thread_pool import ThreadPool
from onboard.model.settings import Method

DEFAULT_WINDOW = 9
_WIDEST_WINDOW = 25
_SAMPLE_SIDE = 24
_BLOCK_BYTES = 12 << 20
"""Of vectors and beams."""

SCATTERER = np.dtype(
    [
        ("row", "<u4"),
        ("col", "<u4"),
        ("order", "u1"),  # scatterers in the cell
        ("elevation_m", "<f4"),
        ("sigma_m", "<f4"),
        ("power_db", "<f4"),  # in one image
        ("snr_db", "<f4"),
        ("looks", "<u2"),
        ("fallback", "u1"),  # 1 where the looks were too few for the method
    ]
)
STACK_COUNTERS = ("cells", "cells_without_data", "cells_fallen_back", "cells_empty", "singles", "doubles")


@dataclass(frozen=True)
class Stack:
    """Images in which a scatterer at elevation s adds `exp(+j kz s)`."""

    kz_rad_per_m: Floats
    shape: tuple[int, int]
    read: Callable[[slice, slice], NDArray[Any]]
    """Gives [image, row, column] for these rows and columns."""

    def __post_init__(self) -> None:
        kz = self.kz_rad_per_m
        if not (len(kz) > 1 and np.abs(kz).max() < 1e9 and np.ptp(kz) > 1e-9):
            raise InputError(
                "there is no baseline; give two or more images whose kz_rad_per_m are finite and differ"
            )

    @classmethod
    def of(cls, images: NDArray[Any], kz_rad_per_m: Floats) -> "Stack":
        """For `images` [image, row, column] in memory."""
        return cls(np.asarray(kz_rad_per_m, float), images.shape[1:], lambda *part: images[:, *part])


class Band(NamedTuple):
    scatterers: Records
    """Of `SCATTERER`, by row and column, the stronger of a double first."""
    end_row: int


class Tomograph:
    """Finds one or two scatterers in each cell. The blocks and the threads change no result."""

    def __init__(
        self,
        stack: Stack,
        *,
        elevations_m: tuple[float, float] | None = None,
        method: Method = "joint",
        pfa: float | None = None,
        window: int = DEFAULT_WINDOW,
        calibrate: bool = False,
        threads: int | None = None,
    ) -> None:
        kz = stack.kz_rad_per_m
        if not (1 <= window <= _WIDEST_WINDOW and window % 2):
            raise InputError(f"--window is {window}: give an odd number from 1 to {_WIDEST_WINDOW}")
        low_m, high_m = self.elevations_m = elevations_m or (-unambiguous_m(kz) / 2, unambiguous_m(kz) / 2)
        if not (low_m < high_m and math.isfinite(high_m - low_m)):
            raise InputError(f"--elevations {low_m:g} {high_m:g}: give the lower one first, then the higher")
        if high_m - low_m > 1.001 * MOST_RESOLUTIONS * rayleigh_m(kz):
            most_m = MOST_RESOLUTIONS * rayleigh_m(kz)
            raise InputError(f"--elevations spans more than can be searched: give {most_m:.3g} m or less")
        self.stack, self.method, self.pfa, self.window = stack, method, pfa or DEFAULT_PFA, window
        self.counters = Counter(dict.fromkeys(STACK_COUNTERS, 0))
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self.phases_rad = np.zeros(len(kz))
        """[image] the errors that are taken out."""
        self._pool, grid, code = ThreadPool(threads), make_grid(kz, self.elevations_m), METHODS.index(method)
        self._side = max(math.isqrt(_BLOCK_BYTES // (16 * (len(kz) + len(grid.elevations_m)))) - window, 16)
        repeat_m = unambiguous_m(kz, MOST_RESOLUTIONS)
        if high_m - low_m > 1.01 * repeat_m:
            self.warnings.append(
                f"--elevations spans {high_m - low_m:.3g} m, but they nearly repeat every {repeat_m:.3g} m"
            )
        if distinct_baselines(kz) < 3:
            self.warnings.append("two baselines give one scatterer a cell; doubles need three or more")
        if calibrate:
            self._calibrate()
        elif error_rad := evident_error_rad(self._sampled_cells(), kz, high_m - low_m):
            self.warnings.append(
                f"the steadiest cells share phase errors of {error_rad:.2f} rad rms between the images, so "
                "singles look like doubles; add --calibrate"
            )
        self._scout = self._detector(grid, JOINT, window if code == JOINT else 1, 1.0)
        blocks = (prepare_block(pixels, self._scout) for pixels in self._samples())
        if (shared := cells_per_look(blocks, kz, window)) > 1:
            self.notes.append(f"neighbors share their noise: {shared:.2f} cells count as one look")
        self.detector = self._detector(grid, code, window, shared)

    def describe(self) -> str:
        """The choices, as options."""
        low_m, high_m = self.elevations_m
        search = f"--method {self.method} --elevations {low_m:.4g} {high_m:.4g}"
        return f"{search} --pfa {self.pfa:g} --window {self.window}"

    def bands(self) -> Iterator[Band]:
        """The scatterers, a band of rows at a time. The counters keep up."""
        rows, columns = (self._cut(size) for size in self.stack.shape)
        # A narrow stack has too few blocks in a band to keep the threads busy.
        together = -(-self._pool.threads // max(len(columns), 1))
        for first in range(0, len(rows), together):
            bands = rows[first : first + together]
            parts = self._pool.map(self._fit, list(product(bands, columns)))
            for n, band in enumerate(bands):
                cells = np.concatenate(parts[n * len(columns) : (n + 1) * len(columns)], axis=1)
                yield Band(self._list(cells, band.start), band.stop)

    def scatterers(self) -> Records:
        return np.concatenate([np.zeros(0, SCATTERER), *(band.scatterers for band in self.bands())])

    def block_around(self, rows: slice, columns: slice) -> tuple[Block, slice, slice]:
        """A block with these cells and their neighbors, and where in it those cells are."""
        reach = self.detector.reach
        outer = [slice(max(part.start - reach, 0), part.stop + reach) for part in (rows, columns)]
        top, left = outer[0].start, outer[1].start
        block = prepare_block(self._pixels(*outer), self._scout)
        return (
            block,
            slice(rows.start - top, rows.stop - top),
            slice(columns.start - left, columns.stop - left),
        )

    def _detector(self, grid: Grid, method: int, window: int, shared: float) -> Detector:
        worth = 1 + (np.arange(window**2 + 1) - 1) / shared
        return Detector(grid, method, glrt_thresholds(grid, method, worth, self.pfa), window // 2, worth)

    def _sampled_cells(self) -> Samples:
        """[cell, image]"""
        return np.concatenate([each.reshape(-1, each.shape[2]) for each in self._samples()])

    def _samples(self) -> Iterator[Samples]:
        """A few small blocks of pixels, spread over the stack."""
        starts = (
            np.linspace(0, max(size - _SAMPLE_SIDE, 0), min(size // _SAMPLE_SIDE + 1, 3), dtype=int)
            for size in self.stack.shape
        )
        for corner in product(*(each.tolist() for each in starts)):
            yield self._pixels(*(slice(at, at + _SAMPLE_SIDE) for at in corner))

    def _cut(self, size: int) -> list[slice]:
        edges = np.linspace(0, size, -(-size // self._side) + 1).astype(int).tolist()
        return list(map(slice, edges, edges[1:]))

    def _pixels(self, rows: slice, columns: slice) -> Samples:
        """[row, column, image]"""
        with np.errstate(all="ignore"):
            pixels = np.moveaxis(self.stack.read(rows, columns), 0, 2) * np.exp(-1j * self.phases_rad)
            return np.ascontiguousarray(pixels, np.complex64)

    def _fit(self, _: ThreadPool, part: tuple[slice, slice]) -> Records:
        block, rows, columns = self.block_around(*part)
        return fit_block(block, self.detector, rows, columns)

    def _list(self, cells: Records, first_row: int) -> Records:
        least_looks = min(2, self.window) if self.detector.method == JOINT else len(self.phases_rad)
        has_data, order = cells["looks"] > 0, cells["order"]
        fell_back = has_data & (cells["looks"] < least_looks)
        tallies = order >= 0, ~has_data, fell_back, has_data & (order == 0), order == 1, order == 2
        self.counters.update(dict(zip(STACK_COUNTERS, (int(each.sum()) for each in tallies), strict=True)))

        row, column, rank = np.nonzero(order[..., None] > np.arange(2))
        found, scatterers = cells[row, column], np.zeros(len(row), SCATTERER)
        chosen = np.arange(len(row)), rank ^ ((found["order"] == 2) & (found["power"].argmax(axis=1) == 1))
        scatterers["row"], scatterers["col"] = row + first_row, column
        scatterers["order"], scatterers["looks"] = found["order"], found["looks"]
        scatterers["elevation_m"], scatterers["sigma_m"] = (
            found["elevation_m"][chosen],
            found["sigma_m"][chosen],
        )
        scatterers["power_db"] = 10 * np.log10(found["power"][chosen])
        scatterers["snr_db"] = 10 * np.log10(found["power"][chosen] / found["noise"])
        scatterers["fallback"] = fell_back[row, column]
        return scatterers

    def _calibrate(self) -> None:
        best = np.zeros((0, len(self.phases_rad)), np.complex64)
        for part in product(*(self._cut(size) for size in self.stack.shape)):
            best = np.concatenate([best, self._pixels(*part).reshape(-1, best.shape[1])])
            steadiness = stability(best)
            # With few images noise is often steady by chance, so strength counts too.
            merit = np.where(steadiness > 0, np.minimum(steadiness, 30) ** 2 * np.abs(best).mean(axis=1), 0)
            best = best[np.argsort(-merit, kind="stable")[: min(MOST_CELLS, np.count_nonzero(merit))]]
        errors = estimate_phases(best, self.stack.kz_rad_per_m, float(np.ptp(self.elevations_m)))
        if errors is None:
            self.warnings.append("--calibrate found no stable scatterers that agree, and changed nothing")
            return
        kz = self.stack.kz_rad_per_m
        rise_m, is_sure = likeliest_rise(kz, errors.phases_rad, errors.elevations_m, self.elevations_m)
        phasors = np.exp(1j * (errors.phases_rad - kz * rise_m))
        self.phases_rad = np.angle(phasors * phasors.sum().conjugate())
        size = f"{self.phases_rad.std():.2f} rad rms"
        self.notes.append(f"calibrated on {len(errors.cells)} scatterers: phase errors of {size}")
        if not is_sure:
            self.warnings.append(
                "the phase errors are too large to tell where 0 is; all elevations may be offset"
            )
