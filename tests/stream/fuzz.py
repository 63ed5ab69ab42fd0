"""Damaged input for the wire decoder and every file parser: python -m tests.stream.fuzz [SECONDS] [SEED]

An input must be read or refused with one of our own errors, quickly and in little memory.
"""

import faulthandler
import random
import resource
import signal
import sys
import tempfile
import time
import tracemalloc
import warnings
from collections import Counter
from collections.abc import Callable
from contextlib import contextmanager
from functools import partial
from importlib.resources import files
from pathlib import Path
from typing import NamedTuple

import numpy as np
import trimesh
from msgspec.structs import replace
from scipy.io import savemat

from onboard.errors import IfsarError
from onboard.model.points import Cloud
from onboard.model.pulses import Origin
from onboard.model.settings import Settings
from onboard.terrain.merging import SurfaceMerger
from onboard.toml import decode_toml
from sim import Simulator, load_scenario
from sim.meshes.files import read_mesh
from stream import load_keys, open_pulses, read_cloud, write_cloud, write_pulses
from stream.files.clouds import CLOUD_FORMATS
from stream.files.pulse_log import MAGIC, Setup, pack_record
from stream.files.selection import Selection
from stream.files.stacks import open_stack
from stream.files.surveyed import read_surveyed
from stream.journal import Journal
from stream.links.keys import create_keys
from stream.store import Store
from stream.wire import messages
from stream.wire.headers import decode_header, encode_header
from stream.wire.limits import Refused
from stream.wire.points import pack_batch, unpack_batch
from stream.wire.pulses import check_collection, pack_block, unpack_block
from stream.wire.surface import pack_look, unpack_look
from tests.onboard.installations import record
from tests.stream.files.forms import PLACE, TRACKS_M, cphd_channel, save_matlab, write_cphd
from tests.stream.files.navigation import logs
from tests.stream.files.samples import random_cloud
from tests.stream.files.test_gotcha import write_pass
from tests.stream.files.test_ordinary_forms import dome, write_gotcha
from tests.stream.mutations import damage_file, damage_message
from tests.stream.samples import collection_of, make_batch, make_block, with_looks

MOST_CPU_S = 5
MOST_BYTES = 100_000_000
BLOCK = make_block(3)
LOOKED = with_looks([make_batch(number) for number in range(9)], side=4)


class Target(NamedTuple):
    sample: object
    damage: Callable
    read: Callable


class Hang(BaseException):
    """Not an Exception, which a parser's caller would turn into a refusal."""


def read_message(expected, frames):
    match message := decode_header(frames[0], expected):
        case messages.Hello():
            check_collection(message.collection)
        case messages.Pulses():
            unpack_block(message, frames[1:], collection_of(BLOCK))
        case messages.Points() if len(frames) > 2:
            unpack_batch(message.batch, *frames[1:4])
            if message.surface and len(frames) > 4:
                SurfaceMerger().add(unpack_look(message.surface, frames[4]))


def wire_targets():
    def target(expected, message, *payload):
        return Target([encode_header(message), *payload], damage_message, partial(read_message, expected))

    failure, (header, arrays) = messages.Failure("why"), pack_block(BLOCK, "s", 1.0)
    want = messages.WantPulses(stream="s", reader="r", next=1, safe=0, credit=9, failure=failure)
    yield "hello", target(messages.FROM_SOURCE, messages.Hello(stream="s", collection=collection_of(BLOCK)))
    yield "pulses", target(messages.FROM_SOURCE, header, *arrays)
    yield "want pulses", target(messages.WantPulses, want)
    yield "want points", target(messages.WantPoints, messages.WantPoints(stream="s", have=(1, 2)))
    yield "end", target(messages.FROM_AIRCRAFT, messages.PointsEnd(stream="s", lanes=(1,), failure=failure))
    for name, deflate in (("points", False), ("deflated points", True)):
        batch, *frames = pack_batch(make_batch(1, polarimetric=deflate), deflate=deflate)
        message = messages.Points(stream="s", lane=0, sequence=0, batch=batch)
        yield name, target(messages.FROM_AIRCRAFT, message, *frames)
    grid, cells = pack_look(LOOKED[0].surface, name_columns=True)
    yield "surface", target(messages.FROM_AIRCRAFT, replace(message, surface=grid), *frames, cells)


