"""The Cramer-Rao bound, for any centers and any radar."""

import math

import numpy as np

from onboard.arrays import Bools, Floats, Records
from onboard.geometry.table import RAD_PER_M_PER_HZ
from onboard.products.centers.model import AMPLITUDE, PARAMETERS, PHASE, Z
from onboard.products.centers.solver import jacobian
from onboard.products.centers.spectrum import TAPER, Looks, Spectrum, make_spectrum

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
        columns = jacobian(spectrum, centers["parameters"].copy(), centers["amplitude"].copy())
        rows = columns.reshape(-1, columns.shape[2]).astype(float)
        scale = 1 / np.sqrt(np.vecdot(rows, rows) + 1e-100)
        rows *= scale[:, None]
        self._normal = rows @ rows.T
        self._scatter = (rows.reshape(len(rows), 2, -1) * spectrum.table[TAPER]).reshape(rows.shape) @ rows.T

        # Back from the solver's unknowns; see `derivative`.
        change = np.eye(_UNKNOWNS)
        change[:3, Z] = spectrum.lift
        change[PHASE, :3] = -spectrum.wave @ change[:3, :3]
        self._change = change * scale.reshape(-1, 1, _UNKNOWNS)
        self._change[:, AMPLITUDE] *= np.abs(centers["amplitude"])[:, None]

    def covariance(self, free: Bools) -> Floats:
        """[center, unknown, unknown] of the parameters, the amplitude and its phase in radians.

        `free` [center, PARAMETERS] are those that are not known. For a tapered spectrum this is the
        covariance of the weighted fit, which is somewhat above the bound.
        """
        unknown = np.ones((len(free), _UNKNOWNS))
        unknown[:, :PARAMETERS] = free
        chosen = unknown.reshape(-1, 1) * unknown.reshape(-1)
        inverse = np.linalg.inv(self._normal * chosen + _JITTER * np.eye(len(chosen))) * chosen
        rows = self._change @ inverse.reshape(len(free), _UNKNOWNS, -1)
        return np.asarray(rows @ self._scatter @ rows.mT / 2)

    def sigmas(self, free: Bools) -> Floats:
        """[center, unknown] standard deviations."""
        return np.sqrt(np.abs(self.covariance(free).diagonal(axis1=1, axis2=2)))


def cramer_rao(radar: Spectrum, centers: Records, sample_noise: float) -> Floats:
    """`Information.covariance` of the centers' free parameters, for white noise of this variance a sample."""
    return Information(radar, centers).covariance(centers["free"]) * (2 * sample_noise / len(radar.values))
