"""The geometry that scatters: a mesh's sharp edges, its corners and its level strips."""

from dataclasses import dataclass

import numpy as np

from onboard.arrays import Floats, Ints

CREASE_DEG = 35.0
"""Faces that meet at a gentler bend are facets of one smooth surface."""
_WELD_M = 1e-5
_LEAST_AREA_M2 = 1e-12
_FLATTEST_SLOPE = 0.1


@dataclass(frozen=True, kw_only=True)
class Edges:
    """Creases between two faces, and the rims of open sheets, whose one face counts twice."""

    ends_m: Floats
    """[edge, end, 3]"""
    vertices: Ints
    """[edge, end] numbers that edges which meet have in common."""
    flanks_m: Floats
    """[edge, face, 3] square to the edge, from it to the far corner of each face."""


@dataclass(frozen=True, kw_only=True)
class Strips:
    """The surface as bands around its contour lines."""

    ends_m: Floats
    """[strip, end, 3]"""
    normal: Floats
    """[strip, 3] on either side."""
    width_m: Floats
    """[strip, 3] up the slope, from one border to the other."""


def dot(first: Floats, second: Floats) -> Floats:
    return np.asarray(np.einsum("...i,...i->...", first, second))


def norm(vectors: Floats) -> Floats:
    return np.sqrt(dot(vectors, vectors))


def unit(vectors: Floats) -> Floats:
    return vectors / np.maximum(norm(vectors), 1e-30)[..., None]


def area_vectors(mesh: Floats) -> Floats:
    """[triangle, 3] normal to each, and as long as its area."""
    return np.asarray(np.cross(mesh[:, 1] - mesh[:, 0], mesh[:, 2] - mesh[:, 0]) / 2)


def welded(mesh: Floats) -> tuple[Floats, Ints]:
    """Shared vertices [vertex, 3] and faces [triangle, corner], with no empty or repeated face."""
    corners = mesh.reshape(-1, 3)
    grid = np.rint(corners / _WELD_M).astype(np.int64)
    _, first, numbers = np.unique(grid, axis=0, return_index=True, return_inverse=True)
    vertices, faces = corners[first], np.unique(np.sort(numbers.reshape(-1, 3)), axis=0)
    return vertices, faces[norm(area_vectors(vertices[faces])) > _LEAST_AREA_M2]


def sharp_edges(vertices: Floats, faces: Ints) -> Edges:
    # Each side of each face, as its two vertices in rising order and then the face's third.
    sides = np.sort(faces)[:, [[0, 1, 2], [0, 2, 1], [1, 2, 0]]].reshape(-1, 3)
    sides = sides[np.lexsort((sides[:, 1], sides[:, 0]))]
    _, first, count = np.unique(
        sides[:, 0] * len(vertices) + sides[:, 1], return_index=True, return_counts=True
    )
    pairs = sides[first, :2]
    ends_m = vertices[pairs]
    axis = unit(ends_m[:, 1] - ends_m[:, 0])[:, None]
    reach_m = vertices[sides[np.stack([first, first + count - 1], axis=1), 2]] - ends_m[:, :1]
    flanks_m = reach_m - dot(reach_m, axis)[..., None] * axis
    sharp = dot(unit(flanks_m[:, 0]), unit(flanks_m[:, 1])) > -np.cos(np.radians(CREASE_DEG))
    return Edges(ends_m=ends_m[sharp], vertices=pairs[sharp], flanks_m=flanks_m[sharp])


def corners(edges: Edges) -> tuple[Floats, Floats]:
    """Where three or more sharp edges meet [corner, 3], and three of those edges [corner, leg, 3]."""
    order = np.argsort(edges.vertices.ravel(), kind="stable")
    _, first, count = np.unique(edges.vertices.ravel()[order], return_index=True, return_counts=True)
    legs = order[first[count >= 3, None] + np.arange(3)]
    near_m, far_m = edges.ends_m.reshape(-1, 3)[legs], edges.ends_m[:, ::-1].reshape(-1, 3)[legs]
    return near_m[:, 0], far_m - near_m


def level_strips(mesh: Floats, rise_m: float) -> Strips:
    """Cut the mesh every `rise_m` of height. Strips join up across faces, however those were drawn."""
    normal = unit(area_vectors(mesh))
    slope = np.hypot(normal[:, 0], normal[:, 1])
    rising = np.take_along_axis(mesh, np.argsort(mesh[..., 2])[..., None], axis=1)
    lowest, highest = np.ceil(rising[:, [0, 2], 2].T / rise_m - 0.5).astype(np.int64)
    face, step = _count_through((highest - lowest) * (slope > _FLATTEST_SLOPE))
    level_m = (lowest[face] + step + 0.5) * rise_m
    low, middle, high = rising[face].transpose(1, 0, 2)

    def crossing(start: Floats, stop: Floats) -> Floats:
        share = (level_m - start[:, 2]) / np.maximum(stop[:, 2] - start[:, 2], 1e-12)
        return np.asarray(start + np.clip(share, 0, 1)[:, None] * (stop - start))

    other_end = np.where((level_m < middle[:, 2])[:, None], crossing(low, middle), crossing(middle, high))
    uphill = unit([0, 0, 1] - normal[face, 2:] * normal[face])
    return Strips(
        ends_m=np.stack([crossing(low, high), other_end], axis=1),
        normal=normal[face],
        width_m=uphill * (rise_m / slope[face])[:, None],
    )


def pieces(ends_m: Floats, longest_m: float) -> tuple[Ints, Floats, Floats]:
    """Cut lines [line, end, 3] evenly. Gives each piece's line, middle [piece, 3] and extent [piece, 3]."""
    span_m = ends_m[:, 1] - ends_m[:, 0]
    counts = np.ceil(norm(span_m) / longest_m - 1e-6).astype(np.int64)
    line, step = _count_through(counts)
    extent_m = span_m[line] / counts[line, None]
    return line, ends_m[line, 0] + (step[:, None] + 0.5) * extent_m, extent_m


def points_on_lines(ends_m: Floats, per_m: float, rng: np.random.Generator) -> Floats:
    """[point, 3] at random on lines [line, end, 3]."""
    span_m = ends_m[:, 1] - ends_m[:, 0]
    line, _ = _count_through(rng.poisson(per_m * norm(span_m)))
    return np.asarray(ends_m[line, 0] + rng.random((len(line), 1)) * span_m[line])


def points_on_faces(mesh: Floats, per_m2: float, rng: np.random.Generator) -> tuple[Ints, Floats]:
    """Random points on a mesh: each one's triangle, and its position [point, 3]."""
    face, _ = _count_through(rng.poisson(per_m2 * norm(area_vectors(mesh))))
    return face, np.einsum("pc,pci->pi", rng.dirichlet(np.ones(3), len(face)), mesh[face])


def _count_through(counts: Ints) -> tuple[Ints, Ints]:
    """The pairs (i, k) for every k below `counts[i]`."""
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]
