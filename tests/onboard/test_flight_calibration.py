"""A recording's installation and track, against the errors that the simulator put in."""

import shutil
import tomllib

import numpy as np
import pytest
from msgspec.structs import replace

from onboard.calibration.channels import NS_PER_M
from onboard.calibration.flight.corrections import CLOCK, DELAY, MOUNT, SHIFT, Corrections, corrected
from onboard.calibration.flight.observations import Observations
from onboard.calibration.flight.sightings import sighting_dtype
from onboard.products.pictures.picture import form_picture
from sim.scenario import Antenna, Clutter, Hill, Installation, Navigation, Waypoints
from stream.files import open_pulses
from stream.files.recordings.calibrated import changed_keys, platform_of, with_installation, write_calibrated
from stream.files.recordings.description import read_description, to_toml
from stream.files.recordings.flight import open_flight
from tests.onboard.installations import (
    FAULTS,
    INSTALLATION,
    ORIGIN,
    POSTS_M,
    RECEIVER,
    SURVEYED_M,
    TRACK,
    calibrated,
    fused,
    median_error_m,
    record,
)
from tests.onboard.test_acceptance_terrain import terrain
from tests.onboard.test_mosaics import peak_near
from tests.sim.flights import PAIR
from tools.report.calibration import describe_calibration

long = pytest.mark.long


def saved(path, findings):
    write_calibrated(
        better := path.with_name("better.toml"), open_flight(path), path.parent, findings.corrections, []
    )
    return better


def sigmas_of(findings):
    return np.sqrt(np.diag(findings.uncertainty.covariance))


def some_corrections(flight):
    platform = platform_of(flight)
    corrections = Corrections.none(2, platform.duration_s, 0.9)
    corrections.values[:] = np.random.default_rng(0).normal(0, 0.01, len(corrections.values))
    corrections.receivers[:] *= 0, 30
    return platform, corrections


@pytest.fixture(scope="module")
def faulty(tmp_path_factory):
    path = record(tmp_path_factory.mktemp("faulty"), origin=ORIGIN, **FAULTS)
    return path, calibrated(path, [*SURVEYED_M, POSTS_M[5] + (0, 1, 0), (150, 0, 0)])


def test_the_installation_is_found_within_its_sigmas(faulty):
    values, receiver = faulty[1].corrections.values, faulty[1].corrections.imbalances[1]
    true = {
        CLOCK: INSTALLATION.offset_s,
        DELAY: INSTALLATION.delay_ns / NS_PER_M,
        MOUNT.start: np.radians(0.5),
    }
    # One strip leaves the roll and the phase nearly alike, so the roll need only stand out.
    for (parameter, value), most in zip(true.items(), (0.003, 0.02, np.radians(0.5) / 3), strict=True):
        assert sigmas_of(faulty[1])[parameter] < most
        assert values[parameter] == pytest.approx(value, abs=4 * sigmas_of(faulty[1])[parameter])
    assert (receiver.gain_db, receiver.delay_ns) == pytest.approx((-2, 0.4), abs=0.02)
    assert receiver.phase_deg == pytest.approx(RECEIVER["phase_deg"], abs=3)


def test_reflectors_that_are_mistyped_or_not_seen_are_left_out(faulty):
    reflectors = faulty[1].reflectors
    assert reflectors.is_found.tolist() == [True] * 4 + [False] * 2
    assert reflectors.nearest_m[4] == pytest.approx(1, abs=0.05)
    assert np.linalg.norm(reflectors.before_m[:4], axis=1).min() > 0.3
    assert np.abs(reflectors.after_m[:4]).max() < 0.02


def test_the_cloud_is_as_good_as_stated(faulty):
    assert median_error_m(faulty[0]) > 0.5
    assert median_error_m(saved(*faulty)) < 2 * faulty[1].uncertainty.place_m < 0.06


def test_the_installation_carries_over_to_the_next_flight(faulty, tmp_path):
    southward = TRACK | {"waypoints_m": ((96, 36, 35), (96, -36, 35))}
    path = record(tmp_path, seed=2, track=southward, **FAULTS | {"navigation": None})
    keys = tomllib.loads("\n".join(changed_keys(read_description(faulty[0]), faulty[1].corrections)))
    own = read_description(path)
    tables = {name: replace(getattr(own, name), **values) for name, values in keys.items()}
    assert set(tables) == {"sweeps", "navigation", "antennas"}
    path.write_text(to_toml(replace(own, **tables)))
    assert median_error_m(path) < 0.08


def test_the_written_description_gives_the_pulses_that_were_judged(faulty, tmp_path):
    flight = open_flight(faulty[0])
    platform, corrections = some_corrections(flight)
    write_calibrated(tmp_path / "better.toml", flight, faulty[0].parent, corrections, ["a remark"])
    expected = corrected(next(flight.recording().blocks(1024, 300)), platform, corrections)
    written = next(open_pulses(tmp_path / "better.toml").blocks(1024, 300))
    for name in ("tx_m", "rx_m", "reference_m", "boresight"):
        np.testing.assert_allclose(getattr(written, name), getattr(expected, name), atol=2e-5)
    assert np.std(written.signal - expected.signal) < 1e-3 * np.std(expected.signal)


