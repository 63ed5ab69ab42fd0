"""A scenario's meshes as one part of the scene, in which they shadow themselves and each other."""

from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache

import numpy as np

from onboard.arrays import Bools, Floats, Ints
from onboard.errors import InputError
from sim.flights.footprint import Footprint
from sim.flights.survey import Survey, View
from sim.meshes import features, mechanisms
from sim.meshes.features import dot, norm, unit
from sim.meshes.mechanisms import Mechanism
from sim.meshes.shadows import visible
from sim.scenario import CenteredTrack, Scenario, Target
from sim.scene import Returns, Sightings, polarimetric_gains

MOST_CENTERS = 2_000_000
_STRIP_WAVELENGTHS = 3.0
_BURIED_M = 1e-3
_MIRROR = np.array([1.0, 1.0, -1.0])


class Targets:
    """Patterns and shadows are worked out at both ends of a run of pulses, and blended in between."""

    def __init__(
        self,
        scenario: Scenario,
        members: Sequence[tuple[Target, Floats, np.random.Generator]],
        sees: Callable[[Floats, Floats], Bools] | None = None,
    ) -> None:
        """`sees` tells which points a radar sees, where more than the `members`' meshes cast shadows."""
        self._polarizations = scenario.radar.polarizations
        self._mechanisms = [
            mechanism
            for target, mesh, rng in members
            for mechanism in _mechanisms(scenario, target, mesh, rng)
        ]
        counts = [len(mechanism.surface_m) for mechanism in self._mechanisms]
        self._surface_m = np.concatenate([mechanism.surface_m for mechanism in self._mechanisms])
        self._extent_m = np.concatenate([mechanism.extent_m for mechanism in self._mechanisms])
        self._axis = np.concatenate([mechanism.axis for mechanism in self._mechanisms])
        self._exponent = np.repeat([float(mechanism.exponent) for mechanism in self._mechanisms], counts)
        self._via_ground = np.repeat([mechanism.via_ground for mechanism in self._mechanisms], counts)
        self._position_m = self._surface_m.copy()
        self._position_m[self._via_ground, 2] = 0
        self._bounds = np.cumsum(counts)[:-1]
        if sees is None:
            vertices_m, faces = features.welded(shadow_casters(scenario, [mesh for _, mesh, _ in members]))

            def sees(points_m: Floats, radar_m: Floats, /) -> Bools:
                return visible(points_m, vertices_m, faces, radar_m)

        self._sees = sees
        middle_m = self._position_m.mean(axis=0, keepdims=True)
        self._ball_m = middle_m, norm(self._position_m - middle_m).max(keepdims=True)
        self._seen_from = lru_cache(maxsize=2)(self._look_from)

    def returns(self, platform_m: Floats) -> Returns:
        views = self._seen_from(*platform_m[0]), self._seen_from(*platform_m[-1])
        lit = np.union1d(views[0][0], views[1][0])
        first, last = ends = np.zeros((2, len(self._polarizations), 1, len(lit)), np.float32)
        for end, (centers, amplitude) in zip(ends, views, strict=True):
            end[:, 0, np.searchsorted(lit, centers)] = amplitude
        progress = np.linspace(0, 1, len(platform_m), dtype=np.float32)[:-1, None]
        return Returns(
            position_m=self._position_m[lit],
            extent_m=self._extent_m[lit],
            exponent=self._exponent[lit],
            amplitude=(first + progress * (last - first)).astype(np.complex64),
        )

    def sightings(self, platform_m: Floats, share_deg: Floats) -> Sightings:
        views = (self._look_from(*radar_m) for radar_m in platform_m)
        powers = [(centers, np.abs(amplitude).max(axis=0) ** 2) for centers, amplitude in views]
        rcs_m2, seen_deg = np.zeros((2, len(self._position_m)))
        for centers, power in powers:
            rcs_m2[centers] = np.maximum(rcs_m2[centers], power)
        for (centers, power), degrees in zip(powers, share_deg, strict=True):
            seen_deg[centers] += degrees * (power >= rcs_m2[centers] / 2)
        ever = rcs_m2 > 0
        return Sightings(
            position_m=self._position_m[ever],
            extent_m=self._extent_m[ever],
            rcs_m2=rcs_m2[ever],
            seen_deg=seen_deg[ever],
            multibounce=self._via_ground[ever],
        )

    def returns_within(self, footprint: Footprint) -> Returns | None:
        return self.returns(footprint.platform_m) if footprint.reaches(*self._ball_m)[0] else None

    def sightings_along(self, survey: Survey) -> Sightings:
        times_s, rcs_m2 = survey.times_s(self._position_m), np.zeros(len(self._position_m))
        powers = []
        for footprint in survey.footprints(times_s):
            centers, power = np.zeros(0, np.int64), np.zeros(0)
            if footprint.reaches(*self._ball_m)[0]:
                centers, amplitude = self._look_from(*footprint.platform_m[0])
                lit = footprint.gains(self._position_m[centers], footprint.platform_m)[0] > 0
                centers, power = centers[lit], np.abs(amplitude).max(axis=0)[lit] ** 2
            rcs_m2[centers] = np.maximum(rcs_m2[centers], power)
            powers.append((centers, power))
        views = (View(centers, power, power >= rcs_m2[centers] / 2) for centers, power in powers)
        seen_deg, energy_m2 = survey.measure(self._position_m, times_s, views)
        ever = rcs_m2 > 0
        return Sightings(
            position_m=self._position_m[ever],
            extent_m=self._extent_m[ever],
            rcs_m2=rcs_m2[ever],
            seen_deg=seen_deg[ever],
            multibounce=self._via_ground[ever],
            energy_m2=energy_m2[ever],
        )

    def _look_from(self, *place_m: float) -> tuple[Ints, Floats]:
        """The centers that a radar at this place sees, and their amplitudes [polarization, center]."""
        radar_m = np.array(place_m)
        look = unit(radar_m - self._surface_m)
        responses = [
            mechanism.response(looks)
            for mechanism, looks in zip(self._mechanisms, np.split(look, self._bounds), strict=True)
        ]
        along, across = np.concatenate(responses, axis=1)
        lit = np.flatnonzero((along != 0) | (across != 0))
        bounced = self._via_ground[lit]
        surface_m = self._surface_m[lit]
        clear = self._sees(np.concatenate([surface_m, surface_m[bounced] * _MIRROR]), radar_m)
        seen = clear[: len(lit)]
        seen[bounced] &= clear[len(lit) :]
        lit = lit[seen]
        roll_rad = _roll_rad(self._axis[lit], look[lit])
        return lit, polarimetric_gains(self._polarizations, along[lit], across[lit], roll_rad)


