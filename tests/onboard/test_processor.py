import tracemalloc
from dataclasses import replace
from itertools import pairwise

import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from onboard import Channel, InputError, Processor, PulseBlock, Settings
from onboard.model.checkpoint import Checkpoint
from onboard.model.points import Flag
from sim.scenario import Antenna
from tests.onboard.scenes import batches, circle, cloud, flight, misses, without

TRUTH = [(2.5, -1.0, 0.0), (-2.0, 1.5, 2.4), (0.5, 3.0, 1.1)]


@pytest.fixture(scope="module")
def clean():
    return flight(TRUTH, track=circle(sweep_deg=40, start_deg=340), snr_db=55)


@pytest.fixture(scope="module")
def rough(clean):
    """With a late antenna, bad samples, a bad position and a hover. `pieces` also loses some pulses."""
    collection, block = clean
    block = PulseBlock.join([block.part(0, 300), *[block.part(300, 301)] * 40, block.part(300, 480)])
    block.valid[1, :5] = False
    block.signal[0, [20, 250], 7] = np.nan, np.inf
    block.tx_m[1, 130] = np.nan
    return collection, block


def pieces(block, cuts=()):
    edges = sorted({0, 200, 215, len(block), *cuts})
    return [block.part(start, stop) for start, stop in pairwise(edges) if not 200 <= start < 215]


def fingerprint(results):
    return [(each.points.tobytes(), each.time_s, each.flags, each.checkpoint) for each in results]


@settings(max_examples=12)
@given(cuts=st.lists(st.integers(0, 520), max_size=30), threads=st.integers(1, 3))
def test_blocks_and_threads_change_nothing(rough, cuts, threads):
    collection, block = rough
    expected = fingerprint(batches(collection, pieces(block))[0])
    assert fingerprint(batches(collection, pieces(block, cuts), threads=threads)[0]) == expected


def test_single_pulses_resends_and_reused_arrays_change_nothing(rough):
    collection, block = rough

    def wastefully():
        for part in pieces(block, range(len(block))):
            for _ in range(2):
                own = PulseBlock.join([part])
                yield own
                own.signal[:], own.tx_m[:] = 0, 0

    assert fingerprint(batches(collection, wastefully())[0]) == fingerprint(
        batches(collection, pieces(block))[0]
    )


@pytest.mark.parametrize(("aperture_deg", "hop_deg"), [(16, 4), (4, 7), (1, 1)])
def test_a_processor_resumes_from_any_checkpoint(rough, aperture_deg, hop_deg):
    collection, block = rough
    whole, first = batches(collection, pieces(block), aperture_deg=aperture_deg, hop_deg=hop_deg)
    for done, batch in enumerate(whole, 1):
        checkpoint = msgspec.msgpack.decode(msgspec.msgpack.encode(batch.checkpoint), type=Checkpoint)
        second = Processor(collection, resume=checkpoint)
        needed = [
            part
            for part in pieces(block, [checkpoint.first_pulse])
            if part.first_pulse >= checkpoint.first_pulse
        ]
        rest = [each for part in needed for each in second.push(part)] + second.finish()
        assert fingerprint(rest) == fingerprint(whole[done:])
        assert second.counters == first.counters


def test_rehearsing_changes_nothing(clean):
    collection, block = clean
    processor = Processor(collection, live=True)
    assert fingerprint(processor.push(block) + processor.finish()) == fingerprint(
        batches(collection, block)[0]
    )


def test_every_pulse_is_accounted_for(rough):
    collection, block = rough
    results, processor = batches(collection, pieces(block))
    counters = {name: count for name, count in processor.counters.items() if name.startswith("pulses_")}
    assert counters == {
        "pulses_received": 505,
        "pulses_lost": 15,
        "pulses_masked": 3,
        "pulses_unpaired": 5,
        "pulses_off_course": 25,
        "pulses_unused": 43,
        "pulses_blank": 0,
    }
    assert np.abs(misses(np.concatenate([each.points for each in results]), TRUTH)).max() < 0.03


def test_a_subaperture_comes_with_the_first_pulse_beyond_it(clean):
    collection, block = clean
    processor = Processor(collection, Settings(aperture_deg=16, hop_deg=8))
    assert [part.first_pulse for part in block.split(1) if processor.push(part)] == [192, 288, 384]
    assert [(each.subaperture, each.flags) for each in processor.finish()] == [(3, 0)]


@pytest.mark.parametrize("pulse", [96, 97, 150, 191])
def test_one_missing_pulse_flags_exactly_its_subapertures(clean, pulse):
    collection, block = clean
    results = batches(collection, without(block, pulse), hop_deg=8)[0]
    assert [each.flags for each in results] == [Flag.GAP, Flag.GAP, 0, 0]
    assert (results[0].points["flags"] == Flag.GAP).all()


def test_a_subaperture_with_too_little_left_is_skipped(clean):
    collection, block = clean
    results, processor = batches(collection, [block.part(0, 200), block.part(380, 480)], hop_deg=8)
    assert [len(each.points) for each in results] == [3, 3, 0, 3]
    assert (processor.counters["subapertures_skipped"], processor.counters["pulses_lost"]) == (1, 180)


