"""The GLRT image of a growing feed: on the ground, the brightest of all quick-looks, and its azimuth."""

import msgspec
import numpy as np

from onboard.arrays import Floats
from onboard.model.points import Placement, QuickLook
from stream.store import Platform
from tools.ground.feeds import OpenFeed
from tools.ground.parcels import read_run, require_one_frame, same_flights

_PIXELS = 256
_SHOWN_DB = 50.0
_SLACK = 1.25
"""A quick-look may reach this much farther than the image before the image is made anew, larger."""


class GlrtPicture(msgspec.Struct, frozen=True, kw_only=True):
    """Its arrays are [row, column] bytes. Row 0 has the largest y, and column 0 the smallest x."""

    pixels: int
    center_m: tuple[float, float, float]
    side_m: float
    range_db: tuple[float, float]
    levels: bytes
    """0 to 255 span `range_db`."""
    azimuths: bytes
    """In 256ths of a turn."""
    looks: int


class GlrtImage:
    """A level square about `center_m`, with the scene's axes."""

    def __init__(self, center_m: tuple[float, float, float], side_m: float) -> None:
        self.center_m, self.side_m = center_m, side_m
        steps_m = ((np.arange(_PIXELS) + 0.5) / _PIXELS - 0.5) * side_m
        self.x_m, self.y_m = center_m[0] + steps_m[np.newaxis], center_m[1] - steps_m[:, np.newaxis]
        self.peak_db = np.full((_PIXELS, _PIXELS), -np.inf)
        self.azimuth_deg = np.zeros((_PIXELS, _PIXELS))
        self._looks = 0

    def add(self, look: QuickLook, placement: Placement) -> None:
        from scipy.ndimage import map_coordinates

        sight_m = np.subtract(placement.radar_m, placement.center_m)
        places = [
            (corner_m - along_m) * (count / size_m) - 0.5
            for corner_m, along_m, count, size_m in zip(
                placement.corner_m, self._in_image(placement), look.levels.shape, look.size_m, strict=True
            )
        ]
        levels = map_coordinates(look.levels, places, np.float32, order=1, mode="grid-constant")
        low_db, high_db = look.range_db
        level_db = low_db + levels * ((high_db - low_db) / 255)
        # Level 0 says only that the pixel is below the picture's range.
        brighter = (levels > 0) & (level_db > self.peak_db)
        self.peak_db[brighter] = level_db[brighter]
        self.azimuth_deg[brighter] = np.degrees(np.arctan2(sight_m[1], sight_m[0])) % 360
        self._looks += 1

    def _in_image(self, placement: Placement) -> tuple[Floats, Floats]:
        """Down and cross of each pixel in a polar-format image, which bends as the wavefronts do."""
        (center_x, center_y, center_z), (radar_x, radar_y, radar_z), _ = placement
        away_x, away_y = center_x - radar_x, center_y - radar_y
        ground_m = np.hypot(away_x, away_y)
        center_range_m = np.hypot(ground_m, radar_z - center_z)
        height_m = radar_z - self.center_m[2]
        range_m = np.sqrt((self.x_m - radar_x) ** 2 + (self.y_m - radar_y) ** 2 + height_m**2)
        left_m = ((self.y_m - center_y) * away_x - (self.x_m - center_x) * away_y) / ground_m
        return (range_m - center_range_m) * center_range_m / ground_m, left_m * center_range_m / range_m

    def picture(self) -> GlrtPicture:
        seen_db = self.peak_db[np.isfinite(self.peak_db)]
        top_db = float(seen_db.max()) if len(seen_db) else 0.0
        span_db = float(np.clip(top_db - seen_db.min(initial=top_db), 1, _SHOWN_DB))
        levels = 255 * np.clip((self.peak_db - top_db) / span_db + 1, 0, 1)
        return GlrtPicture(
            pixels=_PIXELS,
            center_m=self.center_m,
            side_m=self.side_m,
            range_db=(top_db - span_db, top_db),
            levels=levels.round().astype(np.uint8).tobytes(),
            azimuths=(np.round(self.azimuth_deg * 256 / 360) % 256).astype(np.uint8).tobytes(),
            looks=self._looks,
        )


class GlrtAnswer(msgspec.Struct, frozen=True):
    cursor: int
    more: bool
    image: GlrtPicture | None


class GlrtLayer:
    """Shared by all tabs, and used by one thread at a time."""

    def __init__(self, open_feed: OpenFeed) -> None:
        self._open_feed = open_feed
        self._start_over()

    def _start_over(self, image: GlrtImage | None = None) -> None:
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
            if (look := batch.quicklook) and (placement := look.placement) and _is_sound(look, placement):
                image = self._image = self._image or GlrtImage(placement.center_m, max(look.size_m))
                offset_m = np.abs(np.subtract(placement.center_m, image.center_m)[:2]).max()
                if (side_m := float(2 * offset_m) + max(look.size_m)) > _SLACK * image.side_m:
                    self._start_over(GlrtImage(image.center_m, side_m))
                    self._platforms = run.platforms
                    return GlrtAnswer(0, True, None)
                image.add(look, placement)
        self._cursor, self._platforms = run.cursor, run.platforms
        return GlrtAnswer(run.cursor, run.more, self._image.picture() if self._image else None)


def _is_sound(look: QuickLook, placement: Placement) -> bool:
    numbers = np.concatenate([*placement, look.size_m, look.range_db])
    ground_m = np.hypot(*np.subtract(placement.radar_m[:2], placement.center_m[:2]))
    return bool((np.abs(numbers) < 1e9).all() and min(*look.size_m, ground_m) > 1e-6)
