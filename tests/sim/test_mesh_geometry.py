import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sim.distance import distances_to_truth
from sim.meshes import features
from sim.meshes.shadows import CLEARANCE_M, visible
from sim.models import MODELS
from sim.models.primitives import bar, box, joined, sheet
from tests.sim.reference import visible_by_rays

BOX = box((0, 1), (0, 2), (0, 3))


def edge_length_m(mesh):
    ends_m = features.sharp_edges(*features.welded(mesh)).ends_m
    return features.norm(ends_m[:, 1] - ends_m[:, 0]).sum()


def test_a_box_has_twelve_edges_and_eight_corners_however_it_is_drawn():
    sliver = np.zeros((1, 3, 3))
    edges = features.sharp_edges(*features.welded(joined(BOX, BOX[:5, ::-1], sliver)))
    apex_m, legs_m = features.corners(edges)
    assert (len(edges.ends_m), len(apex_m)) == (12, 8)
    np.testing.assert_allclose(apex_m + legs_m.sum(axis=1) / 2, [(0.5, 1, 1.5)] * 8)


def test_rims_are_edges_and_the_facets_of_a_curve_are_not():
    assert edge_length_m(sheet([(0, 0), (0, 1)], (0, 2))) == pytest.approx(6)
    assert edge_length_m(bar((0, 0, 0), (0, 0, 5), 1, sides=24)) == pytest.approx(2 * np.pi, rel=0.01)


@settings(max_examples=20)
@given(st.integers(0, 1000))
def test_strips_cover_the_area_of_a_sloping_face(seed):
    triangle = np.random.default_rng(seed).normal(size=(1, 3, 3)) + 5 * np.eye(3)
    strips = features.level_strips(triangle, 0.02)
    areas = np.cross(strips.ends_m[:, 1] - strips.ends_m[:, 0], strips.width_m)
    assert features.norm(areas).sum() == pytest.approx(
        np.linalg.norm(features.area_vectors(triangle)), rel=0.01
    )


@given(seed=st.integers(0, 1000), range_m=st.sampled_from([12, 1e3, 1e7]), count=st.integers(1, 60))
def test_shadows_match_plain_ray_casting(seed, range_m, count):
    rng = np.random.default_rng(seed)
    mesh = rng.uniform(-2, 2, (30, 1, 3)) + rng.uniform(-1.5, 1.5, (30, 3, 3))
    points_m = np.concatenate([rng.uniform(-2, 2, (count, 3)), mesh[: count // 4].mean(axis=1)])
    radar_m = range_m * features.unit(rng.normal(size=3))
    expected = visible_by_rays(points_m, mesh, radar_m, CLEARANCE_M)
    np.testing.assert_array_equal(visible(points_m, *features.welded(mesh), radar_m), expected)


def test_a_box_hides_one_corner():
    vertices, faces = features.welded(BOX)
    seen = visible(vertices, vertices, faces, np.array([500.0, 400, 300]))
    assert vertices[~seen].tolist() == [[0, 0, 0]]


@pytest.mark.parametrize(
    ("name", "length_m"), [("backhoe", 9.7), ("sedan", 4.6), ("van", 5.1), ("pickup", 5.4)]
)
def test_models_are_life_size_and_stand_on_the_ground(name, length_m):
    mesh = MODELS[name]()
    assert np.ptp(mesh[..., 0]) == pytest.approx(length_m, abs=0.1)
    assert mesh[..., 2].min() == pytest.approx(0, abs=1e-9)


def test_distances_are_to_the_nearest_surface_or_phase_center():
    truth = {"triangles_m": BOX, "xyz": np.array([[10.0, 0, 0]]), "extent_m": np.array([[0.0, 4, 0]])}
    points_m = [(0.5, 1, 3.25), (0.1, 1, 1), (-3, -4, 1), (10, 1.5, 0.5), (10, 3, 0)]
    assert distances_to_truth(points_m, truth) == pytest.approx([0.25, 0.1, 5, 0.5, 1], abs=0.006)
