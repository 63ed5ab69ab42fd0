"""Fitted centers as records in the scene's frame, named by the paper's Tables I and II."""

import math

import numpy as np

from onboard.arrays import Records
from onboard.model.pulses import LIGHT_M_PER_S
from onboard.products.centers.model import ALPHA, AMPLITUDE, DAMPING, FACING, LENGTH, PHASE, X, Y, Z
from onboard.products.centers.scene import View
from onboard.products.centers.schema import CENTER_DTYPE, KINDS
from onboard.products.centers.spectrum import turn

_LOCALIZED = {
    1.0: "trihedral",
    0.5: "top_hat",
    0.0: "sphere",
    -0.5: "edge_diffraction",
    -1.0: "corner_diffraction",
    -2.0: "double_corner_diffraction",
}
_DISTRIBUTED = {1.0: "dihedral", 0.5: "cylinder", 0.0: "edge_broadside", -0.5: "edge_diffraction"}


def kind_of(alpha: float, length_m: float) -> str:
    """No canonical shape is distributed and falls faster with frequency than an edge."""
    return (_DISTRIBUTED if length_m > 0 else _LOCALIZED).get(alpha, "ambiguous")


def to_records(centers: Records, view: View) -> Records:
    """Of `CENTER_DTYPE`, in the same order."""
    records = np.zeros(len(centers), CENTER_DTYPE)
    parameters, sigma, rotation = centers["parameters"], centers["sigma"], turn(view.azimuth_deg)
    records["x"], records["y"], records["z"] = (parameters[:, :3] @ rotation.T + (*view.center_m, 0)).T
    xx, yy, xy = sigma[:, X] ** 2, sigma[:, Y] ** 2, centers["covariance_xy"]
    for name, (a, b, _) in zip(("sigma_x_m", "sigma_y_m"), rotation, strict=False):
        records[name] = np.sqrt(np.abs(a * a * xx + 2 * a * b * xy + b * b * yy))
    records["sigma_z_m"] = sigma[:, Z]

    seconds_per_m = 2 * math.cos(math.radians(view.elevation_deg)) / LIGHT_M_PER_S
    for name, which, scale in (
        ("alpha", ALPHA, 1),
        ("length_m", LENGTH, 1),
        ("gamma", DAMPING, seconds_per_m),
    ):
        records[name], records[f"sigma_{name}"] = parameters[:, which] * scale, sigma[:, which] * scale
    facing_deg = (view.azimuth_deg + np.degrees(parameters[:, FACING]) + 180) % 360 - 180
    records["orientation_deg"] = np.where(parameters[:, LENGTH] > 0, facing_deg, 0)
    records["sigma_orientation_deg"] = np.degrees(sigma[:, FACING])
    records["amplitude"] = np.abs(centers["amplitude"]) * view.unit
    records["sigma_amplitude"] = sigma[:, AMPLITUDE] * view.unit
    records["phase_deg"] = np.angle(centers["amplitude"] / 1j ** parameters[:, ALPHA], deg=True)
    records["sigma_phase_deg"] = np.degrees(sigma[:, PHASE])
    records["kind"] = [
        KINDS.index(kind_of(own[ALPHA], own[LENGTH]) if decided else "ambiguous")
        for own, decided in zip(parameters, centers["decided"], strict=True)
    ]
    records["azimuth_deg"], records["elevation_deg"] = round(view.azimuth_deg, 6) % 360, view.elevation_deg
    return records
