"""What each released version stored and said must still be understood."""

import shutil
import time
from pathlib import Path

import msgpack
import numpy as np
import pytest
import zmq

from onboard import Settings
from onboard.toml import decode_toml
from stream import read_cloud, read_store
from stream.store import Store
from stream.wire.headers import decode_header
from stream.wire.messages import WantPoints, WantPulses
from tests.compatibility.record import PROCESSING, TRUTH_M
from tests.onboard.scenes import misses
from tests.system.rig import assert_exits
from tools.cli.children import Child, free_endpoints


@pytest.fixture(params=sorted(Path(__file__).parent.glob("version-*")), ids=lambda folder: folder.name)
def old(request, tmp_path):
    return shutil.copytree(request.param, tmp_path / "old")


def assert_is_the_recorded_cloud(cloud, old):
    written = np.genfromtxt(old / "cloud.csv", delimiter=",", names=True)
    assert len(written) == 6
    for name in written.dtype.names:
        np.testing.assert_allclose(cloud.points[name], written[name], rtol=1e-6, err_msg=name)


@pytest.mark.parametrize("name", ["store.db", "journal.db"])
def test_a_store_opens_whole(old, name):
    cloud = read_store(old / name)
    assert_is_the_recorded_cloud(cloud, old)
    assert (cloud.platforms, cloud.origin.latitude_deg) == (("fixture",), 39.78)
    with Store.open(old / name) as store:
        assert store.centers()["x"] == pytest.approx(
            np.genfromtxt(old / "centers.csv", delimiter=",", names=True)["x"]
        )
        assert all(batch.quicklook for *_, batch in store.batches_after())


def test_a_cloud_and_settings_open(old):
    assert_is_the_recorded_cloud(read_cloud(old / "cloud.csv"), old)
    assert decode_toml((old / "settings.toml").read_bytes(), Settings, "settings").aperture_deg == 4


def said(old, link, sender):
    return [
        frames for who, frames in msgpack.unpackb((old / "wire.msgpack").read_bytes())[link] if who == sender
    ]


def publish_again(messages, endpoint, reader):
    """Answers each want in turn: with the introduction, with all the data once, and with the farewell."""

    def of_type(*types):
        return [frames for frames in messages if msgpack.unpackb(frames[0])["type"] in types]

    introduction, farewell = of_type("hello", "flight")[0], of_type("bye")[0]
    unsaid = [frames for frames in messages if frames not in of_type("hello", "flight", "beat", "bye")]
    deadline_s = time.monotonic() + 120
    with zmq.Context() as context, context.socket(zmq.ROUTER) as socket:
        socket.linger = 0
        socket.bind(endpoint)
        while reader.running and time.monotonic() < deadline_s:
            if not socket.poll(50):
                continue
            peer, header = socket.recv_multipart()
            want = msgpack.unpackb(header)
            if not want["stream"]:
                answers = [introduction]
            elif want.get("done"):
                answers = [farewell]
            else:
                answers, unsaid = unsaid, []
            for frames in answers:
                socket.send_multipart([peer, *frames])


def test_an_old_aircraft_feeds_todays_station(old):
    (points,) = free_endpoints(1)
    with Child("ground", "--points", points, "--no-viewer", "--once", "--out", old / "new.npz") as ground:
        publish_again(said(old, "points", "publisher"), points, ground)
        assert_exits(0, ground)
    assert_is_the_recorded_cloud(read_cloud(old / "new.npz"), old)


def test_an_old_radar_feeds_todays_processor(old):
    pulses, points = free_endpoints(2)
    with (
        Child("onboard", "--pulses", pulses, "--publish", points, *PROCESSING) as onboard,
        Child("ground", "--points", points, "--no-viewer", "--once", "--out", old / "new.npz") as ground,
    ):
        publish_again(said(old, "pulses", "publisher"), pulses, onboard)
        assert_exits(0, onboard, ground)
    cloud = read_cloud(old / "new.npz").points
    assert len(cloud) == 6
    assert np.abs(misses(cloud, TRUTH_M)).max() < 0.05


@pytest.mark.parametrize(("link", "kind"), [("pulses", WantPulses), ("points", WantPoints)])
def test_an_old_reader_is_understood(old, link, kind):
    wants = [decode_header(frames[0], kind) for frames in said(old, link, "reader")]
    assert (wants[0].done, wants[-1].done) == (False, True)
