from contextlib import ExitStack

import numpy as np
import pytest

from onboard.errors import InputError
from onboard.model.settings import Settings
from stream.journal import Journal
from stream.links.budget import Splitter
from stream.links.endpoints import Endpoint
from stream.links.point_receiver import PointReceiver
from stream.links.point_sender import PointSender
from stream.store import Store
from stream.wire import limits
from stream.wire.headers import encode_header
from stream.wire.messages import Points
from stream.wire.points import pack_batch
from tests.stream.peers import DEADLINE_S, PATIENT, QUICK, Peer, header, running, until
from tests.stream.samples import make_batch, points_of
from tools.cli.children import free_endpoints
from tools.ground.station import Station

BATCHES = [make_batch(subaperture, 40) for subaperture in range(100)]


@pytest.fixture
def journal(tmp_path):
    with Journal(tmp_path / "journal.db", durable=False) as journal:
        yield journal


@pytest.fixture
def store(tmp_path):
    with Store.create(tmp_path / "store.db") as store:
        yield store


def flown(journal, batches, *, bits_per_s=None, ended=True, name="aircraft"):
    flight, splitter = journal.begin_flight(name, "source", Settings()), Splitter(bits_per_s)
    flight.record([part for batch in batches for part in splitter.split(batch)], ended=ended)
    return flight


def test_a_restarted_station_fetches_exactly_what_it_lacks(endpoint, journal, store):
    flight = flown(journal, BATCHES[:30], ended=False)
    with PointSender(endpoint, timing=PATIENT) as sender:
        sender.offer(flight.extent)
        with PointReceiver(endpoint, store, timing=PATIENT):
            until(lambda: sender.all_on_the_ground)
        until(lambda: sender.status().state == "lost")
        flight.record([(0, batch) for batch in BATCHES[30:]], ended=True)
        sender.offer(flight.extent)
        with PointReceiver(endpoint, store, timing=PATIENT) as receiver:
            assert sender.wait(lambda: sender.delivered, None, DEADLINE_S)
            until(lambda: receiver.parted)
    assert (sender.counters["messages_sent"], receiver.counters["messages_stored"]) == (100, 70)
    assert np.array_equal(store.cloud().points, points_of(BATCHES))
    assert store.platforms()[0].ended


def test_a_stuck_station_holds_up_only_the_exit(endpoint, journal, store):
    flight = flown(journal, BATCHES)
    with PointSender(endpoint, timing=PATIENT) as sender:
        sender.offer(flight.extent)
        with Peer(endpoint.address) as stuck:
            stuck.send(header("want", flight.extent.flight, have=[]))
            stuck.expect("points")
            with PointReceiver(endpoint, store, timing=PATIENT) as receiver:
                until(lambda: receiver.parted)
            assert not sender.wait(lambda: sender.delivered, None, 0)
            assert sender.counters["messages_sent"] < 2 * len(BATCHES)
        assert sender.wait(lambda: sender.delivered, None, DEADLINE_S)
    assert np.array_equal(store.cloud().points, points_of(BATCHES))


def test_a_silent_station_is_forgotten(endpoint, journal):
    flight = flown(journal, BATCHES)
    with PointSender(endpoint, timing=QUICK) as sender, Peer(endpoint.address) as silent:
        sender.offer(flight.extent)
        silent.send(header("want", flight.extent.flight, have=[]))
        until(lambda: sender.status().state == "lost")
        assert sender.stations_caught_up


def test_under_a_budget_strong_points_come_first_and_the_rest_follows(endpoint, journal, store):
    batches = [make_batch(subaperture, 300) for subaperture in range(6)]
    with PointSender(endpoint, bits_per_s=8e6) as sender, PointReceiver(endpoint, store) as receiver:
        sender.offer(flown(journal, batches, bits_per_s=256e3).extent)
        until(lambda: receiver.done)
    arrived = [batch for *_, batch in store.batches_after(0, 1000)]
    assert np.array_equal(points_of(arrived[:6]), np.concatenate([batch.points[:32] for batch in batches]))
    assert all(batch.counters and batch.antenna_m for batch in arrived[:6])
    assert np.array_equal(store.cloud().points, points_of(batches))
    assert sender.counters["point_bytes_sent"] < points_of(batches).nbytes


