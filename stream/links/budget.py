"""A downlink's bit budget: how batches are cut into lanes, and when the next message may go."""

import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from onboard.model.points import Flag, PointBatch
from stream.links.shares import share_lanes, strength_db
from stream.links.surface_parts import cut_look
from stream.wire import limits
from stream.wire.surface import SURFACE_LANE

HEAD_LANE = 0
QUICKLOOK_LANE = 1
LAST_LANE = 6
REJECTED_LANE = 7

_HEAD_BITS_PER_POINT = 8000
"""The head gets a point for this much of a second's budget, which leaves room for ~20 heads a second."""
_LANE_GROWTH = 3
_MESSAGE_HEADS = 4
"""A message is at most this many heads long, so that none keeps the next head waiting."""
_CELLS_PER_POINT = 12
"""So many cells of the surface deflate to about the bytes of one point."""
_QUICKLOOK_SHARE = 0.15
_STATUS_SHARE = 0.25
_STEPS_PER_S = 5
_STATUS_BYTES = 340
"""Of a status message, besides its counters and the corners of the lit ground."""
_COUNT_BYTES = 4
_CORNER_BYTES = 28

_PACKET_BYTES = 1400
_PACKET_OVERHEAD_BYTES = 66
_FRAME_OVERHEAD_BYTES = 9
_ENCRYPTION_OVERHEAD_BYTES = 33
_BURST_S = 0.02


class SplitterState(NamedTuple):
    quicklook_due_s: float = -math.inf
    status_debt_bits: float = 0.0


