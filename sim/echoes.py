"""Turn scattering centers into samples: spread them into range profiles, then transform.

This is a non-uniform FFT. It costs four taps for each center and pulse, where the direct sum costs
a term for every sample, and it agrees with that sum to better than -70 dB.
"""

import numpy as np
from scipy import fft

from onboard.arrays import Floats, Ints, Samples
from onboard.kernels.jit import inlined, kernel
from onboard.kernels.scalars import Vector, cos_sin, dot, plus
from onboard.kernels.simd import LANES, load, store
from onboard.model.pulses import LIGHT_M_PER_S
from sim.scenario import Radar
from sim.scene import Returns

_OVERSAMPLING = 4
_TAPS = LANES
_FRACTIONS = 4096
"""Places between two profile cells for which the taps are tabulated."""
_KAISER_BETA = 10.7
_GAUSS_LIMIT_RAD = 0.3
"""Below this argument a sinc is two Gauss nodes, to 3e-5; above it, its ends no longer nearly cancel."""


class EchoSynthesizer:
    """Noise-free samples for one radar's band."""

    def __init__(self, radar: Radar) -> None:
        self._cells = fft.next_fast_len(_OVERSAMPLING * radar.samples, real=True)
        harmonics = np.arange(radar.samples) - radar.samples // 2
        frequency_hz = radar.start_hz + radar.step_hz * np.arange(radar.samples)
        self._bins = harmonics % self._cells
        self._relative_frequency = frequency_hz / radar.center_hz
        self._cycles_per_m = (
            2 * float(frequency_hz[radar.samples // 2]) / LIGHT_M_PER_S,
            2 * radar.step_hz / LIGHT_M_PER_S,
            2 * radar.center_hz / LIGHT_M_PER_S,
        )
        fractions = np.linspace(0, 1, _FRACTIONS, endpoint=False) + 0.5 / _FRACTIONS
        self._taps = _kaiser(np.arange(_TAPS) - (_TAPS / 2 - 1) - fractions[:, None]).astype(np.complex64)
        coarse = np.linspace(-_TAPS / 2, _TAPS / 2, 129)
        turns = harmonics / self._cells
        response = np.trapezoid(_kaiser(coarse) * np.cos(2 * np.pi * turns[:, None] * coarse), coarse)
        # The taps start at the center's own cell instead of straddling it, which delays the profile.
        self._equalizer = np.exp(2j * np.pi * turns * (_TAPS / 2 - 1)) / response

    def add(
        self,
        signal: Samples,
        returns: Returns,
        polarization: int,
        tx_m: Floats,
        rx_m: Floats,
        reference_m: Floats,
    ) -> None:
        """Add one channel's echoes to `signal` [pulse, sample]."""
        if len(returns.exponent) == 0:
            return
        # A profile for each power of frequency. The ends of a line have one power less than the line.
        end_exponent = returns.exponent - returns.extent_m.any(axis=1)
        exponents, rows = np.unique([returns.exponent, end_exponent], return_inverse=True)
        profiles = np.zeros((len(signal), len(exponents), self._cells + _TAPS), np.complex64)
        _spread(
            profiles,
            (tx_m.T.copy(), rx_m.T.copy(), reference_m),
            (returns.position_m, returns.extent_m, rows.reshape(2, -1)),
            np.ascontiguousarray(returns.amplitude[polarization]),
            self._cycles_per_m,
            self._taps,
        )
        profiles[..., :_TAPS] += profiles[..., self._cells :]
        spectra = fft.fft(profiles[..., : self._cells], overwrite_x=True)
        for row, exponent in enumerate(exponents):
            weights = self._equalizer * 1j**exponent * self._relative_frequency**exponent
            signal += spectra[:, row].take(self._bins, axis=1) * weights.astype(np.complex64)


def reference_ranges(tx_m: Floats, rx_m: Floats) -> Floats:
    """Half the path through the scene center, for positions [..., 3]."""
    return np.asarray((np.linalg.norm(tx_m, axis=-1) + np.linalg.norm(rx_m, axis=-1)) / 2)


def _kaiser(offset_cells: Floats) -> Floats:
    return np.i0(_KAISER_BETA * np.sqrt(1 - (2 * offset_cells / _TAPS) ** 2)) / np.i0(_KAISER_BETA)


@kernel
def _spread(
    profiles: Samples,
    antennas: tuple[Floats, Floats, Floats],
    centers: tuple[Floats, Floats, Ints],
    amplitude: Samples,
    cycles_per_m: tuple[float, float, float],
    taps: Samples,
) -> None:
    """Add each center to `profiles` [pulse, row, cell] at its exact range, with its carrier phase.

    A line is two points, because sinc(x) = (exp(jx) - exp(-jx)) / 2jx and x is proportional to
    frequency. Antenna positions are [3, pulse], so that the loop over pulses vectorizes.
    `cycles_per_m` is 2 f / c for the middle sample, the step and the band's center.
    """
    tx_m, rx_m, reference_m = antennas
    position_m, extent_m, rows = centers
    carrier, step, center = cycles_per_m
    pulses, places = len(profiles), (profiles.shape[2] - _TAPS) * _FRACTIONS
    place, row = np.empty(pulses, np.int32), np.empty(pulses, np.int32)
    real, imaginary = np.empty(pulses, np.float32), np.empty(pulses, np.float32)
    for n in range(len(position_m)):
        position = position_m[n, 0], position_m[n, 1], position_m[n, 2]
        extent = extent_m[n, 0], extent_m[n, 1], extent_m[n, 2]
        own_row, end_row = rows[0, n], rows[1, n]
        points = 1 if own_row == end_row else 2
        for point in range(points):
            for pulse in range(pulses):
                tx_range_m, tx_depth_m = _range_and_depth(tx_m, pulse, position, extent)
                rx_range_m, rx_depth_m = _range_and_depth(rx_m, pulse, position, extent)
                nearer_m = (1 - 2 * point) * (tx_depth_m + rx_depth_m) / 4
                argument = 2 * np.pi * center * nearer_m
                if abs(argument) < _GAUSS_LIMIT_RAD:
                    row[pulse], weight, nearer_m = own_row, 1 / points, nearer_m / np.sqrt(3.0)
                else:
                    row[pulse], weight = end_row, 0.5 / argument
                range_m = (tx_range_m + rx_range_m) / 2 - reference_m[pulse] - nearer_m
                cos, sin = cos_sin(-carrier * range_m)
                real[pulse], imaginary[pulse] = weight * cos, weight * sin
                laps = step * range_m
                place[pulse] = np.int32((laps - np.floor(laps)) * places)
            for pulse in range(pulses):
                value = amplitude[pulse, n] * complex(real[pulse], imaginary[pulse])
                cell = pulse, row[pulse], place[pulse] // _FRACTIONS
                spread = load(taps, (place[pulse] % _FRACTIONS, 0)) * value
                store(profiles, cell, load(profiles, cell) + spread)


@inlined
def _range_and_depth(antenna_m: Floats, pulse: int, position: Vector, extent: Vector) -> tuple[float, float]:
    """The distance from an antenna to a center, and the center's extent along that line."""
    sight = plus((antenna_m[0, pulse], antenna_m[1, pulse], antenna_m[2, pulse]), -1.0, position)
    range_m = np.sqrt(dot(sight, sight))
    return range_m, dot(sight, extent) / (range_m + 1e-30)
