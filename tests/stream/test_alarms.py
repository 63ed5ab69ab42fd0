"""What raises an alarm, by the flight's own clock, and that no clean flight does."""

import numpy as np
import pytest

from onboard import Processor, Settings
from sim import Simulator, builtin_scenarios, load_fleet
from stream import open_pulses
from stream.alarms import rules
from stream.alarms.board import Board
from stream.alarms.flight import PulseWatch, ResultWatch
from tests.onboard.flights import fly, moved


def raised(collection, blocks, settings):
    """For each alarm, the second of flight at which it first stood."""
    processor, pulses, results, first_s = (
        Processor(collection, settings),
        PulseWatch(collection),
        ResultWatch(),
        {},
    )
    for block in blocks:
        looks = [batch.surface for batch in processor.push(block) if batch.surface]
        pulses.take(block)
        if processor.plan:
            results.take(pulses, processor.plan, processor.counters, looks)
        first_s = dict.fromkeys(pulses.findings | results.findings, pulses.clock_s) | first_s
    return first_s


def in_blocks(block):
    return [block.part(first, first + 64) for first in range(0, len(block), 64)]


@pytest.mark.long
@pytest.mark.parametrize("name", builtin_scenarios())
def test_no_built_in_scenario_raises_an_alarm(name):
    for scenario in load_fleet(name):
        source = Simulator(scenario)
        if len(source.collection.antennas) > 1:
            assert raised(source.collection, source.blocks(), scenario.processing) == {}


@pytest.mark.long
@pytest.mark.parametrize("name", ["strip", "orbit", "box", "airborne"])
def test_no_clean_flight_of_the_independent_generator_raises_one(acceptance, name):
    source = open_pulses(acceptance.flight(name) / "pulses.npz")
    assert raised(source.collection, source.blocks(), Settings()) == {}


def test_a_dead_antenna_is_known_within_a_second_and_a_half():
    collection, block = fly()
    block.signal[1, 400:] = 0
    assert raised(collection, in_blocks(block), Settings()) == {"antenna_dead": pytest.approx(2.8, abs=0.7)}


def test_a_position_that_freezes():
    collection, block = fly()
    block.tx_m[:, 300:], block.rx_m[:, 300:] = block.tx_m[:, 300:301], block.rx_m[:, 300:301]
    assert raised(collection, in_blocks(block), Settings())["navigation_stale"] < 1.5 + 3


def test_a_radar_too_high_for_its_range_window_lights_nothing():
    collection, block = fly()
    high = moved(block, np.array([0, 0, 200.0]))
    assert raised(collection, in_blocks(high), Settings()).keys() == {"nothing_lit"}


def test_a_processor_that_is_behind_and_a_downlink_that_lags():
    assert (rules.processor_behind(1.9), rules.downlink_trouble(0.5, 1.9)) == (None, None)
    assert "4 s behind" in rules.processor_behind(4.2).message
    assert rules.downlink_trouble(0.5, 2.1).name == "downlink_lagging"
    assert rules.downlink_trouble(2.1, 9).name == "downlink_lost"


def test_an_alarm_that_comes_back_is_the_same_alarm():
    board, finding = Board(), rules.processor_behind(3)
    (first,), (cleared,), (again,) = board.update([finding]), board.update([]), board.update([finding, None])
    assert (first.cleared, cleared.cleared, again.cleared) == (False, True, False)
    assert again.since_s == first.since_s
