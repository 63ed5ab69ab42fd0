"""The steps from an interferogram to a surface, against plain NumPy and closed forms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import RegularGridInterpolator

from onboard import SurfaceLook, SurfaceMerger
from onboard.errors import InputError
from onboard.geometry.reference import ReferenceSurface, heights_at
from onboard.imaging.polar_format import PatchImage
from onboard.model.surface import CELL_DTYPE
from onboard.terrain import interferogram
from onboard.terrain.cycles import choose_cycles
from onboard.terrain.geocoding import PLACED, grid_cells
from onboard.terrain.unwrapping import Regions, unwrap

SEEDS = st.integers(0, 2**32 - 1)


def test_multilooking_sums_blocks_and_their_windows():
    pixels = (
        np.random.default_rng(1).standard_normal((2, 15, 24, 2), np.float32).view(np.complex64)[..., 0].copy()
    )
    image = PatchImage(pixels, (0.0, 0.0), (1.0, 1.0), 100.0)
    blocks = np.zeros((5, 6), interferogram.BLOCK)
    interferogram._multilook(image, 2, blocks)
    interferogram._measure_windows(blocks, 9, 4.0)
    first, second = pixels[:, :, 3:-3].astype(complex)
    products = (first * second.conj()).reshape(5, 3, 6, 3).sum(axis=(1, 3))
    np.testing.assert_allclose(blocks["product"], products)
    one, other = first[3:12, 6:15], second[3:12, 6:15]
    coherence = abs(np.vdot(other, one)) / np.linalg.norm(one) / np.linalg.norm(other)
    assert blocks["coherence"][2, 3] == pytest.approx(coherence)


def wrapped(phase_rad, is_ground):
    """Blocks whose range shift tells the whole phase."""
    blocks = np.zeros(phase_rad.shape, interferogram.BLOCK)
    blocks["product"] = blocks["window"] = np.exp(1j * phase_rad)
    blocks["sharpness"], blocks["shift"], blocks["shift_variance"] = 1, phase_rad, 1
    blocks["is_ground"][1:-1, 1:-1] = is_ground[1:-1, 1:-1]
    return blocks


@given(SEEDS)
def test_unwrapping_restores_a_smooth_phase_around_holes_and_across_a_river(seed):
    rng, (y, x) = np.random.default_rng(seed), np.indices((30, 40))
    phase_rad = rng.uniform(-40, 40) + rng.uniform(-0.4, 0.4) * x + 3 * np.sin(y / 6 + rng.uniform(0, 6))
    blocks = wrapped(phase_rad, (rng.random(x.shape) > 0.1) & (x != 20))
    regions = unwrap(blocks)
    ground = blocks[blocks["is_ground"]]
    assert len(regions.blocks) >= 2
    assert len(ground) > 800
    restored_rad = ground["phase_rad"] + 2 * np.pi * regions.cycles[ground["region"]]
    np.testing.assert_allclose(restored_rad, phase_rad[blocks["is_ground"]], atol=1e-9)


def test_a_step_of_one_whole_cycle_is_not_smoothed_over():
    phase_rad = 2 * np.pi * (np.indices((30, 60))[1] > 44)
    blocks = wrapped(phase_rad, np.ones(phase_rad.shape, bool))
    regions = unwrap(blocks)
    ground = blocks[blocks["is_ground"]]
    restored_rad = ground["phase_rad"] + 2 * np.pi * np.rint(regions.cycles)[ground["region"]]
    np.testing.assert_allclose(restored_rad, phase_rad[blocks["is_ground"]], atol=1e-9)


@pytest.mark.parametrize(
    ("measured", "sigma", "to_reference", "is_given", "whole", "is_in_doubt", "is_misfit"),
    [
        (2.05, 0.05, 0.1, False, 2, False, False),
        (0.4, 0.8, 0.1, False, 0, True, False),
        (0.4, 0.8, 0.05, True, 0, False, False),
        (0.4, 0.8, 0.45, True, 0, True, False),
        (0.5, 0.02, 0.1, False, 0, True, True),
        (0.5, 0.02, 0.1, True, 0, False, True),
        (3.0, 0.02, 0.1, True, 0, False, True),
    ],
    ids=[
        "clear shift",
        "noisy",
        "noisy on a DEM",
        "noisy between two cycles of a DEM",
        "half a cycle of delay",
        "the same on a DEM",
        "far off a DEM",
    ],
)
def test_the_cycle(measured, sigma, to_reference, is_given, whole, is_in_doubt, is_misfit):
    regions = Regions(np.array([500]), np.zeros(1), np.array([measured]), np.array([sigma]))
    cycles = choose_cycles(regions, to_reference, is_reference_given=is_given, is_shift_trusted=True)
    assert (cycles.whole[0], cycles.is_misfit) == (whole, is_misfit)
    surface = merged(look(1, 0.125, shift=(cycles.shift_cycles, cycles.shift_sigma_cycles)))
    assert surface.cells_in_doubt == is_in_doubt * surface.measured_cells


@given(SEEDS)
def test_a_cell_is_the_weighted_plane_through_the_blocks_around_it(seed):
    rng, placed = np.random.default_rng(seed), np.zeros(600, PLACED)
    placed["x"], placed["y"] = rng.uniform(-4, 4, (2, len(placed)))
    placed["z"] = 0.3 * placed["x"] + rng.normal(0, 0.1, len(placed))
    placed["sigma_m"] = rng.uniform(0.05, 0.2, len(placed))
    placed["area_m2"], placed["size_m"], placed["brightness"] = 64 / 600, 0.4, 1
    (left, bottom), cells = grid_cells(placed, (-4, 4, -4, 4), 2.0, (0.0, 0.1))
    x_m, y_m = placed["x"] - 2, placed["y"]
    weights = np.sqrt((1 - abs(x_m) / 2).clip(0) * (1 - abs(y_m) / 2).clip(0)) / placed["sigma_m"]
    plane = np.linalg.lstsq(np.c_[np.ones(len(placed)), x_m, y_m] * weights[:, None], placed["z"] * weights)[
        0
    ]
    cell = cells[-bottom, 1 - left]
    assert cell["height_m"] == pytest.approx(plane[0], abs=float(cell["sigma_m"]) / 4)


def look(height_m, sigma_m, *, first_cell=(-3, 60), overlap=1.0, shift=None, cell_m=1.0):
    cells = np.zeros((9, 7), CELL_DTYPE)  # It spans four chunks.
    cells["height_m"], cells["sigma_m"] = height_m, sigma_m
    if shift:
        cells["ambiguity_m"], cells["shift_cycles"], cells["shift_sigma_cycles"] = 8, *shift
    return SurfaceLook(cell_m=cell_m, first_cell=first_cell, cells=cells, overlap=overlap)


def merged(*looks):
    merger = SurfaceMerger()
    for each in looks:
        merger.add(each)
    return merger.surface()


@given(SEEDS)
def test_looks_merge_by_their_variances(seed):
    rng = np.random.default_rng(seed)
    sigmas_m = rng.choice([0.125, 0.25, 0.5], (5, 9, 7))
    heights_m = (12 + rng.uniform(-1, 1, sigmas_m.shape) * sigmas_m).astype(np.float32)
    surface = merged(*(look(*each, overlap=2.0) for each in zip(heights_m, sigmas_m, strict=True)))
    assert (surface.x_m[0], surface.y_m[-1]) == (-3, 68)
    np.testing.assert_allclose(surface.height_m, np.average(heights_m, 0, sigmas_m**-2), rtol=1e-6)
    np.testing.assert_allclose(surface.sigma_m, np.sqrt(2 / (sigmas_m**-2).sum(axis=0)), rtol=1e-6)


@pytest.mark.parametrize("place", range(4))
def test_a_look_on_the_wrong_cycle_is_outvoted(place):
    heights_m = np.roll([9.0, 1, 1, 1], place)
    surface = merged(*(look(height_m, 0.125) for height_m in heights_m))
    np.testing.assert_allclose([surface.height_m[0, 0], surface.sigma_m[0, 0]], [1, 0.125 / 3**0.5])


def test_a_tie_and_a_doubt_show_in_sigma_however_many_looks_there_are():
    assert merged(*[look(1, 0.125), look(9, 0.125)] * 20).sigma_m.min() > 4
    assert merged(*[look(1, 0.125, shift=(0, np.inf))] * 20).sigma_m.min() == 4
    half_a_cycle_off = look(1, 0.125, shift=(0.45, 0.2)), look(9, 0.125, shift=(-0.45, 0.2))
    assert merged(*half_a_cycle_off * 20).sigma_m.min() >= 4


def test_looks_that_are_each_in_doubt_settle_the_cycle_together():
    right, wrong = look(1, 0.125, shift=(-0.25, 0.5)), look(9, 0.125, shift=(-0.375, 0.5))
    assert merged(right).sigma_m.min() == 4
    surface = merged(*[wrong, right, right] * 4)
    np.testing.assert_allclose([surface.height_m[0, 0], surface.sigma_m[0, 0]], [1, 0.125 / 8**0.5])
    assert surface.cells_in_doubt == 0


@pytest.mark.parametrize(("step_m", "sigma_m"), [(0.5, 0.125), (4, 4)])
def test_ground_in_doubt_takes_the_cycle_of_sure_ground_that_it_joins(step_m, sigma_m):
    sure = look(1, 0.125, shift=(0, 0.1), first_cell=(0, 0))
    beside = look(1 + step_m, 0.125, shift=(0, 1), first_cell=(7, 0))
    assert merged(sure, beside).sigma_m[0, -1] == sigma_m


def test_ground_that_few_looks_put_beside_sure_ground_is_left_out():
    sure = look(1, 0.125, shift=(0, 0.1), first_cell=(0, 0))
    stray = look(9, 0.125, shift=(-0.4, 0.3), first_cell=(7, 0))
    assert merged(*[sure] * 5, stray).x_m[-1] == 6


def test_other_cells_and_a_vast_span_are_refused():
    with pytest.raises(InputError, match="same --cell"):
        merged(look(1, 1), look(1, 1, cell_m=2.0))
    with pytest.raises(InputError, match="larger --cell"):
        merged(look(1, 1), look(1, 1, first_cell=(10**5, 10**5)))


@given(SEEDS)
def test_the_reference_surface_is_bilinear_and_carries_its_edge_on(seed):
    rng = np.random.default_rng(seed)
    heights_m, (x_m, y_m) = rng.normal(size=(4, 6)), rng.uniform(-10, 20, (2, 50))
    reference = ReferenceSurface((-1.0, 2.0), 2.0, heights_m, np.ones((4, 6), bool))
    plain = RegularGridInterpolator((2 + 2.0 * np.arange(4), -1 + 2.0 * np.arange(6)), heights_m)
    np.testing.assert_allclose(heights_at(reference, x_m, y_m), plain((y_m.clip(2, 8), x_m.clip(-1, 9))))
