"""The demo's orbit, through the real processor."""

import numpy as np
import pytest
from scipy.spatial import KDTree

from onboard.pipeline.processor import Processor
from sim import Simulator, load_scenario
from sim.distance import distances_to_truth


@pytest.fixture(scope="module")
def orbit():
    scenario = load_scenario("backhoe")
    simulator = Simulator(scenario)
    processor = Processor(simulator.collection, scenario.processing)
    batches = [batch for block in simulator.blocks() for batch in processor.push(block)] + processor.finish()
    points = np.concatenate([batch.points for batch in batches])
    return np.stack([points[axis] for axis in "xyz"], axis=1), simulator.truth()


def test_nine_points_in_ten_lie_within_15_cm_of_the_truth(orbit):
    points_m, truth = orbit
    rng = np.random.default_rng(1)
    guesses_m = rng.uniform(points_m.min(axis=0), points_m.max(axis=0), (2000, 3))
    near = distances_to_truth(np.concatenate([points_m, guesses_m]), truth) < 0.15
    share, by_chance = near[: len(points_m)].mean(), near[len(points_m) :].mean()
    print(f"{len(points_m)} points, {share:.1%} within 15 cm; of random points, {by_chance:.1%}")
    assert share >= 0.9
    assert by_chance < 0.3


def test_the_cloud_covers_the_whole_machine(orbit):
    points_m, truth = orbit
    assert len(points_m) > 15_000
    assert np.mean(KDTree(points_m).query(truth["xyz"][truth["expected"]])[0] < 0.1) > 0.95
