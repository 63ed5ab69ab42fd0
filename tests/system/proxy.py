"""A TCP proxy on loopback that cuts, stalls, throttles and delays a link."""

import math
import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress


def _address(endpoint):
    return "127.0.0.1", int(endpoint.rpartition(":")[2])


@contextmanager
def _delayed(send, delay_s):
    """A `send` that returns at once. What is under way still arrives when the block ends."""

    def send_at(due_s, data):
        time.sleep(max(0.0, due_s - time.monotonic()))
        send(data)

    with ThreadPoolExecutor(1) as line:
        yield (lambda data: line.submit(send_at, time.monotonic() + delay_s, data)) if delay_s else send


class Proxy:
    """Readers connect to `endpoint`. Quota and rate apply to what the publisher sends.

    The delay applies each way, and a new connection takes a round trip first, as TCP's own would.
    """

    def __init__(self, publisher, quota_bytes=math.inf, bytes_per_s=math.inf, delay_s=0.0):
        self.bytes_per_s, self._delay_s = bytes_per_s, delay_s
        self._publisher = _address(publisher)
        self._quota_bytes = quota_bytes
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.endpoint = f"tcp://127.0.0.1:{self._listener.getsockname()[1]}"
        self._open, self._frozen = set(), set()
        self._changed = threading.Condition()
        self._acceptor = threading.Thread(target=self._accept, daemon=True)
        self._acceptor.start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._listener.shutdown(socket.SHUT_RDWR)
        self._acceptor.join()
        self._listener.close()
        self.cut()

    @property
    def exhausted(self):
        return self._quota_bytes <= 0

    def allow(self, quota_bytes=math.inf):
        """Forward this much more, and then stall."""
        with self._changed:
            self._quota_bytes = quota_bytes
            self._changed.notify_all()

    def cut(self):
        """Break every connection, losing whatever is under way."""
        with self._changed:
            for pair in list(self._open):
                self._break(pair)

    def freeze(self):
        """Let the present connections hang for good, with no word to either end. New ones work."""
        with self._changed:
            self._frozen |= self._open

    def _break(self, pair):
        with self._changed:
            self._open.discard(pair)
            self._frozen.discard(pair)
            for each in pair:
                with suppress(OSError):
                    each.shutdown(socket.SHUT_RDWR)
            self._changed.notify_all()

    def _accept(self):
        with suppress(OSError):
            while True:
                threading.Thread(target=self._serve, args=self._listener.accept()[:1], daemon=True).start()

    def _serve(self, reader):
        time.sleep(2 * self._delay_s)
        with reader, suppress(OSError), socket.create_connection(self._publisher) as publisher:
            pair = (reader, publisher)
            with self._changed:
                self._open.add(pair)
            for each in pair:
                each.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            upstream = threading.Thread(target=self._pump, args=(pair, reader, publisher), daemon=True)
            upstream.start()
            self._pump(pair, publisher, reader)
            upstream.join()

    def _pump(self, pair, source, sink):
        limited = sink is pair[0]
        with suppress(OSError), _delayed(sink.sendall, self._delay_s) as send:
            while data := source.recv(int(min(1 << 16, self.bytes_per_s / 50 + 1))):
                while data and (count := self._claim(pair, len(data), limited)):
                    if limited:
                        time.sleep(count / self.bytes_per_s)
                    send(data[:count])
                    data = data[count:]
        if pair not in self._frozen:
            self._break(pair)

    def _claim(self, pair, count, limited):
        """How many bytes may pass, once any may. 0 if the connection is broken first."""
        with self._changed:
            self._changed.wait_for(
                lambda: pair not in self._open or not (pair in self._frozen or (limited and self.exhausted))
            )
            if pair not in self._open:
                return 0
            if limited:
                count = int(min(count, self._quota_bytes))
                self._quota_bytes -= count
            return count
