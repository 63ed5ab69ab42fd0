"""GPS time, UTC and time since boot, and the way from one to another."""

from bisect import bisect_right
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Self

import numpy as np

from onboard.arrays import Floats
from onboard.errors import InputError
from stream.files.navigation.table import Clock

WEEK_S = 604_800
GPS_EPOCH_S = 315_964_800
"""1980-01-06 in Unix time."""
_LEAPS_S = [
    datetime(year, month, 1, tzinfo=UTC).timestamp()
    for year, month in sorted(
        [(year, 7) for year in (1981, 1982, 1983, 1985, 1992, 1993, 1994, 1997, 2012, 2015)]
        + [(year, 1) for year in (1988, 1990, 1991, 1996, 1999, 2006, 2009, 2017)]
    )
]
"""The Unix times at which GPS time gained a second on UTC, as the IERS announced them."""
_SHORTEST_FOR_DRIFT_S = 60.0
"""In less, a crystal's 20 ppm add up to less than the millisecond or more by which messages jitter."""


def gps_from_utc(unix_s: float) -> float:
    return unix_s - GPS_EPOCH_S + bisect_right(_LEAPS_S, unix_s)


@dataclass(frozen=True)
class Tie:
    """One clock against another: they read `here_s` and `there_s` at the same instant."""

    here_s: float = 0.0
    there_s: float = 0.0
    rate: float = 1.0
    """The other clock's seconds in one of this clock's."""

    @classmethod
    def fitted(cls, here_s: Floats, there_s: Floats) -> Self:
        """To pairs of readings. Medians pass over the messages that were logged late."""
        rate, half = 1.0, len(here_s) // 2
        ahead_s = (there_s - there_s[0]) - (here_s - here_s[0])
        if here_s[-1] - here_s[0] >= _SHORTEST_FOR_DRIFT_S:
            rate += float(np.median((ahead_s[-half:] - ahead_s[:half]) / (here_s[-half:] - here_s[:half])))
        late_s = np.median(ahead_s - (rate - 1) * (here_s - here_s[0]))
        return cls(float(here_s[0]), float(there_s[0] + late_s), rate)

    def __call__(self, time_s: Floats) -> Floats:
        return self.there_s + self.rate * (time_s - self.here_s)

    def at(self, time_s: float) -> float:
        return self.there_s + self.rate * (time_s - self.here_s)

    def back_through(self, other: "Tie") -> "Tie":
        """From this clock to that of `other`, where both are tied to the same third."""
        there_s = other.here_s + (self.there_s - other.there_s) / other.rate
        return Tie(self.here_s, there_s, self.rate / other.rate)


@dataclass
class Timing:
    """What is known about the times of one log."""

    key: str
    """Of the log's table in flight.toml."""
    clock: Clock | None = None
    week: int | None = None
    boot: Tie | None = None
    """From time since boot to GPS time."""
    first_s: float = np.nan

    def to_gps(self, near_gps_s: float | None = None) -> Tie | None:
        """A second of an unknown week is put in the week that brings it closest to `near_gps_s`."""
        if self.clock == "gps week":
            if self.week is not None:
                return Tie(0, self.week * WEEK_S)
            return (
                None if near_gps_s is None else Tie(0, WEEK_S * round((near_gps_s - self.first_s) / WEEK_S))
            )
        if self.clock == "utc":
            return Tie(self.first_s, gps_from_utc(self.first_s))
        return Tie() if self.clock == "gps" else self.boot

    def unknown(self, purpose: str) -> InputError:
        if self.clock is None:
            return InputError(
                f"the log does not say what its times count, which is needed {purpose}; "
                f'set {self.key}.clock to "gps", "gps week", "utc" or "boot"'
            )
        if self.clock == "gps week":
            return InputError(f"the GPS week is needed {purpose}; set {self.key}.gps_week")
        return InputError(
            f"no GPS fix ties the time since boot to GPS time, which is needed {purpose}; "
            f"give the clocks' difference as {self.key}.offset_s instead"
        )


def tie_to(clock: Clock, own: Timing, logs: list[Timing], purpose: str) -> Tie:
    """From a log's times to `clock`. The first of `logs` that can says which week or boot is meant."""
    dated = [(log, tie) for log in logs if (tie := log.to_gps())]
    near_gps_s = dated[0][1].at(dated[0][0].first_s) if dated else None
    on_clock = next((log for log in logs if log.clock == clock), None)
    if own.clock == clock and (own is on_clock or len(dated) < len(logs)):
        return Tie()
    to_gps = own.to_gps(near_gps_s)
    if to_gps is None or near_gps_s is None:
        raise own.unknown(purpose)
    if on_clock is not None:
        if (target := on_clock.to_gps(near_gps_s)) is None:
            raise on_clock.unknown(purpose)
    elif clock == "boot":
        raise InputError('navigation.radar_clock is "boot", but no log is an autopilot\'s; choose another')
    elif clock == "utc":
        unix_s = near_gps_s + GPS_EPOCH_S
        unix_s -= bisect_right(_LEAPS_S, unix_s - bisect_right(_LEAPS_S, unix_s))
        target = Tie(unix_s, gps_from_utc(unix_s))
    else:
        target = Tie(0, near_gps_s // WEEK_S * WEEK_S if clock == "gps week" else 0)
    return to_gps.back_through(target)


def from_calendar(calendar_s: Floats, timing: Timing) -> Floats:
    """Dates, as seconds since 1970 without leap seconds, on the log's clock. The first sets its week."""
    if timing.clock not in ("gps", "gps week"):
        return calendar_s
    gps_s = calendar_s - GPS_EPOCH_S
    if timing.clock == "gps" or not np.isfinite(gps_s).any():
        return gps_s
    if timing.week is None:
        timing.week = int(gps_s[np.isfinite(gps_s)][0] // WEEK_S)
    return gps_s - timing.week * WEEK_S
