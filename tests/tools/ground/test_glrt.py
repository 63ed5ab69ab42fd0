"""The GLRT image against what is known to be in the scene."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from onboard.model.points import Placement, QuickLook
from onboard.model.pulses import LIGHT_M_PER_S, Channel, Collection, PulseBlock
from onboard.model.settings import Settings
from onboard.pipeline.processor import Processor
from stream.store import Store
from tests.tools.ground.viewing import ring_batch
from tools.ground.glrt import GlrtLayer
from tools.ground.glrt_image import GlrtImage


def glinting_pulses(targets, range_m):
    """A quarter circle around targets of (position, azimuth from which it is brightest)."""
    azimuth_deg = np.arange(0, 90, 0.02)
    azimuth, hz = np.radians(azimuth_deg), np.linspace(9.5e9, 10.5e9, 256)
    antenna_m = np.stack(
        [
            range_m * np.stack([np.cos(azimuth), np.sin(azimuth), np.full_like(azimuth, slope)], axis=1)
            for slope in (0.5, 0.501)
        ]
    )
    reference_m = np.linalg.norm(antenna_m, axis=2)
    signal = 0
    for position_m, brightest_deg in targets:
        beyond_m = np.linalg.norm(antenna_m - position_m, axis=2) - reference_m
        gain = np.exp(-(((azimuth_deg - brightest_deg) / 12) ** 2))[:, np.newaxis]
        signal = signal + gain * np.exp(-4j * np.pi * beyond_m[..., np.newaxis] * hz / LIGHT_M_PER_S)
    return PulseBlock(
        first_pulse=0,
        signal=signal.astype(np.complex64),
        start_hz=np.full_like(reference_m, hz[0]),
        step_hz=np.full_like(reference_m, hz[1] - hz[0]),
        reference_m=reference_m,
        tx_m=antenna_m,
        rx_m=antenna_m,
        time_s=azimuth_deg,
        valid=np.ones(reference_m.shape, bool),
    )


@pytest.mark.parametrize("range_m", [80, 5000])
def test_targets_appear_where_they_are_with_the_azimuth_that_they_face(range_m):
    targets = [((7.0, -5.0, 0.0), 20), ((-3.0, 8.0, 0.0), 65)]
    collection = Collection(name="glints", channels=(Channel(0), Channel(1)), samples=256)
    processor = Processor(collection, Settings(aperture_deg=6.0, extent_m=20.0))
    batches = [*processor.push(glinting_pulses(targets, range_m)), *processor.finish()]
    image = GlrtImage((0.0, 0.0, 0.0), 20.0)
    for look in filter(None, (batch.quicklook for batch in batches)):
        image.add(look, look.placement)
    x_m, y_m = np.broadcast_arrays(image.x_m, image.y_m)
    quicklook_pixel_m = max(np.divide(look.size_m, look.levels.shape))
    for (x, y, _), brightest_deg in targets:
        peak = np.where(np.hypot(x_m - x, y_m - y) < 4, image.peak_db, -np.inf).argmax()
        assert np.hypot(x_m.flat[peak] - x, y_m.flat[peak] - y) < quicklook_pixel_m
        assert image.azimuth_deg.flat[peak] == pytest.approx(brightest_deg, abs=6)


def test_the_image_widens_for_another_scene_and_restarts_for_a_new_flight(store, tmp_path):
    def look_at(x_m, size_m=8.0):
        placement = Placement((x_m, 0.0, 0.0), (900.0, 0.0, 500.0), (4.0, 4.0))
        levels = np.full((4, 4), 99, np.uint8)
        look = QuickLook(levels=levels, range_db=(-40.0, 0.0), size_m=(size_m, size_m), placement=placement)
        return replace(ring_batch(0), quicklook=look)

    def shown():
        while (answer := layer.advance()).more:
            pass
        return answer.image and (answer.image.looks, answer.image.side_m)

    layer = GlrtLayer(partial(Store.open, tmp_path / "flight.db"))
    assert shown() is None
    for batch in (look_at(np.nan), look_at(0.0, size_m=0.0), look_at(0.0)):
        store.append(0, batch)
    assert shown() == (1, 8)
    store.append(store.add_platform("south"), look_at(20.0))
    assert shown() == (2, 48)
    store.add_platform("north again", endpoint="radio")
    assert shown() == (1, 8)
