import gc
import tracemalloc

import numpy as np
import pytest
import sarkit.cphd
from msgspec.structs import astuple
from scipy.optimize import minimize

from onboard import InputError, Settings
from onboard.model.pulses import Channel
from onboard.products.pictures.picture import form_picture
from stream.files import open_pulses, write_pulses
from stream.files.selection import Selection
from tests.onboard.scenes import misses
from tests.stream.files.forms import (
    AZIMUTH_DEG,
    FREQUENCY_HZ,
    PLACE,
    POINTS_M,
    TIME_S,
    TRACKS_M,
    C,
    assert_clean,
    cloud_of,
    cphd_channel,
    echoes,
    write_cphd,
)
from tests.stream.files.samples import assert_same_pulses, read_all, track_m

WOBBLE = np.sin(np.arange(len(AZIMUTH_DEG)) / 7)


def pair(**changes):
    return [cphd_channel(tx_m, **changes) for tx_m in TRACKS_M]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "flight.cphd"


def test_another_programs_three_points_are_where_it_put_them(shared):
    source = open_pulses([shared / "data/cphd/three-points.cphd"])
    assert astuple(source.collection.origin) == pytest.approx((39.78, -84.05, 250))
    picture = form_picture(source.collection, source.blocks(), Settings(extent_m=40))
    for (x_m, y_m), amplitude in {(0, 0): 0.5, (11.160, -0.670): 1, (0.804, 13.392): 0.7}.items():
        columns, rows = (
            np.flatnonzero(abs(axis - at) < 3) for axis, at in ((picture.x_m, x_m), (picture.y_m, y_m))
        )
        chip, pixel_m = picture.magnitude[np.ix_(rows, columns)] ** 2, picture.x_m[1] - picture.x_m[0]

        def weakness(at_m, columns=columns, rows=rows, chip=chip, pixel_m=pixel_m):
            across, up = (picture.x_m[columns] - at_m[0]) / pixel_m, (picture.y_m[rows] - at_m[1]) / pixel_m
            return -np.sinc(up) @ chip @ np.sinc(across)

        peak = minimize(weakness, (x_m + 0.1, y_m - 0.1), method="Nelder-Mead")
        assert np.hypot(*(peak.x - (x_m, y_m))) < 0.005
        assert np.sqrt(-peak.fun) == pytest.approx(amplitude, rel=0.02)


@pytest.mark.parametrize(
    "storage",
    [{}, {"version": "1.0.1"}, {"form": "CI2"}, {"form": "CI4", "sgn": 1}, {"scaled": True}, {"sgn": 1}],
    ids=str,
)
def test_each_way_to_store_the_signal_gives_the_clean_cloud(path, storage):
    assert_clean(cloud_of(write_cphd(path, pair(), **storage)))
    assert astuple(open_pulses([path]).collection.origin) == pytest.approx(PLACE)


@pytest.mark.parametrize(
    "vectors",
    [
        {"SC0": FREQUENCY_HZ[0] + 2e7 * WOBBLE, "SCSS": 1e7 + 1e5 * WOBBLE[::-1]},
        {"srp_m": np.outer(WOBBLE, (2, -1, 0.5)) + 1},
        {"TDTropoSRP": 2e-8 + 1e-9 * WOBBLE},
        {"samples": 128, "SC0": FREQUENCY_HZ[0] - 1e8, "FX1": FREQUENCY_HZ[0], "FX2": FREQUENCY_HZ[-1]},
        {"samples": 110, "SC0": 9.43e9 + 3e7 * WOBBLE, "FX1": 9.495e9, "FX2": 10.452e9},
        {"FX1": np.nan, "FX2": np.nan},
        {"rx_m": TRACKS_M[0]},
    ],
    ids=["grid", "srp", "troposphere", "guard bins", "sliding guard bins", "no band", "one receiver"],
)
def test_what_changes_from_vector_to_vector_is_followed(path, vectors):
    assert_clean(cloud_of(write_cphd(path, pair(**vectors))))


def test_a_misstated_sign_can_be_overridden(path, caplog):
    assert_clean(cloud_of(write_cphd(path, pair(), texts={"SGN": 1, "CollectorName": "capella-9"}), sgn=-1))
    assert not caplog.text
    open_pulses([path])
    assert "--sgn -1" in caplog.text


