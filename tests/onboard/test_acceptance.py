"""Against the independent generator, whose echoes share no code with the product."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal.windows import taylor

from onboard import Cloud, fuse
from stream.files import open_pulses
from tests.onboard.scenes import cloud, xyz


def scores(acceptance, folder, case, seed, sweep_deg, hop_deg):
    collect, scorer = acceptance.module("collect"), acceptance.module("score")
    collect.write(case, folder, seed, 0, sweep_deg)
    source, truth = open_pulses([folder]), np.load(folder / "truth.npz")
    points = cloud(source.collection, source.blocks(), aperture_deg=case.aperture_deg, hop_deg=hop_deg)
    looks, fused = (scorer.score(truth, xyz(each)) for each in (points, fuse(Cloud(points)).points))
    print(f"\nat {case.range_m:g} m, of {len(truth['xyz'])} scatterers:\nlooks {looks}\nfused {fused}")
    return looks, fused, truth


@pytest.mark.parametrize(
    ("name", "sweep_deg", "hop_deg", "median_m", "stray", "fused_median_m"),
    [("vehicle", 360, 5, 0.030, 0.02, 0.0015), ("lot", 60, 2, 0.020, 0.01, 0.006)],
)
def test_the_two_cases(acceptance, tmp_path, name, sweep_deg, hop_deg, median_m, stray, fused_median_m):
    looks, fused, truth = scores(
        acceptance, tmp_path, acceptance.module("collect").CASES[name], 1, sweep_deg, hop_deg
    )
    assert looks["median_m"] <= median_m
    assert looks["stray"] <= stray
    assert looks["recall"] >= 0.98
    assert fused["median_m"] <= fused_median_m
    assert fused["stray"] <= 0.01
    assert fused["recall"] >= 0.97
    assert fused["points"] <= 1.2 * len(truth["xyz"])


@pytest.mark.parametrize(("name", "sweep_deg", "hop_deg"), [("vehicle", 90, 5), ("lot", 60, 2)])
def test_at_100_m_the_error_is_what_noise_alone_gives(acceptance, tmp_path, name, sweep_deg, hop_deg):
    case = replace(acceptance.module("collect").CASES[name], range_m=100, wander_m=1.5)
    looks, fused, truth = scores(acceptance, tmp_path, case, 7, sweep_deg, hop_deg)
    window, flown_deg = taylor(64, 4, 35), np.linspace(0, case.aperture_deg, 64)
    starts_deg = np.arange(0, sweep_deg - case.aperture_deg + 1, hop_deg)
    gains = [
        window @ acceptance.module("collect").pattern(case, start + flown_deg, truth["facing_deg"])
        for start in starts_deg
    ]
    snr = (np.array(gains) / window.sum() / 1.234) ** 2 * 10 ** (truth["snr_db"] / 10)
    height_rad_per_m = 4 * np.pi * np.radians(case.baseline_deg) * case.center_hz / 299_792_458
    sigma_m = 1 / (height_rad_per_m * np.sqrt(snr[snr > 20]))
    noise_median_m = np.median(np.abs(np.random.default_rng(0).normal(size=(50, len(sigma_m)))) * sigma_m)
    print(f"noise alone gives a median of {noise_median_m:.5f} m")
    assert looks["median_m"] <= 1.25 * noise_median_m
    assert looks["stray"] <= 0.01
    assert looks["recall"] >= 0.98
    assert fused["median_m"] <= looks["median_m"] / 3
