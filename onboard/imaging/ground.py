"""Images on the scene's own x and y axes, corrected for wavefront curvature.

The plane is cut into patches small enough for plane waves to focus them. Each gets its own polar-format
image, and every pixel is read from where its true ranges put it.
"""

from itertools import pairwise, product

import numpy as np

from onboard.arrays import Floats, Ints, Samples
from onboard.compression.interpolation import FRACTION_BITS, FRACTIONS, flat_taps
from onboard.imaging.patch import Patch, cross_lobe_m, make_patch, project, to_image
from onboard.imaging.polar_format import FOR_PICTURES, PatchImage, form_patch
from onboard.kernels.jit import lean_kernel
from onboard.kernels.scalars import cos_sin
from onboard.kernels.simd import LANES, load, store, totals, weigh, zero
from onboard.kernels.thread_pool import ThreadPool, claimed
from onboard.scheduling.aperture import Aperture

_MOST_DEFOCUS_LOBES = 0.07
"""The defocus at a patch's corner, in main lobes, that leaves an error of -30 dB there and -40 dB overall."""
_LEAST_PATCH_PIXELS = 8
_TAPS = 2 * LANES


def form_ground_image(
    pool: ThreadPool, aperture: Aperture, x_m: Floats, y_m: Floats, z_m: Floats | float = 0.0
) -> Samples:
    """The matched filter [channel, y, x] at the height `z_m`, which is one or [y, x]."""
    z_m = np.array(np.broadcast_to(z_m, (len(y_m), len(x_m))), float)
    image = np.empty((len(aperture.weight), len(y_m), len(x_m)), np.complex64)
    side = _patches_a_side(aperture, x_m, y_m, z_m)
    range_cell_m = 2 * np.pi / aperture.band_rad_per_m
    for rows, columns in product(_cut(len(y_m), side), _cut(len(x_m), side)):
        patch, (down_m, cross_m, _) = _patch_over(aperture, x_m[columns], y_m[rows], z_m[rows, columns])
        down_reach_m = (
            (LANES + 1) * range_cell_m / patch.plane_waves[0, 1, 1] / FOR_PICTURES.pixel_oversampling
        )
        cross_reach_m = (LANES + 2) * cross_lobe_m(patch)
        bounds_m = (
            (down_m.min() - down_reach_m, down_m.max() + down_reach_m),
            abs(cross_m).max() + cross_reach_m,
        )
        source = form_patch(pool, aperture, patch, *bounds_m, FOR_PICTURES)
        part = pool.array("part", image[:, rows, columns].shape, np.complex64)
        table = flat_taps(FOR_PICTURES.pixel_oversampling)
        pool.run(
            _resample,
            patch,
            source,
            table,
            x_m[columns],
            y_m[rows],
            z_m[rows, columns].copy(),
            part,
            scratch=LANES,
        )
        image[:, rows, columns] = part
    return image


def _cut(pixels: int, parts: int) -> list[slice]:
    edges = np.unique(np.linspace(0, pixels, parts + 1).astype(int))
    return [slice(*pair) for pair in pairwise(edges)]


def _patch_over(aperture: Aperture, x_m: Floats, y_m: Floats, z_m: Floats) -> tuple[Patch, Floats]:
    """The patch for these pixels, and where their corners and the middles of their sides fall in it."""
    sides_m = np.linspace(x_m[0], x_m[-1], 3), np.linspace(y_m[0], y_m[-1], 3)
    outline = np.array(list(product(*sides_m, {z_m.min(), z_m.max()})))
    patch = make_patch(aperture, (outline.min(axis=0) + outline.max(axis=0)) / 2)
    return patch, project(patch, outline)


def _patches_a_side(aperture: Aperture, x_m: Floats, y_m: Floats, z_m: Floats) -> int:
    side, most = 1, max(len(x_m), len(y_m)) // _LEAST_PATCH_PIXELS
    while side < most:
        rows, columns = _cut(len(y_m), side), _cut(len(x_m), side)
        corners = [
            _patch_over(aperture, x_m[columns[i]], y_m[rows[j]], z_m[rows[j], columns[i]])
            for i, j in product((0, -1), repeat=2)
        ]
        if all(
            abs(defocus_m).max() < _MOST_DEFOCUS_LOBES * cross_lobe_m(patch)
            for patch, (*_, defocus_m) in corners
        ):
            break
        side += 1 + side // 8
    return side


@lean_kernel
def _resample(
    tickets: Ints,
    scratch: Samples,
    patch: Patch,
    source: PatchImage,
    table: Samples,
    x_m: Floats,
    y_m: Floats,
    z_m: Floats,
    part: Samples,
) -> None:
    channels, rows, columns = source.pixels.shape
    for item in claimed(tickets, channels * len(y_m)):
        channel, j = item // len(y_m), item % len(y_m)
        pixels = source.pixels[channel]
        for i in range(len(x_m)):
            down_m, cross_m, _ = to_image(patch, channel, (x_m[i], y_m[j], z_m[j, i]))
            column = int(((down_m - source.first_m[0]) / source.pixel_m[0] - (LANES - 1)) * FRACTIONS + 0.5)
            row = int(((cross_m - source.first_m[1]) / source.pixel_m[1] - (LANES - 1)) * FRACTIONS + 0.5)
            left, top = column >> FRACTION_BITS, row >> FRACTION_BITS
            if not (0 <= left <= columns - _TAPS and 0 <= top <= rows - _TAPS):
                part[channel, j, i] = 0
                continue
            near, far = zero(), zero()
            for tap in range(_TAPS):
                weight = table[(row & (FRACTIONS - 1)) * _TAPS + tap].real
                near += load(pixels, (top + tap, left)) * weight
                far += load(pixels, (top + tap, left + LANES)) * weight
            at = (column & (FRACTIONS - 1)) * _TAPS
            taps = weigh(near, load(table, at)) + weigh(far, load(table, at + LANES))
            store(scratch, 0, totals(taps, taps, taps, taps))
            cos, sin = cos_sin(down_m * source.carrier_rad_per_m / (2 * np.pi))
            part[channel, j, i] = scratch[0] * complex(cos, sin)
