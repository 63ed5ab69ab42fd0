"""The surface of a growing feed, in chunks. A tab gets those that changed after its cursor."""

from collections.abc import Sequence

import msgspec

from onboard.model.surface import BANDS
from onboard.terrain.merging import CHUNK_CELLS, ChunkKey, SurfaceMerger
from stream.store import Platform
from tools.ground.feeds import OpenFeed
from tools.ground.parcels import frame_parcel, require_one_frame, same_flights

_STEP_LOOKS = 2000
_PARCEL_CHUNKS = 128
"""8 MB."""


class SurfaceHeader(msgspec.Struct, frozen=True, kw_only=True):
    """An array of float32 [band, y, x] follows for each chunk."""

    cursor: int
    more: bool
    cell_m: float | None
    chunks: Sequence[ChunkKey]
    chunk_cells: int = CHUNK_CELLS
    bands: Sequence[str] = BANDS


class SurfaceLayer:
    """Shared by all tabs, and used by one thread at a time."""

    def __init__(self, open_feed: OpenFeed) -> None:
        self._open_feed = open_feed
        self._start_over()

    def _start_over(self) -> None:
        self._merger, self._cursor = SurfaceMerger(), 0
        self._changed_at: dict[ChunkKey, int] = {}
        """The cursor of the last look that touched each chunk."""
        self._platforms: list[Platform] = []

    def changes_after(self, cursor: int) -> bytes:
        """Merges one more step of looks, and packs the chunks that a tab at `cursor` lacks, oldest first."""
        more = self._advance()
        due = sorted((at, key) for key, at in self._changed_at.items() if at > cursor)
        reached = max(cursor, self._cursor)
        if len(due) > _PARCEL_CHUNKS:
            reached, more = due[_PARCEL_CHUNKS - 1][0], True
        keys = [key for at, key in due if at <= reached]
        header = SurfaceHeader(cursor=reached, more=more, cell_m=self._merger.cell_m, chunks=keys)
        return frame_parcel(header, [self._merger.chunk(key).tobytes() for key in keys])

    def _advance(self) -> bool:
        """Whether there may be more looks."""
        with self._open_feed() as feed:
            before = feed.platforms()
            looks = feed.surface_looks_after(self._cursor, _STEP_LOOKS)
            platforms = feed.platforms()
        if not (same_flights(self._platforms, before) and same_flights(before, platforms)):
            self._start_over()
            return self._advance()
        require_one_frame(platforms)
        self._platforms = platforms
        for cursor, look in looks:
            self._changed_at |= dict.fromkeys(self._merger.add(look), cursor)
            self._cursor = cursor
        return len(looks) == _STEP_LOOKS
