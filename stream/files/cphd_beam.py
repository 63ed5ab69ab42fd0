"""Where a CPHD stripmap's beam points, and how wide it is along the track."""

from typing import Any

import numpy as np
import sarkit.cphd
from numpy.polynomial.polynomial import polyval, polyval2d

from onboard.arrays import Floats, Records
from stream.files.cphd_file import CphdChannel, CphdFile

BORESIGHT_PARAMETER, WIDTH_PARAMETER, UNKNOWN = "ifsar_boresight", "ifsar_beam_deg", "unknown"
"""In `CollectionID`. The standard has no way to say that an SRP or a dwell tells nothing of the beam."""
HALF_POWER_DB = 10 * np.log10(0.5)
_WHOLE_DWELL = 0.9
"""A dwell of this share of the collection was cut short by its ends, and not by the beam."""


class CphdBeam:
    """That of a channel's transmitting antenna."""

    def __init__(self, file: CphdFile, channel: CphdChannel, *, srp_moves: bool) -> None:
        self._file, self._srp_moves = file, srp_moves
        self._is_unknown = file.parameter(BORESIGHT_PARAMETER) == UNKNOWN
        own = file.identified("Channel/Parameters", channel.identifier)
        center = self._linked("Antenna/AntPhaseCenter", own, "Antenna/TxAPCId")
        frame = self._linked("Antenna/AntCoordFrame", center, "ACFId")
        pattern = self._linked("Antenna/AntPattern", own, "Antenna/TxAPATId")
        self._axes = [_polynomial(frame, f"{axis}AxisPoly", sarkit.cphd.XyzPolyType()) for axis in "XY"]
        self._steering = [_polynomial(pattern, f"EB/DC{axis}Poly", sarkit.cphd.PolyType()) for axis in "XY"]
        self._gains_db = [
            _polynomial(pattern, f"{part}/GainPoly", sarkit.cphd.Poly2dType())
            for part in ("Array", "Element")
        ]

    def boresight_ecf(self, pvps: Records) -> Floats:
        """[vector, 3] unit vectors: the antenna's electrical boresight, or else toward the SRP, or NaN."""
        if self._is_unknown:
            return np.full((len(pvps), 3), np.nan)
        with np.errstate(all="ignore"):
            x_axis, y_axis, cosines = self._antenna(pvps)
            ahead = np.sqrt(1 - np.vecdot(cosines, cosines))[:, np.newaxis]
            stated = _unit(
                cosines[:, :1] * x_axis + cosines[:, 1:] * y_axis + ahead * np.cross(x_axis, y_axis)
            )
            to_srp = _unit(pvps["SRPPos"] - pvps["TxPos"]) if self._srp_moves else np.nan
        return np.where(np.isfinite(stated), stated, to_srp)

    def width_deg(self, stretch: Records, duration_s: float) -> float | None:
        """One way, at half power. `stretch` is the first, the middle and the last vector of some stretch."""
        if (stated := self._file.parameter(WIDTH_PARAMETER)) == UNKNOWN:
            return None
        if stated is not None:
            if not 0 < float(stated) <= 360:
                raise ValueError(f"its {WIDTH_PARAMETER} is no width in degrees")
            return float(stated)
        with np.errstate(all="ignore"):
            widths_deg = self._pattern_deg(stretch), self._dwell_deg(stretch, duration_s)
        return next((width_deg for width_deg in widths_deg if width_deg > 0), None)

    def _linked(self, names: str, node: Any, link: str) -> Any:
        return None if node is None else self._file.identified(names, self._file.text(link, node, ""))

    def _antenna(self, pvps: Records) -> tuple[Floats, Floats, Floats]:
        """Its x and y axes [vector, 3] in ECF, or NaN, and the beam's direction cosines [vector, 2]."""
        if {"TxACX", "TxACY", "TxEB"} <= set(pvps.dtype.names or ()):
            return pvps["TxACX"], pvps["TxACY"], pvps["TxEB"]
        time_s = pvps["TxTime"]
        x_axis, y_axis = (
            np.full((len(pvps), 3), np.nan) if own is None else _unit(polyval(time_s, own).T)
            for own in self._axes
        )
        cosines = [polyval(time_s, [0.0] if own is None else own) for own in self._steering]
        return x_axis, y_axis, np.column_stack(cosines)

    def _pattern_deg(self, stretch: Records) -> float:
        """Along whichever of the antenna's axes is nearer to the track. NaN if the gain does not fall."""
        x_axis, y_axis, cosines = (own[1] for own in self._antenna(stretch))
        along_m = np.abs(np.array([x_axis, y_axis]) @ (stretch["TxPos"][2] - stretch["TxPos"][0]))
        if not np.isfinite(along_m).all():
            return np.nan
        axis, edges = int(along_m.argmax()), []
        for side in (-1, 1):
            offsets = np.outer(side * np.geomspace(1e-6, 1, 2000), np.eye(2)[axis])  # [step, 2]
            gain_db = np.zeros(len(offsets))
            # The array's pattern is steered with the beam, and the element's is not.
            for own_db, at in zip(self._gains_db, (offsets, cosines + offsets), strict=True):
                gain_db += 0 if own_db is None else polyval2d(at[:, 0], at[:, 1], own_db)
            if not (beyond := int((gain_db - gain_db[0] < HALF_POWER_DB).argmax())):
                return np.nan
            around = [beyond, beyond - 1]
            edges.append(np.interp(gain_db[0] + HALF_POWER_DB, gain_db[around], offsets[around, axis]))
        return float(np.degrees(np.ptp(np.arcsin(cosines[axis] + np.array(edges)))))

    def _dwell_deg(self, stretch: Records, duration_s: float) -> float:
        """The footprint moves with the SRP, and by its own length while it dwells on a point."""
        dwell_s = float(self._file.text("ReferenceGeometry/SRPDwellTime", default="nan"))
        if not dwell_s < _WHOLE_DWELL * duration_s:
            return np.nan
        first, middle, last = stretch
        footprint_m = (last["SRPPos"] - first["SRPPos"]) * dwell_s / (last["TxTime"] - first["TxTime"])
        sight_m = middle["SRPPos"] - middle["TxPos"]
        back, front = (_unit(sight_m + side * footprint_m / 2) for side in (-1, 1))
        return float(np.degrees(2 * np.arcsin(np.linalg.norm(front - back) / 2)))


def _polynomial(node: Any, names: str, kind: Any) -> Floats | None:
    found = None if node is None else node.find("{*}" + names.replace("/", "/{*}"))
    return None if found is None else np.asarray(kind.parse_elem(found), np.float64)


def _unit(vectors: Floats) -> Floats:
    return np.asarray(vectors / np.linalg.norm(vectors, axis=-1, keepdims=True))
