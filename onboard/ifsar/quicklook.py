"""The small picture of each subaperture that goes down with its points."""

import numpy as np

from onboard.ifsar.spots import Exposure
from onboard.points import QuickLook

_MOST_PIXELS = 128
_WIDEST_DB = 50.0


def quicklook(exposure: Exposure) -> QuickLook:
    m1, (rows, columns), pixel_m = exposure.power.pooled, exposure.power.m1.shape, exposure.image.pixel_m
    size_m, floor = (columns * pixel_m[0], rows * pixel_m[1]), float(exposure.background.threshold.min()) / 2
    for _ in range(2):
        factor = -(-m1.shape[0] // _MOST_PIXELS)
        whole = m1[: len(m1) // factor * factor]
        m1 = whole.reshape(-1, factor, m1.shape[1]).max(axis=1).T.copy() if factor > 1 else m1.T
    top_db = 10 * np.log10(max(float(m1.max()), 10 * floor, 1e-30) / 2)
    bottom_db = max(top_db - _WIDEST_DB, 10 * np.log10(max(floor, 1e-35) / 2))
    level_db = 10 * np.log10(np.maximum(m1.T[::-1, ::-1] / 2, np.float32(1e-36)))
    levels = np.clip((level_db - float(bottom_db)) * float(255 / (top_db - bottom_db)), 0, 255)
    return QuickLook(
        levels=levels.astype(np.uint8, order="C"), range_db=(float(bottom_db), float(top_db)), size_m=size_m
    )
