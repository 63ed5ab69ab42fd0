"""Cuts an image into the boxes that are fitted one by one."""

import math
from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from onboard.arrays import Floats
from onboard.products.centers.footprints import Box

_LARGEST_CORE_CELLS = np.array([14, 128])
_CORE_AREA_CELLS = 900


class Segmenter:
    def __init__(self, first_m: Floats, pixel_m: Floats, cell_m: Floats) -> None:
        """Each is [2], in x and y."""
        self._first_m, self._pixel_m, self._cell_m = first_m, pixel_m, cell_m

    def cores(self, power: Floats, threshold: float, skirt: float, known: Box) -> list[Box]:
        """The segments that hold a known center or a pixel above the threshold, strongest first.

        `power` is [y, x], and `known` [center, 2] what each center covers. A segment reaches down to `skirt`.
        """
        marked, last = power.copy(), np.array(power.shape[::-1]) - 1
        low, high = (
            np.clip(np.rint((corner_m - self._first_m) / self._pixel_m), 0, last).astype(int)
            for corner_m in known
        )
        for (left, bottom), (right, top) in zip(low, high, strict=True):
            own = marked[bottom : top + 1, left : right + 1]
            np.maximum(own, threshold, out=own)
        labels, _ = ndimage.label(marked >= skirt, np.ones((3, 3)))
        segments, found = ndimage.find_objects(labels), []
        for label in np.unique(labels[marked >= threshold]):
            for rows, columns in self._pieces(*segments[label - 1]):
                if (
                    peak := marked[rows, columns].max(where=labels[rows, columns] == label, initial=0)
                ) >= threshold:
                    corners = np.array([[columns.start, rows.start], [columns.stop, rows.stop]]) - 0.5
                    found.append((peak, Box(*(self._first_m + corners * self._pixel_m))))
        return [box for _, box in sorted(found, key=lambda pair: -pair[0])]

    def _pieces(self, rows: slice, columns: slice) -> Iterator[tuple[slice, slice]]:
        """A large segment is cut mostly in range, since distributed centers lie across it."""
        cells = (
            np.array([columns.stop - columns.start, rows.stop - rows.start]) * self._pixel_m / self._cell_m
        )
        parts = np.ceil(cells / _LARGEST_CORE_CELLS).astype(int)
        parts[0] = max(parts[0], math.ceil(cells.prod() / parts[1] / _CORE_AREA_CELLS))
        xs, ys = (
            np.linspace(span.start, span.stop, count + 1).astype(int)
            for span, count in zip((columns, rows), parts, strict=True)
        )
        for i, j in np.ndindex(*parts):
            yield slice(ys[j], ys[j + 1]), slice(xs[i], xs[i + 1])
