"""Keeps one flight's alarms as their causes come and go, and tells the log."""

import time
from collections.abc import Iterable

from msgspec.structs import replace

from stream import events
from stream.alarms.rules import Finding
from stream.wire import limits
from stream.wire.health import Alarm, standing


class Board:
    def __init__(self, earlier: Iterable[Alarm] = ()) -> None:
        self.alarms = tuple(earlier)
        self._raised_s: dict[str, float] = {}

    def update(self, findings: Iterable[Finding | None]) -> tuple[Alarm, ...]:
        """Those that are found stand, and all others clear. Of two with one name, the first counts."""
        found: dict[str, Finding] = {}
        for finding in filter(None, findings):
            found.setdefault(finding.name, finding)
        alarms, now_s = {each.name: each for each in self.alarms}, time.monotonic()
        for name in set(standing(self.alarms)) - set(found):
            lasted_s = alarms[name].lasted_s + now_s - self._raised_s.pop(name, now_s)
            alarms[name] = replace(alarms[name], cleared=True, lasted_s=round(lasted_s, 1))
        for name, part, message in found.values():
            self._raised_s.setdefault(name, now_s)
            known = alarms.get(name) or Alarm(name=name, part=part, message="", since_s=time.time())
            message = limits.fitted(message, limits.TEXT_CHARACTERS)
            alarms[name] = replace(known, part=part, message=message, cleared=False)
        self.alarms = tuple(alarms.values())
        return self.alarms


def tell(before: tuple[Alarm, ...], after: tuple[Alarm, ...], platform: str | None, label: str = "") -> None:
    """Log those that were raised or cleared in between. One that came and went unseen is both."""
    stood, known = standing(before), {(each.name, each.since_s) for each in before}
    for alarm in after:
        is_new = (alarm.name, alarm.since_s) not in known
        fields = {"alarm": alarm.name, "part": alarm.part, "platform": platform}
        if is_new or not (alarm.cleared or alarm.name in stood):
            events.warn("alarm", label + alarm.message, **fields)
        if alarm.cleared and (is_new or alarm.name in stood):
            words = f"cleared after {alarm.lasted_s:.0f} s: {label}{alarm.cause}"
            events.note("alarm_cleared", words, **fields)
