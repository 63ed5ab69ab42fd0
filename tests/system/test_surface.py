"""The height map through the three real processes, against that of `ifsar terrain`."""

import numpy as np
import pytest

from sim import Simulator
from sim.scenario import Place
from stream import read_cloud, write_pulses
from stream.wire.pulses import pulse_bytes
from tests.sim.flights import hillside
from tests.stream.peers import until
from tests.system.rig import COMPILE_S, Recording, Rig, event, ifsar, kill, link_counters

CELL = ["--cell", 1.5]


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    folder = tmp_path_factory.mktemp("hillside")
    simulator = Simulator(hillside(origin=Place(latitude_deg=47, longitude_deg=8, height_m=400)))
    collection, path = simulator.collection, folder / "flight.npz"
    write_pulses(path, simulator.blocks(), collection)
    ifsar("process", path, "--out", folder / "cloud.npz", timeout_s=COMPILE_S).check_returncode()
    ifsar("terrain", path, "--out", folder / "surface.npz", *CELL, timeout_s=COMPILE_S).check_returncode()
    wire_bytes = collection.pulses * pulse_bytes(collection)
    return Recording(path, collection.pulses, wire_bytes, read_cloud(folder / "cloud.npz"))


def assert_is_the_batch_surface(path, recording):
    with np.load(path) as found, np.load(recording.path.with_name("surface.npz")) as expected:
        assert np.isfinite(expected["height_m"]).sum() > 400
        assert set(found) == set(expected) > {"origin", "sigma_m"}
        for name in expected:
            assert found[name].tobytes() == expected[name].tobytes(), name


def aircraft(rig, pulses, *options):
    links = ["--pulses", pulses, "--publish", rig.points, "--journal", rig.journal]
    return rig.start("onboard", *links, "--terrain", *CELL, *options)


def stored_cells(station):
    return link_counters(station, "downlink").get("surface_cells_stored", 0)


@pytest.mark.long
@pytest.mark.parametrize("budget", [[], ["--downlink", "256k"]], ids=["unlimited", "256k"])
def test_the_streamed_surface_is_the_batch_one_though_both_ends_are_killed(recording, tmp_path, budget):
    with Rig(recording, tmp_path) as rig:
        gate, out = rig.proxy(rig.pulses, quota_bytes=recording.wire_bytes // 2), tmp_path / "live.npz"
        source, onboard = rig.replay("--block", 37), aircraft(rig, gate.endpoint, *budget)
        station = rig.ground("--surface", out)
        until(lambda: gate.exhausted and stored_cells(station))
        kill(onboard)
        gate.allow(recording.wire_bytes // 2)
        gate.cut()
        onboard, cells = aircraft(rig, gate.endpoint, *budget), stored_cells(station)
        event(onboard, "resumed")
        until(lambda: gate.exhausted and stored_cells(station) > cells)
        kill(station)
        gate.allow()
        station = rig.ground("--surface", out)
        rig.assert_whole(source, onboard, station)
        assert stored_cells(station) > 0
        assert_is_the_batch_surface(out, recording)
        for store in (rig.store, rig.journal):
            ifsar("export", store, "--surface", out := store.with_suffix(".npz")).check_returncode()
            assert_is_the_batch_surface(out, recording)


@pytest.mark.long
def test_a_cluster_gives_the_same_surface(recording, tmp_path):
    arguments = [recording.path, "--out", tmp_path / "cluster.npz", "--scheduler", "local", *CELL]
    ifsar("terrain", *arguments, timeout_s=COMPILE_S).check_returncode()
    assert_is_the_batch_surface(tmp_path / "cluster.npz", recording)


@pytest.mark.long
def test_a_station_says_that_a_flight_has_no_surface_and_keeps_its_points(recording, tmp_path):
    with Rig(recording, tmp_path) as rig:
        onboard = rig.start("onboard", "--pulses", rig.pulses, "--publish", rig.points)
        station = rig.ground("--surface", tmp_path / "none.tif")
        rig.assert_whole(rig.replay(), onboard, station)
    assert "onboard --terrain" in station.latest["no_surface"]["message"]
    assert not (tmp_path / "none.tif").exists()
