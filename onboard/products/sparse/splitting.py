"""Enhancement for the points of a subaperture: a peak that holds several scatterers is split into them.

A wide aperture focuses one height at a time. So the peaks, already refocused, are grouped by where they lie
and by their defocus, and each group gets a chip at its own height. A lone scatterer keeps its refocused
point, which is the better estimate.
"""

from itertools import pairwise

import numpy as np
from scipy.spatial import KDTree

from onboard.arrays import Floats, Ints, Records, Samples
from onboard.detection.detections import FOCUSED, MAXIMUM, SubapertureImage
from onboard.imaging.patch import cell_m, cross_lobe_m, make_patch, project
from onboard.kernels.thread_pool import ThreadPool
from onboard.model.plan import Plan
from onboard.products.sparse.chips import Recipe, enhance_chip, locate_peaks

_LEAST_SNR = 100.0
"""Of a peak that is examined. Below 20 dB, two scatterers in a cell cannot be told from one."""
_GROUP_CELLS = 48
_GROUP_DEFOCUS_LOBES = 0.4
_GROUP_HEIGHTS = 0.25
"""Of the height of ambiguity, so that a group's phases unwrap as its peaks' did."""
_NEAR_CELLS = 1.6
_WEAKEST_SHARE = 0.06
"""Of the strongest part's power. Defocus within a group leaves satellites up to a fifth of this."""
_APART_CELLS = 0.4
_APART_SIGMAS = 6.0
"""Of a lone point's phase. Parts that share a cell have about twice its noise."""
_LEAKAGE = 0.1
"""Of the other parts' power, as a bound on what they disturb; see `attributes`."""


def split_peaks(pool: ThreadPool, subimage: SubapertureImage, plan: Plan, detections: Records) -> Records:
    """`detections`, with those that hold several scatterers replaced by them."""
    strong = detections["power"] > _LEAST_SNR * len(subimage.image.pixels) * detections["noise"]
    examined = np.flatnonzero(strong & (detections["kind"] == MAXIMUM))
    position_m = np.stack([detections[axis] for axis in "xyz"], axis=1)
    steps_m = (
        *(_GROUP_CELLS * cell_m(subimage.aperture, subimage.patch)),
        _GROUP_DEFOCUS_LOBES * cross_lobe_m(subimage.patch),
        _GROUP_HEIGHTS * (plan.heights_m[1] - plan.heights_m[0]),
    )
    keys = np.column_stack([project(subimage.patch, position_m[examined]).T, position_m[examined, 2]])
    _, group = np.unique(np.rint(keys / steps_m), axis=0, return_inverse=True)
    order = np.argsort(group, kind="stable")
    edges = np.flatnonzero(np.diff(group[order], prepend=-1, append=-1))

    def split(pool: ThreadPool, members: Ints) -> tuple[Ints, Records]:
        return _split_group(pool, subimage, plan, detections, position_m, members)

    results = pool.map(split, [examined[order[start:stop]] for start, stop in pairwise(edges)])
    whole = np.ones(len(detections), np.bool_)
    for parents, _ in results:
        whole[parents] = False
    return np.concatenate([detections[whole], *(parts for _, parts in results)])


def _split_group(
    pool: ThreadPool,
    subimage: SubapertureImage,
    plan: Plan,
    detections: Records,
    position_m: Floats,
    members: Ints,
) -> tuple[Ints, Records]:
    """The members that are split, and their parts."""
    patch = make_patch(subimage.aperture, position_m[members].mean(axis=0))
    cells_m, detections_m = cell_m(subimage.aperture, patch), project(patch, position_m)[:2].T
    found = enhance_chip(
        pool, subimage.aperture, patch, np.abs(detections_m[members]).max(axis=0), Recipe(plan.m1, plan.lp)
    )
    places = np.stack([found.down_m, found.cross_m], axis=1) / cells_m
    power = (np.abs(found.amplitude) ** 2).sum(axis=0)

    parent = KDTree(detections_m / cells_m).query(places)[1]
    chosen, others_power = np.zeros(len(places), np.bool_), np.zeros(len(places))
    for member, near in zip(
        members, KDTree(places).query_ball_point(detections_m[members] / cells_m, _NEAR_CELLS), strict=True
    ):
        parts = np.array(near, int)
        parts = parts[power[parts] > _WEAKEST_SHARE * power[parts].max(initial=0)]
        if len(parts) > 1 and _are_distinct(places[parts], found.amplitude[:, parts], found.noise):
            own = parts[parent[parts] == member]
            chosen[own], others_power[own] = True, power[parts].sum() - power[own]

    located = locate_peaks(pool, patch, found)
    located["noise"], located["leakage"] = detections["noise"][parent], _LEAKAGE * others_power
    chosen &= located["state"] == FOCUSED
    return parent[chosen], located[chosen]


def _are_distinct(places: Floats, amplitude: Samples, noise: float) -> bool:
    """Whether the two strongest parts differ in range or in height.

    A row across the range at one height is also what a single scatterer gives as it fades with aspect.
    """
    power = (np.abs(amplitude) ** 2).sum(axis=0)
    one, other = np.argsort(-power)[:2]
    interferogram = (amplitude[1::2] * amplitude[0::2].conj()).sum(axis=0)
    apart_rad = abs(np.angle(interferogram[one] * interferogram[other].conj()))
    sigma_rad = np.sqrt(2 * noise / power[one] + 2 * noise / power[other])
    return bool(
        abs(places[one, 0] - places[other, 0]) > _APART_CELLS or apart_rad > _APART_SIGMAS * sigma_rad
    )
