"""Shares the room of a downlink's lanes among the batches of one step, strongest points first."""

from collections.abc import Sequence

import numpy as np

from onboard.arrays import Floats, Ints, Records
from onboard.model.points import Flag

MESSAGE_COST = 4
"""A message's header and framing take as much of the link as this many points."""


def share_lanes(parts: Sequence[Records], rooms: Sequence[float], *, free_messages: int = 0) -> Ints:
    """[lane, part] where each lane's share of each part ends. It begins where the lane before ended.

    `rooms` are in points, and `free_messages` of the first lane take none. A part keeps its order, which
    is how a station restores it. What follows its last accepted point is in no share.
    """
    pieces = [_pieces(points) for points in parts]
    owner = np.repeat(np.arange(len(parts)), [len(size) for _, size in pieces])
    piece_db, size = (np.concatenate(column) for column in zip(*pieces, strict=True))
    waiting = np.argsort(-piece_db, kind="stable")
    counts = np.zeros((len(rooms), len(parts)), np.int64)
    for lane, room in enumerate(rooms):
        cost = size[waiting]
        openers = np.sort(np.unique(owner[waiting], return_index=True)[1])
        cost[openers[0 if lane else free_messages :]] += MESSAGE_COST
        taken, waiting = np.split(waiting, [np.count_nonzero(np.cumsum(cost) <= room)])
        np.add.at(counts[lane], owner[taken], size[taken])
    return counts.cumsum(axis=0)


def strength_db(points: Records) -> Floats:
    """[point] the RCS of the strongest accepted point from each on, since none can overtake another."""
    accepted = points["flags"] & Flag.REJECTED_BY_M3 == 0
    own_db = np.where(accepted, np.nan_to_num(points["rcs_db"], nan=-1e30), -np.inf).astype(np.float64)
    return np.maximum.accumulate(own_db[::-1])[::-1]


def _pieces(points: Records) -> tuple[Floats, Ints]:
    """[piece] strengths and sizes: single points, but the last few are not worth a message of their own."""
    ahead_db = strength_db(points)
    count = int(np.isfinite(ahead_db).sum())
    size = np.ones(max(count - MESSAGE_COST, min(count, 1)), np.int64)
    size[-1:] += count - len(size)
    return ahead_db[: len(size)], size
