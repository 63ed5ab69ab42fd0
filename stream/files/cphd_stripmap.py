"""The moving SRP and the antenna of the CPHD stripmaps that we write."""

from typing import Any

import numpy as np

from onboard.arrays import Floats, Records
from onboard.errors import InputError
from onboard.model.pulses import LIGHT_M_PER_S
from stream.files.cphd_beam import HALF_POWER_DB
from stream.files.geodesy import SceneFrame

_NOMINAL_DEPRESSION_SINES = (0.1, 0.9)


def window_middle_m(reference_m: Floats, step_hz: Floats) -> Floats:
    """The range of the SRP. The range window is centered on the reference, but never starts below 0."""
    return np.maximum(reference_m, LIGHT_M_PER_S / (4 * step_hz))


def nominal_boresight(pvps: Records, range_m: Floats, frame: SceneFrame) -> Floats:
    """[vector, 3] in ECF, for pulses that state none: to the right of the track, and down to the ground."""
    east, _, up = frame.axes
    right = _unit_or(np.cross(pvps["TxVel"], up), east)
    sine = (frame.from_ecf(pvps["TxPos"])[:, 2] / range_m).clip(*_NOMINAL_DEPRESSION_SINES)[:, np.newaxis]
    return np.asarray(np.sqrt(1 - sine**2) * right - sine * up)


def aim(pvps: Records, boresight: Floats, range_m: Floats, frame: SceneFrame) -> None:
    """Points the antennas along `boresight` [vector, 3] in ECF, and puts the SRP on it at `range_m`."""
    # The points with half that path from transmitter to receiver lie on an ellipsoid.
    half_m = (pvps["RcvPos"] - pvps["TxPos"]) / 2
    if (range_m <= np.linalg.norm(half_m, axis=1)).any():
        raise InputError("reference_m is shorter than any echo's range, so it has no SRP; write .npz instead")
    squeeze = (range_m**2 - np.vecdot(half_m, half_m)) / (range_m**2 - np.vecdot(half_m, boresight) ** 2)
    pvps["SRPPos"] = pvps["TxPos"] + half_m + (range_m * np.sqrt(squeeze))[:, np.newaxis] * boresight
    east, _, up = frame.axes
    x_axis = _unit_or(np.cross(up, boresight), east)
    for end in ("Tx", "Rcv"):
        pvps[f"{end}ACX"], pvps[f"{end}ACY"] = x_axis, np.cross(boresight, x_axis)


def antenna_xml(vector: Any, beam_deg: float | None) -> dict[str, Any]:
    """The polynomials hold the attitude at one `vector`, and defer to the per-vector parameters."""
    flat = {"GainPoly": [[0.0]], "PhasePoly": [[0.0]]}
    fall_db = HALF_POWER_DB / np.sin(np.radians(min(beam_deg, 180) / 2)) ** 2 if beam_deg else 0.0
    axes = {f"{axis}AxisPoly": np.array([vector[f"TxAC{axis}"]]) for axis in "XY"}
    pattern = {
        "Identifier": "BEAM",
        "FreqZero": (vector["FX1"] + vector["FX2"]) / 2,
        "EB": {"DCXPoly": [0.0], "DCYPoly": [0.0], "UseEBPVP": True},
        "Array": flat | {"GainPoly": [[0.0], [0.0], [fall_db]]},
        "Element": flat,
    }
    return {
        "NumACFs": 1,
        "NumAPCs": 1,
        "NumAntPats": 1,
        "AntCoordFrame": [{"Identifier": "ACF", **axes, "UseACFPVP": True}],
        "AntPhaseCenter": [{"Identifier": "APC", "ACFId": "ACF", "APCXYZ": np.zeros(3)}],
        "AntPattern": [pattern],
    }


def _unit_or(vectors: Floats, fallback: Floats) -> Floats:
    """[vector, 3]. `fallback` [3] stands in for those that have no direction."""
    length = np.linalg.norm(vectors, axis=1, keepdims=True)
    return np.where(length > 1e-7, vectors / length.clip(1e-7), fallback)
