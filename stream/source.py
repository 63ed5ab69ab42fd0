"""The source's loop: pulses from a simulator, from files or from a radar, published at a chosen pace."""

import math
import threading
import time

import numpy as np

from onboard.errors import IfsarError
from onboard.model.pulses import BLOCK_PULSES, UNTIMED_PULSES_PER_S, PulseBlock, PulseSource
from stream import events
from stream.links.backlog import BACKLOG_BYTES
from stream.links.endpoints import Endpoint
from stream.links.link import TIMING, Timing
from stream.links.pulse_sender import PulseSender
from stream.status import Status
from stream.wire.messages import Failure

_UNCONFIRMED = (
    "the processor took every pulse, but was lost before it confirmed the end. If it died, its last "
    "subapertures are missing."
)


class PulsePublisher:
    """Publishes a source's pulses to one processor.

    With `speed=None` the processor sets the pace, and nothing is lost. With a number, blocks leave at that
    multiple of their recorded times, and what exceeds `backlog_bytes` is dropped and counted. A live
    radar, whose `blocks` wait for its pulses by themselves, takes `speed=math.inf`.
    """

    def __init__(
        self,
        source: PulseSource,
        endpoint: Endpoint | str,
        *,
        speed: float | None = None,
        block_pulses: int = BLOCK_PULSES,
        backlog_bytes: int = BACKLOG_BYTES,
        timing: Timing = TIMING,
    ) -> None:
        self._source = source
        self._block_pulses = block_pulses
        self._pace = None if speed is None else Pace(speed)
        self._link = PulseSender(
            endpoint if isinstance(endpoint, Endpoint) else Endpoint(endpoint),
            source.collection,
            backlog_bytes=None if speed is None else backlog_bytes,
            timing=timing,
        )

    def status(self) -> Status:
        links = {"pulses": self._link.status()}
        return Status(counters={}, links=links, total_pulses=self._source.collection.pulses)

    def run(self, stop: threading.Event | None = None) -> None:
        """Returns once the processor has acknowledged the end, or soon after `stop` is set."""
        stop = stop or threading.Event()
        with self._link as link:
            events.note("ready", f"waiting for a processor on {link.endpoint.address}")
            if not link.wait(lambda: link.has_processor or link.acknowledged, stop):
                return
            failure = self._publish(stop)
            link.end(failure)
            if link.wait(lambda: link.acknowledged or link.is_end_unanswered, stop):
                if not link.acknowledged:
                    events.warn("unconfirmed", _UNCONFIRMED)
            else:
                link.drop_unsent()
                link.wait(lambda: link.acknowledged or not link.has_processor, None, link.timing.parting_s)
            link.drop_unsent()
        # A stream that we cut short may well be too short for the processor.
        if failure := failure or (None if stop.is_set() else link.failure):
            raise failure.error()

    def _publish(self, stop: threading.Event) -> Failure | None:
        link = self._link
        try:
            for block in self._source.blocks(self._block_pulses):
                if self._pace:
                    link.wait(lambda: link.acknowledged, stop, self._pace.delay_s(block))
                else:
                    link.wait(lambda: link.acknowledged or link.has_room, stop)
                if link.acknowledged or stop.is_set():
                    break
                if len(block):
                    link.offer(block)
        except (IfsarError, OSError) as error:
            return Failure.of(error)
        return None


class Pace:
    """When each block is due: when its last pulse would have been received. The first starts the clock."""

    def __init__(self, speed: float) -> None:
        self._speed = speed
        self._due_s: float | None = None
        self._recorded_s = math.nan

    def delay_s(self, block: PulseBlock) -> float:
        times_s = block.time_s[np.isfinite(block.time_s)]
        if self._due_s is None:
            self._due_s = time.monotonic()
            self._recorded_s = times_s[0] if len(times_s) else math.nan
        latest_s = times_s[-1] if len(times_s) else self._recorded_s + len(block) / UNTIMED_PULSES_PER_S
        elapsed_s = latest_s - self._recorded_s
        if not elapsed_s >= 0:  # No times yet, or a clock that started again.
            elapsed_s = len(block) / UNTIMED_PULSES_PER_S
        self._recorded_s = latest_s
        self._due_s += float(elapsed_s) / self._speed
        return self._due_s - time.monotonic()
