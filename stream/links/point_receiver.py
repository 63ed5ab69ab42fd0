"""A ground station's end of the downlink. It acknowledges a batch only once the store has it."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace

from onboard.model.pulses import Origin
from stream import events
from stream.flight_log import FlightLog, Part
from stream.links.budget import HEAD_LANE
from stream.links.endpoints import Endpoint
from stream.links.link import TIMING, Timing
from stream.links.reader import Reader
from stream.store import Store, frame_conflict
from stream.wire import limits
from stream.wire.frames import Frame
from stream.wire.limits import Malformed
from stream.wire.messages import FROM_AIRCRAFT, Beat, Failure, Flight, Message, Points, PointsEnd, WantPoints
from stream.wire.points import unpack_batch
from stream.wire.surface import unpack_look


class PointReceiver(Reader):
    """Follows whichever flight the endpoint carries. `on_change` is called after each write to the store."""

    _EXPECTED = FROM_AIRCRAFT

    def __init__(
        self,
        endpoint: Endpoint,
        store: Store,
        *,
        on_change: Callable[[], None] = lambda: None,
        timing: Timing = TIMING,
    ) -> None:
        counters = ["messages_stored", "points_stored", "messages_repeated", "messages_missed", "flights"]
        super().__init__(endpoint, timing, counters)
        self.processor_counters: dict[str, int] = {}
        """The aircraft's totals, as of the newest subaperture."""
        self._store = store
        self._on_change = on_change
        self._log: FlightLog | None = None
        self._have = [0] * limits.LANES
        for known in store.platforms():
            if known.endpoint == endpoint.address:
                self._follow(known.flight, known.name, known.origin)

    def _want(self) -> WantPoints:
        lanes = max((lane + 1 for lane, count in enumerate(self._have) if count), default=0)
        return WantPoints(stream=self.stream, have=tuple(self._have[:lanes]), done=self.done)

    def _accept(self, message: Message, payload: Sequence[Frame]) -> None:
        match message:
            case Flight(stream=""):
                raise Malformed("a flight needs a name")
            case Flight() if message.stream != self.stream:
                self._meet(message)
            case Beat(stream="") if self.done:
                self._set_done(True, self.failure)  # A processor awaits its next flight: so do we.
            case Points() | PointsEnd() if not self._log or message.stream != self.stream:
                raise Malformed("it belongs to a flight that was not asked for")
            case Points() if self._log:
                self._keep(self._log, message, payload)
            case PointsEnd() if self._log and not self.done:
                self._end(self._log, message)

    def _meet(self, flight: Flight) -> None:
        if self._log:
            events.warn(
                "new_flight",
                f"{self.endpoint.address} carries a new flight, which takes the last one's place. "
                f"The store keeps that as flight {self._log.number}, for `ifsar export --flight`.",
                earlier_flight=self._log.number,
            )
        self._follow(flight.stream, flight.name, flight.origin)
        if conflict := frame_conflict(self._store.platforms()):
            events.warn("frames", conflict)
        self._on_change()

    def _follow(self, flight: str, name: str, origin: Origin | None) -> None:
        self._log = self._store.flight_log(name, flight=flight, endpoint=self.endpoint.address, origin=origin)
        self.stream, self.platform, self.latency_s = flight, name, None
        self._have = self._log.lane_lengths()
        heads = self._have[HEAD_LANE]
        self.processor_counters = self._log.part(HEAD_LANE, heads - 1).batch.counters if heads else {}
        self.counters["flights"] += 1
        known = next(each for each in self._store.flights() if each.flight == flight)
        self._set_done(known.ended, None if known.failure is None else Failure(known.failure))

    def _keep(self, log: FlightLog, message: Points, payload: Sequence[Frame]) -> None:
        lane, sequence = message.lane, message.sequence
        if sequence < self._have[lane]:
            self.counters["messages_repeated"] += 1
            return
        if len(payload) < 2:
            raise Malformed("points come with two or three frames")
        batch = unpack_batch(message.batch, *payload[:3])
        if message.surface:
            if len(payload) < 4:
                raise Malformed("a surface comes in a fourth frame")
            batch = replace(batch, surface=unpack_look(message.surface, payload[3]))
        log.keep([Part(lane, sequence, batch, message.origin_s)], repeatable=True)
        self._advance(lane, sequence)
        self._have[lane] += 1
        self.counters.update(messages_stored=1, points_stored=len(batch.points))
        if batch.surface:
            self.counters["surface_cells_stored"] += batch.surface.measured_cells
        if lane == HEAD_LANE:
            self.processor_counters = batch.counters
            self.latency_s = None if message.origin_s is None else max(0.0, time.time() - message.origin_s)
            events.trace(
                "batch", subaperture=batch.subaperture, points=len(batch.points), latency_s=self.latency_s
            )
        self._on_change()

    def _end(self, log: FlightLog, end: PointsEnd) -> None:
        for lane, length in enumerate(end.lanes):
            self._advance(lane, length)
        log.end(end.failure.message if end.failure else None)
        self._set_done(True, end.failure)
        self._on_change()

    def _advance(self, lane: int, sequence: int) -> None:
        """A connection loses nothing, so what is skipped here was refused, and would be again."""
        self.counters["messages_missed"] += max(0, sequence - self._have[lane])
        self._have[lane] = max(self._have[lane], sequence)
