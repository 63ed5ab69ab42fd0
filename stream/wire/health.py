"""Alarms, and the aircraft's state, for the downlink and the store alike."""

from typing import Annotated

import msgspec
from msgspec import Meta

from stream.wire import limits
from stream.wire.limits import Finite, Name, Text


class Alarm(msgspec.Struct, frozen=True, kw_only=True):
    """One kind of trouble in one flight. If it comes back, the same alarm stands again."""

    name: Name
    part: Name
    """Whose trouble it is: radar, processor, downlink or station."""
    message: Text
    """The cause and the remedy. It is text from outside."""
    since_s: Finite = 0.0
    """Unix time at which it was first raised."""
    lasted_s: Finite = 0.0
    """For how long it had stood in all, when it last cleared."""
    cleared: bool = False

    @property
    def cause(self) -> str:
        """The sentence up to its remedy."""
        return self.message.partition(": ")[0]


Alarms = Annotated[tuple[Alarm, ...], Meta(max_length=limits.ALARMS)]


class Report(msgspec.Struct, frozen=True, kw_only=True):
    radar: Name = "waiting"
    processor: Name = "starting"
    alarms: Alarms = ()


def standing(alarms: tuple[Alarm, ...]) -> list[str]:
    return [each.name for each in alarms if not each.cleared]


def gist(alarms: tuple[Alarm, ...]) -> tuple[int, list[str]]:
    """Changes when an alarm is raised or clears, and not when only its sentence does."""
    return len(alarms), standing(alarms)
