"""Which side of a straight track a picture's scene lies on, where no boresight says."""

from typing import NamedTuple

import numpy as np

from onboard.arrays import Bools, Floats, Singles
from onboard.products.pictures.rendering import Rendering
from onboard.scheduling.subaperture import Weighed

_STRAIGHT_SHARE = 0.35
"""A track has two sides if its deviation across is at most this share of its deviation along."""
_SHARPER = 1.15
"""Tiles lie differently on the two sides, which moves their ratio by a few percent."""


class Sharpness(NamedTuple):
    """Of one look."""

    radar_m: Floats
    tile_m: Floats
    """[2] in the scene frame."""
    value: float


def sharpness_of(look: Weighed, rendering: Rendering) -> Sharpness:
    """The summed square of the power, weighted so that a focused point adds alike in tiles of any size."""
    early_m, middle_m, late_m = look.aperture.nodes[0, :, :2]
    squares = float((rendering.power.astype(float) ** 2 * rendering.width_deg).sum())
    return Sharpness(
        middle_m, np.array(look.subaperture.tile[:2]), squares * float(np.hypot(*late_m - early_m))
    )


def mirror_side(
    looks: list[Sharpness], x_m: Floats, y_m: Floats, magnitude: Singles
) -> tuple[Bools | None, str]:
    """[y, x] the pixels on the side that only mirrors the other, if that is known, and a note that says how.

    The track's wobble blurs the mirror image.
    """
    track_m, tiles_m, values = map(np.array, zip(*looks, strict=True))
    middle_m = track_m.mean(axis=0)
    spreads_m, axes = np.linalg.svd(np.vstack([track_m - middle_m, np.zeros(2)]), full_matrices=False)[1:]
    if not spreads_m[1] <= _STRAIGHT_SHARE * spreads_m[0]:
        return None, "there is no boresight, so both sides of the track are shown; one may be a mirror image"
    along_m, across_m = axes @ (track_m - middle_m).T
    order = along_m.argsort()

    def is_beyond(x_m: Floats, y_m: Floats) -> Bools:
        east_m, north_m = (x_m - middle_m[0]).astype(np.float32), (y_m - middle_m[1]).astype(np.float32)
        beside_m = np.interp(east_m * axes[0, 0] + north_m * axes[0, 1], along_m[order], across_m[order])
        return np.asarray(east_m * axes[1, 0] + north_m * axes[1, 1] > beside_m)

    before, beyond = np.bincount(is_beyond(*tiles_m.T), values, minlength=2)
    pixels = is_beyond(x_m, y_m[:, None])
    if max(beyond, before) > _SHARPER * min(beyond, before):
        return pixels ^ (beyond > before), "there is no boresight, so the sharper side of the track is shown"
    row, column = np.abs(y_m).argmin(), np.abs(x_m).argmin()
    note = "the track is too straight to tell its sides apart, so"
    if 0 < row < len(y_m) - 1 and 0 < column < len(x_m) - 1 and magnitude[row, column] > 0:
        return pixels ^ pixels[row, column], f"{note} the origin's side is shown; give --site for the other"
    return None, f"{note} they mirror each other; give --site or a boresight"
