"""The laws of m1 and m3 (Austin and Moses), and the noise level that m1 is measured against."""

from functools import cache, lru_cache

import numpy as np
from scipy import special

from onboard.arrays import Floats, Singles
from onboard.model.settings import Settings

DEFAULT_PFA = 1e-6
INTERFERENCE_VARIANCE = 0.6
"""The paper's model of a cell with several scatterers: the others' variance over the strongest's power."""
MOST_SPECKLE_VARIANCE = 2.0
"""Over the squared mean: 1/2 for noise in two antennas, 1 for clutter, and more for clutter with texture."""
_MODEL_NOISE_VARIANCE = 0.01
_NOISE_SAMPLES = 16384
_CENSORED_SHARE = 0.01


@cache
def m1_threshold(false_alarm: float, channels: int = 2) -> float:
    """In noise variances. On noise, m1 over the variance is Gamma(channels, 1)."""
    return float(special.gammainccinv(channels, false_alarm))


def chosen_m1(settings: Settings, channels: int) -> float:
    return float(settings.m1 or m1_threshold(settings.pfa or DEFAULT_PFA, channels))


@lru_cache(maxsize=16)
def clutter_thresholds(m1_on_noise: float, channels: int) -> tuple[Floats, Floats]:
    """Relative variances of m1, and the thresholds in channel variances that noise's false-alarm rate needs.

    From noise to pure clutter, one eigenvalue of the channels' covariance grows at the others' cost.
    Beyond that, texture is taken to give a gamma law.
    """
    false_alarm = max(special.gammaincc(channels, m1_on_noise), 1e-200)
    stretch = m1_on_noise / special.gammainccinv(channels, false_alarm)
    textured = np.linspace(1, MOST_SPECKLE_VARIANCE, 9)
    variances, thresholds = (
        [textured],
        [channels * textured * special.gammainccinv(1 / textured, false_alarm)],
    )
    if channels > 1:
        large = np.linspace(1, channels, 17)[1:-1]
        small, rest = (channels - large) / (channels - 1), channels - 1
        low, high = np.zeros_like(large), np.full_like(large, thresholds[0][0] + channels)
        for _ in range(40):
            t = (low + high) / 2
            tail = (
                np.exp(-t / large)
                * special.gammainc(rest, t / small - t / large)
                / (1 - small / large) ** rest
            )
            above = tail + special.gammaincc(rest, t / small) > false_alarm
            low, high = np.where(above, t, low), np.where(above, high, t)
        variances = [np.array([1 / channels]), (large**2 + rest * small**2) / channels**2, *variances]
        thresholds = [np.array([m1_on_noise / stretch]), high, *thresholds]
    return np.concatenate(variances), stretch * np.concatenate(thresholds)


def m3_pass_rate(threshold: float, variance: float, polarizations: int = 1) -> float:
    """The chance that m3 is at most `threshold`, with independent disturbances of this relative variance.

    Each antenna's power is noncentral chi-square, so its share of the total is a Poisson mixture of betas.
    """
    mean = polarizations / variance
    terms = np.arange(int(mean + 8 * np.sqrt(mean) + 16))
    poisson = np.exp(terms * np.log(mean) - mean - special.gammaln(terms + 1))
    below = special.betainc(polarizations + terms[:, None], polarizations + terms, (1 + threshold) / 2)
    return float(2 * poisson @ below @ poisson - 1)


def m3_threshold(false_alarm: float, polarizations: int = 1) -> float:
    """The threshold that keeps this share of cells with several scatterers, at 20 dB."""
    from scipy.optimize import brentq

    def excess(threshold: float) -> float:
        return (
            m3_pass_rate(threshold, INTERFERENCE_VARIANCE + _MODEL_NOISE_VARIANCE, polarizations)
            - false_alarm
        )

    return float(brentq(excess, 0, 1)) if excess(0) < 0 < excess(1) else round(false_alarm)


def noise_variance(m1: Singles, channels: int) -> float:
    """One channel's noise variance, from the median of the cells [row, column] that hold only noise."""
    stride = max(1, int(np.sqrt(m1.size / _NOISE_SAMPLES)))
    levels = np.sort(m1[::stride, ::stride], axis=None)
    noisy_cells = len(levels)
    # Cells that stand out of the estimate hold signal, and leaving them out lowers the next one.
    for _ in range(3):
        variance = float(levels[noisy_cells // 2]) / m1_threshold(0.5, channels)
        below = levels.searchsorted(np.float32(variance * m1_threshold(_CENSORED_SHARE, channels)))
        noisy_cells = min(int(below / (1 - _CENSORED_SHARE)), len(levels))
    return variance
