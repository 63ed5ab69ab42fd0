"""Waiting, threads, and a peer that speaks the protocol with no help from our own codec."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import msgpack
import zmq

from stream.links.link import Timing

DEADLINE_S = 120
QUICK = Timing(heartbeat_s=0.02, silence_s=0.3, parting_s=1.0)
"""For tests that must sit out a silence. A false alarm only causes a harmless reconnection."""
PATIENT = Timing(heartbeat_s=0.02, silence_s=DEADLINE_S, parting_s=DEADLINE_S)


def until(condition, timeout_s=DEADLINE_S):
    deadline_s = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < deadline_s, "the condition never came true"
        time.sleep(0.005)
    return result


@contextmanager
def running(run):
    """Calls `run(stop)` in a thread. Gives its future, with the `stop` event on it."""
    with ThreadPoolExecutor(1) as pool:
        stop = threading.Event()
        future = pool.submit(run, stop)
        future.stop = stop
        try:
            yield future
        finally:
            stop.set()


def header(kind, stream="", **fields):
    return msgpack.packb({"v": 1, "type": kind, "stream": stream, **fields})


class Peer:
    """A plain DEALER socket, at either end of a link."""

    def __init__(self, address, *, bind=False, **options):
        self._context = zmq.Context()
        self.socket = self._context.socket(zmq.DEALER)
        for name, value in {"linger": 0, "rcvtimeo": 1000 * DEADLINE_S, **options}.items():
            setattr(self.socket, name, value)
        (self.socket.bind if bind else self.socket.connect)(address)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._context.destroy()

    def send(self, *frames):
        self.socket.send_multipart(frames)

    def expect(self, kind, **fields):
        """The header of the next message of this kind with these values."""
        deadline_s = time.monotonic() + DEADLINE_S
        while time.monotonic() < deadline_s:
            message = msgpack.unpackb(self.socket.recv_multipart()[0])
            if message["type"] == kind and fields.items() <= message.items():
                return message
        raise AssertionError(f"no {kind} message came")