def test_a_refined_log_keeps_its_gaps(faulty, tmp_path):
    path = shutil.copytree(faulty[0].parent, tmp_path / "copy") / "flight.toml"
    log = path.with_name("flight-navigation.csv")
    lines = log.read_text().splitlines(keepends=True)
    log.write_text("".join(lines[:300] + lines[310:500] + lines[560:]))
    flight = open_flight(path)
    corrections = some_corrections(flight)[1]
    corrections.values[CLOCK] = 0
    write_calibrated(tmp_path / "better.toml", flight, path.parent, corrections, [])
    old, new = (
        np.isnan(next(open_pulses(each).blocks(4096)).tx_m[0, :, 0])
        for each in (path, tmp_path / "better.toml")
    )
    assert old.sum() == pytest.approx(122, abs=2)
    assert np.count_nonzero(old != new) <= 2


def test_corrections_add_to_what_the_description_has(faulty):
    description, corrections = read_description(faulty[0]), faulty[1].corrections
    there = with_installation(description, corrections)
    back = with_installation(there, corrections.at(-corrections.values))
    assert (back.navigation, back.sweeps) == (description.navigation, description.sweeps)
    assert back.antennas.mount_deg + back.antennas.phase_deg == pytest.approx([0] * 5, abs=1e-4)


def test_the_derivatives_are_those_of_the_exact_geometry(faulty):
    platform, formed_with = some_corrections(open_flight(faulty[0]))
    sightings = np.zeros(5, sighting_dtype(2, 1))
    sightings["time_s"] = np.linspace(2, 7, 5)[:, None] + (-0.4, 0, 0.5)
    sightings["plane_m"], sightings["sigmas"], sightings["shares"] = POSTS_M[:5], 1, (0.4, 0.6)
    observations = Observations.of(sightings, platform, formed_with, 168.0)
    slopes = observations.linearized(formed_with, POSTS_M[:5], fully=True).by_corrections
    change = formed_with.at(np.random.default_rng(1).normal(0, 1e-5, len(formed_with.values)))
    exact = Observations.of(sightings, platform, formed_with.at(formed_with.values + change.values), 168.0)
    for n, first in enumerate(observations.first_knots):
        own = np.r_[change.values[: change.first_knot], change.knots[first : first + 8].ravel()]
        np.testing.assert_allclose(
            slopes[n] @ own, exact.measured[n] - observations.measured[n], rtol=0.03, atol=3e-7
        )


@pytest.mark.parametrize("surveyed_m", [(), pytest.param(SURVEYED_M, marks=long)], ids=["alone", "surveyed"])
def test_a_flight_without_errors_is_left_as_it_is(tmp_path, surveyed_m):
    findings, flight = calibrated(path := record(tmp_path), surveyed_m), open_flight(path)
    assert findings.scatterers >= 25
    assert not findings.corrections.values.any()
    assert changed_keys(flight.description, findings.corrections) == []
    report = "\n".join(describe_calibration(findings, platform_of(flight), "ABCD"[: len(surveyed_m)]))
    assert ("original is kept" in report, "unfitted" in report) == (True, False)


def test_noise_changes_nothing(tmp_path):
    findings = calibrated(
        path := record(tmp_path, [], track=TRACK | {"waypoints_m": ((0, 0, 40), (0, 30, 40))})
    )
    assert not findings.corrections.values.any()
    assert "No scatterer" in describe_calibration(findings, platform_of(open_flight(path)), [])[0]


@long
def test_a_strip_alone_cannot_tell_the_roll_and_says_what_would(faulty):
    findings = calibrated(faulty[0])
    assert findings.is_adjusted
    assert findings.uncertainty.place_m > 3 * faulty[1].uncertainty.place_m
    assert not findings.corrections.values[SHIFT].any()
    lines = describe_calibration(findings, platform_of(open_flight(faulty[0])), [])
    assert any("mount roll from" in line and "both sides" in line for line in lines)


@long
@pytest.mark.parametrize(("offset_s", "common_ns", "own_cells"), [(0.9, 0, -20), (-0.6, 25, 7.3)])
def test_errors_far_beyond_a_cell(tmp_path, offset_s, common_ns, own_cells):
    second = replace(PAIR[1], delay_ns=own_cells / 0.3, phase_deg=-160)
    path = record(
        tmp_path, antennas=(PAIR[0], second), installation=Installation(offset_s=offset_s, delay_ns=common_ns)
    )
    findings = calibrated(path, SURVEYED_M)
    assert findings.corrections.values[CLOCK] == pytest.approx(offset_s, abs=0.003)
    assert findings.corrections.imbalances[1].delay_ns == pytest.approx(second.delay_ns, abs=0.02)
    assert median_error_m(saved(path, findings)) < 0.03
    assert 0.5 < findings.sharpness[1] < 2  # The posts' is 1, and the leakage's alias has hundreds.


