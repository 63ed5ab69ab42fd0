"""Seeded pulses and points for the tests of moving data. They need not look like a radar's."""

import numpy as np

from onboard.points import PointBatch, QuickLook, point_dtype


def make_batch(subaperture, count=5, *, polarimetric=False, quicklook=True):
    rng = np.random.default_rng(subaperture)
    points = np.zeros(count, point_dtype(polarimetric=polarimetric))
    for name in points.dtype.names:
        if points.dtype[name] == np.float32:
            points[name] = rng.normal(size=count)
    points["rcs_db"] = -np.sort(-points["rcs_db"])
    points["subaperture"] = subaperture
    levels = rng.integers(0, 256, (12, 16), np.uint8)
    return PointBatch(
        subaperture=subaperture,
        points=points,
        time_s=subaperture / 8,
        antenna_m=(1000.0, float(subaperture), 500.0),
        counters={"subapertures": subaperture + 1},
        quicklook=QuickLook(levels=levels, range_db=(-40.0, 0.0), size_m=(9.0, 12.0)) if quicklook else None,
    )


def points_of(batches):
    return np.concatenate([batch.points for batch in batches])
