"""The processor on flights with tiles."""

import tracemalloc
from dataclasses import replace
from itertools import pairwise

import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from onboard import Cloud, InputError, Processor, PulseBlock, Settings, fuse
from onboard.model.checkpoint import Checkpoint
from onboard.pipeline.extraction import CELL_COUNTERS
from sim.scenario import Antenna, Orbit, Scatterer
from tests.onboard import scenes
from tests.onboard.flights import GUSTS, TRUTH, assert_finds, batches, cloud, fly, moved, without_beam
from tests.onboard.scenes import look_axes, misses, xyz
from tests.sim.flights import PAIR
from tools.advice import run_warnings

SOUTH, NORTH = (0, -20, 40), (0, 20, 40)
PATHS = {
    "straight": {},
    "gusts and crab": {"track": GUSTS | {"crab_deg": 6}},
    "hovers at both ends": {"track": GUSTS | {"hover_s": (3, 3)}},
    "stands quite still": {"track": {"hover_s": (3, 1)}},
    "looking left": {
        "track": {"waypoints_m": (NORTH, SOUTH)},
        "beam": {"side": "left"},
        "antennas": (Antenna(), Antenna(offset_m=(0, -0.14, -0.14), transmits=False)),
    },
    "reverses": {"track": GUSTS | {"waypoints_m": (SOUTH, NORTH, (1, -20, 42)), "turns": False}},
    "turns on the spot": {"track": GUSTS | {"waypoints_m": ((-30, -20, 40), SOUTH, NORTH, (-30, 20, 40))}},
    "takes off": {"track": {"waypoints_m": ((0, -60, 0.5), SOUTH, NORTH)}},
    "orbits": {
        "track": Orbit(
            center_m=(70, 0),
            radius_m=70,
            altitude_m=40,
            speed_m_per_s=8,
            direction="clockwise",
            start_deg=205,
            sweep_deg=50,
        )
    },
}


@pytest.fixture(scope="module")
def gusty():
    return fly(track=GUSTS)


@pytest.mark.parametrize("name", PATHS)
def test_any_path_gives_the_scatterers(name):
    results, processor = batches(*fly(**PATHS[name]))
    assert_finds(np.concatenate([each.points for each in results]))
    assert [each.subaperture for each in results] == list(range(len(results)))
    counters = processor.counters
    assert counters["candidates"] == sum(counters[name] for name in (*CELL_COUNTERS[3:], "rejected_mirror"))
    assert counters["subapertures_with_gaps"] < 0.1 * counters["subapertures"]


def test_lone_scatterers_errors_have_the_reported_standard_deviations():
    truth = [(x + 0.3 * y, y, (x + y) % 3) for x in range(30, 90, 7) for y in range(-9, 10, 6)][::3]
    points = cloud(*fly(truth, track=GUSTS, radar={"noise_db": 0}))
    for axis, name in zip(look_axes(points), ("range", "cross", "height"), strict=True):
        normalized = np.vecdot(misses(points, truth), axis) / points[f"sigma_{name}_m"]
        assert 0.8 < np.sqrt(np.mean(normalized**2)) < 1.3, name


def test_ranges_may_vary_tenfold():
    truth = [(x, x / 50, 0.02 * x) for x in (8.0, 15.0, 30.0, 55.0, 100.0)]
    low = {"waypoints_m": ((0, -20, 6), (0, 20, 6))}
    radar, beam = (
        {"near_m": 0, "samples": 256, "noise_db": 0, "pulses_per_s": 400},
        {"depression_deg": 20, "elevation_deg": 60},
    )
    antennas = (Antenna(), Antenna(offset_m=(0, 0.05, -0.15), transmits=False))
    results, _ = batches(*fly(truth, track=low, radar=radar, beam=beam, antennas=antennas))
    assert_finds(np.concatenate([each.points for each in results]), truth)
    assert len({each.tile_m[1] - each.tile_m[0] for each in results if len(each.points)}) >= 3


def test_moving_the_frame_moves_the_cloud(gusty):
    collection, block = gusty
    here, there = cloud(collection, block), cloud(collection, moved(block, (-4000, 7000, 0)))
    np.testing.assert_allclose(xyz(there) - (-4000, 7000, 0), xyz(here), atol=1e-3)


def test_turning_or_raising_the_frame_loses_no_accuracy(gusty):
    collection, block = gusty
    turn, shift_m = Rotation.from_euler("z", 127, degrees=True).as_matrix(), (900, -2500, 1200)
    here = cloud(collection, block)
    there = cloud(collection, moved(block, shift_m, turn), heights_m=(1198, 1205))
    truth = np.array(TRUTH) @ turn.T + shift_m
    assert_finds(there, truth)
    assert len(there) == pytest.approx(len(here), rel=0.2)
    errors_m = [np.median(np.linalg.norm(misses(*each), axis=1)) for each in ((here, TRUTH), (there, truth))]
    assert errors_m[1] < 1.3 * errors_m[0]


