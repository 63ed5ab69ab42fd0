"""Follows the azimuth from which each tile is seen, and closes its subapertures.

A pass is a stretch of the track over which that azimuth runs one way. Its subapertures are a hop apart. It
ends when the track reverses, when the tile leaves the beam, or of age; its last subaperture is cut short.
"""

from typing import NamedTuple

import numpy as np

from onboard.arrays import Floats, Records
from onboard.geometry.looks import azimuth_deg, wrapped_deg
from onboard.kernels.jit import inlined, lean_kernel
from onboard.model.checkpoint import TilePass

PASS = np.dtype([(name, np.dtype(kind)) for name, kind in TilePass.__annotations__.items()], align=True)
CLOSED = np.dtype(
    [
        ("pass", "i8"),
        ("start", "i8"),  # places in the ring
        ("middle", "i8"),
        ("stop", "i8"),
        ("closing", "i8"),  # the place of the pulse that closed it
        ("hops", "i8"),
        ("direction", "i8"),
        ("start_deg", "f8"),  # azimuth of its leading edge
        ("width_deg", "f8"),
        ("time_s", "f8"),
    ]
)
EDGE_SPACINGS = 0.4987
"""A pass begins nearly half a spacing before its first pulse, so that no pulse falls on an edge, even if a
hop is 2.5 pulses."""

_REVERSAL_SHARE = 1 / 8
"""Of the aperture. A smaller retreat is a gust or noise, and the pass goes on when the front is regained."""
_SHORTEST_SHARE = 1 / 4
"""Of the aperture, for a subaperture that is cut short."""
_STALLED_S, _STALLED_PULSES = 2.0, 64
"""A pass ends of age when its front has stood still for both."""


class Rules(NamedTuple):
    aperture_deg: float
    hop_deg: float
    plane_m: float
    most_pulses: int
    """In one subaperture."""


class Ring(NamedTuple):
    """The tables of a `PulseRing`, and the places that may be looked at."""

    stamps: Records
    geometry: Floats
    start: int
    stop: int


def new_pass(x_m: float, y_m: float, side_m: float, first_pulse: int) -> TilePass:
    return TilePass(x_m, y_m, side_m, 0.0, 0, 0, 0.0, -1, 0.0, first_pulse, first_pulse, False)


@lean_kernel
def advance(passes: Records, ring: Ring, rules: Rules, closed: Records) -> int:
    """Follow each pass to the ring's stop, or until `closed` is full. Returns how many were closed."""
    count = 0
    for index, state in enumerate(passes):
        while count < len(closed) and _close_next(state, ring, rules, closed[count]):
            closed[count]["pass"] = index
            count += 1
    return count


@lean_kernel
def _close_next(state: np.void, ring: Ring, rules: Rules, out: np.void) -> bool:
    place, turn_deg = _place_of(ring, state["next_pulse"]), _REVERSAL_SHARE * rules.aperture_deg
    first, front = _place_of(ring, state["first_pulse"]), _place_of(ring, state["front_pulse"])
    while place < ring.stop:
        stamp = ring.stamps[place]
        state["next_pulse"] = stamp["pulse"]
        azimuth = _azimuth_deg(state, ring, rules, place)
        if stamp["leaps"] or np.isnan(azimuth):
            place += 1
            continue
        if state["front_pulse"] < 0:
            first = place - (place > first and _is_fair_leap(ring.stamps[place - 1]))
            state["start_deg"], state["first_pulse"] = (
                _azimuth_deg(state, ring, rules, first),
                ring.stamps[first]["pulse"],
            )
        if state["direction"] == 0:
            turned_deg = wrapped_deg(azimuth - state["start_deg"])
            if abs(turned_deg) > turn_deg:
                _set_out(state, turned_deg, place - first)
                place = front = first
                continue
            swept_deg = abs(turned_deg)
        else:
            swept_deg = _swept_deg(state, azimuth, state["front_deg"])
        if swept_deg > state["front_deg"] or state["front_pulse"] < 0:
            state["front_deg"], front = swept_deg, place
            state["front_pulse"], state["front_time_s"] = stamp["pulse"], stamp["time_s"]

        start_deg = state["hops"] * rules.hop_deg
        if state["front_deg"] >= start_deg + rules.aperture_deg:
            close(state, ring, rules, place, place, rules.aperture_deg, out)
            return True
        if state["front_deg"] < start_deg:
            state["first_pulse"], first = stamp["pulse"] + 1, place + 1
        is_reversed = state["direction"] != 0 and swept_deg < state["front_deg"] - turn_deg
        has_stalled = place - front > _STALLED_PULSES and stamp["time_s"] - state["front_time_s"] > _STALLED_S
        if is_reversed or has_stalled or place - first >= rules.most_pulses:
            if end_pass(state, ring, rules, place, out):
                return True
            place = first = front + 1
        else:
            place += 1
    if ring.stop > ring.start:
        state["next_pulse"] = max(state["next_pulse"], ring.stamps[ring.stop - 1]["pulse"] + 1)
    return False


