"""Tomography of image stacks."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage, stats

from onboard.errors import InputError
from onboard.height.tomography import stack as stack_module
from onboard.height.tomography.baselines import rayleigh_m, steering, unambiguous_m
from onboard.height.tomography.grid import make_grid, to_planes
from onboard.height.tomography.models import evaluate
from onboard.height.tomography.neighbors import are_alike, ks_limit
from onboard.height.tomography.profile import cell_profile
from onboard.height.tomography.search import CAPON, NLLS, REFINED, Trial, search
from onboard.height.tomography.spectra import make_looks, make_workspace
from onboard.height.tomography.stack import Stack, Tomograph
from onboard.height.tomography.thresholds import decide
from sim.stacks import PAPER_ELEVATIONS_M, Layers, irregular_kz, layover_scene, simulate_stack
from tools.bench.tomography_plain import homogeneous_looks, plain_cell
from tools.experiments.tomography import cramer_rao_m, detect, field, score

KZ = irregular_kz()
GRID = make_grid(KZ, PAPER_ELEVATIONS_M)


def tomograph(images, kz=KZ, **options):
    return Tomograph(Stack.of(images, kz), **{"elevations_m": PAPER_ELEVATIONS_M, "pfa": 1e-3} | options)


def noise(side, kz=KZ):
    return simulate_stack(Layers(np.full((1, side, side), np.nan), 0), kz)


def alarm_rate(run):
    run.scatterers()
    return 1 - run.counters["cells_empty"] / run.counters["cells"]


@given(seed=st.integers(0, 10**6), images=st.integers(2, 40), shift=st.floats(0, 1.5))
@settings(max_examples=40)
def test_the_neighbor_test_is_scipys(seed, images, shift):
    one, other = np.sort(np.random.default_rng(seed).normal([[0], [shift]], 1, (2, images))).astype(
        np.float32
    )
    assert are_alike(one, other, ks_limit(images)) == (stats.ks_2samp(one, other).pvalue > 0.05)


def test_even_baselines_repeat_where_they_should():
    kz = 0.1 * np.arange(5)
    assert rayleigh_m(kz) == pytest.approx(2 * np.pi / 0.4)
    assert unambiguous_m(kz) == pytest.approx(2 * np.pi / 0.1, rel=2e-3)


@given(first_m=st.floats(-50, 0), apart_m=st.floats(5, 50))
@settings(max_examples=10)
def test_a_model_is_least_squares_with_fishers_information(first_m, apart_m):
    elevations_m, kz = np.array([first_m, first_m + apart_m]), GRID.kz
    amplitudes = np.random.default_rng(0).normal(size=(3, 4)).view(complex)
    vectors = amplitudes @ steering(kz, elevations_m)
    looks, work = make_looks(to_planes(vectors), GRID), make_workspace(GRID, 3)

    def explained(at_m):
        basis = steering(kz, at_m)
        return np.linalg.norm(vectors @ np.linalg.pinv(basis) @ basis) ** 2

    off_m, steps_m = elevations_m + np.array([1, 2]), 1e-3 * np.eye(2)
    model = evaluate(looks, np.arange(3), GRID, 2, tuple(off_m), work)
    assert model.explained == pytest.approx(explained(off_m))
    slopes = [(explained(off_m + step) - explained(off_m - step)) / 2e-3 for step in steps_m]
    assert model.gradient == pytest.approx(slopes, rel=1e-4, abs=1e-8)
    first, mixed, second = evaluate(looks, np.arange(3), GRID, 2, tuple(elevations_m), work).curvature
    for step in (*steps_m, steps_m.sum(axis=0)):
        fall = 2 * explained(elevations_m) - explained(elevations_m + step) - explained(elevations_m - step)
        assert step @ [[first, mixed], [mixed, second]] @ step == pytest.approx(fall, rel=1e-3)


@pytest.mark.parametrize("cell", [(50, 20), (50, 30), (44, 100)])
def test_the_kernels_agree_with_plain_numpy(cell):
    vectors = homogeneous_looks(simulate_stack(layover_scene(), KZ), *cell, reach=6)
    plain = plain_cell(vectors, KZ, PAPER_ELEVATIONS_M)
    looks, work = make_looks(to_planes(vectors.T), GRID), make_workspace(GRID, plain.looks)
    assert plain.looks >= len(KZ)
    for n, method in enumerate((NLLS, CAPON)):
        trial = search(looks, np.arange(plain.looks), GRID, method, work)
        assert trial.pair_m == pytest.approx((plain.first_m, plain.seconds_m[n]), abs=0.6)
        ours = trial.total, trial.single_residual, trial.pair_residual
        assert ours == pytest.approx((*plain.residuals[:2], plain.residuals[2 + n]), rel=0.06)


@pytest.mark.parametrize(("apart_m", "capon_residual", "order"), [(5, 9, 1), (5, 1, 2), (9, 9, 2)])
def test_the_papers_rule_drops_close_doubles_that_capon_does_not_confirm(apart_m, capon_residual, order):
    trial = Trial(100.0, 0.0, 10.0, (0.0, float(apart_m)), 1.0, float(capon_residual))
    assert decide(trial, np.full(4, 2.0), REFINED, 23.3) == order
    assert decide(trial, np.full(4, 2.0), NLLS, 23.3) == 2


@pytest.mark.parametrize("window", [1, pytest.param(9, marks=pytest.mark.long)])
def test_false_alarms_follow_the_request(window):
    assert 0.5e-3 < alarm_rate(tomograph(noise(230), window=window)) < 2e-3


@pytest.mark.long
@pytest.mark.parametrize(("images", "method"), [(32, "refined"), (8, "capon"), (3, "nlls"), (4, "joint")])
def test_false_alarms_follow_it_for_other_methods_and_stacks(images, method):
    kz = irregular_kz(images)
    assert 0.005 < alarm_rate(tomograph(noise(120, kz), kz, method=method, pfa=0.01)) < 0.02


@pytest.mark.long
def test_false_alarms_follow_it_when_neighbors_share_their_noise():
    run = tomograph(ndimage.gaussian_filter(noise(100), (0, 0.7, 0.7)), pfa=0.01)
    assert 0.005 < alarm_rate(run) < 0.02
    assert "share their noise" in run.notes[0]


@pytest.mark.parametrize("independent", [False, True])
def test_singles_reach_the_bound_and_know_their_error(independent):
    layers = field([0], independent=independent, side=50)
    found = detect(layers)[1]
    result, singles = score(found, layers), found[found["order"] == 1]
    assert result.true_singles > 0.99 * 50**2
    assert result.single_rms_m < 1.25 * cramer_rao_m(KZ, 10) * np.sqrt(np.mean(1 / singles["looks"]))
    errors_m = singles["elevation_m"] - layers.elevation_m[0, singles["row"], singles["col"]]
    assert 0.7 < np.sqrt(np.mean((errors_m / singles["sigma_m"]) ** 2)) < 1.3
    assert np.median(singles["snr_db"]) == pytest.approx(10, abs=0.3)
    assert singles["fallback"].mean() == pytest.approx(float(independent), abs=0.02)


@pytest.mark.parametrize("independent", [False, True])
@pytest.mark.parametrize(("apart", "share"), [(1, 0.95), (0.6, 0.8)])
def test_doubles_are_found(apart, share, independent):
    layers = field([0, apart], independent=independent, side=25)
    assert score(detect(layers)[1], layers).true_doubles > share * 25**2


def test_slopes_and_edges_make_no_doubles():
    elevation_m = np.tile(np.linspace(-20, 20, 40), (1, 40, 1))
    elevation_m[0, 20:] = np.where(np.arange(40) < 20, -30, 10)
    layers = Layers(elevation_m, 10)
    assert score(detect(layers)[1], layers).true_singles > 0.99 * 40**2


def test_neighbors_reveal_what_one_look_cannot():
    layers = Layers(np.full((1, 30, 30), 7.0), -10)
    pooled, alone = (score(detect(layers, window=window)[1], layers).true_singles for window in (9, 1))
    assert pooled > 0.95 * 30**2 > 5 * alone


@pytest.mark.parametrize("images", [2, 3, 7])
def test_noiseless_scatterers_are_placed_exactly(images):
    kz = 0.05 * np.arange(images) ** 0.9
    echoes = np.exp(1j * kz * 12.345)[:, None, None] * np.ones((5, 5))
    found = tomograph(echoes, kz, elevations_m=(-40, 40), window=3).scatterers()
    assert found["order"].tolist() == [1] * 25
    assert found["elevation_m"] == pytest.approx(12.345, abs=1e-3)


def test_tiles_threads_and_scale_change_nothing(monkeypatch):
    images = simulate_stack(layover_scene(45, 40), KZ)
    whole = tomograph(images, threads=1).scatterers()
    monkeypatch.setattr(stack_module, "_BLOCK_BYTES", 1)
    assert tomograph(images, threads=3).scatterers().tobytes() == whole.tobytes()
    scaled = tomograph(images * np.float32(2.0**-60)).scatterers()
    assert scaled["elevation_m"] == pytest.approx(whole["elevation_m"], abs=1e-4)


def test_cells_without_data_are_counted_and_harm_no_neighbor():
    images = simulate_stack(field([0], independent=False, side=12), KZ)
    images[3, 5, 5], images[0, 6, 6], images[:, 0] = np.nan, np.inf, 0
    run = tomograph(images)
    assert np.isfinite(run.scatterers()["sigma_m"]).all()
    assert (run.counters["cells_without_data"], run.counters["singles"]) == (14, 130)


@pytest.mark.long
@pytest.mark.parametrize("method", ["capon", "nlls", "refined"])
def test_the_papers_methods_split_doubles_and_flag_lonely_cells(method):
    town = layover_scene()
    run, found = detect(town, method=method)
    assert score(found, town).true_doubles > 2500
    pole = found[(found["row"] == 72) & (found["col"] == 60)]
    assert pole[["order", "looks", "fallback"]].tolist() == [(2, 1, 1)] * 2
    assert np.array_equal(found["fallback"], found["looks"] < len(KZ))
    profile = cell_profile(run, 50, 20)
    assert profile.elevations_m[profile.spectra["Capon"].argmax()] == pytest.approx(5.2, abs=0.5)


@pytest.mark.parametrize(
    "layers",
    [layover_scene(45, 40), pytest.param(field([0, 1], independent=True, side=20), marks=pytest.mark.long)],
)
def test_calibration_restores_the_detections(layers):
    clean, spoiled, restored = (
        score(detect(layers, phase_error_rad=error_rad, calibrate=calibrate)[1], layers)
        for error_rad, calibrate in ((0, False), (1, False), (1, True))
    )
    right = [each.true_singles + each.true_doubles for each in (clean, spoiled, restored)]
    assert right[2] > 0.9 * right[0] > right[1]


def test_calibration_on_noise_changes_nothing():
    run = tomograph(noise(30), calibrate=True)
    assert not run.phases_rad.any()
    assert "changed nothing" in run.warnings[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kz": np.zeros(32)}, "no baseline"),
        ({"kz": KZ * np.nan}, "no baseline"),
        ({"window": 4}, "--window"),
        ({"elevations_m": (5, -5)}, "--elevations"),
        ({"elevations_m": (-1e9, 1e9)}, "--elevations"),
    ],
)
def test_what_cannot_work_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        tomograph(noise(2), **options)
