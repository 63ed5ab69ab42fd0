"""The processor on three or more antennas."""

import msgspec
import numpy as np
import pytest
from msgspec.structs import replace

from onboard import Processor, Settings
from onboard.errors import InputError
from onboard.model.checkpoint import Checkpoint
from onboard.model.points import Flag
from sim import load_scenario
from sim.scenario import Antenna, Field, Navigation, Scatterer
from tests.onboard.scenes import batches, circle, cloud, flight, look_axes, misses
from tools.experiments.tomography import recover

ABOVE_DEG = (0, 0.1, 0.32, 0.45, 0.7)
ARRAY = tuple(Antenna(above_deg=angle) for angle in ABOVE_DEG)
SINGLES = [(2.5, -1.0, 0.0), (-2.0, 1.5, 2.4), (0.5, 3.0, 1.1)]
AZIMUTH = np.radians(33)
NORMAL = np.array([-0.5 * np.cos(AZIMUTH), -0.5 * np.sin(AZIMUTH), 0.75**0.5])
"""Of the slant plane, in the middle of the first subaperture."""


def stacked(*elevations_m):
    """Scatterers that share a cell."""
    return [
        Scatterer(
            position_m=tuple((np.array([-1, -2, 0]) + each * NORMAL).tolist()),
            rcs_db=-2 * n,
            phase_deg=100 * n,
        )
        for n, each in enumerate(elevations_m)
    ]


@pytest.mark.parametrize("count", [3, 4, 5])
def test_a_double_is_split_where_two_antennas_fail(count):
    double = stacked(0, 1.2)
    truth = SINGLES + [each.position_m for each in double]
    results, processor = batches(*flight(SINGLES + double, antennas=ARRAY[:count], snr_db=55))
    assert len(results[0].points) == 5
    assert np.abs(misses(results[0].points, truth)).max() < 0.05
    assert processor.counters["points_in_doubles"] == 2
    by_pair = cloud(*flight(SINGLES + double, antennas=ARRAY[:2], snr_db=55))
    assert np.count_nonzero(np.linalg.norm(misses(by_pair, truth), axis=1) < 0.05) == 3


def test_a_cell_of_three_is_rejected_and_counted():
    results, processor = batches(*flight(stacked(0, 1.4, 3), antennas=ARRAY), keep_rejected=True)
    counters = processor.counters
    assert counters["points"] == 0
    assert (results[0].points["flags"] == Flag.REJECTED_BY_M3).sum() == counters["rejected_m3"]
    rejected = sum(
        n for name, n in counters.items() if name.startswith("rejected_") and name != "rejected_m1"
    )
    assert counters["candidates"] == rejected > 0


@pytest.mark.parametrize("transmits", [True, False])
def test_standard_deviations_match_the_errors(transmits):
    truth = [
        (x, y + 0.1 * x, (x + y) % 1.3) for x in np.arange(-3.0, 4, 1.5) for y in np.arange(-3.0, 4, 1.5)
    ]
    antennas = (ARRAY[0], *(replace(each, transmits=transmits) for each in ARRAY[1:]))
    points = cloud(*flight(truth, antennas=antennas, snr_db=30, track=circle(sweep_deg=48)), hop_deg=16)
    assert len(points) == 75
    assert np.median(points["snr_db"]) == pytest.approx(30 - 1.83, abs=0.5)
    assert np.median(points["rcs_db"]) == pytest.approx(0, abs=0.2)
    for axis, name in zip(look_axes(points), ("range", "cross", "height"), strict=True):
        assert 0.7 < np.std(np.vecdot(misses(points, truth), axis) / points[f"sigma_{name}_m"]) < 1.4


def test_each_half_of_a_double_has_its_own_polarimetry():
    odd, even = stacked(0, 1.2)
    scene = [odd, replace(even, bounce="even")]
    points = cloud(*flight(scene, antennas=ARRAY[:3], polarizations=("HH", "HV", "VV"), snr_db=55))
    assert points["pol_alpha_deg"] == pytest.approx([0, 90], abs=5)


def test_blocks_threads_rehearsal_and_restarts_change_nothing():
    collection, block = flight(SINGLES + stacked(0, 1.2), antennas=ARRAY[:3], track=circle(sweep_deg=24))
    whole = batches(collection, block, threads=1)[0]
    expected = [each.points.tobytes() for each in whole]
    live = Processor(collection, Settings(aperture_deg=16), threads=3, live=True)
    results = [each for part in block.split(37) for each in live.push(part)] + live.finish()
    assert [each.points.tobytes() for each in results] == expected
    checkpoint = msgspec.msgpack.decode(msgspec.msgpack.encode(whole[0].checkpoint), type=Checkpoint)
    resumed = Processor(collection, resume=checkpoint)
    assert [each.points.tobytes() for each in resumed.push(block) + resumed.finish()] == expected[1:]
    assert resumed.counters == live.counters


