"""Ctrl-C and SIGTERM as a request to stop."""

import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager


class StopRequest(threading.Event):
    """Set by the first signal. Until `patient`, and for a second signal, KeyboardInterrupt is raised too.

    The main thread must only ask `is_set`: a handler that interrupted its `wait` could deadlock.
    """

    patient = False

    def on_signal(self, *_: object) -> None:
        if self.is_set():
            raise KeyboardInterrupt
        self.set()
        if not self.patient:
            raise KeyboardInterrupt


@contextmanager
def stop_on_signals() -> Iterator[StopRequest]:
    stop = StopRequest()
    earlier = {number: signal.signal(number, stop.on_signal) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield stop
    finally:
        for number, handler in earlier.items():
            signal.signal(number, handler)


def stop_with_parent(stop: StopRequest) -> None:
    """For a child whose stdin is its parent's pipe: it closes even if the parent is killed outright."""

    def watch() -> None:
        while os.read(sys.stdin.fileno(), 1024):
            pass
        if not stop.is_set():
            os.kill(os.getpid(), signal.SIGTERM)

    threading.Thread(target=watch, name="lifeline", daemon=True).start()
