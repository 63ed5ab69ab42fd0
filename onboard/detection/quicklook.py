"""The small picture of each subaperture that goes down with its points."""

import numpy as np

from onboard.detection.detections import SubapertureImage
from onboard.detection.peaks import POOL
from onboard.model.points import Placement, QuickLook

_MOST_PIXELS = 128
_WIDEST_DB = 50.0


def quicklook(subimage: SubapertureImage) -> QuickLook:
    m1, floor = subimage.power.pooled, float(subimage.cfar.threshold.min()) / 2
    covered = []  # Pixels of the detection image: across, then down.
    for _ in range(2):
        factor = -(-m1.shape[0] // _MOST_PIXELS)
        whole = m1[: len(m1) // factor * factor]
        covered.append(len(whole) * POOL)
        m1 = whole.reshape(-1, factor, m1.shape[1]).max(axis=1).T.copy() if factor > 1 else m1.T
    top_db = 10 * np.log10(max(float(m1.max()), 10 * floor, 1e-30) / 2)
    bottom_db = max(top_db - _WIDEST_DB, 10 * np.log10(max(floor, 1e-35) / 2))
    level_db = 10 * np.log10(np.maximum(m1.T[::-1, ::-1] / 2, np.float32(1e-36)))
    levels = np.clip((level_db - float(bottom_db)) * float(255 / (top_db - bottom_db)), 0, 255)
    (first_down_m, first_cross_m), (down_m, cross_m) = subimage.image.first_m, subimage.image.pixel_m
    height_m, width_m = float(covered[1] * down_m), float(covered[0] * cross_m)
    corner_m = float(first_down_m - down_m / 2 + height_m), float(first_cross_m - cross_m / 2 + width_m)
    radar_m = subimage.patch.nodes[0, 1].reshape(2, 3).mean(axis=0)
    return QuickLook(
        levels=levels.astype(np.uint8, order="C"),
        range_db=(float(bottom_db), float(top_db)),
        size_m=(height_m, width_m),
        placement=Placement(tuple(subimage.patch.center_m.tolist()), tuple(radar_m.tolist()), corner_m),
    )
