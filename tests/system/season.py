"""A seeded season of flights through one `onboard --serve`: python -m tests.system.season [FLIGHTS] [SEED]

Each flight meets ten faults. Nothing is killed in the last third, so that a leak has time to show.
"""

import os
import random
import resource
import shutil
import sys
import tempfile
import time
from collections import Counter, defaultdict
from pathlib import Path

import numpy as np

from onboard.kernels.fft import transform
from stream import open_pulses, read_store
from stream.store import Store
from tests.stream.peers import until
from tests.system.rig import COMPILE_S, Rig, assert_exits, assert_same_cloud, kill, record, set_file_limit
from tests.system.soak import MOST_GROWTH_MB, dealt, usage

FAULTS_PER_FLIGHT = 10
KILLS = ["kill onboard", "kill ground", "empty a cache file"]
OTHERS = ["cut pulses", "cut points", "stall pulses", "stall points", "fill the disk"]
BUDGET_FLIGHTS = 8
LOG_BYTES = 5 << 20
"""SQLite's log and its index, which the budget leaves out."""


class Season:
    def __init__(self, rig, rng):
        self.rig, self.rng = rig, rng
        self.raw, self.budget_bytes = rig.folder / "raw", BUDGET_FLIGHTS * rig.recording.wire_bytes
        self.cache = rig.folder / "cache"
        self._copy_kernels()
        self.proxies = {"pulses": rig.proxy(rig.pulses), "points": rig.proxy(rig.points)}
        self.station = rig.ground(once=False)
        self._start_aircraft()

    def fly(self, recording, faults):
        gate, step_bytes = self.proxies["pulses"], recording.wire_bytes // (len(faults) + 1)
        gate.allow(step_bytes)
        earlier, self.was_full = set(self.raw.glob("*.pulses")), False
        source = self.rig.start("replay", recording.path, "--publish", self.rig.pulses)
        for fault in faults:
            until(lambda: gate.exhausted or not (source.running and self.aircraft.running))
            assert self.aircraft.running, self.aircraft.latest
            gate.allow(step_bytes)
            time.sleep(self.rng.uniform(0, 0.02))
            self._strike(fault, step_bytes)
        gate.allow()
        set_file_limit(self.aircraft, resource.RLIM_INFINITY)
        assert_exits(0, source)
        self._check_recording(recording, set(self.raw.glob("*.pulses")) - earlier)

    def disk_bytes(self):
        files = [*self.raw.glob("*.pulses"), *self.rig.folder.glob("journal.db*")]
        return sum(each.stat().st_size for each in files if each.exists())

    def _strike(self, fault, step_bytes):
        match fault.split():
            case ["kill", "onboard"]:
                kill(self.aircraft)
                self._start_aircraft()
            case ["kill", "ground"]:
                kill(self.station)
                self.station = self.rig.ground(once=False)
            case ["cut", link]:
                self.proxies[link].cut()
            case ["stall", link]:
                self.proxies[link].allow(0)
                time.sleep(self.rng.uniform(0.02, 0.2))
                self.proxies[link].allow(step_bytes if link == "pulses" else np.inf)
            case ["fill", *_]:
                self.was_full = True
                set_file_limit(self.aircraft, 0)
            case _:
                # The smaller kernels, since the next start compiles each again.
                files = sorted(self.cache.rglob("*.nbc"), key=lambda each: (each.stat().st_size, each.name))
                self.rng.choice(files[: len(files) // 4]).write_bytes(b"")

    def _start_aircraft(self):
        options = ["--serve", "--record", self.raw, "--disk-budget", self.budget_bytes]
        environment = os.environ | {"XDG_CACHE_HOME": str(self.cache), "NUMBA_CACHE_DIR": ""}
        self.aircraft = self.rig.onboard(*options, environment=environment)
        until(lambda: "ready" in self.aircraft.latest or not self.aircraft.running, COMPILE_S)

    def _copy_kernels(self):
        """Those in use, to a folder that may be damaged."""
        from onboard.kernels import cache
        from onboard.pipeline.warm_up import warm_up

        warm_up()
        root = Path(transform.stats.cache_path).parent
        for name in [name for name in sys.modules if name.startswith("onboard.")]:
            if (folder := root / cache._digest(name)).is_dir():
                shutil.copytree(folder, self.cache / "ifsar" / "kernels" / folder.name)

    def _check_recording(self, recording, paths):
        assert len(paths) == 1 or (self.was_full and not paths)
        whole = next(open_pulses(recording.path).blocks(recording.pulses)).signal
        blocks = [block for path in paths for block in open_pulses(path).blocks()]
        for block in blocks:
            assert np.array_equal(block.signal, whole[:, block.first_pulse : block.end_pulse])
        assert self.was_full or sum(map(len, blocks)) == recording.pulses


def fly_season(folder, flights, seed, report=lambda _: None):
    rng, faults, used = random.Random(seed), Counter(), defaultdict(list)
    recordings = []
    for sweep_deg in (42, 36):
        (folder / str(sweep_deg)).mkdir()
        recordings.append(record(folder / str(sweep_deg), sweep_deg))
    flown, calm = rng.choices(recordings, k=flights), flights // 3
    deck = KILLS + OTHERS * max(1, min(flights // 4, 4))
    plan = dealt(rng, deck, (flights - calm) * FAULTS_PER_FLIGHT) + dealt(
        rng, OTHERS, calm * FAULTS_PER_FLIGHT
    )
    with Rig(recordings[0], folder) as rig:
        season = Season(rig, rng)
        for number, recording in enumerate(flown):
            own = plan[number * FAULTS_PER_FLIGHT :][:FAULTS_PER_FLIGHT]
            season.fly(recording, own)
            faults.update(own)
            disk_bytes = season.disk_bytes()
            assert disk_bytes <= season.budget_bytes + LOG_BYTES
            report(f"flight {number + 1}: {disk_bytes / 1e6:.1f} MB on the disk")
            for name in ("aircraft", "station") if number >= flights - calm else ():
                for kind, amount in usage(getattr(season, name)).items():
                    used[name, kind].append(amount)
        until(lambda: _whole_flights(rig.store) >= flights)
        assert season.aircraft.stop() == season.station.stop() == 0
    with Store.open(rig.store) as store:
        assert [each.failure for each in store.flights()] == [None] * flights
    for number, recording in enumerate(flown, 1):
        assert_same_cloud(read_store(rig.store, number), recording.cloud)

    growth = {key: (min(each[: calm // 2]), min(each[calm // 2 :])) for key, each in used.items() if calm > 3}
    for (name, kind), (early, late) in growth.items():
        assert late - early <= MOST_GROWTH_MB * (kind == "memory_mb"), f"{name}'s {kind}: {early} to {late}"
    return faults, growth


def _whole_flights(path):
    with Store.open(path) as store:
        return sum(each.ended for each in store.flights())


def main(flights=100, seed=1):
    with tempfile.TemporaryDirectory() as folder:
        faults, growth = fly_season(Path(folder), flights, seed, lambda line: print(line, flush=True))
    print(f"{flights} flights, {faults.total()} faults, no point missing or doubled: {dict(faults)}")
    for (name, kind), (early, late) in growth.items():
        print(f"  {name:8} {kind:10} {early:7} -> {late:7}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