def read_pulses(path, **selection):
    for _ in open_pulses([path], Selection(**selection)).blocks():
        pass


def read_store(path):
    with Store.open(path) as store:
        store.cloud(), store.flights(), store.batches_after(), store.surface(), store.surface_looks_after()


def read_journal(path):
    with Journal(path, durable=False) as journal:
        if flight := journal.last_flight():
            flight.extent.log.part(0, 0)


def sample_files(folder):
    """(name, a sound file, its reader)"""
    for suffix in CLOUD_FORMATS:
        write_cloud(path := folder / f"cloud{suffix}", random_cloud(9))
        yield path.name, path, read_cloud
    for suffix in (".las", ".ply"):
        write_cloud(path := folder / f"mapped{suffix}", Cloud(random_cloud(9).points, origin=Origin(*PLACE)))
        yield path.name, path, read_cloud
    scenario = load_scenario("small")
    simulator = Simulator(replace(scenario, track=replace(scenario.track, sweep_deg=0.3)))
    for name in ("pulses.npz", "pulses.cphd"):
        write_pulses(folder / name, simulator.blocks(), simulator.collection)
        yield name, folder / name, read_pulses
    channel = cphd_channel(TRACKS_M[0, :6], samples=8, SIGNAL=1)
    yield "integer.cphd", write_cphd(folder / "integer.cphd", [channel], form="CI4"), read_pulses
    for version in ("5", "7.3"):
        looks = dome(*np.meshgrid([0.0, 0.1, 0.2], [30.0, 30.1]), ["hh"])
        yield f"dome {version}.mat", save_matlab(folder / f"dome{version}.mat", looks, version), read_pulses
        write_gotcha(root := folder / version, 1, pulses=3, degrees=[0], error=1, version=version)
        yield (
            f"autofocus {version}.mat",
            next(root.rglob("*.mat")),
            partial(read_pulses, supplied_autofocus=True),
        )
    for number, name in enumerate(["gotcha.mat", "compressed gotcha.mat"], 1):
        yield name, write_pass(folder, number, [0], compress=number == 2)[0], read_pulses
    yield from array_files(folder)
    yield from recording_files(folder)
    for name, read in (("store.db", read_store), ("journal.db", read_journal)):
        with Journal(folder / name, durable=False) as journal:
            journal.begin_flight("a", "s", Settings()).record([(0, batch) for batch in LOOKED])
        yield name, folder / name, read
    public, secret = create_keys(folder / "own")
    yield "key", secret, lambda path: load_keys(path, [public])
    (path := folder / "scenario.toml").write_bytes((files("sim") / "scenarios" / "small.toml").read_bytes())
    yield path.name, path, load_scenario
    (path := folder / "config.toml").write_text('aperture_deg = 6\nheights_m = [-1, 4.5]\ndetect = "peaks"\n')
    yield path.name, path, lambda path: decode_toml(path.read_bytes(), Settings, path.name)
    for suffix in (".obj", ".stl", ".ply"):
        trimesh.creation.box().export(path := folder / f"mesh{suffix}")
        yield path.name, path, read_mesh


def array_files(folder):
    arrays = {"signal": np.ones((2, 6, 8), "c8"), "frequency_hz": 9e9 + 1e7 * np.arange(8) ** 1.1}
    arrays |= {"tx_m": TRACKS_M[:, :6], "time_s": np.arange(6.0), "name": "drone"}
    for name in ("arrays.mat", "compressed arrays.mat"):
        savemat(path := folder / name, arrays, do_compression=name != "arrays.mat")
        yield name, path, read_pulses
    np.savez(path := folder / "stack.npz", stack=np.ones((4, 3, 5), "c8"), kz_rad_per_m=np.arange(4.0))
    yield path.name, path, open_stack
    (path := folder / "surveyed.csv").write_text('name,x,y,z\n"a, b",1,2,3\nc,4.5,-6,0.25\n')
    yield path.name, path, lambda path: read_surveyed(path, None, None)


