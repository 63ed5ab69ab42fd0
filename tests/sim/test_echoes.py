import runpy

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from onboard.model.pulses import LIGHT_M_PER_S
from sim.scenario import Antenna, Scatterer
from tests.sim.reference import direct_sum, error_db, flight, quiet

meters = st.floats(-30, 30)
scatterers = st.builds(
    Scatterer,
    position_m=st.tuples(meters, meters, meters),
    phase_deg=st.floats(0, 360),
    exponent=st.sampled_from([-1, -0.5, 0, 0.5, 1]),
    length_m=st.sampled_from([0, 0.001, 0.05, 2]),
    facing_deg=st.floats(-20, 20),
    persistence_deg=st.sampled_from([30, 360]),
)


@given(
    one=scatterers,
    samples=st.integers(8, 130),
    bandwidth_hz=st.floats(1e8, 4e9),
    range_m=st.sampled_from([100, 1e4, 1e7]),
    shared_transmitter=st.booleans(),
)
def test_spreading_matches_the_direct_sum(one, samples, bandwidth_hz, range_m, shared_transmitter):
    scenario = quiet(
        one,
        radar={"samples": samples, "bandwidth_hz": bandwidth_hz},
        track={"range_m": range_m},
        antennas=(Antenna(), Antenna(above_deg=1, transmits=not shared_transmitter)),
    )
    block = flight(scenario)
    # Against the scatterer's own amplitude of 1, since a line may be seen in one of its nulls.
    assert np.sqrt(np.mean(np.abs(block.signal - direct_sum(scenario, block)) ** 2)) < 10 ** (-70 / 20)


def test_a_crowd_of_mixed_scatterers_matches_the_direct_sum():
    rng = np.random.default_rng(1)
    crowd = [
        Scatterer(
            position_m=tuple(rng.uniform(-5, 5, 3)),
            rcs_db=rng.uniform(-20, 0),
            exponent=rng.integers(-2, 3) / 2,
            length_m=rng.choice([0, 0.5]),
            axis=tuple(rng.normal(size=3)),
            facing_deg=rng.uniform(-360, 360),
            persistence_deg=rng.uniform(1, 360),
        )
        for _ in range(60)
    ]
    scenario = quiet(*crowd, track={"sweep_deg": 360, "pulses_per_deg": 0.25, "direction": "clockwise"})
    block = flight(scenario)
    level_db = error_db(block.signal, direct_sum(scenario, block))
    print(f"{level_db:.0f} dB from the direct sum")
    assert level_db < -70


def test_a_point_at_the_scene_center_echoes_the_root_of_its_rcs():
    block = flight(quiet(Scatterer(position_m=(0, 0, 0), rcs_db=20, phase_deg=90)))
    np.testing.assert_allclose(block.signal, 10j, atol=5e-3)


@pytest.mark.parametrize(("transmits", "share"), [(True, 1), (False, 0.5)])
def test_height_turns_the_phase_between_antennas(transmits, share):
    height_m, baseline_deg = 1.5, 0.1
    antennas = (Antenna(), Antenna(above_deg=baseline_deg, transmits=transmits))
    scenario = quiet(Scatterer(position_m=(0, 0, height_m)), track={"wander_m": 0}, antennas=antennas)
    lower, upper = flight(scenario).signal
    wavenumber = share * 4 * np.pi * np.radians(baseline_deg) * 10e9 / LIGHT_M_PER_S
    expected = wavenumber * height_m * np.cos(np.radians(30))
    assert np.angle(np.vdot(lower, upper)) == pytest.approx(expected, rel=3e-3)


def test_a_line_is_the_mean_of_its_points():
    ends = np.array([(1, 0.7, 0.5), (1.02, 1.3, 0.52)])
    points = [
        Scatterer(position_m=tuple(ends[0] + share * (ends[1] - ends[0])), rcs_db=-40)
        for share in (np.arange(100) + 0.5) / 100
    ]
    axis = ends[1] - ends[0]
    line = Scatterer(position_m=tuple(ends.mean(axis=0)), length_m=np.linalg.norm(axis), axis=tuple(axis))
    far = {"range_m": 1e6}
    assert error_db(flight(quiet(line, track=far)).signal, flight(quiet(*points, track=far)).signal) < -55


@pytest.mark.parametrize(
    ("bounce", "roll_deg", "matrix"),
    [
        ("odd", 17, [1, 0, 0, 1]),
        ("even", 0, [1, 0, 0, -1]),
        ("even", 45, [0, 1, 1, 0]),
        ("dipole", 90, [0, 0, 0, 1]),
        ("dipole", 45, [0.5, 0.5, 0.5, 0.5]),
    ],
)
def test_canonical_scattering_matrices(bounce, roll_deg, matrix):
    one = Scatterer(position_m=(0, 0, 0), bounce=bounce, roll_deg=roll_deg)
    block = flight(quiet(one, radar={"polarizations": ("HH", "HV", "VH", "VV")}))
    np.testing.assert_allclose(block.signal.mean(axis=(1, 2)), matrix * 2, atol=1e-3)


def test_the_independent_generator_agrees(shared):
    generator = runpy.run_path(str(shared / "acceptance" / "collect.py"))
    case, xyz = generator["CASES"]["vehicle"], np.array([[2.0, -3.0, 1.5]])
    scenario = quiet(
        Scatterer(position_m=tuple(xyz[0]), facing_deg=50, persistence_deg=90),
        radar={"bandwidth_hz": 4e9, "samples": 512},
        track={"pulses_per_deg": 25, "sweep_deg": 1, "wander_m": 2},
        antennas=(Antenna(), Antenna(above_deg=0.05)),
    )
    block, azimuth_deg = flight(scenario), (np.arange(25) + 0.5) / 25
    gain = generator["pattern"](case, azimuth_deg, np.array([50.0]))
    for channel in (0, 1):
        antenna_m = generator["track"](case, azimuth_deg, channel)
        np.testing.assert_allclose(block.rx_m[channel], antenna_m, atol=1e-9)
        expected = generator["echoes"].py_func(antenna_m, 8e9 + 2e9 / 512, 4e9 / 512, 512, xyz, gain)
        assert error_db(block.signal[channel], expected) < -70
