"""Tells systemd that the process is ready, and then that it is still working. See sd_notify(3)."""

import os
import socket
import time
from contextlib import suppress


class Watchdog:
    """Does nothing unless a service manager asks for it."""

    def __init__(self) -> None:
        address, period_us = os.environ.get("NOTIFY_SOCKET", ""), os.environ.get("WATCHDOG_USEC", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        self._period_s = int(period_us) / 4e6 if period_us.isdecimal() and int(period_us) else None
        self._due_s = 0.0

    def ready(self) -> None:
        self._send(b"READY=1")

    def tick(self) -> None:
        """Only the loop that does the work may call this, so that its hanging is noticed."""
        if self._period_s and (now_s := time.monotonic()) >= self._due_s:
            self._due_s = now_s + self._period_s
            self._send(b"WATCHDOG=1")

    def _send(self, state: bytes) -> None:
        if self._address:
            with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
                manager.sendto(state, socket.MSG_DONTWAIT, self._address)
