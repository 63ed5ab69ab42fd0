"""The processor's end of the pulse link. It reads ahead while the processor works."""

import math
import secrets
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from onboard.model.pulses import PulseBlock
from stream.links.endpoints import Endpoint
from stream.links.link import TICK_S, TIMING, Timing
from stream.links.reader import Reader
from stream.wire.frames import Frame
from stream.wire.limits import Malformed
from stream.wire.messages import FROM_SOURCE, Beat, Failure, Hello, Message, Pulses, PulsesEnd, WantPulses
from stream.wire.pulses import check_collection, pulse_bytes, unpack_block

WINDOW_BYTES = 16 << 20
WINDOW_PULSES = 2048
_CAUGHT_UP_S = 0.02
"""A source that has pulses in hand does not keep the processor waiting for so long."""

_REPLACED = Failure("the source was replaced by another before its stream ended; the cloud is cut short")


class Arrival(NamedTuple):
    block: PulseBlock
    origin_s: float | None


class PulseReceiver(Reader):
    """Once `hello` has come: `subscribe`, `blocks`, with `release` as they become safe, and then `finish`."""

    _EXPECTED = FROM_SOURCE

    def __init__(self, endpoint: Endpoint, *, timing: Timing = TIMING) -> None:
        counters = ["pulses_arrived", "pulses_missed", "pulses_repeated", "queue_peak_pulses", "source_busy"]
        super().__init__(endpoint, timing, counters)
        self.hello: Hello | None = None
        self.end: PulsesEnd | None = None
        self.successor: Hello | None = None
        """Of a source that has taken this one's place."""
        self._name = secrets.token_hex(8)
        self._queue: deque[tuple[Arrival, float]] = deque()
        """With the time, on our own clock, at which each left the source."""
        self._stirred_s, self._offset_s = time.monotonic(), math.inf
        self._queued_pulses = 0
        self._credit = 1
        self._arrived_pulse = self._taken_pulse = self._safe_pulse = 0

    @property
    def exhausted(self) -> bool:
        """Whether `blocks` has given all that the stream will ever have."""
        return self.end is not None and not self._queue

    @property
    def quiet_s(self) -> float:
        """For how long pulses have been awaited in vain."""
        return 0.0 if self._queue or self.end or not self.stream else time.monotonic() - self._stirred_s

    @property
    def delay_s(self) -> float:
        """The age of the oldest pulses that wait for the processor, unless their source waits too."""
        with self._changed:
            is_late = self._queue and self.hello and not self.hello.waits
            return time.monotonic() - self._queue[0][1] if is_late else 0.0

    def subscribe(self, first_pulse: int = 0) -> None:
        """Ask for the stream that `hello` introduced."""
        with self._changed:
            hello = self.hello
            if hello is None:
                raise RuntimeError("no source has introduced itself yet")
            self._stirred_s, self._offset_s = time.monotonic(), math.inf
            self.stream = hello.stream
            self._credit = max(1, min(WINDOW_PULSES, WINDOW_BYTES // pulse_bytes(hello.collection)))
            self._arrived_pulse = self._taken_pulse = self._safe_pulse = first_pulse
        self._wake()

    def move_on(self) -> None:
        """Leave a finished stream for its `successor`, which becomes `hello`."""
        with self._changed:
            self.hello, self.successor, self.end, self.stream = self.successor, None, None, ""
            self.platform = self.hello.collection.name if self.hello else None
            self._arrived_pulse = self._taken_pulse = self._safe_pulse = 0
            self._set_done(False)

    def blocks(self, stop: threading.Event, attend: Callable[[], None] = lambda: None) -> Iterator[Arrival]:
        """Each pulse once and in order, until the stream ends or `stop` is set.

        `attend` is called between blocks, and every tick while there are none.
        """
        while not (stop.is_set() or self.exhausted):
            attend()
            if not self._queue and not self.wait(lambda: self._queue or self.end, stop, _CAUGHT_UP_S):
                self._offset_s = math.inf  # Whatever the two clocks say.
            if not self.wait(lambda: self._queue or self.end, stop, TICK_S) or not self._queue:
                continue
            with self._changed:
                self._stirred_s = time.monotonic()
                arrival, _ = self._queue.popleft()
                self._queued_pulses -= len(arrival.block)
                self._taken_pulse = arrival.block.end_pulse
            self._wake()
            yield arrival

    def release(self, pulse: int) -> None:
        """Let the source forget the pulses before this one. It hears of it with the next want."""
        self._safe_pulse = pulse

    def finish(self, failure: Failure | None = None) -> None:
        """Tell the source that no more is wanted."""
        with self._changed:
            self.stream = self.hello.stream if self.hello else ""
            self._set_done(True, failure, is_awaited=True)
            self._queue.clear()
            self._queued_pulses = 0
        self._wake()

    def _want(self) -> WantPulses:
        return WantPulses(
            stream=self.stream,
            reader=self._name,
            next=self._taken_pulse,
            safe=self._safe_pulse,
            credit=self._credit,
            done=self.done,
            failure=self.failure,
        )

    def _has_room(self) -> bool:
        # Only a source that ignores its credit gets this far. TCP then holds it back.
        return self._queued_pulses <= 2 * self._credit or len(self._queue) < 2

    def _accept(self, message: Message, payload: Sequence[Frame]) -> None:
        match message:
            case Hello():
                self._meet(message)
            case Beat(busy=True):
                self._complain("source_busy", "the source is serving another processor")
            case Pulses() | PulsesEnd() if not self.stream or message.stream != self.stream:
                raise Malformed("it belongs to a stream that was not asked for")
            case Pulses() if self.hello and not (self.end or self.done):
                self._enqueue(unpack_block(message, payload, self.hello.collection), message.origin_s)
            case PulsesEnd() if not self.end:
                self.counters["pulses_missed"] += max(0, message.pulses - self._arrived_pulse)
                self.end = message

    def _meet(self, hello: Hello) -> None:
        check_collection(hello.collection)
        if not hello.stream:
            raise Malformed("a stream needs a name")
        if self.stream and hello.stream != self.stream:
            self.successor = hello
        if not self.stream:
            self.hello, self.platform = self.hello or hello, self.platform or hello.collection.name
        elif hello.stream != self.stream and self.done:
            self._bye_heard = True  # Our source is gone, so there is nobody left to tell.
        elif hello.stream != self.stream and not self.end:
            self.end = PulsesEnd(stream=self.stream, pulses=self._arrived_pulse, failure=_REPLACED)

    def _enqueue(self, block: PulseBlock, origin_s: float | None) -> None:
        repeated = min(len(block), max(0, self._arrived_pulse - block.first_pulse))
        self.counters["pulses_repeated"] += repeated
        if repeated == len(block):
            return
        if repeated:
            block = PulseBlock.join([block.part(repeated, len(block))])
        self.counters["pulses_missed"] += block.first_pulse - self._arrived_pulse
        self.counters["pulses_arrived"] += len(block)
        self._arrived_pulse = block.end_pulse
        left_s = now_s = time.monotonic()
        if origin_s is not None:
            self._offset_s = offset_s = min(self._offset_s, now_s - origin_s)
            left_s = origin_s + offset_s
        self._queue.append((Arrival(block, origin_s), left_s))
        self._queued_pulses += len(block)
        self.counters["queue_peak_pulses"] = max(self.counters["queue_peak_pulses"], self._queued_pulses)
