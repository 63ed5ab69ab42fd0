"""The three hypotheses of Austin and Moses for a resolution cell, by Monte Carlo and by their laws."""

from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from scipy import stats

from onboard.arrays import Complexes, Floats
from onboard.detection.thresholds import INTERFERENCE_VARIANCE, m1_threshold, m3_pass_rate

CELLS = 100_000
_RAYLEIGH, _NOISE_VARIANCE = 0.7, 0.07**2
_HEIGHT_RAD_PER_M = 4 * np.pi * np.radians(0.05) / 0.03
_NAMES = ("H0: noise", "H1: one scatterer", "H2: several")


class Rates(NamedTuple):
    """The shares of cells that one m3 threshold keeps, at 20 dB."""

    threshold: float
    several: float
    several_by_law: float
    single: float
    single_by_law: float


def height_histograms(rng: np.random.Generator) -> tuple[Figure, list[float]]:
    """The paper's Figure 4, and the median error in meters under each hypothesis."""
    figure = Figure(figsize=(11, 3.1), layout="constrained")
    amplitude, phase_rad = rng.rayleigh(_RAYLEIGH, CELLS), rng.uniform(-np.pi, np.pi, CELLS)
    medians_m = []
    for hypothesis, axes in enumerate(figure.subplots(1, 3, sharex=True)):
        first, second = _cells(rng, amplitude * (hypothesis > 0), _NOISE_VARIANCE, hypothesis == 2, phase_rad)
        error_m = (np.angle(second * first.conj()) - phase_rad * (hypothesis > 0)) / _HEIGHT_RAD_PER_M
        medians_m.append(float(np.median(np.abs(error_m))))
        axes.hist(error_m, 161, range=(-17.2, 17.2), density=True)
        axes.set(
            title=_NAMES[hypothesis], xlabel="height error (m)", ylabel="density (1/m)" * (not hypothesis)
        )
    return figure, medians_m


def roc_curves(rng: np.random.Generator) -> tuple[Figure, list[Rates]]:
    """Lines are the laws that set the thresholds, and dots are counted."""
    figure = Figure(figsize=(11, 4.2), layout="constrained")
    left, right = figure.subplots(1, 2)
    ones, false_alarms = np.ones(CELLS), np.logspace(-6, 0, 61)
    thresholds = np.array([m1_threshold(each) for each in false_alarms])
    on_noise = _powers(_cells(rng, 0 * ones, 1)).sum(axis=0)
    for snr_db in (0, 3, 6, 10):
        snr, counted = 10 ** (snr_db / 10), thresholds[20::8, None]
        (line,) = left.plot(false_alarms, stats.ncx2.sf(2 * thresholds, 4, 4 * snr), label=f"{snr_db} dB")
        lit = _powers(_cells(rng, np.sqrt(snr) * ones, 1)).sum(axis=0)
        left.plot(
            (on_noise > counted).mean(axis=1), (lit > counted).mean(axis=1), "o", color=line.get_color()
        )
    left.set(title="m1", xscale="log", xlabel="noise kept", ylabel="scatterers kept")

    rates, limits = [], np.linspace(0, 1, 81)
    for snr_db in (5, 10, 15, 20):
        variance = 10 ** (-snr_db / 10)
        laws = [
            [m3_pass_rate(each, variance + extra) for each in limits] for extra in (INTERFERENCE_VARIANCE, 0)
        ]
        (line,) = right.plot(*laws, label=f"{snr_db} dB")
        several, single = (_m3(_cells(rng, ones, variance, interfered)) for interfered in (True, False))
        rates = [
            Rates(
                limits[n], np.mean(several <= limits[n]), laws[0][n], np.mean(single <= limits[n]), laws[1][n]
            )
            for n in (8, 16, 32)
        ]
        right.plot(
            [each.several for each in rates], [each.single for each in rates], "o", color=line.get_color()
        )
    right.set(title="m3", xlabel="cells with several scatterers kept", ylabel="cells with one kept")
    for axes in (left, right):
        axes.legend(title="SNR in one antenna")
        axes.grid(alpha=0.3)
    return figure, rates


def _cells(
    rng: np.random.Generator,
    amplitude: Floats,
    noise_variance: float,
    interfered: bool = False,
    phase_rad: Floats | float = 0.0,
) -> Complexes:
    """[antenna, cell]. Noise and interference are circular, so the common phase may be zero."""
    variance = noise_variance + interfered * INTERFERENCE_VARIANCE * amplitude**2
    disturbance = rng.standard_normal((2, 2 * len(amplitude))).view(np.complex128) * np.sqrt(variance / 2)
    return np.asarray(np.stack([amplitude, amplitude * np.exp(1j * phase_rad)]) + disturbance)


def _powers(cells: Complexes) -> Floats:
    return np.asarray(np.abs(cells) ** 2)


def _m3(cells: Complexes) -> Floats:
    first, second = _powers(cells)
    return np.asarray(np.abs(first - second) / (first + second))
