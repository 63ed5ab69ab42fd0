"""The model's kernels against the paper's formula, and the bound against finite differences."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from onboard.compression.taper import even_offsets
from onboard.model.pulses import LIGHT_M_PER_S
from onboard.products.centers.alphas import chance_of_right_alpha, is_decided, point_alpha_sigma
from onboard.products.centers.bound import cramer_rao, far_field_radar
from onboard.products.centers.footprints import Box
from onboard.products.centers.model import ALPHA, PARAMETERS, Z, echoes, make_centers
from onboard.products.centers.pulses import PulseScene
from onboard.products.centers.small_image import small_image
from onboard.products.centers.spectrum import ROOT_WEIGHT, SIGHT, WAVENUMBER, thinning
from tools.bench.center_scenes import Radar, Truth, pulses_of, signal_of
from tools.experiments.centers import snr_to_resolve_db

RADAR = Radar(np.linspace(8e9, 12e9, 24), np.linspace(-8, 8, 20))


def by_the_paper(unknowns):
    """Of [center, (parameters, amplitude, phase)]."""
    centers = tuple(
        Truth(
            x,
            y,
            alpha,
            length,
            np.degrees(facing),
            2 * g / LIGHT_M_PER_S,
            size * np.exp(1j * phase) / 1j**alpha,
        )
        for x, y, _, alpha, g, length, facing, size, phase in unknowns
    )
    return signal_of(RADAR, centers).ravel()


def as_centers(unknowns):
    return make_centers(unknowns[:, :PARAMETERS], unknowns[:, -2] * np.exp(1j * unknowns[:, -1]))


def between(low, high):
    return st.floats(low, high)


@given(
    between(-3, 3), between(-3, 3), between(-2, 1), between(-0.03, 0.03), between(0, 2), between(-0.2, 0.2)
)
def test_both_kernels_give_the_papers_echo(x, y, alpha, damping, length, facing):
    unknowns = np.array([[x, y, 0, alpha, damping, length, facing, 1.0, 0.7]])
    wanted, centers = by_the_paper(unknowns), as_centers(unknowns)
    radar, scale = far_field_radar(*RADAR), max(np.abs(wanted).max(), 1)
    real, imag = echoes(radar, centers).reshape(2, -1) / radar.table[ROOT_WEIGHT]
    assert np.abs(real + 1j * imag - wanted).max() < 1e-4 * scale

    scene = PulseScene(pulses_of(RADAR, (), 0, np.random.default_rng(0)))
    scene.subtract(centers)
    everything = scene.spotlight(Box(np.full(2, -9.0), np.full(2, 9.0)))
    real, imag = everything.values.reshape(2, -1) / everything.table[ROOT_WEIGHT]
    assert np.abs(real + 1j * imag + wanted).max() < 2e-3 * scale


def test_the_bound_is_the_inverse_of_a_finite_difference_fisher_matrix():
    unknowns = np.array(
        [
            [0.10, 0.05, 0, 1.0, 0, 0.3, 0.03, 2.0, 0.4],
            [0.13, -0.02, 0, -1.0, 0.01, 0, 0, 0.7, -2.0],
            [-0.2, 0.3, 0, 0.5, -0.005, 0, 0, 1.0, 1.0],
        ]
    )
    centers, variance = as_centers(unknowns), 0.3
    free = np.column_stack([centers["free"], np.ones((3, 2), bool)])
    slopes = []
    for place in np.argwhere(free):
        step = np.zeros_like(unknowns)
        step[tuple(place)] = 1e-7
        slopes.append((by_the_paper(unknowns + step) - by_the_paper(unknowns - step)) / 2e-7)
    slopes = np.array(slopes)
    wanted = np.linalg.inv(2 / variance * (slopes.conj() @ slopes.T).real)

    bound, owner = cramer_rao(far_field_radar(*RADAR), centers, variance), np.argwhere(free)[:, 0]
    for n in range(3):
        block = wanted[np.ix_(owner == n, owner == n)]
        scale = np.sqrt(np.outer(block.diagonal(), block.diagonal()))
        assert np.abs((bound[n][np.ix_(free[n], free[n])] - block) / scale).max() < 1e-3
        assert not bound[n, Z].any()


def test_a_points_alpha_follows_the_closed_form():
    # The slope of a line through ln f, whose spread is the relative bandwidth over the root of 12.
    assert point_alpha_sigma(10e9, 500e6, 3, 40) == pytest.approx(np.sqrt(12 / 2e4) / 0.05, rel=0.01)


def test_the_bound_falls_with_the_noise_and_ignores_what_is_known():
    point, radar = make_centers(np.zeros((1, PARAMETERS)), 1.0), far_field_radar(*RADAR)
    assert cramer_rao(radar, point, 4.0) == pytest.approx(4 * cramer_rao(radar, point, 1.0))
    assert cramer_rao(radar, point, 1.0)[0, ALPHA, ALPHA] == 0


def test_points_are_resolved_within_half_a_cell_at_minus_4_db_as_the_paper_says():
    for angle_deg in (0, 45, 90):
        close_db, half_cell_db = snr_to_resolve_db(np.array([0.1, 0.15]), angle_deg)
        assert half_cell_db < -4 < close_db


def test_the_chance_of_the_right_alpha_matches_rounding():
    rng = np.random.default_rng(1)
    true = rng.integers(-2, 3, 100_000) / 2
    rounded = np.clip(np.rint(2 * rng.normal(true, 0.3)) / 2, -1, 1)
    assert chance_of_right_alpha(0.3, 5) == pytest.approx(np.mean(rounded == true), abs=0.005)


@pytest.mark.parametrize(
    ("estimate", "sigma", "decided"),
    [(0.1, 0.05, True), (0.0, 0.25, False), (1.2, 0.25, True), (1.2, 0.6, False), (1.9, 0.05, False)],
)
def test_an_alpha_is_named_only_if_it_is_clear_and_plausible(estimate, sigma, decided):
    assert is_decided(np.array([estimate]), np.array([sigma]))[0] == decided


def test_thinning_keeps_noise_white():
    sums = thinning(even_offsets(90), 11)
    assert sums @ sums.T == pytest.approx(np.eye(11) * 90 / 11, abs=1e-9)


def test_a_small_image_is_the_direct_sum():
    radar, rng = far_field_radar(*RADAR), np.random.default_rng(2)
    values, pixel_m = rng.standard_normal(len(radar.values)).astype(np.float32), np.array([0.02, 0.03])
    center, waves = np.array([0.3, -0.1, 0, 0, 0, 0, 0]), radar.table[SIGHT] * radar.table[WAVENUMBER]
    real, imag = values.reshape(2, -1) * radar.table[ROOT_WEIGHT]
    moves_m = (np.moveaxis(np.indices((3, 5)), 0, -1) - (1, 2)) * pixel_m
    phases = center[:3] @ waves + moves_m @ (waves - radar.wave[:, None])[:2]
    wanted = np.exp(-1j * phases) @ (real + 1j * imag)
    assert np.abs(small_image(radar, values, center, pixel_m, 3, 5)[0] - wanted).max() < 1e-4
