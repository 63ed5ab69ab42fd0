"""The state of a link, for the terminal, the log and the viewer."""

from typing import Literal

import msgspec

from stream.wire.health import Alarm

LinkState = Literal["waiting", "live", "lost", "ended", "failed"]
"""`waiting` has not heard its peer yet; `lost` has, but not lately; `failed` ended with an error."""


STALE_S = 3.0
"""A figure that has not been renewed for so long is shown as stale."""


class Condition(msgspec.Struct, frozen=True, kw_only=True):
    """One aircraft as the operator must see it. docs/alarms.md lists the states."""

    radar: str = "unknown"
    processor: str = "unknown"
    downlink: str = "waiting"
    alarms: tuple[Alarm, ...] = ()


class LinkStatus(msgspec.Struct, frozen=True, kw_only=True):
    """One link at one moment."""

    endpoint: str
    platform: str | None = None
    """The platform's name, once it is known. It is text from outside."""
    state: LinkState = "waiting"
    latency_s: float | None = None
    """From the newest subaperture's last pulse leaving the source to its first points being stored."""
    counters: dict[str, int] = {}
    stale_s: float | None = None
    """The age of `latency_s` and of the aircraft's counters, once they are stale."""
    condition: Condition | None = None
    """Only a downlink has one."""


class Status(msgspec.Struct, frozen=True, kw_only=True):
    """One process at one moment."""

    counters: dict[str, int]
    links: dict[str, LinkStatus]
    """By what each link is to this process, such as "pulses" or "downlink"."""
    total_pulses: int | None = None
    """The length of the stream, where the process knows it."""
