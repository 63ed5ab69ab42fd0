import math
import threading
from dataclasses import replace
from itertools import islice

import numpy as np
import pytest

from onboard.errors import IfsarError, InputError
from onboard.model.pulses import PulseBlock
from stream.links.endpoints import Endpoint
from stream.links.pulse_receiver import WINDOW_PULSES, PulseReceiver
from stream.links.pulse_sender import PulseSender
from stream.source import Pace, PulsePublisher
from stream.wire import limits
from stream.wire.headers import encode_header
from stream.wire.messages import Failure
from stream.wire.pulses import pack_block
from tests.stream.peers import DEADLINE_S, PATIENT, QUICK, Peer, header, running, until
from tests.stream.samples import Recorded, make_block, same_pulses

HELLO = header("hello", "s", collection={"name": "n", "channels": [{"antenna": 0}] * 2, "samples": 16})


def subscribed(receiver, first_pulse=0):
    until(lambda: receiver.hello)
    receiver.subscribe(first_pulse)
    return (arrival.block for arrival in receiver.blocks(threading.Event()))


def frames_of(block):
    message, frames = pack_block(block, "s", None)
    return [encode_header(message), *frames]


def counters_of(publisher):
    return publisher.status().links["pulses"].counters


@pytest.mark.parametrize(("transport", "block_pulses"), [("tcp", 1), ("tcp", 5000), ("ipc", 37)])
def test_all_pulses_arrive_in_order_within_the_credit(endpoint, tmp_path, transport, block_pulses):
    endpoint = endpoint if transport == "tcp" else Endpoint(f"ipc://{tmp_path}/p")
    source = Recorded(make_block(300 if block_pulses == 1 else 12_000))
    publisher = PulsePublisher(source, endpoint, block_pulses=block_pulses)
    with PulseReceiver(endpoint) as receiver, running(publisher.run) as run:
        blocks = list(subscribed(receiver))
        assert not run.done()
        receiver.finish()
        run.result(DEADLINE_S)
        until(lambda: receiver.parted)
    assert same_pulses(PulseBlock.join(blocks), source.whole)
    assert receiver.counters["queue_peak_pulses"] <= max(WINDOW_PULSES, block_pulses)


def test_a_source_that_can_wait_reads_only_a_little_ahead(endpoint):
    publisher = PulsePublisher(Recorded(make_block(20_000)), endpoint, timing=PATIENT)
    with running(publisher.run), PulseReceiver(endpoint) as receiver:
        until(lambda: receiver.hello)
        assert counters_of(publisher)["pulses_offered"] == 0
        receiver.subscribe()
        until(lambda: receiver.counters["pulses_arrived"] == WINDOW_PULSES)
        until(lambda: counters_of(publisher)["pulses_offered"] > WINDOW_PULSES)
        assert counters_of(publisher)["pulses_offered"] <= WINDOW_PULSES + 2 * 64


def test_a_second_processor_waits_and_then_resumes_inside_a_block(endpoint):
    source = Recorded(make_block(1000))
    publisher = PulsePublisher(source, endpoint, timing=PATIENT)
    with running(publisher.run), PulseReceiver(endpoint, timing=PATIENT) as second:
        with PulseReceiver(endpoint, timing=PATIENT) as first:
            list(islice(subscribed(first), 5))
            first.release(100)
            later = subscribed(second, 100)
            until(lambda: second.counters["source_busy"])
            assert second.counters["pulses_arrived"] == 0
        assert same_pulses(PulseBlock.join(list(later)), source.whole.part(100, 1000))


def test_a_source_that_cannot_wait_drops_and_both_ends_count_it(endpoint):
    source = Recorded(make_block(6000))
    with (
        PulseSender(endpoint, source.collection, backlog_bytes=200_000) as sender,
        PulseReceiver(endpoint) as receiver,
    ):
        blocks = subscribed(receiver)
        for block in source.blocks():
            sender.offer(block)
        sender.end()
        received = list(blocks)
    assert all(
        same_pulses(block, source.whole.part(block.first_pulse, block.end_pulse)) for block in received
    )
    assert sender.counters["pulses_dropped"] == receiver.counters["pulses_missed"] > 0
    assert sum(map(len, received)) + sender.counters["pulses_dropped"] == 6000
    assert sender.counters["backlog_peak_bytes"] <= 200_000


