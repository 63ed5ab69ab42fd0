"""Whole flights of the independent generator, with no option at all."""

import numpy as np
import pytest

from onboard import Cloud, PulseBlock, fuse
from stream.files import open_pulses
from tests.onboard.flights import cloud, without_beam

pytestmark = pytest.mark.long

LIMITS = {
    "strip": (0.050, 0.015, 0.03, 0.95),
    "orbit": (0.035, 0.004, 0.03, 0.95),
    "box": (0.050, 0.004, 0.03, 0.95),
    "airborne": (0.120, 0.080, 0.05, 0.8),
}


def assert_within_limits(acceptance, name, folder, points):
    looks_m, fused_m, stray, recall = LIMITS[name]
    for each, median_m in ((points, looks_m), (fuse(Cloud(points)).points, fused_m)):
        print(f"\n{folder.name}: {(score := acceptance.score(folder, each))}")
        assert score["median_m"] <= median_m
        assert score["stray"] <= stray
        assert score["recall"] >= recall


def process(folder):
    source = open_pulses(folder / "pulses.npz")
    return cloud(source.collection, source.blocks(source.collection.bulk_pulses))


@pytest.mark.parametrize("seed", [1, 2, 3])
@pytest.mark.parametrize("name", LIMITS)
def test_the_four_flights(acceptance, name, seed):
    folder = acceptance.flight(name, seed)
    assert_within_limits(acceptance, name, folder, process(folder))


def test_a_strip_with_another_heading_side_band_and_baseline(acceptance):
    path = acceptance.module("flights").line((500, -300, 50), 0, 5.0, -3.0)
    changes = {
        "path": path,
        "site_m": (375, 455, -270, -90),
        "side": -1,
        "center_hz": 9.6e9,
        "baseline_m": 0.18,
    }
    folder = acceptance.flight("strip", 4, tag="other", changes=changes | {"interval_s": 0.0025})
    assert_within_limits(acceptance, "strip", folder, process(folder))


def test_a_strip_without_a_boresight_has_no_mirror_image(acceptance):
    folder = acceptance.flight("strip")
    source = open_pulses(folder / "pulses.npz")
    points = cloud(*without_beam(source.collection, PulseBlock.join(list(source.blocks(4096)))))
    assert np.mean(points["y"] > 0) < 1e-3
    assert_within_limits(acceptance, "strip", folder, points)
