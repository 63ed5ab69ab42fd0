"""Gotcha, data domes and `.npz` as people have them: each gives the clean cloud, or names the cause."""

import numpy as np
import pytest
from scipy.io import savemat

from onboard import InputError, Settings
from onboard.model.pulses import Channel
from onboard.products.pictures.picture import form_picture
from stream.files import open_pulses
from stream.files.selection import Selection
from tests.onboard.scenes import misses
from tests.stream.files.forms import (
    AZIMUTH_DEG,
    FREQUENCY_HZ,
    POINTS_M,
    PULSES_PER_DEG,
    TIME_S,
    TRACKS_M,
    C,
    assert_clean,
    cloud_of,
    echoes,
    save_matlab,
)
from tests.stream.files.samples import azimuth_deg, read_all, track_m


def write_gotcha(root, number, *, pulses=PULSES_PER_DEG, band=lambda _: FREQUENCY_HZ, **form):
    """Twelve degrees across the wrap. `band` gives each degree's frequencies."""
    polarization, real = form.get("polarization", "HH"), form.get("real", np.float64)
    for degree in form.get("degrees", range(-6, 6)):
        antenna_m = track_m(degree + (np.arange(pulses) + 0.5) / pulses, 29.9 + number / 10, 1000)
        range_m = np.linalg.norm(antenna_m, axis=1)
        r_correct, ph_correct = np.random.default_rng(degree + 9).random((2, pulses)) * form.get("error", 0)
        signal = echoes(antenna_m, band(degree), range_m + r_correct) * np.exp(-1j * ph_correct)[:, None]
        fields = {"freq": band(degree)[:, None], "r0": range_m} | dict(zip("xyz", antenna_m.T, strict=True))
        data = {name: real(values) for name, values in fields.items()} | {"fp": np.complex64(signal.T)}
        if "error" in form:
            data["af"] = {"r_correct": r_correct, "ph_correct": ph_correct}
        name = (
            f"pass{number}/{polarization}/data_3dsar_pass{number}_az{degree % 360 + 1:03d}_{polarization}.mat"
        )
        save_matlab(root / form.get("case", str)(name), data, form.get("version", "5"))
    return root


@pytest.mark.parametrize(
    "second",
    [
        {},
        {"version": "7"},
        {"version": "7.3"},
        {"real": np.float32},
        {"case": str.upper},
        {"case": str.lower},
        {"pulses": 23},
        {"band": lambda _: FREQUENCY_HZ[::-1]},
        {"band": lambda _: FREQUENCY_HZ[:80]},
        {"band": lambda _: np.linspace(*FREQUENCY_HZ[[0, -1]], 110)},
        {"band": lambda degree: FREQUENCY_HZ[: 96 - 2 * (degree % 3)]},
    ],
    ids=["clean", "7", "7.3", "f4", "upper", "lower", "pulses", "falling", "narrow", "fine", "uneven"],
)
def test_a_gotcha_pass_in_any_form_gives_the_clean_cloud(tmp_path, second):
    write_gotcha(write_gotcha(tmp_path, 1), 2, **second)
    assert_clean(cloud_of(tmp_path))


def test_passes_polarizations_and_azimuths_are_chosen_before_a_file_is_read(tmp_path):
    for number in range(1, 9):
        write_gotcha(tmp_path, number)
    write_gotcha(write_gotcha(tmp_path, 3, polarization="VV"), 4, polarization="VV")
    assert open_pulses([tmp_path]).collection.antennas == tuple(range(8))
    assert read_all(tmp_path).valid.all()
    for unwanted in ("pass1/HH/*az001*", "pass3/HH/*az001*", "pass3/VV/*az355*"):
        next(tmp_path.glob(unwanted)).write_text("damaged")
    choice = {"passes": (4, 3), "polarizations": ("VV",), "azimuths_deg": (-3, 6)}
    source = open_pulses([tmp_path], Selection(**choice))
    assert (source.passes, source.collection.channels) == ((3, 4), (Channel(0, "VV"), Channel(1, "VV")))
    assert_clean(cloud_of(tmp_path, **choice), subapertures=2)


def test_missing_files_leave_flagged_subapertures_and_no_wrong_point(tmp_path):
    write_gotcha(write_gotcha(tmp_path, 1), 2, degrees=[degree for degree in range(-6, 6) if degree != 4])
    points = cloud_of(tmp_path)
    assert_clean(points[points["flags"] == 0], subapertures=2)
    assert np.abs(misses(points, POINTS_M)).max() < 0.05


@pytest.mark.parametrize(
    ("choice", "cause"),
    [
        ({"passes": (1, 5)}, "--passes asks for 5, but the input has 1, 2"),
        ({"polarizations": ("HV",)}, "--polarization asks for HV, but the input has HH"),
        ({"azimuths_deg": (90, 100)}, "within --azimuths"),
        ({"azimuths_deg": (3, 3)}, "two different angles"),
        ({"supplied_autofocus": True}, "has no af.r_correct"),
    ],
)
def test_a_choice_that_the_files_lack_is_named(tmp_path, choice, cause):
    write_gotcha(write_gotcha(tmp_path, 1, degrees=[0]), 2, degrees=[0])
    with pytest.raises(InputError, match=cause):
        cloud_of(tmp_path, **choice)


def test_passes_that_never_meet_are_named(tmp_path, caplog):
    open_pulses([write_gotcha(write_gotcha(tmp_path, 1, degrees=[0]), 4, degrees=[2])])
    assert "passes 1 and 4 share no azimuth" in caplog.text


