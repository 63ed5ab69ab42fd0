"""Moves each detection to its scatterer's own place in 3D, with all antennas and the exact matched filter.

The antennas' responses at a detection are a cell of a stack, with a look for each polarization. Its
elevations run along the normal of the slant plane. The detection takes the nearer of the cell's scatterers
for its own, and climbs that one's response in range and cross-range, with a null on the other.
"""

import numpy as np
from scipy import special

from onboard.arrays import Ints, Records, Samples
from onboard.detection.detections import FOCUSED, LOST, MOVING, RIDGE_SHARPNESS, SubapertureImage
from onboard.height.refocus import Segments, describe_segments
from onboard.height.slant_plane import orient, slant_axes
from onboard.height.tomography.grid import fill_tables, get, make_grid, put, squared
from onboard.height.tomography.models import Model, amplitudes
from onboard.height.tomography.search import METHODS
from onboard.height.tomography.splitting import Cell, make_cell, moment_weights, product, split
from onboard.imaging.backprojection import POINT_GROUP, SEGMENTS, match_segments
from onboard.imaging.patch import Patch, to_image
from onboard.kernels.jit import inlined, lean_kernel
from onboard.kernels.scalars import Vector, dot, plus, solve
from onboard.kernels.thread_pool import ThreadPool
from onboard.model.plan import Plan, Tomography
from onboard.scheduling.aperture import XI_SPREAD

_CHUNK = 1024
_MOST_DEFOCUS_RAD = 1.0
_LONGEST_STEP = 1.2
_SETTLED, _NEARLY_SETTLED = 0.05, 0.25
_FLAT_SLOPE = 0.06
"""These are in standard deviations of the main lobe."""
_PATIENCE = 4
"""Passes. Among neighbors a detection may swing between two fits for ever; then the looser limit holds."""
_WIDEST_XI = 1.6
_MOST_EDGE_GAIN = 12.0


class Refocuser:
    """For one subaperture image. Its channels run through the antennas, a polarization after another."""

    def __init__(
        self,
        pool: ThreadPool,
        subimage: SubapertureImage,
        plan: Plan,
        tomography: Tomography,
        *,
        singles_only: bool = False,
    ) -> None:
        self._pool, self._subimage, self._segments = pool, subimage, describe_segments(subimage.aperture)
        looks, antennas = np.shape(plan.pairs)
        self.normal, self.kz = slant_axes(subimage.aperture, antennas, subimage.patch.center_m)
        middle_m, span_m = sum(plan.span_m) / 2, max(tomography.interval_m, float(np.ptp(plan.span_m)))
        self._heights_m, self._in_plane = (
            (middle_m - span_m / 2, middle_m + span_m / 2),
            plan.detect == "peaks",
        )
        false_alarm = 0.0 if singles_only else max(special.gammaincc(looks * antennas, plan.m1), 1e-200)
        grid = make_grid(self.kz, (0, span_m / self.normal[2]))
        self._cell = make_cell(grid, looks, METHODS.index(tomography.method), false_alarm)

    def refocus(self, detections: Records, fits: Records, passes: int) -> None:
        """Read the pulses up to `passes` times for each MOVING detection, until it is FOCUSED or LOST."""
        arguments = self._subimage.patch, self._segments, self._cell, self._heights_m, self._in_plane
        for turn in range(passes):
            settled = _SETTLED if turn < _PATIENCE else _NEARLY_SETTLED
            moving = np.flatnonzero(detections["state"] == MOVING)
            for start in range(0, len(moving), _CHUNK):
                chosen = moving[start : start + _CHUNK]
                padded = np.pad(chosen, (0, -len(chosen) % POINT_GROUP), "edge")
                points_m = np.stack([detections[axis][padded] for axis in "xyz"])
                sums = match_segments(self._pool, self._subimage.aperture, points_m, len(padded))
                _step_all(*arguments, settled, sums, chosen, detections, fits)


