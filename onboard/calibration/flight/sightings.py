"""What one look measures of a scatterer or of a patch of ground: range, Doppler, and how the channels differ.

A sighting is stated against a point on the tile's plane that has the same range and Doppler. So it needs no
height, and holds for one antenna as for many, whatever their phases.
"""

from functools import cache

import numpy as np

from onboard.arrays import Bools, Complexes, Floats, Ints, Records
from onboard.calibration.channels import envelope_offsets_m, levels_db
from onboard.calibration.flight.corrections import Platform
from onboard.compression.taper import NOISE_SPREAD, SPREAD
from onboard.detection.cfar import blocks_of
from onboard.detection.detections import MAXIMUM, SubapertureImage, lobes_of
from onboard.detection.peaks import find_detections
from onboard.detection.sidelobes import reject_sidelobes
from onboard.height.refocus import describe_segments
from onboard.imaging.backprojection import SEGMENTS, match_in_segments, match_points
from onboard.imaging.patch import unproject
from onboard.kernels.thread_pool import ThreadPool
from onboard.scheduling.aperture import XI_SPREAD, Aperture
from onboard.scheduling.subaperture import Subaperture

RANGE, DOPPLER, CHANNELS = range(3)
"""Rows of a sighting: the range, and its change for a unit of xi, in meters. From CHANNELS on, each compared
channel's gain, then phase, then delay, in the units of `Corrections.receivers`."""
NODES_XI = np.array([-1.0, 0.0, 1.0])
MEAN_WEIGHTS = np.array([XI_SPREAD**2 / 2, 1 - XI_SPREAD**2, XI_SPREAD**2 / 2])
"""On the nodes, for a mean under the taper."""

_MOST_POINTS = 32
_CORNER_PIXELS = np.arange(3, 8)
_LEAST_CONTRAST = 8.0
"""Over the surroundings. Most of speckle's own peaks fail this."""
_READINGS = 3
"""From a pixel's center, Newton's method is within a hundredth of a cell after two steps."""
_SHARPNESS = 0.5, 1.5
"""Of a point, whose own is 1. Edges and neighbors that share a cell lie outside."""
_MOST_SNR = 1e5
"""Real scatterers wander by more than this would allow, and so do the interpolations."""
_LEAKAGE_SHARE = 0.15
_PATCH_PIXELS = 8
_PATCH_CELLS = 28
"""Independent ones in a patch: its pixels, less the oversampling and the taper's noise gain."""
_LEAST_COHERENCE = 0.8
_PATCH_PLACE_LOBES = 1.0
"""The standard deviation of the place that a patch's phase belongs to."""


@cache
def sighting_dtype(channels: int, compared: int) -> np.dtype[np.void]:
    rows = CHANNELS + 3 * compared
    return np.dtype(
        [
            ("time_s", "f8", (3,)),  # of the nodes, which lie about the middle of the echo's energy
            ("plane_m", "f8", (3,)),
            ("offsets", "f8", (rows,)),  # what was measured, less what a scatterer at plane_m would give
            ("sigmas", "f8", (rows,)),
            ("shares", "f8", (channels,)),  # of the power, by which range and Doppler are averaged
            ("is_ground", "?"),
        ]
    )


def sight(pool: ThreadPool, look: Subaperture, subimage: SubapertureImage, platform: Platform) -> Records:
    """The sightings that lie in the look's own tile."""
    found = np.concatenate([_points(pool, look, subimage, platform), _ground(pool, look, subimage, platform)])
    return np.asarray(found[np.isfinite(found["offsets"]).all(axis=1) & _is_owned(look, found["plane_m"])])


def _is_owned(look: Subaperture, points_m: Floats, margin_m: float = 0.0) -> Bools:
    x_m, y_m, side_m = look.tile
    return np.asarray((np.abs(points_m[:, :2] - (x_m, y_m)) < side_m / 2 + margin_m).all(axis=1))


