"""The surface came after version 1, and must get along with it in both directions."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import msgpack
import numpy as np
import pytest

from onboard.model.settings import Settings
from stream.journal import Journal
from stream.links.budget import Splitter
from stream.links.endpoints import Endpoint
from stream.links.point_sender import PointSender
from stream.store import Store
from tests.stream.peers import PATIENT, Peer, header
from tests.stream.samples import assert_same_surface, points_of, surface_of, with_looks
from tests.stream.tiled import strip
from tools.cli.children import free_endpoints

RELEASED = Path(__file__).with_name("version-1")
BATCHES = with_looks(strip(range(2)))


def layout(path):
    """What a released ifsar checks and reads."""
    with closing(sqlite3.connect(path)) as sql:
        pragmas = ["application_id", "user_version", "table_info(flights)", "table_info(batches)"]
        return [sql.execute(f"PRAGMA {each}").fetchall() for each in pragmas]


@pytest.mark.parametrize("name", ["store.db", "journal.db"])
def test_a_released_store_takes_a_surface_and_stays_what_it_was(tmp_path, name):
    path = shutil.copy(RELEASED / name, tmp_path)
    before = layout(path)
    with Store.open(path) as reader:
        (platform,), cloud = reader.platforms(), reader.cloud()
        assert (reader.surface(), reader.surface_cursor(), reader.missing_surface_parts()) == (None, 0, 0)
        assert reader.surface_looks_after() == []
        with Store.create(path) as writer:
            added = writer.add_platform("drone", origin=platform.origin)
            for batch in BATCHES:
                writer.append(added, batch)
        assert_same_surface(reader.surface(), surface_of(BATCHES, platform.origin))
        assert reader.cloud(platform.number).points.tobytes() == cloud.points.tobytes()
    assert layout(path) == before


def test_to_a_released_station_a_look_is_a_batch_without_points(tmp_path):
    """This reader knows only what version 1 said: the type, 16 lanes, the batch, and its first frames."""
    endpoint, have, points = Endpoint(free_endpoints(1)[0]), [0] * 16, b""
    with (
        Journal(tmp_path / "journal.db", durable=False) as journal,
        PointSender(endpoint, timing=PATIENT) as sender,
        Peer(endpoint.address) as station,
    ):
        flight = journal.begin_flight("drone", "source", Settings(terrain=True))
        flight.record(Splitter(None).split_all(BATCHES, ended=True), ended=True)
        sender.offer(flight.extent)
        station.send(header("want", flight.extent.flight, have=[]))
        while (message := msgpack.unpackb((frames := station.socket.recv_multipart())[0]))["type"] != "end":
            assert (message["v"], message["type"]) in {(1, "points"), (1, "beat")}
            if message["type"] == "points":
                assert message["sequence"] == have[message["lane"]]
                assert len(frames[1]) == message["batch"]["count"] * BATCHES[0].points.itemsize
                assert {"subaperture", "time_s", "tile_m"} <= set(message["batch"])
                have[message["lane"]] += 1
                points += frames[1]
    assert have == message["lanes"]
    assert np.count_nonzero(have) == 2
    assert points == points_of(BATCHES).tobytes()