def test_the_supplied_autofocus_undoes_its_error(tmp_path):
    write_gotcha(write_gotcha(tmp_path, 1, error=0.5), 2, error=2, version="7.3")
    assert_clean(cloud_of(tmp_path, supplied_autofocus=True))


@pytest.mark.parametrize(("autofocus", "known_m"), [(False, (-15.6, 21.6)), (True, (-16.0, 21.0))])
def test_the_measured_reflector_moves_with_the_supplied_autofocus(shared, autofocus, known_m):
    source = open_pulses([shared / "data/gotcha"], Selection(supplied_autofocus=autofocus))
    picture = form_picture(source.collection, source.blocks(), Settings(extent_m=60))
    row, column = np.unravel_index(picture.magnitude.argmax(), picture.magnitude.shape)
    assert (picture.x_m[column], picture.y_m[row]) == pytest.approx(known_m, abs=0.12)


def dome(azimuth_deg, elevation_deg, names):
    """By the model of AFRL's far-field imager, for angles of any one shape."""
    looks = track_m(azimuth_deg, elevation_deg, 1.0)
    signal = np.exp(-4j * np.pi / C * np.multiply.outer(FREQUENCY_HZ, looks @ POINTS_M.T)).sum(axis=-1)
    signal += np.random.default_rng(0).normal(0, 0.02, signal.shape)
    angles = {"azim": azimuth_deg, "elev": elevation_deg, "FGHz": FREQUENCY_HZ[:, None] / 1e9}
    return angles | dict.fromkeys(names, signal)


@pytest.mark.parametrize("version", ["7", "7.3"])
def test_each_elevation_of_the_backhoes_files_is_an_antenna(tmp_path, version):
    for degree, own_deg in zip(range(-6, 6), np.split(AZIMUTH_DEG, 12), strict=True):
        data = dome(*np.meshgrid(own_deg % 360, 30 + np.arange(3) / 14), ["hh", "vhhv", "vv"])
        save_matlab(tmp_path / f"30deg/mat_outputs/backhoe_el030_az{degree % 360:03d}.mat", data, version)
    (tmp_path / "notes.mat").write_text("stray")
    channels = tuple(Channel(antenna, name) for antenna in range(3) for name in ("HH", "HV", "VV"))
    assert open_pulses([tmp_path]).collection.channels == channels
    assert_clean(cloud_of(tmp_path, polarizations=("HV",), passes=(1, 3)))


def test_civilian_vehicles_have_one_elevation_in_a_file(tmp_path):
    lower, upper = (dome(AZIMUTH_DEG, elevation_deg, ["hh", "hv", "vv"]) for elevation_deg in (30.0, 30.1))
    savemat(loose := tmp_path / "renamed.mat", upper)
    camry = save_matlab(tmp_path / "Camry_el30.0000.mat", lower)
    assert_clean(cloud_of(loose, camry, polarizations=("VV",)))
    assert np.abs(misses(cloud_of(loose, camry, sgn=-1), -POINTS_M)).max() < 0.005
    for name, changes, cause in [
        ("Jeep99_el40.0000.mat", {}, "2 targets"),
        ("copy.mat", {}, "repeat the same looks"),
        ("turned.mat", {"hh": lower["hh"].T}, r"hh has shape \(240, 96\)"),
        ("short.mat", {"azim": AZIMUTH_DEG[1:]}, "azim and elev do not fit"),
        ("other.mat", {"FGHz": "text"}, "neither a data dome"),
    ]:
        with pytest.raises(InputError, match=cause):
            open_pulses([camry, save_matlab(tmp_path / name, lower | changes)])


def save_npz(path, convert=np.asarray, pulses=slice(None), samples=slice(None), **more):
    signal = np.complex64(echoes(TRACKS_M))[:, pulses, samples]
    arrays = {"signal": signal, "frequency_hz": FREQUENCY_HZ[samples], "tx_m": TRACKS_M[:, pulses]} | more
    np.savez(path, **{key: convert(array) for key, array in arrays.items()})
    return path


@pytest.mark.parametrize(
    "form",
    [
        {"convert": lambda array: array.astype(np.result_type(array, np.float64))},
        {"convert": lambda array: array.astype(array.dtype.newbyteorder(">"))},
        {"convert": np.asfortranarray},
        {"samples": slice(None, None, -1)},
        {"pulses": slice(None, None, -1)},
        {"pulses": slice(None, None, -1), "time_s": TIME_S[::-1] / 10},
    ],
    ids=["complex128", "big-endian", "Fortran", "falling frequency", "falling azimuth", "falling time"],
)
def test_an_npz_file_in_any_form_gives_the_very_same_cloud(tmp_path, form):
    clean, points = cloud_of(save_npz(tmp_path / "a.npz")), cloud_of(save_npz(tmp_path / "b.npz", **form))
    assert_clean(clean)
    for name in clean.dtype.names:
        np.testing.assert_allclose(points[name], clean[name], atol=1e-5)


@pytest.mark.parametrize("span_deg", [(350, 10), (-10, 10), (350, 370)])
def test_a_span_across_the_start_of_a_circle_comes_out_in_one_piece(tmp_path, span_deg):
    arrays = {"signal": np.ones((1, 360, 96), "c8"), "tx_m": track_m(np.arange(360.0))[None]}
    source = open_pulses([save_npz(tmp_path / "lap.npz", **arrays)], Selection(azimuths_deg=span_deg))
    found_deg = np.concatenate([azimuth_deg(block)[0] for block in source.blocks(7)])
    assert found_deg.round().tolist() == [*range(350, 360), *range(10)]
    with pytest.raises(InputError, match="has none named"):
        open_pulses([tmp_path / "lap.npz"], Selection(polarizations=("HH",)))
