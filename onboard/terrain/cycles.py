"""The whole cycles that each region of an interferogram lacks.

The range shift measures them, if the antennas' delays are calibrated. The largest region is settled first.
The others are measured against it, which takes any error of delay out.
"""

from typing import NamedTuple

import numpy as np

from onboard.arrays import Floats
from onboard.terrain.unwrapping import Regions

SURE_LOG_ODDS = float(np.log(1000))
_FITTING_SIGMAS = 3.5
_SHIFT_ERROR_CYCLES, _SHIFT_ERROR_SHARE = 0.03, 0.03
"""The range shift's error without noise: from the images' interpolation, and from that of their slope."""
_GROUND_SPREAD, _REGION_SPREAD = 1.0, 0.2
"""In cycles, the mean distance of the ground from the reference surface, and of a lesser region from it."""
_NEAR_REFERENCE = 0.25
"""In cycles. Ground this near a surface that the user gave is on that surface's cycle."""
_SETTLED_SIGMA = 0.125
"""In cycles. A cycle that such a surface settled counts as a shift that is sure by itself."""


class Cycles(NamedTuple):
    whole: Floats
    """[region] to add to its phase. NaN for one that is left out."""
    shift_cycles: float
    shift_sigma_cycles: float
    """What the range shift would add to those. The merger pools it over a cell's looks."""
    is_misfit: bool
    """Whether the range shift lies clearly between two cycles, as it does with a wrong delay or phase."""
    is_off_reference: bool
    """Whether another cycle lies nearer the reference surface."""


def choose_cycles(
    regions: Regions, to_reference: float, *, is_reference_given: bool, is_shift_trusted: bool
) -> Cycles:
    """`to_reference` is the cycles that would put the largest region on the reference surface."""
    largest = int(regions.blocks.argmax())
    measured, sigma = regions.cycles[largest], regions.sigma_cycles[largest]
    spread = _REGION_SPREAD if is_reference_given else _GROUND_SPREAD
    whole, is_sure, fits = _likeliest(measured, sigma, to_reference, spread)
    is_near = is_reference_given and abs(np.rint(to_reference) - to_reference) < _NEAR_REFERENCE
    # A DEM may be a cycle off. If the phase meets it and the shift is off by more, the delay is to blame.
    fits = fits and is_shift_trusted and not (is_near and abs(whole - np.rint(to_reference)) > 1)
    if not fits:
        whole, is_sure = np.rint(to_reference), False
    is_sure = is_sure or (is_near and whole == np.rint(to_reference))
    cycles = np.full(len(regions.blocks), np.nan)
    for region in range(len(cycles)):
        level = whole + (regions.phase_rad[largest] - regions.phase_rad[region]) / (2 * np.pi)
        own, is_own_sure, own_fits = _likeliest(
            regions.cycles[region] - (0 if fits else measured - whole),
            np.hypot(regions.sigma_cycles[region], 0 if fits else sigma),
            level,
            _REGION_SPREAD,
        )
        if is_own_sure and own_fits:
            cycles[region] = own
    cycles[largest] = whole
    if is_sure and is_reference_given:
        shift = 0.0, _SETTLED_SIGMA
    else:
        shift = (measured - whole, _with_errors(measured, sigma)) if fits else (0.0, np.inf)
    return Cycles(cycles, *shift, not fits, bool(is_sure and whole != np.rint(to_reference)))


def _with_errors(measured: float, sigma: float) -> float:
    return float(np.sqrt(sigma**2 + _SHIFT_ERROR_CYCLES**2 + (_SHIFT_ERROR_SHARE * measured) ** 2))


def _likeliest(measured: float, sigma: float, expected: float, spread: float) -> tuple[float, bool, bool]:
    """The whole number, whether it is sure, and whether the measurement fits it. The prior is Laplace's."""
    sigma, centers = _with_errors(measured, sigma), np.rint([measured, expected])
    candidates = np.unique(centers[:, None] + [-1, 0, 1])
    costs = ((candidates - measured) / sigma) ** 2 / 2 + np.abs(candidates - expected) / spread
    best, second = np.argsort(costs)[:2]
    whole = float(candidates[best])
    return (
        whole,
        costs[second] - costs[best] > SURE_LOG_ODDS,
        abs(whole - measured) < _FITTING_SIGMAS * sigma,
    )
