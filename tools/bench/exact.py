"""The matched filter as a plain sum over every sample: the slow reference for benchmarks and tests."""

import numpy as np
from scipy.signal.windows import taylor

from onboard.arrays import Complexes, Floats
from onboard.model.pulses import LIGHT_M_PER_S, PulseBlock


def exact_matched_filter(block: PulseBlock, channel: int, points_m: Floats) -> Complexes:
    """At `points_m` [point, 3], with a 35 dB Taylor window over the block's evenly spaced pulses."""
    _, pulses, samples = block.signal.shape
    window = np.outer(taylor(pulses, 4, 35), taylor(samples, 4, 35))
    weighted = block.signal[channel] * (window / window.sum())
    out_m, back_m = (
        np.linalg.norm(at[channel] - points_m[:, None], axis=2) for at in (block.tx_m, block.rx_m)
    )
    rad_per_hz = 4 * np.pi / LIGHT_M_PER_S * ((out_m + back_m) / 2 - block.reference_m[channel])
    # Horner's rule over the evenly spaced frequencies.
    turn, total = np.exp(1j * rad_per_hz * block.step_hz[channel]), np.zeros(rad_per_hz.shape, complex)
    for column in weighted.T[::-1]:
        total = total * turn + column
    return np.asarray((total * np.exp(1j * rad_per_hz * block.start_hz[channel])).sum(axis=1))


def error_db(measured: Complexes, exact: Complexes) -> float:
    """The energy of the complex difference, relative to the exact values'."""
    return float(10 * np.log10(np.sum(np.abs(measured - exact) ** 2) / np.sum(np.abs(exact) ** 2)))
