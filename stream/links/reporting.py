"""When each station that asks for the aircraft's health is due to hear of it."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from stream.wire import limits
from stream.wire.health import Report, gist
from stream.wire.messages import Health

_PERIOD_S = 0.5
_BUDGET_SHARE = 0.02
"""For messages that say nothing new. News goes at once, whatever the budget."""
_BARE_BITS = 1200
"""Of a message without a report, with what TCP/IP adds."""


@dataclass
class _Listener:
    heard_s: float
    due_s: float = -math.inf
    told: tuple[str, Report] | None = None


class Reporter:
    def __init__(self, silence_s: float) -> None:
        self.latest = "", Report()
        """The flight, and the report. Any thread may replace it."""
        self._silence_s = silence_s
        self._listeners: dict[bytes, _Listener] = {}

    def hear(self, peer: bytes, now_s: float) -> None:
        if peer in self._listeners or len(self._listeners) < 2 * limits.PEERS:
            self._listeners.setdefault(peer, _Listener(now_s)).heard_s = now_s

    def send_due(
        self, send: Callable[[bytes, Health], int], now_s: float, heads: int, bits_per_s: float | None
    ) -> None:
        stream, report = latest = self.latest
        for peer, listener in list(self._listeners.items()):
            is_news = listener.told is None or _gist(*listener.told) != _gist(stream, report)
            if now_s - listener.heard_s > self._silence_s:
                del self._listeners[peer]
            elif is_news or now_s >= listener.due_s:
                fresh = report if listener.told != latest else None
                bits = _BARE_BITS + 8 * sum(len(each.message) for each in (fresh.alarms if fresh else ()))
                period_s = max(_PERIOD_S, bits / (_BUDGET_SHARE * (bits_per_s or math.inf)))
                health = Health(stream=stream, clock_s=now_s, period_s=period_s, heads=heads, report=fresh)
                if send(peer, health):
                    listener.told, listener.due_s = latest, now_s + period_s


def _gist(stream: str, report: Report) -> object:
    return stream, report.radar, report.processor, gist(report.alarms)
