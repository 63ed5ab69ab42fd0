"""The budgeted downlink of a flight whose batches come in steps, one for each look at a tile."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from onboard.model.points import Flag
from onboard.model.settings import Settings
from stream.journal import Journal
from stream.links.budget import HEAD_LANE, QUICKLOOK_LANE, REJECTED_LANE, Pacer, Splitter
from stream.links.point_receiver import PointReceiver
from stream.links.point_sender import PointSender
from stream.store import Store
from stream.wire.headers import encode_header
from stream.wire.messages import Points
from stream.wire.points import pack_batch
from tests.stream.peers import until
from tests.stream.samples import make_batch, make_centers, points_of
from tests.stream.tiled import STEP_S, strip, strip_step


def link_s(parts, bits_per_s):
    """How long these messages hold the link."""
    pacer = Pacer(bits_per_s, encrypted=False)
    for lane, part in parts:
        described, *frames = pack_batch(part, deflate=True)
        message = Points(stream="f" * 16, lane=lane, sequence=9999, batch=described, origin_s=1.7e9)
        pacer.charge(len(encode_header(message)) + sum(map(len, frames)), 4, 0.0)
    return pacer.delay_s(0.0)


@given(
    st.lists(
        st.lists(st.integers(0, 6) | st.integers(0, 400), min_size=1, max_size=6), min_size=1, max_size=3
    ),
    st.floats(4800, 1e9),
    st.floats(0, 1),
)
def test_a_store_s_order_restores_the_cloud_and_the_last_status_is_final(counts, bits_per_s, rejected_share):
    batches = [batch for step, each in enumerate(counts) for batch in strip_step(step, counts=each)]
    batches = [replace(batch, subaperture=serial) for serial, batch in enumerate(batches)]
    rng = np.random.default_rng(0)
    for batch in batches:
        batch.points["flags"][rng.random(len(batch.points)) < rejected_share] = Flag.REJECTED_BY_M3
        batch.points["rcs_db"][1::7] = np.nan
    parts = Splitter(bits_per_s).split_all(batches, ended=True)
    stored = sorted(parts, key=lambda each: (each[1].subaperture, each[0]))
    assert points_of(part for _, part in stored).tobytes() == points_of(batches).tobytes()
    statuses = [part for lane, part in parts if lane == HEAD_LANE]
    assert len(statuses) <= len(counts)
    assert all(part.counters and part.antenna_m and part.lit_m for part in statuses)
    assert statuses[-1].counters == batches[-1].counters
    for lane, part in parts:
        if lane != HEAD_LANE:
            assert (part.counters, part.antenna_m, part.lit_m) == ({}, None, ())
            assert len(part.points) or part.quicklook


def test_the_strongest_points_of_a_step_go_first_whichever_tile_has_them():
    step = strip_step(0, counts=[200, 0, 200, 0, 200, 0])
    step[2].points["rcs_db"] += 5
    parts = Splitter(256e3).split_all(step)
    by_lane = [
        points_of([step[1], *(part for lane, part in parts if lane in lanes)])["rcs_db"]
        for lanes in ((HEAD_LANE, QUICKLOOK_LANE), (2,), (3,), (4, 5, 6))
    ]
    assert 24 <= len(by_lane[0]) <= 32
    assert all(sooner.min() >= later.max() for sooner, later in pairwise(by_lane))
    assert (parts[0][0], parts[0][1].points["rcs_db"][0]) == (HEAD_LANE, points_of(step)["rcs_db"].max())


def test_centers_go_with_the_head_and_rejected_points_that_end_a_batch_go_last():
    step = strip_step(0, counts=[9, 0, 0, 20])
    step = [replace(batch, centers=make_centers(0, 2 * (batch is step[1]))) for batch in step]
    step[0].points["flags"], step[0].points["rcs_db"] = Flag.REJECTED_BY_M3, 99
    parts = [(lane, part) for lane, part in Splitter(256e3).split_all(step) if not part.quicklook]
    assert sorted((lane, part.subaperture) for lane, part in parts) == [(0, 3), (1, 1), (REJECTED_LANE, 0)]
    assert [part.subaperture for _, part in parts if part.centers is not None and len(part.centers)] == [1]


@pytest.mark.parametrize("bits_per_s", [9600, 64e3, 256e3, 2e6])
@pytest.mark.parametrize("counts", [None, [1] * 20, [5] * 20, [300] * 20])
def test_the_status_and_the_heads_keep_up_with_a_hundred_batches_a_second(bits_per_s, counts):
    splitter, steps = Splitter(bits_per_s), 40
    parts = [
        part
        for step in range(steps)
        for part in splitter.split_all(strip_step(step, looks=20, counts=counts))
    ]
    heads = [(lane, part) for lane, part in parts if lane <= QUICKLOOK_LANE and not part.quicklook]
    assert link_s(heads, bits_per_s) < 0.8 * steps * STEP_S
    statuses = sum(lane == HEAD_LANE for lane, _ in parts)
    assert statuses == steps if bits_per_s >= 256e3 else 1 < statuses < steps / 2


def test_a_status_that_was_held_back_is_sent_when_the_flight_ends():
    splitter, batches = Splitter(9600), strip(range(3))
    assert [lane for lane, _ in splitter.split_all(batches)].count(HEAD_LANE) == 1
    [(lane, status)] = splitter.split_all([], ended=True)
    assert (lane, len(status.points), status.counters) == (HEAD_LANE, 0, batches[-1].counters)
    assert splitter.split_all([], ended=True) == []


@pytest.mark.parametrize(("bits_per_s", "batches"), [(None, strip(range(2))), (64e3, [make_batch(0, 99)])])
def test_spotlights_and_links_without_a_budget_go_batch_by_batch(bits_per_s, batches):
    def outline(parts):
        return [(lane, part.subaperture, len(part.points), part.counters) for lane, part in parts]

    one_by_one = [part for batch in batches for part in Splitter(bits_per_s).split(batch)]
    assert outline(Splitter(bits_per_s).split_all(batches, ended=True)) == outline(one_by_one)


def test_a_station_ends_with_the_cloud_and_the_final_counters(endpoint, tmp_path):
    batches = strip(range(12), looks=20)
    with Journal(tmp_path / "journal.db", durable=False) as journal, Store.create(tmp_path / "s.db") as store:
        flight = journal.begin_flight("aircraft", "source", Settings())
        flight.record(Splitter(32e3).split_all(batches, ended=True), ended=True)
        with PointSender(endpoint, bits_per_s=8e6) as sender, PointReceiver(endpoint, store) as receiver:
            sender.offer(flight.extent)
            until(lambda: receiver.done)
        assert store.cloud().points.tobytes() == points_of(batches).tobytes()
    assert receiver.processor_counters == batches[-1].counters
