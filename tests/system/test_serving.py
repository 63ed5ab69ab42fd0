"""`onboard --serve`, `--record` and controls, with real processes."""

import configparser
import json
import os
import resource
import shlex
import socket
import urllib.error
import urllib.request
from pathlib import Path

import numpy as np
import pytest

from sim import Simulator
from stream import open_pulses, read_cloud, read_store, write_pulses
from stream.links.endpoints import Endpoint
from stream.links.keys import create_keys
from stream.links.pulse_sender import PulseSender
from stream.store import Store
from stream.wire.pulses import pulse_bytes
from tests.compatibility.interface import commands
from tests.sim.flights import hillside
from tests.stream.peers import DEADLINE_S, until
from tests.stream.samples import collection_of
from tests.system.rig import (
    COMPILE_S,
    PROCESSING,
    Recording,
    Rig,
    assert_exits,
    assert_same_cloud,
    event,
    ifsar,
    kill,
    link_counters,
    set_file_limit,
)
from tests.system.season import fly_season

UNIT = Path(__file__).parents[2] / "docs" / "ifsar-onboard.service"


class Keys:
    """The options of each end."""

    def __init__(self, folder):
        for name in ("aircraft", "pilot", "guest"):
            create_keys(folder / name)
        self.aircraft = ["--key", folder / "aircraft.key_secret", "--allow", folder / "guest.key"]
        self.aircraft += ["--allow-control", folder / "pilot.key"]
        self.pilot, self.guest = (
            ["--key", folder / f"{name}.key_secret", "--peer", folder / "aircraft.key"]
            for name in ("pilot", "guest")
        )


@pytest.fixture
def keys(tmp_path):
    return Keys(tmp_path)


def processed(path, *options):
    out = path.parent.parent / "again.npz"
    result = ifsar("process", path, "--out", out, *options, timeout_s=COMPILE_S)
    assert result.returncode == 0, result.stderr
    return read_cloud(out)


def journaled(aircraft):
    return aircraft.status.counters.get("subapertures", 0) if aircraft.status else 0


def post(url, body, **headers):
    request = urllib.request.Request(
        url, json.dumps(body).encode(), {"Content-Type": "application/json"} | headers
    )
    try:
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
            request, timeout=DEADLINE_S
        ) as reply:
            return json.load(reply)
    except urllib.error.HTTPError as error:
        return error.code


@pytest.mark.long
def test_a_late_station_gets_both_flights_and_each_recording_gives_its_cloud(rig):
    raw = rig.folder / "raw"
    aircraft = rig.onboard("--serve", "--record", raw)
    assert_exits(0, rig.replay())
    assert_exits(0, rig.replay("--azimuths", 0, 40))
    station = rig.ground()
    assert_exits(0, station)
    first, second = sorted(raw.iterdir())
    assert_same_cloud(read_store(rig.store, 1), rig.recording.cloud)
    assert_same_cloud(read_store(rig.store, 1), processed(first))
    assert_same_cloud(read_store(rig.store, 2), processed(second, *PROCESSING))
    assert 0 < len(read_store(rig.store).points) < len(rig.recording.cloud.points)
    until(lambda: aircraft.status.counters["flights_undelivered"] == 0)
    assert aircraft.stop() == 0