@pytest.mark.parametrize(("name", "value"), [("tx_m", (0, 400, 250)), ("start_hz", 0), ("step_hz", 1e9)])
def test_one_wild_pulse_costs_only_itself(clean, name, value):
    collection, block = clean
    block = PulseBlock.join([block])
    getattr(block, name)[:, 100] = value
    results, processor = batches(collection, block, hop_deg=8)
    assert [len(each.points) for each in results] == [3, 3, 3, 3]
    assert processor.counters["pulses_masked"] + processor.counters["pulses_off_course"] == 1


def test_a_jump_in_azimuth_is_followed(clean):
    collection, block = clean
    joined = PulseBlock.join([block.part(0, 200), block.part(280, 480)])
    results = batches(collection, joined, hop_deg=24)[0]
    assert [(len(each.points), each.flags) for each in results] == [(3, 0), (3, 0)]


def test_channels_may_have_pulses_of_their_own(clean):
    collection, block = flight(TRUTH, track=circle(pulses_per_deg=72), snr_db=55)
    pulse = np.arange(len(block))
    points = cloud(collection, replace(block, valid=np.array([pulse % 2 == 0, pulse % 3 == 0])))
    assert len(points) == 3
    assert np.abs(misses(points, TRUTH)).max() < 0.02
    assert not points["flags"].any()


def test_defaults_come_from_the_first_pulses(clean):
    collection, block = clean
    processor = Processor(collection)
    processor.push(block.part(0, 64))
    plan = processor.plan
    assert (plan.sweep.aperture_deg, plan.sweep.hop_deg, plan.m3) == (16, 4, 0.2)
    assert plan.extent_m == pytest.approx(0.0263 / (2 * 0.866 * np.radians(1 / 12)), rel=0.01)
    assert plan.heights_m[1] == pytest.approx(0.02998 * 0.866 / (4 * np.radians(0.1)), rel=0.01)


@pytest.mark.parametrize("block_pulses", [64, 1000])
def test_memory_does_not_grow_with_the_flight(block_pulses):
    collection, block = flight(TRUTH, track=circle(sweep_deg=1440))
    processor, held = Processor(collection, Settings(hop_deg=16), threads=1), []
    tracemalloc.start()
    for part in block.split(block_pulses):
        processor.push(part)
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert held[-1] < 1.1 * held[len(held) // 4]


def test_a_blank_signal_gives_no_points(clean):
    collection, block = clean
    assert len(cloud(collection, replace(block, signal=0 * block.signal))) == 0


@settings(max_examples=60)
@given(
    name=st.sampled_from(["start_hz", "step_hz", "reference_m", "tx_m", "rx_m", "time_s"]),
    where=st.sampled_from([slice(0, 1), slice(100, 101), slice(70, 140), slice(None)]),
    value=st.sampled_from([np.nan, np.inf, -1.0, 0.0, 1e-300, 1e-3, 1.0, 700.0, 9e9, 9e12, 1e300]),
)
def test_wild_values_end_in_finite_points_or_a_clear_error(clean, name, where, value):
    collection, block = clean
    block = PulseBlock.join([block.part(0, 220)])
    getattr(block, name)[(where,) if name == "time_s" else (slice(None), where)] = value
    try:
        points = cloud(collection, block)
    except InputError:
        return
    assert all(np.isfinite(points[column]).all() for column in points.dtype.names)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: flight(TRUTH, antennas=(Antenna(),)), "heights need two antennas"),
        (lambda: flight(TRUTH, antennas=(Antenna(), Antenna())), "no baseline"),
        (
            lambda: flight(
                TRUTH, antennas=(Antenna(), Antenna(offset_m=(0.1, 0, 0))), track=circle(wander_m=0)
            ),
            "no baseline",
        ),
        (
            lambda: flight(TRUTH, track=circle(sweep_deg=9)),
            "sweep 9 degrees of azimuth, less than one aperture",
        ),
        (lambda: flight(TRUTH, track=circle(sweep_deg=0.2)), "2 usable pulses"),
        (lambda: (flight(TRUTH)[0], []), "no usable pulse"),
        (lambda: flight(TRUTH, track=circle(pulses_per_deg=0.4, sweep_deg=90)), "holds under 8 pulses"),
    ],
)
def test_streams_that_cannot_give_heights_are_refused(make, message):
    with pytest.raises(InputError, match=message):
        cloud(*make())


def test_streams_that_contradict_themselves_are_refused(clean):
    collection, block = clean
    with pytest.raises(InputError, match="share no polarization"):
        Processor(msgspec.structs.replace(collection, channels=(Channel(0, "HH"), Channel(1, "VV"))))
    with pytest.raises(InputError, match="the stream began with 2 of 100"):
        cloud(msgspec.structs.replace(collection, samples=100), block)
    with pytest.raises(InputError, match="does not move in azimuth"):
        cloud(collection, PulseBlock.join([block.part(0, 1)] * 100))
    with pytest.raises(InputError, match=r"tx_m has shape \(2, 480, 2\)"):
        replace(block, tx_m=block.tx_m[..., :2])


@pytest.mark.parametrize(
    "options",
    [
        {"aperture_deg": 0},
        {"hop_deg": np.nan},
        {"heights_m": (2, 1)},
        {"pfa": 1e-3, "m1": 9},
        {"m3": 2},
        {"detect": "x"},
    ],
)
def test_bad_settings_name_their_option(options):
    with pytest.raises(InputError, match="--" + next(iter(options)).split("_")[0]):
        Settings(**options)
