"""Dihedrals: returns that are long across the range, and flash only when their wall is seen square on."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from onboard.arrays import Floats
from onboard.products.buildings.corners import Corner, Model
from onboard.products.buildings.features import Features
from onboard.products.buildings.walls import slab_shifts_m

_SQUARE_ON_DEG = 7.0
_SIDELOBE_DB, _SPAN_DB = 15.0, 28.0
"""A row this much weaker than one in line with it, or than any, is an error of the deconvolution."""
_LINK_M = np.array([0.2, 1.3])
"""Peaks this near, out from a wall and along it, are one row."""
_SHORTEST_M = 1.5
_IN_LINE_M = 0.3
_SHADOW_M = (1.5, 0.4)
"""A weaker row this far behind a joint, or in front, is the same joint by another path or an echo of it."""


class Joint(NamedTuple):
    """In the frame of its side: `out` is the way that it faces, and `along` is to the left of that."""

    floor: int
    side: int
    """It faces so many right angles from the heading."""
    out_m: float
    start_m: float
    end_m: float
    snr_db: float
    """NaN for one that no row shows, and is only inferred from two corners."""
    turn_deg: float = 0.0
    ends_known: int = 0
    """How many of its ends are corners."""
    outdoors: bool = False


def side_axes(heading_deg: float, side: int) -> Floats:
    """[(out, along), 2]"""
    cos, sin = np.cos(np.radians(heading_deg + 90 * side)), np.sin(np.radians(heading_deg + 90 * side))
    return np.array([[cos, sin], [-sin, cos]])


def find_joints(features: Features, corners: Sequence[Corner], model: Model, *, snap: bool) -> list[Joint]:
    """With `snap`, a row takes its place and its ends from the corners that it runs between."""
    joints: list[Joint] = []
    for side in range(4):
        axes = side_axes(model.heading_deg, side)
        outermost_m = max((corner.position_m[:2] @ axes[0] for corner in corners), default=np.inf)
        for floor in range(len(model.floors_m)):
            rows, delay_m = _rows(features, model, floor, side)
            if floor == 0:
                rows = [
                    row._replace(out_m=row.out_m - delay_m, outdoors=True)
                    if row.out_m > outermost_m + delay_m / 2
                    else row
                    for row in rows
                ]
            own = [corner for corner in corners if corner.floor == floor]
            # Facing out from a wall, the corner at its right end faces to the left, and so on.
            starts_m, ends_m = (
                np.reshape(
                    [axes @ each.position_m[:2] for each in own if each.quadrant == quadrant % 4], (-1, 2)
                )
                for quadrant in (side, side - 1)
            )
            rows = [row for row in rows if not any(_outshines(other, row) for other in rows)]
            kept = _between_corners(rows, starts_m, ends_m) if snap else []
            for row in sorted(rows, key=lambda row: -row.snr_db):
                if not any(_shadows(joint, row) for joint in kept):
                    kept.append(row)
            joints += [
                joint._replace(floor=floor, side=side)
                for joint in kept
                if joint.ends_known or joint.outdoors or not snap or _within(joint, corners, axes)
            ]
    return joints


def _rows(features: Features, model: Model, floor: int, side: int) -> tuple[list[Joint], float]:
    """Taken to lie under all the ceilings, and how far out that has moved them."""
    off_deg = (features.points["azimuth_deg"] - model.heading_deg - 90 * side + 180) % 360 - 180
    peaks = features.where((features.floor == floor) & (np.abs(off_deg) < _SQUARE_ON_DEG))
    if len(peaks.points) == 0:
        return [], 0.0
    normal, axes = peaks.axes[:, 2], side_axes(model.heading_deg, side)

    def on_floor_m(position_m: Floats) -> Floats:
        rise_m = (position_m[:, 2] - model.floors_m[floor]) / normal[:, 2]
        return np.asarray((position_m - rise_m[:, None] * normal)[:, :2] @ axes.T)

    shift_m = (len(model.floors_m) - floor) * slab_shifts_m(model.walls, model.heading_deg, peaks.axes[:, 0])[
        0
    ]
    places_m, power = on_floor_m(peaks.position_m - shift_m), 10 ** (peaks.points["snr_db"] / 10)
    count, row_of = connected_components((np.abs(places_m[:, None] - places_m) < _LINK_M).all(axis=2))
    rows = []
    for members in (row_of == n for n in range(count)):
        (out_m, along_m), own = places_m[members].T, power[members]
        bright = own > np.median(own) / 10
        start_m, end_m = along_m[bright].min() - _LINK_M[1] / 5, along_m[bright].max() + _LINK_M[1] / 5
        height_m = np.average(peaks.position_m[members, 2] - shift_m[members, 2], weights=own)
        if end_m - start_m > _SHORTEST_M and bright.sum() > 2 and abs(height_m - model.floors_m[floor]) < 1:
            snr_db = 10 * np.log10(np.mean(own[bright]))
            rows.append(Joint(floor, side, np.average(out_m, weights=own), start_m, end_m, snr_db))
    return rows, float(np.mean(places_m[:, 0] - on_floor_m(peaks.position_m)[:, 0]))


def _between_corners(rows: Sequence[Joint], starts_m: Floats, ends_m: Floats) -> list[Joint]:
    """A joint for each corner that a row leaves from, to the next corner in line or else the row's end."""
    joints = []
    paired = np.zeros(len(ends_m), np.bool_)
    for out_m, start_m in starts_m:
        ahead = (np.abs(ends_m[:, 0] - out_m) < _IN_LINE_M) & (ends_m[:, 1] > start_m + 1)
        later = (np.abs(starts_m[:, 0] - out_m) < _IN_LINE_M) & (starts_m[:, 1] > start_m)
        ahead &= ends_m[:, 1] < starts_m[later, 1].min(initial=np.inf)
        if ahead.any():
            end = np.flatnonzero(ahead)[ends_m[ahead, 1].argmin()]
            paired[end], (far_m, end_m) = True, ends_m[end]
            turn_deg = -np.degrees(np.arctan2(far_m - out_m, end_m - start_m))
            guess = Joint(0, 0, (out_m + far_m) / 2, start_m, end_m, 0.0, turn_deg, 2)
            joints.append(
                guess._replace(
                    snr_db=max((row.snr_db for row in rows if _shadows(guess, row)), default=np.nan)
                )
            )
        else:
            joints += _from_corner(rows, out_m, start_m, "start_m")
    return joints + [
        joint for out_m, end_m in ends_m[~paired] for joint in _from_corner(rows, out_m, end_m, "end_m")
    ]


