"""The batches of a made-up tiled flight: a strip along x, far from the origin, that looks toward +y."""

import numpy as np

from onboard.model.points import Placement, PointBatch, QuickLook, point_dtype

CORNER_M = np.array([12_000.0, -7_000.0, 300.0])
"""The site's southwest corner, on the ground."""
TILE_M, ROWS, STEP_S, START_S = 16.0, 4, 0.2, 1.7e9
COUNTERS = [f"a_counter_with_a_name_{number}" for number in range(26)]


def reflector_m(column, row):
    """Each tile has one, 4.5 m east and 10.5 m north of its corner."""
    return CORNER_M + np.array([TILE_M * column + 4.5, TILE_M * row + 10.5, row])


def strip_step(step, *, looks=ROWS, counts=None):
    """Looks at the tiles of column `step`. Farther ones are earlier. Most beyond ROWS are empty."""
    rng = np.random.default_rng(abs(step))
    counts = counts or [1 if look < ROWS else rng.choice([0, 0, 0, 0, 1, 3, 12]) for look in range(looks)]
    west_m, south_m, ground_m = (CORNER_M + np.array([TILE_M * step, 0, 0])).tolist()
    lit_m = tuple(
        (west_m + TILE_M * east, south_m + ROWS * TILE_M * north, ground_m)
        for east, north in ((0, 0), (2, 0), (3, 1), (-1, 1))
    )
    batches = []
    for look, count in enumerate(counts):
        row, serial = look % ROWS, abs(step) * len(counts) + look
        time_s = START_S + STEP_S * (step - 3 * row)
        antenna_m = (float(CORNER_M[0]) + TILE_M * (step - 3 * row + 0.5), south_m - 40, ground_m + 50)
        points = np.zeros(count, point_dtype())
        for name in points.dtype.names:
            if points.dtype[name] == np.float32:
                points[name] = rng.uniform(0.01, 0.02, count)
        points["x"], points["y"], points["z"] = reflector_m(step, row)
        points["rcs_db"] = -np.sort(rng.normal(0, 10, count))
        points["snr_db"], points["overlap"], points["resolution_m"] = 30, 1, 0.3
        points["azimuth_deg"], points["elevation_deg"] = 270, 35
        points["subaperture"], points["time_s"] = serial, time_s
        batches.append(
            PointBatch(
                subaperture=serial,
                points=points,
                time_s=time_s,
                antenna_m=antenna_m,
                counters=dict.fromkeys(COUNTERS, serial) | {"rejected_m3": step},
                quicklook=tile_quicklook(step, row) if look == step % ROWS else None,
                tile_m=(west_m, west_m + TILE_M, south_m + TILE_M * row, south_m + TILE_M * (row + 1)),
                lit_m=(lit_m,) if look == len(counts) - 1 else (),
            )
        )
    return batches


def tile_quicklook(column, row):
    """From far to the south, in pixels of 1 m, with a margin of 4 m. Only the reflector is bright."""
    x_m, y_m, z_m = (CORNER_M + TILE_M * np.array([column + 0.5, row + 0.5, 0])).tolist()
    levels = np.full((24, 24), 60, np.uint8)
    levels[9, 8] = 255
    placement = Placement((x_m, y_m, z_m), (x_m, y_m - 1e4, z_m + 5e3), (12.0, 12.0))
    return QuickLook(levels=levels, range_db=(-40.0, 0.0), size_m=(24.0, 24.0), placement=placement)


def strip(steps, **options):
    return [batch for step in steps for batch in strip_step(step, **options)]