def _points(pool: ThreadPool, look: Subaperture, subimage: SubapertureImage, platform: Platform) -> Records:
    aperture, patch, lobes = subimage.aperture, subimage.patch, lobes_of(subimage)
    detections, _ = find_detections(pool, subimage, every_pixel=False)
    maxima = detections["kind"] == MAXIMUM
    peaks = detections[reject_sidelobes(detections, maxima, np.zeros_like(maxima), lobes)]
    peaks = peaks[_is_owned(look, unproject(patch, peaks["down_m"], peaks["cross_m"]), 2 * lobes.down_m)]
    peaks["noise"] = np.maximum(peaks["noise"], _surroundings(subimage, peaks))
    peaks = peaks[peaks["power"] > _LEAST_CONTRAST * len(aperture.weight) * peaks["noise"]]
    peaks = peaks[np.argsort(-peaks["power"] / peaks["noise"], kind="stable")[:_MOST_POINTS]]
    if not len(peaks):
        return np.zeros(0, sighting_dtype(len(platform.references), len(platform.compared)))

    down_m, cross_m, segments_xi = peaks["down_m"], peaks["cross_m"], describe_segments(aperture).xi
    _, a, b = patch.plane_waves[0].T
    for _ in range(_READINGS):
        points_m = unproject(patch, down_m, cross_m)
        sums = match_in_segments(pool, aperture, points_m, SEGMENTS).astype(complex)
        values, slopes = sums.sum(axis=1).T
        power = np.abs(values) ** 2 + 1e-60
        shares = power / power.sum(axis=1, keepdims=True)
        xi, xi_squared = (
            (shares * np.einsum("cs,csp->pc", segments_xi**n, sums[..., 0]) / (values + 1e-30)).sum(axis=1)
            for n in (1, 2)
        )
        sharpness = (xi_squared - xi * xi).real / XI_SPREAD**2
        doppler_m = -xi.imag / (aperture.carrier_rad_per_m * XI_SPREAD**2 * sharpness.clip(*_SHARPNESS))
        range_m = (shares * envelope_offsets_m(values, slopes, aperture)).sum(axis=1)
        down_m = down_m + np.clip(range_m / a[1], -2 * lobes.down_m, 2 * lobes.down_m)
        cross_m = cross_m + np.clip(2 * doppler_m / (b[2] - b[0]), -2 * lobes.cross_m, 2 * lobes.cross_m)

    noise = peaks["noise"] + _LEAKAGE_SHARE * peaks["leakage"] + power.max(axis=1) / _MOST_SNR
    found = _sightings(look, aperture, platform, points_m, xi.real, values, slopes, noise)
    found["offsets"][:, RANGE], found["offsets"][:, DOPPLER] = range_m, doppler_m
    found["sigmas"][:, :CHANNELS] = np.outer(
        np.sqrt(noise / (2 * power.sum(axis=1))) * NOISE_SPREAD / SPREAD, _lobes_m(aperture)
    )
    has_settled = (np.abs(found["offsets"][:, :CHANNELS]) < 0.3 * _lobes_m(aperture)).all(axis=1)
    return np.asarray(found[has_settled & (_SHARPNESS[0] < sharpness) & (sharpness < _SHARPNESS[1])])


def _surroundings(subimage: SubapertureImage, peaks: Records) -> Floats:
    """[peak] one channel's mean power in the second brightest of the four corners around it.

    Its own sidelobes miss those. Unlike the CFAR map, this knows the speckle at a shadow's or a pond's edge.
    """
    m1, steps = subimage.power.m1, np.outer([-1, 1], _CORNER_PIXELS)
    rows, columns = (
        (peaks[key][:, None, None] + steps).clip(0, size - 1)
        for key, size in zip(("row", "column"), m1.shape, strict=True)
    )
    corners = m1[rows[:, :, None, :, None], columns[:, None, :, None, :]].mean(axis=(3, 4))
    return np.asarray(np.sort(corners.reshape(-1, 4))[:, 2] / len(subimage.image.pixels), np.float64)