def test_a_spotlight_collection_is_one_tile_wherever_it_lies():
    truth = [(2.5, -1.0, 0.0), (-2.0, 1.5, 2.4)]
    collection, block = scenes.flight(truth, track=scenes.circle(sweep_deg=40))
    results, processor = scenes.batches(collection, moved(block, (3000, -5000, 0)))
    assert processor.plan.center_m == pytest.approx((3000, -5000), abs=1e-3)
    assert {each.tile_m for each in results} == {None}
    there = np.concatenate([each.points for each in results])
    np.testing.assert_allclose(xyz(there) - (3000, -5000, 0), xyz(scenes.cloud(collection, block)), atol=1e-3)


def test_scatterers_on_the_edges_of_tiles_are_found_once():
    _, block = fly([])
    x_m, y_m, _ = block.tx_m[0, 0]
    on_edges = [
        (x_m + 32, y_m + 16, 1.0),
        (x_m + 48, y_m + 21, 0.0),
        (x_m + 64, y_m + 32, 2.0),
        (x_m + 73, y_m + 16, 0.0),
    ]
    inside = [(x + 3, y + 3, z) for x, y, z in on_edges]
    points, others = (cloud(*fly(each)) for each in (on_edges, inside))
    assert_finds(points, on_edges)
    assert len(points) == pytest.approx(len(others), rel=0.2)
    assert len(fuse(Cloud(points)).points) == len(on_edges)


@pytest.mark.parametrize(
    ("track", "offset_m"),
    [({}, (0, 0.2, -0.2)), ({"gust_m": 0.3, "gust_s": 0.7}, (0, 0, -0.2))],
    ids=["by the baseline", "by the track's wobble"],
)
def test_without_a_boresight_there_is_no_mirror_image(track, offset_m):
    antennas = (Antenna(), Antenna(offset_m=offset_m, transmits=False))
    results, processor = batches(*without_beam(*fly(track=track, antennas=antennas)))
    points = np.concatenate([each.points for each in results])
    assert (points["x"] < 0).sum() <= processor.counters["points_side_unknown"] < 0.05 * len(points)
    assert_finds(points[(points["snr_db"] > 25) & (points["x"] > 0)])
    assert processor.counters["rejected_mirror"] > 50


def test_sides_that_nothing_tells_apart_are_said_to_be_so():
    collection, block = without_beam(
        *fly(antennas=(Antenna(), Antenna(offset_m=(0, 0, -0.2), transmits=False)))
    )
    results, processor = batches(collection, block)
    assert (np.concatenate([each.points for each in results])["x"] < 0).mean() == pytest.approx(0.5, abs=0.05)
    assert "either side" in run_warnings(processor.counters)[0]
    assert (cloud(collection, moved(block, (-50, 0, 0)))["x"] > -50).all()