@inlined
def _is_fair_leap(stamp: np.void) -> bool:
    """As to the next line of a raster. That is known once the next pulse has come."""
    return bool(stamp["leaps"] and not stamp["is_wild"])


@inlined
def _set_out(state: np.void, turned_deg: float, steps: int) -> None:
    """The direction is known, so the pass is gone through again from its first pulse."""
    state["direction"] = 1 if turned_deg > 0 else -1
    state["start_deg"] -= EDGE_SPACINGS * turned_deg / max(steps, 1)
    state["front_deg"] = -1.0


@lean_kernel
def end_pass(state: np.void, ring: Ring, rules: Rules, closing: int, out: np.void) -> bool:
    """Close what is left of the pass, if that makes a subaperture, and begin another after its front."""
    first, front = _place_of(ring, state["first_pulse"]), _place_of(ring, state["front_pulse"])
    width_deg = state["front_deg"] - state["hops"] * rules.hop_deg
    is_closed = (
        state["direction"] != 0
        and width_deg >= _SHORTEST_SHARE * rules.aperture_deg
        and first < front < ring.stop
    )
    if is_closed:
        close(state, ring, rules, front + 1, closing, width_deg * (1 + EDGE_SPACINGS / (front - first)), out)
    state["first_pulse"] = state["next_pulse"] = (
        state["front_pulse"] + 1 if state["front_pulse"] >= 0 else state["next_pulse"]
    )
    state["direction"], state["hops"], state["front_deg"], state["front_pulse"] = 0, 0, 0.0, -1
    state["is_first"] = False
    return bool(is_closed)


@lean_kernel
def close(
    state: np.void, ring: Ring, rules: Rules, stop: int, closing: int, width_deg: float, out: np.void
) -> None:
    """Describe the oldest open subaperture, whose pulses end before `stop`, and move on by a hop."""
    start, start_deg = min(_place_of(ring, state["first_pulse"]), stop), state["hops"] * rules.hop_deg
    out["start"], out["stop"], out["closing"], out["width_deg"] = start, stop, closing, width_deg
    out["hops"], out["direction"] = state["hops"], state["direction"]
    out["start_deg"] = state["start_deg"] + state["direction"] * start_deg
    out["middle"], out["time_s"] = start, ring.stamps[min(start, closing)]["time_s"]

    middle_deg, next_deg, front_deg = start_deg + width_deg / 2, start_deg + rules.hop_deg, -np.inf
    following = stop
    for place in range(start, stop):
        stamp = ring.stamps[place]
        swept_deg = _swept_deg(state, _azimuth_deg(state, ring, rules, place), middle_deg)
        if stamp["leaps"] or np.isnan(swept_deg):
            continue
        if swept_deg > front_deg and front_deg < middle_deg:
            share = (
                min((middle_deg - front_deg) / (swept_deg - front_deg), 1.0) if front_deg > -np.inf else 1.0
            )
            out["middle"], out["time_s"] = place, out["time_s"] + share * (stamp["time_s"] - out["time_s"])
        front_deg = max(front_deg, swept_deg)
        if front_deg >= next_deg:
            following = min(following, place)
            if front_deg >= middle_deg:
                break
    # A pulse that leapt to here belongs with those after it.
    while following > start and ring.stamps[following - 1]["leaps"]:
        following -= 1
    state["hops"] += 1
    state["first_pulse"] = ring.stamps[following]["pulse"] if following < ring.stop else state["next_pulse"]


@inlined
def _azimuth_deg(state: np.void, ring: Ring, rules: Rules, place: int) -> float:
    table = ring.geometry[ring.stamps[place]["channel"]]
    return azimuth_deg(table, place, state["x_m"], state["y_m"], rules.plane_m)


@inlined
def _swept_deg(state: np.void, azimuth: float, near_deg: float) -> float:
    """From the start of the pass, in its direction, through any number of orbits."""
    turned_deg = (azimuth - state["start_deg"]) * state["direction"]
    return float(turned_deg + 360 * np.rint((near_deg - turned_deg) / 360))


@lean_kernel
def _place_of(ring: Ring, pulse: int) -> int:
    """Of this pulse, or of the next that is held."""
    low, high = ring.start, ring.stop
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if ring.stamps[middle]["pulse"] < pulse else (low, middle)
    return low
