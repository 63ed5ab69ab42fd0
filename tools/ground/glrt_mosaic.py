"""The GLRT image of a site: the quick-looks of its tiles, on cells that grow coarser as it grows."""

import math

import numpy as np

from onboard.arrays import Floats, Ints
from onboard.model.points import Placement, QuickLook
from onboard.model.settings import Bounds
from tools.ground.glrt_image import GlrtPicture, look_azimuth_deg, places_in, shown_azimuths, shown_levels

MOST_CELLS = 1 << 19
_MOST_CELLS_A_SIDE = 4096
_MOST_SAMPLES_A_SIDE = 256
"""Of a tile, unless it has more cells than this. A quick-look has half as many pixels."""


class GlrtMosaic:
    """A level rectangle with the scene's axes. Cell (row, column) begins at y, x = its numbers of cells."""

    def __init__(self) -> None:
        self.cell_m = 0.0
        self._first = np.zeros(2, np.int64)
        """The numbers of the arrays' first row and column."""
        self._peak_db = np.zeros((0, 0))
        """[row, column] by rising y and x."""
        self._azimuth_deg = np.zeros((0, 0))
        """[row, column] NaN where nothing was imaged."""
        self._looks = 0
        self._height_sum_m = 0.0

    def add(self, look: QuickLook, placement: Placement, tile_m: Bounds) -> None:
        """Lays down what the quick-look shows of its tile. Its margin is the neighbors' to show."""
        west_m, east_m, south_m, north_m = tile_m
        pixel_m = float(np.divide(look.size_m, look.levels.shape).min())
        self.cell_m = self.cell_m or 2.0 ** round(math.log2(pixel_m))
        self._cover(np.array([south_m, west_m]), np.array([north_m, east_m]))
        y_m, x_m = self._samples_m(south_m, north_m, pixel_m), self._samples_m(west_m, east_m, pixel_m)
        row, column = np.round(places_in(look, placement, x_m, y_m[:, np.newaxis], placement.center_m[2]))
        rows, columns = look.levels.shape
        inside = (row >= 0) & (row < rows) & (column >= 0) & (column < columns)
        levels = np.full(inside.shape, -1, np.int16)
        levels[inside] = look.levels[row[inside].astype(int), column[inside].astype(int)]
        # A cell takes its brightest sample, so that a reflector outlasts any coarsening.
        cells = []
        for axis, places_m in enumerate((y_m, x_m)):
            numbers, starts = np.unique(np.floor(places_m / self.cell_m).astype(int), return_index=True)
            levels = np.maximum.reduceat(levels, starts, axis=axis)
            cells.append(numbers - self._first[axis])
        patch = np.ix_(*cells)
        low_db, high_db = look.range_db
        # Level 0 says only that the pixel is below the picture's range.
        level_db = np.where(levels > 0, low_db + levels * ((high_db - low_db) / 255), -np.inf)
        peak_db, azimuth_deg = self._peak_db[patch], self._azimuth_deg[patch]
        azimuth_deg[(level_db > peak_db) | (np.isnan(azimuth_deg) & (levels >= 0))] = look_azimuth_deg(
            placement
        )
        self._peak_db[patch], self._azimuth_deg[patch] = np.maximum(peak_db, level_db), azimuth_deg
        self._looks += 1
        self._height_sum_m += placement.center_m[2]

    def picture(self) -> GlrtPicture | None:
        if not self._looks:
            return None
        range_db, levels = shown_levels(self._peak_db)
        levels = np.maximum(levels, np.isfinite(self._azimuth_deg))
        rows, columns = levels.shape
        y_m, x_m = ((self._first + np.divide(levels.shape, 2)) * self.cell_m).tolist()
        return GlrtPicture(
            pixels=columns,
            rows=rows,
            center_m=(x_m, y_m, self._height_sum_m / self._looks),
            side_m=columns * self.cell_m,
            range_db=range_db,
            levels=levels[::-1].tobytes(),
            azimuths=shown_azimuths(np.nan_to_num(self._azimuth_deg[::-1])).tobytes(),
            looks=self._looks,
        )

    def _samples_m(self, low_m: float, high_m: float, pixel_m: float) -> Floats:
        """At least one in each cell, and in each pixel of a quick-look however it is turned."""
        width_m = high_m - low_m
        count = math.ceil(max(width_m / self.cell_m, min(1.5 * width_m / pixel_m, _MOST_SAMPLES_A_SIDE)))
        return low_m + (np.arange(count) + 0.5) * (width_m / count)

    def _cover(self, low_m: Floats, high_m: Floats) -> None:
        """Takes in the rectangle between two corners [y, x]."""
        while True:
            first, stop = np.floor(low_m / self.cell_m), np.ceil(high_m / self.cell_m)
            if self._peak_db.size:
                first = np.minimum(first, self._first)
                stop = np.maximum(stop, self._first + self._peak_db.shape)
            if (stop - first).max() <= _MOST_CELLS_A_SIDE and (stop - first).prod() <= MOST_CELLS:
                break
            self._coarsen()
        if not self._peak_db.size:
            self._first = first.astype(np.int64)
        self._widen(first.astype(np.int64), stop.astype(np.int64))

    def _widen(self, first: Ints, stop: Ints) -> None:
        margins = np.stack([self._first - first, stop - self._first - self._peak_db.shape], axis=1)
        if margins.any():
            self._peak_db = np.pad(self._peak_db, margins, constant_values=-np.inf)
            self._azimuth_deg = np.pad(self._azimuth_deg, margins, constant_values=np.nan)
            self._first = first

    def _coarsen(self) -> None:
        """Makes one cell of every four, with the brightest of them."""
        stop = self._first + self._peak_db.shape
        self._widen(self._first - self._first % 2, stop + stop % 2)
        peak_db, azimuth_deg = self._peak_db[::2, ::2], self._azimuth_deg[::2, ::2]
        for row, column in ((0, 1), (1, 0), (1, 1)):
            other_db, other_deg = self._peak_db[row::2, column::2], self._azimuth_deg[row::2, column::2]
            azimuth_deg = np.where((other_db > peak_db) | np.isnan(azimuth_deg), other_deg, azimuth_deg)
            peak_db = np.maximum(peak_db, other_db)
        self._peak_db, self._azimuth_deg = peak_db, azimuth_deg
        self._first, self.cell_m = self._first // 2, 2 * self.cell_m
