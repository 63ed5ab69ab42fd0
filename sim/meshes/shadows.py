"""Which points the radar can see past a mesh: exact ray tests, sorted out in its picture plane."""

import numpy as np

from onboard.arrays import Bools, Floats, Ints
from onboard.kernels.jit import lean_kernel
from sim.meshes.features import norm, unit

CLEARANCE_M = 1e-4
"""A triangle must be this far in front of a point to hide it, or a surface would hide itself."""
_RIM = 1e-9
"""Triangles overlap by this share, so that no ray slips between two."""


def visible(points_m: Floats, vertices_m: Floats, faces: Ints, radar_m: Floats) -> Bools:
    """[point] whether no face lies between it and the radar.

    Everything must lie nearer to the scene center than the radar does, which is not straight above it.
    """
    if len(points_m) == 0:
        return np.zeros(0, np.bool_)
    return _uncovered(_in_perspective(points_m, radar_m), _in_perspective(vertices_m, radar_m), faces)


def visible_from_above(points_m: Floats, triangles_m: Floats, radar_m: Floats) -> Bools:
    """[point] as `visible`, for a radar anywhere above all the points and all the triangles."""
    height_m = radar_m[2] - points_m[:, 2].mean()

    def looking_down(places_m: Floats) -> Floats:
        x, y, z = (places_m - radar_m).T
        return np.asarray(np.stack([x, y, np.full_like(z, height_m)]) * (height_m / -z))

    corners_m = triangles_m.reshape(-1, 3)
    faces = np.arange(len(corners_m)).reshape(-1, 3)
    return _uncovered(looking_down(points_m), looking_down(corners_m), faces)


def _uncovered(points: Floats, vertices: Floats, faces: Ints) -> Bools:
    """[point] for points and vertices in perspective, which are overwritten."""
    side = int(np.sqrt(points.shape[1])) + 1
    low = points[:2].min(axis=1, keepdims=True)
    cells_per_m = side / (np.ptp(points[:2], axis=1, keepdims=True) + 1e-3)
    for picture in (points, vertices):
        picture[:2] = (picture[:2] - low) * cells_per_m
    cell = points[1].astype(np.int64) * side + points[0].astype(np.int64)
    order = np.argsort(cell)
    starts = np.concatenate([[0], np.cumsum(np.bincount(cell, minlength=side * side))])
    points = points.take(order, axis=1)
    front = points[2].copy()
    _cover(front, points, starts, side, vertices, faces)
    seen = np.empty(len(order), np.bool_)
    seen[order] = front < points[2] + CLEARANCE_M
    return seen


def _in_perspective(points_m: Floats, radar_m: Floats) -> Floats:
    """[right, up, nearness; point] in meters at the scene center. Flat faces stay flat in these."""
    toward = unit(radar_m)
    right = unit(np.array([-toward[1], toward[0], 0]))
    picture = np.einsum("ai,pi->ap", [right, np.cross(toward, right), toward], points_m, order="C")
    return np.asarray(picture / (1 - picture[2] / norm(radar_m)))


@lean_kernel
def _cover(front: Floats, points: Floats, starts: Ints, side: int, vertices: Floats, faces: Ints) -> None:
    """Raise `front` [point] to the nearness of each face on a point's ray. Cell k begins at `starts[k]`."""
    for face in range(len(faces)):
        a, b, c = faces[face, 0], faces[face, 1], faces[face, 2]
        x, y, z = vertices[0, a], vertices[1, a], vertices[2, a]
        bx, by, bz = vertices[0, b] - x, vertices[1, b] - y, vertices[2, b] - z
        cx, cy, cz = vertices[0, c] - x, vertices[1, c] - y, vertices[2, c] - z
        area = bx * cy - by * cx
        left, right = max(x + min(0.0, bx, cx), 0.0), min(x + max(0.0, bx, cx), side - _RIM)
        bottom, top = max(y + min(0.0, by, cy), 0.0), min(y + max(0.0, by, cy), side - _RIM)
        if abs(area) < _RIM or left > right or bottom > top:
            continue
        for row in range(int(bottom), int(top) + 1):
            first, stop = starts[row * side + int(left)], starts[row * side + int(right) + 1]
            for n in range(np.uint64(first), np.uint64(stop)):
                px, py = points[0, n] - x, points[1, n] - y
                u, v = (px * cy - py * cx) / area, (bx * py - by * px) / area
                inside = (u > -_RIM) & (v > -_RIM) & (u + v < 1 + _RIM)
                nearness = z + u * bz + v * cz
                front[n] = nearness if inside & (nearness > front[n]) else front[n]
