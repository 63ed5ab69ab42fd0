"""Turn scattering centers into samples: spread them into range profiles, then transform.

This is a non-uniform FFT. It costs four taps for each center and pulse, where the direct sum costs
a term for every sample, and it agrees with that sum to better than -70 dB.
"""

import numpy as np
from scipy import fft

from onboard.arrays import Floats, Ints, Samples, Singles
from onboard.kernels.jit import inlined, kernel
from onboard.kernels.scalars import cos_sin
from onboard.pulses import LIGHT_M_PER_S
from sim.scenario import Radar
from sim.scene import Returns

_OVERSAMPLING = 4
_TAPS = 4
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
        self._taps = _kaiser(np.arange(_TAPS) - (_TAPS / 2 - 1) - fractions[:, None]).astype(np.float32)
        coarse = np.linspace(-_TAPS / 2, _TAPS / 2, 129)
        turns = harmonics / self._cells
        response = np.trapezoid(_kaiser(coarse) * np.cos(2 * np.pi * turns[:, None] * coarse), coarse)
        # The taps start at the center's own cell instead of straddling it, which delays the profile.
        self._equalizer = np.exp(2j * np.pi * turns * (_TAPS / 2 - 1)) / response

    def add(self, signal: Samples, returns: Returns, polarization: int, tx_m: Floats, rx_m: Floats) -> None:
        """Add one channel's echoes to `signal` [pulse, sample], referenced to the scene center."""
        if len(returns.exponent) == 0:
            return
        # A profile for each power of frequency. The ends of a line have one power less than the line.
        end_exponent = returns.exponent - returns.extent_m.any(axis=1)
        exponents, rows = np.unique([returns.exponent, end_exponent], return_inverse=True)
        profiles = np.zeros((len(signal), len(exponents), self._cells + _TAPS), np.complex64)
        _spread(
            profiles,
            (tx_m, rx_m, reference_ranges(tx_m, rx_m)),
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
    taps: Singles,
) -> None:
    """Add each center to `profiles` [pulse, row, cell] at its exact range, with its carrier phase.

    A line is two points, because sinc(x) = (exp(jx) - exp(-jx)) / 2jx and x is proportional to
    frequency. `cycles_per_m` is 2 f / c for the middle sample, the step and the band's center.
    """
    tx_m, rx_m, reference_m = antennas
    position_m, extent_m, rows = centers
    carrier, step, center = cycles_per_m
    cells = profiles.shape[2] - _TAPS
    for pulse in range(len(profiles)):
        for n in range(len(position_m)):
            tx_range_m, tx_depth_m = _range_and_depth(tx_m, pulse, position_m, extent_m, n)
            rx_range_m, rx_depth_m = _range_and_depth(rx_m, pulse, position_m, extent_m, n)
            range_m = (tx_range_m + rx_range_m) / 2 - reference_m[pulse]
            reach_m = (tx_depth_m + rx_depth_m) / 4
            argument = 2 * np.pi * center * reach_m
            if rows[0, n] == rows[1, n]:
                row, points, weight, flip = rows[0, n], 1, 1.0, 1.0
            elif abs(argument) < _GAUSS_LIMIT_RAD:
                row, points, weight, flip = rows[0, n], 2, 0.5, 1.0
                reach_m /= np.sqrt(3.0)
            else:
                row, points, weight, flip = rows[1, n], 2, 0.5 / argument, -1.0
            for _ in range(points):
                cos, sin = cos_sin(-carrier * (range_m - reach_m))
                value = amplitude[pulse, n] * np.complex64(complex(cos * weight, sin * weight))
                laps = step * (range_m - reach_m)
                place = np.uint64((laps - np.floor(laps)) * (cells * _FRACTIONS))
                cell, fraction = place // np.uint64(_FRACTIONS), place % np.uint64(_FRACTIONS)
                for tap in range(_TAPS):
                    share = taps[fraction, tap]
                    profiles[pulse, row, cell + np.uint64(tap)] += complex(
                        value.real * share, value.imag * share
                    )
                reach_m, weight = -reach_m, flip * weight


@inlined
def _range_and_depth(
    antenna_m: Floats, pulse: int, position_m: Floats, extent_m: Floats, n: int
) -> tuple[float, float]:
    """The distance from an antenna to center `n`, and the center's extent along that line."""
    x = antenna_m[pulse, 0] - position_m[n, 0]
    y = antenna_m[pulse, 1] - position_m[n, 1]
    z = antenna_m[pulse, 2] - position_m[n, 2]
    range_m = np.sqrt(x * x + y * y + z * z)
    return range_m, (x * extent_m[n, 0] + y * extent_m[n, 1] + z * extent_m[n, 2]) / max(range_m, 1e-9)
