"""The shape of rough ground: its rolling relief, hills, buildings and ponds."""

from typing import NamedTuple

import numpy as np

from onboard.arrays import Bools, Floats
from sim.scenario import Block, Clutter
from sim.waves import Waves

_FACETS_PER_SCALE = 4
_MOST_FACETS_A_SIDE = 400


class Wall(NamedTuple):
    """Seen from outside, it runs from left to right."""

    start_m: Floats
    end_m: Floats
    """[2] x and y."""
    foot_m: float
    """The lowest ground under its building."""
    top_m: float


class Terrain:
    """Places are `level_m` [place, 2], x and y in the scene frame."""

    def __init__(self, clutter: Clutter, rng: np.random.Generator) -> None:
        self._clutter = clutter
        self._relief = Waves(clutter.relief_m, clutter.relief_scale_m, 2, rng)
        self.size_m = np.array(clutter.size_m)
        self.corner_m = clutter.center_m - self.size_m / 2
        self._roofs_m: list[float] = []
        self.walls: list[Wall] = []
        for block in clutter.buildings:
            under_m = self._bare_m(_on_footprint(block, np.indices((9, 9)).reshape(2, -1).T / 8))
            roof_m = float(under_m.max()) + block.height_m
            corners_m = _on_footprint(block, np.array([(0.0, 0), (1, 0), (1, 1), (0, 1), (0, 0)]))
            self._roofs_m.append(roof_m)
            self.walls += [Wall(corners_m[n], corners_m[n + 1], under_m.min(), roof_m) for n in range(4)]

    def height_m(self, level_m: Floats) -> Floats:
        """[place] of the ground, or of the roof over it."""
        height_m = self._bare_m(level_m)
        for block, roof_m in zip(self._clutter.buildings, self._roofs_m, strict=True):
            covered = _covers(block, level_m)
            height_m[covered] = np.maximum(height_m[covered], roof_m)
        return height_m

    def slope(self, level_m: Floats) -> Floats:
        """[place, 2] the gradient of `height_m`."""
        slope = self._relief.gradient(level_m)
        for hill in self._clutter.hills:
            out = (level_m - hill.center_m) / hill.radius_m
            slope -= 2 * hill.height_m / hill.radius_m * out * np.exp(-(out**2).sum(axis=1, keepdims=True))
        slope[self._built(level_m)] = 0
        return slope

    def echoes(self, level_m: Floats) -> Bools:
        """[place] False off the site, and on water, which mirrors a pulse away from the radar."""
        wet = np.zeros(len(level_m), np.bool_)
        for pond in self._clutter.ponds:
            wet |= np.hypot(*(level_m - pond.center_m).T) < pond.radius_m
        within = ((level_m >= self.corner_m) & (level_m <= self.corner_m + self.size_m)).all(axis=1)
        return np.asarray(within & (~wet | self._built(level_m)))

    def triangles_m(self) -> Floats:
        """[triangle, corner, 3] all that casts shadows."""
        grids_m = [
            np.array([[(*at_m, foot_m), (*at_m, top_m)] for at_m in (start_m, end_m)])
            for start_m, end_m, foot_m, top_m in self.walls
        ]
        for block, roof_m in zip(self._clutter.buildings, self._roofs_m, strict=True):
            corners_m = _on_footprint(block, np.indices((2, 2)).reshape(2, -1).T.astype(float))
            grids_m.append(np.column_stack([corners_m, np.full(4, roof_m)]).reshape(2, 2, 3))
        if self._clutter.relief_m or self._clutter.hills:
            grids_m.append(self._facet_corners_m())
        return np.concatenate([np.zeros((0, 3, 3)), *map(_triangles, grids_m)])

    def _bare_m(self, level_m: Floats) -> Floats:
        height_m = self._relief.at(level_m)
        for hill in self._clutter.hills:
            height_m += hill.height_m * np.exp(
                -(((level_m - hill.center_m) / hill.radius_m) ** 2).sum(axis=1)
            )
        return height_m

    def _built(self, level_m: Floats) -> Bools:
        built = np.zeros(len(level_m), np.bool_)
        for block in self._clutter.buildings:
            built |= _covers(block, level_m)
        return built

    def _facet_corners_m(self) -> Floats:
        """[x, y, 3]"""
        clutter = self._clutter
        scales_m = [hill.radius_m for hill in clutter.hills] + [clutter.relief_scale_m] * bool(
            clutter.relief_m
        )
        facets = np.ceil(self.size_m / min(scales_m) * _FACETS_PER_SCALE)
        facets = np.clip(facets, 1, _MOST_FACETS_A_SIDE).astype(int)
        level_m = self.corner_m + np.indices(facets + 1).reshape(2, -1).T / facets * self.size_m
        # A chord lies above a hollow by up to curvature * length^2 / 8, and would hide it.
        curvature_per_m = sum(2 * abs(hill.height_m) / hill.radius_m**2 for hill in clutter.hills)
        sag_m = curvature_per_m * ((self.size_m / facets) ** 2).sum() / 8
        return np.column_stack([level_m, self._bare_m(level_m) - sag_m]).reshape(*facets + 1, 3)


def _sides_m(block: Block) -> Floats:
    """[side, 2] along it and across it."""
    cos, sin = np.cos(np.radians(block.heading_deg)), np.sin(np.radians(block.heading_deg))
    return np.asarray(np.diag(block.size_m) @ [[cos, sin], [-sin, cos]])


def _on_footprint(block: Block, shares: Floats) -> Floats:
    """[place, 2] for `shares` [place, 2] of its sides, from 0 to 1."""
    return np.asarray(block.center_m + (shares - 0.5) @ _sides_m(block))


def _covers(block: Block, level_m: Floats) -> Bools:
    shares = (level_m - block.center_m) @ np.linalg.inv(_sides_m(block))
    return np.asarray((np.abs(shares) <= 0.5).all(axis=1))


def _triangles(grid_m: Floats) -> Floats:
    """[triangle, corner, 3] of a mesh whose corners are [row, column, 3]."""
    a, b, c, d = grid_m[:-1, :-1], grid_m[1:, :-1], grid_m[1:, 1:], grid_m[:-1, 1:]
    return np.concatenate([np.stack(corners, axis=2).reshape(-1, 3, 3) for corners in ((a, b, c), (a, c, d))])
