"""How much neighboring cells share their noise, as they do in an oversampled image."""

from collections.abc import Iterable
from itertools import product

import numpy as np

from onboard.arrays import Complexes, Floats
from onboard.height.tomography.cells import Block, echoes_of

_REACH = 3
_FAR = 6
"""Cells this far apart share no noise. What they do share is a faint scatterer, and is discounted."""
_DEVIATIONS = 4.0


def cells_per_look(blocks: Iterable[Block], kz: Floats, window: int) -> float:
    """The number of cells in a window that are worth one independent look."""
    parts = [_residuals(block, kz) for block in blocks]

    def correlation(down: int, across: int) -> tuple[complex, int]:
        total, count = 0j, 0
        for part in parts:
            shifted = np.roll(np.pad(part, ((0, _FAR), (0, _FAR), (0, 0))), (down, across), (0, 1))
            products = np.vecdot(part, shifted[: part.shape[0], : part.shape[1]])
            total, count = total + products.sum(), count + int(np.count_nonzero(products))
        return total / max(count, 1), count

    far, cells = (abs(correlation(_FAR, 0)[0]) + abs(correlation(0, _FAR)[0])) / 2, 1.0
    for lag in product(range(_REACH + 1), range(-_REACH, _REACH + 1)):
        if lag > (0, 0):
            value, count = correlation(*lag)
            if abs(value) - far > _DEVIATIONS / np.sqrt(max(count, 1) * len(kz)):
                pairs = np.prod(np.maximum(1 - np.abs(lag) / window, 0))
                cells += 2 * pairs * (abs(value) - far) ** 2
    return float(cells)


def _residuals(block: Block, kz: Floats) -> Complexes:
    """Unit vectors [row, column, image] of what each cell's own scatterers leave. Without data they are 0."""
    vectors = block.looks.vectors[:, 0] + 1j * block.looks.vectors[:, 1]
    left = vectors - echoes_of(vectors, block.own, kz)
    left /= np.maximum(np.linalg.norm(left, axis=1, keepdims=True), 1e-150)
    return np.asarray(left.reshape(block.levels.shape))
