"""What is said of a description that does not fit its files, and what is saved of a damaged recording."""

import numpy as np
import pytest
from scipy.io import wavfile

from onboard.errors import InputError
from stream.files import open_pulses
from tests.onboard.flights import cloud
from tests.stream.files.recordings.cards import ANTENNAS, Card, read

INT16 = {"type": "int16"}


def refusal(path):
    with pytest.raises(InputError) as caught:
        open_pulses(path)
    assert str(caught.value).startswith(str(path))
    return str(caught.value)


@pytest.mark.parametrize(
    ("recorded", "stated", "words"),
    [
        (INT16, {"byte_order": "big"}, 'set byte_order = "little"'),
        (INT16 | {"byte_order": "big"}, {"byte_order": None}, 'set byte_order = "big"'),
        ({}, {"byte_order": "big"}, 'set byte_order = "little"'),
        ({"type": "int32"}, {"byte_order": "big"}, 'set byte_order = "little"'),
        (INT16, {"type": "uint16"}, 'set type = "int16"'),
        ({"type": "uint16"}, INT16, 'set type = "uint16"'),
        (INT16, {"type": "float32"}, "check type"),
        (INT16, {"type": "float64"}, "check type"),
        (INT16, {"type": "int32"}, 'set type = "int16"'),
        (INT16, {"type": "int8"}, 'set type = "int16"'),
        ({"type": "int32"}, INT16, 'set type = "int32"'),
        ({}, INT16, 'set type = "float32"'),
        ({}, {"type": "int32"}, 'set type = "float32"'),
        ({}, {"type": "float64"}, 'set type = "float32"'),
        ({"type": "float64"}, {"type": "float32"}, 'set type = "float64"'),
        (INT16, {"samples": 250}, "samples = 256"),
        (INT16 | {"sweep_header_bytes": 8}, {"sweep_header_bytes": None}, "sweep_header_bytes"),
        ({"order": ["channel", "sweep", "sample"]}, {"samples": 250}, "no whole number of sweeps"),
        ({}, {"samples": 100_000, "interval_s": 1}, "no whole sweep"),
        ({}, {"file": "sweep.bin"}, "sweep.bin: no such file"),
        ({}, {"file": "*.dat"}, "matches nothing"),
        ({}, {"first_s": 0}, "do not overlap.*first_s.*adding 99.500 to offset_s"),
        ({}, {"sample_rate": 1e5}, "unknown key 'sweeps.sample_rate'; did you mean 'sample_rate_hz'"),
        ({}, {"slope_hz_per_s": None}, "sweeps.slope_hz_per_s is missing"),
        ({}, {"type": "short"}, "sweeps.type is 'short'; choose"),
        ({}, {"start_hz": 5.6}, "start_hz is 5.6; give it in Hz"),
        ({}, {"slope_hz_per_s": 0.2}, "slope_hz_per_s = 0.2"),
        ({}, {"sample_rate_hz": 160}, "longer than interval_s"),
        ({}, {"interval_s": None}, "either interval_s"),
        ({}, {"order": ["sweep", "sample"]}, "rx_m lists 2.*order"),
        ({}, {"order": ["sweep", "channel"]}, "order needs"),
        ({}, {"channels": 3}, "rx_m lists 2"),
        ({}, {"range_m": [500, 600]}, "no range to image.*range_m"),
        ({}, {"delay_ns": 12_000}, "delay_ns"),
        ({"profiles": True}, {"band_hz": [0.8e9, 1.2e9]}, "band_hz crosses"),
        ({"profiles": True}, {"band_hz": [3.1, 4.8]}, "band_hz is"),
    ],
    ids=str,
)
def test_a_wrong_key_is_named(tmp_path, recorded, stated, words):
    card = Card(tmp_path, 96, **recorded)
    path = card.write(card.samples(noise=0.3), **stated)
    with pytest.raises(InputError, match=words.replace("[", r"\[")):
        open_pulses(path)


@pytest.mark.parametrize(
    ("stated", "antennas", "words"),
    [
        ({"samples": 128}, {}, "as they would with samples = 256"),
        ({"samples": 192}, {}, "as they would with samples = 256"),
        ({"interval_s": 2}, {}, "masked; if that is a surprise, check sweeps.first_s, sweeps.interval_s"),
        ({}, {"beam_deg": 0.52}, "if that is in radians"),
    ],
)
def test_a_key_that_fits_but_is_unlikely_is_named(tmp_path, caplog, stated, antennas, words):
    open_pulses(Card(tmp_path, 96, antennas=ANTENNAS | antennas, **INT16).write(**stated))
    assert words in caplog.text


@pytest.mark.parametrize("leakage", [0, 30])
@pytest.mark.parametrize("noise", [0, 0.1, 10])
@pytest.mark.parametrize("kind", ["int16", "uint16", "int32", "uint32", "float32", "float64", "complex64"])
@pytest.mark.parametrize("order", [["sweep", "sample", "channel"], ["sweep", "channel", "sample"]])
def test_a_right_description_passes_whatever_the_levels(tmp_path, caplog, leakage, noise, kind, order):
    card = Card(tmp_path, 40, type=kind, order=order)
    assert open_pulses(card.write(card.samples(leakage, noise) / 2)).collection.pulses == 40
    assert not caplog.messages


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"rx_m": [ANTENNAS["rx_m"][0]] * 2}, "same antennas"),
        ({"tx_m": [100, 0, 300]}, "tx_m is over 100 m long; give it in meters"),
        ({"tx_m": [1, 2]}, "tx_m is [forward, right, down]"),
        ({"gain_db": [1.0]}, "gain_db lists 1"),
        ({"boresight": [0, 0, 0]}, "boresight is zero"),
    ],
)
def test_wrong_antennas_are_named(tmp_path, changes, words):
    card = Card(tmp_path)
    card.write()
    card.antennas = ANTENNAS | changes
    assert words in refusal(card.describe())


