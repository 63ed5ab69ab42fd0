"""Lines up channels that were flown separately, so that at each pulse they look from one azimuth."""

from collections.abc import Sequence

import numpy as np

from onboard.arrays import Floats, Ints

NO_PULSE = -1
_REACH_SPACINGS = 0.6
"""Pulses this near are partners. Over a half, so that evenly interleaved passes pair up throughout."""
_HOLE_DEG = 0.5
"""A circle with no hole this wide is whole, and starts at azimuth 0."""


def look_azimuth_deg(tx_m: Floats, rx_m: Floats) -> Floats:
    """The unwrapped azimuth [pulse] of the bisector of positions [pulse, 3].

    A pulse without a position takes its place between its neighbors. All are NaN if none has one.
    """
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        look = sum(end_m / np.linalg.norm(end_m, axis=1, keepdims=True) for end_m in (tx_m, rx_m))
    east, north, _ = np.transpose(look)
    pulses = np.arange(len(east))
    known = np.flatnonzero(np.isfinite(east + north))
    if len(known) == 0:
        return np.full(len(east), np.nan)
    known_deg = np.degrees(np.unwrap(np.arctan2(north[known], east[known])))
    step_deg = (known_deg[-1] - known_deg[0]) / max(known[-1] - known[0], 1)
    beyond_known = pulses - np.clip(pulses, known[0], known[-1])
    azimuth_deg: Floats = np.interp(pulses, known, known_deg) + step_deg * beyond_known
    return azimuth_deg


def agree(azimuths_deg: Sequence[Floats]) -> bool:
    """Whether channels of equal length are in step already, as those of one platform usually are."""
    known = [azimuth_deg for azimuth_deg in azimuths_deg if np.isfinite(azimuth_deg).all()]
    if len(known) < len(azimuths_deg):
        return True  # Nothing to pair by; the processor masks and counts such pulses.
    reach_deg = _REACH_SPACINGS * _spacing_deg(known[0])
    return all(np.median(np.abs((other - known[0] + 180) % 360 - 180)) <= reach_deg for other in known[1:])


def from_largest_hole(azimuths_deg: Sequence[Floats]) -> list[Floats]:
    """Azimuths of at most one turn, counted from the end of the widest span that no channel has."""
    wrapped_deg = [azimuth_deg % 360 for azimuth_deg in azimuths_deg]
    taken_deg = np.sort(np.concatenate(wrapped_deg))
    holes_deg = np.diff(taken_deg, prepend=taken_deg[-1] - 360)
    start_deg = taken_deg[holes_deg.argmax()] if holes_deg.max() > _HOLE_DEG else 0.0
    return [(azimuth_deg - start_deg) % 360 for azimuth_deg in wrapped_deg]


def along_first(azimuths_deg: Sequence[Floats]) -> list[Floats]:
    """Unwrapped azimuths, made to rise the way the first channel flies and to share its turns."""
    direction = 1 if azimuths_deg[0][-1] >= azimuths_deg[0][0] else -1
    rising_deg = [direction * azimuth_deg for azimuth_deg in azimuths_deg]
    middle_deg = (rising_deg[0].min() + rising_deg[0].max()) / 2
    if all(np.ptp(azimuth_deg) < 360 for azimuth_deg in rising_deg):
        return [(azimuth_deg - middle_deg + 180) % 360 for azimuth_deg in rising_deg]
    return [own_deg - 360 * np.round((own_deg.mean() - middle_deg) / 360) for own_deg in rising_deg]


def pair_by_angle(angles_deg: Sequence[Floats]) -> Ints:
    """[channel, pulse]: each channel's rows by rising angle, with `NO_PULSE` where it has no partner.

    Every row of every channel appears exactly once.
    """
    orders = [np.argsort(angle_deg, kind="stable") for angle_deg in angles_deg]
    sorted_deg = [angle_deg[order] for angle_deg, order in zip(angles_deg, orders, strict=True)]
    reach_deg = _REACH_SPACINGS * min(filter(None, map(_spacing_deg, sorted_deg)), default=0.0)
    rows, paired_deg = orders[0][np.newaxis], sorted_deg[0]
    for order, own_deg in zip(orders[1:], sorted_deg[1:], strict=True):
        earlier, own = _merge(paired_deg.tolist(), own_deg.tolist(), reach_deg)
        rows = np.vstack(
            [
                np.where(earlier == NO_PULSE, NO_PULSE, rows[:, earlier]),
                np.where(own == NO_PULSE, NO_PULSE, order[own]),
            ]
        )
        paired_deg = np.where(earlier == NO_PULSE, own_deg[own], paired_deg[earlier])
    return rows


def _spacing_deg(angle_deg: Floats) -> float:
    return float(np.median(np.abs(np.diff(angle_deg)))) if len(angle_deg) > 1 else 0.0


def _merge(left_deg: list[float], right_deg: list[float], reach_deg: float) -> Ints:
    """[2, pulse]: indices into two rising lists, side by side where they are within reach."""
    pairs = []
    left = right = 0
    while left < len(left_deg) and right < len(right_deg):
        lead_deg = left_deg[left] - right_deg[right]
        takes_left, takes_right = lead_deg <= reach_deg, lead_deg >= -reach_deg
        pairs.append((left if takes_left else NO_PULSE, right if takes_right else NO_PULSE))
        left += takes_left
        right += takes_right
    pairs += [(rest, NO_PULSE) for rest in range(left, len(left_deg))]
    pairs += [(NO_PULSE, rest) for rest in range(right, len(right_deg))]
    return np.array(pairs, np.int64).T