def _from_corner(rows: Sequence[Joint], out_m: float, along_m: float, end: str) -> list[Joint]:
    inward_m = along_m + (1 if end == "start_m" else -1)
    near = [
        row
        for row in rows
        if _shadows(Joint(0, 0, out_m, inward_m - 0.5, inward_m + 0.5, 0.0), row)
        and row.start_m < inward_m < row.end_m
    ]
    strongest = sorted(near, key=lambda row: -row.snr_db)[:1]
    if end == "start_m":
        return [row._replace(out_m=out_m, start_m=along_m, ends_known=1) for row in strongest]
    return [row._replace(out_m=out_m, end_m=along_m, ends_known=1) for row in strongest]


def _within(joint: Joint, corners: Sequence[Corner], axes: Floats) -> bool:
    """Whether its middle lies among the corners."""
    places_m = np.reshape([axes @ corner.position_m[:2] for corner in corners], (-1, 2))
    middle_m = np.array([joint.out_m, (joint.start_m + joint.end_m) / 2])
    return bool(((places_m < middle_m + 1).any(axis=0) & (places_m > middle_m - 1).any(axis=0)).all())


def _outshines(one: Joint, other: Joint) -> bool:
    in_line = abs(one.out_m - other.out_m) < _IN_LINE_M and one.outdoors >= other.outdoors
    return bool(one.snr_db > other.snr_db + (_SIDELOBE_DB if in_line else _SPAN_DB))


def _shadows(joint: Joint, row: Joint) -> bool:
    overlap_m = min(joint.end_m, row.end_m) - max(joint.start_m, row.start_m)
    behind_m = joint.out_m - row.out_m
    return bool(
        overlap_m > 0.4 and -_SHADOW_M[1] < behind_m < _SHADOW_M[0] and joint.outdoors >= row.outdoors
    )