def raster(truth, line_m, *, upright, fixed_reference):
    """Five lines that take turns in direction, 5 m from the origin."""
    along_m = np.concatenate([np.arange(-line_m / 2, line_m / 2, 0.01)[:: (-1) ** line] for line in range(5)])
    aside_m = 0.15 * (np.arange(len(along_m)) * 5 // len(along_m))
    track_m = np.stack([5 + aside_m * (not upright), along_m, 2 + aside_m * upright], axis=1)
    antennas_m = np.stack([track_m, track_m + np.array([-0.02, 0, 0.05])])
    reference_m = np.zeros(antennas_m.shape[:2]) if fixed_reference else np.linalg.norm(antennas_m, axis=2)
    frequency_hz = 5e9 + 1e7 * np.arange(128)
    beyond_m = [np.linalg.norm(antennas_m - point, axis=2) - reference_m for point in truth]
    signal = sum(np.exp(-4j * np.pi * frequency_hz * each[..., None] / 299_792_458) for each in beyond_m)
    ones = np.ones(reference_m.shape)
    block = PulseBlock(
        first_pulse=0,
        signal=signal + np.random.default_rng(0).normal(0, 0.3, (*signal.shape, 2)) @ [1, 1j],
        start_hz=5e9 * ones,
        step_hz=1e7 * ones,
        reference_m=reference_m,
        tx_m=antennas_m,
        rx_m=antennas_m,
        time_s=np.arange(len(along_m)) / 100,
        valid=ones > 0,
    )
    return msgspec.structs.replace(fly([])[0], samples=128, beam_deg=None), block


@pytest.mark.parametrize("fixed_reference", [False, True])
@pytest.mark.parametrize("upright", [False, True])
@pytest.mark.parametrize("line_m", [0.8, 3])
def test_a_raster_uses_all_of_its_pulses(line_m, upright, fixed_reference):
    truth = [(1, 0.4, 0.2), (-1, -0.6, 0.0), (0, 0.9, 0.4)]
    results, processor = batches(*raster(truth, line_m, upright=upright, fixed_reference=fixed_reference))
    assert processor.counters["pulses_off_course"] == processor.counters["pulses_unused"] == 0
    assert_finds(np.concatenate([each.points for each in results]), truth, least_looks=4)


def test_a_site_limits_the_work(gusty):
    whole, (results, part) = batches(*gusty)[1], batches(*gusty, site_m=(35, 55, -3, 8))
    assert_finds(np.concatenate([each.points for each in results]), TRUTH[1:3])
    assert part.counters["cells"] < whole.counters["cells"] / 3
    assert Processor(gusty[0], part.plan.settings()).push(gusty[1])[5].checkpoint.plan == part.plan


def test_batches_tell_their_tile_and_the_lit_ground(gusty):
    results, _ = batches(*gusty)
    for batch in results:
        west_m, east_m, south_m, north_m = batch.tile_m
        x_m, y_m, _ = xyz(batch.points).T
        assert ((west_m <= x_m) & (x_m <= east_m) & (south_m <= y_m) & (y_m <= north_m)).all()
    (outline_m,) = [batch.lit_m for batch in results if batch.lit_m][3]
    assert np.array(outline_m)[:, 0].max() == pytest.approx(np.sqrt(110**2 - 40**2), abs=1)


def test_pixels_polarizations_and_many_antennas_work_on_tiles():
    assert (
        np.median(np.linalg.norm(misses(cloud(*fly(radar={"noise_db": 8}), detect="pixels"), TRUTH), axis=1))
        < 0.8
    )
    dihedral = Scatterer(position_m=TRUTH[1], bounce="even", facing_deg=180)
    points = cloud(*fly(scatterers=(dihedral,), radar={"polarizations": ("HH", "VV")}))
    assert np.median(points["pol_alpha_deg"]) == pytest.approx(90, abs=3)
    further = tuple(Antenna(offset_m=(0, each, -each), transmits=False) for each in (0.45, 0.6))
    assert_finds(cloud(*fly(antennas=PAIR + further, track=GUSTS)))


def test_antennas_are_calibrated_on_tiles():
    antennas = (PAIR[0], msgspec.structs.replace(PAIR[1], gain_db=2, phase_deg=40))
    results, processor = batches(*fly(antennas=antennas), calibrate=True, reflector_m=TRUTH[1])
    found = processor.plan.imbalance
    assert (found.gain_db, found.phase_deg) == (pytest.approx(2, abs=0.1), pytest.approx(40, abs=1))
    assert_finds(np.concatenate([each.points for each in results]))


@pytest.fixture(scope="module")
def rough():
    """With a standstill, a reversal, bad samples and a wild position. `pieces` also loses some pulses."""
    track = {"waypoints_m": ((0, -6, 40), (0, 6, 40), (0, -2, 40)), "turns": False, "hover_s": (0.5, 0)}
    collection, block = fly(track=track, radar={"near_m": 45, "samples": 64})
    block.signal[0, [150, 350], 7] = np.nan, np.inf
    block.tx_m[:, [239, 320]] += 30
    return collection, block


def pieces(block, cuts=()):
    edges = sorted({0, 260, 275, len(block), *cuts})
    return [block.part(start, stop) for start, stop in pairwise(edges) if not 260 <= start < 275]


def fingerprint(results):
    return [(each.points.tobytes(), each.time_s, each.flags, each.lit_m, each.checkpoint) for each in results]


@settings(max_examples=8)
@given(cuts=st.lists(st.integers(0, 800), max_size=40), threads=st.integers(1, 3))
def test_blocks_and_threads_change_nothing(rough, cuts, threads):
    collection, block = rough
    expected = fingerprint(batches(collection, pieces(block))[0])
    assert fingerprint(batches(collection, pieces(block, [240, 321, *cuts]), threads=threads)[0]) == expected


def test_a_processor_resumes_from_any_checkpoint(rough):
    collection, block = rough
    whole, first = batches(collection, pieces(block))
    assert first.counters["pulses_off_course"] > 70
    for done in range(1, len(whole) + 1, 7):
        checkpoint = msgspec.msgpack.decode(
            msgspec.msgpack.encode(whole[done - 1].checkpoint), type=Checkpoint
        )
        second = Processor(collection, resume=checkpoint)
        needed = [
            part
            for part in pieces(block, [checkpoint.first_pulse])
            if part.first_pulse >= checkpoint.first_pulse
        ]
        rest = [each for part in needed for each in second.push(part)] + second.finish()
        assert fingerprint(rest) == fingerprint(whole[done:])
        assert second.counters == first.counters


def test_the_checkpoint_moves_on_while_nothing_is_lit(gusty):
    collection, block = gusty
    processor = Processor(collection, Settings(site_m=(30, 50, 200, 300)))
    assert processor.push(block) == []
    assert processor.checkpoint.first_pulse > len(block) - 200
    with pytest.raises(InputError, match=r"light no ground.*--site"):
        processor.finish()


@pytest.mark.parametrize(
    "track", [{"waypoints_m": (SOUTH, (0, 140, 40))}, GUSTS | {"hover_s": (0, 40)}], ids=["strip", "hover"]
)
def test_memory_does_not_grow_with_the_flight(track):
    collection, block = fly([], track=track, radar={"near_m": 45, "samples": 64})
    processor, held = Processor(collection, threads=1), []
    tracemalloc.start()
    for part in block.split(256):
        processor.push(part)
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert held[-1] < 1.2 * held[len(held) // 2]


@settings(max_examples=30)
@given(
    name=st.sampled_from(["start_hz", "step_hz", "reference_m", "tx_m", "rx_m", "time_s", "boresight"]),
    where=st.sampled_from([slice(0, 1), slice(200, 201), slice(170, 300), slice(None)]),
    value=st.sampled_from([np.nan, np.inf, -1.0, 0.0, 1e-300, 1e-3, 700.0, 9e9, 1e300]),
)
def test_wild_values_end_in_finite_points_or_a_clear_error(rough, name, where, value):
    collection, block = rough[0], PulseBlock.join([rough[1].part(0, 450)])
    getattr(block, name)[(where,) if name in ("time_s", "boresight") else (slice(None), where)] = value
    try:
        points = cloud(collection, block)
    except InputError:
        return
    assert all(np.isfinite(points[column]).all() for column in points.dtype.names)


@pytest.mark.parametrize(
    ("changes", "options", "says"),
    [
        ({"points_m": []}, {}, "nothing stands out of the noise"),
        ({}, {"heights_m": (-3, -1)}, "lie outside --heights"),
        ({}, {"heights_m": (-20, 20)}, "more than the height of ambiguity"),
        ({"track": {"hover_s": (6, 0)}}, {}, "does not move"),
        (
            {"antennas": (Antenna(), Antenna(offset_m=(0.2, 0, 0), transmits=False))},
            {},
            "no baseline in elevation",
        ),
    ],
)
def test_a_poor_run_says_why(changes, options, says):
    assert says in " ".join(run_warnings(batches(*fly(**changes), **options)[1].counters))


def test_a_good_run_has_no_warning(gusty):
    assert run_warnings(batches(*gusty)[1].counters) == []


def test_a_dead_antenna_is_named_as_the_cause(gusty):
    collection, block = gusty
    counters = batches(collection, replace(block, signal=block.signal * np.array([1, 0.1])[:, None, None]))[
        1
    ].counters
    assert "differ between the antennas" in run_warnings(counters)[-1]


@pytest.mark.parametrize("triangular", [False, True])
def test_the_travel_during_a_sweep_is_taken_out(triangular):
    collection, block = fly([], radar={"noise_db": -15})
    signs = (-1.0) ** (np.arange(len(block)) * triangular)
    travel_m = np.broadcast_to(signs[:, None] * (0, 0.6, 0.2), block.tx_m.shape)
    off_center_hz = (np.arange(collection.samples) - collection.samples // 2) * block.step_hz[0, 0]
    center_hz, signal = block.start_hz[0, 0] - off_center_hz[0], block.signal.copy()
    for point_m in TRUTH:
        out_m, back_m = (np.linalg.norm(end_m - point_m, axis=2) for end_m in (block.tx_m, block.rx_m))
        phase_m, sight = (out_m + back_m) / 2 - block.reference_m, (point_m - block.tx_m) / out_m[..., None]
        envelope_m, beam = phase_m - np.vecdot(sight, travel_m), np.exp(-((sight[..., 1:2] / 0.15) ** 2))
        hz_m = center_hz * phase_m[..., None] + off_center_hz * envelope_m[..., None]
        signal += beam * np.exp(-4j * np.pi * hz_m / 299_792_458)
    corrected = cloud(collection, replace(block, signal=signal, sweep_travel_m=travel_m))
    left = cloud(collection, replace(block, signal=signal))
    assert_finds(corrected)
    if triangular:  # Shifts that alternate leave a peak in place, and blur it.
        assert np.median(corrected["rcs_db"]) > np.median(left["rcs_db"]) + 0.1
    else:
        with pytest.raises(AssertionError):
            assert_finds(left)
