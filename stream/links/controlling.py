"""A station's side of a control: it rides on every want until the aircraft has answered."""

import secrets
import threading
from collections.abc import Sequence

from onboard.errors import IfsarError
from stream.links.endpoints import Endpoint
from stream.links.link import TIMING, Timing
from stream.links.reader import Reader
from stream.wire.control import Acknowledgment, Control, Request
from stream.wire.frames import Frame
from stream.wire.messages import FROM_AIRCRAFT, Answer, Message, WantPoints

ANSWER_S = 45.0
"""Enough to connect with keys at a round trip of 3 s, and then to ask."""


class NoAnswer(IfsarError):
    """The control may or may not have been applied."""


class ControlLink(Reader):
    """A reader of the downlink that asks for no flight."""

    _EXPECTED = FROM_AIRCRAFT

    def __init__(self, endpoint: Endpoint, timing: Timing = TIMING, counters: Sequence[str] = ()) -> None:
        super().__init__(endpoint, timing, counters)
        self._turn = threading.Lock()
        self._request: Request | None = None
        self._acknowledgment: Acknowledgment | None = None

    def control(
        self, control: Control, timeout_s: float = ANSWER_S, stop: threading.Event | None = None
    ) -> Acknowledgment:
        """Waits for the aircraft's answer. Any thread may call it; controls go one at a time."""
        with self._turn:
            with self._changed:
                self._request, self._acknowledgment = Request(secrets.token_hex(8), control), None
            try:
                self._wake()
                self.wait(lambda: self._acknowledgment or self._closing, stop, timeout_s)
            finally:
                self._request = None
            if self._acknowledgment is None:
                raise NoAnswer(
                    f"{self.endpoint.address} did not answer, so the control may or may not have been "
                    "applied. Check the link and the keys, and send it again."
                )
            return self._acknowledgment

    def _want(self) -> WantPoints:
        return WantPoints(stream="", have=(), request=self._request)

    def _accept(self, message: Message, payload: Sequence[Frame]) -> None:
        request = self._request
        if isinstance(message, Answer) and request and message.acknowledgment.id == request.id:
            self._request, self._acknowledgment = None, message.acknowledgment
