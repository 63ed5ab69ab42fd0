"""Shadows for a radar that flies over the site, and may look in any direction below it."""

import numpy as np

from onboard.arrays import Bools, Floats
from sim.flights.patches import Patches
from sim.meshes.features import norm
from sim.meshes.shadows import visible_from_above


class Obstacles:
    """Triangles [triangle, corner, 3], of which only those near the rays are tested."""

    def __init__(self, triangles_m: Floats) -> None:
        self._triangles_m = triangles_m
        self._top_m = triangles_m[..., 2].max(initial=-np.inf)
        middle_m = triangles_m.mean(axis=1)
        self._patches = Patches(middle_m, norm(triangles_m - middle_m[:, None]).max(axis=1))

    def visible(self, points_m: Floats, radar_m: Floats) -> Bools:
        """[point] whether no triangle lies between it and the radar, which is higher than all of them."""
        if len(points_m) == 0 or len(self._triangles_m) == 0:
            return np.ones(len(points_m), np.bool_)
        # A ray is clear once it has risen above the highest triangle.
        lowest_m = points_m[:, 2].min()
        share = max(self._top_m - lowest_m, 0) / (radar_m[2] - lowest_m)
        box_m = np.array([(column.min(), column.max()) for column in points_m.T[:2]])
        box_m = np.hstack([box_m, box_m + share * (radar_m[:2, None] - box_m)])
        level_m = self._patches.center_m[:, :2]
        apart_m = norm(level_m - level_m.clip(box_m.min(axis=1), box_m.max(axis=1)))
        near = self._patches.members(apart_m <= self._patches.radius_m)
        return visible_from_above(points_m, self._triangles_m[near], radar_m)
