"""Many flights in one journal: their delivery, their room on the disk, and ends that get lost."""

import shutil
import subprocess
import sys
from contextlib import contextmanager

import numpy as np
import pytest

from onboard.model.settings import Settings
from stream import journal as journal_module
from stream.database import Database, DiskFull
from stream.journal import Journal
from stream.links import point_sender
from stream.links.budget import Splitter, SplitterState
from stream.links.point_receiver import PointReceiver
from stream.links.point_sender import PointSender
from stream.source import PulsePublisher
from stream.storage.disk import RESERVE_BYTES, Disk
from stream.store import Store
from tests.stream.peers import DEADLINE_S, PATIENT, QUICK, Peer, header, running, until
from tests.stream.samples import Recorded, make_batch, make_block, points_of
from tests.stream.tiled import strip_step

BATCHES = [make_batch(subaperture, 200) for subaperture in range(40)]


@pytest.fixture
def journal(tmp_path):
    with Journal(tmp_path / "journal.db", durable=False, outlasts_disk=True) as journal:
        journal.flights()
        yield journal


@pytest.fixture
def store(tmp_path):
    with Store.create(tmp_path / "store.db") as store:
        yield store


def flown(journal, batches, name="drone", *, ended=True):
    flight = journal.begin_flight(name, "source", Settings())
    for batch in batches:
        flight.record([(0, batch)])
    flight.record(ended=ended)
    return flight


@contextmanager
def full(journal):
    def refuse(self, **_):
        if self.path == journal.path:
            raise DiskFull("full")
        return writing(self)

    with pytest.MonkeyPatch.context() as patch:
        writing = Database.writing
        patch.setattr(Database, "writing", refuse)
        yield


def test_the_live_flight_comes_first_and_the_store_numbers_them_as_flown(endpoint, journal, store):
    flights = [flown(journal, BATCHES[10 * n :][:10], f"drone {n}", ended=n < 2) for n in range(3)]
    with PointSender(endpoint, journal=journal) as sender, PointReceiver(endpoint, store):
        sender.offer(flights[2].extent)
        until(lambda: flights[0].acknowledged and flights[1].acknowledged)
    assert [cursor for cursor, *_ in store.batches_after()] == list(range(1, 11))
    for n in range(3):
        cloud = store.cloud(n + 1)
        assert cloud.platforms == (f"drone {n}",)
        assert np.array_equal(cloud.points, points_of(BATCHES[10 * n :][:10]))


def test_an_aircraft_that_missed_an_acknowledgment_gets_it_later_and_sends_nothing_twice(
    endpoint, journal, store
):
    first, second = flown(journal, BATCHES[:5]), flown(journal, BATCHES[5:9])
    for sent in (9, 0):
        first.acknowledged = False
        with PointSender(endpoint, journal=journal) as sender, PointReceiver(endpoint, store) as receiver:
            sender.offer(second.extent)
            until(lambda receiver=receiver: first.acknowledged and receiver.parted)
        assert sender.counters["messages_sent"] == sent


def test_a_damaged_earlier_flight_is_reported_and_the_others_arrive(endpoint, journal, store, caplog):
    flights = [flown(journal, BATCHES[:3]) for _ in range(3)]
    with journal._database.writing() as sql:
        sql.execute("UPDATE batches SET checksum = 0 WHERE flight = 2 AND sequence = 1")
    with PointSender(endpoint, journal=journal) as sender, PointReceiver(endpoint, store) as receiver:
        sender.offer(flights[2].extent)
        until(lambda: receiver.parted)
    assert [each.ended for each in store.flights()] == [True, False, True]
    assert "can no longer send the rest of flight 2" in caplog.text


def test_only_delivered_flights_make_room_and_recording_stops_first(journal, tmp_path, caplog):
    caplog.set_level("INFO", "ifsar")
    flights = [flown(journal, BATCHES[:10]) for _ in range(4)]
    paths = [tmp_path / f"{each.number:04}-{each.id}.pulses" for each in flights]
    for path in paths:
        path.write_bytes(bytes(1_000_000))
    flights[1].acknowledged = flights[2].acknowledged = flights[3].acknowledged = True
    with Disk(journal, tmp_path, 6_000_000) as disk:
        assert (disk.claim(1_000_000), journal.flights()) == (None, [flights[0], *flights[2:]])
        assert "--disk-budget is used up" in disk.claim(4_000_000)
        assert not journal.over_budget
    assert [path.exists() for path in paths] == [True, False, False, True]
    assert "removed flight 2" in caplog.text
    assert journal.used_bytes() >= journal.path.stat().st_size - 4096
    with Store.open(journal.path) as kept:
        assert [each.number for each in kept.flights()] == [1, 4]
        assert np.array_equal(kept.cloud(1).points, points_of(BATCHES[:10]))


