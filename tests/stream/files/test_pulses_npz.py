import dataclasses
import shutil
import tracemalloc

import numpy as np
import pytest

from onboard.errors import InputError
from onboard.model.pulses import Channel
from stream.files import open_pulses, write_pulses
from tests.stream.files.samples import (
    FREQUENCY_HZ,
    assert_same_pulses,
    assert_samples_follow_positions,
    azimuth_deg,
    read_all,
    telltale_signal,
    track_m,
)

AZIMUTH_DEG = 358.05 + 0.1 * np.arange(40)


def arrays(azimuths_deg=(AZIMUTH_DEG, AZIMUTH_DEG)):
    tx_m = np.array([track_m(own, 45 + channel / 10) for channel, own in enumerate(azimuths_deg)])
    return {"signal": telltale_signal(azimuths_deg), "frequency_hz": FREQUENCY_HZ, "tx_m": tx_m}


@pytest.fixture
def saved(tmp_path):
    def save(content, writer=np.savez, name="radar.npz"):
        writer(tmp_path / name, **content)
        return tmp_path / name

    return save


def test_optional_keys_have_their_defaults(saved):
    path = saved(arrays())
    block, collection = read_all(path), open_pulses([path]).collection
    assert (collection.name, collection.channels, collection.pulses) == (
        "radar",
        (Channel(0), Channel(1)),
        40,
    )
    np.testing.assert_array_equal(block.rx_m, block.tx_m)
    np.testing.assert_allclose(block.reference_m, 10_158.3)
    np.testing.assert_allclose(block.time_s, np.arange(40) / 1000)
    assert_samples_follow_positions(block)


@pytest.mark.parametrize("writer", [np.savez, np.savez_compressed])
@pytest.mark.parametrize(
    "form",
    [
        lambda given: {"signal": given["signal"].astype(np.complex128)},
        lambda given: {key: array.astype(array.dtype.newbyteorder(">")) for key, array in given.items()},
        lambda given: {key: np.asfortranarray(array) for key, array in given.items()},
        lambda given: {"signal": given["signal"][..., ::-1], "frequency_hz": FREQUENCY_HZ[::-1]},
        lambda _: {"notes": np.array({"a pickle": "that is never loaded"})},
    ],
    ids=["complex128", "big-endian", "fortran", "descending", "other keys"],
)
def test_every_form_gives_the_same_pulses(saved, form, writer):
    expected = read_all(saved(arrays(), name="plain.npz")).part(5, 40)
    path = saved(arrays() | form(arrays()), writer)
    assert_same_pulses(read_all(path, block_pulses=9, first_pulse=5), expected)


def test_channels_that_share_a_track_are_one_antenna(saved):
    content = arrays([AZIMUTH_DEG] * 3)
    content |= {"rx_m": content["tx_m"][[0, 1, 0]], "tx_m": content["tx_m"][[0, 0, 0]]}
    content["rx_m"][0, 3] = np.nan
    path = saved(content | {"polarization": np.array([b"hh", b"HH", b"VV"])})
    assert open_pulses([path]).collection.channels == (Channel(0, "HH"), Channel(1, "HH"), Channel(0, "VV"))
    assert read_all(path).valid.all()


@pytest.mark.parametrize("first", [1, -1], ids=["counterclockwise", "clockwise"])
@pytest.mark.parametrize("second", [1, -1], ids=["counterclockwise", "clockwise"])
def test_channels_that_look_from_different_azimuths_are_paired(saved, first, second):
    content = arrays([AZIMUTH_DEG[::first], AZIMUTH_DEG[::second] + 2.52])
    block = read_all(saved(content | {"time_s": np.arange(40.0)}))
    both = block.valid.all(axis=0)
    assert (block.valid.sum(), both.sum()) == (80, 15)
    np.testing.assert_allclose(np.diff(azimuth_deg(block), axis=0)[0, both], 0.02, atol=1e-6)
    assert block.time_s[block.valid[0]].tolist() == list(range(40))
    assert_samples_follow_positions(block)


