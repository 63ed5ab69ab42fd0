"""Rough ground, as many weak scatterers on its slopes, roofs and walls. All antennas see the same ones."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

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
from sim.terrain import Terrain, Wall

_GRAINS_PER_CELL = 2.0
"""To a square of the range resolution. With Gaussian amplitudes, so few already give Rayleigh speckle."""
_MOST_GRAINS = 4_000_000
_CROSS_POLAR_DB = -10.0
_PROUD_M = 1e-3
"""A wall's grains stand out of it, so that it does not hide them."""


class _Grains(NamedTuple):
    position_m: Floats
    """[grain, 3]"""
    slope: Floats
    """[grain, 2]"""
    level: Floats
    """[grain] 1 on ground and roofs, and 0 on walls. The normal is (-slope, level)."""
    area_m2: Floats
    """[grain] of the map, or of the wall."""


class RoughGround:
    """Slopes that face the radar are brighter, by the sine of the local grazing angle."""

    def __init__(
        self, clutter: Clutter, radar: Radar, meshes: Sequence[Floats], rng: np.random.Generator
    ) -> None:
        spacing_m = LIGHT_M_PER_S / (2 * radar.bandwidth_hz) / np.sqrt(_GRAINS_PER_CELL)
        self.terrain = terrain = Terrain(clutter, rng)
        _check_count(terrain, spacing_m)
        faces = [
            _ground(terrain, spacing_m, rng),
            *(_wall(each, terrain, spacing_m, rng) for each in terrain.walls),
        ]
        self._position_m, self._slope, self._level, area_m2 = map(np.concatenate, zip(*faces, strict=True))
        if len(area_m2) == 0:
            raise InputError("the clutter is all water; make its ponds smaller, or remove it")
        rcs_m2 = 10 ** (clutter.sigma0_db / 10) * area_m2
        hh, hv, vv = np.sqrt(rcs_m2 / 2) * rng.standard_normal((3, 2 * len(rcs_m2))).view(np.complex128)
        hv *= 10 ** (_CROSS_POLAR_DB / 20)
        matrix = {"HH": hh, "HV": hv, "VH": hv, "VV": 0.7 * hh + np.sqrt(1 - 0.7**2) * vv}
        self._amplitude = np.array([matrix[name] for name in radar.polarizations], np.complex64)

        self._vertices_m = np.concatenate([*meshes, terrain.triangles_m()]).reshape(-1, 3)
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
        away = dot(self._slope[grains], toward[:, :2]) / np.maximum(toward[:, 2], 0.01)
        power = np.maximum(self._level[grains] - away, 0)
        power *= self._obstacles.visible(position_m + self._lift_m, radar_m)
        return np.asarray(np.sqrt(power), np.float32)

    def _lighting(self, radar_m: Floats) -> Singles:
        """[grain] amplitude, relative to level ground in full view."""
        toward = unit(radar_m)
        power = np.maximum(self._level - self._slope @ toward[:2] / max(toward[2], 0.01), 0)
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


def _check_count(terrain: Terrain, spacing_m: float) -> None:
    size_m = terrain.size_m
    count = sum(_squares(each, spacing_m).prod() for each in (size_m, *map(_wall_size_m, terrain.walls)))
    if count > _MOST_GRAINS:
        raise InputError(
            f"clutter of {size_m[0]:g} x {size_m[1]:g} m needs {count:.3g} scatterers at this "
            f"bandwidth; keep size_m under {spacing_m * _MOST_GRAINS**0.5:.3g} m a side"
            + ", and its buildings small"
            * bool(terrain.walls)
        )


def _squares(size_m: Floats, spacing_m: float) -> Floats:
    return np.asarray(np.maximum(np.ceil(size_m / spacing_m), 1))


def _scattered(size_m: Floats, spacing_m: float, rng: np.random.Generator) -> Floats:
    """[grain, 2] shares of a rectangle's sides.

    One grain to a square, anywhere in it: as even as a lattice, but with no grating lobes.
    """
    counts = _squares(size_m, spacing_m)
    squares = np.indices(counts.astype(int).tolist()).reshape(2, -1).T
    return np.asarray((squares + rng.random(squares.shape)) / counts)


def _ground(terrain: Terrain, spacing_m: float, rng: np.random.Generator) -> _Grains:
    level_m = terrain.corner_m + _scattered(terrain.size_m, spacing_m, rng) * terrain.size_m
    area_m2 = terrain.size_m.prod() / len(level_m)
    level_m = level_m[terrain.echoes(level_m)]
    ones = np.ones(len(level_m))
    position_m = np.column_stack([level_m, terrain.height_m(level_m)])
    return _Grains(position_m, terrain.slope(level_m), ones, area_m2 * ones)


def _wall_size_m(wall: Wall) -> Floats:
    return np.array([np.linalg.norm(wall.end_m - wall.start_m), wall.top_m - wall.foot_m])


def _wall(wall: Wall, terrain: Terrain, spacing_m: float, rng: np.random.Generator) -> _Grains:
    size_m, along_m = _wall_size_m(wall), wall.end_m - wall.start_m
    inward = np.array([-along_m[1], along_m[0]]) / size_m[0]
    shares = _scattered(size_m, spacing_m, rng)
    level_m = wall.start_m + shares[:, :1] * along_m - _PROUD_M * inward
    position_m = np.column_stack([level_m, wall.foot_m + shares[:, 1] * size_m[1]])
    position_m = position_m[position_m[:, 2] > terrain.height_m(level_m)]
    ones = np.ones(len(position_m))
    return _Grains(position_m, np.outer(ones, inward), 0 * ones, size_m.prod() / len(shares) * ones)
