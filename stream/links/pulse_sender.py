"""The source's end of the pulse link."""

import secrets
import time

import msgspec

from onboard.errors import InputError
from onboard.model.pulses import Collection, PulseBlock
from stream.links.backlog import Backlog, Packed
from stream.links.endpoints import Endpoint
from stream.links.link import TICK_S, TIMING, Timing
from stream.links.publisher import Publisher, Session
from stream.links.sockets import QUEUE_MESSAGES
from stream.status import LinkState
from stream.wire import limits
from stream.wire.limits import Refused
from stream.wire.messages import Beat, Failure, Hello, PulsesEnd, WantPulses
from stream.wire.pulses import check_collection, most_block_pulses, pack_block, pulse_bytes

_READY_BLOCKS = 2
"""How far a source that can wait works ahead of the link."""


class PulseSender(Publisher[WantPulses]):
    """Serves one processor at a time. Without `backlog_bytes` it never gives up a pulse."""

    _WANT = WantPulses

    def __init__(
        self,
        endpoint: Endpoint,
        collection: Collection,
        *,
        backlog_bytes: int | None = None,
        timing: Timing = TIMING,
    ) -> None:
        counters = ["pulses_offered", "pulses_sent", "pulses_dropped", "pulses_resent", "pulses_not_kept"]
        super().__init__(endpoint, timing, [*counters, "backlog_peak_bytes", "refused_busy"])
        self.platform = limits.fitted(collection.name, limits.NAME_CHARACTERS)
        self._hello = Hello(
            stream=secrets.token_hex(8),
            collection=msgspec.structs.replace(collection, name=self.platform),
            waits=backlog_bytes is None,
        )
        try:
            check_collection(self._hello.collection)
        except Refused as refusal:
            raise InputError(str(refusal)) from refusal
        self.acknowledged = False
        """Whether the processor wants no more: it has everything, or it has failed."""
        self.failure: Failure | None = None
        self._backlog = Backlog(backlog_bytes, self.counters)
        self._block_pulses = most_block_pulses(collection)
        # What is under way cannot be dropped any more, so it must stay a small part of the backlog.
        self._most_credit = backlog_bytes // 4 // pulse_bytes(collection) if backlog_bytes else limits.COUNT
        self._end_pulse = self._taken_pulse = 0
        self._end: PulsesEnd | None = None

    @property
    def has_processor(self) -> bool:
        return bool(self._sessions)

    @property
    def has_room(self) -> bool:
        """Whether a source that can wait should offer its next block."""
        return self._backlog.unsent_blocks < _READY_BLOCKS

    @property
    def is_end_unanswered(self) -> bool:
        """Whether the processor took every pulse and then vanished, for longer than a restart takes."""
        has_all = self._end is not None and self._taken_pulse >= self._end.pulses
        return has_all and self._is_deserted(2 * self.timing.farewell_s)

    def offer(self, block: PulseBlock) -> None:
        """Queue a block without waiting. Its arrays must not be written to afterwards."""
        self.check()
        origin_s = time.time()
        for part in block.split(self._block_pulses) if len(block) > self._block_pulses else (block,):
            packed = Packed.of(*pack_block(part, self._hello.stream, origin_s))
            with self._changed:
                self.counters["pulses_offered"] += len(part)
                self._end_pulse = packed.end_pulse
                self._backlog.append(packed)
        self._wake()

    def end(self, failure: Failure | None = None) -> None:
        """No more blocks will come."""
        with self._changed:
            self._end = self._end or PulsesEnd(
                stream=self._hello.stream, pulses=self._end_pulse, failure=failure
            )
        self._wake()

    def drop_unsent(self) -> None:
        with self._changed:
            self._backlog.drop_unsent()
        self._wake()

    def _current_state(self) -> LinkState:
        if self.acknowledged:
            return "failed" if self.failure else "ended"
        return "live" if self._sessions else "lost" if self._had_reader else "waiting"

    @property
    def _stream(self) -> str:
        return self._hello.stream

    def _greeting(self) -> Hello:
        return self._hello

    def _admit(self, peer: bytes, want: WantPulses) -> bool:
        for session in list(self._sessions.values()):
            if session.want.reader != want.reader and self._send(session, Beat(stream=want.stream)):
                self._complain("refused_busy", "a second processor must wait until the first is gone")
                return False
        self._sessions.clear()
        return True

    def _heed(self, session: Session[WantPulses]) -> None:
        want = session.want
        self._taken_pulse = want.next
        session.window.acknowledge(want.next)
        self._backlog.acknowledge(taken=want.next, safe=min(want.safe, want.next))
        if want.done:
            self.acknowledged, self.failure = True, want.failure

    def _feed(self) -> float:
        for session in list(self._sessions.values()):
            while not session.want.done and self._send_next(session):
                pass
        return TICK_S

    def _send_next(self, session: Session[WantPulses]) -> bool:
        window = session.window
        block = self._backlog.at(window.position())
        if block is None:
            if self._end and not session.end_sent:
                session.end_sent = bool(self._send(session, self._end))
            return False
        credit = min(session.want.credit, self._most_credit)
        full = window.size + block.pulses > credit or window.messages >= QUEUE_MESSAGES // 2
        if (window.messages and full) or not self._send(session, block.header, block.frames):
            return False
        window.sent(block.end_pulse, block.pulses)
        again = block.end_pulse <= self._backlog.sent_pulse
        self.counters["pulses_resent" if again else "pulses_sent"] += block.pulses
        self._backlog.sent_pulse = max(self._backlog.sent_pulse, block.end_pulse)
        return True
