"""Pulses with the usual troubles of a new radar: each gives the clean cloud, or names its cause."""

from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy.io import savemat
from scipy.spatial import KDTree

from onboard import Settings
from onboard.checks.inspection import Inspector, inspect_source
from sim import Simulator, builtin_scenarios, load_fleet
from stream import open_pulses, read_cloud
from tests.onboard.scenes import xyz
from tests.stream.files.forms import AZIMUTH_DEG, FREQUENCY_HZ, POINTS_M, TIME_S, TRACKS_M, echoes
from tests.stream.files.samples import track_m
from tests.tools.cli.running import exit_code

SIGNAL = echoes(TRACKS_M)
STEP_HZ = FREQUENCY_HZ[1] - FREQUENCY_HZ[0]
FINE_DEG = -6 + np.arange(960) / 80


@pytest.fixture
def ifsar(monkeypatch, capsys, caplog, tmp_path):
    """Saves the arrays as `in.npz` and runs a command line. Returns its exit code and all that it printed."""
    monkeypatch.chdir(tmp_path)

    def run(line, arrays=None):
        if arrays:
            np.savez("in.npz", **arrays)
        return exit_code(monkeypatch, line), " ".join("".join([*capsys.readouterr(), caplog.text]).split())

    return run


def flight(**changes):
    return {"signal": SIGNAL, "frequency_hz": FREQUENCY_HZ, "tx_m": TRACKS_M} | changes


def along(azimuth_deg, **changes):
    tx_m = np.array([track_m(azimuth_deg, elevation_deg, 1000) for elevation_deg in (30, 30.1)])
    return flight(signal=echoes(tx_m), tx_m=tx_m) | changes


def zeroed(*index):
    signal = SIGNAL.copy()
    signal[index] = 0
    return flight(signal=signal)


def padded(before, after):
    frequency_hz = FREQUENCY_HZ[0] + STEP_HZ * np.arange(-before, len(FREQUENCY_HZ) + after)
    return flight(signal=np.pad(SIGNAL, ((0, 0), (0, 0), (before, after))), frequency_hz=frequency_hz)


def at_frequencies(frequency_hz):
    return flight(signal=echoes(TRACKS_M, frequency_hz), frequency_hz=frequency_hz)


def held(pulses):
    arrays = along(FINE_DEG)
    return arrays | {"tx_m": np.repeat(arrays["tx_m"][:, ::pulses], pulses, axis=1)}


def reordered():
    order = np.argsort(np.arange(len(TIME_S)) + np.random.default_rng(1).normal(0, 1.5, len(TIME_S)))
    return flight(signal=SIGNAL[:, order], tx_m=TRACKS_M[:, order], time_s=TIME_S[order])


