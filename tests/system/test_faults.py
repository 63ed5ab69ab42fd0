"""Kills and broken links in mid-flight. A proxy's quota holds the flight there, so no test races it."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from onboard.model.points import Flag
from stream import read_cloud
from tests.stream.peers import until
from tests.system.proxy import Proxy
from tests.system.rig import assert_exits, assert_same_cloud, event, ifsar, kill, link_counters
from tests.system.soak import soak


def half_flown(rig, **onboard_options):
    gate = rig.proxy(rig.pulses, quota_bytes=rig.recording.wire_bytes // 2)
    children = rig.replay(), rig.onboard(**onboard_options), rig.ground("--out", rig.folder / "cloud.npz")
    until(lambda: gate.exhausted and rig.stored_batches() > 10)
    return gate, *children


def test_a_killed_station_fetches_the_rest(rig):
    gate, source, aircraft, station = half_flown(rig, journal=False)
    kill(station)
    stored = rig.stored_batches()
    gate.allow()
    station = rig.ground()
    rig.assert_whole(source, aircraft, station)
    assert link_counters(station, "downlink")["messages_stored"] == rig.stored_batches() - stored


def test_a_killed_processor_resumes(rig):
    gate, source, aircraft, station = half_flown(rig)
    kill(aircraft)
    gate.allow()
    gate.cut()
    aircraft = rig.onboard()
    rig.assert_whole(source, aircraft, station)
    counters = event(aircraft, "summary")["counters"]
    assert (counters["pulses_received"], counters["pulses_lost"]) == (rig.recording.pulses, 0)
    assert 0 < counters["pulses.pulses_arrived"] < rig.recording.pulses


@pytest.mark.long
def test_stations_that_start_after_the_flight_get_all_of_it(rig):
    aircraft = rig.onboard("--linger", 3600)
    assert_exits(0, rig.replay())
    kill(aircraft)
    aircraft = rig.onboard("--linger", 3600)
    rig.assert_whole(rig.ground())
    rig.assert_whole(rig.ground(store=rig.folder / "later.db"), store=rig.folder / "later.db")
    assert aircraft.running
    assert aircraft.stop() == 0


def test_links_that_are_cut_stalled_and_throttled_lose_nothing(rig):
    steps = {rig.pulses: rig.recording.wire_bytes // 8, rig.points: rig.recording.cloud.points.nbytes // 8}
    proxies = {rig.proxy(link, quota_bytes=step, bytes_per_s=4 * step): step for link, step in steps.items()}
    source, aircraft, station = rig.replay(), rig.onboard(), rig.ground()
    for fault in (Proxy.cut, Proxy.freeze, Proxy.cut):
        until(lambda: all(proxy.exhausted for proxy in proxies))
        for proxy, step_bytes in proxies.items():
            fault(proxy)
            proxy.allow(step_bytes)
    for proxy in proxies:
        proxy.bytes_per_s = np.inf
        proxy.allow()
    rig.assert_whole(source, aircraft, station)
    for counters in (link_counters(aircraft, "pulses"), link_counters(station, "downlink")):
        assert counters["connections"] >= 4
        assert counters["silences"] >= 1


def test_under_overload_every_pulse_is_processed_or_counted_and_gaps_are_flagged(rig):
    gate = rig.proxy(rig.pulses, quota_bytes=rig.recording.wire_bytes // 10)
    source, aircraft, station = rig.replay("--speed", 20, "--backlog", "2MB"), rig.onboard(), rig.ground()
    until(lambda: link_counters(source, "pulses").get("pulses_dropped"))
    gate.allow()
    assert_exits(0, source, aircraft, station)
    sent, counters = link_counters(source, "pulses"), aircraft.status.counters
    assert (
        counters["pulses_received"] + sent["pulses_dropped"] == sent["pulses_offered"] == rig.recording.pulses
    )
    assert counters["pulses_lost"] == sent["pulses_dropped"]
    assert counters["subapertures_with_gaps"] + counters["subapertures_skipped"] > 0
    assert sent["backlog_peak_bytes"] <= 2e6

    points, expected = rig.stored_cloud().points, rig.recording.cloud.points
    whole = points[points["flags"] & Flag.GAP == 0]
    assert whole.tobytes() == expected[np.isin(expected["subaperture"], whole["subaperture"])].tobytes()


@pytest.mark.long
def test_a_new_flight_with_the_same_commands_is_not_mixed_with_the_last(rig):
    gate, *children = half_flown(rig)
    for child in children:
        kill(child)
    first = rig.stored_cloud().points
    gate.allow()
    gate.cut()
    rig.assert_whole(rig.replay(), rig.onboard(), rig.ground())
    for store in (rig.store, rig.journal):
        out = rig.folder / "first.npz"
        assert "is not whole" in ifsar("export", store, "--flight", 1, "--out", out).stderr
        assert read_cloud(out).points[: len(first)].tobytes() == first.tobytes()


@pytest.mark.long
def test_a_replaced_source_ends_the_flight_and_keeps_its_points(rig):
    gate, source, aircraft, station = half_flown(rig)
    kill(source)
    gate.cut()
    gate.allow()
    rig.replay()
    assert_exits(1, aircraft, station)
    assert "source was replaced" in event(station, "error")["message"]
    assert_same_cloud(read_cloud(rig.folder / "cloud.npz"), rig.stored_cloud(rig.journal))


@pytest.mark.long
def test_a_stopped_processor_keeps_the_points_that_no_station_has(rig):
    aircraft = rig.onboard(journal=False)
    assert_exits(0, rig.replay())
    assert aircraft.stop() == 0
    kept = Path(event(aircraft, "kept")["path"])
    rig.callback(shutil.rmtree, kept.parent)
    rig.assert_whole(store=kept)


@pytest.mark.long
def test_a_short_soak(tmp_path):
    assert sum(soak(tmp_path, faults=6, seed=1).faults.values()) == 6
