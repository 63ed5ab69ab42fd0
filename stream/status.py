"""The state of a link, for the terminal, the log and the viewer."""

from typing import Literal

import msgspec

LinkState = Literal["waiting", "live", "lost", "ended", "failed"]
"""`waiting` has not heard its peer yet; `lost` has, but not lately; `failed` ended with an error."""


class LinkStatus(msgspec.Struct, frozen=True, kw_only=True):
    """One link at one moment."""

    endpoint: str
    platform: str | None = None
    """The platform's name, once it is known. It is text from outside."""
    state: LinkState = "waiting"
    latency_s: float | None = None
    """From the newest subaperture's last pulse leaving the source to its first points being stored."""
    counters: dict[str, int] = {}


class Status(msgspec.Struct, frozen=True, kw_only=True):
    """One process at one moment."""

    counters: dict[str, int]
    links: dict[str, LinkStatus]
    """By what each link is to this process, such as "pulses" or "downlink"."""
    total_pulses: int | None = None
    """The length of the stream, where the process knows it."""
