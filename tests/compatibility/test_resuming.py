"""A flight that a released version left in mid-air must be carried on to the same cloud."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from stream import read_cloud, read_store
from stream.journal import Journal
from tests.compatibility.test_versions import publish_again, said
from tests.onboard.scenes import xyz
from tests.system.rig import assert_exits
from tools.cli.children import Child, free_endpoints

CUT_FLIGHTS = sorted(Path(__file__).parent.glob("cut-*/*-antennas"))


@pytest.fixture(params=CUT_FLIGHTS, ids=lambda folder: f"{folder.parent.name}/{folder.name}")
def cut(request, tmp_path):
    return shutil.copytree(request.param, tmp_path / "cut")


@pytest.mark.parametrize("name", ["store.db", "journal.db"])
def test_what_came_before_the_cut_opens(cut, name):
    before, whole = read_store(cut / name).points, read_cloud(cut / "cloud.csv").points
    assert 0 < len(before) < len(whole)
    np.testing.assert_allclose(xyz(before), xyz(whole[: len(before)]), rtol=1e-6)


def test_the_journal_and_the_store_resume(cut):
    pulses, points = free_endpoints(2)
    with (
        Child("onboard", "--pulses", pulses, "--publish", points, "--journal", cut / "journal.db") as onboard,
        Child("ground", "--points", points, "--store", cut / "store.db", "--no-viewer", "--once") as ground,
    ):
        publish_again(said(cut, "pulses", "publisher"), pulses, onboard)
        assert_exits(0, onboard, ground)
    assert "resumed" in onboard.latest
    found, whole = read_store(cut / "store.db").points, read_cloud(cut / "cloud.csv").points
    assert found["subaperture"].tolist() == whole["subaperture"].tolist()
    np.testing.assert_allclose(xyz(found), xyz(whole), atol=1e-3)
    for name in ("time_s", "snr_db", "sigma_height_m", "azimuth_deg", "overlap", "flags"):
        np.testing.assert_allclose(found[name], whole[name], rtol=1e-3, err_msg=name)
    with Journal(cut / "journal.db") as journal:
        counters = journal.last_flight().progress.counters
    assert (counters["pulses_received"], counters["pulses_lost"], counters["pulses_unused"]) == (120, 0, 8)
    assert (counters["subapertures"], counters["points"]) == (6, len(whole))