def test_lever_arms_need_attitude(tmp_path):
    path = (card := Card(tmp_path)).write()
    (tmp_path / "navigation.csv").write_text(
        card.log().replace(",0,0,90", "").replace(",roll_deg,pitch_deg,heading_deg", "")
    )
    assert "no attitude" in refusal(path)


def test_a_misspelled_table_or_a_scenario_is_told_from_a_recording(tmp_path):
    path = Card(tmp_path).write()
    path.write_text(path.read_text().replace("[sweeps]", "[sweep]"))
    assert "did you mean 'sweeps'" in refusal(path)
    path.write_text("[radar]\ncenter_hz = 1e9\n")
    assert "ifsar simulate" in refusal(path)


def test_an_origin_with_its_longitude_first_is_refused(tmp_path):
    card = Card(tmp_path)
    card.top["origin"] = [-105.1, 40.1, 1600]
    assert "the latitude first" in refusal(card.write())


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("time_s\n0.1\n0.3\n0.2\n", "line 4 has '0.2' for time_s; each sweep needs a time later"),
        ("n,when\n1,0.1\n", "put time_s above"),
        ("time_s\n" + "\n".join(map(str, 0.002 * np.arange(24))), "24 times for 48 sweeps"),
        ("timestamp\n" + "\n".join(map(str, 2000 * np.arange(48))), "set sweeps.time_unit"),
    ],
)
def test_a_wrong_file_of_times_is_named(tmp_path, text, words):
    (tmp_path / "times.csv").write_text(text)
    assert words in refusal(Card(tmp_path, interval_s=None, times="times.csv").write())


@pytest.mark.parametrize("lost_bytes", [1, 500, 1024 + 511])
def test_a_recording_that_was_cut_off_gives_all_that_is_whole(tmp_path, caplog, lost_bytes):
    whole, samples = read(path := Card(tmp_path, 96, **INT16).write()), tmp_path / "sweeps.bin"
    samples.write_bytes(samples.read_bytes()[:-lost_bytes])
    np.testing.assert_array_equal(read(path).signal, whole.signal[:, : 95 - lost_bytes // 1024])
    assert "Unless it was cut off" in caplog.text


def test_pulses_without_navigation_are_masked_and_the_rest_are_used(tmp_path, caplog):
    path = (card := Card(tmp_path, 400)).write(card.samples(noise=1.0))
    (tmp_path / "navigation.csv").write_text(card.log().partition("100.720")[0])
    block = read(path)
    assert np.isnan(block.tx_m[0, :, 0]).tolist() == [False] * 350 + [True] * 50
    assert "Pulses beyond the navigation are masked" in caplog.text
    assert len(cloud(open_pulses(path).collection, block)) > 0


@pytest.mark.parametrize(
    ("table", "key", "words"),
    [
        ("antennas", "origin", "'antennas.origin'; it belongs at the top"),
        ("navigation", "first_s", "'navigation.first_s'; it belongs under [sweeps]"),
        ("table", "offset_s", "'sweeps.offset_s'; it belongs under [navigation]"),
    ],
)
def test_a_key_under_the_wrong_heading_is_sent_to_its_own(tmp_path, table, key, words):
    card = Card(tmp_path, antennas=dict(ANTENNAS))
    getattr(card, table)[key] = 1
    assert words in refusal(card.describe())


@pytest.mark.parametrize(("name", "header_bytes"), [("sweeps.npy", 128), ("sweeps.wav", 44)])
def test_a_known_header_is_measured(tmp_path, name, header_bytes):
    card = Card(tmp_path, **INT16)
    whole, values = read(card.write()), np.fromfile(tmp_path / "sweeps.bin", "<i2").reshape(-1, 2)
    np.save(tmp_path / "sweeps.npy", values)
    wavfile.write(tmp_path / "sweeps.wav", 160_000, values)
    assert f"set header_bytes = {header_bytes} in [sweeps]" in refusal(card.describe(file=name))
    np.testing.assert_array_equal(
        read(card.describe(file=name, header_bytes=header_bytes)).signal, whole.signal
    )


def test_samples_as_text_are_refused(tmp_path):
    card = Card(tmp_path, **INT16)
    card.write()
    np.savetxt(tmp_path / "sweeps.bin", card.samples().real[:, 0], "%.3f", ",")
    assert "is text" in refusal(card.path)


@pytest.mark.parametrize("ramp", [{}, {"start_hz": 5.92e9, "slope_hz_per_s": -2e11, "triangular": True}])
@pytest.mark.parametrize("conjugate", [False, True])
def test_swapped_i_and_q_are_noticed(tmp_path, caplog, ramp, conjugate):
    card = Card(tmp_path, type="complex64", conjugate=conjugate, **ramp)
    open_pulses(card.write())
    assert not caplog.messages
    open_pulses(card.describe(conjugate=not conjugate))
    assert f"try sweeps.conjugate = {str(conjugate).lower()}" in caplog.text


def test_a_path_from_windows_is_read_or_explained(tmp_path):
    whole = read(path := Card(tmp_path).write())
    text = path.read_text()
    path.write_text(
        text.replace('"sweeps.bin"', r"'.\sweeps.bin'").replace('"navigation.csv"', r"'.\navigation.csv'")
    )
    np.testing.assert_array_equal(read(path).signal, whole.signal)
    path.write_text(text.replace("sweeps.bin", r".\sweeps.bin"))
    with pytest.raises(InputError, match="with / between its folders"):
        open_pulses(path)
