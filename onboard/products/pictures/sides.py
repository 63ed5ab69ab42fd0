"""Which side of a straight track a picture's scene lies on, where no boresight says."""

import numpy as np

from onboard.arrays import Bools, Floats, Singles

_STRAIGHT_SHARE = 0.35
"""A track has two sides if its deviation across is at most this share of its deviation along."""
_SHARPER = 1.25
"""The ratio of the sums of squared power. Noise and the two sides' other pixels move it by a few percent."""


def mirror_side(track_m: Floats, x_m: Floats, y_m: Floats, power: Singles) -> tuple[Bools | None, str]:
    """[y, x] the pixels on the side that only mirrors the other, if that is known, and a note that says how.

    `track_m` [look, 2] is where the radar was. Its wobble blurs the mirror image.
    """
    middle_m = track_m.mean(axis=0)
    spreads_m, axes = np.linalg.svd(np.vstack([track_m - middle_m, np.zeros(2)]), full_matrices=False)[1:]
    if not spreads_m[1] <= _STRAIGHT_SHARE * spreads_m[0]:
        return (
            None,
            "there is no boresight, so both sides of the track are shown; one may be a blurred mirror image",
        )
    along_m, across_m = axes @ (track_m - middle_m).T
    east_m, north_m = (x_m - middle_m[0]).astype(np.float32), (y_m[:, None] - middle_m[1]).astype(np.float32)
    order = along_m.argsort()
    beside_m = np.interp(east_m * axes[0, 0] + north_m * axes[0, 1], along_m[order], across_m[order])
    is_beyond = east_m * axes[1, 0] + north_m * axes[1, 1] > beside_m
    squares = (power / (power.max() or 1)) ** 2
    beyond, before = (float(squares[side].sum(dtype=float)) for side in (is_beyond, ~is_beyond))
    if max(beyond, before) > _SHARPER * min(beyond, before):
        return is_beyond ^ (
            beyond > before
        ), "there is no boresight, so the sharper side of the track is shown"
    row, column = np.abs(y_m).argmin(), np.abs(x_m).argmin()
    if 0 < row < len(y_m) - 1 and 0 < column < len(x_m) - 1 and power[row, column] > 0:
        note = "the track is too straight to tell its sides apart, so the origin's side is shown"
        return is_beyond ^ is_beyond[row, column], f"{note}; give --site or a boresight for the other"
    return (
        None,
        "the track is too straight to tell its sides apart, so they mirror each other; give --site",
    )
