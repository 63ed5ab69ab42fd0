"""Where a platform flew, and how."""

from collections.abc import Sequence
from typing import Literal, TypeAlias

import msgspec
import numpy as np

from onboard.arrays import Floats
from onboard.model.pulses import UNTIMED_PULSES_PER_S
from onboard.model.settings import Bounds
from tools.report.probes import Probe

_STANDING_SHARE = 0.15
"""Of the cruising speed. Gusts move a hovering drone at less."""
_STRAIGHT_SHARE = 0.05
"""Of a path's extent: the width of the lane that holds a straight one."""
_DETOUR_SHARE = 0.2
"""Of that extent. A path that goes back by more than this has turned, though it stays in its lane."""
_ROUND_SHARE = 0.02
"""Of the lane's width: the root mean square distance from a circle. A square has 0.06, and a dogleg 0.07."""

Shape: TypeAlias = Literal["stands", "straight", "turns", "circles"]


class FlightPath(msgspec.Struct, frozen=True, kw_only=True):
    shape: Shape
    length_m: float
    speed_m_per_s: float
    """The cruising speed: half of the length is flown at this or more."""
    altitude_m: float
    """Above the plane that is imaged: the median while under way."""
    altitudes_m: tuple[float, float]
    """The least and the greatest."""
    bounds_m: Bounds
    standing_s: float


def make_path(probes: Sequence[Probe], plane_m: float) -> FlightPath:
    track_m, times_s = track_of(probes), np.ravel([probe.times_s for probe in probes])
    steps_m = np.repeat([np.linalg.norm(probe.step_m) for probe in probes], 2)
    pulses = np.diff(np.ravel([probe.pulses for probe in probes]))
    # Between probes, chords cut the corners, and steps miss what was flown while the radar was silent.
    legs_m = np.maximum(np.linalg.norm(np.diff(track_m, axis=0), axis=1), _midway(steps_m) * pulses)
    speeds_m_per_s, moving = _speeds_m_per_s(probes), under_way(probes)
    is_standing = np.repeat(speeds_m_per_s <= _STANDING_SHARE * _cruising(speeds_m_per_s), 2)
    altitudes_m = track_m[:, 2] - plane_m
    return FlightPath(
        shape=_shape(track_of(moving)[:, :2]) if moving else "stands",
        length_m=float(legs_m.sum()),
        speed_m_per_s=_cruising(speeds_m_per_s),
        altitude_m=float(np.median([probe.position_m[2] for probe in moving or probes])) - plane_m,
        altitudes_m=(float(altitudes_m.min()), float(altitudes_m.max())),
        bounds_m=bounds_of(track_m),
        standing_s=float(_midway(is_standing.astype(float)) @ np.abs(np.diff(times_s))),
    )


def under_way(probes: Sequence[Probe]) -> list[Probe]:
    """Those that move over the ground: not in a hover, a turn on the spot or a climb straight up."""
    speeds_m_per_s = _speeds_m_per_s(probes, axes=2)
    least_m_per_s = _STANDING_SHARE * _cruising(speeds_m_per_s)
    return [probe for probe, own in zip(probes, speeds_m_per_s, strict=True) if own > least_m_per_s]


def track_of(probes: Sequence[Probe]) -> Floats:
    """[place, 3] in the scene frame, at the first and the last pulse of each."""
    reaches_m = np.array([probe.step_m * (probe.pulses[1] - probe.pulses[0]) / 2 for probe in probes])
    middles_m = np.array([probe.position_m for probe in probes])
    return np.stack([middles_m - reaches_m, middles_m + reaches_m], axis=1).reshape(-1, 3)


def bounds_of(points_m: Floats) -> Bounds:
    """Of [point, 3] in the scene frame."""
    (west_m, south_m, _), (east_m, north_m, _) = points_m.min(axis=0).tolist(), points_m.max(axis=0).tolist()
    return west_m, east_m, south_m, north_m


def _speeds_m_per_s(probes: Sequence[Probe], axes: int = 3) -> Floats:
    """[probe]. Where its clock stands still, a probe takes the flight's mean pulse rate."""
    spans_s = np.abs([probe.times_s[1] - probe.times_s[0] for probe in probes])
    pulses = np.array([probe.pulses[1] - probe.pulses[0] for probe in probes])
    whole_s = abs(probes[-1].times_s[1] - probes[0].times_s[0])
    mean_s = whole_s / (probes[-1].pulses[1] - probes[0].pulses[0]) or 1 / UNTIMED_PULSES_PER_S
    steps_m = np.linalg.norm([probe.step_m[:axes] for probe in probes], axis=1)
    return np.asarray(steps_m / np.where(spans_s > 0, spans_s / pulses, mean_s))


def _cruising(speeds_m_per_s: Floats) -> float:
    """The median by distance, on which a hover of any length has little weight."""
    rising = np.sort(speeds_m_per_s)
    return float(rising[rising.cumsum().searchsorted(rising.sum() / 2)])


def _midway(values: Floats) -> Floats:
    return (values[1:] + values[:-1]) / 2


def _shape(track_m: Floats) -> Shape:
    """For [place, 2] on the ground."""
    centered_m = track_m - track_m.mean(axis=0)
    along_m, across_m = np.linalg.svd(centered_m, full_matrices=False)[2] @ centered_m.T
    extent_m, lane_m = np.ptp(along_m), np.ptp(across_m)
    if lane_m <= _STRAIGHT_SHARE * extent_m:
        return "straight" if np.abs(np.diff(along_m)).sum() <= (1 + 2 * _DETOUR_SHARE) * extent_m else "turns"
    terms = np.column_stack([2 * centered_m, np.ones(len(track_m))])
    center_m = np.linalg.lstsq(terms, (centered_m**2).sum(axis=1))[0][:2]
    is_round = np.linalg.norm(centered_m - center_m, axis=1).std() <= _ROUND_SHARE * lane_m
    return "circles" if is_round else "turns"
