"""ZeroMQ sockets set up the one way that both links need, with their events counted."""

import errno
import socket as system_socket
import uuid
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import zmq
from zmq.utils.monitor import parse_monitor_message

from onboard.errors import IfsarError, InputError
from stream.links.endpoints import Endpoint, Keys
from stream.wire import limits
from stream.wire.frames import Frame
from stream.wire.headers import encode_header
from stream.wire.messages import Message

HANDSHAKE_FAILED = (
    zmq.Event.HANDSHAKE_FAILED_NO_DETAIL
    | zmq.Event.HANDSHAKE_FAILED_PROTOCOL
    | zmq.Event.HANDSHAKE_FAILED_AUTH
)
QUEUE_MESSAGES = 4096
"""A publisher's high-water mark. Every window of credit is smaller, so nothing is ever dropped."""

_READ_AHEAD_MESSAGES = 8
_REQUEST_BYTES = 4 * limits.HEADER_BYTES
_LINGER_MS = 200
_KEEPALIVE_S = 60
# Plain numbers: arithmetic on pyzmq's flag types takes longer than sending a frame.
_SEND_MORE, _SEND_LAST = int(zmq.DONTWAIT | zmq.SNDMORE), int(zmq.DONTWAIT)
_WATCHED = (
    zmq.Event.CONNECTED
    | zmq.Event.HANDSHAKE_SUCCEEDED
    | HANDSHAKE_FAILED
    | zmq.Event.DISCONNECTED
    | zmq.Event.CONNECT_RETRIED
)


class Socket:
    """A socket with its monitor. It never blocks."""

    def __init__(self, context: zmq.Context[Any], kind: zmq.SocketType, counters: Counter[str]) -> None:
        self.raw: zmq.Socket[bytes] = context.socket(kind)
        self.raw.linger = 0
        self.raw.rcvhwm = _READ_AHEAD_MESSAGES
        self.knows_senders = False
        self._last_frame: zmq.Frame | None = None
        self._counters = counters
        address = f"inproc://monitor-{uuid.uuid4().hex}"
        self.raw.monitor(address, _WATCHED)
        self.monitor: zmq.Socket[bytes] = context.socket(zmq.PAIR)
        self.monitor.rcvhwm = 0  # A full monitor would block ZeroMQ's own thread.
        self.monitor.connect(address)

    def events(self) -> Iterator[zmq.Event]:
        while _readable(self.monitor):
            yield zmq.Event(parse_monitor_message(self.monitor.recv_multipart())["event"])

    def receive(self) -> list[Frame] | None:
        """The next message's frames, if one has arrived. Those far past the limit are let go."""
        if not _readable(self.raw):
            return None
        frames: list[Frame] = []
        more = True
        while more:
            frame = self.raw.recv(copy=False)
            more = frame.more
            self._counters["bytes_received"] += len(frame)
            if len(frames) < 2 * limits.FRAMES:
                frames.append(frame.buffer)
        self._last_frame = frame if self.knows_senders else None
        return frames

    def sender_key(self) -> bytes | None:
        """The public key that the last message's sender proved to be its own in the handshake."""
        return str(self._last_frame.get("User-Id")).encode() if self._last_frame is not None else None

    def send(self, message: Message, payload: Sequence[Frame] = (), *, to: bytes | None = None) -> int:
        """The bytes sent, which is 0 if the peer is gone or has stopped reading."""
        frames = [encode_header(message), *payload]
        *leading, last = frames if to is None else [to, *frames]
        try:
            for frame in leading:
                self.raw.send(frame, _SEND_MORE, copy=False)
            self.raw.send(last, _SEND_LAST, copy=False)
        except zmq.ZMQError as error:
            if error.errno not in (zmq.EAGAIN, zmq.EHOSTUNREACH):
                raise
            return 0
        size = sum(map(len, frames))
        self._counters["bytes_sent"] += size
        return size

    def close(self, *, flush: bool = False) -> None:
        self.raw.disable_monitor()
        self.monitor.close(linger=0)
        self.raw.close(linger=_LINGER_MS if flush else 0)


