from dataclasses import replace

import numpy as np
import pytest

from onboard import PulseBlock, Settings, form_picture
from sim.scenario import Navigation, Scatterer
from stream.files import open_pulses
from tests.onboard.scenes import batches, circle, cloud, flight, look_axes, misses

TRUTH = np.random.default_rng(4).uniform([-3.5, -3.5, 0], [3.5, 3.5, 2.5], (20, 3))


def with_phase_error(block, seed, cycles):
    """A smooth error of 3 rad rms, without the slope that would only move the image."""
    rng, along = np.random.default_rng(seed), np.linspace(-1, 1, len(block))
    error = sum(rng.normal() * np.cos(np.pi * k * along + rng.uniform(0, 7)) for k in range(1, cycles + 1))
    error -= np.polyval(np.polyfit(along, error, 1), along)
    return replace(block, signal=block.signal * np.exp(3j * error / error.std())[:, None])


def test_a_phase_error_on_the_measured_gotcha_pulses_is_undone(shared):
    source = open_pulses([shared / "data" / "gotcha"])
    block = PulseBlock.join(list(source.blocks()))

    def peak_db(block, autofocus):
        picture = form_picture(source.collection, [block], Settings(autofocus=autofocus, extent_m=90))
        return 20 * np.log10(picture.magnitude.max())

    original_db = peak_db(block, False)
    assert peak_db(block, True) >= original_db
    for seed, cycles in enumerate((2, 4, 8)):
        blurred = with_phase_error(block, seed, cycles)
        assert peak_db(blurred, False) < original_db - 3
        print(f"{cycles} cycles: {(restored_db := peak_db(blurred, True) - original_db):+.2f} dB")
        assert restored_db > -0.5


def test_one_correction_for_both_antennas_keeps_the_heights():
    collection, block = flight(TRUTH, snr_db=50, navigation=Navigation(error_m=0.01, scale_deg=3))
    blurred, focused = cloud(collection, block), cloud(collection, block, autofocus=True)
    assert np.median(blurred["rcs_db"]) < -3
    assert len(focused) == len(TRUTH)
    assert np.median(focused["rcs_db"]) > -0.3
    assert np.median(np.abs(np.vecdot(misses(focused, TRUTH), look_axes(focused)[2]))) < 0.02


@pytest.mark.parametrize(
    "scene", [[(1, 2, 0.5)], [(1, y, 0) for y in (-4, -1, 3.5)]], ids=["one", "one range"]
)
def test_one_range_is_enough_to_focus_by(scene):
    collection, block = flight(scene, track=circle(start_deg=-8), snr_db=40)
    focused = cloud(collection, with_phase_error(block, 0, 2), autofocus=True)
    assert np.abs(misses(focused[: len(scene)], scene)).max() < 0.03
    assert (focused["rcs_db"][: len(scene)] > -1).all()
    assert (focused["rcs_db"][len(scene) :] < -15).all()


@pytest.mark.parametrize(
    "scene",
    [
        TRUTH,
        TRUTH[:2],
        TRUTH[:1],
        [],
        [Scatterer(position_m=(x, 0, 1), length_m=1, facing_deg=33) for x in (0, 2)],
        [Scatterer(position_m=(0, 0, 1), length_m=0.3, facing_deg=45)],
        [(1, y, 0) for y in (0, 0.1, 0.25, 0.33, 0.6)],
    ],
    ids=["heights", "two", "one", "noise", "edges", "edge", "cluster"],
)
def test_a_scene_in_focus_is_left_alone(scene):
    collection, block = flight(scene, track=circle(sweep_deg=48), snr_db=35)
    results, processor = batches(collection, block, autofocus=True)
    assert processor.counters["subapertures_autofocused"] == 0
    assert np.concatenate([each.points for each in results]).tobytes() == cloud(collection, block).tobytes()
