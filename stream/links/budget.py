"""A downlink's bit budget: how batches are cut into lanes, and when the next message may go."""

import math
import time
from collections.abc import Iterator
from dataclasses import replace

from onboard.model.points import Flag, PointBatch
from stream.wire import limits

HEAD_LANE = 0
QUICKLOOK_LANE = 1
LAST_LANE = 6
REJECTED_LANE = 7

_HEAD_BITS_PER_POINT = 8000
"""The head gets a point for this much of a second's budget, which leaves room for ~20 heads a second."""
_LANE_GROWTH = 3
_MESSAGE_HEADS = 4
"""A message is at most this many heads long, so that none keeps the next head waiting."""
_QUICKLOOK_SHARE = 0.15

_PACKET_BYTES = 1400
_PACKET_OVERHEAD_BYTES = 66
_FRAME_OVERHEAD_BYTES = 9
_ENCRYPTION_OVERHEAD_BYTES = 33
_BURST_S = 0.02


class Splitter:
    """Cuts batches into the messages of lanes. A lower lane is always sent before a higher one."""

    def __init__(self, bits_per_s: float | None) -> None:
        self.quicklooks_skipped = 0
        self._bits_per_s = bits_per_s
        self._quicklook_due_s = -math.inf

    def split(self, batch: PointBatch) -> Iterator[tuple[int, PointBatch]]:
        """(lane, part) in the order of sending. The first part has the status and the centers."""
        head = longest = limits.MESSAGE_POINTS
        if self._bits_per_s is not None:
            head = min(longest, math.ceil(self._bits_per_s / _HEAD_BITS_PER_POINT))
            longest = min(longest, _MESSAGE_HEADS * head)
        apart = self._bits_per_s is not None
        rejected = batch.points[:0]
        if apart and (failed := batch.points["flags"] & Flag.REJECTED_BY_M3 > 0).any():
            rejected, batch = batch.points[failed], replace(batch, points=batch.points[~failed])
        yield (
            HEAD_LANE,
            replace(batch, points=batch.points[:head], quicklook=None if apart else batch.quicklook),
        )

        bare = replace(batch, antenna_m=None, counters={}, quicklook=None, centers=None)
        if apart and self._affords_quicklook(batch):
            yield QUICKLOOK_LANE, replace(bare, points=batch.points[:0], quicklook=batch.quicklook)
        lane, start = QUICKLOOK_LANE + 1, head
        while start < len(batch.points):
            stop = start * _LANE_GROWTH if lane < LAST_LANE else len(batch.points)
            tier = batch.points[start:stop]
            for first in range(0, len(tier), longest):
                yield lane, replace(bare, points=tier[first : first + longest])
            lane, start = lane + 1, stop
        for first in range(0, len(rejected), longest):
            yield REJECTED_LANE, replace(bare, points=rejected[first : first + longest])

    def _affords_quicklook(self, batch: PointBatch) -> bool:
        if batch.quicklook is None or self._bits_per_s is None:
            return False
        now_s = time.monotonic()
        if now_s < self._quicklook_due_s:
            self.quicklooks_skipped += 1
            return False
        self._quicklook_due_s = now_s + 8 * batch.quicklook.levels.size / (
            _QUICKLOOK_SHARE * self._bits_per_s
        )
        return True


class Pacer:
    """Spaces messages so that they, with what ZeroMQ and TCP/IP add to them, stay within a rate."""

    def __init__(self, bits_per_s: float, *, encrypted: bool) -> None:
        self._bits_per_s = bits_per_s
        self._frame_bytes = _FRAME_OVERHEAD_BYTES + encrypted * _ENCRYPTION_OVERHEAD_BYTES
        self._free_s = -math.inf

    def delay_s(self, now_s: float) -> float:
        return max(0.0, self._free_s - now_s)

    def charge(self, nbytes: int, frames: int, now_s: float) -> None:
        nbytes += frames * self._frame_bytes
        nbytes += math.ceil(nbytes / _PACKET_BYTES) * _PACKET_OVERHEAD_BYTES
        self._free_s = max(self._free_s, now_s - _BURST_S) + 8 * nbytes / self._bits_per_s
