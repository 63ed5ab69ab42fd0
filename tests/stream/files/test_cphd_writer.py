from dataclasses import replace

import numpy as np
import pytest
import sarkit.cphd
from msgspec import structs
from sarkit.verification import CphdConsistency

from onboard import InputError
from onboard.model.pulses import Origin
from sim.scenario import Antenna
from stream.files import open_pulses, write_pulses
from stream.files.cphd_writer import NOMINAL_ORIGIN
from tests.onboard.scenes import circle, cloud, flight, xyz
from tests.stream.files.forms import (
    AZIMUTH_DEG,
    PLACE,
    POINTS_M,
    TRACKS_M,
    assert_clean,
    cloud_of,
    cphd_channel,
    to_ecf,
    write_cphd,
)
from tests.stream.files.samples import read_all, track_m

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")  # sarkit's own


@pytest.fixture
def path(tmp_path):
    return tmp_path / "ours.cphd"


def findings(path):
    """The errors and the warnings of `cphdcheck --thorough`."""
    with path.open("rb") as file:
        checker = CphdConsistency.from_file(file, thorough=True)
        checker.check()
    return list(checker.failures())


def test_a_flight_passes_cphdcheck_and_gives_the_same_cloud(path):
    collection, block = flight(POINTS_M, polarizations=("HH", "VV"), track=circle(direction="clockwise"))
    write_pulses(path, block.split(50), collection)
    assert findings(path) == []
    source = open_pulses([path])
    assert structs.replace(source.collection, origin=None) == collection
    assert structs.astuple(source.collection.origin) == pytest.approx(
        structs.astuple(NOMINAL_ORIGIN), abs=1e-8
    )
    np.testing.assert_array_equal(read_all(path).signal, block.signal)
    np.testing.assert_allclose(
        xyz(cloud(collection, source.blocks())), xyz(cloud(collection, block)), atol=1e-5
    )


@pytest.mark.long
def test_missing_pulses_early_times_and_odd_names_pass_too(path):
    collection, block = flight(POINTS_M)
    block.valid[0, [0, 96]] = block.valid[1, -1] = False
    block.tx_m[0, 0] = block.signal[1, 7, 3] = np.nan
    collection = structs.replace(collection, name="<a>\0&", origin=Origin(*PLACE))
    write_pulses(path, replace(block, time_s=block.time_s - 9).split(50), collection)
    assert findings(path) == []
    assert np.argwhere(~read_all(path).valid).tolist() == [[0, 0], [0, 96], [1, 7], [1, 191]]
    assert open_pulses([path]).collection.name == "<a> &"


@pytest.mark.long
@pytest.mark.parametrize("rx_m", [None, track_m(AZIMUTH_DEG + 8, 30, 900)], ids=["monostatic", "bistatic"])
def test_the_place_the_reference_and_the_grid_of_each_pulse_carry_over(tmp_path, path, rx_m):
    drift = np.linspace(-1, 1, TRACKS_M.shape[1])
    vectors = {"srp_m": np.outer(drift, (2, 1, 0)), "SC0": 9.5e9 + 1e7 * drift, "rx_m": rx_m}
    theirs = write_cphd(tmp_path / "theirs.cphd", [cphd_channel(tx_m, **vectors) for tx_m in TRACKS_M])
    source = open_pulses([theirs])
    write_pulses(path, source.blocks(), source.collection)
    assert findings(path) == []
    assert_clean(cloud_of(path))
    with path.open("rb") as file:
        np.testing.assert_allclose(
            sarkit.cphd.Reader(file).read_pvps("CH2")["TxPos"], to_ecf(TRACKS_M[1]), 0, 1e-6
        )


def test_what_cphd_cannot_hold_is_refused_and_leaves_no_file(path):
    collection, block = flight(POINTS_M)
    with pytest.raises(InputError, match=r"ours\.cphd: the times do not rise"):
        write_pulses(path, [replace(block, time_s=0 * block.time_s)], collection)
    with pytest.raises(InputError, match="no valid pulse"):
        write_pulses(path, [], collection)
    assert list(path.parent.iterdir()) == []


@pytest.mark.long
@pytest.mark.filterwarnings("ignore")
def test_fastsar_focuses_a_single_channel(path):
    import fastsar

    collection, block = flight([(1.2, -0.8, 0)], antennas=(Antenna(),), track=circle(range_m=5000))
    write_pulses(path, [block], structs.replace(collection, origin=Origin(*PLACE)))
    formed = fastsar.form_cphd(str(path), backend="cpu", spacing=(0.02, 0.02), extent=(5, 5))
    image = np.abs(formed["image"])
    along, across = np.unravel_index(image.argmax(), image.shape)
    peak_m = formed["origin"] + along * formed["spx"] * formed["e1"] + across * formed["spy"] * formed["e2"]
    miss_m = fastsar.io.local_to_ecf(peak_m, formed["meta"]) - to_ecf(np.array([1.2, -0.8, 0]))
    assert np.linalg.norm(miss_m) < 0.015
    assert np.count_nonzero(image > image.max() / 2) < 30


@pytest.mark.parametrize(("given", "written"), [(270, -90), (-200, 160)])
def test_any_longitude_passes_the_schema(path, given, written):
    collection, block = flight(POINTS_M)
    write_pulses(path, [block], structs.replace(collection, origin=Origin(40, given, 10)))
    assert findings(path) == []
    assert open_pulses([path]).collection.origin.longitude_deg == pytest.approx(written)
