import numpy as np
import pytest
from scipy.io import loadmat, savemat

from onboard.errors import InputError
from onboard.model.pulses import Channel
from stream.files import open_pulses
from tests.stream.files.samples import (
    FREQUENCY_HZ,
    assert_same_pulses,
    assert_samples_follow_positions,
    azimuth_deg,
    read_all,
    telltale_signal,
    track_m,
)


def write_pass(
    root,
    number,
    degrees,
    *,
    pulses=10,
    offset=0.5,
    polarization="HH",
    clockwise=False,
    compress=False,
    **changes,
):
    """`changes` maps a field to a function of its proper value."""
    folder = root / f"pass{number}" / polarization
    folder.mkdir(parents=True, exist_ok=True)
    paths = [folder / f"data_3dsar_pass{number}_az{degree + 1:03d}_{polarization}.mat" for degree in degrees]
    for degree, path in zip(degrees, paths, strict=True):
        azimuths = (degree + (np.arange(pulses) + offset) / pulses)[:: -1 if clockwise else 1]
        antenna_m = track_m(azimuths, 45 + number / 10)
        data = {"fp": telltale_signal(azimuths).T, "freq": FREQUENCY_HZ[:, None]}
        data |= dict(zip("xyz", antenna_m.T, strict=True), r0=np.linalg.norm(antenna_m, axis=1))
        data |= {field: change(data[field]) for field, change in changes.items()}
        savemat(path, {"note": "first", "data": data | {"af": {"r_correct": 0.0}}}, do_compression=compress)
    return paths


def test_measured_files_read_as_scipy_reads_them(shared):
    files = sorted((shared / "data/gotcha").rglob("*.mat"))
    structs = [loadmat(file, squeeze_me=True, struct_as_record=False)["data"] for file in files]
    block = read_all(shared / "data/gotcha")
    np.testing.assert_array_equal(block.signal[0], np.concatenate([data.fp.T for data in structs]))
    np.testing.assert_array_equal(block.tx_m[0, :, 1], np.concatenate([data.y for data in structs]))
    np.testing.assert_array_equal(block.reference_m, np.linalg.norm(block.tx_m, axis=2))
    grid_hz = block.start_hz[0, 0] + block.step_hz[0, 0] * np.arange(424)
    assert np.abs(grid_hz - structs[0].freq).max() < 1024


def test_root_folders_and_files_give_the_same_pulses(tmp_path):
    files = write_pass(tmp_path, 10, range(3)) + write_pass(tmp_path, 2, range(3), compress=True)
    for stray in ("README.txt", "pass2/HH/._data_3dsar_pass2_az001_HH.mat", "pass2/notes.mat"):
        (tmp_path / stray).write_text("stray")
    whole = read_all(tmp_path)
    assert whole.valid.all()
    assert whole.tx_m[0, 0, 2] < whole.tx_m[1, 0, 2]
    assert_samples_follow_positions(whole)
    assert_same_pulses(read_all(*tmp_path.iterdir()), whole)
    assert_same_pulses(read_all(*files[::-1], files[0], block_pulses=7), whole)
    assert open_pulses(files).collection == open_pulses([tmp_path]).collection


def test_each_pass_is_an_antenna_in_either_letter_case(tmp_path):
    write_pass(tmp_path, 3, [0], polarization="vv")
    write_pass(tmp_path, 3, [0])
    (file,) = write_pass(tmp_path, 7, [0])
    file.rename(file.with_name(file.name.upper()))
    assert open_pulses([tmp_path]).collection.channels == (
        Channel(0, "HH"),
        Channel(0, "VV"),
        Channel(1, "HH"),
    )


def test_a_span_across_north_starts_after_the_largest_hole(tmp_path):
    write_pass(tmp_path, 1, [0, 1, 4, 358, 359])
    degrees = np.floor(azimuth_deg(read_all(tmp_path))[0, ::10])
    assert degrees.tolist() == [358, 359, 0, 1, 4]


def test_a_file_missing_from_one_pass_is_padding(tmp_path):
    write_pass(tmp_path, 1, [0, 1, 2])
    write_pass(tmp_path, 2, [0, 2])
    assert read_all(tmp_path).valid.tolist() == [[True] * 30, [True] * 10 + [False] * 10 + [True] * 10]


