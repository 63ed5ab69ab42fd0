"""The GLRT image of a growing feed: one scene's for spotlight flights, and a mosaic once there are tiles."""

import msgspec
import numpy as np

from onboard.model.points import Placement, QuickLook
from onboard.model.settings import Bounds
from stream.store import Platform
from tools.ground.feeds import OpenFeed
from tools.ground.glrt_image import GlrtImage, GlrtPicture
from tools.ground.glrt_mosaic import GlrtMosaic
from tools.ground.parcels import read_run, require_one_frame, same_flights

_SLACK = 1.25
"""A quick-look may reach this much farther than the image before the image is made anew, larger."""


class GlrtAnswer(msgspec.Struct, frozen=True):
    cursor: int
    more: bool
    image: GlrtPicture | None


class GlrtLayer:
    """Shared by all tabs, and used by one thread at a time."""

    def __init__(self, open_feed: OpenFeed) -> None:
        self._open_feed = open_feed
        self._start_over()

    def _start_over(self, image: GlrtImage | GlrtMosaic | None = None) -> None:
        self._image, self._cursor = image, 0
        self._platforms: list[Platform] = []

    def advance(self) -> GlrtAnswer:
        """Adds one more run of quick-looks."""
        with self._open_feed() as feed:
            run = read_run(feed, self._cursor)
        if not same_flights(self._platforms, run.platforms):
            self._start_over()
            return self.advance()
        require_one_frame(run.platforms)
        for _, _, batch in run.batches:
            look, tile_m = batch.quicklook, batch.tile_m
            if not (look and (placement := look.placement) and _is_valid(look, placement, tile_m)):
                continue
            if larger := self._add(look, placement, tile_m):
                self._start_over(larger)
                self._platforms = run.platforms
                return GlrtAnswer(0, True, None)
        self._cursor, self._platforms = run.cursor, run.platforms
        return GlrtAnswer(run.cursor, run.more, self._image.picture() if self._image else None)

    def _add(
        self, look: QuickLook, placement: Placement, tile_m: Bounds | None
    ) -> GlrtImage | GlrtMosaic | None:
        """Adds the quick-look, or else returns an empty image that could hold it."""
        (x_m, y_m, _), look_m = placement.center_m, max(look.size_m)
        image = self._image = self._image or (
            GlrtMosaic() if tile_m else GlrtImage(placement.center_m, look_m)
        )
        if isinstance(image, GlrtMosaic):
            half_m = look_m / 2
            image.add(look, placement, tile_m or (x_m - half_m, x_m + half_m, y_m - half_m, y_m + half_m))
            return None
        if tile_m:
            return GlrtMosaic()
        offset_m = max(abs(x_m - image.center_m[0]), abs(y_m - image.center_m[1]))
        if (side_m := 2 * offset_m + look_m) > _SLACK * image.side_m:
            return GlrtImage(image.center_m, side_m)
        image.add(look, placement)
        return None


def _is_valid(look: QuickLook, placement: Placement, tile_m: Bounds | None) -> bool:
    numbers = np.concatenate([*placement, look.size_m, look.range_db, tile_m or ()])
    if not (np.abs(numbers) < 1e9).all():
        return False
    ground_m = np.hypot(*np.subtract(placement.radar_m[:2], placement.center_m[:2]))
    sides_m = (tile_m[1] - tile_m[0], tile_m[3] - tile_m[2]) if tile_m else ()
    return bool(min(*look.size_m, *sides_m, ground_m) > 1e-6)
