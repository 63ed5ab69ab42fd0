"""From an FMCW radar's beat signal to frequency samples.

For a delay t the mixer gives exp(2 pi j (f t - slope t^2 / 2)), or its real part, where f is the frequency
being sent at that sample. A falling ramp is read backwards, so that every echo has a positive beat.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from onboard.arrays import Complexes, Floats, Samples
from onboard.compression.band import Band
from onboard.errors import InputError
from onboard.model.pulses import LEAST_SAMPLES, LIGHT_M_PER_S

_OFFSET_CYCLES = 0.25
"""An offset may drift during a sweep like this much of a cycle."""
_LEAKAGE_LEFT = 1e-4
"""Of its amplitude. Each further factor of ten blinds the radar for about one more range cell."""
_BLIND_CYCLES = 3
"""Beyond the leakage, at that depth."""
_TONES_A_CYCLE = 3
_BOARD_CYCLES = 32
"""Behind long cables, leakage is near their start or their end. It is sought this far from either."""
_MOST_LEAKAGE_CYCLES = 256
"""Each costs two products with every sweep."""


class Ramp(NamedTuple):
    start_hz: float
    """Being sent at the sweep's first sample."""
    slope_hz_per_s: float


@dataclass(frozen=True, kw_only=True)
class Sampling:
    samples: int
    rate_hz: float
    is_complex: bool
    settling_samples: int = 0
    """At the start of each sweep. They are dropped."""
    delay_s: float = 0.0
    """Of every echo, beyond its flight through the air."""


class SweepConverter:
    """For ramps that are equally steep. All give the same `band`: the frequencies that they share.

    A beat of amplitude A becomes an echo of amplitude A. Each sweep is converted by itself.
    """

    def __init__(
        self,
        ramps: Sequence[Ramp],
        sampling: Sampling,
        leakage_m: float,
        ranges_m: tuple[float, float] | None = None,
    ) -> None:
        self._ramps, self._is_complex = ramps, sampling.is_complex
        slope_hz_per_s = abs(ramps[0].slope_hz_per_s)
        sample_hz = slope_hz_per_s / sampling.rate_hz
        low_hz, count, cuts = _shared_samples(ramps, sampling)
        self._size = fft.next_fast_len(count + count % 2, real=True)
        cell_m, cables_m = LIGHT_M_PER_S / (2 * sample_hz * self._size), LIGHT_M_PER_S * sampling.delay_s / 2

        cycles_per_m = count / self._size / cell_m
        leakage_cycles = max((leakage_m + cables_m) * cycles_per_m, _OFFSET_CYCLES)
        beats = self._size // 2
        if sampling.is_complex:
            # The highest beats are the leakage's image, and are removed with it.
            beats = max(self._size - math.ceil(leakage_cycles) - _BLIND_CYCLES, beats)
        near_m, far_m = ranges_m or (0.0, math.inf)
        first = max(math.floor((near_m + cables_m) / cell_m), 0)
        stop = math.ceil(min((far_m + cables_m) / cell_m, beats))
        if stop - first < LEAST_SAMPLES:
            raise InputError(
                f"the sweeps reach from {max(-cables_m, 0):.4g} to {beats * cell_m - cables_m:.4g} m, which "
                "leaves no range to image; check slope_hz_per_s, sample_rate_hz, delay_ns and range_m"
            )
        self._beats, self._cells = slice(first, stop), fft.next_fast_len(stop - first)
        self.band = Band(
            start_hz=low_hz,
            step_hz=sample_hz * self._size / self._cells,
            samples=(count - 1) * self._cells // self._size + 1,
            reference_m=(first + self._cells / 2) * cell_m - cables_m,
        )

        beat = np.arange(first, stop) / self._size  # in cycles a sample
        self._slices = [own for own, _ in cuts]
        # The first term is the residual video phase. The second moves the samples onto the shared grid.
        self._filters = [
            np.exp(
                1j * np.pi * (beat * sampling.rate_hz) ** 2 / ramp.slope_hz_per_s + 2j * np.pi * beat * shift
            ).astype(np.complex64)
            for ramp, (_, shift) in zip(ramps, cuts, strict=True)
        ]
        turns = 2 * self.band.frequency_hz * (self.band.reference_m + cables_m) / LIGHT_M_PER_S
        turns -= first * np.arange(self.band.samples) / self._cells
        self._factors = np.exp(2j * np.pi * turns) * (1 if sampling.is_complex else 2) / self._size

        if leakage_cycles + leakage_m * cycles_per_m > beats:
            raise InputError(
                f"leakage_m = {leakage_m:g} and delay_ns = {sampling.delay_s * 1e9:g} cover most of the "
                f"sweeps' {beats * cell_m:.4g} m of range; check them, slope_hz_per_s and sample_rate_hz"
            )
        if leakage_m * cycles_per_m > _MOST_LEAKAGE_CYCLES:
            raise InputError(
                f"leakage_m = {leakage_m:g} covers {leakage_m * cycles_per_m:.0f} range cells; give at most "
                f"{_MOST_LEAKAGE_CYCLES / cycles_per_m:.3g}, and drop farther ranges with range_m"
            )
        tones = np.linspace(0, leakage_cycles, math.ceil(_TONES_A_CYCLE * leakage_cycles) + 4)
        self._leakage = _spanning(
            tones[(tones < _BOARD_CYCLES) | (tones > cables_m * cycles_per_m - _BOARD_CYCLES)], count
        )

    def middle_s(self, ramp: int) -> float:
        """From a sweep's first sample until the band's center is sent: the time of the pulse's position."""
        return (self.band.center_hz - self._ramps[ramp].start_hz) / self._ramps[ramp].slope_hz_per_s

    def travel_s(self, ramp: int) -> float:
        """Times the antennas' velocity, it is `PulseBlock.sweep_travel_m`. A falling ramp's is negative."""
        return self.band.center_hz / self._ramps[ramp].slope_hz_per_s

    def convert(self, recorded: NDArray[Any], ramp: int, correction: Complexes) -> Samples:
        """[sweep, frequency] from `recorded` [sweep, sample], times `correction` [frequency]."""
        kept, single = recorded[:, self._slices[ramp]], np.complex64 if self._is_complex else np.float32
        if not np.can_cast(kept.dtype, single):
            kept = kept - kept[:, :1].astype(
                np.result_type(kept, np.float64)
            )  # An offset would take all bits.
        beat = kept.astype(single)
        for part in (beat.real, beat.imag) if self._is_complex else (beat,):
            # A product for each sweep, because the rounding of one large product depends on its size.
            weights = np.ascontiguousarray(part)[:, np.newaxis] @ self._leakage.T
            part -= (weights @ self._leakage)[:, 0]
        spectrum = (fft.fft if self._is_complex else fft.rfft)(beat, self._size)[:, self._beats]
        signal: Samples = fft.ifft(spectrum * self._filters[ramp], self._cells, norm="forward")
        signal = np.conjugate(signal[:, : self.band.samples])
        signal *= (self._factors * correction).astype(np.complex64)
        return signal


