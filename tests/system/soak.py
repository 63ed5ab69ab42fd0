"""A seeded run of faults through one long flight: python -m tests.system.soak [FAULTS] [SEED]

Kills come in the first half. In the second only links fail, so that every process lives long enough to show
a leak. A second station, on a link of its own, is never harmed.
"""

import math
import random
import sys
import tempfile
import time
from collections import Counter, defaultdict
from pathlib import Path
from typing import NamedTuple

import psutil

from tests.stream.peers import until
from tests.system.rig import Rig, kill, link_counters, record

KILLS = [("kill", "onboard"), ("kill", "ground")]
LINK_FAULTS = [
    (fault, link) for fault in ("cut", "stall", "freeze", "throttle") for link in ("pulses", "points")
]
SWEEP_DEG_PER_FAULT = 60
MOST_GROWTH_MB = 12


class Outcome(NamedTuple):
    faults: Counter
    points: int
    growth: dict
    """By process and resource: the least in use in the third quarter of the run, and in the last."""


def soak(folder, faults, seed):
    rng = random.Random(seed)
    recording = record(folder, sweep_deg=SWEEP_DEG_PER_FAULT * (faults + 2))
    plan = dealt(rng, KILLS * 2 + LINK_FAULTS[::3], faults // 2) + dealt(
        rng, LINK_FAULTS, faults - faults // 2
    )
    used = defaultdict(list)
    with Rig(recording, folder) as rig:
        children = {"witness": rig.ground(store=folder / "witness.db")}
        proxies = {"pulses": rig.proxy(rig.pulses, quota_bytes=0), "points": rig.proxy(rig.points)}
        children |= {"replay": rig.replay(), "onboard": rig.onboard(), "ground": rig.ground()}
        gate, step_bytes = proxies["pulses"], recording.wire_bytes // (faults + 2)

        for number, (fault, target) in enumerate(plan):
            # Pulses are on the move when the fault strikes, and the flight cannot outrun the plan.
            gate.bytes_per_s, seen = 5 * step_bytes, _subapertures(children["ground"])
            gate.allow(step_bytes)
            time.sleep(rng.uniform(0, 0.2))
            if fault == "kill":
                kill(children[target])
                children[target] = getattr(rig, target)()
            else:
                _strike(proxies[target], fault, rng, step_bytes if target == "pulses" else math.inf)
            _recover(gate, children, seen, step_bytes)
            if number >= faults // 2:
                for name, child in children.items():
                    for resource, amount in usage(child).items():
                        used[name, resource].append(amount)

        gate.bytes_per_s = math.inf
        gate.allow()
        rig.assert_whole(*children.values())
        rig.assert_whole(store=folder / "witness.db")
        assert children["onboard"].status.counters["pulses_received"] == recording.pulses

    # A leak raises the floor. A sample above it may have caught a reconnection, or a full queue.
    growth = {key: (min(each[: len(each) // 2]), min(each[len(each) // 2 :])) for key, each in used.items()}
    # The proxy holds a frozen connection open for ever, so its publisher must too.
    frozen = sum(fault == "freeze" for fault, _ in plan[faults // 2 :])
    for (name, resource), (early, late) in growth.items():
        most = {"memory_mb": MOST_GROWTH_MB, "threads": 0, "files": frozen * (name in ("replay", "onboard"))}
        assert late - early <= most[resource], f"{name}'s {resource} went from {early} to {late}"
    return Outcome(Counter(map(" ".join, plan)), len(recording.cloud.points), growth)


def dealt(rng, kinds, count):
    """Shuffled decks, so that even a short run meets most kinds."""
    return [kind for _ in range(0, count, len(kinds)) for kind in rng.sample(kinds, len(kinds))][:count]


def _strike(proxy, fault, rng, quota_bytes):
    if fault in ("cut", "freeze"):
        getattr(proxy, fault)()
        return
    rate = proxy.bytes_per_s
    if fault == "stall":
        proxy.allow(0)
    else:
        proxy.bytes_per_s = rng.uniform(2e3, 5e4)
    time.sleep(rng.uniform(0.2, 1.0))
    proxy.bytes_per_s = rate
    if fault == "stall":
        proxy.allow(quota_bytes // 4 if quota_bytes < math.inf else quota_bytes)


def _recover(gate, children, seen, step_bytes):
    """Wait until a subaperture from after the fault has come all the way."""
    journaled = max(seen, _subapertures(children["witness"]))

    def recovered():
        assert all(child.running for child in children.values()), [each.latest for each in children.values()]
        witnessed = _subapertures(children["witness"])
        if gate.exhausted and witnessed <= journaled:
            time.sleep(0.5)
            if _subapertures(children["witness"]) <= journaled:
                gate.allow(step_bytes // 8)
        working = link_counters(children["onboard"], "pulses").get("pulses_arrived")
        return working and min(witnessed, _subapertures(children["ground"])) > journaled

    until(recovered)


def _subapertures(station):
    return station.latest.get("batch", {}).get("subaperture", -1)


def usage(child):
    process = psutil.Process(child.process.pid)
    memory_mb = round(process.memory_info().rss / 1e6, 1)
    return {"memory_mb": memory_mb, "threads": process.num_threads(), "files": process.num_fds()}


def main(faults=100, seed=1):
    with tempfile.TemporaryDirectory() as folder:
        outcome = soak(Path(folder), faults, seed)
    print(f"{faults} faults, {outcome.points:,} points, none missing or doubled: {dict(outcome.faults)}")
    for (name, resource), (early, late) in outcome.growth.items():
        print(f"  {name:8} {resource:10} {early:7} -> {late:7}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