def shadow_casters(scenario: Scenario, meshes: Sequence[Floats]) -> Floats:
    """[triangle, corner, 3]. A path by way of the ground is a straight one into the scene's mirror image."""
    mesh = np.concatenate(meshes)
    return np.concatenate([mesh, mesh * _MIRROR]) if scenario.ground else mesh


def _roll_rad(axis: Floats, look: Floats) -> Floats:
    """The angle of each axis about the line of sight, from H towards V."""
    horizontal = unit(np.cross([0.0, 0.0, 1.0], look))
    return np.asarray(np.arctan2(dot(axis, np.cross(look, horizontal)), dot(axis, horizontal)))


def _mechanisms(
    scenario: Scenario, target: Target, mesh: Floats, rng: np.random.Generator
) -> Iterator[Mechanism]:
    _check_place(scenario, target, mesh)
    wavelength_m, reflectance = scenario.radar.wavelength_m, 10 ** (target.specular_db / 20)
    rise_m = min(_STRIP_WAVELENGTHS * wavelength_m, mechanisms.PIECE_M)
    vertices, faces = features.welded(mesh)
    mesh, edges = vertices[faces], features.sharp_edges(vertices, faces)
    _check_count(target, mesh, edges, rise_m)
    strips = features.level_strips(mesh, rise_m)
    apex_m, legs_m = features.corners(edges)
    fittings_m = features.points_on_lines(edges.ends_m, target.fittings_per_m, rng)
    _, blemishes_m = features.points_on_faces(mesh, target.blemishes_per_m2, rng)

    yield mechanisms.Plates(strips, wavelength_m, reflectance)
    yield mechanisms.EdgeDiffraction(edges)
    yield mechanisms.Dihedrals(edges, wavelength_m, reflectance)
    yield mechanisms.Trihedrals(apex_m, legs_m, wavelength_m, reflectance)
    yield mechanisms.Tips(apex_m, wavelength_m)
    yield mechanisms.Details(np.concatenate([fittings_m, blemishes_m]), target.detail_rcs_db, rng)
    if scenario.ground:
        both = reflectance * 10 ** (scenario.ground.reflection_db / 20)
        yield mechanisms.GroundBounces(strips, wavelength_m, both)


def _check_place(scenario: Scenario, target: Target, mesh: Floats) -> None:
    track = scenario.track
    if isinstance(track, CenteredTrack) and (reach_m := norm(mesh).max()) > track.range_m / 2:
        raise InputError(
            f"{target.mesh} reaches {reach_m:.4g} m from the scene center, over halfway to the radar.\n"
            "Check its position_m and scale; a mesh in millimeters needs scale = 0.001."
        )
    if scenario.ground and (depth_m := -mesh[..., 2].min()) > _BURIED_M:
        raise InputError(f"{target.mesh} reaches {depth_m:.3g} m below the ground; raise its position_m")


def _check_count(target: Target, mesh: Floats, edges: features.Edges, rise_m: float) -> None:
    if len(mesh) == 0:
        raise InputError(f"{target.mesh} has no area; check the mesh and its scale")
    area_m2 = norm(features.area_vectors(mesh)).sum()
    length_m = norm(edges.ends_m[:, 1] - edges.ends_m[:, 0]).sum()
    count = area_m2 * (target.blemishes_per_m2 + 2 / (rise_m * mechanisms.PIECE_M))
    count += length_m * (target.fittings_per_m + 2 / mechanisms.PIECE_M)
    if count > MOST_CENTERS:
        raise InputError(
            f"{target.mesh} is {np.ptp(mesh, axis=(0, 1)).max():.4g} m across and needs {count:.2g} centers; "
            f"the limit is {MOST_CENTERS:,}.\nCheck its scale, or lower fittings_per_m and blemishes_per_m2."
        )
