"""The m1 image, and the detections that pass its threshold."""

import numpy as np

from onboard.arrays import Floats, Ints, Records, Singles
from onboard.detection.cfar import CfarMap, block_of
from onboard.detection.detections import (
    CELL,
    DETECTION,
    MAXIMUM,
    PIXEL,
    RIDGE,
    RIPPLE,
    PowerImage,
    SubapertureImage,
)
from onboard.imaging.patch import Patch
from onboard.imaging.polar_format import PatchImage
from onboard.kernels.jit import inlined, lean_kernel
from onboard.kernels.thread_pool import ThreadPool, claimed

POOL = 4
_KINDS = 3
_RIPPLE_ALTERNATION = 0.6
"""Far sidelobes come from the edges of the band, and so change sign from pixel to pixel. That gives them
away even if their source lies outside the image."""
_RIDGE_STEP_PIXELS = 2
_RIDGE_FLATNESS = 0.5
"""A ridge keeps this share of its power in the rows on both sides. A focused point keeps under a third."""


def power_image(pool: ThreadPool, image: PatchImage) -> PowerImage:
    channels, rows, columns = image.pixels.shape
    in_pairs = (
        np.concatenate([image.pixels, np.zeros_like(image.pixels[:1])]) if channels % 2 else image.pixels
    )
    power = PowerImage(
        pool.array("m1", (rows, columns), np.float32),
        pool.array("pooled", (rows // POOL, columns // POOL), np.float32),
    )
    pool.run(_add_powers, in_pairs.view(np.float32), power.m1, power.pooled)
    return power


@lean_kernel
def _add_powers(tickets: Ints, _: object, parts: Singles, m1: Singles, pooled: Singles) -> None:
    for band in claimed(tickets, len(pooled)):
        top = band * POOL
        for row in range(top, top + POOL):
            out = m1[row]
            for channel in range(0, len(parts), 2):
                first, second, earlier = parts[channel, row], parts[channel + 1, row], channel > 0
                for n in range(len(out)):
                    pair = (
                        first[2 * n] ** 2
                        + first[2 * n + 1] ** 2
                        + second[2 * n] ** 2
                        + second[2 * n + 1] ** 2
                    )
                    out[n] = out[n] + pair if earlier else pair
        # Positive floats order as their bits do, and an integer maximum vectorizes.
        bits, largest = m1[top : top + POOL].view(np.int32), pooled[band].view(np.int32)
        for n in range(len(largest)):
            most = np.int32(0)
            for row in range(POOL):
                for column in range(POOL):
                    most = max(most, bits[row, POOL * n + column])
            largest[n] = most


def find_detections(pool: ThreadPool, subimage: SubapertureImage, every_pixel: bool) -> tuple[Records, int]:
    """Detections in order of range, and the number of pixels above the threshold. They belong to `pool`.

    Detections are all those pixels, or else the maxima and points along the ridges.
    """
    power, cfar = subimage.power, subimage.cfar
    squares = np.flatnonzero(power.pooled > np.float32(cfar.threshold.min()))
    codes = pool.array("codes", (len(squares) * POOL**2,), np.int64)
    count, passed = _find(power, cfar, squares, every_pixel, codes)
    return _coded_detections(pool, subimage, codes[:count]), passed


def detections_at(pool: ThreadPool, subimage: SubapertureImage, pixels: Ints) -> Records:
    """Detections for chosen pixels, given as indices into the flattened image."""
    rows, columns = subimage.power.m1.shape
    return _coded_detections(pool, subimage, (pixels % columns * rows + pixels // columns) * _KINDS + CELL)


def _coded_detections(pool: ThreadPool, subimage: SubapertureImage, codes: Ints) -> Records:
    detections = pool.array("detections", codes.shape, DETECTION)
    _start_detections(subimage.image, subimage.power.m1, subimage.cfar, np.sort(codes), detections)
    return detections


@lean_kernel
def _find(power: PowerImage, cfar: CfarMap, squares: Ints, every_pixel: bool, codes: Ints) -> tuple[int, int]:
    """A code holds a detection's column, row and kind, so that codes sort by range."""
    m1 = power.m1
    rows, columns = m1.shape
    count = passed = 0
    for square in squares:
        top, left = divmod(square, columns // POOL)
        threshold = np.float32(cfar.threshold[block_of(cfar, top * POOL, left * POOL)])
        if power.pooled[top, left] <= threshold:
            continue
        for j in range(top * POOL, (top + 1) * POOL):
            line = m1[j]
            for i in range(left * POOL, (left + 1) * POOL):
                here = line[np.uint64(i)]
                before, after = line[np.uint64(max(i - 1, 0))], line[np.uint64(min(i + 1, columns - 1))]
                passed += here > threshold
                if (here > threshold) & (every_pixel | (before < here) & (here >= after)):
                    kind = CELL if every_pixel else _kind_of_crest(m1, j, i)
                    codes[count] = (i * rows + j) * _KINDS + kind
                    count += kind < _KINDS
    return count, passed


@inlined
def _kind_of_crest(m1: Singles, j: int, i: int) -> int:
    """For a pixel that is a maximum in range: its kind of detection, or `_KINDS` if it is none."""
    if not (0 < j < len(m1) - 1 and 0 < i < m1.shape[1] - 1):
        return _KINDS
    before = max(m1[j - 1, i - 1], m1[j - 1, i], m1[j - 1, i + 1])
    after = max(m1[j + 1, i - 1], m1[j + 1, i], m1[j + 1, i + 1])
    if before < m1[j, i] >= after:
        return MAXIMUM
    flat = min(before, after) >= _RIDGE_FLATNESS * m1[j, i]
    return RIDGE if flat and j % _RIDGE_STEP_PIXELS == 0 else _KINDS


@lean_kernel
def _start_detections(
    image: PatchImage, m1: Singles, cfar: CfarMap, codes: Ints, detections: Records
) -> None:
    for n, detection in enumerate(detections):
        i, j = divmod(codes[n] // _KINDS, len(m1))
        detection["row"], detection["column"], detection["kind"], detection["state"] = (
            j,
            i,
            codes[n] % _KINDS,
            PIXEL,
        )
        detection["down_m"] = image.first_m[0] + i * image.pixel_m[0]
        detection["cross_m"] = image.first_m[1] + j * image.pixel_m[1]
        detection["power"], detection["sharpness"], detection["edge_gain"] = m1[j, i], 1.0, 1.0
        detection["x"] = detection["y"] = detection["z"] = detection["m3"] = detection["xi"] = detection[
            "defocus_m"
        ] = detection["leakage"] = 0.0
        block = block_of(cfar, j, i)
        detection["noise"], detection["threshold"] = cfar.variance[block], cfar.threshold[block]
        if detection["kind"] != CELL and _alternation(image, j, i) > _RIPPLE_ALTERNATION * m1[j, i]:
            detection["kind"] = RIPPLE


@inlined
def _alternation(image: PatchImage, j: int, i: int) -> float:
    """The pixel's power if its neighbors on either axis are its opposites; a main lobe's are like it."""
    down = across = np.float32(0)
    for pixels in image.pixels:
        here = pixels[j, i].conjugate()
        down -= (here * (pixels[j, i - 1] + pixels[j, i + 1])).real
        across -= (here * (pixels[j - 1, i] + pixels[j + 1, i])).real
    return float(max(down, across)) / 2


@lean_kernel
def read_detection(image: PatchImage, patch: Patch, detection: np.void) -> float:
    """Take a detection's m3 and amplitudes from the image, and return its interferometric phase.

    A maximum or ridge point is also placed between the pixels, and given its look angle.
    """
    j, i, power = detection["row"], detection["column"], detection["power"]
    if detection["kind"] != CELL:
        detection["down_m"] += (
            _vertex(_power(image, j, i - 1), power, _power(image, j, i + 1)) * image.pixel_m[0]
        )
        detection["xi"] = _look_angle(image, patch, j, i)
    if detection["kind"] == MAXIMUM:
        detection["cross_m"] += (
            _vertex(_power(image, j - 1, i), power, _power(image, j + 1, i)) * image.pixel_m[1]
        )
    return _compare_antennas(image, j, i, detection)


@inlined
def _power(image: PatchImage, j: int, i: int) -> float:
    power = 0.0
    for pixels in image.pixels:
        power += pixels[j, i].real ** 2 + pixels[j, i].imag ** 2
    return power


@inlined
def _vertex(before: float, peak: float, after: float) -> float:
    """The offset of a Gaussian's top from the middle of three samples."""
    rise, fall = np.log(peak / (before + 1e-6 * peak)), np.log(peak / (after + 1e-6 * peak))
    return float((rise - fall) / (2 * (rise + fall))) if rise + fall > 0 else 0.0


@inlined
def _look_angle(image: PatchImage, patch: Patch, j: int, i: int) -> float:
    """The phase slope across the image tells which part of the aperture lit a pixel."""
    turn = 0j
    for pixels in image.pixels:
        turn += pixels[j + 1, i] * pixels[j, i].conjugate() + pixels[j, i] * pixels[j - 1, i].conjugate()
    b: Floats = patch.plane_waves[0, :, 2]
    seen = np.arctan2(turn.imag, turn.real) / (patch.carrier_rad_per_m * image.pixel_m[1])
    return float((seen - b[1]) * 2 / (b[2] - b[0]))


@inlined
def _compare_antennas(image: PatchImage, j: int, i: int, detection: np.void) -> float:
    pairs = len(image.pixels) // 2
    interferogram, excess = 0j, 0.0
    for pair in range(pairs):
        first, second = image.pixels[2 * pair, j, i], image.pixels[2 * pair + 1, j, i]
        interferogram += second * first.conjugate()
        excess += (second * second.conjugate() - first * first.conjugate()).real
    detection["m3"] = excess / detection["power"]
    align = interferogram.conjugate() * (1 / max(abs(interferogram), 1e-300))
    for pair in range(pairs):
        detection["amplitude"][pair] = (
            image.pixels[2 * pair, j, i] + image.pixels[2 * pair + 1, j, i] * align
        ) * 0.5
    return float(np.arctan2(interferogram.imag, interferogram.real))
