"""The information criterion: the energy that is left over, plus a price for each fitted number."""

import math
from typing import NamedTuple

POINT_PARAMETERS = 4
FALSE_ALARM = 1e-3
"""The chance that noise alone gives a center, anywhere in the scene."""


class Criterion(NamedTuple):
    noise: float
    """The variance of a pixel."""
    price: float
    """The energy that a fitted number must explain."""
    heights_m: tuple[float, float]
    isotropic: bool = False
    """Allow only the plain points that the model is compared with."""


def price_in_noise(samples: int) -> float:
    """Of a fitted number. It grows like the Bayesian criterion's, and a point's four give `FALSE_ALARM`."""
    threshold = math.log(samples / FALSE_ALARM)
    return (threshold + math.log(threshold) + 1) / POINT_PARAMETERS