@pytest.mark.parametrize("clockwise", [False, True])
def test_unlike_passes_pair_by_azimuth_and_keep_every_pulse(tmp_path, clockwise):
    write_pass(tmp_path, 1, range(4), pulses=10, clockwise=clockwise)
    write_pass(tmp_path, 2, range(1, 5), pulses=11, offset=0.1, clockwise=True)
    block = read_all(tmp_path)
    both = block.valid.all(axis=0)
    assert block.valid.sum(axis=1).tolist() == [40, 44]
    assert both.sum() == 30
    assert np.abs(np.diff(azimuth_deg(block), axis=0)[0, both]).max() < 0.06
    assert_samples_follow_positions(block)


def test_float32_ranges_and_frequencies_are_restored(tmp_path):
    write_pass(tmp_path, 1, [0], **dict.fromkeys(["x", "y", "z", "r0", "freq"], np.float32))
    block = read_all(tmp_path)
    np.testing.assert_array_equal(block.reference_m, np.linalg.norm(block.tx_m, axis=2))
    assert abs(block.step_hz[0, 0] - 1.4713e6) < 100


def test_a_reference_away_from_the_origin_is_kept(tmp_path):
    write_pass(tmp_path, 1, [0], r0=lambda r0: np.float32(r0 + 2))
    np.testing.assert_allclose(read_all(tmp_path).reference_m, 10_160.3, atol=1e-3, rtol=0)


def test_a_shorter_file_is_centered_and_keeps_its_frequencies(tmp_path):
    write_pass(tmp_path, 1, [0])
    write_pass(tmp_path, 1, [1], fp=lambda fp: fp[:6], freq=lambda freq: freq[:6])
    block = read_all(tmp_path)
    assert np.flatnonzero(block.signal[0, 15]).tolist() == [1, 2, 3, 4, 5, 6]
    assert block.start_hz[0, 15] + block.step_hz[0, 15] == pytest.approx(FREQUENCY_HZ[0], abs=1)


def test_pulses_without_a_position_keep_their_place(tmp_path):
    write_pass(tmp_path, 1, range(3))
    write_pass(tmp_path, 2, [0], x=lambda x: np.where(np.arange(10) % 3 == 0, np.nan, x))
    write_pass(tmp_path, 2, [1], y=lambda y: y * np.nan)
    write_pass(tmp_path, 2, [2], fp=lambda fp: fp * np.nan)
    block = read_all(tmp_path)
    assert block.valid.all()
    assert np.isnan(block.tx_m[1]).any(axis=1).sum() == 14
    np.testing.assert_array_equal(block.signal[1, :20], block.signal[0, :20])
    assert np.isnan(block.signal[1, 20:]).all()


def test_seeking_does_not_touch_earlier_files(tmp_path):
    files = write_pass(tmp_path, 1, range(3))
    expected, source = read_all(tmp_path).part(13, 30), open_pulses([tmp_path])
    files[0].unlink()
    assert_same_pulses(next(source.blocks(first_pulse=13)), expected)
    with pytest.raises(InputError, match=r"az001.*no such file"):
        next(source.blocks())


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"fp": np.transpose}, r"fp has shape \(10, 8\)"),
        ({"y": lambda y: y[1:]}, "y has 9 values"),
        ({"freq": lambda freq: freq + 1e5 * np.arange(8)[:, None] ** 2}, "not evenly spaced"),
        ({"x": lambda _: "text"}, "no struct `data` with x"),
    ],
)
def test_a_wrong_field_is_named(tmp_path, changes, cause):
    write_pass(tmp_path, 1, [0], **changes)
    with pytest.raises(InputError, match=f"az001_HH.mat: .*{cause}"):
        open_pulses([tmp_path])


@pytest.mark.parametrize("compress", [False, True])
@pytest.mark.parametrize("kept_share", [0, 0.05, 0.5, 0.95])
def test_a_truncated_file_is_refused_on_opening(tmp_path, kept_share, compress):
    _, file = write_pass(tmp_path, 1, range(2), compress=compress)
    file.write_bytes(file.read_bytes()[: int(kept_share * file.stat().st_size)])
    with pytest.raises(InputError, match=r"az002_HH\.mat: truncated"):
        open_pulses([tmp_path])


def test_what_is_not_one_collection_is_refused(tmp_path):
    with pytest.raises(InputError, match="no file named like"):
        open_pulses([tmp_path])
    with pytest.raises(InputError, match="absent: no such file"):
        open_pulses([tmp_path / "absent"])
    (tmp_path / "pulses.bin").touch()
    with pytest.raises(InputError, match="not a known pulse format"):
        open_pulses([tmp_path / "pulses.bin"])
    for copy in "ab":
        write_pass(tmp_path / copy, 1, [0])
    with pytest.raises(InputError, match="same pass and azimuth"):
        open_pulses([tmp_path])
