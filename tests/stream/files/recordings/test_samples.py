"""Every kind of recording gives the pulses that its scene and its track call for."""

import itertools
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

from onboard.errors import InputError
from stream.files import open_pulses, write_pulses
from stream.files.recordings.description import read_description, to_toml
from stream.files.selection import Selection
from tests.onboard.flights import cloud
from tests.onboard.scenes import misses
from tests.stream.files.recordings.cards import (
    ANTENNAS,
    POINTS_M,
    Card,
    error_db,
    expected_signal,
    frequencies_hz,
    place_m,
    read,
)

IQ = ["sweep", "channel", "sample", "iq"]
FALLING = {"start_hz": 5.92e9, "slope_hz_per_s": -2e11}
RAMPS = {
    "rising": {},
    "falling": FALLING,
    "triangular": {"triangular": True},
    "triangular from above": FALLING | {"triangular": True},
    "triangular with a late turn": {"triangular": True, "turn_hz": 5.9333e9, "settling_samples": 9},
    "settling": {"settling_samples": 21},
    "odd": {"samples": 251},
    "behind a delay line": {"delay_ns": 900.0, "samples": 1024, "sample_rate_hz": 640e3},
    "gated": {"range_m": [15, 50]},
    "switched": {"switched": 2, "order": ["sweep", "sample"]},
    "switched by triangles": {"switched": 2, "sweeps_per_turn": 2, "triangular": True},
}


@pytest.mark.parametrize("changes", RAMPS.values(), ids=RAMPS)
@pytest.mark.parametrize(
    "mixer", [{}, {"order": IQ}, {"order": IQ, "conjugate": True}], ids=["real", "iq", "qi"]
)
def test_sweeps_become_the_scenes_frequency_samples(tmp_path, changes, mixer):
    block = read(Card(tmp_path, **changes | mixer).write())
    assert block.signal.shape[:2] == (2, 48 // changes.get("switched", 1))
    assert error_db(block.signal, expected_signal(block)) < -40


def test_the_travel_during_a_sweep_matters_to_that_comparison(tmp_path):
    block = read(Card(tmp_path).write())
    assert error_db(block.signal, expected_signal(replace(block, sweep_travel_m=None))) > -30


@pytest.mark.parametrize(
    "changes",
    [
        *({"order": list(order)} for order in itertools.permutations(["sweep", "sample", "channel"])),
        {"order": ["iq", "sweep", "channel", "sample"]},
        {"order": ["sweep", "iq", "sample", "channel"], "type": "int16"},
        *(
            {"type": kind, "byte_order": byte_order}
            for kind in (
                "int16",
                "uint16",
                "int32",
                "uint32",
                "float32",
                "float64",
                "complex64",
                "complex128",
            )
            for byte_order in ("little", "big")
        ),
        {"header_bytes": 37, "sweep_header_bytes": 5, "sweep_trailer_bytes": 2, "type": "int16"},
        {"header_bytes": 8, "sweep_header_bytes": 4, "order": ["channel", "sweep", "sample"]},
    ],
    ids=str,
)
def test_any_layout_gives_the_same_pulses(tmp_path, caplog, changes):
    card = Card(tmp_path, **changes)
    block = read(card.write())
    assert error_db(block.signal / card.scale, expected_signal(block)) < -40
    assert not caplog.messages


@pytest.mark.parametrize("kind", ["int8", "uint8"])
def test_bytes_are_samples_too(tmp_path, kind):
    card = Card(tmp_path, type=kind)
    block = read(card.write(card.samples(leakage=1) * 25 / card.scale))
    assert error_db(block.signal / 25, expected_signal(block)) < -35


@pytest.mark.parametrize("file", ["part*.bin", ["part9.bin", "part10.bin", "part11.bin"]])
@pytest.mark.parametrize("order", [["sweep", "sample", "channel"], ["channel", "sweep", "sample"]])
def test_several_files_are_one_run(tmp_path, file, order):
    card = Card(tmp_path, header_bytes=16, order=order)
    whole = read(card.write())
    for number, samples in enumerate(np.split(card.samples(), [7, 30]), 9):
        (tmp_path / f"part{number}.bin").write_bytes(card.bytes(samples))
    np.testing.assert_array_equal(read(card.describe(file=file)).signal, whole.signal)


@pytest.mark.parametrize("file", ["part*.bin", ["part0.bin", "part1.bin", "part2.bin"]])
def test_files_that_were_split_by_size_are_one_run(tmp_path, caplog, file):
    card = Card(tmp_path, type="int16")
    whole, data = read(card.write()), (tmp_path / "sweeps.bin").read_bytes()
    for number in range(3):
        (tmp_path / f"part{number}.bin").write_bytes(data[20_001 * number : 20_001 * (number + 1)])
    np.testing.assert_array_equal(read(card.describe(file=file)).signal, whole.signal)
    assert not caplog.messages


@pytest.mark.parametrize(
    ("header", "row"),
    [("time_s\n", "{:.7f}\n"), ("Log 4\n\nSweep;Time (ms)\n", "1;{:.4f}\r\n"), ("", "{:.7f}\n")],
)
def test_times_come_from_a_file(tmp_path, header, row):
    starts_s = 100 + np.cumsum(np.random.default_rng(0).uniform(0.002, 0.005, 48))
    card = Card(tmp_path, starts_s=starts_s, interval_s=None, times="times.csv", first_s=90)
    listed = (starts_s - 90) * (1e3 if "ms" in header else 1)
    (tmp_path / "times.csv").write_text(header + "".join(map(row.format, listed)))
    block = read(card.write())
    assert error_db(block.signal, expected_signal(block)) < -40
    np.testing.assert_allclose(np.diff(block.time_s), np.diff(starts_s), atol=1e-6)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"band_hz": [1.2e9, 1.7e9]},
        {"band_hz": [9.2e9, 9.7e9], "type": "complex64", "sample_rate_hz": 6e8, "samples": 150},
        {"band_hz": [9.2e9, 9.7e9], "order": IQ, "carrier_hz": 9e9},
        {"first_delay_ns": -40.0, "samples": 700},
    ],
    ids=["real", "undersampled", "baseband", "intermediate", "early"],
)
def test_profiles_become_the_scenes_frequency_samples(tmp_path, changes):
    card = Card(tmp_path, profiles=True, **changes)
    block = read(card.write(card.samples(leakage=0)))
    assert block.sweep_travel_m is None
    assert error_db(block.signal, expected_signal(block) * card.pulse_spectrum(frequencies_hz(block))) < -35