def test_without_a_budget_a_full_disk_stops_recording_and_removes_nothing(journal, tmp_path, monkeypatch):
    for _ in range(2):
        flown(journal, BATCHES[:1]).acknowledged = True
    usage = shutil.disk_usage(tmp_path)._replace(total=10**11, free=RESERVE_BYTES + 10)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    with Disk(journal, tmp_path) as disk:
        assert (disk.claim(10), disk.claim(11)) == (None, "the disk has under 128 MiB left")
    assert len(journal.flights()) == 2


def test_whole_flights_on_a_full_disk_reach_a_station_and_later_the_journal(endpoint, journal, store):
    with (
        full(journal),
        PointSender(endpoint, journal=journal) as sender,
        PointReceiver(endpoint, store) as link,
    ):
        flights = [flown(journal, BATCHES[:20]), flown(journal, BATCHES[20:])]
        sender.offer(flights[1].extent)
        until(lambda: link.parted)
        with pytest.raises(DiskFull):
            flights[1].record(controls=b"")
    journal.catch_up()
    assert (journal.is_behind, journal.held_bytes) == (False, 0)
    with Store.open(journal.path) as kept:
        for each in (store, kept):
            assert np.array_equal(np.concatenate([each.cloud(n).points for n in (1, 2)]), points_of(BATCHES))


def test_a_journal_opens_on_a_disk_that_is_full_already(tmp_path):
    with Journal(path := tmp_path / "old.db") as journal:
        flown(journal, BATCHES[:2])
    script = f"""
import resource, pathlib, onboard, stream.journal
resource.setrlimit(resource.RLIMIT_FSIZE, (0, resource.RLIM_INFINITY))
with stream.journal.Journal(pathlib.Path({str(path)!r}), outlasts_disk=True) as journal:
    flights = len(journal.flights())
    print(flights, journal.begin_flight("next", "s", onboard.Settings()).number, journal.is_behind)
    resource.setrlimit(resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
    journal.catch_up()
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "1 2 True\n"
    with Store.open(path) as store:
        assert [each.name for each in store.flights()] == ["drone", "next"]


def test_what_memory_cannot_hold_is_counted_at_both_ends(endpoint, journal, store, monkeypatch, caplog):
    monkeypatch.setattr(journal_module, "HELD_BYTES", 200_000)
    with full(journal):
        flight = flown(journal, BATCHES)
    assert journal.held_bytes <= 200_000
    journal.catch_up(50_000)
    with PointSender(endpoint) as sender, PointReceiver(endpoint, store) as receiver:
        sender.offer(flight.extent)
        until(lambda: receiver.parted)
    lost = journal.messages_not_kept
    assert 0 < lost == store.missing_messages() == receiver.counters["messages_missed"]
    assert np.array_equal(store.cloud().points, points_of(BATCHES[lost:]))
    assert "memory holds no more" in caplog.text


def test_a_restarted_splitter_numbers_messages_as_the_first_did():
    def lanes(splitter, steps):
        return [(lane, len(part.points)) for n in steps for lane, part in splitter.split_all(strip_step(n))]

    first = Splitter(32e3, SplitterState())
    lanes(first, range(7))
    assert lanes(Splitter(32e3, first.state), range(7, 30)) == lanes(first, range(7, 30))


def test_an_aircraft_does_not_wait_for_ever_for_a_station_that_has_everything(endpoint, journal):
    flight = flown(journal, BATCHES[:2])
    with PointSender(endpoint, timing=QUICK) as sender:
        sender.offer(flight.extent)
        with Peer(endpoint.address) as station:
            station.send(header("want", flight.id, have=[2]))
            station.expect("end")
        assert sender.wait(lambda: sender.is_end_unanswered, None, DEADLINE_S)
    assert not flight.acknowledged


def test_the_end_waits_until_all_else_is_acknowledged(endpoint, journal, monkeypatch):
    monkeypatch.setattr(point_sender, "_END_HELD_S", DEADLINE_S)
    flight = flown(journal, BATCHES[:2])
    with PointSender(endpoint, timing=PATIENT) as sender, Peer(endpoint.address) as station:
        sender.offer(flight.extent)
        station.send(header("want", flight.id, have=[1]))
        station.expect("points")
        station.expect("beat")
        assert not sender._end_sent
        station.send(header("want", flight.id, have=[2]))
        assert station.expect("end")["lanes"][0] == 2


def test_a_source_does_not_wait_for_ever_for_a_processor_that_took_everything(endpoint, caplog):
    with running(PulsePublisher(Recorded(make_block(8)), endpoint, timing=QUICK).run) as source:
        with Peer(endpoint.address) as processor:
            want = {"reader": "r", "safe": 0, "credit": 64}
            processor.send(header("want", next=0, **want))
            processor.send(header("want", processor.expect("hello")["stream"], next=8, **want))
            processor.expect("beat")
        source.result(DEADLINE_S)
    assert "lost before it confirmed the end" in caplog.text
