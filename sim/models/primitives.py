"""Shapes to build models from. Each is a mesh [triangle, corner, 3]; outlines are side views (x, z)."""

from collections.abc import Sequence

import numpy as np

from onboard.arrays import Floats

Outline = Sequence[tuple[float, float]]
Point = tuple[float, float, float]
Span = tuple[float, float]

_ROUND_SIDES = 24


def joined(*meshes: Floats) -> Floats:
    return np.concatenate(meshes)


def both_sides(*meshes: Floats) -> Floats:
    """The parts, and their mirror images across y = 0."""
    return joined(*meshes, *(mesh * [1, -1, 1] for mesh in meshes))


def prism(outline: Outline, y: Span) -> Floats:
    """A solid between two values of y. All of the outline must be in sight of its first point."""
    return _solid(*(_at(outline, side) for side in y))


def box(x: Span, y: Span, z: Span) -> Floats:
    return prism([(x[0], z[0]), (x[1], z[0]), (x[1], z[1]), (x[0], z[1])], y)


def sheet(outline: Outline, y: Span) -> Floats:
    """A bent sheet with no thickness, which follows an open outline."""
    return _skin(*(_at(outline, side) for side in y))


def scoop(outline: Outline, y: Span) -> Floats:
    """A bucket: a `sheet` with a wall at each side."""
    return joined(sheet(outline, y), *(_fan(_at(outline, side)) for side in y))


def bar(start: Point, stop: Point, thickness_m: float, sides: int = 4) -> Floats:
    """A straight bar: square, or nearly round with many sides."""
    axis = np.subtract(stop, start, dtype=np.float64)
    first = np.cross(axis, (1, 0, 0) if abs(axis[1]) > np.hypot(axis[0], axis[2]) else (0, 1, 0))
    across = np.stack([first, np.cross(axis, first)])
    across /= np.linalg.norm(across, axis=1, keepdims=True)
    ring = _circle(sides) @ across * thickness_m / (2 * np.cos(np.pi / sides))
    return _solid(ring + start, ring + stop)


def ram(start: Point, stop: Point, thickness_m: float) -> Floats:
    """A hydraulic cylinder from `start`, with its thinner rod running on to `stop`."""
    x, y, z = np.add(start, 0.6 * np.subtract(stop, start))
    return joined(bar(start, (x, y, z), thickness_m, 12), bar((x, y, z), stop, thickness_m / 2, 12))


def wheel(x: float, radius_m: float, y: Span) -> Floats:
    """A tire on the ground with a dished rim and a hub. `y` runs from the inner wall to the outer."""
    inner, outer = y
    dish = outer - 0.3 * (outer - inner)
    profile = [(1, inner), (1, outer), (0.56, outer), (0.5, dish), (0.16, dish), (0.14, outer)]
    circle = _circle(_ROUND_SIDES) * radius_m
    rings = [_at(share * circle + (x, radius_m * np.cos(np.pi / _ROUND_SIDES)), at) for share, at in profile]
    return _solid(*rings)


def _circle(sides: int) -> Floats:
    angle = 2 * np.pi * (np.arange(sides) + 0.5) / sides
    return np.stack([np.cos(angle), np.sin(angle)], axis=1)


def _at(outline: Outline | Floats, y: float) -> Floats:
    return np.insert(np.array(outline, np.float64), 1, y, axis=1)


def _fan(ring: Floats) -> Floats:
    return np.stack([np.broadcast_to(ring[0], ring[2:].shape), ring[1:-1], ring[2:]], axis=1)


def _skin(first: Floats, second: Floats) -> Floats:
    """The quadrilaterals between two rows of points."""
    return joined(
        np.stack([first[:-1], first[1:], second[1:]], axis=1),
        np.stack([first[:-1], second[1:], second[:-1]], axis=1),
    )


def _solid(*rings: Floats) -> Floats:
    """A closed skin over successive rings [point, 3], capped at both ends."""
    loops = [np.concatenate([ring, ring[:1]]) for ring in rings]
    return joined(_fan(rings[0]), *map(_skin, loops[:-1], loops[1:]), _fan(rings[-1]))