def test_echoes_that_fly_with_the_radar_are_removed(tmp_path):
    starts_s = 99.6 + np.r_[np.arange(300) * 1e-5, 0.01 + np.arange(300) * 0.02]
    card = Card(tmp_path, profiles=True, starts_s=starts_s, interval_s=None, times="t.csv", first_s=0)
    np.savetxt(tmp_path / "t.csv", starts_s, header="time_s", comments="")
    scene = card.samples(leakage=0)
    airframe = 20 * np.exp(-(((np.arange(512) - 100) / 4) ** 2)) * np.cos(1.7 * np.arange(512))
    clean = read(card.write(scene)).signal
    assert error_db(read(card.write(scene + airframe)).signal, clean) > 10
    assert error_db(read(card.describe(remove_static=True)).signal, clean) < -25


def test_lever_arms_and_the_clocks_offset_place_the_antennas(tmp_path):
    card = Card(tmp_path)
    card.navigation["offset_s"] = 60.0
    block = read(card.write(first_s=40.0))
    middles_s = card.starts_s + 127 / 160e3
    np.testing.assert_allclose(block.tx_m[1], place_m(middles_s, ANTENNAS["tx_m"]), atol=1e-4)
    np.testing.assert_allclose(block.rx_m[1], place_m(middles_s, ANTENNAS["rx_m"][1]), atol=1e-4)
    np.testing.assert_allclose(block.boresight, np.tile([0, -0.8, -0.6], (48, 1)), atol=1e-9)


def test_the_mount_turns_the_antennas_and_receivers_errors_are_undone(tmp_path):
    card = Card(tmp_path)
    plain = read(card.write())
    card.antennas = ANTENNAS | {
        "mount_deg": [90, 0, 0],
        "gain_db": [0, 6],
        "phase_deg": [0, 50],
        "delay_ns": [0, 2],
    }
    block = read(card.describe())
    np.testing.assert_allclose(block.boresight[0], [0, 0.6, -0.8], atol=1e-9)
    np.testing.assert_allclose(block.tx_m[0, 0] - plain.tx_m[0, 0], [0, 0.3, 0.3], atol=1e-9)
    off_center_hz = frequencies_hz(block) - frequencies_hz(block).mean()
    error = 10 ** (6 / 20) * np.exp(1j * np.radians(50) - 2j * np.pi * off_center_hz * 2e-9)
    np.testing.assert_allclose(block.signal * [[0 * error + 1], [error]], plain.signal, atol=1e-4)


