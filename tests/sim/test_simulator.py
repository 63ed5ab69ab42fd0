import dataclasses
import tracemalloc
from functools import cache
from itertools import islice

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

from onboard.errors import InputError
from onboard.model.pulses import Channel, PulseBlock
from sim import Simulator, load_scenario
from sim.scenario import Antenna, Field, Line, Scatterer
from tests.sim.reference import flight, quiet


@cache
def noisy_flight():
    field = Field(count=30, size_m=(5, 5), persistence_deg=100, length_m=0.2)
    scenario = quiet(radar={"noise_db": 0}, track={"sweep_deg": 7}, fields=(field,))
    return scenario, flight(scenario)


@given(block_pulses=st.integers(1, 150), first_pulse=st.integers(0, 139))
def test_pulses_are_bit_identical_however_they_are_cut(block_pulses, first_pulse):
    scenario, whole = noisy_flight()
    blocks = list(Simulator(scenario).blocks(block_pulses, first_pulse))
    assert [block.first_pulse for block in blocks] == list(range(first_pulse, 140, block_pulses))
    joined, expected = PulseBlock.join(blocks), whole.part(first_pulse, 140)
    for field in dataclasses.fields(PulseBlock):
        np.testing.assert_array_equal(getattr(joined, field.name), getattr(expected, field.name))


def test_a_source_resumed_at_its_end_is_empty():
    assert list(Simulator(quiet()).blocks(first_pulse=60)) == []


def test_the_seed_changes_the_scene_and_the_noise():
    scenario, whole = noisy_flight()
    np.testing.assert_array_equal(flight(scenario, seed=scenario.seed).signal, whole.signal)
    assert not np.allclose(Simulator(scenario, 0).truth()["xyz"], Simulator(scenario).truth()["xyz"])
    noise = replace(scenario, fields=())
    assert not np.allclose(flight(noise, seed=2).signal, flight(noise).signal)


def test_noise_is_white_circular_and_independent():
    noise = flight(quiet(radar={"noise_db": 6}, track={"sweep_deg": 30})).signal
    variance = np.mean(np.abs(noise) ** 2)
    assert variance == pytest.approx(10**0.6, rel=0.02)
    for other in (noise.conj(), noise[::-1], np.roll(noise, 32, axis=1), np.roll(noise, 1, axis=2)):
        assert abs(np.mean(noise * other.conj())) < 0.02 * variance


def test_memory_does_not_depend_on_the_length_of_the_flight():
    def peak_bytes(orbits):
        small = load_scenario("small")
        scenario = replace(small, track=replace(small.track, sweep_deg=360 * orbits))
        tracemalloc.start()
        simulator = Simulator(scenario)
        simulator.truth()
        for _ in islice(simulator.blocks(first_pulse=simulator.collection.pulses // 2), 3 * min(orbits, 10)):
            pass
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    peak_bytes(1)
    assert peak_bytes(10_000) < 1.1 * peak_bytes(1)


def test_channels_run_through_antennas_then_polarizations():
    antennas = (Antenna(transmits=False), Antenna(offset_m=(1, 2, 3)), Antenna(above_deg=1))
    track = {"wander_m": 0, "start_deg": 90 - 0.025}
    scenario = quiet(radar={"polarizations": ("VV", "HV")}, antennas=antennas, track=track)
    channels = Simulator(scenario).collection.channels
    assert channels == tuple(Channel(antenna, name) for antenna in range(3) for name in ("VV", "HV"))
    block = flight(scenario)
    np.testing.assert_array_equal(block.tx_m, block.rx_m[[2, 2, 2, 2, 4, 4]])
    np.testing.assert_allclose(block.rx_m[2, 0] - block.rx_m[0, 0], (-1, 2, 3), atol=1e-9)
    np.testing.assert_allclose(block.rx_m[4, 0, 2], 1000 * np.sin(np.radians(31)))
    np.testing.assert_allclose(np.diff(block.time_s), 1 / scenario.radar.pulses_per_s)


@pytest.mark.parametrize(("direction", "sense"), [("counterclockwise", 1), ("clockwise", -1)])
def test_tracks_go_the_way_they_are_told(direction, sense):
    x, y, _ = flight(quiet(track={"direction": direction, "start_deg": 40})).rx_m[0].T
    np.testing.assert_allclose(np.degrees(np.arctan2(y, x)), 40 + sense * (np.arange(60) + 0.5) / 20)

    line = Line(range_m=1000, elevation_deg=30, length_m=101, spacing_m=1, direction=direction)
    straight = flight(quiet(track=line)).rx_m[0]
    np.testing.assert_allclose(straight[:, 1], sense * np.arange(-50, 51), atol=1e-9)
    np.testing.assert_allclose(straight[:, [0, 2]], [[500 * np.sqrt(3), 500]] * 101)
    wander = flight(quiet(track=replace(line, wander_m=2))).rx_m[0] - straight
    np.testing.assert_allclose(np.abs(wander).max(axis=0), (2, 0, 2), atol=0.01)


def test_truth_gives_the_snr_of_one_aperture():
    scenario = quiet(Scatterer(position_m=(0, 0, 0)), radar={"noise_db": -5}, track={"sweep_deg": 6})
    signal = flight(scenario).signal[0]
    measured_db = 10 * np.log10(abs(signal.mean()) ** 2 / (signal.var() / signal.size))
    assert Simulator(scenario).truth()["snr_db"] == pytest.approx([measured_db], abs=0.2)


def test_truth_expects_only_points_that_the_flight_sees_for_long_enough(tmp_path):
    scenario = quiet(
        *(Scatterer(position_m=(0, 0, 1), facing_deg=facing, persistence_deg=40) for facing in (10, 45, 180)),
        Scatterer(position_m=(0, 0, 1), length_m=1),
        track={"sweep_deg": 30},
    )
    np.savez(tmp_path / "truth.npz", **Simulator(scenario).truth())
    truth = np.load(tmp_path / "truth.npz")
    assert truth["seen_deg"] == pytest.approx([30, 5, 0, 30], abs=0.2)
    assert truth["expected"].tolist() == [True, False, False, False]


def test_a_larger_field_keeps_the_scatterers_of_a_smaller_one():
    field = Field(count=5, size_m=(2, 4), center_m=(10, 0), heights_m=(1, 2))
    few, many = (Simulator(quiet(fields=(replace(field, count=n),))).truth()["xyz"] for n in (5, 2000))
    np.testing.assert_array_equal(few, many[:5])
    np.testing.assert_allclose([many.min(axis=0), many.max(axis=0)], [(9, -2, 1), (11, 2, 2)], atol=0.02)


def test_scenarios_built_in_python_are_checked_too():
    with pytest.raises(InputError, match=r"scatterers\[0\].position_m\[1\] is nan"):
        Simulator(quiet(Scatterer(position_m=(0, np.nan, 0))))
    with pytest.raises(InputError, match="seed: expected a whole number >= 0"):
        Simulator(quiet(), seed=-1)
