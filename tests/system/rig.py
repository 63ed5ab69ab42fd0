"""The three real processes around one recorded flight, and the cloud that they must end with."""

import resource
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

from msgspec.structs import replace

from onboard.errors import InputError
from onboard.model.points import Cloud
from sim import Simulator, load_scenario
from stream import read_cloud, write_pulses
from stream.store import Store
from stream.wire.pulses import pulse_bytes
from tests.stream.peers import DEADLINE_S, until
from tests.system.proxy import Proxy
from tools.cli.children import Child, free_endpoints

IFSAR = [sys.executable, "-P", "-m", "tools"]
PROCESSING = ["--aperture", 6, "--hop", 3]
COMPILE_S = 900


def ifsar(*arguments, timeout_s=DEADLINE_S, **options):
    command = [*IFSAR, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=timeout_s, check=False, **options)


class Recording(NamedTuple):
    path: Path
    pulses: int
    wire_bytes: int
    cloud: Cloud
    """What `ifsar process` makes of it."""


def record(folder, sweep_deg):
    scenario = load_scenario("small")
    simulator = Simulator(replace(scenario, track=replace(scenario.track, sweep_deg=sweep_deg)))
    collection, path = simulator.collection, folder / "flight.npz"
    write_pulses(path, simulator.blocks(), collection)
    result = ifsar("process", path, "--out", folder / "processed.npz", *PROCESSING, timeout_s=COMPILE_S)
    assert result.returncode == 0, result.stderr
    cloud = read_cloud(folder / "processed.npz")
    assert len(cloud.points) > sweep_deg
    return Recording(path, collection.pulses, collection.pulses * pulse_bytes(collection), cloud)


class Rig(ExitStack):
    """Starts processes, and kills those that are left when its `with` block ends."""

    def __init__(self, recording, folder):
        super().__init__()
        self.recording, self.folder = recording, folder
        self.pulses, self.points = free_endpoints(2)
        self.store, self.journal = folder / "store.db", folder / "journal.db"
        self._routes = {self.pulses: self.pulses, self.points: self.points}

    def proxy(self, endpoint, **limits):
        """Readers that start from now on reach `endpoint` through this proxy."""
        proxy = self.enter_context(Proxy(endpoint, **limits))
        self._routes[endpoint] = proxy.endpoint
        return proxy

    def start(self, command, *arguments, **options):
        child = Child(command, *arguments, **options)
        self.callback(kill, child)
        return child

    def replay(self, *arguments):
        return self.start("replay", self.recording.path, "--publish", self.pulses, *arguments)

    def onboard(self, *arguments, journal=True, **options):
        links = ["--pulses", self._routes[self.pulses], "--publish", self.points]
        return self.start(
            "onboard", *links, *PROCESSING, *["--journal", self.journal] * journal, *arguments, **options
        )

    def ground(self, *arguments, store=None, once=True):
        links = ["--points", self._routes[self.points], "--store", store or self.store]
        return self.start("ground", *links, "--no-viewer", *["--once"] * once, *arguments)

    def stored_batches(self, path=None):
        try:
            with Store.open(path or self.store) as store:
                return len(store.batches_after(0, 1 << 30))
        except InputError:  # Not created yet.
            return 0

    def stored_cloud(self, path=None):
        with Store.open(path or self.store) as store:
            return store.cloud()

    def assert_whole(self, *children, store=None):
        assert_exits(0, *children)
        assert_same_cloud(self.stored_cloud(store), self.recording.cloud)


def kill(child):
    child.process.kill()
    child.wait()


def set_file_limit(child, nbytes):
    """At 0 every write to a file fails, as on a full disk."""
    resource.prlimit(child.process.pid, resource.RLIMIT_FSIZE, (nbytes, resource.RLIM_INFINITY))


def event(child, kind):
    """The child's latest event of this kind, once there is one."""
    until(lambda: kind in child.latest or not child.running)
    if kind not in child.latest:
        child.wait()
    assert kind in child.latest, child.latest
    return child.latest[kind]


def assert_exits(code, *children):
    def settled():
        codes = {child.process.poll() for child in children}
        return None not in codes or codes - {None, code}

    try:
        until(settled)
    finally:
        for child in children:
            if child.process.poll() != code:
                print(child.name, *child.latest.values(), sep="\n")
    assert [child.process.poll() for child in children] == [code] * len(children)
    for child in children:
        child.wait()


def assert_same_cloud(found, expected):
    assert found.platforms == expected.platforms
    assert len(found.points) == len(expected.points)
    assert found.points.tobytes() == expected.points.tobytes()


def link_counters(child, role):
    return child.status.links[role].counters if child.status else {}
