"""The aircraft's end of the downlink. It serves every station from the journal, each at its own pace."""

from collections.abc import Sequence
from itertools import zip_longest

from stream.journal import Extent
from stream.links.budget import Pacer
from stream.links.endpoints import Endpoint
from stream.links.link import TICK_S, TIMING, Timing
from stream.links.publisher import Publisher, Session
from stream.status import LinkState
from stream.wire.frames import Frame
from stream.wire.messages import Flight, Message, Points, PointsEnd, WantPoints
from stream.wire.points import pack_batch
from stream.wire.surface import pack_look

_WINDOW_MESSAGES = 64
_WINDOW_BYTES = 4 << 20
_WINDOW_S = 2.0
"""Under a budget, more than this under way would only queue before the points that matter most."""


class PointSender(Publisher[WantPoints]):
    """All stations share the one budget, as they share the one radio."""

    _WANT = WantPoints

    def __init__(
        self, endpoint: Endpoint, *, bits_per_s: float | None = None, timing: Timing = TIMING
    ) -> None:
        super().__init__(endpoint, timing, ["messages_sent", "points_sent", "point_bytes_sent", "stations"])
        self.bits_per_s = bits_per_s
        self._pacer = Pacer(bits_per_s, encrypted=bool(endpoint.keys)) if bits_per_s else None
        self._window_bytes = min(_WINDOW_BYTES, bits_per_s * _WINDOW_S / 8) if bits_per_s else _WINDOW_BYTES
        self._offered: Extent | None = None
        self._extent: Extent | None = None
        self._acknowledged: tuple[int, ...] = ()
        self._one_has_all = False

    def offer(self, extent: Extent) -> None:
        """Say what the journal holds now. This never waits for the link's thread."""
        self.check()
        self._offered = extent
        self._wake()

    @property
    def delivered(self) -> bool:
        """Whether one station has the whole flight, and every other live one has too."""
        return self._one_has_all and self.stations_caught_up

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
            self._sessions.clear()
            self._acknowledged, self._one_has_all, self.platform = (), False, offered.name
        self._extent = offered
        sleep_s = super()._serve(now_s)
        self.counters["stations"] = len(self._sessions)
        return sleep_s

    def _greeting(self) -> Flight | None:
        extent = self._extent
        return Flight(stream=extent.flight, name=extent.name, origin=extent.origin) if extent else None

    def _admit(self, peer: bytes, want: WantPoints) -> bool:
        return True

    def _heed(self, session: Session[WantPoints]) -> None:
        have = session.want.have
        for lane, count in enumerate(have):
            session.window.acknowledge(count, lane)
        if _covers(have, self._acknowledged):
            self._acknowledged = have
        if (extent := self._extent) and extent.ended and session.want.done and _covers(have, extent.lanes):
            self._one_has_all = True

    def _feed(self) -> float:
        """One message a round, so that wants are read and new heads are seen between any two."""
        if not (extent := self._extent):
            return TICK_S
        waiting = []
        for session in list(self._sessions.values()):
            window = session.window
            lane = next((lane for lane, end in enumerate(extent.lanes) if window.position(lane) < end), None)
            if lane is None:
                self._send_end(session, extent)
            elif window.messages < _WINDOW_MESSAGES and window.size < self._window_bytes:
                waiting.append((lane, session))
        if not waiting:
            return TICK_S
        if self._pacer and (delay_s := self._pacer.delay_s(self._now_s)):
            return delay_s
        lane, session = min(waiting, key=lambda each: (each[0], each[1].sent_s))
        self._send_part(session, extent, lane)
        return 0.0

    def _send_end(self, session: Session[WantPoints], extent: Extent) -> None:
        if extent.ended and not session.end_sent:
            end = PointsEnd(stream=extent.flight, lanes=extent.lanes, failure=extent.failure)
            session.end_sent = bool(self._send(session, end))

    def _send_part(self, session: Session[WantPoints], extent: Extent, lane: int) -> None:
        part = extent.log.part(lane, session.window.position(lane))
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
            session.window.sent(part.sequence + 1, size, lane)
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


def _covers(have: Sequence[int], lanes: Sequence[int]) -> bool:
    return all(count >= length for count, length in zip_longest(have, lanes, fillvalue=0))