def _ground(pool: ThreadPool, look: Subaperture, subimage: SubapertureImage, platform: Platform) -> Records:
    """Speckle has no lasting place, but over a patch its interferometric phase tells the ground's height."""
    aperture, _, patch, image, power, cfar, *_ = subimage
    compared, references = platform.compared, platform.references[platform.compared]
    nothing = np.zeros(0, sighting_dtype(len(platform.references), len(compared)))
    if not (len(compared) and cfar.is_clutter.any()):
        return nothing
    blocks = blocks_of(cfar, power.m1.shape)
    is_speckle = (cfar.is_clutter[blocks] > 0) & (power.m1 < cfar.threshold[blocks])
    pixels = _patches(power.m1.shape)
    pixels = pixels[is_speckle.ravel()[pixels].all(axis=1)]
    samples, m1 = image.pixels.reshape(len(image.pixels), -1)[:, pixels], power.m1.ravel()[pixels]
    energies = (np.abs(samples) ** 2).sum(axis=2, dtype=np.float64).T + 1e-60
    products = (samples[compared] * samples[references].conj()).sum(axis=2, dtype=complex).T
    coherence = np.abs(products) / np.sqrt(energies[:, compared] * energies[:, references])

    def on_plane_m(weights: Floats) -> tuple[Floats, Floats]:
        rows, columns = ((each * weights).sum(axis=1) for each in np.divmod(pixels, power.m1.shape[1]))
        place_m = np.stack([columns, rows], axis=1) * image.pixel_m + image.first_m
        return place_m, unproject(patch, *place_m.T)

    place_m, points_m = on_plane_m(m1 / m1.sum(axis=1, keepdims=True))
    kept = (coherence.max(axis=1) > _LEAST_COHERENCE) & _is_owned(look, points_m)
    if not kept.any():
        return nothing
    brightest_m = on_plane_m(1.0 * (np.arange(m1.shape[1]) == m1.argmax(axis=1)[:, None]))[1][kept]
    values, slopes = match_points(pool, aperture, brightest_m).astype(complex).mT
    points_m, energies, coherence = points_m[kept], energies[kept], coherence[kept].clip(1e-3, 1 - 1e-5)
    noise = (1 - coherence.max(axis=1)) * energies.max(axis=1) / _PATCH_PIXELS**2
    found = _sightings(look, aperture, platform, points_m, np.zeros(len(points_m)), values, slopes, noise)

    # The image takes wavefronts as plane, which is not quite alike for the antennas.
    exact_m = np.linalg.norm(patch.nodes.reshape(-1, 3, 2, 3) - points_m[:, None, None, None], axis=4)
    assumed_m = np.einsum("cnw,pw->pcn", patch.plane_waves, np.c_[np.ones(len(points_m)), place_m[kept]])
    excess_rad = aperture.carrier_rad_per_m * (exact_m.mean(axis=3) - assumed_m) @ MEAN_WEIGHTS
    turned = products[kept] * np.exp(1j * (excess_rad[:, compared] - excess_rad[:, references]))
    gain_db = 10 * np.log10(energies[:, compared] / energies[:, references])
    sigma_rad = np.sqrt((coherence**-2 - 1) / (2 * _PATCH_CELLS))
    own = slice(CHANNELS, CHANNELS + 2 * len(compared))
    found["offsets"][:, own] = np.c_[gain_db, np.angle(turned)]
    found["sigmas"][:, own] = np.c_[20 / np.log(10) * sigma_rad, sigma_rad]
    found["sigmas"][:, :CHANNELS], found["is_ground"] = _PATCH_PLACE_LOBES * _lobes_m(aperture), True
    return found


def _patches(shape: tuple[int, ...]) -> Ints:
    """[patch, pixel] indices into the flattened image."""
    starts, within = np.arange(np.prod(shape)).reshape(shape), np.arange(_PATCH_PIXELS)
    corners = starts[: 1 - _PATCH_PIXELS : _PATCH_PIXELS, : 1 - _PATCH_PIXELS : _PATCH_PIXELS]
    return np.asarray(corners.reshape(-1, 1) + (within[:, None] * shape[1] + within).ravel())


def _lobes_m(aperture: Aperture) -> Floats:
    """The standard deviation of the main lobe in the rows RANGE and DOPPLER."""
    return np.array([1 / (aperture.band_rad_per_m * SPREAD), 1 / (aperture.carrier_rad_per_m * XI_SPREAD)])


def _sightings(
    look: Subaperture,
    aperture: Aperture,
    platform: Platform,
    points_m: Floats,
    xi: Floats,
    values: Complexes,
    slopes: Complexes,
    noise: Floats,
) -> Records:
    """With all but range and Doppler, from the matched filter's `values` and `slopes` [point, channel]."""
    compared, references = platform.compared, platform.references[platform.compared]
    found = np.zeros(len(points_m), sighting_dtype(values.shape[1], len(compared)))
    pulses = np.flatnonzero(aperture.weight[0])
    pulses = pulses[np.argsort(aperture.xi[0, pulses])]
    time_s = look.pulses.stamps["time_s"][pulses]
    found["time_s"] = np.interp(xi[:, None] + NODES_XI, aperture.xi[0, pulses], time_s)
    power = np.abs(values) ** 2 + 1e-60
    found["plane_m"], found["shares"] = points_m, power / power.sum(axis=1, keepdims=True)
    measured = np.stack(
        [levels_db(values), np.angle(values), envelope_offsets_m(values, slopes, aperture)], 1
    )
    found["offsets"][:, CHANNELS:] = (measured[..., compared] - measured[..., references]).reshape(
        len(found), -1
    )
    sigma_rad = np.sqrt(noise[:, None] / 2 * (1 / power[:, compared] + 1 / power[:, references]))
    per_rad = 20 / np.log(10), 1.0, NOISE_SPREAD / SPREAD * _lobes_m(aperture)[RANGE]
    found["sigmas"][:, CHANNELS:] = np.hstack([each * sigma_rad for each in per_rad])
    return found