def _shared_samples(
    ramps: Sequence[Ramp], sampling: Sampling
) -> tuple[float, int, list[tuple[slice, float]]]:
    """The lowest frequency of all ramps, and the number of samples from there.

    For each ramp, those samples by rising frequency, and the fraction of one by which they start too low.
    """
    sample_hz = abs(ramps[0].slope_hz_per_s) / sampling.rate_hz
    settled = np.arange(sampling.settling_samples, sampling.samples)
    lows_hz = [
        ramp.start_hz + min(settled[[0, -1]] * ramp.slope_hz_per_s / sampling.rate_hz) for ramp in ramps
    ]
    shifts = [(max(lows_hz) - low_hz) / sample_hz for low_hz in lows_hz]
    count = len(settled) - round(max(shifts))
    if count < 2 * LEAST_SAMPLES:
        raise InputError(
            f"only {max(count, 0)} samples of a sweep are left; check samples, settling_samples and turn_hz"
        )
    cuts = []
    for ramp, shift in zip(ramps, shifts, strict=True):
        step = 1 if ramp.slope_hz_per_s > 0 else -1
        first = int(settled[::step][round(shift)])
        stop = first + step * count
        cuts.append((slice(first, stop if stop >= 0 else None, step), shift - round(shift)))
    return float(max(lows_hz)), count, cuts


def _spanning(tones: Floats, samples: int) -> NDArray[np.float32]:
    """Orthonormal rows [vector, sample] that span `tones`, in cycles a sweep, and those between neighbors.

    Blanking those range cells instead would leave the leakage's sidelobes, at every range.
    """
    phase_rad: Floats = 2 * np.pi * np.outer(tones, np.linspace(-0.5, 0.5, samples))
    _, strengths, rows = np.linalg.svd(np.vstack([np.cos(phase_rad), np.sin(phase_rad)]), full_matrices=False)
    return np.ascontiguousarray(rows[strengths > _LEAKAGE_LEFT * strengths[0]], np.float32)
