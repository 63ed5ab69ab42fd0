"""Smooth random functions that can be read anywhere, in any order."""

import numpy as np

from onboard.arrays import Floats

_WAVES = 32
PEAK_TO_RMS = (2 * _WAVES) ** 0.5
"""No value is larger than so many times the root mean square."""


class Waves:
    """A sum of sines whose correlation falls as exp(-(distance / scale)^2)."""

    def __init__(self, rms: float, scale: float, dimensions: int, rng: np.random.Generator) -> None:
        self._amplitude = rms * np.sqrt(2 / _WAVES)
        self._wavenumbers = rng.normal(0, np.sqrt(2) / scale, (dimensions, _WAVES))
        self._phases = rng.uniform(0, 2 * np.pi, _WAVES)

    def at(self, places: Floats) -> Floats:
        """[place] for `places` [place, dimension]."""
        return np.asarray(self._amplitude * np.sin(places @ self._wavenumbers + self._phases).sum(axis=1))

    def gradient(self, places: Floats) -> Floats:
        """[place, dimension]"""
        return np.asarray(
            self._amplitude * np.cos(places @ self._wavenumbers + self._phases) @ self._wavenumbers.T
        )
