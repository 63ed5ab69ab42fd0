from collections import Counter

from hypothesis import given
from hypothesis import strategies as st

from stream.links.backlog import Backlog, Packed
from stream.wire.messages import Pulses


def packed(pulse):
    """One pulse in ten bytes."""
    return Packed.of(Pulses(stream="s", first_pulse=pulse, shape=(1, 1, 1), arrays=()), [bytes(10)])


def held(backlog):
    pulses = []
    while block := backlog.at(pulses[-1] + 1 if pulses else 0):
        pulses.append(block.header.first_pulse)
    return pulses


def filled(limit_bytes, pulses, counters):
    backlog = Backlog(limit_bytes, counters)
    for pulse in range(pulses):
        backlog.append(packed(pulse))
    return backlog


def test_pulses_stay_until_they_are_safe():
    backlog = filled(None, 5, Counter())
    backlog.sent_pulse = 4
    backlog.acknowledge(taken=4, safe=2)
    assert (held(backlog), backlog.nbytes, backlog.unsent_blocks) == ([2, 3, 4], 30, 1)


def test_overflow_drops_one_run_of_the_oldest_unsent_pulses():
    counters = Counter()
    backlog = filled(120, 12, counters)
    backlog.sent_pulse = 2
    backlog.append(packed(12))
    assert held(backlog) == [0, 1, *range(6, 13)]
    assert counters["pulses_dropped"] == 4


def test_pulses_kept_for_a_restart_give_way_to_live_ones():
    counters = Counter()
    backlog = filled(120, 12, counters)
    backlog.sent_pulse = 11
    backlog.acknowledge(taken=11, safe=0)
    backlog.append(packed(12))
    assert held(backlog) == list(range(4, 13))
    assert (counters["pulses_dropped"], counters["pulses_not_kept"]) == (0, 4)


@given(st.lists(st.sampled_from(["offer", "offer", "send", "release"]), min_size=30, max_size=200))
def test_every_pulse_is_sent_or_counted_and_the_limit_holds(actions):
    counters, offered, sent = Counter(), 0, 0
    backlog = Backlog(80, counters)
    for action in actions:
        if action == "offer":
            backlog.append(packed(offered))
            offered += 1
        elif action == "send" and (block := backlog.at(backlog.sent_pulse)):
            backlog.sent_pulse, sent = block.end_pulse, sent + 1
            backlog.acknowledge(taken=backlog.sent_pulse, safe=0)
        elif action == "release":
            backlog.acknowledge(taken=backlog.sent_pulse, safe=backlog.sent_pulse)
    backlog.drop_unsent()
    assert sent + counters["pulses_dropped"] == offered
    assert counters["backlog_peak_bytes"] <= 80