@lean_kernel
def _step_all(
    patch: Patch,
    segments: Segments,
    cell: Cell,
    heights_m: tuple[float, float],
    moves_in_plane: bool,
    settled: float,
    sums: Samples,
    chosen: Ints,
    detections: Records,
    fits: Records,
) -> None:
    grid, carrier = cell.grid, patch.carrier_rad_per_m
    steps = len(grid.elevations_m)
    for n, index in enumerate(chosen):
        detection, fit, echoes = detections[index], fits[index], sums[:, :, 2 * n : 2 * n + 2]
        point: Vector = detection["x"], detection["y"], detection["z"]
        axes = orient(patch.nodes, carrier, point, detection["xi"], detection["sharpness"], grid.kz)
        for step in range(steps):
            z_m = heights_m[0] + (heights_m[1] - heights_m[0]) * step / (steps - 1)
            grid.elevations_m[step] = (z_m - point[2]) / axes.normal[2]
        _collect(echoes, segments, cell)
        fill_tables(grid)

        model = split(cell, carrier, segments.range_spread_rad_per_m, detection, fit)
        own_m, other_m = model.elevations_m
        for axis, value_m in enumerate(plus(point, other_m, axes.normal)):
            fit["partner_m"][axis] = value_m
        along, across = _respond(echoes, segments, model, cell, detection, fit)
        defocus_rad = abs(carrier * own_m * dot(axes.bend, axes.normal))
        fit["leakage"] *= 1 + (carrier * other_m * dot(axes.bend, axes.normal)) ** 2
        if defocus_rad > _MOST_DEFOCUS_RAD or not moves_in_plane:
            along = across = 0.0
        wanted = along / segments.range_spread_rad_per_m, -across / (XI_SPREAD * carrier), own_m
        point = plus(point, 1.0, solve((axes.sight, axes.turn, axes.normal), wanted))

        phase_noise = np.sqrt(detection["noise"] * fit["elevation_loss"] / (2 * detection["power"]))
        shift = max(abs(along), abs(across), abs(own_m) / grid.resolution_m, defocus_rad / 2)
        is_faint = defocus_rad < _MOST_DEFOCUS_RAD and detection["power"] < detection["threshold"]
        if not (
            abs(point[0]) + abs(point[1]) + abs(point[2]) + detection["m3"] < 1e9 and detection["power"] > 0
        ):
            detection["state"] = LOST
            continue
        if shift < settled + min(phase_noise, 0.2) or is_faint or not moves_in_plane:
            detection["state"] = FOCUSED
        detection["x"], detection["y"], detection["z"] = point
        detection["down_m"], detection["cross_m"], detection["defocus_m"] = to_image(patch, 0, point)


@inlined
def _collect(echoes: Samples, segments: Segments, cell: Cell) -> None:
    """Sum `echoes` [channel, segment, (value, slope)] into the cell's looks."""
    for channel in range(len(echoes)):
        look, antenna = divmod(channel, len(cell.grid.kz))
        value = slope = first = second = 0j
        for segment in range(SEGMENTS):
            echo, weights = echoes[channel, segment, 0], moment_weights(segments.xi[channel, segment])
            value, slope = value + echo, slope + echoes[channel, segment, 1]
            first, second = first + weights[0] * echo, second + weights[1] * echo
        put(cell.looks.vectors, look, antenna, value)
        put(cell.slopes, look, antenna, slope)
        if len(cell.extended) > len(cell.members):
            put(cell.looks.vectors, 1, antenna, first)
            put(cell.looks.vectors, 2, antenna, second)


@inlined
def _respond(
    echoes: Samples, segments: Segments, model: Model, cell: Cell, detection: np.void, fit: np.void
) -> tuple[float, float]:
    """Measure the detection's own response, and return Newton's steps along and across, in main lobes."""
    work, antennas, scale = cell.work, len(cell.grid.kz), fit["amplitude_loss"]
    xi_squared = range_slope = early_power = late_power = 0.0
    mean_xi = 0j
    for look in range(len(echoes) // antennas):
        value = first_moment = second_moment = early = late = 0j
        for antenna in range(antennas):
            own, other = get(work.phasors, 0, antenna).conjugate(), get(work.phasors, 1, antenna).conjugate()
            weight, channel = (own - model.overlap * other) * scale, look * antennas + antenna
            for segment in range(SEGMENTS):
                term, xi = weight * echoes[channel, segment, 0], segments.xi[channel, segment]
                value += term
                first_moment, second_moment = first_moment + xi * term, second_moment + xi * xi * term
                early, late = early + term * (segment < 2), late + term * (segment >= SEGMENTS - 2)
        detection["amplitude"][look] = value / np.sqrt(antennas)
        slopes = product(cell, cell.slopes, look, 0), product(cell, cell.slopes, look, 1)
        slope = amplitudes(slopes[0], slopes[1], model.overlap)[0]
        value = value.conjugate() / detection["power"]
        mean_xi, range_slope = mean_xi + value * first_moment, range_slope + (value * slope).real
        xi_squared += (value * second_moment).real
        early_power, late_power = early_power + squared(early), late_power + squared(late)

    first, last = segments.edge_weights
    edge = np.sqrt(early_power) / (first + 1e-9) + np.sqrt(late_power) / (last + 1e-9)
    detection["edge_gain"] = min(max(edge / (2 * np.sqrt(detection["power"])), 1.0), _MOST_EDGE_GAIN)
    detection["xi"] = min(max(mean_xi.real, -_WIDEST_XI), _WIDEST_XI)
    sharpness = detection["sharpness"] = (xi_squared - (mean_xi * mean_xi).real) / XI_SPREAD**2
    tilt, phase_noise = (
        mean_xi.imag / XI_SPREAD,
        np.sqrt(detection["noise"] * scale / (2 * detection["power"])),
    )
    is_flat = sharpness < RIDGE_SHARPNESS and abs(tilt) < _FLAT_SLOPE + 2 * phase_noise
    along = range_slope / segments.range_spread_rad_per_m
    across = 0.0 if is_flat else tilt / max(sharpness, RIDGE_SHARPNESS)
    return min(max(along, -_LONGEST_STEP), _LONGEST_STEP), min(max(across, -_LONGEST_STEP), _LONGEST_STEP)
