from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from onboard.model.points import Flag
from stream.links.budget import HEAD_LANE, QUICKLOOK_LANE, REJECTED_LANE, Pacer, Splitter
from stream.wire import limits
from tests.stream.samples import make_batch, make_centers, points_of


@given(st.integers(0, 3000), st.none() | st.floats(4800, 1e9))
def test_the_parts_are_the_batch_in_order_with_the_status_first(count, bits_per_s):
    batch = make_batch(3, count)
    lanes, parts = zip(*Splitter(bits_per_s).split(batch), strict=True)
    assert np.array_equal(points_of(parts), batch.points)
    assert list(lanes) == sorted(lanes)
    assert lanes.count(HEAD_LANE) == 1
    assert lanes[-1] < limits.LANES
    assert [bool(part.counters) for part in parts] == [True] + [False] * (len(parts) - 1)
    assert sum(part.quicklook is not None for part in parts) == 1


def test_centers_go_first_and_rejected_points_last_however_strong():
    batch = replace(make_batch(3, 900), centers=make_centers(3))
    batch.points["flags"][::3] = Flag.REJECTED_BY_M3 | Flag.GAP
    parts = list(Splitter(64_000).split(batch))
    assert [lane for lane, part in parts if part.centers is not None] == [HEAD_LANE]
    assert np.array_equal(points_of(part for lane, part in parts if lane == REJECTED_LANE), batch.points[::3])
    sooner = points_of(part for lane, part in parts if lane < REJECTED_LANE)
    assert np.array_equal(sooner, batch.points[batch.points["flags"] == 0])


def test_without_a_budget_only_a_huge_batch_is_cut():
    assert len(list(Splitter(None).split(make_batch(0, 5000)))) == 1
    parts = [part for _, part in Splitter(None).split(make_batch(0, limits.MESSAGE_POINTS + 1))]
    assert [len(part.points) for part in parts] == [limits.MESSAGE_POINTS, 1]


def test_quicklooks_beyond_their_share_are_skipped_and_counted(monkeypatch):
    splitter, kept = Splitter(12_000), 0
    for second in np.arange(0, 10, 0.1):
        monkeypatch.setattr("stream.links.budget.time", type("Clock", (), {"monotonic": second.item}))
        kept += QUICKLOOK_LANE in dict(splitter.split(make_batch(0)))
    assert 0.1 < kept * 8 * make_batch(0).quicklook.levels.size / (10 * 12_000) < 0.17
    assert kept + splitter.quicklooks_skipped == 100


@pytest.mark.parametrize("encrypted", [False, True])
def test_the_pacer_leaves_room_for_overheads_and_saves_nothing_up(encrypted):
    pacer, now_s, sent_bytes = Pacer(256e3, encrypted=encrypted), 1000.0, 0
    while now_s < 1060:
        pacer.charge(4000, 3, now_s)
        sent_bytes += 4000
        now_s += pacer.delay_s(now_s)
    assert 0.9 < 8 * sent_bytes / 60 / 256e3 < 0.96
    pacer.charge(32_000, 3, now_s + 3600)
    assert pacer.delay_s(now_s + 3600) > 1
