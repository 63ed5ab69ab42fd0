"""From a detection's place in the image and its interferometric phase to its place in the scene.

Three conditions fix a point: its range, the rate at which the range changes along the track, and the
difference of the two antennas' ranges. They are solved with the true transmit and receive positions, so
layover, wavefront curvature, a shared transmitter and a tilted baseline need no formulas of their own.
"""

from typing import NamedTuple

import numpy as np

from onboard.arrays import Bools, Floats, Ints, Records, Samples
from onboard.detection.detections import LOST, MOVING, SubapertureImage
from onboard.detection.peaks import detections_at, read_detection
from onboard.imaging.patch import Patch, half_path
from onboard.imaging.polar_format import PatchImage
from onboard.kernels.jit import inlined, lean_kernel
from onboard.kernels.scalars import Vector, as_vector, dot, plus, solve
from onboard.kernels.thread_pool import ThreadPool, claimed

CHUNK = 16
"""Detections that a thread claims at a time."""
_MOST_LIFT = 0.35
"""In intervals. The rest stays below the plane, for the noise on points that lie in it."""
STEPS = 12
SETTLED_M = 0.05
"""Newton's method squares the error, so a step this small leaves next to none."""


class Sights(NamedTuple):
    """An antenna's ranges to a point from the three nodes, and their gradients at the point."""

    ranges_m: Vector
    gradients: tuple[Vector, Vector, Vector]


@lean_kernel
def take_sights(nodes: Floats, antenna: int, point: Vector) -> Sights:
    early_m, early = half_path(nodes[antenna, 0], point)
    middle_m, middle = half_path(nodes[antenna, 1], point)
    late_m, late = half_path(nodes[antenna, 2], point)
    return Sights((early_m, middle_m, late_m), (early, middle, late))


@inlined
def value_weights(xi: float, xi_squared: float) -> Vector:
    """Weights on the nodes for a parabola's mean, over look angles with these two moments."""
    return (xi_squared - xi) / 2, 1 - xi_squared, (xi_squared + xi) / 2


@inlined
def slope_weights(xi: float) -> Vector:
    return xi - 0.5, -2 * xi, xi + 0.5


@inlined
def gradient(sights: Sights, weights: Vector) -> Vector:
    early, middle, late = sights.gradients
    return plus(plus(plus((0.0, 0.0, 0.0), weights[0], early), weights[1], middle), weights[2], late)


@inlined
def _misfit_m(sights: Sights, waves: Floats, down_m: float, cross_m: float) -> Vector:
    """At each node, the true range less the one that the image assumes for a pixel."""
    misfit_m = plus(sights.ranges_m, -1.0, (waves[0, 0], waves[1, 0], waves[2, 0]))
    misfit_m = plus(misfit_m, -down_m, (waves[0, 1], waves[1, 1], waves[2, 1]))
    return plus(misfit_m, -cross_m, (waves[0, 2], waves[1, 2], waves[2, 2]))


class Conditions(NamedTuple):
    """How far a point is from meeting the three conditions, and their gradients there."""

    misfit_m: tuple[float, float]
    """Of its range, and of that range's change with xi."""
    excess_m: float
    """The second antenna's misfit in range, less the first's. The interferometric phase measures it."""
    sight: Vector
    turn: Vector
    baseline: Vector


@inlined
def conditions_at(
    patch: Patch, point: Vector, down_m: float, cross_m: float, value: Vector, slope: Vector
) -> Conditions:
    """For a pixel. `value` and `slope` weigh the nodes."""
    first, second = take_sights(patch.nodes, 0, point), take_sights(patch.nodes, 1, point)
    misfit_m = _misfit_m(first, patch.plane_waves[0], down_m, cross_m)
    excess_m = dot(value, plus(_misfit_m(second, patch.plane_waves[1], down_m, cross_m), -1.0, misfit_m))
    sight = gradient(first, value)
    return Conditions(
        (dot(value, misfit_m), dot(slope, misfit_m)),
        excess_m,
        sight,
        gradient(first, slope),
        plus(gradient(second, value), -1.0, sight),
    )


