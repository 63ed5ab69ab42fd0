"""The end of a link that connects, says what it wants, and replaces a socket that has gone quiet."""

import math
import time
from abc import abstractmethod
from collections.abc import Sequence
from contextlib import ExitStack
from typing import Any, ClassVar

import zmq

from stream.links import sockets
from stream.links.endpoints import Endpoint
from stream.links.link import ROUND_MESSAGES, TICK_S, Link, Timing
from stream.status import LinkState
from stream.wire.frames import Frame
from stream.wire.limits import OverLimit, Refused
from stream.wire.messages import Bye, Failure, Message, Want

_MOST_PATIENCE_S = 300.0
_RETRY_S = 0.5
"""The pause before a connection that ZeroMQ has given up on is made anew."""


class Reader(Link):
    _EXPECTED: ClassVar[Any]

    def __init__(self, endpoint: Endpoint, timing: Timing, counters: Sequence[str]) -> None:
        super().__init__(endpoint, timing, [*counters, "silences"])
        self.stream = ""
        self.failure: Failure | None = None
        self._done_s: float | None = None
        self._farewell_s = timing.silence_s
        self._bye_heard = False
        self._connected = self._answered = self._in_handshake = False
        self._patience_s = timing.silence_s
        self._last_word_s: float | None = None
        """When the publisher was last heard, on any connection."""

    @property
    def done(self) -> bool:
        return self._done_s is not None

    @property
    def parted(self) -> bool:
        """Whether the publisher knows that we are done, or has had its chance to learn it."""
        if self._done_s is None:
            return False
        is_connecting = self._in_handshake or (self._connected and not self._answered)
        patience_s = max(self._farewell_s, self.timing.handshake_s * is_connecting)
        return self._bye_heard or time.monotonic() - self._done_s > patience_s

    @property
    def _is_live(self) -> bool:
        return self._connected and self._answered and time.monotonic() - self._heard_s < self.timing.silence_s

    @abstractmethod
    def _want(self) -> Want: ...

    @abstractmethod
    def _accept(self, message: Message, payload: Sequence[Frame]) -> None: ...

    def _has_room(self) -> bool:
        return True

    def _hear_bye(self, stream: str) -> None:
        self._bye_heard = self.done and stream == self.stream

    def _set_done(self, done: bool, failure: Failure | None = None, *, is_awaited: bool = False) -> None:
        """`is_awaited` if the publisher was just there, and cannot know yet."""
        self._farewell_s = self.timing.farewell_s if is_awaited else self.timing.silence_s
        self._done_s = time.monotonic() if done else None
        self._bye_heard = False
        self.failure = failure

    def _open(self, cleanup: ExitStack) -> None:
        self._connect(time.monotonic())
        cleanup.callback(lambda: self._socket.close(flush=self._connected))

    def _connect(self, now_s: float) -> None:
        self._socket = sockets.connect(self._context, self.endpoint, self.counters)
        self._connected = self._answered = self._handshake_failed = self._in_handshake = False
        self._heard_s = self._asked_s = now_s
        self._broken_s = math.inf
        self._last_want: Want | None = None

    def _watched(self) -> list[zmq.Socket[bytes]]:
        return [self._socket.monitor, self._socket.raw] if self._has_room() else [self._socket.monitor]

    def _current_state(self) -> LinkState:
        if self.done:
            return "failed" if self.failure else "ended"
        return "live" if self._is_live else "waiting" if self._last_word_s is None else "lost"

    def _serve(self, now_s: float) -> float:
        self._follow_events(now_s)
        for _ in range(ROUND_MESSAGES):
            if not self._has_room():
                self._heard_s = now_s  # The quiet is our own doing.
                break
            if not (frames := self._socket.receive()):
                self._replace_if_dead(now_s)
                break
            self._read(frames, now_s)
        want = self._want()
        if self._connected and (want != self._last_want or now_s - self._asked_s > self.timing.heartbeat_s):
            self._socket.send(want)
            self._last_want, self._asked_s = want, now_s
        return TICK_S

    def _read(self, frames: list[Frame], now_s: float) -> None:
        try:
            message = self._decode(frames, self._EXPECTED)
            self._note_heard(now_s)
            if isinstance(message, Bye):
                self._hear_bye(message.stream)
            else:
                self._accept(message, frames[1:])
        except Refused as refusal:
            self._refuse(refusal)

    def _note_heard(self, now_s: float) -> None:
        # On a slow link one long message looks like silence, so patience follows the gaps seen.
        gap_s = now_s - self._heard_s if self._answered else 0.0
        self._patience_s = max(self.timing.silence_s, 0.9 * self._patience_s, 2 * gap_s)
        self._heard_s = self._last_word_s = now_s
        self._answered = True

    def _follow_events(self, now_s: float) -> None:
        for event in self._socket.events():
            self._in_handshake = event == zmq.Event.CONNECTED
            if self._in_handshake:
                self._heard_s = now_s
            elif event == zmq.Event.HANDSHAKE_SUCCEEDED:
                self.counters["connections"] += 1
                self._connected, self._answered, self._handshake_failed = True, False, False
                self._heard_s, self._last_want = now_s, None
            elif event == zmq.Event.DISCONNECTED:
                self.counters["disconnections"] += self._connected
                self._connected, self._broken_s = False, now_s
            elif event == zmq.Event.CONNECT_RETRIED:
                self._broken_s = math.inf
            elif event & sockets.HANDSHAKE_FAILED:
                self._handshake_failed = True
                self._complain("handshakes_failed", "no handshake: check the keys at both ends, and the link")

    def _replace_if_dead(self, now_s: float) -> None:
        if now_s - self._broken_s > _RETRY_S:
            # ZeroMQ reconnects by itself unless the peer broke its rules.
            if not self._handshake_failed:
                self._refuse(OverLimit("a frame is over the size limit, or is not ZeroMQ's"))
        elif now_s - self._heard_s <= min(self._patience_s, _MOST_PATIENCE_S) or (
            self._in_handshake and now_s - self._heard_s <= self.timing.handshake_s
        ):
            return
        elif self._connected:
            self.counters["silences"] += 1
            self._patience_s = min(2 * self._patience_s, _MOST_PATIENCE_S)
        self._socket.close()
        self._connect(now_s)
