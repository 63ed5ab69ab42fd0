"""What the simulator asks of anything that reflects."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np

from onboard.arrays import Bools, Floats, Samples
from onboard.model.pulses import Polarization
from sim.flights.footprint import Footprint
from sim.flights.survey import Survey


@dataclass(frozen=True, kw_only=True)
class Returns:
    """The scattering centers in view during a short run of pulses.

    Each scales a point's echo by `amplitude (j f / f_center)^exponent sinc(2 pi f look . extent / c)`,
    where `look` is the unit vector from it to the radar and sinc(x) is sin(x) / x.
    """

    position_m: Floats
    """[center, 3] in the scene frame."""
    extent_m: Floats
    """[center, 3] from one end to the other; zero for a point."""
    exponent: Floats
    """[center]"""
    amplitude: Samples
    """[polarization, pulse, center] in meters: its square is the RCS."""

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        return cls(
            position_m=np.concatenate([part.position_m for part in parts]),
            extent_m=np.concatenate([part.extent_m for part in parts]),
            exponent=np.concatenate([part.exponent for part in parts]),
            amplitude=np.concatenate([part.amplitude for part in parts], axis=2),
        )


@dataclass(frozen=True, kw_only=True)
class Sightings:
    """What a flight shows of each scattering center."""

    position_m: Floats
    """[center, 3] in the scene frame."""
    extent_m: Floats
    """[center, 3]"""
    rcs_m2: Floats
    """[center] at its best aspect, in its strongest polarization."""
    seen_deg: Floats
    """[center] the flown azimuths over which it is about that strong."""
    multibounce: Bools
    """[center] True for a phase center that need not lie on any surface."""
    energy_m2: Floats | None = None
    """[center] on a timed track, its echoes' power summed over the pulses of its best aperture."""


class Reflectors(Protocol):
    """A part of the scene. All methods are pure functions of their arguments.

    The first two are for a radar that stares at the origin from afar, the others for a timed track.
    """

    def returns(self, platform_m: Floats) -> Returns:
        """For pulses sent from `platform_m` [pulse + 1, 3], whose last row is the next run's first."""
        ...

    def sightings(self, platform_m: Floats, share_deg: Floats) -> Sightings:
        """For looks from `platform_m` [look, 3], each standing for `share_deg` [look] of azimuth."""
        ...

    def returns_within(self, footprint: Footprint) -> Returns | None:
        """As `returns`, less most of what the footprint misses. Its gains are not applied."""
        ...

    def sightings_along(self, survey: Survey) -> Sightings:
        """With each center's azimuths measured about itself."""
        ...


def polarimetric_gains(
    polarizations: Sequence[Polarization], along: Floats, across: Floats, roll_rad: Floats
) -> Floats:
    """[polarization, center] for centers that scale the field `along` their axis and `across` it.

    The axis is rolled about the line of sight, from H towards V. An odd bounce has gains (1, 1),
    an even bounce (1, -1) and a dipole (1, 0).
    """
    odd, even = (along + across) / 2, (along - across) / 2
    co_polar, cross_polar = even * np.cos(2 * roll_rad), even * np.sin(2 * roll_rad)
    matrix = {"HH": odd + co_polar, "HV": cross_polar, "VH": cross_polar, "VV": odd - co_polar}
    return np.stack([matrix[polarization] for polarization in polarizations])
