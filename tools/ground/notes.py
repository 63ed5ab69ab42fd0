"""What a tab is told about batches besides their points. Of a tiled flight it needs only a few a step."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence

import msgspec

from onboard.model.points import Illumination, Outline, PointBatch
from onboard.model.settings import Bounds

Numbered = tuple[int, int, PointBatch]
"""Cursor, platform and batch."""


class BatchNote(msgspec.Struct, frozen=True, omit_defaults=True):
    """All of a batch but its arrays."""

    cursor: int
    platform: int
    subaperture: int
    time_s: float
    antenna_m: tuple[float, float, float] | None
    look_deg: tuple[float, float] | None
    """Azimuth and elevation of the radar from the first point, for clouds that record no antenna."""
    counters: dict[str, int]
    has_quicklook: bool
    center_m: tuple[float, float, float] | None = None
    """The point that the quick-look is focused on."""
    tile_m: Bounds | None = None
    lit_m: tuple[Outline, ...] = ()
    points_end: int | None = None
    """With `tile_m`: how many of the parcel's points have come, with this batch's."""
    illumination: Illumination | None = None


def take_notes(batches: Sequence[Numbered], points_ends: Sequence[int]) -> list[BatchNote]:
    """A note of every batch without a tile, and of those with one that say something new."""
    noted = {index for index, (_, _, batch) in enumerate(batches) if batch.tile_m is None}
    counted = set(noted)
    for step in _steps(batches):
        timed = [index for index in step if math.isfinite(batches[index][2].time_s)]
        timed.sort(key=lambda index: batches[index][2].time_s)
        placed = [index for index in timed if batches[index][2].antenna_m]
        pictured = [index for index in step if batches[index][2].quicklook]
        totals = [index for index in step if batches[index][2].counters][-1:]
        noted.update(timed[:1], timed[-1:], placed[-1:], pictured, totals, step[-1:])
        counted.update(totals)
    return [_note(*batches[index], points_ends[index], index in counted) for index in sorted(noted)]


def _steps(batches: Sequence[Numbered]) -> Iterator[list[int]]:
    """The indices of each step's batches. A run may begin or end in the middle of one."""
    unfinished: defaultdict[int, list[int]] = defaultdict(list)
    for index, (_, platform, batch) in enumerate(batches):
        if batch.tile_m is not None:
            unfinished[platform].append(index)
            if batch.lit_m:
                yield unfinished.pop(platform)
    yield from unfinished.values()


def _note(cursor: int, platform: int, batch: PointBatch, points_end: int, counted: bool) -> BatchNote:
    first = batch.points[0] if len(batch.points) else None
    placement = batch.quicklook.placement if batch.quicklook else None
    return BatchNote(
        cursor=cursor,
        platform=platform,
        subaperture=batch.subaperture,
        time_s=batch.time_s,
        antenna_m=batch.antenna_m,
        look_deg=None if first is None else (float(first["azimuth_deg"]), float(first["elevation_deg"])),
        counters=batch.counters if counted else {},
        has_quicklook=batch.quicklook is not None,
        center_m=placement.center_m if placement else None,
        tile_m=batch.tile_m,
        lit_m=batch.lit_m,
        illumination=batch.illumination,
        points_end=None if batch.tile_m is None else points_end,
    )
