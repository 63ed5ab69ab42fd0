"""Seeded pulses and points for the tests of moving data. They need not look like a radar's."""

from dataclasses import fields, replace

import numpy as np

from onboard.model.points import Placement, PointBatch, QuickLook, point_dtype
from onboard.model.pulses import Channel, Collection, PulseBlock
from onboard.model.surface import CELL_DTYPE, SurfaceLook
from onboard.products.centers.schema import CENTER_DTYPE, KINDS
from onboard.terrain.merging import SurfaceMerger


def make_batch(subaperture, count=5, *, polarimetric=False, quicklook=True):
    rng = np.random.default_rng(subaperture)
    points = np.zeros(count, point_dtype(polarimetric=polarimetric))
    for name in points.dtype.names:
        if points.dtype[name] == np.float32:
            points[name] = rng.normal(size=count)
    points["rcs_db"] = -np.sort(-points["rcs_db"])
    points["subaperture"] = subaperture
    levels = rng.integers(0, 256, (12, 16), np.uint8)
    placement = Placement((0.0, 0.0, 1.0), (1000.0, float(subaperture), 500.0), (4.5, 6.0))
    return PointBatch(
        subaperture=subaperture,
        points=points,
        time_s=subaperture / 8,
        antenna_m=(1000.0, float(subaperture), 500.0),
        counters={"subapertures": subaperture + 1},
        quicklook=QuickLook(levels=levels, range_db=(-40.0, 0.0), size_m=(9.0, 12.0), placement=placement)
        if quicklook
        else None,
    )


def make_centers(subaperture, count=3):
    centers = np.zeros(count, CENTER_DTYPE)
    centers["x"], centers["length_m"] = np.random.default_rng(subaperture).random((2, count))
    centers["kind"], centers["subaperture"] = np.arange(count) % len(KINDS), subaperture
    return centers


def points_of(batches):
    return np.concatenate([batch.points for batch in batches])


def make_block(pulses, *, channels=2, samples=16, first_pulse=0, seed=0):
    rng = np.random.default_rng(seed)
    shape = (channels, pulses)
    return PulseBlock(
        first_pulse=first_pulse,
        signal=rng.normal(size=(*shape, 2 * samples)).astype(np.float32).view(np.complex64),
        start_hz=rng.normal(size=shape),
        step_hz=rng.normal(size=shape),
        reference_m=rng.normal(size=shape),
        tx_m=rng.normal(size=(*shape, 3)),
        rx_m=rng.normal(size=(*shape, 3)),
        time_s=np.arange(first_pulse, first_pulse + pulses) / 1000,
        valid=rng.random(shape) < 0.9,
    )


def collection_of(block, name="sample"):
    channels, pulses, samples = block.signal.shape
    return Collection(
        name=name, channels=tuple(map(Channel, range(channels))), samples=samples, pulses=pulses
    )


def same_pulses(one, other):
    return all(np.array_equal(getattr(one, each.name), getattr(other, each.name)) for each in fields(one))


class Recorded:
    """A PulseSource of one block."""

    def __init__(self, block):
        self.whole = block
        self.collection = collection_of(block)

    def blocks(self, block_pulses=64, first_pulse=0):
        return self.whole.part(first_pulse, len(self.whole)).split(block_pulses)


def make_look(left, bottom, height_m, *, cell_m=1.0, **bands):
    """Of `height_m` [y, x], with NaN for holes."""
    cells, measured = np.zeros(np.shape(height_m), CELL_DTYPE), np.isfinite(height_m)
    cells["height_m"] = height_m
    for name, values in ({"sigma_m": 0.1, "coherence": 0.9, "brightness_db": -12} | bands).items():
        cells[name] = np.where(measured, values, 0)
    return SurfaceLook(cell_m=cell_m, first_cell=(left, bottom), cells=cells, overlap=2.0)


def with_looks(batches, side=24):
    """Every second batch gets a rounded look with holes and wrong cycles, so that their order shows."""

    def look(number):
        rng = np.random.default_rng(number)
        height_m = rng.normal(0, 0.1, (side, side)) + rng.choice([0, 0, 0, 9, -9, np.nan], (side, side))
        sigma_m = rng.integers(4, 20, (side, side)) / 64
        return make_look(number // 2 - 20, number % 7 - 10, np.round(128 * height_m) / 128, sigma_m=sigma_m)

    return [replace(each, surface=None if n % 2 else look(n)) for n, each in enumerate(batches)]


def surface_of(batches, origin=None):
    merger = SurfaceMerger()
    for batch in batches:
        if batch.surface:
            merger.add(batch.surface)
    return merger.surface(origin)


def assert_same_surface(found, expected):
    assert expected.measured_cells > 0
    for each in fields(expected):
        np.testing.assert_array_equal(getattr(found, each.name), getattr(expected, each.name), each.name)
