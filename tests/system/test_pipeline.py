"""The three processes give the cloud of `ifsar process`."""

import os
import re
import subprocess
import sys
from pathlib import Path

import laspy
import numpy as np
import pytest
from msgspec.structs import astuple, replace

from onboard.model.pulses import Origin
from sim import Simulator, load_scenario
from stream import read_cloud, write_pulses
from tests.system.rig import assert_exits, assert_same_cloud, event, ifsar

PROTOCOL = Path(__file__).parents[2] / "docs" / "protocol.md"


@pytest.mark.parametrize(
    ("order", "block"),
    [("replay onboard ground", 1), ("ground replay onboard", 37), ("onboard ground replay", 65536)],
)
def test_any_order_and_block_size_give_the_same_cloud(rig, order, block):
    out = rig.folder / "cloud.npz"
    start = {
        "replay": lambda: rig.replay("--block", block),
        "onboard": lambda: rig.onboard(journal=False),
        "ground": lambda: rig.ground("--out", out),
    }
    children = {}
    for name in order.split():
        children[name] = start[name]()
        event(children[name], "ready")
    rig.assert_whole(*children.values())
    assert_same_cloud(read_cloud(out), rig.recording.cloud)
    counters = event(children["onboard"], "summary")["counters"]
    assert (counters["pulses_received"], counters["pulses_lost"]) == (rig.recording.pulses, 0)
    assert event(children["ground"], "summary")["counters"]["points"] == len(rig.recording.cloud.points)


def test_keys_and_a_budget_change_nothing_and_a_stranger_gets_nothing(rig):
    def key(name, option="--key"):
        return option, rig.folder / (f"{name}.key_secret" if option == "--key" else f"{name}.key")

    assert ifsar("keys", "radar", "aircraft", "station", "stranger", cwd=rig.folder).returncode == 0
    source = rig.replay(*key("radar"), *key("aircraft", "--allow"))
    aircraft = rig.onboard(
        *key("aircraft"), *key("radar", "--peer"), *key("station", "--allow"), "--downlink", "2M"
    )
    strangers = {
        rig.folder / "unknown.db": [*key("stranger"), *key("aircraft", "--peer")],
        rig.folder / "keyless.db": [],
    }
    for store, keys in strangers.items():
        event(rig.ground(*keys, store=store), "handshakes_failed")
    rig.assert_whole(rig.ground(*key("station"), *key("aircraft", "--peer")), aircraft, source)
    assert [rig.stored_cloud(store).platforms for store in strangers] == [(), ()]
    assert event(aircraft, "downlink")["reduction"] > 10


@pytest.mark.long
def test_the_origin_of_a_cphd_file_reaches_every_output(rig):
    scenario, origin = load_scenario("small"), Origin(39.78, -84.08, 250.0)
    simulator = Simulator(replace(scenario, track=replace(scenario.track, sweep_deg=40)))
    pulses, out = rig.folder / "flight.cphd", rig.folder / "cloud.las"
    write_pulses(pulses, simulator.blocks(), replace(simulator.collection, origin=origin))
    source = rig.start("replay", pulses, "--publish", rig.pulses)
    assert_exits(0, source, rig.onboard(), rig.ground("--out", out))
    for cloud in (read_cloud(out), rig.stored_cloud(), rig.stored_cloud(rig.journal)):
        assert len(cloud.points) > 0
        assert astuple(cloud.origin) == pytest.approx(astuple(origin), abs=1e-6)
    assert any("UTM zone 16N" in getattr(record, "string", "") for record in laspy.read(out).vlrs)


def test_the_publisher_in_the_manual_feeds_the_processor(rig):
    (script,) = re.findall(r"```python\n#[^\n]*\n(import sys\n.*?)```", PROTOCOL.read_text(), re.DOTALL)
    assert len([line for line in script.splitlines() if line]) <= 25
    readers = rig.onboard(journal=False), rig.ground()
    subprocess.run([sys.executable, "-c", script, rig.recording.path, rig.pulses], check=True, timeout=120)
    assert_exits(0, *readers)
    found, expected = rig.stored_cloud().points, rig.recording.cloud.points
    assert len(found) == len(expected)
    for axis in "xyz":
        np.testing.assert_allclose(found[axis], expected[axis], atol=1e-4)


@pytest.mark.parametrize("flaw", ["antenna", "aperture"])
def test_input_that_gives_no_heights_ends_all_three_with_one_message(rig, flaw):
    scenario = load_scenario("small")
    changes = {
        "antenna": {"antennas": scenario.antennas[:1]},
        "aperture": {"track": replace(scenario.track, sweep_deg=3)},
    }
    simulator = Simulator(replace(scenario, **changes[flaw]))
    write_pulses(rig.folder / "bad.npz", simulator.blocks(), simulator.collection)
    station = rig.ground("--out", rig.folder / "cloud.csv")
    event(station, "ready")
    children = station, rig.onboard(), rig.start("replay", rig.folder / "bad.npz", "--publish", rig.pulses)
    assert_exits(2, *children)
    [message] = {event(child, "error")["message"] for child in children}
    assert flaw in message
    assert not (rig.folder / "cloud.csv").exists()


@pytest.mark.long
def test_the_processor_and_the_station_import_only_what_they_need(rig):
    def importing(start, *arguments):
        lines = []
        environment = os.environ | {"PYTHONPROFILEIMPORTTIME": "1"}
        child = start(
            *arguments, environment=environment, on_event=lambda each: lines.append(each["message"])
        )
        return child, lambda: {line.rpartition("|")[2].strip().partition(".")[0] for line in lines}

    aircraft, aircraft_modules = importing(rig.onboard)
    out = rig.folder / "cloud.csv"
    station, station_modules = importing(rig.start, "ground", "--points", rig.points, "--once", "--out", out)
    assert_exits(0, rig.replay(), aircraft, station)
    assert aircraft_modules() & {"numba", "aiohttp", "matplotlib", "trimesh", "laspy"} == {"numba"}
    assert station_modules() & {"numba", "aiohttp"} == {"aiohttp"}


@pytest.mark.long
def test_centers_cross_a_narrow_downlink_unchanged(rig):
    scenario = load_scenario("small")
    simulator = Simulator(replace(scenario, track=replace(scenario.track, sweep_deg=20)))
    write_pulses(rig.folder / "short.npz", simulator.blocks(), simulator.collection)
    source = rig.start("replay", rig.folder / "short.npz", "--publish", rig.pulses)
    assert_exits(0, source, rig.onboard("--centers", 3, "--downlink", "256k"), rig.ground())
    for store in (rig.store, rig.journal):
        assert ifsar("export", store, "--centers-out", store.with_suffix(".csv")).returncode == 0
    received = rig.store.with_suffix(".csv").read_text()
    assert received == rig.journal.with_suffix(".csv").read_text()
    assert len(received.splitlines()) > 3
