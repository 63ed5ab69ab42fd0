"""The report on a flight, against closed forms and the processor's own plan."""

import dataclasses

import numpy as np
import pytest
from msgspec.structs import replace

from onboard import Processor, Settings
from onboard.model.pulses import LIGHT_M_PER_S, PulseBlock
from sim import Simulator, load_scenario
from sim.scenario import Antenna, Orbit
from stream.files import open_pulses, write_pulses
from stream.files.recording import Recording
from tests.sim.flights import PAIR, RADAR, strip
from tools.report import describe, report_on, without_scene

WAVELENGTH_M = LIGHT_M_PER_S / RADAR.center_hz


def report(scenario, **settings):
    return report_on(Simulator(scenario), None, 30, None, Settings(**settings))


@pytest.fixture
def recorded(tmp_path):
    """Writes a scenario's pulses with the fields that `change` returns, and opens the file."""

    def record(scenario, change=lambda _: {}):
        simulator, path = Simulator(without_scene(scenario)), tmp_path / "flight.npz"
        block = PulseBlock.join(list(simulator.blocks()))
        write_pulses(path, [dataclasses.replace(block, **change(block))], simulator.collection)
        return open_pulses([path])

    return record


def test_a_strip_has_the_closed_forms():
    flight = report(strip()).flight
    assert (flight.path.shape, flight.side, flight.unlit_cause) == ("straight", "right", None)
    path = flight.path
    assert (path.length_m, path.speed_m_per_s, path.altitude_m) == pytest.approx((40, 8, 40), rel=1e-3)
    far_m = RADAR.near_m + RADAR.window_m
    near_x_m, far_x_m = 40 / np.tan(np.radians(70)), np.sqrt(far_m**2 - 40**2)
    reach_m = 20 + far_m * np.sin(np.radians(10))
    assert flight.lit_bounds_m[1:] == pytest.approx((far_x_m, -reach_m, reach_m), abs=0.4)
    assert flight.swath.width_m == pytest.approx(far_x_m - near_x_m)
    places = flight.swath.near, flight.swath.middle, flight.swath.far
    for place, x_m in zip(places, np.linspace(near_x_m, far_x_m, 3), strict=True):
        range_m, depression = np.hypot(x_m, 40), np.arctan2(40, x_m)
        baseline_m = np.hypot(0.14, 0.14) * np.cos(depression - np.pi / 4)
        cycle_m = WAVELENGTH_M * range_m / baseline_m
        expected = {
            "range_m": range_m,
            "depression_deg": np.degrees(depression),
            "ground_range_resolution_m": LIGHT_M_PER_S / (2 * RADAR.bandwidth_hz * np.cos(depression)),
            "cross_range_resolution_m": WAVELENGTH_M / (2 * np.radians(2.5) * np.cos(depression)),
            "height_of_ambiguity_m": cycle_m * np.cos(depression),
            "height_error_m": cycle_m / (2 * np.pi * np.sqrt(1000)),
        }
        assert {name: getattr(place, name) for name in expected} == pytest.approx(expected, rel=0.005)


def test_the_height_of_ambiguity_grows_over_a_drones_site():
    """From 50 m up, over ground that is 45 to 125 m to the side, with 0.25 m square to 35 degrees."""
    near_m, far_m = np.hypot(50, [45, 125]).tolist()
    radar = {
        "center_hz": 5.8e9,
        "bandwidth_hz": 400e6,
        "near_m": near_m,
        "samples": round((far_m - near_m) / 0.375),
    }
    upper = Antenna(offset_m=(0, 0.143, -0.205), transmits=False)
    scenario = strip(radar=radar, track={"waypoints_m": ((0, 0, 50), (40, 0, 50))}, antennas=(PAIR[0], upper))
    swath = report(scenario).flight.swath
    assert (swath.near.height_of_ambiguity_m, swath.far.height_of_ambiguity_m) == pytest.approx(
        (10, 27), abs=0.6
    )


@pytest.mark.parametrize(
    "changes", [{}, {"beam": {"azimuth_deg": 2}}, {"radar": {"bandwidth_hz": 4e9, "samples": 2048}}]
)
def test_the_report_and_the_truth_take_the_processors_aperture(changes):
    scenario = strip((40, 0, 0), **changes)
    simulator = Simulator(scenario)
    processor = Processor(simulator.collection)
    processor.push(next(simulator.blocks(64)))
    aperture_deg = processor.plan.sweep.aperture_deg
    assert report(scenario).aperture_deg == aperture_deg
    stated = Simulator(replace(scenario, processing=Settings(aperture_deg=aperture_deg))).truth()
    assert simulator.truth()["snr_db"] == stated["snr_db"]
    assert simulator.truth()["expected"].all()


