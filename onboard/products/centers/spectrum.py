"""The few samples in frequency and aspect that describe one small region of the scene.

All of this package works in the look frame: the scene's frame, turned about z until the middle of the
aperture lies at azimuth 0. So x points at the radar and y across.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from onboard.arrays import Bools, Complexes, Floats, Singles
from onboard.compression.taper import even_offsets

# Rows of a table [row, sample].
WAVENUMBER = 0
"""4 pi f / c"""
SIGHT = slice(1, 4)
"""The unit vector from the region's origin to the radar."""
CURVATURE = 4
"""The reciprocal of the range."""
LOG_FREQUENCY = 5
"""ln(f / fc)"""
ACROSS = 6
"""The wavenumber along y, as seen from the scene's center."""
ROOT_WEIGHT = 7
TAPER = 8
"""The weight over the one that white noise calls for."""
_SPARE_NODES = 3
_LEAST_NODE_WEIGHT = 0.15
"""Of a node's neighborhood; what has less lies in a gap."""


class Spectrum(NamedTuple):
    table: Floats
    """[row, sample]. The weights sum to 1, so a point of amplitude A has the energy |A|^2."""
    values: Singles
    """[2 x sample] real parts, then imaginary ones, times the root of the weight."""
    second: int
    """Where the second antenna's samples start; their count if there is none."""
    origin_m: Floats
    """[3] the point whose echo has no phase."""
    wave: Floats
    """[3] the mean wave vector, in rad/m."""
    lift: Floats
    """[3] the move that raises a point by 1 m and leaves it on its pixel."""
    cell_m: Floats
    """[2] the Fourier resolution in x and y."""
    aspects_rad: Floats
    """[2] the first and last azimuth."""

    @property
    def has_baseline(self) -> bool:
        return self.second < len(self.values) // 2


class Looks(NamedTuple):
    """Where samples lie. The arrays broadcast to [antenna, ...], the vectors with a last axis of 3."""

    wavenumber: Floats
    sight: Floats
    curvature: Floats
    across: Floats
    weight: Floats
    taper: Floats


def look_at(ends_m: Floats, point_m: Floats) -> tuple[Floats, Floats]:
    """The line of sight [..., 3] and the range, from a point to phase centers [..., (tx, rx), 3]."""
    offsets_m = ends_m - point_m
    ranges_m = np.sqrt(np.vecdot(offsets_m, offsets_m))
    sights = offsets_m / (2 * ranges_m[..., None])
    return sights[..., 0, :] + sights[..., 1, :], (ranges_m[..., 0] + ranges_m[..., 1]) / 2


def turn(azimuth_deg: float) -> Floats:
    """[3, 3] row vectors times this go from the scene's frame to the look frame."""
    cos, sin = math.cos(math.radians(azimuth_deg)), math.sin(math.radians(azimuth_deg))
    return np.array([[cos, -sin, 0.0], [sin, cos, 0.0], [0.0, 0.0, 1.0]])


def make_spectrum(values: Complexes, looks: Looks, origin_m: Floats, middle_rad_per_m: float) -> Spectrum:
    """From `values` [antenna, aspect, frequency]. Samples of no weight are left out."""
    table = np.empty((TAPER + 1, *values.shape))
    table[WAVENUMBER], table[SIGHT] = looks.wavenumber, np.moveaxis(looks.sight, -1, 0)
    table[CURVATURE], table[ACROSS] = looks.curvature, looks.across
    table[ROOT_WEIGHT], table[TAPER] = looks.weight, looks.taper
    kept = table[ROOT_WEIGHT] > 0
    table = table.reshape(len(table), -1).compress(kept.reshape(-1), axis=1)
    weight = table[ROOT_WEIGHT] / table[ROOT_WEIGHT].sum()
    table[LOG_FREQUENCY] = np.log(table[WAVENUMBER] / middle_rad_per_m)
    table[ROOT_WEIGHT], table[TAPER] = np.sqrt(weight), table[TAPER] / (weight @ table[TAPER])
    weighted = values[kept] * table[ROOT_WEIGHT]

    waves = table[SIGHT] * table[WAVENUMBER]
    wave = waves @ weight
    waves -= wave[:, None]
    (xx, xy, xz), (_, yy, yz) = ((waves[:2] * weight) @ waves.T).tolist()
    determinant = xx * yy - xy * xy
    aspects_rad = np.arctan2(table[2], table[1])
    return Spectrum(
        table=table,
        values=np.concatenate([weighted.real, weighted.imag], dtype=np.float32),
        second=int(np.count_nonzero(kept[0])),
        origin_m=origin_m,
        wave=wave,
        lift=np.array([(xy * yz - yy * xz) / determinant, (xy * xz - xx * yz) / determinant, 1.0]),
        cell_m=2 * np.pi / np.sqrt(12 * waves[:2].var(axis=1)),
        aspects_rad=np.array([aspects_rad.min(), aspects_rad.max()]),
    )


def nodes_needed(turns: float) -> int:
    """For a signal whose phase runs through at most this many turns, either way, from end to end."""
    return math.ceil(2 * turns) + _SPARE_NODES


def thinning(offsets: Floats, nodes: int) -> Floats:
    """[..., node, sample] sums samples at `offsets` [..., sample], -1/2 to 1/2, into evenly spaced nodes.

    It is the transpose of interpolation by cosines. So it keeps a narrow band whole, and white noise white.
    """
    cosines = np.cos(np.pi * np.arange(nodes)[:, None] * (offsets[..., None, :] + 0.5))
    return np.asarray(_node_cosines(nodes) @ cosines)


@lru_cache(maxsize=256)
def _node_cosines(nodes: int) -> Floats:
    orders = np.arange(nodes)
    return np.asarray(
        np.cos(np.pi * (even_offsets(nodes)[:, None] + 0.5) * orders) * (1 + (orders > 0)) / nodes
    )


def without_gaps(weight: Floats, expected: Floats | float) -> Floats:
    """Nodes' weights, with 0 for those that gathered next to nothing of what was `expected`."""
    return np.where(weight > _LEAST_NODE_WEIGHT * expected, weight, 0.0)


def at_nodes(track: Floats, offsets: Floats, valid: Bools, nodes: int) -> Floats:
    """`track` [antenna, pulse, quantity], interpolated to the nodes of `thinning`."""
    result = np.empty((len(track), nodes, track.shape[2]))
    for own, own_offsets, own_valid, out in zip(track, offsets, valid, result, strict=True):
        order = np.flatnonzero(own_valid)
        order = order[own_offsets[order].argsort(kind="stable")]
        places = np.interp(even_offsets(nodes), own_offsets[order], np.arange(len(order)))
        below = np.minimum(places.astype(int), len(order) - 2)
        out[:] = own[order[below]] + (places - below)[:, None] * (own[order[below + 1]] - own[order[below]])
    return result