def in_turns(pulses):
    return along(FINE_DEG, valid=np.arange(len(FINE_DEG)) // pulses % 2 == np.arange(2)[:, None])


def assert_three_points(path="out.csv", within_m=0.02):
    found_m = xyz(read_cloud(path).points)
    assert KDTree(POINTS_M).query(found_m)[0].max() < within_m
    assert KDTree(found_m).query(POINTS_M)[0].max() < within_m


ALL, RNG = slice(None), np.random.default_rng(2)
ORDINARY = {
    "padded above": padded(0, 160),
    "padded on both sides": padded(40, 23),
    "a notch": zeroed(ALL, ALL, slice(30, 38)),
    "a lost packet": zeroed(ALL, 100, slice(64, None)),
    "a lost packet in one channel": zeroed(1, 57, slice(0, 32)),
    "many lost packets": zeroed(ALL, slice(3, None, 17), slice(16, 48)),
    "lost pulses": zeroed(ALL, slice(110, 114)),
    "jittered pulses": along(np.sort(FINE_DEG + RNG.normal(0, 0.015, len(FINE_DEG)))),
    "reordered pulses with times": reordered(),
    "reordered pulses without times": along(FINE_DEG + RNG.normal(0, 0.01, len(FINE_DEG))),
    "turns of one pulse": in_turns(1),
    "turns of two pulses": in_turns(2),
    "keys in capitals": {key.upper(): value for key, value in flight().items()},
    "column vectors": flight(frequency_hz=FREQUENCY_HZ[:, None], time_s=TIME_S[None]),
    "one reference for all": flight(
        signal=echoes(TRACKS_M, reference_m=np.full(len(TIME_S), 1001.0)), Reference_M=1001
    ),
}
REPAIRED = {
    "samples first": (flight(signal=SIGNAL.transpose(2, 1, 0)), "signal as [sample, pulse, channel]"),
    "coordinates first": (flight(tx_m=TRACKS_M.transpose(2, 0, 1)), "tx_m as [3, channel, pulse]"),
    "frequencies left out": (at_frequencies(np.delete(FREQUENCY_HZ, [20, 21, 60])), "uneven"),
    "a bent ramp": (at_frequencies(FREQUENCY_HZ + 4 * STEP_HZ * np.linspace(-1, 1, 96) ** 2), "resampled"),
    "held for 8 pulses": (held(8), "interpolated"),
    "held for 40 pulses": (held(40), "interpolated"),
    "an unknown key": (flight(times=TIME_S), "'times' (did you mean time_s?)"),
}
LINES_M = np.array([np.linspace((8, -0.7, z_m), (8, 0.7, z_m), len(TIME_S)) for z_m in (4, 4.03)])
RAW = {"signal": echoes(LINES_M, reference_m=np.zeros(len(TIME_S))), "tx_m": LINES_M}
"""On a line, since on a circle about the origin these mistakes only mirror or move the scene."""
MISTAKEN = {
    "GHz": (flight(frequency_hz=FREQUENCY_HZ / 1e9), "unit is GHz"),
    "MHz": (flight(frequency_hz=FREQUENCY_HZ / 1e6), "unit is MHz"),
    "baseband": (flight(frequency_hz=FREQUENCY_HZ - FREQUENCY_HZ[0] + 1e6), "carrier"),
    "baseband about zero": (flight(frequency_hz=FREQUENCY_HZ - FREQUENCY_HZ.mean()), "carrier"),
    "kilometers": (flight(tx_m=TRACKS_M / 1000), "kilometers"),
    "UTM": (flight(tx_m=TRACKS_M + np.array([3.3e5, 6.2e6, 40])), "map coordinates"),
    "ECEF": (flight(tx_m=TRACKS_M + np.array([4.2e6, 6e5, 4.75e6])), "ECEF"),
    "degrees": (flight(tx_m=TRACKS_M * (1e-5, 1e-5, 1) + (8.5, 47.4, 0)), "degrees"),
    "I and Q swapped": (flight(**RAW | {"signal": 1j * RAW["signal"].conj()}, reference_m=0), "--sgn"),
    "phase from the antenna": (flight(**RAW), "reference_m"),
    "a misspelled key": ({"Sig": SIGNAL, "frequency_hz": FREQUENCY_HZ, "tx_m": TRACKS_M}, "mean signal?"),
}
PROCESS = "process in.npz --aperture 6 --hop 3 --out out.csv"


@pytest.mark.parametrize("name", ORDINARY)
def test_ordinary_input_gives_the_three_points(ifsar, name):
    code, said = ifsar(PROCESS, ORDINARY[name])
    assert code == 0, said
    assert_three_points()
    assert "do not focus" not in said


@pytest.mark.parametrize("name", REPAIRED)
def test_what_leaves_no_doubt_is_repaired_and_said(ifsar, name):
    arrays, sentence = REPAIRED[name]
    code, said = ifsar(PROCESS, arrays)
    assert (code, sentence in said) == (0, True), said
    assert_three_points(within_m=0.05)


@pytest.mark.parametrize("line", [PROCESS, "info in.npz"], ids=["process", "info"])
@pytest.mark.parametrize("name", MISTAKEN)
def test_a_mistake_is_named(ifsar, name, line):
    arrays, cause = MISTAKEN[name]
    code, said = ifsar(line, arrays)
    assert (code in (0, 2), cause in said) == (True, True), said


@pytest.mark.parametrize("version", ["5", "7", "7.3"])
def test_the_same_arrays_in_a_matlab_file(ifsar, version):
    if version == "7.3":
        with h5py.File("in.mat", "w", userblock_size=512) as file:
            for key, value in flight(
                signal=np.rec.fromarrays([SIGNAL.real, SIGNAL.imag], names="real,imag")
            ).items():
                file[key] = np.atleast_2d(value).T
        with Path("in.mat").open("r+b") as file:
            file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    else:
        savemat("in.mat", flight(), do_compression=version == "7")
    code, said = ifsar(PROCESS.replace("npz", "mat"))
    assert (code, "warning" in said) == (0, False), said
    assert_three_points(within_m=0.005)


def test_one_antenna_needs_no_channel_axis(ifsar):
    arrays = flight(signal=echoes(TRACKS_M[0], points_m=[(2, -1, 0)]), tx_m=TRACKS_M[0])
    assert ifsar("image in.npz --out out.npz", arrays)[0] == 0
    saved = np.load("out.npz")
    row, column = np.unravel_index(np.abs(saved["image"]).argmax(), saved["image"].shape)
    assert (saved["x_m"][column], saved["y_m"][row]) == pytest.approx((2, -1), abs=0.08)


@pytest.mark.parametrize("kind", ["blur", "noise"])
def test_a_picture_of_nothing_announces_no_brightest_return(ifsar, kind):
    rng = np.random.default_rng(3)
    blurred = SIGNAL * np.exp(25j * (AZIMUTH_DEG[:, None] / 6) ** 2)
    signal = blurred if kind == "blur" else rng.normal(size=(*SIGNAL.shape, 2)) @ (1, 1j)
    code, said = ifsar("image in.npz --out out.png", flight(signal=signal))
    assert (code, "brightest return is" in said) == (0, False), said


@pytest.mark.parametrize(("error_rad", "is_named"), [(0, False), (0.6, True), (3, True)])
def test_a_stack_with_phase_errors_is_named(ifsar, error_rad, is_named):
    rng = np.random.default_rng(4)
    kz = np.linspace(-0.12, 0.12, 14) + rng.normal(0, 0.005, 14)
    phase_rad = rng.uniform(0, 7, (30, 30)) + kz[:, None, None] * rng.uniform(-20, 20, (30, 1))
    stack = 6 * np.exp(1j * (phase_rad + rng.normal(0, error_rad, (14, 1, 1))))
    stack += rng.normal(0, 0.7, (*stack.shape, 2)) @ (1, 1j)
    code, said = ifsar("info in.npz", {"stack": stack, "kz_rad_per_m": kz})
    assert (code, "--calibrate" in said) == (0, is_named), said


@pytest.mark.parametrize("block_pulses", [7, 64, 1000])
def test_a_stream_is_checked_like_a_file(tmp_path, block_pulses):
    np.savez(path := tmp_path / "in.npz", **MISTAKEN["I and Q swapped"][0])
    source = open_pulses(path)
    inspector = Inspector(source.collection, Settings())
    warnings = [each for block in source.blocks(block_pulses) for each in inspector.add(block)]
    assert (*warnings, *inspector.finish()) == inspect_source(source, Settings()).warnings != ()


@pytest.mark.long
@pytest.mark.parametrize("name", builtin_scenarios())
def test_no_built_in_scenario_raises_a_warning(name):
    for scenario in load_fleet(name):
        assert inspect_source(Simulator(scenario), Settings()).warnings == ()


@pytest.mark.parametrize("name", ["drone/pulses.npz", "drone/flight.toml", "spheres/pulses.npz"])
def test_no_measured_collection_raises_a_warning(shared, name):
    assert inspect_source(open_pulses(shared / "data" / name), Settings()).warnings == ()
