import numpy as np
import pytest

from onboard import PulseBlock
from onboard.model.points import Flag
from tests.onboard.scenes import batches, circle, cloud, flight, misses, without

TRUTH = [(2.5, -1.0, 0.0), (-2.0, 1.5, 2.4), (0.5, 3.0, 1.1)]


@pytest.fixture(scope="module")
def clean():
    return flight(TRUTH, track=circle(sweep_deg=20), snr_db=50)


def filled(block, pulses, value):
    block = PulseBlock.join([block])
    block.signal[:, pulses] = value
    return block


def only(block, pulses):
    return PulseBlock.join([block.part(n, n + 1) for n in pulses])


FAULTS = {
    "nan": lambda block, bad: filled(block, bad, np.nan),
    "zero": lambda block, bad: filled(block, bad, 0),
    "invalid": without,
    "lost": lambda block, bad: [block.part(n, n + 1) for n in np.flatnonzero(~bad).tolist()],
    "unrecorded": lambda block, bad: only(block, np.flatnonzero(~bad).tolist()),
}


@pytest.mark.parametrize("share", [0.15, 0.3])
@pytest.mark.parametrize("fault", FAULTS)
def test_many_missing_pulses_are_flagged_and_make_no_ghosts(clean, fault, share):
    collection, block = clean
    points = cloud(collection, FAULTS[fault](block, np.random.default_rng(0).random(len(block)) < share))
    assert len(points) == 2 * len(TRUTH)
    assert (points["flags"] == Flag.GAP).all()
    assert np.abs(misses(points, TRUTH)).max() < 0.05


@pytest.mark.parametrize("period", [2, 3])
@pytest.mark.parametrize("fault", ["nan", "zero", "lost"])
def test_pulses_missing_in_a_pattern_are_flagged(clean, fault, period):
    collection, block = clean
    points = cloud(collection, FAULTS[fault](block, np.arange(len(block)) % period == 1))
    assert set(points["flags"]) == {Flag.GAP}


def test_a_pulse_rate_that_swings_has_no_gaps():
    collection, block = flight(TRUTH, track=circle(pulses_per_deg=192, sweep_deg=17), snr_db=50)
    pulses = np.cumsum(np.rint(8 + 3.5 * np.sin(np.arange(450) / 15))).astype(int)
    assert set(cloud(collection, only(block, pulses[pulses < len(block)].tolist()))["flags"]) == {0}


def test_zeros_with_nothing_beyond_them_are_counted_but_are_no_gap(clean):
    collection, block = clean
    block = filled(block, slice(150, None), 0)
    for blocks in (block, block.split(7)):
        results, processor = batches(collection, blocks)
        assert [each.flags for each in results] == [0, 0]
        assert processor.counters["pulses_blank"] == 90
