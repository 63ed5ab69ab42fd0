"""Where a processor stands. Journals store this by field name, so fields are only added."""

import msgspec

from onboard.model.plan import Plan


class TilePass(msgspec.Struct, frozen=True, array_like=True):
    """How far a tile has come in one pass: a stretch of the track over which its azimuth runs one way."""

    x_m: float
    y_m: float
    side_m: float
    """Of the tile. Its side is 0 in a spotlight collection."""
    start_deg: float
    """The azimuth at which the pass began."""
    direction: int
    """+1 counterclockwise, -1 clockwise, or 0 while that is not known."""
    hops: int
    """The number of subapertures closed."""
    front_deg: float
    """The farthest angle swept."""
    front_pulse: int
    front_time_s: float
    """Where that angle was reached. The pulse is -1 before the pass has any."""
    first_pulse: int
    """Of the oldest open subaperture."""
    next_pulse: int
    """The first that has not been looked at."""
    is_first: bool
    """Whether this is the pass that a spotlight collection began with."""


class TrackState(msgspec.Struct, frozen=True, array_like=True):
    """What the tests for hovers and wild positions remember."""

    position_m: tuple[float, float, float] = (0.0, 0.0, 0.0)
    step_m: float = 0.0
    still_pulses: int = 0
    """So many in a row came from that position. 0 before the first pulse."""


class SchedulerState(msgspec.Struct, frozen=True, kw_only=True):
    subaperture: int = 0
    """The number that the next one to close gets."""
    first_pulse: int = 0
    """No earlier pulse is needed."""
    next_pulse: int = 0
    """Pulses before this one only refill the ring."""
    passes: tuple[TilePass, ...] = ()
    track: TrackState = TrackState()
    """As it was before `first_pulse`."""
    used_pulses: tuple[tuple[int, int], ...] = ()
    """The runs, from start to stop, that lie in a subaperture already."""


class Checkpoint(msgspec.Struct, frozen=True, kw_only=True):
    """All that a new processor needs to carry on after a subaperture, with the same results."""

    plan: Plan
    subaperture: int
    """The next one to form."""
    first_pulse: int
    """The stream resumes here. Earlier pulses will never be needed again."""
    swept_deg: float
    """The angle swept before `first_pulse`, where there is no `scheduler`."""
    counted_pulses: int
    """Pulses before this index are in `counters` already."""
    counters: dict[str, int]
    """Totals since the start of the flight."""
    scheduler: SchedulerState | None = None
    """It may stand some subapertures earlier; those are not formed again. None in the first journals,
    which hold the first pass of a spotlight collection."""
