"""The detections of three or more antennas: one for each scatterer, two in a shared cell."""

from typing import NamedTuple

import numpy as np

from onboard.arrays import Bools, Floats, Records
from onboard.detection.detections import (
    FOCUSED,
    MAXIMUM,
    MOVING,
    RIDGE,
    Lobes,
    SubapertureImage,
    lobes_of,
    positions_m,
)
from onboard.detection.sidelobes import reject_sidelobes
from onboard.height.tomography.baselines import rayleigh_m
from onboard.height.tomography.refocus import Refocuser
from onboard.height.tomography.splitting import FIT
from onboard.imaging.patch import unproject
from onboard.kernels.thread_pool import ThreadPool
from onboard.model.plan import Plan, Tomography

_PASSES = 7
_LAYERS_PER_RESOLUTION = 8


class Found(NamedTuple):
    detections: Records
    fits: Records
    is_clear: Bools
    """Of the lobes of stronger detections."""


def start(subimage: SubapertureImage, detections: Records, chosen: Bools) -> None:
    """Put the chosen detections on the image's plane, to be refocused."""
    points_m = unproject(subimage.patch, detections["down_m"][chosen], detections["cross_m"][chosen])
    _send(detections, np.flatnonzero(chosen), points_m)


def resolve_detections(
    pool: ThreadPool, subimage: SubapertureImage, plan: Plan, tomography: Tomography, detections: Records
) -> Found:
    """Refocus the maxima, the ridges that they leave unexplained, and then whatever shares their cells."""
    refocuser, lobes = Refocuser(pool, subimage, plan, tomography), lobes_of(subimage)
    fits, none = np.zeros(len(detections), FIT), np.zeros(len(detections), np.bool_)
    if plan.detect == "pixels":
        start(subimage, detections, ~none)
    else:
        start(
            subimage,
            detections,
            reject_sidelobes(detections, detections["kind"] == MAXIMUM, none, lobes, 0.5),
        )
        refocuser.refocus(detections, fits, _PASSES)
        ridges = detections["kind"] == RIDGE
        start(
            subimage,
            detections,
            reject_sidelobes(detections, detections["state"] == FOCUSED, ridges, lobes) & ridges,
        )
    refocuser.refocus(detections, fits, _PASSES)

    # A partner follows its detection, which keeps them in order of range.
    counts = 1 + ((fits["order"] == 2) & np.isin(detections["state"], (FOCUSED, MOVING)))
    detections, fits, partners = (
        np.repeat(detections, counts),
        np.repeat(fits, counts),
        np.cumsum(counts)[counts > 1] - 1,
    )
    detections["xi"][partners], detections["sharpness"][partners] = 0.0, 1.0
    _send(detections, partners, fits["partner_m"][partners])
    refocuser.refocus(detections, fits, _PASSES)
    if plan.detect == "pixels":
        return Found(detections, fits, np.ones(len(detections), np.bool_))

    layer_m = rayleigh_m(refocuser.kz) / _LAYERS_PER_RESOLUTION
    count = max(round(tomography.interval_m / refocuser.normal[2] / layer_m), 1)
    turns = (positions_m(detections) @ refocuser.normal) * refocuser.normal[2] / tomography.interval_m
    return Found(
        detections,
        fits,
        _reject_sidelobes_in_layers(detections, fits, lobes, np.floor(turns * count) % count, count),
    )


def _send(detections: Records, indices: np.ndarray, points_m: Floats) -> None:
    is_finite = np.isfinite(points_m).all(axis=1)
    for axis, values_m in zip("xyz", points_m[is_finite].T, strict=True):
        detections[axis][indices[is_finite]] = values_m
    detections["state"][indices[is_finite]] = MOVING


def _reject_sidelobes_in_layers(
    detections: Records, fits: Records, lobes: Lobes, layers: Floats, count: int
) -> Bools:
    """A lobe keeps the elevation of its source. So a detection that was told from the other scatterer in its
    cell need only stand clear of those in its own layer of elevation and the next ones.
    """
    focused, none = detections["state"] == FOCUSED, np.zeros(len(detections), np.bool_)
    is_clear = reject_sidelobes(detections, focused, none, lobes)
    shared = focused & (fits["order"] == 2)
    for layer in np.unique(layers[shared]):
        near = np.flatnonzero(focused & ((layers - layer + 1) % count <= 2))
        nearby, own = detections[near], shared[near] & (layers[near] == layer)
        is_clear[near[own]] = reject_sidelobes(nearby, focused[near], none[near], lobes)[own]
        detections["leakage"][near[own]] = nearby["leakage"][own]
    return is_clear