@pytest.mark.parametrize(
    ("collector", "choice", "is_late"),
    [
        ("test", {}, False),
        ("test", {"apply_troposphere": True}, True),
        ("Umbra-05", {}, True),
        ("capella-9", {}, True),
        ("capella-9", {"ignore_troposphere": True}, False),
    ],
)
def test_the_troposphere_is_in_the_signal_only_where_the_producer_or_the_user_says(
    path, caplog, collector, choice, is_late
):
    late_m = C / 2 * 2e-8 * is_late
    channels = [
        cphd_channel(tx_m, signal=echoes(tx_m, reference_m=1000 - late_m), TDTropoSRP=2e-8)
        for tx_m in TRACKS_M
    ]
    assert_clean(cloud_of(write_cphd(path, channels, texts={"CollectorName": collector}), **choice))
    assert ("3 m of troposphere" in caplog.text) == (is_late and not choice)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (b"<PVP>", b"<PVP><!-- in words of 8 bytes --><?editor fold?>"),
        (b"<Format>F8", b"<Format><!-- a double -->F8"),
        (b"<Identifier>0<", b'<Identifier>Bob\'s "left" [1]<'),
        (b"<Identifier>0<", b"<Identifier>2<"),
    ],
)
def test_any_valid_xml_is_read(path, old, new):
    expected = read_all(write_cphd(path, pair()))
    with path.open("rb") as file:
        header = sarkit.cphd.read_file_header(file)[1]
    start, size = int(header["XML_BLOCK_BYTE_OFFSET"]), int(header["XML_BLOCK_SIZE"])
    content = path.read_bytes()
    xml = content[start : start + size].replace(old, new)
    assert new in xml
    header |= {"XML_BLOCK_BYTE_OFFSET": len(content), "XML_BLOCK_SIZE": len(xml)}
    lines = "".join(f"{key} := {value}\n" for key, value in header.items())
    text = f"CPHD/1.1.0\n{lines}\f\n".encode()
    path.write_bytes(text + content[len(text) :] + xml)
    assert_same_pulses(read_all(path), expected)


def test_flagged_vectors_are_left_out_whatever_they_hold(path):
    flags = np.ones(len(TIME_S), np.int64)
    flags[[0, 50, 51, 200]] = 0, 0, 2, 0
    channels = pair(SIGNAL=flags)
    for channel in channels:
        channel["signal"][flags != 1] = 1e6
        for name, values in channel["pvps"].items():
            if name != "SIGNAL":
                channel["pvps"][name] = np.where(np.isin(np.arange(len(flags)), [0, 50]), np.nan, values.T).T
    assert read_all(write_cphd(path, channels)).valid.tolist() == [(flags == 1).tolist()] * 2
    points = cloud_of(path)
    assert len(points) >= 6
    assert np.abs(misses(points, POINTS_M)).max() < 0.02


def test_files_may_hold_an_antenna_each_or_a_stretch_of_the_flight(tmp_path, path):
    whole = read_all(write_cphd(path, pair()))
    (folder := tmp_path / "parts").mkdir()
    files = [write_cphd(folder / f"{n}.CPHD", [channel]) for n, channel in enumerate(pair())]
    assert_same_pulses(read_all(*files, files[0], block_pulses=7), whole)
    assert_same_pulses(read_all(folder), whole)
    stretches = [
        write_cphd(tmp_path / f"{at}.cphd", [cphd_channel(m[at : at + 120]) for m in TRACKS_M], texts=start)
        for at, start in ((120, {"CollectionStart": "2020-01-01T00:00:01.2Z"}), (0, None))
    ]
    assert_clean(cloud_of(*stretches))
    np.testing.assert_allclose(read_all(*stretches).time_s, TIME_S)


def test_passes_flown_apart_are_paired_by_azimuth(path):
    later_m = track_m(np.linspace(6.4, -6.02, 270), 30.1, 1000)
    write_cphd(path, [cphd_channel(TRACKS_M[0]), cphd_channel(later_m, samples=90)], form="CI4")
    assert_clean(cloud_of(path))