def test_without_antennas_one_sits_at_the_logged_position(tmp_path):
    card = Card(tmp_path, order=["sweep", "sample"])
    card.write()
    card.antennas = {}
    block = read(card.describe())
    assert (block.signal.shape[0], block.boresight) == (1, None)
    np.testing.assert_allclose(block.rx_m[0], place_m(card.starts_s + 127 / 160e3), atol=1e-4)


@pytest.mark.parametrize("profiles", [False, True])
def test_the_size_of_a_block_changes_no_bit(tmp_path, profiles):
    path = Card(tmp_path, profiles=profiles, **{"remove_static" if profiles else "triangular": True}).write()
    whole, pieces = read(path), read(path, 5)
    for name in ("signal", "tx_m", "rx_m", "time_s", "boresight"):
        np.testing.assert_array_equal(getattr(pieces, name), getattr(whole, name))


def test_pulses_keep_their_travel_as_npz(tmp_path):
    source = open_pulses(Card(tmp_path, triangular=True).write())
    write_pulses(tmp_path / "pulses.npz", source.blocks(), source.collection)
    np.testing.assert_array_equal(read(tmp_path / "pulses.npz").sweep_travel_m, read(tmp_path).sweep_travel_m)


def test_antennas_and_polarizations_can_be_chosen(tmp_path):
    low, high = ANTENNAS["rx_m"]
    antennas = ANTENNAS | {"rx_m": [low, low, high, high], "polarization": ["HH", "HV"] * 2}
    path = Card(tmp_path, antennas=antennas).write()
    source = open_pulses(path, Selection(passes=(2,), polarizations=("HV",)))
    np.testing.assert_array_equal(next(source.blocks()).signal, read(path).signal[3:])
    with pytest.raises(InputError, match="VV"):
        open_pulses(path, Selection(polarizations=("VV",)))


def test_a_description_is_written_as_it_is_read(tmp_path):
    card = Card(tmp_path, triangular=True, file=["a é.bin", "b\\c.bin"])
    card.top, card.navigation["geoid_m"] = {"origin": [47, 8, 500]}, 48.5
    description = read_description(card.describe())
    card.path.write_text(to_toml(description))
    assert read_description(card.path) == description


def test_a_long_file_is_never_held(tmp_path):
    card = Card(tmp_path, 64)
    data, peaks = card.bytes(card.samples()), []
    for copies in (10, 100):
        card.starts_s = 100 + 0.002 * np.arange(64 * copies)
        card.write(np.zeros((1, 2, 256)))
        (tmp_path / "sweeps.bin").write_bytes(data * copies)
        tracemalloc.start()
        assert sum(map(len, open_pulses(card.path).blocks())) == 64 * copies
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < min(1.2 * peaks[0], len(data) * 100 / 3)


@pytest.mark.parametrize("name", ["rising", "falling", "triangular", "switched"])
def test_the_processor_finds_the_scene(tmp_path, name):
    card = Card(tmp_path, 400, **RAMPS[name])
    source = open_pulses(card.write(card.samples(noise=0.3)))
    points = cloud(source.collection, source.blocks())
    assert len(points) > 2 * len(POINTS_M)
    assert np.median(np.linalg.norm(misses(points, POINTS_M), axis=1)) < 0.02


@pytest.mark.parametrize(
    ("row", "keys"),
    [
        (lambda s: f"{1e6 * s:.0f}", {"time_unit": "us", "first_s": 100}),
        (lambda s: f"1970-01-01T00:01:{40 + s:09.6f}Z", {"first_s": 0}),
        (lambda s: f"02/01/1970 00:00:{s:09.6f}", {"date_order": "day first", "first_s": 100 - 86_400}),
    ],
)
def test_times_may_be_dates_or_in_a_stated_unit(tmp_path, row, keys):
    card = Card(tmp_path)
    whole = read(card.write())
    (tmp_path / "times.csv").write_text("timestamp\n" + "".join(f"{row(s - 100)}\n" for s in card.starts_s))
    found = read(card.describe(interval_s=None, times="times.csv", **keys))
    np.testing.assert_allclose(found.tx_m, whole.tx_m, atol=1e-6)
