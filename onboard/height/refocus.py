"""Moves each detection to the peak of the exact matched filter at its own height, and measures it there.

A wide aperture is not planar, so a point off the image plane is blurred, and its phase and m3 are those
of a mixture. Newton's method here seeks the peak in range and cross-range, and the height at which the
antennas agree in phase. Focus alone would also tell height, but a curved surface or a navigation error
would bend that answer; they leave the interferometric one alone.
"""

from typing import NamedTuple

import numpy as np

from onboard.arrays import Floats, Ints, Records, Samples, Singles
from onboard.compression.taper import SPREAD
from onboard.detection.detections import FOCUSED, LOST, MOVING, RIDGE_SHARPNESS, SubapertureImage
from onboard.height.locate import CHUNK, gradient, slope_weights, take_sights, value_weights
from onboard.imaging.backprojection import POINT_GROUP, SEGMENTS, match_segments, segment_start
from onboard.imaging.patch import Patch, to_image
from onboard.kernels.jit import inlined, lean_kernel
from onboard.kernels.scalars import Vector, cos_sin, plus, solve
from onboard.kernels.thread_pool import ThreadPool, claimed
from onboard.scheduling.aperture import XI_SPREAD, Aperture

_STEPS = 8

# Distances in standard deviations of the main lobe.
_TRUSTED_SHIFT = 0.2
"""How far from where the pulses were read a result holds, without reading them again."""
_FARTHEST_SHIFT = 0.6
_LONGEST_STEP = 1.2
_SETTLED = 0.01
_FLAT_SLOPE = 0.06

_WIDEST_XI = 1.6
_MOST_EDGE_GAIN = 12.0


class Segments(NamedTuple):
    xi: Singles
    """[channel, segment] mean look angle."""
    edge_weights: tuple[float, float]
    range_spread_rad_per_m: float
    """The reciprocal of the main lobe's standard deviation in range."""


class Response(NamedTuple):
    """Sums over the channels at one point. Moments of xi are complex, and weighted by the echoes."""

    power: float
    imbalance: float
    interferogram: complex
    xi: complex
    xi_squared: float
    range_slope: float


def describe_segments(aperture: Aperture) -> Segments:
    xi = np.empty((len(aperture.weight), SEGMENTS), np.float32)
    edge_weights = _average_segments(aperture.weight, aperture.xi, xi)
    return Segments(xi, edge_weights, aperture.band_rad_per_m * SPREAD)


def refocus(
    pool: ThreadPool, subimage: SubapertureImage, segments: Segments, detections: Records, passes: int
) -> None:
    """Read the pulses up to `passes` times for each MOVING detection, until it is FOCUSED or LOST.

    One that falls below its threshold is not followed further.
    """
    chosen, points_m = np.empty(len(detections), np.int64), np.empty((3, len(detections) + POINT_GROUP))
    for _ in range(passes):
        count, padded = _list_moving(detections, chosen, points_m)
        if count == 0:
            return
        sums = match_segments(pool, subimage.aperture, points_m, padded)
        arguments = subimage.patch, segments, sums, detections, chosen[:count]
        pool.run(_climb_all, *arguments, scratch=len(sums) * (2 * SEGMENTS + 1), alone=count < 4 * CHUNK)


@lean_kernel
def _average_segments(weight: Floats, xi: Floats, means: Singles) -> tuple[float, float]:
    """Fill in `Segments.xi`, and return the weights of the first two segments and of the last two."""
    channels, pulses = weight.shape
    early = late = 0.0
    for channel in range(channels):
        for segment in range(SEGMENTS):
            total = moment = 0.0
            for p in range(
                segment_start(segment, SEGMENTS, pulses), segment_start(segment + 1, SEGMENTS, pulses)
            ):
                total += weight[channel, p]
                moment += weight[channel, p] * xi[channel, p]
            means[channel, segment] = moment / max(total, 1e-12)
            early += total * (segment < 2)
            late += total * (segment >= SEGMENTS - 2)
    return early / channels, late / channels


