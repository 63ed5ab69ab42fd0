"""The frequencies and the range window that a recorder's samples are converted to."""

from dataclasses import dataclass

import numpy as np

from onboard.arrays import Complexes, Floats
from onboard.model.pulses import LIGHT_M_PER_S


@dataclass(frozen=True, kw_only=True)
class Band:
    start_hz: float
    step_hz: float
    samples: int
    reference_m: float
    """The middle of the range window."""

    @property
    def frequency_hz(self) -> Floats:
        """[sample]"""
        return self.start_hz + self.step_hz * np.arange(self.samples, dtype=np.float64)

    @property
    def center_hz(self) -> float:
        return self.start_hz + self.step_hz * (self.samples - 1) / 2

    @property
    def window_m(self) -> float:
        """The depth of the range window."""
        return LIGHT_M_PER_S / (2 * self.step_hz)

    @property
    def near_m(self) -> float:
        """Where the range window starts. It is negative if it holds the delay in the cables."""
        return self.reference_m - self.window_m / 2

    def correction(self, gain_db: float, phase_deg: float, delay_ns: float) -> Complexes:
        """[sample] undoes a receiver's errors. Its delay is a slope of phase that is zero at the center."""
        phase_rad = np.radians(phase_deg) - 2e-9 * np.pi * (self.frequency_hz - self.center_hz) * delay_ns
        return np.asarray(10 ** (-gain_db / 20) * np.exp(-1j * phase_rad))
