import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

from onboard import Settings, form_picture
from onboard.products.sparse.band import Band
from onboard.products.sparse.solver import recover
from sim.scenario import Antenna, Scatterer
from stream.files import open_pulses
from tests.onboard.scenes import batches, circle, cloud, flight, misses

LOOK = np.radians(33)
TRACK = circle(wander_m=0)
WAVELENGTH_M = 0.0299792458
CELLS_M = {
    "range": np.array([np.cos(LOOK), np.sin(LOOK), 0]) * 0.299792458 / 5.6 / np.cos(np.radians(30)),
    "cross": np.array([-np.sin(LOOK), np.cos(LOOK), 0])
    * WAVELENGTH_M
    / 2
    / np.cos(np.radians(30))
    / np.radians(16),
}
RADAR_M = 500 * np.array([np.cos(LOOK) * 3**0.5 / 2, np.sin(LOOK) * 3**0.5 / 2, 0.5])


def normal(rng, *shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)).astype(np.complex64)


def band_matrix(seen, fine_shape):
    """[seen wavenumber, unknown], term by term."""
    wavenumbers = np.stack(np.meshgrid(*(np.fft.fftfreq(n, 1 / n) for n in seen.shape), indexing="ij"))[
        :, seen
    ]
    places = np.indices(fine_shape).reshape(2, -1) / np.array(fine_shape)[:, None]
    return np.exp(-2j * np.pi * wavenumbers.T @ places) / np.sqrt(seen.sum())


@settings(derandomize=True, max_examples=15, deadline=None)
@given(st.integers(0, 99), st.integers(3, 9), st.integers(3, 9), st.integers(1, 3))
def test_the_operator_is_its_matrix_and_passes_the_dot_product_test(seed, rows, columns, channels):
    rng = np.random.default_rng(seed)
    seen, fine = rng.random((rows, columns)) < 0.8, (3 * rows + 1, 2 * columns)
    band, matrix = Band(seen, fine, 10**6), band_matrix(seen, fine)
    x, y = normal(rng, channels, *fine), normal(rng, channels, rows, columns)
    assert np.vdot(y, band.forward(x)) == pytest.approx(np.vdot(band.adjoint(y), x), rel=1e-4)
    assert band.forward(x)[:, seen] == pytest.approx(x.reshape(channels, -1) @ matrix.T, abs=1e-4)
    assert band.norm_squared == pytest.approx(np.linalg.norm(matrix, 2) ** 2)

    chosen = np.sort(rng.choice(x[0].size, 7, replace=False))
    assert (
        pytest.approx(matrix[:, chosen].conj().T @ matrix[:, chosen], abs=1e-5)
        == band.gram(chosen).values.reshape(7, 7).T
    )
    size = np.linalg.norm(x, axis=0)
    maxima = (size == ndimage.maximum_filter(size, 3, mode="wrap")) & (size > 2)
    assert band.peaks(x, 2).tolist() == np.flatnonzero(maxima).tolist()


def test_working_sets_reach_the_minimum_that_plain_gradient_steps_reach():
    rng = np.random.default_rng(0)
    band, truth = Band(np.ones((12, 12), bool), (24, 24), 8), np.zeros((2, 24, 24), np.complex64)
    truth[:, [3, 4, 15, 20], [5, 8, 11, 2]] = 5 * normal(rng, 2, 4)
    data = band.forward(truth) + 0.1 * normal(rng, 2, 12, 12)

    class Plain:
        forward, adjoint, norm_squared = band.forward, band.adjoint, band.norm_squared

    local, plain = (recover(each, data, 0.5, tolerance=1e-3, iterations=5000) for each in (band, Plain))
    assert (local.converged, plain.converged) == (True, True)
    assert local.unknowns == pytest.approx(plain.unknowns, abs=0.01)
    assert local.iterations < plain.iterations / 3


def pair(middle_m, apart_m, phase_deg, **attributes):
    """Two scatterers whose echoes differ by this phase."""
    ends_m = middle_m - apart_m / 2, middle_m + apart_m / 2
    return [
        Scatterer(
            position_m=tuple(at),
            phase_deg=(extra + 720 * np.linalg.norm(RADAR_M - at) / WAVELENGTH_M) % 360,
            **attributes,
        )
        for at, extra in zip(ends_m, (0, phase_deg), strict=True)
    ]


def maxima_m(picture, middle_m):
    x, y = np.meshgrid(picture.x_m, picture.y_m)
    near = np.where(np.hypot(x - middle_m[0], y - middle_m[1]) < 0.12, picture.magnitude, 0)
    tops = (near == ndimage.maximum_filter(near, 3)) & (near > 0.3 * near.max())
    return np.stack([x[tops], y[tops], 0 * x[tops]], axis=1)