@pytest.mark.long
def test_a_refused_stream_and_a_lost_source_are_reported_and_the_next_flight_is_taken(rig):
    gate = rig.proxy(rig.pulses)
    aircraft, station = rig.onboard("--serve"), rig.ground(once=False)
    assert_exits(2, rig.replay("--passes", 1))
    assert "two antennas" in event(aircraft, "failure")["message"] + event(station, "failure")["message"]
    gate.allow(rig.recording.wire_bytes // 4)
    source = rig.replay()
    until(lambda: gate.exhausted and journaled(aircraft))
    kill(source)
    gate.cut()
    gate.allow()
    assert_exits(0, rig.replay())
    with Store.open(rig.store) as store:
        until(lambda: [each.ended for each in store.flights()] == [True] * 3)
        refused, replaced, whole = (each.failure for each in store.flights())
    assert ("two antennas" in refused, "was replaced" in replaced, whole) == (True, True, None)
    assert aircraft.stop() == station.stop() == 0
    rig.assert_whole()


@pytest.mark.long
def test_on_a_full_disk_recording_stops_and_the_points_go_on(rig):
    gate, raw = rig.proxy(rig.pulses, quota_bytes=rig.recording.wire_bytes // 4), rig.folder / "raw"
    source, aircraft = rig.replay(), rig.onboard("--serve", "--record", raw, "--downlink", "2M")
    station = rig.ground()
    until(lambda: gate.exhausted and journaled(aircraft) and "recording" in aircraft.latest)
    set_file_limit(aircraft, 0)
    gate.allow()
    rig.assert_whole(source, station)
    assert "The points go on" in event(aircraft, "recording_stopped")["message"]
    assert "wait in memory" in event(aircraft, "journal_full")["message"]
    assert 0 < open_pulses(raw).collection.pulses < rig.recording.pulses
    set_file_limit(aircraft, resource.RLIM_INFINITY)
    event(aircraft, "journal_resumed")
    rig.assert_whole(store=rig.journal)


@pytest.mark.long
def test_a_restart_that_cannot_repeat_what_a_full_disk_lost_goes_on_as_a_new_flight(rig):
    whole = next(open_pulses(rig.recording.path).blocks(rig.recording.pulses))
    aircraft, station = rig.onboard("--serve"), rig.ground(once=False)
    with PulseSender(Endpoint(rig.pulses), collection_of(whole), backlog_bytes=2_000_000) as source:
        for block in whole.split(64):
            if block.first_pulse == 640:
                until(lambda aircraft=aircraft: journaled(aircraft))
                set_file_limit(aircraft, 0)
            if block.first_pulse == 3200:
                until(lambda: station.latest.get("batch", {}).get("subaperture", 0) > 45)
                kill(aircraft)
                aircraft = rig.onboard("--serve")
            source.offer(block)
            until(lambda: source.has_room)
        source.end()
        until(lambda: source.acknowledged)
    with Store.open(rig.store) as store:
        until(lambda: [each.ended for each in store.flights()] == [True, True])
        assert "the rest is the next flight" in store.flights()[0].failure
        first, second, expected = store.cloud(1).points, store.cloud(2).points, rig.recording.cloud.points
    assert first.tobytes() == expected[: len(first)].tobytes()
    assert second["time_s"].min() < first["time_s"].max() + 0.5
    assert second["time_s"].max() > expected["time_s"].max() - 0.5


@pytest.mark.long
def test_a_control_takes_effect_survives_a_kill_and_is_in_the_recording(rig, keys):
    gate, raw = rig.proxy(rig.pulses, quota_bytes=rig.recording.wire_bytes // 3), rig.folder / "raw"
    source, aircraft = rig.replay(), rig.onboard("--serve", "--record", raw, *keys.aircraft)
    stations = {
        name: rig.start(
            "ground", "--points", rig.points, "--store", rig.folder / f"{name}.db", "--control", *options
        )
        for name, options in (("pilot", keys.pilot), ("guest", keys.guest))
    }
    urls = {name: event(each, "viewer")["url"] + "api/control/0" for name, each in stations.items()}
    until(lambda: gate.exhausted and journaled(aircraft))

    refused = ifsar("control", "--points", rig.points, *keys.guest, "--heights", 50, 51)
    assert (refused.returncode, "may only watch" in refused.stderr) == (2, True)
    assert not post(urls["guest"], {"m1": 1e9})["accepted"]
    assert post(urls["pilot"], {"m1": 1e9}, Origin="http://example.com") == 403
    assert not post(urls["pilot"], {"heights_m": [3, 1]})["accepted"]
    assert post(urls["pilot"], {})["standing"] == {}

    assert post(urls["pilot"], {"downlink_bits_per_s": 2e6})["accepted"]
    answer = ifsar("control", "--points", rig.points, *keys.pilot, "--heights", 1, 3, "--json")
    kill(aircraft)
    first = json.loads(answer.stdout)["subaperture"]
    gate.allow()
    gate.cut()
    aircraft = rig.onboard("--serve", "--record", raw, *keys.aircraft)
    assert "--heights 1 3 --downlink 2000000" in event(aircraft, "controls")["message"]
    assert_exits(0, source)
    event(stations["pilot"], "ended")

    cloud, unchanged = read_store(rig.folder / "pilot.db"), rig.recording.cloud.points
    before, after = (cloud.points[(cloud.points["subaperture"] < first) == side] for side in (True, False))
    assert before.tobytes() == unchanged[unchanged["subaperture"] < first].tobytes()
    assert after["z"].min() >= 1 > before["z"].min()
    (recorded,) = raw.iterdir()
    assert_same_cloud(processed(recorded), cloud)
    assert_same_cloud(processed(recorded, "--ignore-flight-settings", *PROCESSING), rig.recording.cloud)


@pytest.mark.long
def test_recording_stops_and_starts_from_the_ground(rig, keys):
    third, raw = rig.recording.wire_bytes // 3, rig.folder / "raw"
    gate = rig.proxy(rig.pulses, quota_bytes=third)
    source, aircraft = rig.replay(), rig.onboard("--record", raw, *keys.aircraft)
    for option, subapertures, quota_bytes in (("--no-recording", 20, third), ("--recording", 45, np.inf)):
        until(lambda least=subapertures: gate.exhausted and journaled(aircraft) > least)
        ifsar("control", "--points", rig.points, *keys.pilot, option).check_returncode()
        gate.allow(quota_bytes)
    rig.assert_whole(source, aircraft, rig.ground(*keys.guest))
    early, late = open_pulses(raw).blocks(rig.recording.pulses)
    assert (early.first_pulse, late.end_pulse) == (0, rig.recording.pulses)
    assert late.first_pulse - early.end_pulse > rig.recording.pulses / 5


@pytest.mark.long
def test_an_encrypted_flight_arrives_whole_at_a_round_trip_of_3_s(rig, keys):
    rig.proxy(rig.points, delay_s=1.5)
    station = rig.ground(*keys.guest)
    rig.assert_whole(rig.replay(), rig.onboard(*keys.aircraft), station)
    assert link_counters(station, "downlink")["connections"] >= 1


@pytest.mark.long
def test_a_flight_in_tiles_on_a_dem_keeps_its_changes_and_its_surface_through_a_kill(tmp_path, keys):
    simulator, path, dem = Simulator(hillside()), tmp_path / "flight.npz", tmp_path / "dem.npz"
    write_pulses(path, simulator.blocks(), simulator.collection)
    ifsar("terrain", path, "--out", dem, "--cell", 1.5, timeout_s=COMPILE_S).check_returncode()
    wire_bytes, raw = simulator.collection.pulses * pulse_bytes(simulator.collection), tmp_path / "raw"
    with Rig(Recording(path, 0, wire_bytes, None), tmp_path) as rig:
        gate = rig.proxy(rig.pulses, quota_bytes=wire_bytes // 2)
        options = [
            "--pulses",
            gate.endpoint,
            "--publish",
            rig.points,
            "--journal",
            rig.journal,
            *keys.aircraft,
        ]
        options += ["--serve", "--record", raw, "--terrain", "--cell", 1.5, "--dem", dem, "--downlink", "1M"]
        source, aircraft = rig.replay("--block", 37), rig.start("onboard", *options)
        until(lambda: gate.exhausted and journaled(aircraft), COMPILE_S)
        change = ["--site", 0, 50, -50, 50, "--heights", -3, 5, "--pfa", 1e-4]
        ifsar("control", "--points", rig.points, *keys.pilot, *change).check_returncode()
        gate.allow(wire_bytes // 8)
        until(lambda: gate.exhausted)
        kill(aircraft)
        gate.allow()
        gate.cut()
        event(aircraft := rig.start("onboard", *options), "resumed")
        assert_exits(0, source)
        assert_exits(0, rig.replay("--azimuths", 0, 360))
        assert_exits(0, rig.ground(*keys.guest))
    recorded = min(raw.iterdir())
    assert_same_cloud(read_store(rig.store, 1), processed(recorded))
    assert read_store(rig.store, 2).points["x"].max() < 50
    ifsar("terrain", recorded, "--out", tmp_path / "again.npz", timeout_s=COMPILE_S).check_returncode()
    with Store.open(rig.store) as store, np.load(tmp_path / "again.npz") as again:
        assert np.isfinite(again["height_m"]).sum() > 200
        np.testing.assert_array_equal(store.surface(1).height_m, again["height_m"])


@pytest.mark.long
def test_systemd_hears_that_the_processor_is_ready_and_still_working(rig):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(address := str(rig.folder / "notify"))
        manager.settimeout(DEADLINE_S)
        rig.onboard("--serve", environment=os.environ | {"NOTIFY_SOCKET": address, "WATCHDOG_USEC": "400000"})
        assert [manager.recv(64) for _ in range(3)] == [b"READY=1", b"WATCHDOG=1", b"WATCHDOG=1"]


def test_the_unit_runs_a_command_that_exists():
    unit = configparser.ConfigParser(interpolation=None, strict=False)
    unit.read_string(UNIT.read_text().replace("\\\n", ""))
    _, command, *words = shlex.split(unit["Service"]["ExecStart"])
    known = {name for each in dict(commands())[f"ifsar {command}"].params for name in each.opts}
    assert {"--serve", "--journal"} <= {word for word in words if word.startswith("--")} <= known
    assert (unit["Service"]["Type"], unit["Service"]["Restart"]) == ("notify", "always")


@pytest.mark.long
def test_a_short_season(tmp_path):
    faults, _ = fly_season(tmp_path, flights=3, seed=1)
    assert (faults.total(), len(faults)) == (30, 8)