def test_failures_cross_the_link_both_ways(endpoint):
    class Truncated(Recorded):
        def blocks(self, *_):
            yield self.whole
            raise InputError("a.npz is truncated")

    with (
        running(PulsePublisher(Truncated(make_block(9)), endpoint).run) as run,
        PulseReceiver(endpoint) as link,
    ):
        assert sum(map(len, subscribed(link))) == 9
        assert link.end.failure == Failure("a.npz is truncated", bad_input=True)
        link.finish()
        assert isinstance(run.exception(DEADLINE_S), InputError)
    with (
        running(PulsePublisher(Recorded(make_block(9)), endpoint).run) as run,
        PulseReceiver(endpoint) as link,
    ):
        until(lambda: link.hello)
        link.finish(Failure("one antenna", bad_input=True))
        with pytest.raises(InputError, match="one antenna"):
            run.result(DEADLINE_S)


def test_bad_messages_are_counted_and_the_stream_goes_on(endpoint):
    first, spoiled, last = make_block(30).split(10)
    with Peer(endpoint.address, bind=True) as source, PulseReceiver(endpoint, timing=PATIENT) as receiver:
        source.expect("want")
        source.send(HELLO)
        blocks = subscribed(receiver)
        source.send(*frames_of(first))
        source.send(*frames_of(first))
        source.send(b"not msgpack")
        source.send(*frames_of(spoiled)[:-1])
        source.send(header("end", "another", pulses=0))
        source.send(header("beat", v=7))
        source.send(header("beat"), *[b""] * 200)
        source.send(*frames_of(last))
        source.send(header("end", "s", pulses=35))
        assert [block.first_pulse for block in blocks] == [0, 20]
    refused = [receiver.counters[f"refused_{kind}"] for kind in ("malformed", "version", "over_limit")]
    assert refused == [3, 1, 1]
    assert (receiver.counters["pulses_missed"], receiver.counters["pulses_repeated"]) == (15, 10)


def test_the_link_comes_back_after_an_oversize_frame(endpoint, monkeypatch):
    monkeypatch.setattr(limits, "FRAME_BYTES", 100_000)
    with Peer(endpoint.address, bind=True) as source, PulseReceiver(endpoint, timing=PATIENT) as receiver:
        source.expect("want")
        source.send(header("beat"), bytes(1_000_000))
        until(lambda: receiver.counters["connections"] == 2)
        until(lambda: source.expect("want") and (source.send(HELLO) or receiver.hello))
    assert receiver.counters["refused_over_limit"] == 1


def test_a_silent_connection_is_replaced(endpoint):
    with Peer(endpoint.address, bind=True) as source, PulseReceiver(endpoint, timing=QUICK) as receiver:
        until(lambda: source.expect("want") and (source.send(HELLO) or receiver.hello))
        until(lambda: receiver.counters["silences"] and receiver.counters["connections"] > 1)
        until(lambda: receiver.status().state == "lost")
        assert receiver.platform == "n"


def test_a_source_that_ignores_its_credit_cannot_fill_the_memory(endpoint):
    with Peer(endpoint.address, bind=True) as source, PulseReceiver(endpoint, timing=PATIENT) as receiver:
        source.expect("want")
        source.send(HELLO)
        blocks = subscribed(receiver)
        for block in make_block(20_000).split(500):
            source.send(*frames_of(block))
        source.send(header("end", "s", pulses=20_000))
        until(lambda: receiver.counters["pulses_arrived"] > 2 * WINDOW_PULSES)
        assert sum(map(len, blocks)) == 20_000
    assert receiver.counters["queue_peak_pulses"] <= 2 * WINDOW_PULSES + 500


def test_an_endpoint_in_use_is_named(endpoint, tmp_path):
    collection = Recorded(make_block(1)).collection
    for each in (endpoint, Endpoint(f"ipc://{tmp_path}/p")):
        with PulseSender(each, collection), pytest.raises(IfsarError, match="is in use"):
            PulseSender(each, collection).__enter__()
    (tmp_path / "notes").write_text("mine")
    with pytest.raises(IfsarError, match="is in use"):
        PulseSender(Endpoint(f"ipc://{tmp_path}/notes"), collection).__enter__()
    assert (tmp_path / "notes").read_text() == "mine"


@pytest.mark.parametrize(
    ("times_s", "speed", "due_s"),
    [
        ([[100, 101], [102, 104]], 2, [0.5, 2]),
        ([[0, 1], [math.nan, math.nan], [2, 3]], 1, [1, 1.002, 3]),
        ([[math.nan, math.nan]] * 2, 1, [0.002, 0.004]),
        ([[50, 51], [0, 1], [2, 3]], 1, [1, 1.002, 3.002]),
        ([[0, 1]], math.inf, [0]),
    ],
)
def test_a_block_is_due_with_its_last_pulse(monkeypatch, times_s, speed, due_s):
    monkeypatch.setattr("stream.source.time", type("Clock", (), {"monotonic": lambda: 7.0}))
    pace = Pace(speed)
    delays_s = [pace.delay_s(replace(make_block(2), time_s=np.array(each, float))) for each in times_s]
    assert delays_s == pytest.approx(due_s)
