"""The `[navigation]` table of a flight.toml. See docs/navigation.md."""

from typing import Annotated, Literal, TypeAlias

import msgspec

Clock: TypeAlias = Literal["gps", "gps week", "utc", "boot"]
"""Seconds of GPS time since 1980-01-06, or in the GPS week; Unix time; seconds since boot."""
Format: TypeAlias = Literal["csv", "ulog", "ardupilot", "pos", "sbet"]
Heights: TypeAlias = Literal["ellipsoid", "sea level"]
TimeUnit: TypeAlias = Literal["s", "ms", "us", "ns"]
DateOrder: TypeAlias = Literal["day first", "month first"]


class Columns(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True, omit_defaults=True):
    """The headings of a CSV's columns, where they are not among the usual ones."""

    time: str | None = None
    date: str | None = None
    week: str | None = None
    latitude: str | None = None
    longitude: str | None = None
    height: str | None = None
    x: str | None = None
    y: str | None = None
    z: str | None = None
    roll: str | None = None
    pitch: str | None = None
    heading: str | None = None
    qw: str | None = None
    qx: str | None = None
    qy: str | None = None
    qz: str | None = None
    resets: str | None = None


class LogTable(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True, omit_defaults=True):
    """What a log of positions and a log of attitude both take. None leaves it to the file."""

    file: str
    format: Format | None = None
    clock: Clock | None = None
    """What the file's times count."""
    gps_week: Annotated[int, msgspec.Meta(ge=0)] | None = None
    longest_gap_s: Annotated[float, msgspec.Meta(gt=0)] | None = None
    columns: Columns = Columns()
    time_unit: TimeUnit | None = None
    date_order: DateOrder | None = None
    angle_unit: Literal["deg", "rad", "cdeg"] | None = None
    """Of roll, pitch and heading."""


class AttitudeTable(LogTable, frozen=True, kw_only=True):
    offset_s: float | None = None
    """This file's times less the navigation's clock. Without it, the logs must name their clocks."""


class NavigationTable(LogTable, frozen=True, kw_only=True):
    offset_s: float = 0.0
    """The navigation's clock less the radar's."""
    radar_clock: Clock | None = None
    """Puts the navigation on this clock, before `offset_s` applies."""
    heights: Heights | None = None
    geoid_m: Annotated[float, msgspec.Meta(ge=-120, le=120)] | None = None
    """The height of sea level above the ellipsoid, at the site."""
    frame: Literal["enu", "ned"] | None = None
    """What the columns x, y and z are."""
    latitude_unit: Literal["deg", "rad", "degE7"] | None = None
    """Of latitude and longitude."""
    length_unit: Literal["m", "cm", "mm", "ft"] | None = None
    attitude: AttitudeTable | None = None