@lean_kernel
def _list_moving(detections: Records, chosen: Ints, points_m: Floats) -> tuple[int, int]:
    """The number of MOVING detections, and that number when the last is repeated to fill a group."""
    count = 0
    for index, detection in enumerate(detections):
        chosen[count] = index
        count += detection["state"] == MOVING
    padded = -(-count // POINT_GROUP) * POINT_GROUP
    for n in range(padded):
        detection = detections[chosen[min(n, count - 1)]]
        points_m[0, n], points_m[1, n], points_m[2, n] = detection["x"], detection["y"], detection["z"]
    return count, padded


@lean_kernel
def _climb_all(
    tickets: Ints,
    scratch: Samples,
    patch: Patch,
    segments: Segments,
    sums: Samples,
    detections: Records,
    chosen: Ints,
) -> None:
    channels, parts = len(sums), sums.view(np.float32)
    size = 2 * SEGMENTS * channels
    echoes, values = scratch[:size].view(np.float32).reshape(channels, 4, SEGMENTS), scratch[size:]
    for chunk in claimed(tickets, -(-len(chosen) // CHUNK)):
        for n in range(chunk * CHUNK, min((chunk + 1) * CHUNK, len(chosen))):
            detection = detections[chosen[n]]
            # Scaled to about 1, so that nothing overflows in single precision.
            unit = np.sqrt(detection["power"])
            for channel in range(channels):
                for segment in range(SEGMENTS):
                    for part in range(4):
                        echoes[channel, part, segment] = parts[
                            channel, segment, np.uint64(4 * n + part)
                        ] * np.float32(1 / unit)
            _climb(
                patch,
                segments,
                echoes,
                detection["noise"] / unit**2,
                detection["threshold"] / unit**2,
                values,
                detection,
            )
            detection["edge_gain"] = _edge_gain(echoes, segments, detection["power"])
            detection["power"] *= unit**2
            for pair in range(channels // 2):
                detection["amplitude"][pair] = (values[2 * pair] + values[2 * pair + 1]) * (unit / 2)
            place = to_image(patch, 0, (detection["x"], detection["y"], detection["z"]))
            detection["down_m"], detection["cross_m"], detection["defocus_m"] = place


@inlined
def _climb(
    patch: Patch,
    segments: Segments,
    echoes: Singles,
    noise: float,
    threshold: float,
    values: Samples,
    detection: np.void,
) -> None:
    carrier, spread = patch.carrier_rad_per_m, segments.range_spread_rad_per_m
    point: Vector = detection["x"], detection["y"], detection["z"]
    state = MOVING
    first, second = take_sights(patch.nodes, 0, point), take_sights(patch.nodes, 1, point)
    read_at_m = first.ranges_m, second.ranges_m
    for _ in range(_STEPS):
        shifts_m = _parabola(first.ranges_m, read_at_m[0]), _parabola(second.ranges_m, read_at_m[1])
        shift = _rms(shifts_m[0]) * spread
        if not shift < _FARTHEST_SHIFT:
            break
        response = _respond(echoes, segments, carrier, shifts_m, values)
        xi = min(max(response.xi.real, -_WIDEST_XI), _WIDEST_XI)
        sharpness = (response.xi_squared - (response.xi * response.xi).real) / XI_SPREAD**2
        detection["power"], detection["m3"] = response.power, response.imbalance / response.power
        detection["xi"], detection["sharpness"] = xi, sharpness

        phase_noise = np.sqrt(noise / (2 * response.power))
        slope = response.xi.imag / XI_SPREAD
        flat = sharpness < RIDGE_SHARPNESS and abs(slope) < _FLAT_SLOPE + 2 * phase_noise
        across = 0.0 if flat else _limited(slope / max(sharpness, RIDGE_SHARPNESS))
        along = _limited(response.range_slope / spread)
        phase = np.arctan2(response.interferogram.imag, response.interferogram.real)

        weights = value_weights(xi, xi * xi + min(max(sharpness, 0.0), 1.0) * XI_SPREAD**2)
        sight = gradient(first, weights)
        rows = sight, gradient(first, slope_weights(xi)), plus(gradient(second, weights), -1.0, sight)
        point = plus(
            point, 1.0, solve(rows, (along / spread, -across / (XI_SPREAD * carrier), -phase / carrier))
        )
        if max(abs(across), abs(along), abs(phase)) < _SETTLED + 0.3 * phase_noise:
            state = FOCUSED if shift < _TRUSTED_SHIFT + 2 * phase_noise else MOVING
            break
        first, second = take_sights(patch.nodes, 0, point), take_sights(patch.nodes, 1, point)
    if detection["power"] < threshold:
        state = FOCUSED
    finite = (
        abs(point[0]) + abs(point[1]) + abs(point[2]) + abs(detection["m3"]) < 1e9 and detection["power"] > 0
    )
    detection["x"], detection["y"], detection["z"] = point
    detection["state"] = state if finite else LOST


@inlined
def _limited(step: float) -> float:
    return min(max(step, -_LONGEST_STEP), _LONGEST_STEP)


@inlined
def _parabola(ranges_m: Vector, read_at_m: Vector) -> Vector:
    """The change in range since the pulses were read, as coefficients of 1, xi and xi^2."""
    early, middle, late = plus(ranges_m, -1.0, read_at_m)
    return middle, (late - early) / 2, (late + early) / 2 - middle


@inlined
def _rms(parabola: Vector) -> float:
    constant, linear, bend = parabola
    return float(np.sqrt((constant + bend * XI_SPREAD**2) ** 2 + (linear**2 + bend**2 / 2) * XI_SPREAD**2))


@inlined
def _respond(
    echoes: Singles, segments: Segments, carrier: float, shifts_m: tuple[Vector, Vector], values: Samples
) -> Response:
    """Carry `echoes` [channel, (value re, im, slope re, im), segment] to a point nearby, and sum them.

    The carrier moves exactly. The envelope moves by its Taylor series, with a point's curvature.
    """
    curvature, turns_per_m = np.float32(segments.range_spread_rad_per_m**2), np.float32(carrier / (2 * np.pi))
    power = imbalance = xi_squared = range_slope = 0.0
    interferogram = mean_xi = 0j
    for channel in range(len(echoes)):
        shift = shifts_m[channel % 2]
        constant, linear, bend = np.float32(shift[0]), np.float32(shift[1]), np.float32(shift[2])
        echo = echoes[channel]
        re_0 = im_0 = re_1 = im_1 = re_2 = im_2 = re_slope = im_slope = np.float32(0)
        for segment in range(SEGMENTS):
            xi = segments.xi[channel, segment]
            shift_m = constant + xi * (linear + xi * bend)
            cos, sin = cos_sin(shift_m * turns_per_m)
            value_re = echo[0, segment] * cos - echo[1, segment] * sin
            value_im = echo[0, segment] * sin + echo[1, segment] * cos
            slope_re = echo[2, segment] * cos - echo[3, segment] * sin
            slope_im = echo[2, segment] * sin + echo[3, segment] * cos
            pull = curvature * shift_m
            kept = np.float32(1) - np.float32(0.5) * pull * shift_m
            re, im = kept * value_re + shift_m * slope_re, kept * value_im + shift_m * slope_im
            re_0, re_1, re_2 = re_0 + re, re_1 + xi * re, re_2 + xi * xi * re
            im_0, im_1, im_2 = im_0 + im, im_1 + xi * im, im_2 + xi * xi * im
            re_slope, im_slope = re_slope + slope_re - pull * value_re, im_slope + slope_im - pull * value_im
        value = values[channel] = complex(re_0, im_0)
        own_power = float(re_0 * re_0 + im_0 * im_0)
        power, imbalance = power + own_power, imbalance + (own_power if channel % 2 else -own_power)
        mean_xi += value.conjugate() * complex(re_1, im_1)
        xi_squared += float(re_0 * re_2 + im_0 * im_2)
        range_slope += float(re_0 * re_slope + im_0 * im_slope)
        if channel % 2:
            interferogram += value * values[channel - 1].conjugate()
    return Response(
        power, imbalance, interferogram, mean_xi * (1 / power), xi_squared / power, range_slope / power
    )


@inlined
def _edge_gain(echoes: Singles, segments: Segments, power: float) -> float:
    early = late = 0.0
    for echo in echoes:
        for part in range(2):
            early += (echo[part, 0] + echo[part, 1]) ** 2
            late += (echo[part, SEGMENTS - 2] + echo[part, SEGMENTS - 1]) ** 2
    first, last = segments.edge_weights
    gain = (np.sqrt(early) / (first + 1e-9) + np.sqrt(late) / (last + 1e-9)) / (2 * np.sqrt(power))
    return float(min(max(gain, 1.0), _MOST_EDGE_GAIN))