def bind(context: zmq.Context[Any], endpoint: Endpoint, counters: Counter[str], cleanup: ExitStack) -> Socket:
    """A publisher's socket, which `cleanup` closes."""
    if endpoint.keys:
        _admit_only(context, endpoint.keys, cleanup)
    socket = Socket(context, zmq.ROUTER, counters)
    cleanup.callback(socket.close, flush=True)
    socket.raw.router_mandatory = True
    socket.raw.sndhwm = QUEUE_MESSAGES
    socket.raw.maxmsgsize = _REQUEST_BYTES
    # Only TCP can close the connection of a reader that vanished without a word.
    socket.raw.tcp_keepalive, socket.raw.tcp_keepalive_idle = 1, _KEEPALIVE_S
    _configure(socket, endpoint)
    if endpoint.keys:
        socket.raw.curve_server = socket.knows_senders = True
    try:
        _refuse_to_steal(endpoint)
        socket.raw.bind(endpoint.zmq_address)
    except zmq.ZMQError as error:
        if error.errno == errno.EADDRINUSE:
            raise IfsarError(
                f"{endpoint.address} is in use. Stop the program that has it, or choose another port."
            ) from error
        raise InputError(
            f"cannot publish on {endpoint.address} ({zmq.strerror(error.errno or 0)}). "
            "Give an address of this machine that you may use."
        ) from error
    return socket


def connect(context: zmq.Context[Any], endpoint: Endpoint, counters: Counter[str]) -> Socket:
    """A reader's socket. It keeps trying until the publisher is there."""
    socket = Socket(context, zmq.DEALER, counters)
    socket.raw.maxmsgsize = limits.FRAME_BYTES + _REQUEST_BYTES  # Encryption adds to a frame.
    socket.raw.reconnect_ivl = 50
    _configure(socket, endpoint)
    if endpoint.keys:
        (socket.raw.curve_serverkey,) = endpoint.keys.peers
    try:
        socket.raw.connect(endpoint.zmq_address)
    except zmq.ZMQError as error:
        socket.close()
        raise InputError(
            f"cannot connect to {endpoint.address} ({zmq.strerror(error.errno or 0)}). Name one host."
        ) from error
    return socket


def _readable(socket: zmq.Socket[bytes]) -> bool:
    return bool(int(socket.get(zmq.EVENTS)) & int(zmq.POLLIN))


def _configure(socket: Socket, endpoint: Endpoint) -> None:
    socket.raw.ipv6 = "[" in endpoint.address
    if endpoint.keys:
        socket.raw.curve_publickey = endpoint.keys.public
        socket.raw.curve_secretkey = endpoint.keys.secret


def _refuse_to_steal(endpoint: Endpoint) -> None:
    """ZeroMQ deletes whatever is at an ipc path: a file, or a running publisher's socket."""
    if not endpoint.address.startswith("ipc://"):
        return
    path = Path(endpoint.address.removeprefix("ipc://"))
    if path.exists():
        with system_socket.socket(system_socket.AF_UNIX) as probe:
            if not path.is_socket() or probe.connect_ex(str(path)) == 0:
                raise zmq.ZMQError(errno.EADDRINUSE)


@dataclass(frozen=True)
class _AllowList:
    keys: frozenset[bytes]

    def callback(self, _domain: str, key: bytes) -> bool:
        return key in self.keys


def _admit_only(context: zmq.Context[Any], keys: Keys, cleanup: ExitStack) -> None:
    # CURVE alone admits any client. The authenticator outlives the socket, and brings asyncio with it.
    from zmq.auth.thread import ThreadAuthenticator

    authenticator = ThreadAuthenticator(context)
    authenticator.configure_curve_callback(credentials_provider=_AllowList(keys.peers))
    authenticator.start()
    cleanup.callback(authenticator.stop)
