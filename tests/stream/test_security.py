import stat
from contextlib import ExitStack

import numpy as np
import pytest
import zmq

from onboard.errors import InputError
from onboard.model.settings import Settings
from stream.journal import Journal
from stream.links.endpoints import Endpoint
from stream.links.keys import create_keys, load_keys
from stream.links.point_receiver import PointReceiver
from stream.links.point_sender import PointSender
from stream.links.pulse_receiver import PulseReceiver
from stream.links.pulse_sender import PulseSender
from stream.store import Store
from tests.stream.peers import Peer, header, until
from tests.stream.samples import collection_of, make_batch, make_block


@pytest.fixture
def keys(tmp_path):
    """`keys(a, b)`: a's own pair, trusting b."""
    for name in ("publisher", "friend", "stranger"):
        create_keys(tmp_path / name)
    return lambda own, peer: load_keys(tmp_path / f"{own}.key_secret", [tmp_path / f"{peer}.key"])


@pytest.fixture(params=["unknown key", "no key"])
def outsider(request, keys):
    """Socket options of someone who knows the publisher's public key at most."""
    if request.param == "no key":
        return {}
    own = keys("stranger", "publisher")
    return {"curve_publickey": own.public, "curve_secretkey": own.secret, "curve_serverkey": min(own.peers)}


@pytest.mark.parametrize(
    "address", ["tcp://127.0.0.1:1", "tcp://localhost:9", "tcp://[::1]:9", "ipc:///tmp/a"]
)
def test_loopback_needs_no_keys(address):
    assert Endpoint(address).keys is None


@pytest.mark.parametrize(
    "host", ["*", "0.0.0.0", "[::]", "192.0.2.1", "eth0", "localhost.example", "127.0.0.1.x"]
)
def test_other_addresses_need_keys_or_consent(host, keys):
    address = f"tcp://{host}:5555"  # An Endpoint opens no socket.
    with pytest.raises(InputError, match="not a loopback address"):
        Endpoint(address)
    assert Endpoint(address, insecure=True).insecure
    assert Endpoint(address, keys("friend", "publisher")).keys


@pytest.mark.parametrize(
    "address",
    ["", "5555", "tcp://127.0.0.1", "tcp://127.0.0.1:70000", "udp://127.0.0.1:1", "tcp://127.0.0.1:1;a:2"],
)
def test_what_is_no_endpoint_is_refused(address):
    with pytest.raises(InputError, match="not an endpoint"):
        Endpoint(address, insecure=True)


def test_a_secret_key_is_its_owners_alone(tmp_path):
    public, secret = create_keys(tmp_path / "a")
    assert stat.S_IMODE(secret.stat().st_mode) == 0o600
    loaded = load_keys(secret, [tmp_path])
    assert loaded.peers == {zmq.curve_public(loaded.secret)}
    assert loaded.secret.decode() not in public.read_text() + repr(loaded)
    with pytest.raises(InputError, match="exists already"):
        create_keys(tmp_path / "a")
    with pytest.raises(InputError, match="is a public key"):
        load_keys(public, [public])
    secret.chmod(0o640)
    with pytest.raises(InputError, match="chmod 600"):
        load_keys(secret, [public])


def test_bad_key_files_are_named(tmp_path):
    _, secret = create_keys(tmp_path / "a")
    (tmp_path / "short.key").write_text('public-key = "abcde"')
    (tmp_path / "empty").mkdir()
    for name, message in [
        ("short.key", "not a key file"),
        ("empty", "holds no"),
        ("gone.key", "no such file"),
    ]:
        with pytest.raises(InputError, match=f"{name}.*{message}"):
            load_keys(secret, [tmp_path / name])


def test_an_outsider_gets_no_points_while_a_friend_does(endpoint, keys, outsider, tmp_path):
    batch = make_batch(0)
    with ExitStack() as stack:
        journal = stack.enter_context(Journal(tmp_path / "journal.db", durable=False))
        store = stack.enter_context(Store.create(tmp_path / "store.db"))
        flight = journal.begin_flight("a", "s", Settings())
        flight.record([(0, batch)], ended=True)
        sender = stack.enter_context(PointSender(Endpoint(endpoint.address, keys("publisher", "friend"))))
        sender.offer(flight.extent)
        stranger = stack.enter_context(Peer(endpoint.address, **outsider))
        stranger.send(header("want", flight.extent.flight, have=[]))
        until(lambda: sender.counters["handshakes_failed"])
        assert sender.counters["bytes_received"] == sender.counters["bytes_sent"] == 0
        stack.enter_context(PointReceiver(Endpoint(endpoint.address, keys("friend", "publisher")), store))
        until(lambda: sender.all_on_the_ground)
        assert np.array_equal(store.cloud().points, batch.points)
        assert not stranger.socket.poll(0)


def test_an_outsider_cannot_end_a_stream_of_pulses(endpoint, keys, outsider):
    secured = Endpoint(endpoint.address, keys("publisher", "friend"))
    with (
        PulseSender(secured, collection_of(make_block(1))) as sender,
        PulseReceiver(Endpoint(endpoint.address, keys("friend", "publisher"))) as friend,
    ):
        stream = until(lambda: friend.hello).stream
        with Peer(endpoint.address, **outsider) as stranger:
            stranger.send(header("want", stream, reader="r", next=0, safe=0, credit=9, done=True))
            until(lambda: sender.counters["handshakes_failed"])
            assert not stranger.socket.poll(0)
    assert not sender.acknowledged


@pytest.mark.parametrize("encrypted", [True, False])
def test_a_false_aircraft_can_inject_nothing(endpoint, keys, tmp_path, encrypted):
    false = Endpoint(endpoint.address, keys("stranger", "friend") if encrypted else None)
    with (
        Journal(tmp_path / "journal.db", durable=False) as journal,
        Store.create(tmp_path / "store.db") as store,
        PointSender(false) as sender,
        PointReceiver(Endpoint(endpoint.address, keys("friend", "publisher")), store) as receiver,
    ):
        sender.offer(journal.begin_flight("false", "s", Settings()).extent)
        until(lambda: receiver.counters["handshakes_failed"] >= 2)
        assert receiver.counters["bytes_received"] == receiver.counters["refused_over_limit"] == 0
        assert store.platforms() == []