@pytest.mark.parametrize("axis", CELLS_M)
@pytest.mark.parametrize("lp", [None, 0.5])
def test_two_points_seven_tenths_of_a_cell_apart_are_separated_at_30_db(axis, lp):
    rng, apart_m = np.random.default_rng(3), 0.7 * CELLS_M[axis]
    middles_m = (np.indices((6, 6, 1)).reshape(3, -1).T - 2.5 + rng.uniform(-0.1, 0.1, (36, 3))) * [
        0.7,
        0.7,
        0,
    ]
    scene = [each for n, at in enumerate(middles_m) for each in pair(at, apart_m, 10 * n)]
    collection, block = flight(scene, track=TRACK, snr_db=30, antennas=(Antenna(),))
    plain = form_picture(collection, [block], Settings(extent_m=4.5))
    enhanced = form_picture(collection, [block], Settings(extent_m=4.5, enhance=True, lp=lp))

    def separates(middle_m):
        found_m, ends_m = maxima_m(enhanced, middle_m), middle_m + apart_m * [[-0.5], [0.5]]
        nearest_m = np.linalg.norm(found_m[:, None] - ends_m, axis=2).min(axis=0)
        return len(found_m) == 2 and nearest_m.max() < 0.4 * np.linalg.norm(apart_m)

    merged = [at for at in middles_m if len(maxima_m(plain, at)) == 1]
    separated = sum(map(separates, merged))
    print(f"{axis}, p {lp or 1}: {separated} of the {len(merged)} pairs that the plain image merges")
    assert len(merged) >= 20
    assert separated >= 0.75 * len(merged)


def test_a_lone_point_keeps_its_place_and_strength_and_noise_gives_nothing():
    truth = np.array([(0, 0, 0), (3.1, -2.2, 0), (-3.3, 3.4, 0)])
    collection, block = flight(truth, snr_db=50)
    found = form_picture(collection, [block], Settings(enhance=True), detect=True).returns
    strong = found[found["rcs_db"] > -30]
    assert strong["rcs_db"] == pytest.approx([0, 0, 0], abs=0.3)
    assert np.sort(strong["x"]) == pytest.approx(np.sort(truth[:, 0]), abs=0.004)
    assert len(found) == 3


def test_heights_survive_the_split_and_lone_points_are_left_as_they_were():
    rng = np.random.default_rng(5)
    lone = [Scatterer(position_m=(-3, y, z)) for y, z in [(-2, 0), (0, 1)]]
    fading = Scatterer(position_m=(-3, 2, 2.5), facing_deg=0, persistence_deg=62)
    # Up the slant plane's normal, a scatterer stays in its cell.
    layover_m = 0.8 * np.array([-np.cos(LOOK) / 2, -np.sin(LOOK) / 2, 3**0.5 / 2])
    steps_m = 0.75 * CELLS_M["range"], 0.75 * CELLS_M["cross"] + layover_m
    scene = [
        each
        for n, (x, y) in enumerate(np.indices((3, 4)).reshape(2, -1).T * 1.3 - 1.5)
        for each in pair(np.array([x, y, rng.uniform(0.5, 2.5)]), steps_m[n % 3 == 2], 9 * n)
    ] + [*lone, fading]
    truth, pulses = [each.position_m for each in scene], flight(scene, track=TRACK, snr_db=42)
    plain = cloud(*pulses)
    results, processor = batches(*pulses, enhance=True)
    points = results[0].points
    assert len(plain) <= 15
    assert len(points) == len(truth)
    assert np.median(np.linalg.norm(misses(points, truth), axis=1)) < 0.025
    assert (np.linalg.norm(misses(points, truth), axis=1) < 3 * points["sigma_height_m"]).all()
    assert points[points["x"] < -2.5].tobytes() == plain[plain["x"] < -2.5].tobytes()
    counters = processor.counters
    rejected = sum(count for name, count in counters.items() if "rejected" in name and name != "rejected_m1")
    assert counters["candidates"] == rejected + len(points)
    assert cloud(*pulses, enhance=True, threads=1).tobytes() == points.tobytes()


def test_it_converges_on_the_measured_gotcha_data(shared):
    source = open_pulses([shared / "data" / "gotcha"])
    picture = form_picture(source.collection, source.blocks(), Settings(enhance=True, extent_m=100))
    row, column = np.unravel_index(picture.magnitude.argmax(), picture.magnitude.shape)
    assert picture.counters["chips_unconverged"] == 0
    assert (picture.x_m[column], picture.y_m[row]) == pytest.approx((-15.6, 21.6), abs=0.15)
    assert np.count_nonzero(picture.magnitude) < 0.03 * picture.magnitude.size