def test_polarizations_that_take_turns_are_one_antenna(path):
    lags_deg = {"HH": 0, "VH": 0, "VV": 0.025}
    channels = [
        cphd_channel(track_m(AZIMUTH_DEG + lag_deg, elevation_deg, 1000), name)
        for name, lag_deg in lags_deg.items()
        for elevation_deg in (30, 30.1)
    ]
    expected = tuple(Channel(antenna, name) for name in lags_deg for antenna in (0, 1))
    assert open_pulses([write_cphd(path, channels)]).collection.channels == expected
    assert_clean(cloud_of(path, polarizations=("VV",)))
    assert_clean(cloud_of(path, polarizations=("HH",), azimuths_deg=(357, 6)), subapertures=2)
    assert open_pulses([path], Selection(passes=(2,))).collection.antennas == (0,)


def test_an_image_area_point_far_from_the_scene_gives_way_to_the_srp(path):
    corner = dict(zip("XYZ", cphd_channel(TRACKS_M[0])["pvps"]["SRPPos"][0] + 300, strict=True))
    assert np.abs(misses(cloud_of(write_cphd(path, pair(), texts=corner)), POINTS_M)).max() < 0.005


@pytest.mark.parametrize(
    ("vectors", "texts", "cause"),
    [
        ({}, {"DomainType": "TOA"}, "DomainType 'TOA' is not supported"),
        ({}, {"SGN": 0}, "SGN is neither"),
        ({}, {"X": 0, "Y": 0, "Z": 0}, "off the Earth"),
        ({"SIGNAL": 0}, {}, "no vector with SIGNAL = 1"),
        ({"SCSS": -1e7}, {}, "positive SC0 and SCSS"),
    ],
)
def test_what_is_not_supported_is_refused_by_name(path, vectors, texts, cause):
    with pytest.raises(InputError, match=f"flight.cphd: .*{cause}"):
        open_pulses([write_cphd(path, pair(**vectors), texts=texts)])


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (b"CPHD/1.1.0", b"CPHD/0.3", "version '0.3' is not supported"),
        (b"CPHD/1.1.0", b"NITF02.10", "not a CPHD file"),
        (b">CF8<", b">CI8<", "SignalArrayFormat 'CI8'"),
        (b"<SignalArrayFormat>CF8</SignalArrayFormat>", b"<SignalCompressionID/>".ljust(42), "compressed"),
        (b"SCSS>", b"SCXX>", "SCSS is missing"),
        (b">240<", b">940<", "does not fit"),
    ],
)
def test_a_header_that_cannot_be_honored_is_refused_by_name(path, old, new, cause):
    path.write_bytes(write_cphd(path, pair()).read_bytes().replace(old, new))
    with pytest.raises(InputError, match=f"flight.cphd: .*{cause}"):
        open_pulses([path])


def test_truncated_mixed_or_unrelated_files_are_refused(tmp_path, path):
    write_cphd(path, pair())
    elsewhere = write_cphd(tmp_path / "other.cphd", pair(srp_m=(400, 0, 0)))
    with pytest.raises(InputError, match=r"other\.cphd: .* 400 m from"):
        open_pulses([path, elsewhere])
    (tmp_path / "more.npz").touch()
    with pytest.raises(InputError, match=r"more\.npz: not in the format"):
        open_pulses([path, tmp_path / "more.npz"])
    with pytest.raises(InputError, match="only Gotcha files"):
        open_pulses([path], Selection(supplied_autofocus=True))
    path.write_bytes(path.read_bytes()[:-1000])
    with pytest.raises(InputError, match="1,000 bytes of its SIGNAL block are missing"):
        open_pulses([path])


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_memory_does_not_depend_on_the_length(tmp_path):
    def peak_bytes(vectors):
        tracks_m = [track_m(np.arange(vectors) / 1000, elevation_deg) for elevation_deg in (30, 30.1)]
        channels = [cphd_channel(tx_m, signal=np.ones((vectors, 4)), samples=4) for tx_m in tracks_m]
        path = write_cphd(tmp_path / "long.cphd", channels)
        gc.collect()
        tracemalloc.start()
        source = open_pulses([path], Selection(azimuths_deg=(0.5, 300)))
        assert sum(map(len, source.blocks(2048))) == vectors - 500
        read_bytes = tracemalloc.get_traced_memory()[1]
        write_pulses(tmp_path / "copy.cphd", source.blocks(2048), source.collection)
        both_bytes = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return np.array([read_bytes, both_bytes])

    peak_bytes(1000)  # Loads the modules.
    more = 12 * 4096  # Both files end in a part of the same size.
    # Less than one number for each further pulse.
    assert (-peak_bytes(30_000) + peak_bytes(30_000 + more) < 4 * more).all()
