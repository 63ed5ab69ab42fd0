"""The backhoe in real time through a proxy of 256 kbit/s: python -m tests.system.narrow_link"""

import tempfile
from pathlib import Path

import numpy as np

from sim import load_scenario
from tests.system.rig import COMPILE_S, Rig, assert_same_cloud, event
from tools.cli.children import write_config

BITS_PER_S = 256_000
MOST_LATENCY_S = 2.0


def main():
    with tempfile.TemporaryDirectory() as folder, Rig(None, Path(folder)) as rig:
        proxy, events = rig.proxy(rig.points, bytes_per_s=BITS_PER_S / 8), []
        station = rig.start(
            "ground", "--points", proxy.endpoint, "--store", rig.store, "--once", on_event=events.append
        )
        config = write_config(rig.folder, load_scenario("backhoe").processing)
        links = ["--pulses", rig.pulses, "--publish", rig.points, "--downlink", BITS_PER_S]
        aircraft = rig.start("onboard", *links, "--journal", rig.journal, "--config", config)
        source = rig.start("simulate", "backhoe", "--publish", rig.pulses)
        assert [child.wait(COMPILE_S) for child in (source, aircraft, station)] == [0, 0, 0]
        cloud = rig.stored_cloud()
        assert_same_cloud(cloud, rig.stored_cloud(rig.journal))

    heads = [each for each in events if each["event"] == "batch"]
    latency_s, landed_s = [head["latency_s"] for head in heads], heads[-1]["time_s"]
    *_, live = (each["status"] for each in events if "status" in each and each["time_s"] <= landed_s)
    stored = live["links"]["downlink"]["counters"]["points_stored"]
    print(f"{len(heads)} subapertures; latency p50 {np.median(latency_s):.2f} s, most {max(latency_s):.2f} s")
    print(f"{stored:,} of {len(cloud.points):,} points were down when the flight ended")
    print(f"the rest took {event(station, 'summary')['time_s'] - landed_s:.1f} s more")
    print(event(aircraft, "downlink")["message"])
    assert max(latency_s) < MOST_LATENCY_S


if __name__ == "__main__":
    main()
