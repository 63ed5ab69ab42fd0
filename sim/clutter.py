"""Rough ground, as many weak scatterers on a rolling surface. All antennas see the same ones."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from onboard.arrays import Floats, Ints, Singles
from onboard.errors import InputError
from onboard.model.pulses import LIGHT_M_PER_S
from sim.flights.footprint import Footprint
from sim.flights.obstacles import Obstacles
from sim.flights.patches import Patches
from sim.flights.survey import Survey
from sim.meshes.features import dot, unit
from sim.meshes.shadows import visible
from sim.scenario import Clutter, Radar
from sim.scene import Returns, Sightings
from sim.waves import Waves

_GRAINS_PER_CELL = 2.0
"""To a square of the range resolution. With Gaussian amplitudes, so few already give Rayleigh speckle."""
_MOST_GRAINS = 4_000_000
_FACETS_PER_SCALE = 4
_MOST_FACETS_A_SIDE = 400
_CROSS_POLAR_DB = -10.0


class RoughGround:
    """Slopes that face the radar are brighter, by the sine of the local grazing angle."""

    def __init__(
        self, clutter: Clutter, radar: Radar, meshes: Sequence[Floats], rng: np.random.Generator
    ) -> None:
        spacing_m = LIGHT_M_PER_S / (2 * radar.bandwidth_hz) / np.sqrt(_GRAINS_PER_CELL)
        size_m = np.array(clutter.size_m)
        counts = np.maximum(np.ceil(size_m / spacing_m), 1)
        if counts.prod() > _MOST_GRAINS:
            raise InputError(
                f"clutter of {size_m[0]:g} x {size_m[1]:g} m needs {counts.prod():.3g} scatterers at this "
                f"bandwidth; keep size_m under {spacing_m * _MOST_GRAINS**0.5:.3g} m a side"
            )
        relief = Waves(clutter.relief_m, clutter.relief_scale_m, 2, rng)
        corner_m = clutter.center_m - size_m / 2
        # One grain to a square, anywhere in it: as even as a lattice, but with no grating lobes.
        squares = np.indices(counts.astype(int)).reshape(2, -1).T
        level_m = corner_m + (squares + rng.random(squares.shape)) / counts * size_m
        self._position_m = np.column_stack([level_m, relief.at(level_m)])
        self._slope = relief.gradient(level_m)
        rcs_m2 = 10 ** (clutter.sigma0_db / 10) * size_m.prod() / len(level_m)
        hh, hv, vv = np.sqrt(rcs_m2 / 2) * rng.standard_normal((3, 2 * len(level_m))).view(np.complex128)
        hv *= 10 ** (_CROSS_POLAR_DB / 20)
        matrix = {"HH": hh, "HV": hv, "VH": hv, "VV": 0.7 * hh + np.sqrt(1 - 0.7**2) * vv}
        self._amplitude = np.array([matrix[name] for name in radar.polarizations], np.complex64)

        hills = [_surface(relief, corner_m, size_m, clutter.relief_scale_m)] if clutter.relief_m else []
        self._vertices_m = np.concatenate([np.zeros((0, 3, 3)), *meshes, *hills]).reshape(-1, 3)
        self._faces: Ints = np.arange(len(self._vertices_m)).reshape(-1, 3)
        self._lift_m = np.array(
            [0, 0, 0.1 * clutter.relief_m]
        )  # clear of the facets that stand for the hills

    def returns(self, platform_m: Floats) -> Returns:
        """The lighting is worked out at both ends of the run, and fades from one to the other."""
        first, last = self._lighting(platform_m[0]), self._lighting(platform_m[-1])
        return self._blended(slice(None), first, last, len(platform_m) - 1)

    def sightings(self, platform_m: Floats, share_deg: Floats) -> Sightings:
        return _no_sightings()

    def returns_within(self, footprint: Footprint) -> Returns | None:
        lit = self._patches.members(footprint.reaches(self._patches.center_m, self._patches.radius_m))
        if len(lit) == 0:
            return None
        first, last = (self._local_lighting(lit, footprint.platform_m[end]) for end in (0, -1))
        return self._blended(lit, first, last, len(footprint.platform_m) - 1)

    def sightings_along(self, survey: Survey) -> Sightings:
        return _no_sightings()

    @property
    def top_m(self) -> float:
        """The height of the highest grain, hilltop or target."""
        grain_m = self._position_m[:, 2].max() + self._lift_m[2]
        return float(self._vertices_m[:, 2].max(initial=grain_m))

    @cached_property
    def _patches(self) -> Patches:
        return Patches(self._position_m)

    @cached_property
    def _obstacles(self) -> Obstacles:
        return Obstacles(self._vertices_m.reshape(-1, 3, 3))

    def _blended(self, grains: Ints | slice, first: Singles, last: Singles, pulses: int) -> Returns:
        along = np.linspace(0, 1, pulses + 1, dtype=np.float32)[:-1, None]
        return Returns(
            position_m=self._position_m[grains],
            extent_m=np.zeros((len(first), 3)),
            exponent=np.zeros(len(first)),
            amplitude=self._amplitude[:, None, grains] * (first + along * (last - first)),
        )

    def _local_lighting(self, grains: Ints, radar_m: Floats) -> Singles:
        """As `_lighting`, with each grain's own line of sight."""
        position_m = self._position_m[grains]
        toward = unit(radar_m - position_m)
        power = np.maximum(1 - dot(self._slope[grains], toward[:, :2]) / np.maximum(toward[:, 2], 0.01), 0)
        power *= self._obstacles.visible(position_m + self._lift_m, radar_m)
        return np.asarray(np.sqrt(power), np.float32)

    def _lighting(self, radar_m: Floats) -> Singles:
        """[grain] amplitude, relative to level ground in full view."""
        toward = unit(radar_m)
        power = np.maximum(1 - self._slope @ toward[:2] / max(toward[2], 0.01), 0)
        if len(self._faces):
            power *= visible(self._position_m + self._lift_m, self._vertices_m, self._faces, radar_m)
        return np.asarray(np.sqrt(power), np.float32)


def _no_sightings() -> Sightings:
    """Clutter is nothing that a processor should report."""
    none, nowhere = np.zeros(0), np.zeros((0, 3))
    return Sightings(
        position_m=nowhere,
        extent_m=nowhere,
        rcs_m2=none,
        seen_deg=none,
        multibounce=none.astype(bool),
        energy_m2=none,
    )


def _surface(relief: Waves, corner_m: Floats, size_m: Floats, scale_m: float) -> Floats:
    """[triangle, corner, 3]"""
    facets = np.clip(np.ceil(size_m / scale_m * _FACETS_PER_SCALE), 1, _MOST_FACETS_A_SIDE).astype(int)
    level_m = corner_m + np.indices(facets + 1).reshape(2, -1).T / facets * size_m
    grid = np.column_stack([level_m, relief.at(level_m)]).reshape(*facets + 1, 3)
    a, b, c, d = grid[:-1, :-1], grid[1:, :-1], grid[1:, 1:], grid[:-1, 1:]
    return np.concatenate([np.stack(corners, axis=2).reshape(-1, 3, 3) for corners in ((a, b, c), (a, c, d))])
