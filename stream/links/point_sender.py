"""The aircraft's end of the downlink. It serves every station from the journal, each at its own pace."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import zip_longest
from typing import NamedTuple

from onboard.errors import InputError
from stream.journal import Extent, Journal
from stream.links.budget import HEAD_LANE, Pacer
from stream.links.endpoints import Endpoint
from stream.links.link import TICK_S, TIMING, Timing
from stream.links.publisher import Publisher, Session
from stream.links.reporting import Reporter
from stream.links.window import Window
from stream.status import LinkState
from stream.wire import limits
from stream.wire.control import Acknowledgment, Request
from stream.wire.frames import Frame
from stream.wire.health import Report
from stream.wire.messages import (
    Answer,
    Bye,
    Earlier,
    Flight,
    Message,
    Points,
    PointsEnd,
    WantEarlier,
    WantPoints,
)
from stream.wire.points import pack_batch
from stream.wire.surface import pack_look

_WINDOW_MESSAGES = (64, 1024)
_MESSAGES_PER_S = 250
"""A window holds so many for each second of the round trip, which is more than a flight in tiles makes."""
_WINDOW_BYTES = 4 << 20
_WINDOW_S = 2.0
"""Under a budget, more than this beyond the round trip would only delay the points that matter most."""
_END_HELD_S = 1.0
"""At most, beyond two round trips: a message that the station refused is never acknowledged."""
_BESIDE_LIVE_BYTES = 32 << 10
"""Of an earlier flight that may be under way, and so ahead of the next live points."""


@dataclass
class _Transfer:
    """One flight to one station."""

    stream: str
    extent: Extent | None
    """None for a flight that is gone."""
    window: Window = field(default_factory=Window)
    end_sent: bool = False


class _Turn(NamedTuple):
    rank: tuple[bool, int, float]
    session: Session[WantPoints]
    window: Window
    extent: Extent


class PointSender(Publisher[WantPoints]):
    """All stations share the one budget, as they share the one radio.

    Given the `journal`, it also serves that one's earlier flights, whenever the newest has nothing to send.
    """

    _WANT = WantPoints

    def __init__(
        self,
        endpoint: Endpoint,
        *,
        bits_per_s: float | None = None,
        journal: Journal | None = None,
        timing: Timing = TIMING,
    ) -> None:
        super().__init__(endpoint, timing, ["messages_sent", "points_sent", "point_bytes_sent", "stations"])
        self.bits_per_s: float | None = None
        self._pacer: Pacer | None = None
        self.set_budget(bits_per_s)
        self._journal = journal
        self._offered: Extent | None = None
        self._extent: Extent | None = None
        self._acknowledged: tuple[int, ...] = ()
        self._one_has_all = self._end_sent = False
        self._earlier: dict[bytes, _Transfer] = {}
        self._requests: dict[bytes, Request] = {}
        self._answers: deque[tuple[bytes, Acknowledgment]] = deque()
        self._reporter, self._is_live = Reporter(timing.silence_s), True

    def offer(self, extent: Extent) -> None:
        """Say what the journal holds now. This never waits for the link's thread."""
        self.check()
        self._offered = extent
        self._wake()

    def report(self, flight: str, report: Report, *, is_live: bool) -> None:
        """A flight that is not live is made as fast as may be, and no station need keep up with it."""
        is_news = (flight, report) != self._reporter.latest
        self._reporter.latest, self._is_live = (flight, report), is_live
        if is_news:
            self._wake()

    def set_budget(self, bits_per_s: float | None) -> None:
        with self._changed:
            if bits_per_s != self.bits_per_s:
                self.bits_per_s = bits_per_s
                self._pacer = Pacer(bits_per_s, encrypted=bool(self.endpoint.keys)) if bits_per_s else None

    def take_requests(self) -> dict[bytes, Request]:
        """Of the stations whose keys may control, by whom to `answer`. One may come more than once."""
        if not self._requests:
            return {}
        with self._changed:
            requests, self._requests = self._requests, {}
        return requests

    def answer(self, peer: bytes, acknowledgment: Acknowledgment) -> None:
        self._answers.append((peer, acknowledgment))
        self._wake()

    @property
    def serves_earlier(self) -> bool:
        return self._journal is not None

    @property
    def delivered(self) -> bool:
        """Whether one station has the whole flight, and every other live one has too."""
        return self._one_has_all and self.stations_caught_up

    @property
    def is_end_unanswered(self) -> bool:
        """Whether a station has every point and was sent the end, but was lost before it could say so."""
        return self._end_sent and self.all_on_the_ground and self._is_deserted(self.timing.farewell_s)

    @property
    def stations_caught_up(self) -> bool:
        """Whether the live stations, if any, have all that there is so far."""
        extent = self._offered
        return extent is self._extent and (
            extent is None
            or all(
                session.want.done if extent.ended else _covers(session.want.have, extent.lanes)
                for session in self._sessions.values()
            )
        )

    @property
    def all_on_the_ground(self) -> bool:
        """Whether some station, live or not, has acknowledged all that there is so far."""
        return self._offered is None or _covers(self._acknowledged, self._offered.lanes)

    def _current_state(self) -> LinkState:
        if self._one_has_all and self._extent:
            return "failed" if self._extent.failure else "ended"
        return "live" if self._sessions else "lost" if self._had_reader else "waiting"

    def _serve(self, now_s: float) -> float:
        offered = self._offered
        if offered and (not self._extent or offered.log is not self._extent.log):
            self._lobby.extend(self._sessions if self._journal else ())
            self._sessions.clear()
            self._acknowledged, self.platform = (), offered.name
            self._one_has_all = self._end_sent = False
        self._extent = offered
        while self._answers:
            peer, acknowledgment = self._answers.popleft()
            self._transmit(peer, Answer(stream=self._stream, acknowledgment=acknowledgment))
        sleep_s = super()._serve(now_s)
        self._earlier = {peer: each for peer, each in self._earlier.items() if peer in self._sessions}
        self.counters["stations"] = len(self._sessions)
        return sleep_s

    @property
    def _stream(self) -> str:
        return self._extent.flight if self._extent else ""

    def _greeting(self) -> Flight | None:
        if not (extent := self._extent):
            return None
        flights = self._journal.flights() if self._journal else []
        earlier = [each for each in flights if each.progress.ended and each is not extent.log]
        if len(earlier) > limits.EARLIER_FLIGHTS:
            listed = set(sorted(earlier, key=lambda each: not each.acknowledged)[-limits.EARLIER_FLIGHTS :])
            earlier = [each for each in earlier if each in listed]
        return Flight(
            stream=extent.flight,
            name=extent.name,
            origin=extent.origin,
            serving=self._journal is not None,
            earlier=tuple(each.id for each in earlier),
            undelivered=tuple(place for place, each in enumerate(earlier) if not each.acknowledged),
        )

    def _answer(self, peer: bytes, want: WantPoints) -> None:
        if want.request:
            self._screen(peer, want.request)
        if want.health:
            self._reporter.hear(peer, self._now_s)
        super()._answer(peer, want)

    def _screen(self, peer: bytes, request: Request) -> None:
        keys = self.endpoint.keys
        if keys and self._socket.sender_key() in keys.controllers:
            if len(self._requests) < limits.PEERS:
                self._requests[peer] = request
            return
        if keys and keys.controllers:
            cause = "this station's key may only watch: the aircraft's --allow-control does not name it"
        else:
            cause = "the aircraft takes no controls: start `ifsar onboard` with --allow-control"
        self._complain("refused_control", f"refused a control, since {cause}")
        refusal = Acknowledgment(id=request.id, accepted=False, message=cause)
        self._transmit(peer, Answer(stream=self._stream, acknowledgment=refusal))

    def _admit(self, peer: bytes, want: WantPoints) -> bool:
        self._earlier.pop(peer, None)
        if self._journal and (greeting := self._greeting()):
            self._transmit(peer, greeting)  # A station that knows this flight may still lack earlier ones.
        return True

    def _heed(self, session: Session[WantPoints]) -> None:
        have = session.want.have
        for lane, count in enumerate(have):
            session.window.acknowledge(count, lane)
        if _covers(have, self._acknowledged):
            self._acknowledged = have
        if (extent := self._extent) and extent.ended and session.want.done and _covers(have, extent.lanes):
            self._one_has_all = extent.log.acknowledged = True
        if session.want.earlier:
            self._heed_earlier(session, session.want.earlier)
        else:
            self._earlier.pop(session.peer, None)

    def _heed_earlier(self, session: Session[WantPoints], want: WantEarlier) -> None:
        transfer = self._earlier.get(session.peer)
        if not transfer or transfer.stream != want.stream:
            flights = self._journal.flights() if self._journal else []
            extent = next(
                (each.extent for each in flights if each.id == want.stream and each.progress.ended), None
            )
            transfer = self._earlier[session.peer] = _Transfer(want.stream, extent)
            transfer.window.round_trip_s = session.window.round_trip_s
            self._introduce(session, transfer)
        for lane, count in enumerate(want.have):
            transfer.window.acknowledge(count, lane)
        if want.done and (extent := transfer.extent):
            extent.log.acknowledged |= _covers(want.have, extent.lanes)
            self._send(session, Bye(stream=want.stream))

    def _introduce(self, session: Session[WantPoints], transfer: _Transfer) -> None:
        if extent := transfer.extent:
            self._send(session, Earlier(stream=transfer.stream, name=extent.name, origin=extent.origin))
        else:
            self._send(session, Earlier(stream=transfer.stream, gone=True))

    def _feed(self) -> float:
        """One message a round, so that wants are read and new heads are seen between any two."""
        live = self._extent
        heads = live.lanes[HEAD_LANE] if live and self._is_live else 0
        self._reporter.send_due(self._transmit, self._now_s, heads, self.bits_per_s)
        if not live:
            return TICK_S
        turns = []
        for session in list(self._sessions.values()):
            window = session.window
            if (lane := _next_lane(window, live)) is None:
                # Once all else is acknowledged, a link that drops at the end leaves no point in doubt.
                overdue_s = window.moved_s + _END_HELD_S + 2 * window.round_trip_s
                is_settled = not window.messages or self._now_s > overdue_s
                if live.ended and is_settled and not session.end_sent:
                    session.end_sent = self._end_sent = self._send_end(session, live)
                turns += self._earlier_turn(session, math.inf if live.ended else _BESIDE_LIVE_BYTES)
            elif self._has_room(window):
                turns.append(_Turn((False, lane, session.sent_s), session, window, live))
        if not turns:
            return TICK_S
        if self._pacer and (delay_s := self._pacer.delay_s(self._now_s)):
            return delay_s
        (is_earlier, lane, _), session, window, extent = min(turns, key=lambda turn: turn.rank)
        try:
            self._send_part(session, window, extent, lane)
        except InputError as damage:
            if not is_earlier:
                raise
            self._complain("flights_unreadable", f"cannot send flight {extent.log.number}: {damage}")
            self._earlier[session.peer].extent = None
            self._introduce(session, self._earlier[session.peer])
        return 0.0

    def _earlier_turn(self, session: Session[WantPoints], most_bytes: float) -> list[_Turn]:
        transfer = self._earlier.get(session.peer)
        if not (transfer and transfer.extent):
            return []
        if (lane := _next_lane(transfer.window, transfer.extent)) is None:
            transfer.end_sent = transfer.end_sent or self._send_end(session, transfer.extent)
        elif self._has_room(transfer.window) and transfer.window.size < most_bytes:
            return [_Turn((True, lane, session.sent_s), session, transfer.window, transfer.extent)]
        return []

    def _has_room(self, window: Window) -> bool:
        fewest, most = _WINDOW_MESSAGES
        budgeted_bytes = (self.bits_per_s or math.inf) * (_WINDOW_S + window.round_trip_s) / 8
        messages = min(max(fewest, _MESSAGES_PER_S * window.round_trip_s), most)
        return window.messages < messages and window.size < min(_WINDOW_BYTES, budgeted_bytes)

    def _send_end(self, session: Session[WantPoints], extent: Extent) -> bool:
        end = PointsEnd(
            stream=extent.flight,
            lanes=extent.lanes,
            failure=extent.failure,
            alarms=extent.log.progress.alarms,
        )
        return bool(self._send(session, end))

    def _send_part(self, session: Session[WantPoints], window: Window, extent: Extent, lane: int) -> None:
        if (part := extent.log.part(lane, window.position(lane))) is None:
            window.skip_to(extent.lanes[lane], lane)
            return
        described, points, levels, centers = pack_batch(part.batch, deflate=self._pacer is not None)
        frames, grid = [points, levels, centers], None
        if look := part.batch.surface:
            grid, cells = pack_look(look)
            frames.append(cells)
        message = Points(
            stream=extent.flight,
            lane=lane,
            sequence=part.sequence,
            batch=described,
            origin_s=part.origin_s,
            surface=grid,
        )
        if size := self._send(session, message, frames):
            window.sent(part.sequence + 1, size, lane)
            self.counters.update(messages_sent=1, points_sent=described.count)
            if look:
                self.counters.update(surface_cells_sent=look.measured_cells, surface_bytes_sent=size)
            else:
                self.counters["point_bytes_sent"] += size - len(levels) - len(centers)

    def _transmit(self, peer: bytes, message: Message, payload: Sequence[Frame] = ()) -> int:
        size = super()._transmit(peer, message, payload)
        if self._pacer and size:
            self._pacer.charge(size, 1 + len(payload), self._now_s)
        return size


def _next_lane(window: Window, extent: Extent) -> int | None:
    return next((lane for lane, end in enumerate(extent.lanes) if window.position(lane) < end), None)


def _covers(have: Sequence[int], lanes: Sequence[int]) -> bool:
    return all(count >= length for count, length in zip_longest(have, lanes, fillvalue=0))
