"""Records a tiny flight through the three processes. `python -m tests.compatibility.record FOLDER`

A released version's folder is never recorded again: a new format gets a new one.
"""

import sys
from pathlib import Path

import msgpack
import zmq

from sim import Scenario, Simulator
from sim.scenario import Antenna, Circle, Place, Radar, Scatterer
from stream import write_pulses
from tests.system.rig import ifsar
from tools.cli.children import Child, free_endpoints

TRUTH_M = [(1.0, -0.5, 0.8), (-0.8, 0.6, 0.0)]
SCENARIO = Scenario(
    name="fixture",
    radar=Radar(center_hz=10e9, bandwidth_hz=6e8, samples=24, polarizations=("HH", "VV"), noise_db=-20),
    track=Circle(range_m=1000, elevation_deg=30, pulses_per_deg=8, sweep_deg=9),
    antennas=(Antenna(), Antenna(above_deg=0.1)),
    scatterers=tuple(Scatterer(position_m=each) for each in TRUTH_M),
    origin=Place(latitude_deg=39.78, longitude_deg=-84.05, height_m=250),
)
PROCESSING = ["--aperture", 4, "--hop", 2]


def relay(routes, children):
    """Passes each link's messages on until the children end. Returns [sender, frames] for each link."""
    context, heard, peers = zmq.Context(), {name: [] for name in routes}, {}
    ends = {name: (context.socket(zmq.DEALER), context.socket(zmq.ROUTER)) for name in routes}
    for name, (publisher, reader) in routes.items():
        ends[name][0].connect(publisher)
        ends[name][1].bind(reader)
    while any(child.running for child in children):
        for name, (upstream, downstream) in ends.items():
            while downstream.poll(5):
                peers[name], *frames = downstream.recv_multipart()
                upstream.send_multipart(frames)
                heard[name].append(["reader", frames])
            while upstream.poll(5):
                frames = upstream.recv_multipart()
                downstream.send_multipart([peers[name], *frames])
                heard[name].append(["publisher", frames])
    context.destroy(linger=0)
    return heard


def record(folder):
    folder.mkdir()
    source, flight = Simulator(SCENARIO), folder / "pulses.npz"
    write_pulses(flight, source.blocks(), source.collection)
    pulses, pulses_relayed, points, points_relayed = free_endpoints(4)
    files = ["--journal", folder / "journal.db", "--save-settings", folder / "settings.toml"]
    with (
        Child("replay", flight, "--publish", pulses) as replay,
        Child(
            "onboard", "--pulses", pulses_relayed, "--publish", points, *PROCESSING, "--centers", 1, *files
        ) as onboard,
        Child(
            "ground", "--points", points_relayed, "--store", folder / "store.db", "--no-viewer", "--once"
        ) as ground,
    ):
        heard = relay(
            {"pulses": (pulses, pulses_relayed), "points": (points, points_relayed)},
            [replay, onboard, ground],
        )
    (folder / "wire.msgpack").write_bytes(msgpack.packb(heard))
    exports = ["--out", folder / "cloud.csv", "--centers-out", folder / "centers.csv"]
    ifsar("export", folder / "store.db", *exports).check_returncode()
    flight.unlink()


if __name__ == "__main__":
    record(Path(sys.argv[1]))
