"""What every end of a link shares: a thread that owns the socket, counters, and a way to wait."""

import math
import socket
import threading
import time
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from typing import Any, Self

import zmq

from stream import events
from stream.links.endpoints import Endpoint
from stream.status import LinkState, LinkStatus
from stream.wire import limits
from stream.wire.frames import Frame
from stream.wire.headers import decode_header
from stream.wire.limits import Malformed, OverLimit, Refused, UnknownVersion
from stream.wire.messages import Message

TICK_S = 0.1
"""How often timers and requests to stop are looked at. Data never waits for a tick."""
ROUND_MESSAGES = 64
"""Messages read at one go, so that a flood cannot keep a link from its other work."""


@dataclass(frozen=True)
class Timing:
    heartbeat_s: float = 0.5
    silence_s: float = 5.0
    """A peer that has been quiet for this long is taken to be gone."""
    parting_s: float = 2.0
    """How long a process that is told to stop waits for its peers to take what it has."""

    @property
    def handshake_s(self) -> float:
        """With keys it takes five round trips."""
        return 6 * self.silence_s

    @property
    def farewell_s(self) -> float:
        """How long the acknowledgment of an end is repeated, or awaited, over a link that has dropped."""
        return 6 * self.silence_s


TIMING = Timing()


class Link(ABC):
    """One end of a link, served by its own thread while the `with` block lasts.

    That thread holds `_changed` whenever it is awake, so the lock guards all of a link's state.
    """

    def __init__(self, endpoint: Endpoint, timing: Timing, counters: Sequence[str]) -> None:
        self.endpoint = endpoint
        self.timing = timing
        self.platform: str | None = None
        self.latency_s: float | None = None
        refusals = [kind.counter for kind in (Malformed, OverLimit, UnknownVersion)]
        common = ["bytes_sent", "bytes_received", "connections", "disconnections", "handshakes_failed"]
        self.counters = Counter(dict.fromkeys([*counters, *common, *refusals], 0))
        self._state: LinkState = "waiting"
        self._changed = threading.Condition()
        self._closing = False
        self._error: BaseException | None = None

    def __enter__(self) -> Self:
        with ExitStack() as cleanup:
            self._context: zmq.Context[Any] = zmq.Context()
            cleanup.callback(self._context.term)
            self._bell, self._ear = map(cleanup.enter_context, socket.socketpair())
            self._bell.setblocking(False)
            self._open(cleanup)
            self._thread = threading.Thread(target=self._run, name=type(self).__name__, daemon=True)
            self._thread.start()
            self._cleanup = cleanup.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._closing = True
        self._wake()
        self._thread.join()
        self._cleanup.close()

    def status(self) -> LinkStatus:
        """May be called from any thread, and never waits."""
        return LinkStatus(
            endpoint=self.endpoint.address,
            platform=self.platform,
            state=self._state,
            latency_s=self.latency_s,
            counters=dict(self.counters),
        )

    def wait(
        self, ready: Callable[[], object], stop: threading.Event | None = None, timeout_s: float = math.inf
    ) -> bool:
        """Whether `ready()` came true before `stop` was set or the time ran out."""
        deadline_s = time.monotonic() + timeout_s
        with self._changed:
            while True:
                self.check()
                if ready():
                    return True
                remaining_s = deadline_s - time.monotonic()
                if remaining_s <= 0 or (stop and stop.is_set()):
                    return False
                self._changed.wait(min(remaining_s, TICK_S))

    def check(self) -> None:
        """Raise whatever ended the link's thread."""
        if self._error:
            raise self._error

    @abstractmethod
    def _open(self, cleanup: ExitStack) -> None: ...

    @abstractmethod
    def _serve(self, now_s: float) -> float:
        """Do all that can be done now. Returns the longest time to sleep."""

    @abstractmethod
    def _watched(self) -> list[zmq.Socket[bytes]]:
        """The sockets whose messages should end that sleep."""

    @abstractmethod
    def _current_state(self) -> LinkState: ...

    def _wake(self) -> None:
        with suppress(BlockingIOError):  # It has rung often enough.
            self._bell.send(b"\0")

    def _run(self) -> None:
        ear = self._ear.fileno()
        try:
            while True:
                with self._changed:
                    last_round = self._closing
                    sleep_s = self._serve(time.monotonic())
                    self._report_state()
                    self._changed.notify_all()
                    watched: list[Any] = [(each, zmq.POLLIN) for each in (ear, *self._watched())]
                if last_round:
                    return
                ready: list[Any] = zmq.zmq_poll(watched, math.ceil(1000 * min(sleep_s, TICK_S)))
                if ear in dict(ready):
                    self._ear.recv(4096)
        except BaseException as error:
            self._error = error

    def _report_state(self) -> None:
        state = self._current_state()
        if state != self._state:
            self._state = state
            address = self.endpoint.address
            words = "has failed" if state == "failed" else f"is {state}"
            events.note("link", f"{address} {words}", endpoint=address, state=state)

    def _decode(self, frames: Sequence[Frame], expected: Any) -> Message:
        if len(frames) > limits.FRAMES:
            raise OverLimit(f"a message has more than {limits.FRAMES} frames")
        return decode_header(frames[0], expected)

    def _refuse(self, refusal: Refused) -> None:
        self._complain(refusal.counter, f"refused a message: {refusal}")

    def _complain(self, counter: str, message: str) -> None:
        """Count a mishap, and tell of it ever more rarely."""
        self.counters[counter] += 1
        count = self.counters[counter]
        if count.bit_count() == 1:
            events.warn(counter, f"{self.endpoint.address}: {message} ({count} so far)", count=count)
