"""A scene's many small things in groups, so that a beam can pass over most of a site at a glance."""

import numpy as np

from onboard.arrays import Bools, Floats, Ints

_LEAST_MEMBERS = 4


class Patches:
    """Neighbors on the ground, each group within a ball of `center_m` [patch, 3] and `radius_m` [patch]."""

    def __init__(self, position_m: Floats, reach_m: Floats | float = 0.0) -> None:
        """Each thing lies within `reach_m` [thing] of `position_m` [thing, 3]."""
        square = _squares(position_m[:, :2])
        self._order = np.argsort(square, kind="stable")
        _, self._starts, self._counts = np.unique(square[self._order], return_index=True, return_counts=True)
        sorted_m = position_m[self._order]
        self.center_m: Floats = np.add.reduceat(sorted_m, self._starts) / self._counts[:, None]
        out_m = np.linalg.norm(sorted_m - np.repeat(self.center_m, self._counts, axis=0), axis=1)
        out_m += np.broadcast_to(reach_m, len(position_m))[self._order]
        self.radius_m: Floats = np.maximum.reduceat(out_m, self._starts)

    def members(self, chosen: Bools) -> Ints:
        """The things in the `chosen` [patch] ones."""
        counts = self._counts[chosen]
        skipped = self._starts[chosen] - (np.cumsum(counts) - counts)
        return np.asarray(self._order[np.arange(counts.sum()) + np.repeat(skipped, counts)])


def _squares(level_m: Floats) -> Ints:
    """[thing] the number of its square. Larger squares are fewer to test, and let more through."""
    if len(level_m) == 0:
        return np.zeros(0, np.int64)
    squares = max(len(level_m) / max(np.sqrt(len(level_m)) / 8, _LEAST_MEMBERS), 1)
    size_m = np.ptp(level_m, axis=0)
    side_m = max(np.sqrt(size_m.prod() / squares), size_m.max() / squares, 1e-3)
    column, row = ((level_m - level_m.min(axis=0)) // side_m).astype(np.int64).T
    return np.asarray(row * (column.max() + 1) + column)
