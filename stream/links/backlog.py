"""The pulses that a source keeps: those not sent yet, and those a restarted processor would need."""

from bisect import bisect_right
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from stream.wire.frames import Frame
from stream.wire.messages import Pulses

BACKLOG_BYTES = 256_000_000


class Packed(NamedTuple):
    header: Pulses
    frames: Sequence[Frame]
    pulses: int
    end_pulse: int
    nbytes: int

    @classmethod
    def of(cls, header: Pulses, frames: Sequence[Frame]) -> "Packed":
        _, pulses, _ = header.shape
        return cls(header, frames, pulses, header.first_pulse + pulses, sum(map(len, frames)))


class Backlog:
    """Blocks in order. With a `limit_bytes`, it gives some up when they take more, and counts them."""

    def __init__(self, limit_bytes: int | None, counters: Counter[str]) -> None:
        self.limit_bytes = limit_bytes
        self.nbytes = 0
        self.sent_pulse = 0
        """No pulse from here on has ever been sent."""
        self._taken_pulse = 0
        self._blocks: list[Packed] = []
        self._counters = counters

    @property
    def unsent_blocks(self) -> int:
        return len(self._blocks) - self._index(self.sent_pulse)

    def append(self, block: Packed) -> None:
        self._blocks.append(block)
        self.nbytes += block.nbytes
        if self.limit_bytes is not None and self.nbytes > self.limit_bytes:
            self._shed(self.limit_bytes)
        self._counters["backlog_peak_bytes"] = max(self._counters["backlog_peak_bytes"], self.nbytes)

    def at(self, pulse: int) -> Packed | None:
        """The block that holds `pulse`, or else the next one."""
        index = self._index(pulse)
        return self._blocks[index] if index < len(self._blocks) else None

    def acknowledge(self, *, taken: int, safe: int) -> None:
        self._taken_pulse = taken
        self._remove(0, self._index(safe))

    def drop_unsent(self) -> None:
        self._counters["pulses_dropped"] += self._remove(self._index(self.sent_pulse), len(self._blocks))

    def _shed(self, limit_bytes: int) -> None:
        # Making room for many blocks at once leaves few long gaps, and whole subapertures between them.
        excess_bytes = self.nbytes - limit_bytes * 3 // 4
        first_unsent = self._index(self.sent_pulse)
        sent_bytes = sum(block.nbytes for block in self._blocks[:first_unsent])
        # Pulses kept for a restart may have half of the room, so that they never starve the live ones.
        spare_bytes = min(excess_bytes, sent_bytes - limit_bytes // 2)
        taken = min(self._index(self._taken_pulse), first_unsent)
        self._counters["pulses_not_kept"] += self._remove(0, self._reach(0, taken, spare_bytes))
        if self.nbytes > limit_bytes:
            first_unsent = self._index(self.sent_pulse)
            stop = self._reach(first_unsent, len(self._blocks) - 1, self.nbytes - limit_bytes * 3 // 4)
            self._counters["pulses_dropped"] += self._remove(first_unsent, stop)

    def _reach(self, start: int, limit: int, nbytes: int) -> int:
        """The end of the shortest run of blocks from `start` that has `nbytes`, but at most `limit`."""
        stop = start
        while stop < limit and nbytes > 0:
            nbytes -= self._blocks[stop].nbytes
            stop += 1
        return stop

    def _remove(self, start: int, stop: int) -> int:
        removed = self._blocks[start:stop]
        del self._blocks[start:stop]
        self.nbytes -= sum(block.nbytes for block in removed)
        return sum(block.pulses for block in removed)

    def _index(self, pulse: int) -> int:
        return bisect_right(self._blocks, pulse, key=lambda block: block.end_pulse)
