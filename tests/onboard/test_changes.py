"""Settings that change in mid-flight."""

import numpy as np
import pytest

from onboard import Processor, Settings
from onboard.errors import InputError
from onboard.model.pulses import PulseBlock
from onboard.model.settings import Adjustment
from sim import Simulator, load_scenario
from stream.batch import make_processor
from tests.sim.flights import hillside
from tests.stream.samples import points_of

CASES = {
    "spotlight": (load_scenario("small"), Adjustment(heights_m=(0.5, 3.0), site_m=(-1.0, 5.0, -4.0, 4.0))),
    "tiles": (hillside(), Adjustment(heights_m=(-2.0, 6.0), site_m=(20.0, 50.0, -40.0, 40.0))),
}


def pushed(processor, block, pulses):
    return [batch for part in block.split(pulses) for batch in processor.push(part)]


@pytest.mark.parametrize("case", ["spotlight", pytest.param("tiles", marks=pytest.mark.long)])
def test_a_change_gives_one_cloud_whatever_the_blocks_and_restarts(case):
    scenario, adjustment = CASES[case]
    source = Simulator(scenario)
    collection, whole = source.collection, PulseBlock.join(list(source.blocks()))
    live, batches, changes = Processor(collection), [], []
    edges = [0, 2 * len(whole) // 5 + 1, 3 * len(whole) // 5 + 3]
    for start, stop, asked in zip(edges, edges[1:], (adjustment, Adjustment(pfa=1e-3, m3=0.5)), strict=False):
        batches += pushed(live, whole.part(start, stop), 37)
        changes.append(live.propose(asked))
        live.adjust(changes[-1])
    batches += pushed(live, whole.part(edges[-1], len(whole)), 37) + live.finish()

    plain = Processor(collection)
    early = pushed(plain, whole.part(0, edges[1]), 64)
    assert points_of(batches[: len(early)]).tobytes() == points_of(early).tobytes()
    later, (west_m, east_m, *_) = points_of(batches[len(early) :]), adjustment.site_m
    assert len(later) > 3
    assert ((later["x"] >= west_m) & (later["x"] <= east_m) & (later["z"] >= adjustment.heights_m[0])).all()
    assert live.plan.m3 == 0.5 and live.plan.m1 < plain.plan.m1  # noqa: PT018

    for done in (0, *np.linspace(len(early) - 1, len(batches) - 2, 4).astype(int)):
        resume = batches[done - 1].checkpoint if done else None
        again = make_processor(collection, Settings(), resume=resume, changes=changes)
        rest = (
            pushed(again, whole.part(resume.first_pulse if resume else 0, len(whole)), 5000) + again.finish()
        )
        assert points_of(rest).tobytes() == points_of(batches[done:]).tobytes()


@pytest.mark.parametrize(
    ("adjustment", "words"),
    [
        (Adjustment(heights_m=(2.0, 1.0)), "lower height first"),
        (Adjustment(heights_m=(0.0, 1e300)), "out of range"),
        (Adjustment(site_m=(0.0, 1e6, 0.0, 1e6)), "too far"),
        (Adjustment(m1=float("nan")), "--m1"),
        (Adjustment(m1=9.0, pfa=0.1), "give one"),
    ],
)
def test_a_change_that_does_not_suit_is_refused(adjustment, words):
    source = Simulator(load_scenario("small"))
    processor = Processor(source.collection, Settings())
    processor.push(next(source.blocks(200)))
    with pytest.raises(InputError, match=words):
        processor.propose(adjustment)