def test_a_new_flight_on_the_endpoint_is_not_mixed_with_the_last(endpoint, journal, store):
    with PointReceiver(endpoint, store):
        for batches, ended in ((BATCHES[:9], False), (BATCHES[50:53], True)):
            with PointSender(endpoint) as sender:
                sender.offer(flown(journal, batches, ended=ended).extent)
                until(lambda sender=sender: sender.all_on_the_ground)
    assert np.array_equal(store.cloud().points, points_of(BATCHES[50:53]))
    assert np.array_equal(store.cloud(flight=1).points, points_of(BATCHES[:9]))


def test_a_station_follows_several_aircraft_and_saves_once_all_have_ended(journal, store):
    endpoints, saved = [Endpoint(address) for address in free_endpoints(2)], []
    station = Station(endpoints, store)

    def run(stop):
        station.run(stop, once=True, save=lambda: saved.append(store.cloud()))

    with running(run) as following:
        for each, name in zip(endpoints, ["one", "=two<b>"], strict=True):
            assert not saved
            with PointSender(each) as sender:
                sender.offer(flown(journal, BATCHES[:3], name=name).extent)
                assert sender.wait(lambda sender=sender: sender.delivered, None, DEADLINE_S)
        following.result(DEADLINE_S)
    [cloud] = saved
    assert cloud.platforms == ("one", "=two<b>")
    assert np.bincount(cloud.points["platform"]).tolist() == [120, 120]
    assert station.status().counters == {"subapertures": 6}


def test_a_station_whose_store_is_whole_needs_no_aircraft(endpoint, store):
    store.end(store.add_platform("a", endpoint=endpoint.address))
    saved = []
    station = Station([endpoint], store, timing=QUICK)
    with running(lambda stop: station.run(stop, once=True, save=lambda: saved.append(True))) as following:
        following.result(DEADLINE_S)
    assert saved == [True]


def test_bad_batches_are_counted_and_the_flight_goes_on(endpoint, store):
    def frames(sequence):
        described, *payload = pack_batch(BATCHES[sequence])
        return [encode_header(Points(stream="f", lane=0, sequence=sequence, batch=described)), *payload]

    with (
        Peer(endpoint.address, bind=True) as aircraft,
        PointReceiver(endpoint, store, timing=PATIENT) as link,
    ):
        aircraft.expect("want")
        aircraft.send(*frames(0))
        aircraft.send(header("flight", "f", name="n"))
        for message in (frames(0), frames(0), frames(1)[:1], frames(2), [header("end", "f", lanes=[3])]):
            aircraft.send(*message)
        assert aircraft.expect("want", done=True)["have"] == [3]
    assert np.array_equal(store.cloud().points, points_of([BATCHES[0], BATCHES[2]]))
    assert [
        link.counters[name] for name in ("refused_malformed", "messages_repeated", "messages_missed")
    ] == [2, 1, 1]


def test_bad_requests_and_too_many_stations_are_refused(endpoint, journal, monkeypatch):
    monkeypatch.setattr(limits, "PEERS", 2)
    flight = flown(journal, BATCHES[:1])
    with PointSender(endpoint, timing=PATIENT) as sender, ExitStack() as stack:
        sender.offer(flight.extent)
        for _ in range(3):
            station = stack.enter_context(Peer(endpoint.address))
            station.send(header("want", flight.extent.flight, have=[-1]))
            station.send(header("want", flight.extent.flight, have=[2**60] * limits.LANES))
        until(lambda: sender.counters["refused_over_limit"] and sender.counters["stations"] == 2)
        sender.check()
    assert (sender.counters["refused_malformed"], sender.counters["refused_over_limit"]) == (3, 1)


def test_a_journal_is_a_store_but_a_store_is_no_journal(journal, store, tmp_path):
    flown(journal, BATCHES[:4], bits_per_s=9600)
    with Store.open(journal.path) as reader:
        assert np.array_equal(reader.cloud().points, points_of(BATCHES[:4]))
    store.add_platform("a", endpoint="tcp://127.0.0.1:1")
    with Journal(tmp_path / "store.db") as mistaken, pytest.raises(InputError, match="station's store"):
        mistaken.last_flight()
