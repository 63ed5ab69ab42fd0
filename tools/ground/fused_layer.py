"""The fused scatterers of a growing feed. No look is fused until a tab asks."""

from typing import TYPE_CHECKING

from stream.store import Platform
from tools.ground.feeds import OpenFeed
from tools.ground.parcels import Header, pack, read_run, require_one_frame, same_flights

if TYPE_CHECKING:
    from onboard.products.fusion import Fuser

_FIRST_STEP_POINTS = 20_000
_LARGEST_STEP_POINTS = 250_000
_STEP_BATCHES = 10_000
"""A tile's batches have few points, and every step sends all scatterers again."""


class FusedLayer:
    """Shared by all tabs, and used by one thread at a time."""

    def __init__(self, open_feed: OpenFeed) -> None:
        self._open_feed = open_feed
        self._start_over()

    def _start_over(self) -> None:
        self._fuser: Fuser | None = None
        self._platforms: list[Platform] = []
        self._cursor = 0
        self._looks = 0

    def advance(self) -> bytes:
        """Fuses one more step of looks, and packs all scatterers so far.

        Steps start small and grow, so a large cloud shows something soon and is not sent too often.
        """
        from onboard.products.fusion import Fuser

        step_points = min(max(self._looks, _FIRST_STEP_POINTS), _LARGEST_STEP_POINTS)
        with self._open_feed() as feed:
            run = read_run(feed, self._cursor, step_points, _STEP_BATCHES)
        if not same_flights(self._platforms, run.platforms):
            self._start_over()
            return self.advance()
        require_one_frame(run.platforms)
        if self._fuser is None:
            self._fuser = Fuser()
        for cursor, _, batch in run.batches:
            self._fuser.add(batch.points)
            self._cursor, self._platforms = cursor, run.platforms
            self._looks += len(batch.points)
        header = Header(cursor=run.cursor, more=run.more, platforms=run.platforms)
        return pack(header, [self._fuser.scatterers()])
