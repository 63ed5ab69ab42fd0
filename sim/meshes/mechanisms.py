"""How each feature of a metal surface scatters, by the high-frequency formulas.

A mechanism is a set of centers with a `response`: for unit vectors `look` [center, 3] towards the
radar, the amplitudes in meters for a field along each center's axis and for one across it.
Signs are relative to a plate's, so a second bounce turns over the field along the fold.
"""

from abc import ABC, abstractmethod

import numpy as np

from onboard.arrays import Floats
from sim.meshes.features import Edges, Strips, dot, norm, pieces, unit

PIECE_M = 0.3
"""Lines are cut to this length, so that a shadow can cover part of one."""
_FLASH_SINE = 0.35
"""A line has faded out this far from broadside, where its ends are no stronger than corners."""
_SQUARE_COSINE = np.sin(np.radians(2))
"""Faces further from square than this do not send a double or triple bounce back."""
_TIP_WAVELENGTHS = 0.15
_POLE_WIDTH = 0.1
_DETAIL_SPREAD_DB = 4.0
_DETAIL_LOBE_DEG = (25.0, 60.0)
"""The least and the most azimuth, to either side of its best, at which a detail has faded out."""
_UP = np.array([0.0, 0.0, 1.0])


class Mechanism(ABC):
    """Centers with one frequency exponent. Positions and extents are [center, 3], in the scene frame."""

    via_ground = False
    """Whether the wave also bounces off the ground, which puts the phase center below `surface_m`."""

    def __init__(self, surface_m: Floats, exponent: float, extent_m: Floats | None = None) -> None:
        self.surface_m = surface_m
        self.exponent = exponent
        self.extent_m = np.zeros_like(surface_m) if extent_m is None else extent_m
        self.axis = unit(self.extent_m)

    @abstractmethod
    def response(self, look: Floats) -> tuple[Floats, Floats]: ...

    def _flash_m(self, look: Floats) -> Floats:
        """Each line's length, faded away from broadside. The sinc itself is applied with the echo."""
        return norm(self.extent_m) * _lobe(dot(look, self.axis) / _FLASH_SINE)


class Plates(Mechanism):
    """Physical optics: an area A that faces the radar has an RCS of 4 pi A^2 / wavelength^2."""

    def __init__(self, strips: Strips, wavelength_m: float, reflectance: float) -> None:
        strip, middle_m, extent_m = pieces(strips.ends_m, PIECE_M)
        super().__init__(middle_m, 1, extent_m)
        self._normal = strips.normal[strip]
        self._width_waves = strips.width_m[strip] / wavelength_m
        self._gain = reflectance * np.sqrt(4 * np.pi) * norm(self._width_waves)

    def response(self, look: Floats) -> tuple[Floats, Floats]:
        # Only the main lobe across a strip: its sidelobes would show the cuts as if they were edges.
        across_strip = _lobe(2 * dot(look, self._width_waves))
        amplitude = self._gain * np.abs(dot(look, self._normal)) * self._flash_m(look) * across_strip
        return amplitude, amplitude


class GroundBounces(Plates):
    """An upright plate and its mirror image in the ground make a dihedral along the plate's foot."""

    via_ground = True

    def response(self, look: Floats) -> tuple[Floats, Floats]:
        # The plate sees the mean of the direct and the mirrored look, and the wave goes both ways round.
        amplitude = 2 * super().response(look * (1 - _UP))[0]
        return -amplitude, amplitude


class _Wedges(Mechanism):
    """Lines where two faces meet, with the angles around them."""

    def __init__(self, ends_m: Floats, flanks_m: Floats, exponent: float) -> None:
        edge, middle_m, extent_m = pieces(ends_m, PIECE_M)
        super().__init__(middle_m, exponent, extent_m)
        self._depth_m = norm(flanks_m[edge]).min(axis=1)
        self._first_face, second_face = unit(flanks_m[edge]).transpose(1, 0, 2)
        sideways = np.cross(self.axis, self._first_face)
        self._inwards = np.where(dot(sideways, second_face)[:, None] < 0, -sideways, sideways)
        self._opening_rad = np.arccos(np.clip(dot(self._first_face, second_face), -1, 1))

    def _bearing_rad(self, look: Floats) -> Floats:
        """From 0 to 2 pi around the line, starting at the first face and going through the narrow side."""
        return np.asarray(np.pi - np.arctan2(dot(look, self._inwards), -dot(look, self._first_face)))


