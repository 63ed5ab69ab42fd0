"""How far along a common line or circle the pulses of separate passes are, wherever the origin is."""

from collections.abc import Sequence

import numpy as np

from onboard.arrays import Floats
from stream.files.pairing import along_first, filled

_MOST_BACKTRACK = 0.05
"""A pass may fall back by this share of its length, as in a gust. More is a reversal."""
_LEAST_BEND = 1e-7
"""A track that leaves its line by less than this share of its length is straight."""
_ROUNDNESS = 0.05
"""A circle's radius varies by less than this share."""


def along_track(passes_m: Sequence[Floats]) -> list[Floats] | None:
    """For each pass [row, 3], its places [row], which rise the way that the first was flown.

    They are degrees on a circle and meters on a line. None if a pass turns back, so that it has no one order.
    """
    known_m = [own_m[np.isfinite(own_m[:, 0])] for own_m in passes_m]
    guide_m = max(known_m, key=len)
    if min(map(len, known_m)) == 0:
        return None
    if (center_m := _center_m(guide_m[:, :2])) is not None:
        places = [_angle_deg(own_m[:, :2] - center_m) for own_m in passes_m]
    else:
        middle_m = guide_m.mean(axis=0)
        heading = np.linalg.svd(guide_m - middle_m, full_matrices=False).Vh[0]
        places = [filled((own_m - middle_m) @ heading) for own_m in passes_m]
    steady = [_without_backtracking(own) for own in places]
    for own, held in zip(places, steady, strict=True):
        if np.abs(own - held).max() > _MOST_BACKTRACK * np.ptp(own):
            return None
    if center_m is not None:
        return along_first(steady)
    return [_direction(steady[0]) * own for own in steady]


def circles_origin_clockwise(track_m: Floats) -> bool:
    """Whether positions [row, 3] are an arc about the origin, and no line that happens to pass it by."""
    if len(track_m) < 3:
        return False
    azimuth_deg, radius_m = _angle_deg(track_m[:, :2]), np.hypot(*track_m[:, :2].T)
    chord_sag = 1 - np.cos(np.radians(min(np.ptp(azimuth_deg), 180)) / 2)
    is_round = np.ptp(radius_m) < min(chord_sag / 2, _ROUNDNESS) * radius_m.mean()
    return bool(is_round and (np.diff(azimuth_deg) < 0).all())


def _center_m(ground_m: Floats) -> Floats | None:
    """[2] of the circle through positions [row, 2], unless a line fits them nearly as well."""
    middle_m = ground_m.mean(axis=0)
    offset_m = ground_m - middle_m
    if len(ground_m) < 3 or not offset_m.any():
        return None
    # Taubin's fit, which unlike plain least squares does not shrink the circle of a short, noisy arc.
    square_m2 = np.vecdot(offset_m, offset_m)
    scale_m = 2 * np.sqrt(square_m2.mean())
    terms_m = np.column_stack([(square_m2 - square_m2.mean()) / scale_m, offset_m])
    _, misfits_m, fits = np.linalg.svd(terms_m, full_matrices=False)
    length_m, bend_m = np.linalg.svd(offset_m, compute_uv=False)
    if bend_m <= max(2 * misfits_m[-1], _LEAST_BEND * length_m):
        return None
    return np.asarray(middle_m - fits[-1, 1:] * scale_m / (2 * fits[-1, 0]))


def _angle_deg(offset_m: Floats) -> Floats:
    """[row], unwrapped, of offsets [row, 2]."""
    angle_deg = np.degrees(np.arctan2(offset_m[:, 1], offset_m[:, 0]))
    known = np.isfinite(angle_deg)
    angle_deg[known] = np.unwrap(angle_deg[known], period=360)
    return filled(angle_deg)


def _direction(places: Floats) -> int:
    return 1 if places[-1] >= places[0] else -1


def _without_backtracking(places: Floats) -> Floats:
    """Sorting by these leaves the pulses of a hover in the order of their times."""
    return _direction(places) * np.maximum.accumulate(_direction(places) * places)