def test_heights_are_a_window_and_pixels_are_split_too():
    pulses = flight(SINGLES, antennas=ARRAY)
    results, processor = batches(*pulses, heights_m=(-1, 2))
    assert (len(results[0].points), processor.counters["rejected_height"]) == (2, 1)
    pixels = cloud(*pulses, detect="pixels")
    assert len(pixels) > 20
    assert np.median(np.abs(misses(pixels, SINGLES)[:, 2])) < 0.05


def test_noise_and_silence_give_no_points():
    assert len(cloud(*flight([], antennas=ARRAY))) == 0
    results, processor = batches(*flight([], antennas=ARRAY, snr_db=None), calibrate=True)
    assert len(results[0].points) == 0
    assert "changed nothing" in processor.plan.warnings[0]


@pytest.mark.parametrize("reflector_m", [None, (4.0, 4.0, 0.5)])
def test_calibration_finds_each_antennas_errors(reflector_m):
    errors = np.array([(0, 0, 0), (1, 70, 0.02), (-1.5, -40, -0.03), (0.5, 120, 0), (0, -90, 0.01)])
    errors[:, 2] *= reflector_m is not None
    antennas = tuple(
        replace(antenna, gain_db=gain, phase_deg=phase, delay_ns=delay)
        for antenna, (gain, phase, delay) in zip(ARRAY, errors.tolist(), strict=True)
    )
    fields = (Field(count=25, size_m=(6, 6), heights_m=(0, 2)),)
    pulses = flight([(4, 4, 0.5)], antennas=antennas, fields=fields)
    assert batches(*pulses)[1].counters["points"] < 3
    results, processor = batches(*pulses, calibrate=True, reflector_m=reflector_m)
    found = np.array([msgspec.structs.astuple(each) for each in processor.plan.tomography.errors])
    assert (np.abs(found - errors) < [0.1, 8, 0.003]).all()
    assert len(results[0].points) >= 24
    again = Processor(pulses[0], processor.plan.settings())
    assert (again.push(pulses[1]) + again.finish())[0].points.tobytes() == results[0].points.tobytes()


@pytest.mark.long
def test_autofocus_serves_all_antennas():
    scene = {
        "fields": (Field(count=30, size_m=(7, 7), heights_m=(0, 2)),),
        "navigation": Navigation(error_m=0.004),
    }
    pulses = flight([], antennas=ARRAY, **scene)
    blurred, focused = (
        cloud(*pulses, autofocus=autofocus)["rcs_db"][:20].mean() for autofocus in (False, True)
    )
    assert blurred + 1 < focused == pytest.approx(0, abs=0.7)


@pytest.mark.long
def test_eight_passes_recover_what_two_lose_in_layover():
    scenario = load_scenario("layover")
    scenario = replace(scenario, track=replace(scenario.track, sweep_deg=8))
    eight, two = recover(scenario), recover(replace(scenario, antennas=scenario.antennas[:2]))
    assert eight.seen.sum() > 1.3 * two.seen.sum()
    assert eight.strays < 0.02 * len(eight.points) < two.strays


@pytest.mark.parametrize(
    ("antennas", "options", "message"),
    [
        ((Antenna(), Antenna(), Antenna()), {}, "no baseline"),
        (ARRAY, {"antenna_errors": ((0, 0, 0),) * 3}, "antenna_errors"),
        (ARRAY, {"heights_m": (-1e4, 1e4)}, "--heights"),
        (ARRAY, {"method": "music"}, "--method"),
    ],
)
def test_what_cannot_work_is_refused(antennas, options, message):
    with pytest.raises(InputError, match=message):
        cloud(*flight([], antennas=antennas), **options)


def test_centers_are_fitted_to_the_autofocused_pulses():
    pulses = flight(SINGLES, antennas=ARRAY[:3], snr_db=50, navigation=Navigation(error_m=0.01, scale_deg=3))
    (batch,), _ = batches(*pulses, autofocus=True, centers=3)
    assert batch.centers["amplitude"] == pytest.approx([1, 1, 1], abs=0.1)


@pytest.mark.parametrize(
    ("errors", "imbalanced", "misfit"), [({}, 0, 0), ({"gain_db": 1}, 1, 0), ({"phase_deg": 90}, 0, 1)]
)
def test_imbalanced_means_unequal_gains_as_with_two_antennas(errors, imbalanced, misfit):
    truth = [(x, y + 0.1 * x, (x + y) % 1.3) for x in (-3.0, 0.0, 3.0) for y in (-3.0, 0.0, 3.0)]
    antennas = (*ARRAY[:2], replace(ARRAY[2], **errors), *ARRAY[3:])
    counters = batches(*flight(truth, antennas=antennas))[1].counters
    assert (counters["subapertures_imbalanced"], counters["subapertures_misfit"]) == (imbalanced, misfit)