@inlined
def on_patch(patch: Patch, down_m: float, cross_m: float) -> Vector:
    """Where plane waves would put a pixel."""
    point = plus(as_vector(patch.center_m), down_m, as_vector(patch.axes[0]))
    return plus(point, cross_m, as_vector(patch.axes[1]))


def locate(pool: ThreadPool, subimage: SubapertureImage, detections: Records, chosen: Bools) -> None:
    """Give the chosen detections a position, in the height of ambiguity around the patch's plane.

    Near a close radar the interval is shorter than at the center. It then gives up its part below the
    plane first, to keep the subimage's headroom above it.
    """
    locate_in(
        pool,
        subimage.image,
        subimage.patch,
        subimage.headroom_m,
        detections,
        np.flatnonzero(chosen),
        subimage.slope,
    )


def locate_in(
    pool: ThreadPool,
    image: PatchImage,
    patch: Patch,
    headroom_m: float,
    detections: Records,
    indices: Ints,
    slope: tuple[float, float] = (0.0, 0.0),
) -> None:
    pool.run(_locate, image, patch, headroom_m, slope, detections, indices, alone=len(indices) < 100)


def locate_pixels(pool: ThreadPool, subimage: SubapertureImage, pixels: Ints) -> Floats:
    """[pixel, 3] for indices into the flattened image, strongest first. Lost ones are left out."""
    detections = detections_at(pool, subimage, pixels)
    locate(pool, subimage, detections, np.ones(len(detections), np.bool_))
    detections = detections[detections["state"] == MOVING]
    return np.stack([detections[axis] for axis in "xyz"], axis=1)[np.argsort(-detections["power"])]


@lean_kernel
def _locate(
    tickets: Ints,
    _: Samples,
    image: PatchImage,
    patch: Patch,
    headroom_m: float,
    slope: tuple[float, float],
    detections: Records,
    chosen: Ints,
) -> None:
    center, cycle_m = as_vector(patch.center_m), 2 * np.pi / patch.carrier_rad_per_m
    normal = -slope[0], -slope[1], 1.0
    for chunk in claimed(tickets, -(-len(chosen) // CHUNK)):
        for n in range(chunk * CHUNK, min((chunk + 1) * CHUNK, len(chosen))):
            detection = detections[chosen[n]]
            phase_rad = read_detection(image, patch, detection)
            down_m, cross_m, xi = detection["down_m"], detection["cross_m"], detection["xi"]
            weights, point = (value_weights(xi, xi * xi), slope_weights(xi)), on_patch(patch, down_m, cross_m)
            # First find the point on the ground's plane, where the phase is unwrapped; then leave the plane.
            on_plane, wanted_m = True, 0.0
            detection["state"] = LOST
            for _step in range(STEPS):
                misfit_m, excess_m, sight, turn, baseline = conditions_at(
                    patch, point, down_m, cross_m, weights[0], weights[1]
                )
                third = normal if on_plane else baseline
                lacking_m = dot(normal, plus(center, -1.0, point)) if on_plane else wanted_m - excess_m
                step = solve((sight, turn, third), (-misfit_m[0], -misfit_m[1], lacking_m))
                point = plus(point, 1.0, step)
                if not dot(step, step) < SETTLED_M**2:
                    continue
                if not on_plane:
                    detection["x"], detection["y"], detection["z"], detection["state"] = (
                        point[0],
                        point[1],
                        point[2],
                        MOVING,
                    )
                    break
                turns = phase_rad / (2 * np.pi) + excess_m / cycle_m
                rise = solve((sight, turn, third), (0.0, 0.0, 1.0))
                turns_per_m = -dot(rise, baseline) / cycle_m
                lift = np.copysign(
                    min(max(abs(turns_per_m) * headroom_m - 0.5, 0.0), _MOST_LIFT), turns_per_m
                )
                on_plane, wanted_m = False, excess_m - (turns - np.rint(turns - lift)) * cycle_m
