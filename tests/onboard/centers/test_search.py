"""The whole search, given no hint."""

from dataclasses import replace

import numpy as np
import pytest

from onboard.errors import InputError
from onboard.products.centers.chips import ChipScene
from onboard.products.centers.comparison import compare_with_points
from onboard.products.centers.naming import to_records
from onboard.products.centers.pulses import PulseScene
from onboard.products.centers.schema import KINDS
from onboard.products.centers.search import find_centers
from stream.files.chips import read_chip
from tools.bench.center_scenes import (
    PLATE,
    PLATE_RADAR,
    WIDE_RADAR,
    Radar,
    Truth,
    chip_of,
    estimate,
    pair_up,
    pulses_of,
    random_centers,
    right_kinds,
)
from tools.experiments.centers import SPREAD_SNRS_DB, edge_bound, edge_spread, random_scenes


@pytest.fixture
def rng():
    return np.random.default_rng(5)


def test_the_papers_plate(rng):
    scene = PulseScene(pulses_of(PLATE_RADAR, PLATE, 1e-3, rng))
    fit = find_centers(scene)
    found = to_records(fit.centers, scene.view)
    own, _, apart_m = pair_up(found, PLATE)
    assert len(found) == 3
    assert apart_m.max() < 0.003
    assert found["length_m"][own] == pytest.approx([0.6096, 0, 0], rel=0.01)
    assert found["alpha"][own].tolist() == [0, -1, -1]
    assert [KINDS[kind] for kind in found["kind"][own]] == ["edge_broadside", *["corner_diffraction"] * 2]
    assert fit.residual_share() < 0.001


@pytest.mark.parametrize(("azimuth_deg", "direction"), [(0, 1), (135, -1), (-179, 1)])
def test_results_are_in_the_scenes_frame(azimuth_deg, direction, rng):
    radar = Radar(WIDE_RADAR.frequency_hz, azimuth_deg + direction * WIDE_RADAR.azimuth_deg)
    centers = Truth(0.5, -0.3, 1, 0.4, azimuth_deg + 4, amplitude=30j), Truth(-0.6, 0.2, -0.5, amplitude=-8j)
    found = estimate(pulses_of(radar, centers, 1.0, rng))
    assert [KINDS[kind] for kind in found["kind"]] == ["dihedral", "edge_diffraction"]
    assert pair_up(found, centers)[2].max() < 0.001
    assert found["orientation_deg"] == pytest.approx([azimuth_deg + 4, 0], abs=0.01)
    assert found["amplitude"] == pytest.approx([30, 8], rel=0.01)
    assert found["phase_deg"] == pytest.approx([90, -90], abs=2)


def test_gamma_has_the_papers_sign_and_unit(rng):
    (found,) = estimate(pulses_of(WIDE_RADAR, (Truth(0.2, 0.1, gamma=6e-11),), 0.1, rng))
    assert (found["gamma"], found["length_m"]) == pytest.approx((6e-11, 0), rel=0.03, abs=1e-15)


def test_two_points_within_one_cell_are_not_taken_for_a_segment(rng):
    centers = Truth(0, -0.014), Truth(0, 0.014, amplitude=0.8j)
    found = estimate(pulses_of(WIDE_RADAR, centers, 0.01, rng))
    assert found["length_m"].tolist() == [0, 0]
    assert pair_up(found, centers)[2].max() < 0.003


def test_a_narrow_band_leaves_the_kind_ambiguous(rng):
    radar = Radar(np.linspace(9.9e9, 10.1e9, 32), np.linspace(-0.6, 0.6, 32))
    (found,) = estimate(pulses_of(radar, (Truth(1, 2, 1),), 1.0, rng))
    assert (KINDS[found["kind"]], found["sigma_alpha"] > 1) == ("ambiguous", True)


def test_error_bars_are_as_large_as_the_errors(rng):
    radar = Radar(np.linspace(9e9, 11e9, 24), np.linspace(28, 32, 16))
    found = np.concatenate([estimate(pulses_of(radar, (Truth(0.1, 0.2),), 0.05, rng)) for _ in range(40)])
    for name, true, sigma in (("x", 0.1, "x_m"), ("y", 0.2, "y_m"), ("amplitude", 1, "amplitude")):
        assert 0.7 < np.sqrt(np.mean(((found[name] - true) / found[f"sigma_{sigma}"]) ** 2)) < 1.3


def test_noise_and_silence_give_none(rng):
    assert not any(len(estimate(pulses_of(PLATE_RADAR, (), 1.0, rng))) for _ in range(40))
    assert not len(estimate(pulses_of(PLATE_RADAR, (), 0.0, rng)))


@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_the_datas_unit_does_not_matter(scale, rng):
    block = pulses_of(PLATE_RADAR, PLATE, 0.0, rng)
    assert estimate(replace(block, signal=block.signal * scale))["amplitude"] == pytest.approx(
        [scale] * 3, rel=0.01, abs=0
    )


def test_missing_and_spoiled_pulses_make_no_false_centers(rng):
    centers = random_centers(5, 1.0, 0.037, 23, rng)
    block = pulses_of(WIDE_RADAR, centers, 0.1, rng)
    block.valid[:, 40:50], block.signal[:, 70, 3] = False, np.nan
    assert PulseScene(block).masked_pulses == 11
    found = estimate(block)
    assert (len(found), right_kinds(found, centers, 0.01)) == (5, 5)
    block.valid[:, 3:] = False
    with pytest.raises(InputError, match="usable pulses"):
        PulseScene(block)


def test_a_limit_keeps_the_strongest(rng):
    centers = tuple(Truth(0.3 * n - 1, 0.5 * (-1) ** n, amplitude=1.5**n) for n in range(7))
    scene = PulseScene(pulses_of(WIDE_RADAR, centers, 0.1, rng))
    fit = find_centers(scene, 3)
    assert fit.crowded
    assert to_records(fit.centers, scene.view)["x"] == pytest.approx([0.8, 0.5, 0.2], abs=0.005)


def test_a_chip_of_thirty_centers(rng):
    centers = random_centers(30, 8, 0.25, 3.5, rng)
    scene = ChipScene(chip_of(centers, 1e-4, rng))
    found = to_records(find_centers(scene).centers, scene.view)
    own, _, apart_m = pair_up(found, centers)
    assert len(found) == 30
    assert apart_m.max() < 0.05
    assert found["length_m"][own] == pytest.approx([each.length_m for each in centers], abs=0.1)


@pytest.mark.long
@pytest.mark.parametrize("snr_db", SPREAD_SNRS_DB)
def test_the_spread_is_near_the_bound(snr_db):
    ratios = edge_spread(snr_db, trials=100) / edge_bound(snr_db)
    assert ratios.min() > 0.75
    assert ratios.max() < 1.3


@pytest.mark.long
def test_random_scenes_have_the_right_order_and_kinds():
    assert random_scenes(30, scenes=20).right_order >= 0.9
    assert min(random_scenes(40, scenes=20)) >= 0.9


@pytest.mark.long
@pytest.mark.parametrize("pattern", ["T72*", "HB*", "2s1*"])
def test_measured_chips_are_fitted_better_than_by_points(pattern, shared):
    chip = read_chip(next((shared / "data" / "mstar").glob(pattern)))
    both = compare_with_points(chip, find_centers(ChipScene(chip)))
    assert 4 * both.points >= both.parameters
    assert both.residual < both.point_residual
