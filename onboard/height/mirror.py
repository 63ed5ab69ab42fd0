"""Which side of the track a return came from, where no boresight says.

A point and its mirror image across the track have the same range and Doppler, and the phase gives either a
height. Two things differ. A baseline that is not upright puts the antennas' echoes at other ranges from each
other, and a track that is not straight gives them another phase history.
"""

from typing import NamedTuple

import numpy as np
from numpy import fft

from onboard.arrays import Bools, Complexes, Floats
from onboard.compression.taper import NOISE_SPREAD, SPREAD
from onboard.imaging.backprojection import match_in_segments
from onboard.kernels.thread_pool import ThreadPool
from onboard.scheduling.aperture import Aperture

_SEGMENTS = 64
"""So a defocused image is followed for 32 cells each way from its source's mirror image."""
_CUT_OVERSAMPLING = 4
_MODEL_SHARE = 0.01
"""Of a return's power: what no model of a real target and track accounts for."""
_LEAST_BEND_RAD = 0.2
"""Root mean square. It costs 4% of the power, which stands out of that."""
_LEAST_EVIDENCE = 5.0
"""The log of odds of 150 to 1: a return with nothing around it needs about 17 dB for that."""
_MOST_PRIOR = 50.0
"""On the log of the likelihood ratio: half of what the focus of one strong point can give."""
_CHUNK = 256


class Sides(NamedTuple):
    is_mirrored: Bools
    """Its own side does not fit clearly better."""
    is_unknown: Bools
    """Nothing tells the sides apart."""


def tell_sides(pool: ThreadPool, aperture: Aperture, antennas: int, points_m: Floats, noise: Floats) -> Sides:
    """For `points_m` [point, 3], whose background has the variance `noise` [point] in one channel."""
    parts = [
        _evidence(pool, aperture, antennas, points_m[first : first + _CHUNK], noise[first : first + _CHUNK])
        for first in range(0, len(points_m), _CHUNK)
    ]
    evidence, is_known = np.concatenate([np.zeros((2, 0)), *parts], axis=1)
    # Most antennas look to one side. A blurred mirror image breaks into many pieces, and a few fit by chance.
    others = np.clip((evidence * is_known).sum() - evidence, -_MOST_PRIOR, _LEAST_EVIDENCE)
    return Sides((is_known > 0) & (evidence + others < _LEAST_EVIDENCE), is_known == 0)


def mirrored_m(aperture: Aperture, points_m: Floats) -> Floats:
    """[point, 3] across the upright plane through the track."""
    early_m, middle_m, late_m = aperture.nodes[0].reshape(3, 2, 3).mean(axis=1)
    across = np.cross(late_m - early_m, (0.0, 0.0, 1.0))
    return np.asarray(points_m - 2 * np.outer((points_m - middle_m) @ across / (across @ across), across))


def _evidence(
    pool: ThreadPool, aperture: Aperture, antennas: int, points_m: Floats, noise: Floats
) -> tuple[Floats, Bools]:
    """[point] the log of the likelihood ratio for its own side, and whether the geometry can tell at all."""
    pulses = len(aperture.rows)
    segments = min(_SEGMENTS, pulses)
    values, slopes = np.moveaxis(match_in_segments(pool, aperture, points_m, segments).astype(complex), 3, 0)
    weight = aperture.weight[0]
    starts = np.arange(segments) * pulses // segments
    shares = np.add.reduceat(weight, starts)

    def by_segment(each_pulse: Floats) -> Floats:
        return np.asarray(np.add.reduceat(weight * each_pulse, starts, axis=-1) / np.maximum(shares, 1e-12))

    mirror_m = mirrored_m(aperture, points_m)
    track_m = by_segment(aperture.geometry[0, :6]).T
    farther_m = _half_paths_m(track_m, mirror_m) - _half_paths_m(track_m, points_m)
    by_focus, has_bend = _focus_evidence(
        values, aperture.carrier_rad_per_m * farther_m, by_segment(aperture.xi[0]), shares, noise
    )
    middles_m = aperture.nodes[:antennas, 1]
    lags_m = _half_paths_m(middles_m, mirror_m) - _half_paths_m(middles_m, points_m)
    by_range, has_lag = _range_evidence(aperture, values.sum(axis=1), slopes.sum(axis=1), lags_m, noise)
    return by_focus + by_range, has_bend | has_lag


def _half_paths_m(ends_m: Floats, points_m: Floats) -> Floats:
    """[place, point] for transmit and receive positions [place, 6]."""
    return np.asarray(np.linalg.norm(ends_m.reshape(-1, 2, 1, 3) - points_m, axis=3).mean(axis=1))


def _focus_evidence(
    values: Complexes, phase_rad: Floats, xi: Floats, shares: Floats, noise: Floats
) -> tuple[Floats, Bools]:
    """The evidence of the phase history, and whether the track bends enough to tell.

    `values` are [channel, segment, point], and `phase_rad` [segment, point] is the mirror image's excess.
    """
    line = np.stack([np.ones_like(xi), xi], axis=1)
    phase_rad = phase_rad - line @ np.linalg.solve((line.T * shares) @ line, (line.T * shares) @ phase_rad)
    # Cuts across the image. The best of them may be a brighter neighbor, which either side would find.
    own, mirrored = (
        (np.abs(fft.fft(each, _CUT_OVERSAMPLING * len(xi), axis=1)) ** 2).sum(axis=0)
        for each in (values, values * np.exp(1j * phase_rad))
    )
    gain, own = mirrored.max(axis=0) - own.max(axis=0), own[0]
    return -gain / (noise + _MODEL_SHARE * own), np.sqrt(shares @ phase_rad**2) > _LEAST_BEND_RAD


def _range_evidence(
    aperture: Aperture, values: Complexes, slopes: Complexes, lags_m: Floats, noise: Floats
) -> tuple[Floats, Bools]:
    """The same from where each antenna's echo lies in range. `values` and `slopes` are [channel, point].

    `lags_m` [antenna, point] is how much farther from each antenna the mirror image is.
    """
    spread, cycle_m = aperture.band_rad_per_m * SPREAD, 2 * np.pi / aperture.carrier_rad_per_m
    shape = -1, *lags_m.shape
    power = (np.abs(values) ** 2).reshape(shape).sum(axis=0) + noise
    seen_m = (slopes * values.conj()).real.reshape(shape).sum(axis=0) / (power * spread**2)
    seen_m, lags_m = seen_m - seen_m.mean(axis=0), lags_m - lags_m.mean(axis=0)
    # The source of a mirror image may lie at any height, and so half a cycle either way.
    variance_m2 = (
        noise * (NOISE_SPREAD / SPREAD / spread) ** 2 / (2 * power.mean(axis=0)) + (cycle_m / 4) ** 2
    )
    evidence = ((seen_m - lags_m) ** 2 - seen_m**2).sum(axis=0) / (2 * variance_m2)
    return evidence, np.ptp(lags_m, axis=0) > cycle_m
