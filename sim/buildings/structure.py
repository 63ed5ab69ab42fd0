"""A building's slabs, corners and joints, in its own frame: x along its length, from its southwest corner."""

from itertools import product
from typing import NamedTuple

import numpy as np

from onboard.arrays import Floats
from onboard.errors import InputError
from sim.buildings.slabs import layers_of
from sim.scenario import Building, Material

_TOUCH_M = 1e-6
_SOIL = 0.22
"""The ground outdoors: dry soil of permittivity 4, whose 3 cm of roughness takes a third at 1 GHz."""


class Panel(NamedTuple):
    """The middle plane of a wall or a ceiling."""

    axis: int
    """Of its normal."""
    low_m: Floats
    high_m: Floats
    """[3] opposite corners."""
    material: Material


class Junction(NamedTuple):
    """A trihedral, or with a length a dihedral."""

    position_m: Floats
    facing_deg: float
    length_m: float
    reflection: float
    """The product of its faces' reflection coefficients."""
    floor: int
    """-1 outdoors."""


def thickness_m(material: Material) -> float:
    return sum(layer.thickness_m for layer in layers_of(material))


def _reflection(*faces: Material) -> float:
    """Each reflects as a half-space does at normal incidence."""
    indices = np.sqrt([layers_of(face)[0].permittivity for face in faces])
    return float(np.prod((indices - 1) / (indices + 1)))


def panels_and_junctions(building: Building) -> tuple[list[Panel], list[Junction]]:
    (length_m, width_m), panels, junctions, base_m = building.size_m, [], [], 0.0
    outer_m = thickness_m(building.walls) / 2
    west, south, east, north = outer_m, outer_m, length_m - outer_m, width_m - outer_m
    shell = [
        (west, south, east, south),
        (west, north, east, north),
        (west, south, west, north),
        (east, south, east, north),
    ]
    for number, floor in enumerate(building.floors):
        top_m = base_m + floor.height_m
        ends_m = np.clip(np.reshape([*shell, *floor.walls_m], (-1, 2, 2)), (west, south), (east, north))
        walls = [
            _wall(ends, base_m, top_m, building.walls if n < len(shell) else floor.walls)
            for n, ends in enumerate(ends_m)
        ]
        roof_m = top_m - thickness_m(building.ceilings) / 2
        panels += [
            *walls,
            Panel(2, np.array([0, 0, roof_m]), np.array([*building.size_m, roof_m]), building.ceilings),
        ]
        junctions += _corners(walls, building.ceilings, number)
        for n, wall in enumerate(walls):
            for side in (-1, 1):
                outdoors = n < len(shell) and side == (1 if n % 2 else -1)
                if not outdoors or number == 0:
                    junctions += _joints(
                        wall, side, [] if outdoors else walls, building.ceilings, -1 if outdoors else number
                    )
        base_m = top_m
    return panels, junctions


def _wall(ends_m: Floats, base_m: float, top_m: float, material: Material) -> Panel:
    low_m, high_m = ends_m.min(axis=0), ends_m.max(axis=0)
    if np.count_nonzero(high_m - low_m > _TOUCH_M) != 1:
        raise InputError(
            f"the wall {ends_m.ravel().round(2).tolist()} must run along the building or across it, inside"
        )
    return Panel(int((high_m - low_m).argmin()), np.append(low_m, base_m), np.append(high_m, top_m), material)


def _reaches(wall: Panel, at_m: float, side: int) -> bool:
    """Whether the wall comes up to `at_m` along its length, and goes on to that side."""
    low_m, high_m = wall.low_m[1 - wall.axis], wall.high_m[1 - wall.axis]
    return bool(
        low_m - _TOUCH_M < min(at_m, at_m + side * 0.3) and max(at_m, at_m + side * 0.3) < high_m + _TOUCH_M
    )


def _face_m(wall: Panel, side: int) -> float:
    return float(wall.low_m[wall.axis] + side * thickness_m(wall.material) / 2)


def _corners(walls: list[Panel], underfoot: Material, floor: int) -> list[Junction]:
    return [
        Junction(
            np.array([_face_m(one, east), _face_m(other, north), one.low_m[2]]),
            float(np.degrees(np.arctan2(north, east))),
            0.0,
            _reflection(one.material, other.material, underfoot),
            floor,
        )
        for one, other, east, north in product(walls, walls, (-1, 1), (-1, 1))
        if (one.axis, other.axis) == (0, 1)
        and _reaches(one, other.low_m[1], north)
        and _reaches(other, one.low_m[0], east)
    ]


def _joints(wall: Panel, side: int, walls: list[Panel], underfoot: Material, floor: int) -> list[Junction]:
    """Along the foot of one face, between the walls that meet it."""
    along = 1 - wall.axis
    meeting = [
        other
        for other in walls
        if other.axis == along
        and _reaches(other, wall.low_m[wall.axis], side)
        and wall.low_m[along] - _TOUCH_M < other.low_m[along] < wall.high_m[along] + _TOUCH_M
    ]
    faces_m = sorted((_face_m(other, -1), _face_m(other, 1)) for other in meeting)
    edges_m = np.array([wall.low_m[along], *np.ravel(faces_m), wall.high_m[along]]).reshape(-1, 2)
    joints, reflection = [], _reflection(wall.material) * (_SOIL if floor < 0 else _reflection(underfoot))
    for start_m, end_m in edges_m[edges_m[:, 1] > edges_m[:, 0]]:
        position_m = wall.low_m.copy()
        position_m[wall.axis], position_m[along] = _face_m(wall, side), (start_m + end_m) / 2
        facing_deg = 90.0 * wall.axis + 90 * (1 - side)
        joints.append(Junction(position_m, facing_deg, end_m - start_m, reflection, floor))
    return joints
