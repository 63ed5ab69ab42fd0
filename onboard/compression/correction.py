"""Takes each antenna's gain, phase and delay out of its samples."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from onboard.arrays import Samples
from onboard.compression.gaps import without_padding
from onboard.model.plan import Imbalance, Plan
from onboard.model.pulses import PulseBlock


def correct(block: PulseBlock, plan: Plan) -> PulseBlock:
    """Delays are about the middle of the band, so any padding goes first."""
    block = without_padding(block, plan.sweep.occupancy)
    errors = plan.tomography.errors if plan.tomography else (Imbalance(), plan.imbalance)
    if all(each == Imbalance() for each in errors):
        return block
    signal = block.signal.copy()
    for antenna, own in enumerate(errors):
        if own != Imbalance():
            factors = undoing(own, plan.sweep.bandwidth_hz, signal.shape[2])
            with np.errstate(all="ignore"):  # Bad samples are masked later.
                signal[[channels[antenna] for channels in plan.pairs]] *= factors
    return replace(block, signal=signal)


@lru_cache(maxsize=64)
def undoing(imbalance: Imbalance, bandwidth_hz: float, samples: int) -> Samples:
    """[sample] the factor that takes an imbalance out."""
    off_center_hz = (np.arange(samples) - (samples - 1) / 2) * bandwidth_hz / samples
    phase_rad = np.radians(imbalance.phase_deg) - 2 * np.pi * off_center_hz * imbalance.delay_ns * 1e-9
    return np.asarray(10 ** (-imbalance.gain_db / 20) * np.exp(-1j * phase_rad), np.complex64)
