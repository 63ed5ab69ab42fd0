"""Records flights that were cut by kill -9. `python -m tests.compatibility.record_cut FOLDER`

Each keeps the journal and the store as the cut left them, all that the source said, and the cloud that the
same version ends with. A released version's folder is never recorded again.
"""

import shutil
import sys
import tempfile
from pathlib import Path

import msgpack
import zmq
from msgspec.structs import replace

from sim import Simulator
from sim.scenario import Antenna
from stream import read_store, write_pulses
from tests.compatibility.record import PROCESSING, SCENARIO, relay
from tests.system.rig import ifsar, kill
from tools.cli.children import Child, free_endpoints

ANTENNAS = {
    "two-antennas": (Antenna(), Antenna(above_deg=0.1, gain_db=1, phase_deg=20)),
    "many-antennas": (Antenna(), Antenna(above_deg=0.1, gain_db=1, phase_deg=20), Antenna(above_deg=0.25)),
}
_CORRECTION = ["--gain", 1, "--phase", 20]
_BLOCK_PULSES = 16
_CUT_PULSE = 64
_CUT_SUBAPERTURES = 2


def _relay_until_cut(publisher, reader, store):
    """Passes on the pulses before the cut, until the station has their subapertures."""
    with zmq.Context() as context, context.socket(zmq.DEALER) as up, context.socket(zmq.ROUTER) as down:
        up.linger = down.linger = 0
        up.connect(publisher)
        down.bind(reader)
        said, peer = [], None
        while _subapertures(store) < _CUT_SUBAPERTURES:
            while down.poll(5):
                peer, *frames = down.recv_multipart()
                up.send_multipart(frames)
            while up.poll(5):
                said.append(["publisher", frames := up.recv_multipart()])
                header = msgpack.unpackb(frames[0])
                if header["type"] != "end" and header.get("first_pulse", 0) < _CUT_PULSE:
                    down.send_multipart([peer, *frames])
    return [each for each in said if msgpack.unpackb(each[1][0]).get("first_pulse", _CUT_PULSE) < _CUT_PULSE]


def _subapertures(store):
    try:
        return len(set(read_store(store).points["subaperture"]))
    except ValueError:  # Not created yet.
        return 0


def record(folder, antennas, work):
    radar = replace(SCENARIO.radar, polarizations=("HH",))
    track = replace(SCENARIO.track, sweep_deg=15, direction="clockwise", start_deg=7)
    source = Simulator(replace(SCENARIO, radar=radar, track=track, antennas=antennas))
    write_pulses(work / "pulses.npz", source.blocks(), source.collection)
    pulses, relayed, points = free_endpoints(3)
    aircraft = ["--pulses", relayed, "--publish", points, "--journal", work / "journal.db"]
    aircraft += [*PROCESSING, *_CORRECTION]
    station = ["--points", points, "--store", work / "store.db", "--no-viewer", "--once"]
    with Child("replay", work / "pulses.npz", "--publish", pulses, "--block", _BLOCK_PULSES) as replay:
        children = Child("onboard", *aircraft), Child("ground", *station)
        said = _relay_until_cut(pulses, relayed, work / "store.db")
        for child in children:
            kill(child)
        shutil.copytree(work, folder, ignore=shutil.ignore_patterns("*.npz", "*-shm"))
        with Child("onboard", *aircraft) as onboard, Child("ground", *station) as ground:
            rest = relay({"pulses": (pulses, relayed)}, [replay, onboard, ground])["pulses"]
    (folder / "wire.msgpack").write_bytes(msgpack.packb({"pulses": said + rest}))
    ifsar("export", work / "store.db", "--out", folder / "cloud.csv").check_returncode()


if __name__ == "__main__":
    for name, antennas in ANTENNAS.items():
        with tempfile.TemporaryDirectory() as work:
            record(Path(sys.argv[1], name), antennas, Path(work))
