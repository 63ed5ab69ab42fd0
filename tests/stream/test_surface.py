"""The surface's looks on the wire, under a budget, and in the journal and the store."""

import sqlite3
import zlib
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

from onboard.errors import InputError
from onboard.model.pulses import Origin
from onboard.model.settings import Settings
from onboard.model.surface import BANDS
from stream.journal import Journal
from stream.links.budget import REJECTED_LANE, Splitter
from stream.links.point_receiver import PointReceiver
from stream.links.point_sender import PointSender
from stream.links.surface_parts import cut_look
from stream.store import Store
from stream.wire import limits
from stream.wire.headers import decode_header
from stream.wire.limits import Malformed
from stream.wire.messages import FROM_AIRCRAFT
from stream.wire.surface import SURFACE_LANE, pack_look, unpack_look
from tests.stream.peers import PATIENT, Peer, header, until
from tests.stream.samples import assert_same_surface, make_batch, make_look, points_of, surface_of, with_looks
from tests.stream.tiled import strip

TILED = with_looks(strip(range(10)))
SPOTLIGHT = with_looks([make_batch(number) for number in range(20)])
ORIGIN = Origin(latitude_deg=47.0, longitude_deg=8.0, height_m=400.0)
GRID = {"cell_m": 0.5, "first_cell": [-3, 4], "shape": [1, 2], "overlap": 2}
CELLS = zlib.compress(
    bytes.fromhex("0000 0000 80c0 3f7f 0000 3800 0000 3c00 0000 c000 0000 4800 0000 3400 0000 3800")
)
"""In planes: a cell with the values that the first test expects, then a hole."""


@pytest.fixture
def store(tmp_path):
    with Store.create(tmp_path / "store.db") as store:
        yield store


def message(sequence=0, **grid):
    batch = {"subaperture": sequence, "time_s": 0.0, "count": 0}
    return header("points", "f", lane=SURFACE_LANE, sequence=sequence, batch=batch, surface=GRID | grid)


def read(frame, cells):
    return unpack_look(decode_header(frame, FROM_AIRCRAFT).surface, cells)


def test_cells_built_by_hand_are_read():
    look = read(message(), CELLS)
    assert (look.cell_m, look.first_cell, look.overlap, look.measured_cells) == (0.5, (-3, 4), 2, 1)
    assert look.cells[0, 0].tolist() == (1, 0.5, 1, -2, 8, 0.25, 0.5)


def test_columns_may_be_added_and_reordered():
    names = ["novelty", "brightness_db", "coherence", "sigma_m", "height_m"]
    look = read(message(columns=[[name, "|u1"] for name in names]), zlib.compress(bytes(range(10))))
    assert look.cells[list(BANDS)].tolist() == [[(8, 6, 4, 2), (9, 7, 5, 3)]]
    surface = surface_of([replace(TILED[0], surface=look)])
    assert (surface.measured_cells, surface.cells_in_doubt) == (2, 0)


@pytest.mark.parametrize("name_columns", [False, True])
def test_packing_loses_no_bit(name_columns):
    look = TILED[0].surface
    found = unpack_look(*pack_look(look, name_columns=name_columns))
    assert found.cells.tobytes() == look.cells.tobytes()
    assert replace(found, cells=None) == replace(look, cells=None)


@pytest.mark.parametrize(
    ("grid", "cells", "cause"),
    [
        ({"cell_m": 0}, CELLS, "cell_m"),
        ({"cell_m": float("nan")}, CELLS, "cell_m"),
        ({"overlap": -1}, CELLS, "overlap"),
        ({"first_cell": [1 << 62, 0]}, CELLS, "first_cell"),
        ({"shape": [1, limits.SURFACE_SIDE + 1]}, CELLS, "shape"),
        ({"shape": [2, 2]}, CELLS, "32 bytes where its header calls for 64"),
        ({"columns": [["height_m", "<f4"]]}, CELLS, "among them height_m, sigma_m"),
        ({}, b"not zlib", "does not inflate"),
        ({}, zlib.compress(bytes(10_000_000)), "33 bytes where"),
    ],
    ids=range(9),
)
def test_a_damaged_look_is_refused_by_name(grid, cells, cause):
    with pytest.raises(Malformed, match=cause):
        read(message(**grid), cells)