def recording_files(folder):
    """Each in a recording of its own, since a damaged file stays in place."""
    track = {"waypoints_m": ((0, 0, 40), (0, 0.4, 40))}
    for name in ("flight.toml", "flight-navigation.csv", "flight-sweeps.bin"):
        description = record(folder / name.replace(".", " "), [], track=track)
        yield name, description.with_name(name), lambda _, path=description: read_pulses(path)
    writers = {"csv": logs.write_csv, "sbet": logs.write_sbet, "pos": logs.write_pos}
    for suffix, write in (writers | {"ulg": logs.write_ulog, "bin": logs.write_ardupilot}).items():
        write(path := folder / f"log.{suffix}")
        yield path.name, path, lambda path: logs.opened(path).poses(logs.FIRST_S + logs.BETWEEN_S)
    source = open_pulses(folder / "arrays.mat")
    records = Setup(source.collection, Settings(), ()), *source.blocks(3)
    frames = (bytes(memoryview(frame)) for each in records for frame in pack_record(each))
    (path := folder / "flight.pulses").write_bytes(MAGIC + b"".join(frames))
    yield path.name, path, read_pulses


def targets(folder):
    def read_file(path, read, data):
        for stale in path.parent.glob(f"{path.name}-*"):
            stale.unlink()
        path.write_bytes(data)
        read(path)

    found = dict(wire_targets())
    for name, path, read in sample_files(folder):
        found[name] = Target(path.read_bytes(), damage_file, partial(read_file, path, read))
    for target in found.values():
        target.read(target.sample)
    return found


@contextmanager
def watched():
    def interrupt(*_):
        raise Hang

    earlier = signal.signal(signal.SIGPROF, interrupt)
    tracemalloc.start()
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        tracemalloc.stop()
        signal.signal(signal.SIGPROF, earlier)


def attempt(target, seed):
    """Whether the input was read or refused. Anything else raises. Call it under `watched`."""
    data = target.damage(random.Random(seed), target.sample)
    tracemalloc.reset_peak()
    held_bytes, resident_kb = tracemalloc.get_traced_memory()[0], _peak_resident_kb()
    signal.setitimer(signal.ITIMER_PROF, MOST_CPU_S)
    try:
        target.read(data)
        outcome = "read"
    except (IfsarError, Refused) as error:
        if isinstance(error.__cause__, MemoryError):
            raise MemoryError("it was refused only for lack of memory") from error
        outcome = "refused"
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
    used_bytes = max(
        tracemalloc.get_traced_memory()[1] - held_bytes, 1024 * (_peak_resident_kb() - resident_kb)
    )
    assert used_bytes < MOST_BYTES, f"it took {used_bytes:,} bytes"
    return outcome


def _peak_resident_kb():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def main(seconds=600, seed=1):
    faulthandler.enable()  # After a crash, the input is the newest file in the temporary folder.
    resource.setrlimit(resource.RLIMIT_AS, (8 << 30, 8 << 30))
    outcomes, spent_s, findings = Counter(), Counter(), {}
    with tempfile.TemporaryDirectory() as folder:
        chosen = targets(Path(folder))
        with watched():
            while spent_s.total() < seconds:
                name = min(chosen, key=spent_s.__getitem__)
                case, started_s = f"{seed}/{outcomes[name]}", time.monotonic()
                try:
                    outcomes[name, attempt(chosen[name], case)] += 1
                except KeyboardInterrupt:
                    break
                except BaseException as error:
                    findings.setdefault((name, type(error).__name__), f"case {case}: {str(error)[:200]}")
                outcomes[name] += 1
                spent_s[name] += time.monotonic() - started_s
    for name in chosen:
        print(f"{name:22} {outcomes[name, 'read']:9,} read {outcomes[name, 'refused']:9,} refused")
    for (name, kind), finding in findings.items():
        print(f"{name}: {kind} in {finding}")
    print(f"{sum(outcomes[name] for name in chosen):,} inputs, {len(findings)} findings")
    return bool(findings)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