class EdgeDiffraction(_Wedges):
    """Keller's diffraction by a wedge, seen from its wide side. A knife edge has L^2 / pi."""

    def __init__(self, edges: Edges) -> None:
        super().__init__(edges.ends_m, edges.flanks_m, 0)
        self._wedge = 2 - self._opening_rad / np.pi
        self._cos, self._sin = np.cos(np.pi / self._wedge), np.sin(np.pi / self._wedge)

    def response(self, look: Floats) -> tuple[Floats, Floats]:
        outside_rad = self._bearing_rad(look) - self._opening_rad
        shadow_term = 1 / (self._cos - 1)
        # The pole where a face mirrors the wave is rounded off: there, the plate has the return.
        gap = self._cos - np.cos(2 * outside_rad / self._wedge)
        mirror_term = gap / (gap**2 + _POLE_WIDTH**2)
        scale = (outside_rad >= 0) * self._flash_m(look) * self._sin / (self._wedge * np.sqrt(np.pi))
        return scale * (mirror_term - shadow_term), scale * (mirror_term + shadow_term)


class Dihedrals(_Wedges):
    """The double bounce inside a square fold: 8 pi (depth L / wavelength)^2 on its bisector."""

    def __init__(self, edges: Edges, wavelength_m: float, reflectance: float) -> None:
        square = np.abs(dot(*unit(edges.flanks_m).transpose(1, 0, 2))) < _SQUARE_COSINE
        super().__init__(edges.ends_m[square], edges.flanks_m[square], 1)
        self._gain = reflectance**2 * np.sqrt(16 * np.pi) * self._depth_m / wavelength_m

    def response(self, look: Floats) -> tuple[Floats, Floats]:
        bearing_rad = self._bearing_rad(look)
        grazing_rad = np.maximum(np.minimum(bearing_rad, self._opening_rad - bearing_rad), 0)
        amplitude = self._gain * np.sin(grazing_rad) * self._flash_m(look)
        return -amplitude, amplitude


class Trihedrals(Mechanism):
    """The triple bounce inside a square corner: 4 pi leg^4 / (3 wavelength^2) on its axis."""

    def __init__(self, apex_m: Floats, legs_m: Floats, wavelength_m: float, reflectance: float) -> None:
        legs = unit(legs_m)
        square = (np.abs(dot(legs, np.roll(legs, 1, axis=1))) < _SQUARE_COSINE).all(axis=1)
        super().__init__(apex_m[square], 1)
        self._legs = legs[square]
        self._gain = (
            reflectance**3 * np.sqrt(4 * np.pi) * norm(legs_m[square]).min(axis=1) ** 2 / wavelength_m
        )

    def response(self, look: Floats) -> tuple[Floats, Floats]:
        least, middle, most = np.sort(np.maximum(dot(self._legs, look[:, None]), 0)).T
        total = np.maximum(least + middle + most, 1e-9)
        area = np.where(least + middle > most, total - 2 / total, 4 * least * middle / total)
        amplitude = self._gain * area * (least > 0)
        return amplitude, amplitude


class Tips(Mechanism):
    """Diffraction at a corner: weak, alike in all directions, and falling with frequency."""

    def __init__(self, apex_m: Floats, wavelength_m: float) -> None:
        super().__init__(apex_m, -1)
        self._amplitude = np.full(len(apex_m), _TIP_WAVELENGTHS * wavelength_m)

    def response(self, look: Floats) -> tuple[Floats, Floats]:
        return self._amplitude, self._amplitude


class Details(Mechanism):
    """Bolts, seams and roughness that no mesh resolves. Their attributes are drawn, not derived."""

    def __init__(self, surface_m: Floats, median_rcs_db: float, rng: np.random.Generator) -> None:
        super().__init__(surface_m, 0)
        count = len(surface_m)
        self.axis = unit(rng.normal(size=(count, 3)))
        self._amplitude = 10 ** (rng.normal(median_rcs_db, _DETAIL_SPREAD_DB, count) / 20)
        self._across = rng.uniform(-1, 1, count)
        self._facing_rad = rng.uniform(-np.pi, np.pi, count)
        self._lobe_rad = np.radians(rng.uniform(*_DETAIL_LOBE_DEG, count))

    def response(self, look: Floats) -> tuple[Floats, Floats]:
        off_rad = np.pi - np.abs(np.abs(np.arctan2(look[:, 1], look[:, 0]) - self._facing_rad) - np.pi)
        amplitude = self._amplitude * _lobe(off_rad / self._lobe_rad)
        return amplitude, self._across * amplitude


def _lobe(offset: Floats) -> Floats:
    """1 at 0, falling smoothly to nothing at 1 and beyond."""
    return np.asarray((1 - np.minimum(offset**2, 1)) ** 2)
