"""The Cramer-Rao bound, for any centers and any radar, and what it says about alpha."""

import math

import numpy as np

from onboard.arrays import Bools, Floats, Records
from onboard.centers.model import AMPLITUDE, PARAMETERS, PHASE, Z
from onboard.centers.solver import jacobian
from onboard.centers.spectrum import TAPER, Looks, Spectrum, make_spectrum
from onboard.screening import RAD_PER_M_PER_HZ

ALPHA_STEP = 0.5
DECISIVE_SIGMA = 0.17
"""With a larger error, rounding would give the wrong alpha for more than one center in seven."""
_UNKNOWNS = PARAMETERS + 2
_JITTER = 1e-11


def far_field_radar(frequency_hz: Floats, azimuth_deg: Floats, elevation_deg: float = 0.0) -> Spectrum:
    """A spectrum without values, for the bound. Azimuths are counted from the middle of the aperture."""
    azimuth, elevation = np.radians(azimuth_deg)[None, :, None], math.radians(elevation_deg)
    level = math.cos(elevation)
    sight = np.stack(
        [level * np.cos(azimuth), level * np.sin(azimuth), math.sin(elevation) + 0 * azimuth], -1
    )
    wavenumber, one = RAD_PER_M_PER_HZ * frequency_hz, np.ones(1)
    looks = Looks(wavenumber, sight, 0 * one, wavenumber * sight[..., 1], one, one)
    values = np.zeros((1, len(azimuth_deg), len(frequency_hz)), complex)
    return make_spectrum(values, looks, np.zeros(3), float(wavenumber.mean()))


class Information:
    """What a spectrum tells about some centers, if the noise in its image has a variance of 1."""

    def __init__(self, spectrum: Spectrum, centers: Records) -> None:
        self._spectrum, self._magnitudes = spectrum, np.abs(centers["amplitude"])
        columns = jacobian(spectrum, centers["parameters"].copy(), centers["amplitude"].copy())
        rows, taper = columns.reshape(-1, columns.shape[2]).astype(float), spectrum.table[TAPER]
        self._normal = rows @ rows.T
        self._scatter = (rows * np.tile(taper, 2)) @ rows.T if np.ptp(taper) > 1e-9 else None

    def covariance(self, free: Bools) -> Floats:
        """[center, unknown, unknown] of the parameters, the amplitude and its phase in radians.

        `free` [center, PARAMETERS] are those that are not known. For a tapered spectrum this is the
        covariance of the weighted fit, which is somewhat above the bound.
        """
        count = len(free)
        places = np.flatnonzero(np.column_stack([free, np.ones((count, 2), bool)]))
        chosen = np.ix_(places, places)
        scale = 1 / np.sqrt(self._normal.diagonal()[places] + 1e-100)
        scales = np.outer(scale, scale)
        inverse = np.linalg.inv(self._normal[chosen] * scales + _JITTER * np.eye(len(places))) * scales
        whole = np.zeros_like(self._normal)
        whole[chosen] = inverse if self._scatter is None else inverse @ self._scatter[chosen] @ inverse
        own = whole.reshape(count, _UNKNOWNS, count, _UNKNOWNS)[np.arange(count), :, np.arange(count)] / 2

        # Back from the solver's unknowns; see `derivative`.
        change = np.tile(np.eye(_UNKNOWNS), (count, 1, 1))
        change[:, :3, Z] = self._spectrum.lift
        change[:, PHASE, :3] = -self._spectrum.wave @ change[0, :3, :3]
        change[:, AMPLITUDE, AMPLITUDE] = self._magnitudes
        return np.asarray(change @ own @ change.mT)

    def sigmas(self, free: Bools) -> Floats:
        """[center, unknown] standard deviations."""
        return np.sqrt(np.abs(self.covariance(free).diagonal(axis1=1, axis2=2)))


def cramer_rao(radar: Spectrum, centers: Records, sample_noise: float) -> Floats:
    """`Information.covariance` of the centers' free parameters, for white noise of this variance a sample."""
    return Information(radar, centers).covariance(centers["free"]) * sample_noise / radar.table.shape[1]


def chance_of_right_alpha(sigma: float, choices: int = 5) -> float:
    """If that many neighboring half integers are equally likely. Those at the ends can err only one way."""
    return 1 - (1 - 1 / choices) * math.erfc(ALPHA_STEP / 2 / (sigma * math.sqrt(2)))
