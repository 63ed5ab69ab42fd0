"""Scenes of attributed scattering centers, written straight from the paper's equation 4, and their scoring.

They share no code with the estimator.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from onboard.arrays import Complexes, Floats, Ints, Records
from onboard.compression.taper import taper
from onboard.model.pulses import LIGHT_M_PER_S, PulseBlock
from onboard.products.centers.chips import Chip
from onboard.products.centers.naming import kind_of, to_records
from onboard.products.centers.pulses import PulseScene
from onboard.products.centers.schema import KINDS
from onboard.products.centers.search import find_centers

_FAR_M = 1e7


class Truth(NamedTuple):
    x: float
    y: float
    alpha: float = 0.0
    length_m: float = 0.0
    orientation_deg: float = 0.0
    gamma: float = 0.0
    amplitude: complex = 1.0


class Radar(NamedTuple):
    """In the far field, at zero elevation."""

    frequency_hz: Floats
    azimuth_deg: Floats

    @property
    def samples(self) -> int:
        return len(self.frequency_hz) * len(self.azimuth_deg)


PLATE_RADAR = Radar(np.linspace(9.5e9, 10.5e9, 51), np.linspace(-3, 3, 13))
PLATE = (Truth(0.3048, 0, 0, 0.6096), Truth(-0.3048, -0.3048, -1), Truth(-0.3048, 0.3048, -1))
"""Table III. The paper's down range runs away from the radar, and our x towards it."""
WIDE_RADAR = Radar(np.linspace(8e9, 12e9, 96), np.linspace(-11.5, 11.5, 112))
"""40% of bandwidth, and square cells of 3.7 cm."""
_SHAPES = [(1, True), (1, False), (0.5, True), (0, False), (0, True), (-1, False), (-2, False)]
"""Table II: alpha, and whether it is distributed."""


def echo(center: Truth, frequency_hz: Floats, azimuth_rad: Floats, middle_hz: float) -> Complexes:
    wavenumber = 2 * np.pi * frequency_hz / LIGHT_M_PER_S
    flash = wavenumber * center.length_m * np.sin(azimuth_rad - np.radians(center.orientation_deg))
    return np.asarray(
        center.amplitude
        * (1j * frequency_hz / middle_hz) ** center.alpha
        * np.sinc(flash / np.pi)
        * np.exp(-2 * np.pi * frequency_hz * center.gamma * np.sin(azimuth_rad))
        * np.exp(2j * wavenumber * (center.x * np.cos(azimuth_rad) + center.y * np.sin(azimuth_rad)))
    )


def signal_of(radar: Radar, centers: tuple[Truth, ...]) -> Complexes:
    """[pulse, sample]"""
    azimuth_rad, signal = (
        np.radians(radar.azimuth_deg)[:, None],
        np.zeros((len(radar[1]), len(radar[0])), complex),
    )
    for center in centers:
        signal += echo(center, radar.frequency_hz, azimuth_rad, radar.frequency_hz.mean())
    return signal


def noise(shape: tuple[int, ...], variance: float, rng: np.random.Generator) -> Complexes:
    return np.asarray(np.sqrt(variance / 2) * (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)))


def positions_m(radar: Radar) -> Floats:
    azimuth = np.radians(radar.azimuth_deg)
    return np.asarray(_FAR_M * np.stack([np.cos(azimuth), np.sin(azimuth), 0 * azimuth], axis=1))


def pulses_of(
    radar: Radar, centers: tuple[Truth, ...], variance: float, rng: np.random.Generator
) -> PulseBlock:
    signal, each = signal_of(radar, centers), np.ones((1, len(radar.azimuth_deg)))
    return PulseBlock(
        first_pulse=0,
        signal=(signal + noise(signal.shape, variance, rng))[None].astype(np.complex64),
        start_hz=radar.frequency_hz[0] * each,
        step_hz=(radar.frequency_hz[1] - radar.frequency_hz[0]) * each,
        reference_m=_FAR_M * each,
        tx_m=positions_m(radar)[None],
        rx_m=positions_m(radar)[None],
        time_s=np.arange(each.size) / 1000,
        valid=each > 0,
    )


def estimate(block: PulseBlock) -> Records:
    scene = PulseScene(block)
    return to_records(find_centers(scene).centers, scene.view)


def random_centers(
    count: int, half_m: float, cell_m: float, aperture_deg: float, rng: np.random.Generator
) -> tuple[Truth, ...]:
    """Of Table II's kinds, four cells or more apart. Distributed ones are 2 to 10 cells long."""
    centers: list[Truth] = []
    while len(centers) < count:
        alpha, distributed = _SHAPES[rng.integers(len(_SHAPES))]
        length_m, orientation_deg = rng.uniform(2, 10) * cell_m, rng.uniform(-0.3, 0.3) * aperture_deg
        x, y = rng.uniform(-half_m, half_m, 2)
        new = Truth(x, y, alpha, length_m * distributed, orientation_deg * distributed)
        gaps_m = [
            np.hypot(x - old.x, max(abs(y - old.y) - (new.length_m + old.length_m) / 2, 0)) for old in centers
        ]
        if min(gaps_m, default=np.inf) > 4 * cell_m:
            centers.append(new._replace(amplitude=np.exp(2j * np.pi * rng.random())))
    return tuple(centers)


def with_unit_energy(radar: Radar, centers: tuple[Truth, ...]) -> tuple[Truth, ...]:
    """Each as strong, in its own matched filter, as a point of amplitude 1."""
    energies = [np.mean(np.abs(signal_of(radar, (center,))) ** 2) for center in centers]
    return tuple(
        center._replace(amplitude=center.amplitude / np.sqrt(energy))
        for center, energy in zip(centers, energies, strict=True)
    )


def chip_of(centers: tuple[Truth, ...], variance: float, rng: np.random.Generator, size: int = 128) -> Chip:
    """With MSTAR's band and pixels, and noise of this variance in a pixel."""
    center_hz, pixel_m, band = 9.6e9, 0.2, 4 * np.pi * 591e6 / LIGHT_M_PER_S
    waves = 2 * np.pi * np.fft.fftfreq(size, pixel_m)
    x, y = np.meshgrid(waves + 4 * np.pi * center_hz / LIGHT_M_PER_S, waves)
    window = np.outer(taper(waves / band), taper(waves / band))
    window /= window.sum()
    spectrum = noise(window.shape, variance / np.sum(window**2), rng)
    for center in centers:
        spectrum += echo(center, np.hypot(x, y) * LIGHT_M_PER_S / (4 * np.pi), np.arctan2(y, x), center_hz)
    return Chip(
        name="random centers",
        pixels=np.fft.fftshift(np.fft.fft2(spectrum * window)),
        pixel_m=(pixel_m, pixel_m),
        band_rad_per_m=(band, band),
        center_hz=center_hz,
        azimuth_deg=0.0,
    )


def pair_up(found: Records, centers: tuple[Truth, ...]) -> tuple[Ints, Ints, Floats]:
    """Indices of the found and true centers that belong together, and their distances."""
    apart_m = np.array([np.hypot(found["x"] - center.x, found["y"] - center.y) for center in centers])
    true, own = linear_sum_assignment(apart_m)
    return own, true, apart_m[true, own]


def right_kinds(found: Records, centers: tuple[Truth, ...], within_m: float) -> int:
    return sum(
        apart_m < within_m
        and KINDS[found["kind"][own]] == kind_of(centers[true].alpha, centers[true].length_m)
        for own, true, apart_m in zip(*pair_up(found, centers), strict=True)
    )