def test_the_solver_s_car_has_four_polarizations_on_one_antenna(shared):
    path = shared / "data/car/car.npz"
    assert open_pulses([path]).collection.antennas == (0,)
    with np.load(path) as original:
        np.testing.assert_array_equal(read_all(path).signal, original["signal"])


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"signal": np.zeros((40, 8), complex)}, r"tx_m has shape \(2, 40, 3\), but signal calls for \(1,"),
        ({"signal": np.zeros(8, complex)}, r"signal has shape \(8,\)"),
        ({"signal": np.zeros((2, 40, 8))}, "save complex samples"),
        ({"tx_m": np.zeros((2, 3, 41))}, r"tx_m has shape \(2, 3, 41\), but signal calls for \(2, 40, 3\)"),
        ({"tx_m": None}, "no array named tx_m"),
        ({"frequency_hz": np.r_[9e9 + 1e6 * np.arange(7), 11e9]}, "over half of their band empty"),
        ({"frequency_hz": FREQUENCY_HZ / 1e9}, "in Hz"),
        ({"polarization": np.array(["HH", "RL"])}, "'RL' is unknown"),
        ({"polarization": np.array(["HH", "VV"], object)}, "plain array of text"),
        ({"boresight": np.ones(2)}, r"boresight has shape \(2,\), but signal calls for \(40, 3\)"),
        ({"boresight": np.ones((40, 3), complex)}, "boresight has type complex128"),
        ({"boresight": np.eye(40, 3)}, "boresight is zero or infinite at pulse 3"),
        ({"boresight": np.full((40, 3), np.inf)}, "boresight is zero or infinite at pulse 0"),
        ({"beam_deg": [30, 40]}, r"beam_deg has shape \(2,\); save one number"),
        ({"beam_deg": "wide"}, "beam_deg has type"),
        ({"beam_deg": 0}, "beam_deg is 0;"),
        ({"beam_deg": 400}, "beam_deg is 400;"),
        ({"beam_deg": np.nan}, "beam_deg is nan;"),
    ],
)
def test_a_wrong_array_is_named(saved, changes, cause):
    content = {key: array for key, array in (arrays() | changes).items() if array is not None}
    with pytest.raises(InputError, match=f"radar.npz: .*{cause}"):
        open_pulses([saved(content)])


def test_a_truncated_file_or_a_second_one_is_refused(saved):
    path = saved(arrays())
    with pytest.raises(InputError, match="give one"):
        open_pulses([path, shutil.copy(path, path.with_name("second.npz"))])
    path.write_bytes(path.read_bytes()[:3000])
    with pytest.raises(InputError, match=r"radar\.npz: truncated"):
        open_pulses([path])


def test_written_pulses_read_back_with_their_padding(saved, tmp_path):
    source = open_pulses([saved(arrays([AZIMUTH_DEG, AZIMUTH_DEG + 0.5]) | {"polarization": ["HH", "HH"]})])
    write_pulses(tmp_path / "copy.npz", source.blocks(7), source.collection)
    assert open_pulses([tmp_path / "copy.npz"]).collection == source.collection
    assert_same_pulses(read_all(tmp_path / "copy.npz"), read_all(tmp_path / "radar.npz"))


@pytest.mark.parametrize("beam_deg", [36, [36.0], [[np.float32(36)]]], ids=str)
def test_a_beam_of_any_length_is_read_and_written(saved, tmp_path, beam_deg):
    boresight = -track_m(AZIMUTH_DEG)
    boresight[:9, 1] = np.nan
    source = open_pulses([saved(arrays() | {"boresight": boresight, "beam_deg": beam_deg})])
    write_pulses(tmp_path / "copy.npz", source.blocks(7), source.collection)
    boresight[:9] = np.nan
    for path in (tmp_path / "radar.npz", tmp_path / "copy.npz"):
        assert open_pulses([path]).collection.beam_deg == 36
        np.testing.assert_array_equal(read_all(path, block_pulses=5).boresight, boresight)


def test_a_beam_that_is_unknown_is_not_written(saved, tmp_path):
    source = open_pulses([saved(arrays())])
    blocks = [dataclasses.replace(block, boresight=np.zeros((20, 3))) for block in source.blocks(20)]
    write_pulses(tmp_path / "copy.npz", blocks, source.collection)
    with np.load(tmp_path / "copy.npz") as copy:
        assert not {"boresight", "beam_deg"} & set(copy)


def test_pulses_that_npz_cannot_hold_leave_no_file(saved, tmp_path):
    source = open_pulses([saved(arrays())])
    first, second = source.blocks(20)
    retuned = dataclasses.replace(second, start_hz=second.start_hz + 1e6)
    with pytest.raises(InputError, match="frequencies change near pulse 20"):
        write_pulses(tmp_path / "copy.npz", [first, retuned], source.collection)
    with pytest.raises(InputError, match="no valid pulse"):
        write_pulses(tmp_path / "copy.npz", [], source.collection)
    assert [path.name for path in tmp_path.iterdir()] == ["radar.npz"]


@pytest.mark.parametrize("writer", [np.savez, np.savez_compressed])
def test_copying_holds_a_small_part_of_the_signal(saved, tmp_path, writer):
    signal = np.zeros((1, 2000, 1024), np.complex64)
    content = arrays([np.linspace(0, 90, 2000)]) | {
        "signal": signal,
        "frequency_hz": np.linspace(9e9, 1e10, 1024),
    }
    path = saved(content, writer)
    tracemalloc.start()
    source = open_pulses([path])
    write_pulses(tmp_path / "copy.npz", source.blocks(), source.collection)
    _, peak_bytes = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak_bytes < signal.nbytes / 4
