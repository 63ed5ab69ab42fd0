"""The half integers that alpha may take, and whether data can tell them apart."""

import math

import numpy as np

from onboard.arrays import Bools, Floats
from onboard.compression.taper import even_offsets
from onboard.products.centers.bound import cramer_rao, far_field_radar
from onboard.products.centers.model import ALPHA, PARAMETERS, make_centers

ALPHAS = np.array([-2, -1, -0.5, 0, 0.5, 1])
DECISIVE_SIGMA = 0.17
"""With a larger error, rounding would give the wrong alpha for more than one center in seven."""
_HALF_STEP = 0.25
_LEAST_POSTERIOR, _VAGUEST_SIGMA = 0.85, 0.3
_GRID = 32


def nearest_alphas(estimates: Floats) -> Floats:
    return np.asarray(ALPHAS[np.abs(estimates[:, None] - ALPHAS).argmin(axis=1)])


def is_decided(estimates: Floats, sigmas: Floats) -> Bools:
    """An estimate must lie near a half integer, and be sharp, or at least favor that one clearly."""
    misses = np.abs(estimates[:, None] - ALPHAS)
    nearest = misses.min(axis=1, keepdims=True)
    odds = np.exp((nearest**2 - misses**2) / (2 * sigmas[:, None] ** 2 + 1e-12)).sum(axis=1)
    clear = (odds * _LEAST_POSTERIOR <= 1) & (sigmas <= _VAGUEST_SIGMA)
    return np.asarray((nearest[:, 0] < _HALF_STEP + 2 * sigmas) & (clear | (sigmas <= DECISIVE_SIGMA)))


def chance_of_right_alpha(sigma: float, choices: int) -> float:
    """If that many neighboring half integers are equally likely. Those at the ends can err only one way."""
    return 1 - (1 - 1 / choices) * math.erfc(_HALF_STEP / (sigma * math.sqrt(2)))


def point_alpha_sigma(center_hz: float, bandwidth_hz: float, aperture_deg: float, snr_db: float) -> float:
    """The bound for a lone localized center, with this SNR in the untapered image."""
    offsets = even_offsets(_GRID)
    radar = far_field_radar(center_hz + bandwidth_hz * offsets, aperture_deg * offsets)
    point = make_centers(np.zeros((1, PARAMETERS)), 1.0)
    point["free"][:, ALPHA] = True
    return math.sqrt(cramer_rao(radar, point, _GRID**2 / 10 ** (snr_db / 10))[0, ALPHA, ALPHA])
