import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from onboard import Cloud, Fuser, fuse
from onboard.model.points import Flag, point_dtype
from onboard.products.fusion.looks import describe_looks
from sim.scenario import Scatterer
from tests.onboard.scenes import circle, cloud, flight, look_axes, misses, xyz

TRUTH = np.random.default_rng(5).uniform([-3.5, -3.5, 0], [3.5, 3.5, 2.5], (25, 3))


@pytest.fixture(scope="module")
def looks():
    return cloud(*flight(TRUTH, track=circle(sweep_deg=120), snr_db=36))


def scatterers(points):
    return fuse(Cloud(points)).points


def covariances(points):
    return np.array([[points["cov_" + "".join(sorted(a + b))] for a in "xyz"] for b in "xyz"], float).T


def made_up_looks(position_at, azimuths_deg, sigma_height_m=0.03):
    """One look a subaperture at a return that may move, with errors as its columns state."""
    points = np.zeros(len(azimuths_deg), point_dtype())
    points["azimuth_deg"], points["subaperture"] = azimuths_deg, np.arange(len(points))
    sigmas_m = sigma_height_m * np.array([0.004, 0.006, 1])
    points["sigma_range_m"], points["sigma_cross_m"], points["sigma_height_m"] = sigmas_m
    points["elevation_deg"], points["overlap"], points["resolution_m"] = 30, 1, 0.0375
    points["snr_db"] = -20 * np.log10(0.366 * sigma_height_m)
    errors_m = (
        np.random.default_rng(0).normal(size=(3, len(points), 1))
        * sigmas_m[:, None, None]
        * look_axes(points)
    )
    points["x"], points["y"], points["z"] = (position_at(np.radians(azimuths_deg)) + errors_m.sum(axis=0)).T
    return points


def test_fusion_gives_one_far_better_point_a_scatterer(looks):
    fused = scatterers(looks)
    error_m = misses(fused, TRUTH)
    assert len(fused) == len(TRUTH)
    assert (
        np.median(np.linalg.norm(error_m, axis=1))
        < np.median(np.linalg.norm(misses(looks, TRUTH), axis=1)) / 20
    )
    assert np.median(fused["looks"]) == 27
    assert np.median(fused["aspect_span_deg"]) == pytest.approx(104, abs=1)
    # The median of chi-square with three degrees of freedom is 2.37; the covariance errs on the wide side.
    assert (
        0.3
        < np.median(np.vecdot(error_m, np.linalg.solve(covariances(fused), error_m[..., None])[..., 0]))
        < 3
    )


def test_the_sums_equal_least_squares_over_all_looks():
    points = made_up_looks(lambda azimuth: np.array([1, 2, 3]), np.arange(0, 90, 5), sigma_height_m=0.2)
    (fused,) = scatterers(points)
    weights = np.linalg.inv(describe_looks(points)["covariance"])
    covariance = np.linalg.inv(weights.sum(axis=0))
    np.testing.assert_allclose(
        xyz(fused[None])[0], covariance @ np.einsum("nij,nj->i", weights, xyz(points)), atol=2e-5
    )
    assert 1 <= np.trace(covariances(fused[None])[0]) / np.trace(covariance) < 1.5


def test_overlapping_looks_are_not_counted_as_independent():
    points = made_up_looks(lambda azimuth: np.zeros(3), np.arange(0, 90, 5))
    overlapping = points.copy()
    overlapping["overlap"] = 3
    assert scatterers(overlapping)["cov_zz"] == pytest.approx(3 * scatterers(points)["cov_zz"])


@settings(max_examples=10)
@given(cuts=st.lists(st.integers(0, 700), max_size=8))
def test_batches_of_any_size_give_the_same_scatterers(looks, cuts):
    fuser = Fuser()
    for part in np.split(looks, sorted(cuts)):
        fuser.add(part)
        fuser.scatterers()
    assert fuser.scatterers().tobytes() == scatterers(looks).tobytes()


@pytest.mark.parametrize(
    ("radius_m", "sigma_height_m"), [(1, 0.03), (0.3, 0.03), (0.1, 0.03), (0.1, 0.1), (0.3, 0.1)]
)
def test_a_glint_on_a_rim_never_becomes_a_falsely_precise_point(radius_m, sigma_height_m):
    def on_rim(azimuth):
        return np.stack([radius_m * np.cos(azimuth), radius_m * np.sin(azimuth), 1 + 0 * azimuth], axis=1)

    fused = scatterers(made_up_looks(on_rim, np.arange(0, 180, 5), sigma_height_m))
    off_rim_m = np.hypot(np.hypot(fused["x"], fused["y"]) - radius_m, fused["z"] - 1)
    assert len(fused) > 0
    assert (off_rim_m < 4 * np.sqrt(np.linalg.eigvalsh(covariances(fused))[:, -1])).all()


def test_a_glint_that_slides_along_a_straight_edge_keeps_the_edge():
    fused = scatterers(made_up_looks(lambda azimuth: np.outer(azimuth, [0, 2, 0]), np.arange(-20, 21, 2)))
    assert np.ptp(fused["y"]) > 1.2
    assert len(fused) >= 10


def test_a_flash_from_an_edge_stays_a_row_of_points():
    edge = Scatterer(position_m=(0, 0, 1), length_m=2, facing_deg=45, rcs_db=20)
    fused = scatterers(cloud(*flight([edge], track=circle(sweep_deg=40))))
    along_m = np.sort(xyz(fused) @ [-np.sqrt(0.5), np.sqrt(0.5), 0])
    assert np.ptp(along_m) > 1.8
    assert np.diff(along_m).max() < 0.3


def test_platforms_combine_whatever_their_polarizations():
    first = made_up_looks(lambda azimuth: np.ones(3), np.array([0, 5]))
    second = np.zeros(2, point_dtype(polarimetric=True))
    second[list(first.dtype.names)] = made_up_looks(lambda azimuth: np.ones(3), np.array([90, 95]), 0.02)
    second["platform"], second["pol_alpha_deg"] = 1, 80
    fuser = Fuser()
    fuser.add(first)
    fuser.add(second)
    (fused,) = fuser.scatterers()
    assert (fused["looks"], fused["platform"], fused["pol_alpha_deg"]) == (4, 1, 80)


@pytest.mark.parametrize(
    ("column", "value"),
    [
        ("x", np.nan),
        ("y", 1e30),
        ("sigma_height_m", 0),
        ("sigma_cross_m", np.inf),
        ("flags", Flag.REJECTED_BY_M3),
    ],
)
def test_unusable_looks_take_no_part(column, value):
    points = made_up_looks(lambda azimuth: np.ones(3), np.arange(0, 50, 5))
    points[column][::2] = value
    assert scatterers(points)["looks"].tolist() == [5]
    assert len(scatterers(points[:0])) == 0


def test_a_lone_faint_look_is_dropped():
    assert len(scatterers(made_up_looks(lambda azimuth: np.ones(3), np.array([0]), sigma_height_m=0.5))) == 0
