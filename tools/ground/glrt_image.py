"""The GLRT image of one scene: on the ground, the brightest of all quick-looks, and its azimuth."""

import msgspec
import numpy as np

from onboard.arrays import Bytes, Floats
from onboard.model.points import Placement, QuickLook

_PIXELS = 256
_SHOWN_DB = 50.0


class GlrtPicture(msgspec.Struct, frozen=True, kw_only=True, omit_defaults=True):
    """Its arrays are [row, column] bytes. Row 0 has the largest y, and column 0 the smallest x."""

    pixels: int
    """Along x, as is `side_m`."""
    center_m: tuple[float, float, float]
    side_m: float
    range_db: tuple[float, float]
    levels: bytes
    """0 to 255 span `range_db`."""
    azimuths: bytes
    """In 256ths of a turn."""
    looks: int
    rows: int | None = None
    """Only for a mosaic, which need not be square, and has level 0 only where nothing was imaged."""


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

        places = places_in(look, placement, self.x_m, self.y_m, self.center_m[2])
        levels = map_coordinates(look.levels, places, np.float32, order=1, mode="grid-constant")
        low_db, high_db = look.range_db
        level_db = low_db + levels * ((high_db - low_db) / 255)
        # Level 0 says only that the pixel is below the picture's range.
        brighter = (levels > 0) & (level_db > self.peak_db)
        self.peak_db[brighter] = level_db[brighter]
        self.azimuth_deg[brighter] = look_azimuth_deg(placement)
        self._looks += 1

    def picture(self) -> GlrtPicture:
        range_db, levels = shown_levels(self.peak_db)
        return GlrtPicture(
            pixels=_PIXELS,
            center_m=self.center_m,
            side_m=self.side_m,
            range_db=range_db,
            levels=levels.tobytes(),
            azimuths=shown_azimuths(self.azimuth_deg).tobytes(),
            looks=self._looks,
        )


def places_in(look: QuickLook, placement: Placement, x_m: Floats, y_m: Floats, z_m: float) -> list[Floats]:
    """Row and column of places in the scene frame. A polar-format image bends as the wavefronts do."""
    (center_x, center_y, center_z), (radar_x, radar_y, radar_z), _ = placement
    away_x, away_y = center_x - radar_x, center_y - radar_y
    ground_m = np.hypot(away_x, away_y)
    center_range_m = np.hypot(ground_m, radar_z - center_z)
    range_m = np.sqrt((x_m - radar_x) ** 2 + (y_m - radar_y) ** 2 + (radar_z - z_m) ** 2)
    left_m = ((y_m - center_y) * away_x - (x_m - center_x) * away_y) / ground_m
    down_m = (range_m - center_range_m) * center_range_m / ground_m
    cross_m = left_m * center_range_m / np.maximum(range_m, 1e-9)
    return [
        (corner_m - along_m) * (count / size_m) - 0.5
        for corner_m, along_m, count, size_m in zip(
            placement.corner_m, (down_m, cross_m), look.levels.shape, look.size_m, strict=True
        )
    ]


def look_azimuth_deg(placement: Placement) -> float:
    sight_m = np.subtract(placement.radar_m, placement.center_m)
    return float(np.degrees(np.arctan2(sight_m[1], sight_m[0])) % 360)


def shown_levels(peak_db: Floats) -> tuple[tuple[float, float], Bytes]:
    """The range in dB that is shown, and the levels that span it."""
    seen_db = peak_db[np.isfinite(peak_db)]
    top_db = float(seen_db.max()) if len(seen_db) else 0.0
    span_db = float(np.clip(top_db - seen_db.min(initial=top_db), 1, _SHOWN_DB))
    levels = 255 * np.clip((peak_db - top_db) / span_db + 1, 0, 1)
    return (top_db - span_db, top_db), levels.round().astype(np.uint8)


def shown_azimuths(azimuth_deg: Floats) -> Bytes:
    return (np.round(azimuth_deg * 256 / 360) % 256).astype(np.uint8)
