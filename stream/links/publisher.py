"""The end of a link that binds, and sends each reader what it asks for."""

from abc import abstractmethod
from collections import deque
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import ClassVar, Generic, TypeVar, cast

import zmq

from stream.links import sockets
from stream.links.endpoints import Endpoint
from stream.links.link import ROUND_MESSAGES, Link, Timing
from stream.links.window import Window
from stream.wire import limits
from stream.wire.frames import Frame
from stream.wire.limits import OverLimit, Refused
from stream.wire.messages import Beat, Bye, Message, Want

W = TypeVar("W", bound=Want)


@dataclass
class Session(Generic[W]):
    """One connection of one reader. Nothing is lost within it, so only a new session sends again."""

    peer: bytes
    want: W
    heard_s: float
    sent_s: float
    window: Window = field(default_factory=Window)
    end_sent: bool = False


class Publisher(Link, Generic[W]):
    _WANT: ClassVar[type[Want]]

    def __init__(self, endpoint: Endpoint, timing: Timing, counters: Sequence[str]) -> None:
        super().__init__(endpoint, timing, counters)
        self._sessions: dict[bytes, Session[W]] = {}
        self._lobby: deque[bytes] = deque(maxlen=limits.PEERS)
        """Readers that asked before there was a stream."""
        self._had_reader = False
        self._now_s = self._heard_s = 0.0

    @property
    @abstractmethod
    def _stream(self) -> str:
        """Empty until there is one."""

    @abstractmethod
    def _greeting(self) -> Message | None:
        """The message that introduces the stream, once there is one."""

    @abstractmethod
    def _admit(self, peer: bytes, want: W) -> bool:
        """Whether a reader of this stream gets a session."""

    @abstractmethod
    def _heed(self, session: Session[W]) -> None:
        """Act on the session's newest want."""

    @abstractmethod
    def _feed(self) -> float:
        """Send what the sessions have room for. Returns the longest time to sleep."""

    def _is_deserted(self, for_s: float) -> bool:
        return not self._sessions and self._now_s - self._heard_s > for_s

    def _open(self, cleanup: ExitStack) -> None:
        self._socket = sockets.bind(self._context, self.endpoint, self.counters, cleanup)

    def _watched(self) -> list[zmq.Socket[bytes]]:
        return [self._socket.raw, self._socket.monitor]

    def _serve(self, now_s: float) -> float:
        self._now_s = now_s
        someone_left = self._count_events()
        for _ in range(ROUND_MESSAGES):
            if not (frames := self._socket.receive()):
                break
            try:
                self._answer(bytes(frames[0]), cast(W, self._decode(frames[1:], self._WANT)))
            except Refused as refusal:
                self._refuse(refusal)
        while self._lobby and (greeting := self._greeting()):
            self._transmit(self._lobby.pop(), greeting)
        sleep_s = self._feed()
        for session in list(self._sessions.values()):
            if now_s - session.heard_s > self.timing.silence_s:
                del self._sessions[session.peer]
            elif someone_left or now_s - session.sent_s > self.timing.heartbeat_s:
                self._send(session, Beat(stream=session.want.stream))
        return sleep_s

    def _count_events(self) -> bool:
        """Whether a connection has closed. ZeroMQ does not say which; a heartbeat finds out."""
        before = self.counters["disconnections"]
        for event in self._socket.events():
            if event == zmq.Event.HANDSHAKE_SUCCEEDED:
                self.counters["connections"] += 1
            elif event == zmq.Event.DISCONNECTED:
                self.counters["disconnections"] += 1
            elif event == zmq.Event.HANDSHAKE_FAILED_NO_DETAIL:
                self._complain(
                    "handshakes_failed", "a peer's handshake broke off: check the link, and its keys"
                )
            elif event & sockets.HANDSHAKE_FAILED:
                self._complain("handshakes_failed", "turned a peer away: its keys are not the expected ones")
        return self.counters["disconnections"] > before

    def _answer(self, peer: bytes, want: W) -> None:
        if not want.stream or want.stream != self._stream:
            greeting = self._greeting()
            self._sessions.pop(peer, None)
            self._transmit(peer, greeting or Beat(stream=""))
            if greeting is None and peer not in self._lobby:
                self._lobby.append(peer)
            return
        if peer not in self._sessions:
            if len(self._sessions) >= limits.PEERS:
                raise OverLimit(f"there are {limits.PEERS} readers already")
            if not self._admit(peer, want):
                self._transmit(peer, Beat(stream=want.stream, busy=True))
                return
            self._sessions[peer] = Session(peer, want, self._now_s, self._now_s)
            self._had_reader = True
        session = self._sessions[peer]
        session.want = want
        session.heard_s = self._heard_s = self._now_s
        self._heed(session)
        if want.done:
            self._send(session, Bye(stream=want.stream))

    def _send(self, session: Session[W], message: Message, payload: Sequence[Frame] = ()) -> int:
        """The bytes sent. If none were, the session is over; the reader's next want starts another."""
        session.sent_s = self._now_s
        if not (size := self._transmit(session.peer, message, payload)):
            self._sessions.pop(session.peer, None)
        return size

    def _transmit(self, peer: bytes, message: Message, payload: Sequence[Frame] = ()) -> int:
        return self._socket.send(message, payload, to=peer)
