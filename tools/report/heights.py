"""What the baselines give in height."""

import numpy as np

from onboard.arrays import Floats
from onboard.geometry.collection import is_baseline
from onboard.height.tomography.baselines import unambiguous_m


def heights_m(kz: Floats, normal_z: float, step_hz: float, snr_db: float) -> tuple[float, float] | None:
    """The height of ambiguity in z, and one look's error normal to the slant plane, given a baseline.

    `kz` [antenna] is each one's phase for a meter along that normal.
    """
    if len(kz) < 2 or not is_baseline(span := float(np.ptp(kz)), step_hz):
        return None
    ambiguity_m = (unambiguous_m(kz) if len(kz) > 2 else 2 * np.pi / span) * normal_z
    return ambiguity_m, float(1 / (kz.std() * np.sqrt(2 * len(kz)) * 10 ** (snr_db / 20)))
