"""Lines up channels that were flown separately, so that at each pulse they are abreast.

A place is any measure of progress that the channels share: degrees, meters or seconds.
"""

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
    azimuth = np.arctan2(north, east)
    known = np.isfinite(azimuth)
    azimuth[known] = np.unwrap(azimuth[known])
    return filled(np.degrees(azimuth))


def filled(places: Floats) -> Floats:
    """[pulse], with each NaN put between its neighbors, or beyond them at the mean pace."""
    pulses, known = np.arange(len(places)), np.flatnonzero(np.isfinite(places))
    if len(known) == 0:
        return places
    step = (places[known[-1]] - places[known[0]]) / max(known[-1] - known[0], 1)
    beyond_known = pulses - np.clip(pulses, known[0], known[-1])
    return np.asarray(np.interp(pulses, known, places[known]) + step * beyond_known)


def are_abreast(places: Sequence[Floats], stride: int) -> bool:
    """Whether passes of equal length are in step already, from the places of every `stride`th pulse."""
    reach = _REACH_SPACINGS * _spacing(places[0]) / stride
    parts = np.array_split(np.abs(np.array(places[1:]) - places[0]), min(len(places[0]), 4), axis=1)
    return all(np.median(part, axis=1).max() <= reach for part in parts)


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


def pair_by_place(places: Sequence[Floats]) -> Ints:
    """[channel, pulse]: each channel's rows by rising place, with `NO_PULSE` where it has no partner.

    Every row of every channel appears exactly once.
    """
    orders = [np.argsort(own, kind="stable") for own in places]
    rising = [own[order] for own, order in zip(places, orders, strict=True)]
    reach = _REACH_SPACINGS * min(filter(None, map(_spacing, rising)), default=0.0)
    rows, paired = orders[0][np.newaxis], rising[0]
    for order, own_places in zip(orders[1:], rising[1:], strict=True):
        earlier, own = _merge(paired.tolist(), own_places.tolist(), reach)
        rows = np.vstack(
            [
                np.where(earlier == NO_PULSE, NO_PULSE, rows[:, earlier]),
                np.where(own == NO_PULSE, NO_PULSE, order[own]),
            ]
        )
        paired = np.where(earlier == NO_PULSE, own_places[own], paired[earlier])
    return rows


def _spacing(places: Floats) -> float:
    """Between pulses that move on: a hover has none."""
    steps = np.abs(np.diff(places))
    return float(np.median(steps[steps > 0])) if (steps > 0).any() else 0.0


def _merge(left_places: list[float], right_places: list[float], reach: float) -> Ints:
    """[2, pulse]: indices into two rising lists, side by side where they are within reach."""
    pairs = []
    left = right = 0
    while left < len(left_places) and right < len(right_places):
        lead = left_places[left] - right_places[right]
        takes_left, takes_right = lead <= reach, lead >= -reach
        pairs.append((left if takes_left else NO_PULSE, right if takes_right else NO_PULSE))
        left += takes_left
        right += takes_right
    pairs += [(rest, NO_PULSE) for rest in range(left, len(left_places))]
    pairs += [(NO_PULSE, rest) for rest in range(right, len(right_places))]
    return np.array(pairs, np.int64).T
