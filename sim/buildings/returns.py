"""The echoes of a building's corners and joints, through whatever slabs lie between them and the radar."""

from functools import cache

import numpy as np

from onboard.arrays import Bools, Complexes, Floats, Samples
from onboard.model.pulses import LIGHT_M_PER_S, Polarization
from sim.buildings.slabs import coefficients, layers_of
from sim.buildings.structure import Junction, panels_and_junctions
from sim.echoes import reference_ranges
from sim.meshes.features import norm, unit
from sim.scenario import Building, Material, Radar

_FACE_M = 3.0
"""How far from a junction its faces reflect as one: about the height of a room."""
_PIECE_M = 1.0
"""A joint is cut into such pieces, each with a path of its own."""
_TRIHEDRAL_DEG, _DIHEDRAL_DEG = 45.0, 30.0
"""From its facing to where it has faded out."""


class BuildingEchoes:
    def __init__(self, building: Building, radar: Radar) -> None:
        self._building, self._radar = building, radar
        self._panels, self.junctions = panels_and_junctions(building)
        self._boxes = [
            np.array([getattr(each, key) for each in self._panels]) for key in ("low_m", "high_m", "axis")
        ]
        self._pieces = [piece for junction in self.junctions for piece in _pieces(junction)]
        cos, sin = np.cos(np.radians(building.heading_deg)), np.sin(np.radians(building.heading_deg))
        self._axes = np.array([[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]])
        self._corner_m = np.append(building.position_m, 0) - np.append(building.size_m, 0) / 2 @ self._axes

    def table(self) -> Floats:
        """[junction, (x, y, z, facing, length, floor)] in the scene frame."""
        heading_deg = self._building.heading_deg
        return np.array(
            [
                [*self._corner_m + at_m @ self._axes, (facing_deg + heading_deg) % 360, length_m, floor]
                for at_m, facing_deg, length_m, _, floor in self.junctions
            ]
        )

    def add(self, signal: Samples, polarization: Polarization, tx_m: Floats, rx_m: Floats) -> None:
        """Add one channel's echoes to `signal` [pulse, sample]. Slabs and level joints give no HV."""
        if polarization[0] != polarization[1]:
            return
        frequency_hz = self._radar.start_hz + self._radar.step_hz * np.arange(self._radar.samples)
        wavenumber, reference_m = 4 * np.pi * frequency_hz / LIGHT_M_PER_S, reference_ranges(tx_m, rx_m)
        tx_m, rx_m = ((antenna_m - self._corner_m) @ self._axes.T for antenna_m in (tx_m, rx_m))
        sight = unit(unit(tx_m) + unit(rx_m))
        azimuth_deg = np.degrees(np.arctan2(sight[:, 1], sight[:, 0]))

        @cache
        def there_and_back(axis: int, material: Material) -> Complexes:
            return _transmission(axis, material, polarization, frequency_hz, sight) ** 2

        for piece in self._pieces:
            off_deg = (azimuth_deg - piece.facing_deg + 180) % 360 - 180
            share = off_deg / (_DIHEDRAL_DEG if piece.length_m else _TRIHEDRAL_DEG)
            if (np.abs(share) >= 1).all():
                continue
            range_m = (norm(tx_m - piece.position_m) + norm(rx_m - piece.position_m)) / 2 - reference_m
            echo = np.exp(-1j * range_m[:, None] * wavenumber) * _amplitude_m(
                piece, frequency_hz, polarization
            )
            echo *= np.sqrt(np.cos(np.pi / 2 * share.clip(-1, 1)).clip(0))[:, None]
            toward = unit(tx_m + rx_m - 2 * piece.position_m)
            if piece.length_m:
                along = toward[:, 1 - round(piece.facing_deg / 90) % 2]
                echo *= np.sinc(along[:, None] * wavenumber * piece.length_m / (2 * np.pi))
                echo *= np.cos(np.pi / 2 * share.clip(-1, 1))[:, None] ** 1.5
            crossed = self._crossings(piece.position_m, toward)
            for n in np.flatnonzero(crossed.any(axis=0)):
                factor = there_and_back(self._panels[n].axis, self._panels[n].material)
                np.multiply(echo, factor, out=echo, where=crossed[:, n, None])
            signal += echo

    def _crossings(self, start_m: Floats, toward: Floats) -> Bools:
        """[ray, panel] for directions `toward` [ray, 3]."""
        low_m, high_m, axis = self._boxes
        with np.errstate(all="ignore"):
            reach_m = (low_m[np.arange(len(axis)), axis] - start_m[axis]) / toward[:, axis]
            hit_m = start_m + reach_m[..., None] * toward[:, None]
        return np.asarray((reach_m > 0) & ((hit_m > low_m - 1e-6) & (hit_m < high_m + 1e-6)).all(axis=2))


def _pieces(junction: Junction) -> list[Junction]:
    count = max(round(junction.length_m / _PIECE_M), 1)
    along = np.eye(3)[1 - round(junction.facing_deg / 90) % 2] * junction.length_m
    return [
        junction._replace(
            position_m=junction.position_m + ((n + 0.5) / count - 0.5) * along,
            length_m=junction.length_m / count,
        )
        for n in range(count)
    ]


def _amplitude_m(piece: Junction, frequency_hz: Floats, polarization: Polarization) -> Complexes:
    """Physical optics for square faces."""
    area_m2 = (
        np.sqrt(8 * np.pi) * piece.length_m * _FACE_M if piece.length_m else np.sqrt(12 * np.pi) * _FACE_M**2
    )
    sign = -1 if piece.length_m and polarization == "VV" else 1
    return np.asarray(1j * sign * area_m2 * frequency_hz / LIGHT_M_PER_S * piece.reflection)


def _transmission(
    axis: int, material: Material, polarization: Polarization, frequency_hz: Floats, sight: Floats
) -> Complexes:
    """[pulse, sample] one way. The field is part TE and part TM, and what turns to the other is dropped."""
    cosine = np.maximum(np.abs(sight[:, axis]), 0.02)[:, None]
    level = unit(np.cross(sight, np.eye(3)[2]))
    te_share = np.vecdot(level, unit(np.cross(sight, np.eye(3)[axis])))[:, None] ** 2
    te_share = te_share if polarization == "HH" else 1 - te_share
    te, _ = coefficients(layers_of(material), frequency_hz, cosine, "TE")
    tm, _ = coefficients(layers_of(material), frequency_hz, cosine, "TM")
    return np.asarray(te_share * te + (1 - te_share) * tm)