def test_a_hover_only_adds_time():
    plain, hovering = report(strip()), report(strip(track={"hover_s": (60, 0)}))
    assert hovering.flight.path.standing_s == pytest.approx(60, abs=1)
    assert hovering.flight.path.length_m == pytest.approx(40, abs=0.5)
    for name in ("range_m", "height_interval_m", "cross_range_resolution_m", "unambiguous_cross_range_m"):
        assert getattr(hovering, name) == pytest.approx(getattr(plain, name), rel=1e-3)


@pytest.mark.parametrize(
    ("track", "shape", "length_m"),
    [
        ({"waypoints_m": ((0, 0, 40), (90_000, 0, 40)), "gust_m": 0.2}, "straight", 90_000),
        ({"waypoints_m": ((0, 0, 40), (40, 0, 40), (0, 0, 40))}, "turns", 80),
        ({"waypoints_m": ((0, 0, 40), (40, 0, 40), (72, 24, 40))}, "turns", 80),
        ({"waypoints_m": ((0, 0, 40), (40, 0, 40), (40, 40, 40), (0, 40, 40), (0, 0, 40))}, "turns", 160),
        (Orbit(center_m=(200, 90), radius_m=50, altitude_m=40, speed_m_per_s=8), "circles", 100 * np.pi),
    ],
)
def test_a_path_has_a_shape_and_a_length(track, shape, length_m):
    path = report(strip(track=track)).flight.path
    assert (path.shape, path.length_m) == (shape, pytest.approx(length_m, rel=0.01))


def test_slow_pulses_alias_the_beam():
    slow = report(strip(radar={"pulses_per_s": 100}))
    assert slow.undersampled
    assert not report(strip()).undersampled
    doppler_band_hz = 4 * 8 * np.sin(np.radians(10)) / WAVELENGTH_M
    assert slow.flight.needed_pulses_per_s == pytest.approx(doppler_band_hz, rel=1e-3)
    assert dict(describe(slow))["sampling"].startswith("undersampled")


@pytest.mark.parametrize(
    ("waypoints_m", "cause"),
    [
        (((0, 0, 140), (0, 40, 140)), "the range window ends at 109.9 m"),
        (((0, 0, 40), (0, 0, 60)), "does not move over the ground"),
        (((0, 0, 40), (0, 0.1, 40)), "too little for an aperture of 2.5°"),
    ],
)
def test_a_flight_that_lights_nothing_says_why(waypoints_m, cause):
    scenario = strip(track={"waypoints_m": waypoints_m, "speed_m_per_s": 1})
    assert cause in dict(describe(report(scenario)))["lit ground"]


def test_heights_move_the_ground():
    raised = report(strip(track={"waypoints_m": ((0, 0, 540), (0, 40, 540))}), heights_m=(495, 505))
    assert raised.height_interval_m == pytest.approx(report(strip()).height_interval_m)


def test_without_a_boresight_the_baseline_tells_the_side(recorded):
    blind = report_on(recorded(strip(), lambda _: {"boresight": None}), None, 30, None)
    assert blind.flight.side is None
    assert blind.height_interval_m == pytest.approx(report(strip()).height_interval_m, rel=1e-3)


def test_wild_and_lost_pulses_leave_the_path_alone(recorded):
    def spoil(block):
        tx_m, valid = block.tx_m.copy(), block.valid.copy()
        tx_m[:, 96::250] += 1000
        valid[:, 700:900] = False
        return {"tx_m": tx_m, "valid": valid}

    path = report_on(recorded(strip(), spoil), None, 30, None).flight.path
    assert (path.shape, path.length_m) == ("straight", pytest.approx(40, rel=0.01))


def test_only_the_first_pulses_samples_are_read(recorded, monkeypatch):
    source, read_signal, rows_read = recorded(strip()), Recording._signal, []

    def counted(self, rows, *band):
        rows_read.append(rows.max())
        return read_signal(self, rows, *band)

    monkeypatch.setattr(Recording, "_signal", counted)
    report_on(source, None, 30, None)
    assert rows_read == [63]


def test_a_spotlight_collection_is_described_about_its_own_point(recorded):
    scenario, shift_m = load_scenario("small"), (3000, -2000, 0)
    moved = recorded(scenario, lambda block: {"tx_m": block.tx_m + shift_m, "rx_m": block.rx_m + shift_m})
    there, here = report_on(moved, None, 30, None), report(scenario)
    assert (there.center_m, there.flight) == (pytest.approx(shift_m[:2], abs=0.01), None)
    for name in ("range_m", "azimuth_span_deg", "height_interval_m", "cross_range_resolution_m"):
        assert getattr(there, name) == pytest.approx(getattr(here, name), rel=1e-4)
