"""Layers of pixels that grow to hold whatever is painted on them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from onboard.errors import InputError
from onboard.products.pictures.framing import MOST_PIXELS

_MOST_AREA_PIXELS = MOST_PIXELS**2 // 2


class Mosaic:
    def __init__(self, blanks: Sequence[NDArray[Any]]) -> None:
        """Each layer starts with its blank value, whose shape [..., 1, 1] may have axes before the two."""
        self._blanks = blanks
        self._layers = [blank[..., :0, :0] for blank in blanks]
        self._corner = np.zeros(2, int)
        self._painted = np.zeros((2, 2), int)

    @property
    def first_pixel(self) -> tuple[int, int]:
        """The row and the column at which `layers` begin."""
        row, column = self._painted[0].tolist()
        return row, column

    def layers(self) -> list[NDArray[Any]]:
        """As far as they were painted."""
        return self._views(*self._painted)

    def window(self, first_pixel: tuple[int, int], shape: tuple[int, ...]) -> list[NDArray[Any]]:
        """Views of each layer, to paint on."""
        low, high = np.array(first_pixel), np.add(first_pixel, shape)
        old = self._painted if self._layers[0].size else np.array([low, low])
        painted = np.array([np.minimum(low, old[0]), np.maximum(high, old[1])])
        if (low < self._corner).any() or (high > self._corner + self._layers[0].shape[-2:]).any():
            self._grow(old, painted)
        self._painted = painted
        return self._views(low, high)

    def _grow(self, old: NDArray[Any], painted: NDArray[Any]) -> None:
        rows, columns = size = painted[1] - painted[0]
        if size.max() > 4 * MOST_PIXELS or (self._layers[0].size and rows * columns > _MOST_AREA_PIXELS):
            raise InputError(
                f"the picture would be over {columns:,} by {rows:,} pixels: choose a part with --site"
            )
        kept = self._views(*old)
        # Room to spare on the sides that grew, so that a long strip is not copied for every tile.
        spare = (painted != old) * size // 2 * bool(self._layers[0].size)
        self._corner, shape = painted[0] - spare[0], size + spare.sum(axis=0)
        self._layers = [np.broadcast_to(blank, (*blank.shape[:-2], *shape)).copy() for blank in self._blanks]
        for new, own in zip(self._views(*old), kept, strict=True):
            if own.size:
                new[:] = own

    def _views(self, low: NDArray[Any], high: NDArray[Any]) -> list[NDArray[Any]]:
        (top, left), (bottom, right) = low - self._corner, high - self._corner
        return [layer[..., top:bottom, left:right] for layer in self._layers]
