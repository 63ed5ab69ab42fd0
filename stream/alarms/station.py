"""A station's view of one aircraft: what that reports, and what only this end can see."""

import math
from collections import deque
from pathlib import Path

from stream.alarms import rules
from stream.alarms.board import Board, tell
from stream.status import Condition
from stream.store import Platform
from stream.wire.health import Alarm, Report, standing
from stream.wire.messages import Failure, Health

_OWN_PARTS = ("downlink", "station")
_DRIFT = 1e-3
"""The two clocks' rates differ by less."""
_DISK_PERIOD_S = 0.5
_MOST_AWAITED = 4096


class StationWatch:
    """Belongs to its link's thread. Any thread may read `condition`."""

    def __init__(self, folder: Path) -> None:
        self.condition = Condition()
        self.label = ""
        """Goes before each alarm in the log."""
        self.is_disk_full = False
        self._folder, self._board = folder, Board()
        self._stream = ""
        self._report: Report | None = None
        self._reported_stream = ""
        self._final: tuple[Alarm, ...] = ()
        self._offset_s, self._clock_s, self._next_s = math.inf, -math.inf, math.inf
        self._awaited: deque[tuple[float, int]] = deque(maxlen=_MOST_AWAITED)
        """The aircraft's clock, and how many messages lane 0 had by then."""
        self._disk: rules.Finding | None = None
        self._disk_due_s = 0.0

    @property
    def alarms_to_keep(self) -> tuple[Alarm, ...]:
        """Those of the flight that is followed."""
        return self._final + self._board.alarms

    def follow(self, stream: str, stored: tuple[Alarm, ...]) -> None:
        self._stream = stream
        self._board = Board(each for each in stored if each.part in _OWN_PARTS)
        self._final = tuple(each for each in stored if each.part not in _OWN_PARTS)
        if self._report and self._reported_stream == stream:
            self._final = self._report.alarms
        else:
            self._report = None
        self._awaited.clear()

    def end(self, alarms: tuple[Alarm, ...]) -> None:
        self._final = alarms
        self._awaited.clear()
        self._board.update([self._disk])

    def hear(self, health: Health, now_s: float) -> None:
        """Clocks need not agree: the quickest message so far stands for no delay."""
        drift_s = _DRIFT * (health.clock_s - self._clock_s)
        allowed_s = self._offset_s + drift_s if 0 <= drift_s < 1 else math.inf
        self._offset_s = min(allowed_s, now_s - health.clock_s)
        self._clock_s, self._next_s = health.clock_s, health.clock_s + health.period_s
        if health.report:
            self._report, self._reported_stream = health.report, health.stream
            if health.stream == self._stream:
                self._final = health.report.alarms
        if health.stream == self._stream:
            self._awaited.append((health.clock_s, health.heads))

    def reconnect(self) -> None:
        """It may be another aircraft, with another clock."""
        self._clock_s, self._next_s = -math.inf, math.inf
        self._awaited.clear()

    def judge(
        self, now_s: float, quiet_s: float | None, heads: int, platform: str | None, *, is_done: bool
    ) -> None:
        """`quiet_s` is None until the aircraft has been heard. `heads` of lane 0 are stored."""
        while self._awaited and self._awaited[0][1] <= heads:
            self._awaited.popleft()
        due_s = min(self._awaited[0][0], self._next_s) if self._awaited else self._next_s
        lag_s = 0.0 if self.is_disk_full or math.isinf(due_s) else now_s - self._offset_s - due_s
        if "downlink_lagging" in standing(self._board.alarms) and lag_s > rules.LATE_S / 2:
            lag_s = max(lag_s, rules.LATE_S)
        trouble = None if quiet_s is None or is_done else rules.downlink_trouble(quiet_s, lag_s)
        if now_s >= self._disk_due_s:
            self._disk, self._disk_due_s = rules.disk_low(self._folder, "station"), now_s + _DISK_PERIOD_S
        self._board.update([trouble, rules.disk_full("station") if self.is_disk_full else self._disk])

        is_heard = quiet_s is not None and quiet_s < rules.LATE_S
        report, is_ahead = self._report, self._reported_stream != self._stream
        alarms = (report.alarms if report and is_ahead else self._final) + self._board.alarms
        if report and (is_heard or report.processor == "failed"):
            radar, processor = report.radar, report.processor
        else:
            radar, processor = states_at_rest(alarms) if is_done else ("unknown", "unknown")
        if trouble:
            downlink = trouble.name.removeprefix("downlink_")
        else:
            downlink = "live" if is_heard else "ended" if is_done else "waiting"
        tell(self.condition.alarms, alarms, platform, self.label and f"{platform or self.label}: ")
        self.condition = Condition(radar=radar, processor=processor, downlink=downlink, alarms=alarms)


def states_at_rest(alarms: tuple[Alarm, ...]) -> tuple[str, str]:
    """Of the radar and the processor, once their flight has ended."""
    parts = {each.part for each in alarms if not each.cleared}
    radar, processor = ("faulty" if part in parts else "ended" for part in ("radar", "processor"))
    return radar, "failed" if {"stream_refused", "flight_cut_short"} & set(standing(alarms)) else processor


def with_failure(alarms: tuple[Alarm, ...], failure: Failure | None) -> tuple[Alarm, ...]:
    """An aircraft from before alarms tells only why its flight failed."""
    if not failure or states_at_rest(alarms)[1] == "failed":
        return alarms
    name, part, message = rules.flight_failed(failure)
    return (*alarms, Alarm(name=name, part=part, message=message))


def stored_condition(flight: Platform, alarms: tuple[Alarm, ...]) -> Condition:
    """Of a flight in a store, with no link to ask."""
    alarms = with_failure(alarms, Failure(flight.failure) if flight.failure else None)
    radar, processor = states_at_rest(alarms) if flight.ended else ("unknown", "unknown")
    return Condition(
        radar=radar, processor=processor, downlink="ended" if flight.ended else "unknown", alarms=alarms
    )