@long
def test_a_track_that_lies_meters_off_is_tied_to_the_survey(tmp_path):
    path, shift_m = (
        record(tmp_path, navigation=Navigation(error_m=0.15, scale_s=5)),
        np.array([2.0, -1.5, 3.0]),
    )
    findings = calibrated(path, SURVEYED_M + shift_m)
    assert findings.reflectors.is_found.all()
    assert median_error_m(saved(path, findings), POSTS_M + shift_m) < 0.1


@long
def test_one_antenna(tmp_path):
    faults = {
        "installation": replace(INSTALLATION, mount_deg=(0, 0, 0)),
        "navigation": Navigation(error_m=0.04),
    }
    findings = calibrated(record(tmp_path, POSTS_M * (1, 1, 0), antennas=(Antenna(),), **faults))
    assert findings.is_adjusted
    assert findings.corrections.values[CLOCK] == pytest.approx(-0.05, abs=4 * sigmas_of(findings)[CLOCK])
    assert sigmas_of(findings)[CLOCK] < 0.01
    assert findings.check.after < 2 < findings.check.before


@long
def test_three_antennas_and_two_polarizations(tmp_path):
    third = Antenna(offset_m=(0, 0.35, -0.35), transmits=False, gain_db=1, phase_deg=-120)
    radar = {"center_hz": 4e9, "pulses_per_s": 200, "noise_db": -5, "polarizations": ("HH", "VV")}
    path = record(tmp_path, radar=radar, **FAULTS | {"antennas": (*FAULTS["antennas"], third)})
    findings = calibrated(path, SURVEYED_M)
    gains_db = [each.gain_db for each in findings.corrections.imbalances]
    # Antennas half a meter apart also see the posts through slightly different parts of the beam.
    assert gains_db == pytest.approx([0, 0, -2, -2, 1, 1], abs=0.1)
    assert median_error_m(saved(path, findings)) < 0.04


@long
def test_an_islands_shores_and_ambiguities_do_not_make_a_flight_worse(tmp_path):
    there_and_back = ((0, -24, 40), (0, 24, 40), (90, 24, 40), (90, -24, 40))
    track = Waypoints(
        waypoints_m=there_and_back,
        speed_m_per_s=10,
        acceleration_m_per_s2=8,
        turn_deg_per_s=90,
        gust_m=0.1,
        gust_deg=1.5,
    )
    hill = Hill(center_m=(48, 0), height_m=2, radius_m=12)
    ground = Clutter(center_m=(45, 0), size_m=(44, 30), sigma0_db=-8, hills=(hill,))
    faults = FAULTS | {"installation": replace(INSTALLATION, delay_ns=0), "navigation": None}
    findings = calibrated(record(tmp_path, [], track=track, clutter=ground, **faults))
    assert findings.facets > 10
    assert not findings.is_adjusted
    assert not findings.corrections.values.any()


@long
def test_bare_ground_seen_from_four_sides_gives_a_true_height_map(acceptance, tmp_path):
    folder = acceptance.flight("box", scene="terrain", raw=True, errors="rtk")
    findings = calibrated(path := folder / "flight.toml")
    write_calibrated(better := tmp_path / "better.toml", open_flight(path), folder, findings.corrections, [])
    terrain(better, "--cell", 1, "--out", out := tmp_path / "surface.npz")
    print(score := acceptance.module("score").score_surface(np.load(folder / "truth.npz"), np.load(out)))
    assert score["median_m"] <= 0.04
    assert score["coverage"] >= 0.93
    assert score["blunders"] <= 0.01


@long
@pytest.mark.parametrize(("name", "errors"), [("strip", "rtk"), ("box", "gps")])
def test_the_independent_generators_flight(acceptance, tmp_path, name, errors):
    folder = acceptance.flight(name, raw=True, errors=errors)
    findings = calibrated(path := folder / "flight.toml", np.load(folder / "truth.npz")["surveyed_m"])
    write_calibrated(better := tmp_path / "better.toml", open_flight(path), folder, findings.corrections, [])
    print(score := acceptance.score(folder, fused(better)))
    assert score["median_m"] < 2 * findings.uncertainty.place_m < 0.06
    assert score["stray"] <= 0.05
    assert score["recall"] >= 0.95


@long
@pytest.mark.parametrize("offset_s", [6.2, 7.4])
def test_the_measured_flight_with_a_wrong_clock(shared, tmp_path, offset_s):
    for file in (shared / "data" / "drone").iterdir():
        shutil.copyfile(file, tmp_path / file.name)
    path = tmp_path / "flight.toml"
    path.write_text(path.read_text().replace("offset_s = 6.5", f"offset_s = {offset_s}"))
    source = open_pulses(saved(path, calibrated(path)))
    picture = form_picture(source.collection, source.blocks())
    for reflector_m in [(-3.82, -0.68), (1.60, 1.85)]:
        off_m, peak_db, floor_db = peak_near(picture, *reflector_m, 1.0)
        assert off_m < 0.2
        assert peak_db > floor_db + 12