@pytest.mark.parametrize("most_cells", [5, 100, 1 << 20])
def test_cutting_changes_no_height_and_keeps_within_the_limits(most_cells):
    height_m = np.random.default_rng(1).choice([1, 2, np.nan], (6, 1200))
    height_m[[0, -1]] = np.nan
    whole = replace(TILED[0], surface=make_look(-70, -3, height_m))
    pieces = list(cut_look(whole.surface, most_cells))
    assert max(piece.cells.size for piece in pieces) <= most_cells
    assert max(max(piece.cells.shape) for piece in pieces) <= limits.SURFACE_SIDE
    assert sum(piece.cells.size for piece in pieces) <= 4 * 1200
    assert_same_surface(surface_of(replace(whole, surface=piece) for piece in pieces), surface_of([whole]))
    assert list(cut_look(make_look(0, 0, np.full((2, 2), np.nan)), most_cells)) == []


@pytest.mark.parametrize("bits_per_s", [None, 9600, 256e3])
@pytest.mark.parametrize("batches", [TILED, SPOTLIGHT], ids=["tiled", "spotlight"])
def test_the_surface_follows_all_points_and_changes_none_of_their_messages(batches, bits_per_s):
    def parts(batches):
        return Splitter(bits_per_s).split_all([replace(each, quicklook=None) for each in batches], ended=True)

    def outline(parts):
        return [(lane, part.points.tobytes(), part.counters, part.surface) for lane, part in parts]

    found, plain = parts(batches), parts([replace(each, surface=None) for each in batches])
    assert outline(each for each in found if each[0] <= REJECTED_LANE) == outline(plain)
    assert_same_surface(surface_of(part for lane, part in found if lane == SURFACE_LANE), surface_of(batches))
    if bits_per_s:
        longest_bytes = max(len(pack_look(part.surface)[1]) for _, part in found if part.surface)
        assert 8 * longest_bytes / bits_per_s < 0.5  # As long as a head may have to wait.


@pytest.mark.parametrize("bits_per_s", [None, 2e6])
def test_a_station_that_is_restarted_ends_with_the_journals_surface(endpoint, tmp_path, store, bits_per_s):
    with (
        Journal(tmp_path / "journal.db", durable=False) as journal,
        PointSender(endpoint, bits_per_s=bits_per_s, timing=PATIENT) as sender,
    ):
        flight, splitter = journal.begin_flight("drone", "source", Settings(), ORIGIN), Splitter(bits_per_s)
        for batches, ended in ((TILED[:16], False), (TILED[16:], True)):
            flight.record(splitter.split_all(batches, ended=ended), ended=ended)
            sender.offer(flight.extent)
            with PointReceiver(endpoint, store, timing=PATIENT):
                until(lambda: sender.all_on_the_ground)
    assert sender.counters["surface_cells_sent"] == sum(each.surface.measured_cells for each in TILED[::2])
    assert np.array_equal(store.cloud().points, points_of(TILED))
    assert store.missing_surface_parts() == 0
    assert_same_surface(store.surface(), surface_of(TILED, ORIGIN))
    with Store.open(tmp_path / "journal.db") as opened:
        assert_same_surface(opened.surface(), surface_of(TILED, ORIGIN))


def test_a_station_counts_what_it_refuses_and_goes_on(endpoint, store):
    with (
        Peer(endpoint.address, bind=True) as aircraft,
        PointReceiver(endpoint, store, timing=PATIENT) as station,
    ):
        aircraft.expect("want")
        aircraft.send(header("flight", "f", name="drone"))
        aircraft.send(message(0), b"", b"", b"")
        aircraft.send(message(1), b"", b"", b"", CELLS[:9])
        aircraft.send(message(2), b"", b"", b"", CELLS)
        until(lambda: station.counters["messages_stored"])
    assert (station.counters["refused_malformed"], station.counters["surface_cells_stored"]) == (2, 1)
    assert (store.missing_surface_parts(), store.surface().height_m.tolist()) == (2, [[1]])


def test_platforms_merge_and_a_replaced_flight_stays_apart(store):
    assert (store.surface(), store.surface_cursor()) == (None, 0)
    for batches, place in ((TILED[:10], "radio"), (TILED[10:20], "radio"), (TILED[20:], "other")):
        platform = store.add_platform("drone", endpoint=place)
        for batch in batches:
            store.append(platform, batch)
    assert_same_surface(store.surface(), surface_of(TILED[10:]))
    assert_same_surface(store.surface(1), surface_of(TILED[:10]))
    assert [cursor for cursor, _ in store.surface_looks_after(0, 99)] == [
        *range(6, store.surface_cursor() + 1)
    ]


def test_a_damaged_look_in_a_store_is_explained_and_spares_the_points(store, tmp_path):
    store.append(store.add_platform("drone"), TILED[0])
    with closing(sqlite3.connect(tmp_path / "store.db")) as sql, sql:
        sql.execute("UPDATE surface_looks SET cells = substr(cells, 2)")
    with pytest.raises(InputError, match=r"damaged .a part of the surface fails its checksum"):
        store.surface()
    assert len(store.cloud().points) == 1
