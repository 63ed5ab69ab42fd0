"""How far recovered points lie from what was really there."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree
from trimesh.triangles import closest_point

from onboard.arrays import Floats
from sim.meshes.features import area_vectors, norm, pieces, points_on_faces

_SURFACE_SAMPLES = 200_000
_CANDIDATES = 8
_LINE_STEP_M = 0.01


def distances_to_truth(points_m: Floats, truth: Mapping[str, NDArray[Any]]) -> Floats:
    """[point] from `points_m` [point, 3] to the nearest mesh surface or true phase center.

    It is never too small, and too large by at most about the spacing of samples on the surfaces.
    """
    points_m = np.asarray(points_m, np.float64)
    ends_m = truth["xyz"][:, None] + truth["extent_m"][:, None] * [[-0.5], [0.5]]
    centers_m = np.concatenate([truth["xyz"], pieces(ends_m, _LINE_STEP_M)[1]])
    distance_m: Floats = KDTree(centers_m).query(points_m)[0]
    if len(truth["triangles_m"]) and len(points_m):
        distance_m = np.minimum(distance_m, _distances_to_mesh(points_m, truth["triangles_m"]))
    return distance_m


def _distances_to_mesh(points_m: Floats, mesh: Floats) -> Floats:
    """Samples of the surface suggest a few triangles for each point, and those are measured exactly."""
    per_m2 = _SURFACE_SAMPLES / norm(area_vectors(mesh)).sum()
    face, samples_m = points_on_faces(mesh, per_m2, np.random.default_rng(0))
    candidates = face[KDTree(samples_m).query(points_m, _CANDIDATES)[1]]
    distances_m = [norm(closest_point(mesh[faces], points_m) - points_m) for faces in candidates.T]
    return np.asarray(np.min(distances_m, axis=0))
