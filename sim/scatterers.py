"""Free-standing scattering centers: those a scenario lists, and its random fields."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from onboard.arrays import Floats, Ints, Samples, Singles
from onboard.model.pulses import Polarization
from sim.flights.footprint import Footprint
from sim.flights.patches import Patches
from sim.flights.survey import Survey, View
from sim.scenario import Field, Scatterer
from sim.scene import Returns, Sightings, polarimetric_gains
from sim.tracks import azimuths_deg

FADE_DEG = 10.0
"""Beyond its persistence a scatterer fades out as a squared cosine over this much azimuth."""

_GAIN_ACROSS_AXIS = {"odd": 1.0, "even": -1.0, "dipole": 0.0}


@dataclass(frozen=True, kw_only=True)
class Scatterers:
    """Centers that cast no shadows, and whose strength depends on the platform's azimuth alone."""

    position_m: Floats
    """[center, 3] in the scene frame."""
    extent_m: Floats
    """[center, 3]"""
    exponent: Floats
    facing_deg: Floats
    persistence_deg: Floats
    amplitude: Samples
    """[polarization, center]"""

    @classmethod
    def listed(cls, entries: Sequence[Scatterer], polarizations: Sequence[Polarization]) -> Self:
        def column(key: str) -> Floats:
            return np.array([getattr(entry, key) for entry in entries], np.float64)

        broadside = _level_axes(column("facing_deg"))
        axes = np.array([entry.axis or level for entry, level in zip(entries, broadside, strict=True)])
        amplitude = 10 ** (column("rcs_db") / 20) * np.exp(1j * np.radians(column("phase_deg")))
        return cls(
            position_m=column("position_m"),
            extent_m=axes * (column("length_m") / np.linalg.norm(axes, axis=1))[:, None],
            exponent=column("exponent"),
            facing_deg=column("facing_deg") % 360,
            persistence_deg=column("persistence_deg"),
            amplitude=(amplitude * _gains(entries, polarizations)).astype(np.complex64),
        )

    @classmethod
    def drawn(cls, field: Field, polarizations: Sequence[Polarization], rng: np.random.Generator) -> Self:
        # A row of draws for each scatterer, so that a higher count keeps the earlier ones.
        x, y, z, strength, phase, facing = rng.random((field.count, 6)).T
        level_m = field.center_m + (np.stack([x, y], axis=1) - 0.5) * field.size_m
        amplitude = 10 ** (np.interp(strength, (0, 1), field.rcs_db) / 20) * np.exp(2j * np.pi * phase)
        return cls(
            position_m=np.column_stack([level_m, np.interp(z, (0, 1), field.heights_m)]),
            extent_m=field.length_m * _level_axes(360 * facing),
            exponent=np.full(field.count, field.exponent, np.float64),
            facing_deg=360 * facing,
            persistence_deg=np.full(field.count, field.persistence_deg, np.float64),
            amplitude=(amplitude * _gains([field], polarizations)).astype(np.complex64),
        )

    def returns(self, platform_m: Floats) -> Returns:
        azimuth_deg = azimuths_deg(platform_m[:-1])
        swing_deg = _apart_deg(azimuth_deg, azimuth_deg[0]).max()
        beyond_deg = _apart_deg(self.facing_deg, azimuth_deg[0]) - self.persistence_deg / 2
        lit = np.flatnonzero(beyond_deg < FADE_DEG + swing_deg)
        amplitude = np.repeat(self.amplitude[:, None, lit], len(azimuth_deg), axis=1)
        fading = beyond_deg[lit] > -swing_deg
        off_deg = _apart_deg(azimuth_deg[:, None], self.facing_deg[lit[fading]])
        amplitude[:, :, fading] *= _fade(off_deg - self.persistence_deg[lit[fading]] / 2)
        return Returns(
            position_m=self.position_m[lit],
            extent_m=self.extent_m[lit],
            exponent=self.exponent[lit],
            amplitude=amplitude,
        )

    def sightings(self, platform_m: Floats, share_deg: Floats) -> Sightings:
        seen_deg = np.zeros(len(self.position_m))
        for azimuth_deg, degrees in zip(azimuths_deg(platform_m), share_deg, strict=True):
            seen_deg += degrees * (_apart_deg(self.facing_deg, azimuth_deg) <= self.persistence_deg / 2)
        return Sightings(
            position_m=self.position_m,
            extent_m=self.extent_m,
            rcs_m2=np.abs(self.amplitude).max(axis=0).astype(np.float64) ** 2,
            seen_deg=seen_deg,
            multibounce=np.zeros(len(seen_deg), np.bool_),
        )

    def returns_within(self, footprint: Footprint) -> Returns | None:
        lit = self._within(footprint)
        if len(lit) == 0:
            return None
        platform_m = footprint.platform_m[:-1]
        amplitude = np.repeat(self.amplitude[:, None, lit], len(platform_m), axis=1)
        fading = self.persistence_deg[lit] < 360
        amplitude[:, :, fading] *= _fade(self._beyond_deg(lit[fading], platform_m))
        return Returns(
            position_m=self.position_m[lit],
            extent_m=self.extent_m[lit],
            exponent=self.exponent[lit],
            amplitude=amplitude,
        )

    def sightings_along(self, survey: Survey) -> Sightings:
        rcs_m2 = np.abs(self.amplitude).max(axis=0).astype(np.float64) ** 2

        def view(footprint: Footprint) -> View:
            lit = self._within(footprint)
            beyond_deg = self._beyond_deg(lit, footprint.platform_m)[0]
            return View(lit, rcs_m2[lit] * _fade(beyond_deg) ** 2, beyond_deg <= 0)

        times_s = survey.times_s(self.position_m)
        seen_deg, energy_m2 = survey.measure(self.position_m, times_s, map(view, survey.footprints(times_s)))
        return Sightings(
            position_m=self.position_m,
            extent_m=self.extent_m,
            rcs_m2=rcs_m2,
            seen_deg=seen_deg,
            multibounce=np.zeros(len(seen_deg), np.bool_),
            energy_m2=energy_m2,
        )

    @cached_property
    def _patches(self) -> Patches:
        return Patches(self.position_m)

    def _within(self, footprint: Footprint) -> Ints:
        return self._patches.members(footprint.reaches(self._patches.center_m, self._patches.radius_m))

    def _beyond_deg(self, centers: Ints, platform_m: Floats) -> Floats:
        """[pulse, center] how far outside its persistence the platform is, as the center sees it."""
        sight_m = platform_m[:, None] - self.position_m[centers]
        azimuth_deg = azimuths_deg(sight_m.reshape(-1, 3)).reshape(sight_m.shape[:2])
        return _apart_deg(azimuth_deg, self.facing_deg[centers]) - self.persistence_deg[centers] / 2


def _gains(entries: Sequence[Scatterer | Field], polarizations: Sequence[Polarization]) -> Floats:
    across = np.array([_GAIN_ACROSS_AXIS[entry.bounce] for entry in entries])
    roll_rad = np.radians([entry.roll_deg for entry in entries])
    return polarimetric_gains(polarizations, np.ones_like(across), across, roll_rad)


def _level_axes(facing_deg: Floats) -> Floats:
    facing = np.radians(facing_deg)
    return np.stack([-np.sin(facing), np.cos(facing), np.zeros_like(facing)], axis=1)


def _apart_deg(first_deg: Floats, second_deg: Floats) -> Floats:
    """The angle between azimuths that lie from 0 to 360."""
    return np.asarray(180 - np.abs(np.abs(first_deg - second_deg) - 180))


def _fade(beyond_deg: Floats) -> Singles:
    share = np.clip(beyond_deg / FADE_DEG, 0, 1).astype(np.float32)
    return np.asarray((1 + np.cos(np.pi * share)) / 2)