class Splitter:
    """Cuts batches into the messages of lanes. A lower lane is always sent before a higher one.

    One that is given a `state` goes by the batches' times and not by the clock. So after a restart it
    numbers them as before, which matters if stations had them before the journal did.
    """

    def __init__(self, bits_per_s: float | None, state: SplitterState | None = None) -> None:
        self.quicklooks_skipped = 0
        self._is_repeatable = state is not None
        self._quicklook_due_s, self._status_debt_bits = state or SplitterState()
        self._unsent_status: PointBatch | None = None
        self.set_budget(bits_per_s)

    @property
    def state(self) -> SplitterState | None:
        return SplitterState(self._quicklook_due_s, self._status_debt_bits) if self._is_repeatable else None

    def set_budget(self, bits_per_s: float | None) -> None:
        self._bits_per_s = bits_per_s
        if bits_per_s is None:
            self._unsent_status = None  # Every batch from now on has a newer one.
        self._head = self._longest = limits.MESSAGE_POINTS
        if bits_per_s is not None:
            self._head = min(self._head, math.ceil(bits_per_s / _HEAD_BITS_PER_POINT))
            self._longest = min(self._longest, _MESSAGE_HEADS * self._head)

    def split_all(
        self, batches: Sequence[PointBatch], *, ended: bool = False
    ) -> list[tuple[int, PointBatch]]:
        """(lane, part) of whole steps, or of a spotlight's batches. `ended` says that no more will come."""
        if self._bits_per_s is None or any(batch.tile_m is None for batch in batches):
            return [part for batch in batches for part in self.split(batch)]
        parts: list[tuple[int, PointBatch]] = []
        start = 0
        for stop, batch in enumerate(batches, 1):
            if batch.lit_m or stop == len(batches):
                parts += self._split_step(batches[start:stop], self._affords_status(batch, self._bits_per_s))
                start = stop
        if ended and self._unsent_status:
            parts.append((HEAD_LANE, self._unsent_status))
            self._unsent_status = None
        return parts + [part for batch in batches for part in self._split_surface(batch)]

    def split(self, batch: PointBatch) -> Iterator[tuple[int, PointBatch]]:
        """(lane, part) in the order of sending. The first part has the status and the centers."""
        head, longest = self._head, self._longest
        apart = self._bits_per_s is not None
        rejected = batch.points[:0]
        if apart and (failed := batch.points["flags"] & Flag.REJECTED_BY_M3 > 0).any():
            rejected, batch = batch.points[failed], replace(batch, points=batch.points[~failed])
        quicklook = None if apart else batch.quicklook
        yield HEAD_LANE, replace(batch, points=batch.points[:head], quicklook=quicklook, surface=None)

        bare = _bare(batch)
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
        yield from self._split_surface(batch)

    def _split_surface(self, batch: PointBatch) -> Iterator[tuple[int, PointBatch]]:
        if batch.surface:
            for piece in cut_look(batch.surface, _CELLS_PER_POINT * self._longest):
                yield SURFACE_LANE, replace(_bare(batch), points=batch.points[:0], surface=piece)

    def _split_step(self, step: Sequence[PointBatch], with_status: bool) -> Iterator[tuple[int, PointBatch]]:
        """The step's batches share one head, and each lane after it.

        A station takes its counters from every message of lane 0. So only the batch with the strongest
        point goes there, with the status, and the rest of the head goes before the quick-look in lane 1.
        """
        last = step[-1]
        filled = [batch for batch in step if len(batch.points) or _has_centers(batch)]
        filled.sort(key=lambda batch: -strength_db(batch.points).max(initial=-np.inf))
        filled = filled or [last]
        lanes = range(QUICKLOOK_LANE, REJECTED_LANE + 1)
        reaches = [self._head * _LANE_GROWTH**tier for tier in range(LAST_LANE - QUICKLOOK_LANE)]
        rooms = np.diff([0, *reaches, np.inf]).tolist()
        ends = share_lanes([batch.points for batch in filled], rooms, free_messages=with_status)
        for batch, stops in zip(filled, ends.T.tolist(), strict=True):
            head, *tiers = np.split(batch.points, stops)
            part = replace(_bare(batch), points=head, centers=batch.centers)
            if with_status and batch is filled[0]:
                status = replace(
                    part,
                    antenna_m=batch.antenna_m,
                    counters=last.counters,
                    lit_m=last.lit_m,
                    illumination=last.illumination,
                )
                yield HEAD_LANE, status
            elif len(head) or _has_centers(batch):
                yield QUICKLOOK_LANE, part
            for lane, tier in zip(lanes[1:], tiers, strict=True):
                for first in range(0, len(tier), self._longest):
                    yield lane, replace(_bare(batch), points=tier[first : first + self._longest])
        for batch in filter(self._affords_quicklook, step):
            yield QUICKLOOK_LANE, replace(_bare(batch), points=batch.points[:0], quicklook=batch.quicklook)
        status = replace(last, points=last.points[:0], quicklook=None, centers=None, surface=None)
        self._unsent_status = None if with_status else status

    def _affords_status(self, last: PointBatch, bits_per_s: float) -> bool:
        """Whether the step that ends with this batch has a status. Steps are the clock, at any pace."""
        self._status_debt_bits = max(self._status_debt_bits - _STATUS_SHARE * bits_per_s / _STEPS_PER_S, 0)
        if self._status_debt_bits:
            return False
        counter_bytes = sum(len(name) + _COUNT_BYTES for name in last.counters)
        self._status_debt_bits = 8 * (
            _STATUS_BYTES + counter_bytes + _CORNER_BYTES * sum(map(len, last.lit_m))
        )
        return True

    def _affords_quicklook(self, batch: PointBatch) -> bool:
        if batch.quicklook is None or self._bits_per_s is None:
            return False
        now_s = float(batch.time_s) if self._is_repeatable else time.monotonic()
        if now_s < self._quicklook_due_s:
            self.quicklooks_skipped += 1
            return False
        self._quicklook_due_s = now_s + 8 * batch.quicklook.levels.size / (
            _QUICKLOOK_SHARE * self._bits_per_s
        )
        return True


def _bare(batch: PointBatch) -> PointBatch:
    return replace(
        batch,
        antenna_m=None,
        counters={},
        lit_m=(),
        illumination=None,
        quicklook=None,
        centers=None,
        surface=None,
    )


def _has_centers(batch: PointBatch) -> bool:
    return batch.centers is not None and len(batch.centers) > 0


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
