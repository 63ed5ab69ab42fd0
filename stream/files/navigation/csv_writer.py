"""A track as a CSV log that is read back with no keys."""

import warnings
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from onboard.arrays import Floats, Ints
from onboard.geometry.navigation import NED_TO_ENU
from onboard.model.pulses import Origin
from stream.files.access import whole_file
from stream.files.geodesy import SceneFrame
from stream.files.navigation.level import level_axes
from stream.files.navigation.plausibility import could_be_radians

_ANGLE_DECIMALS = 6


def write_navigation_csv(
    path: Path,
    time_s: Floats,
    position_m: Floats,
    attitude_deg: Floats | None,
    origin: Origin | None,
    resets: Ints | None = None,
) -> None:
    """Positions, and roll, pitch and heading, are [fix, 3] in the scene frame. `resets` [fix] counts them.

    With an origin, the file has latitude and longitude, and attitude against the local level.
    """
    frame = SceneFrame(origin) if origin else None
    if frame is None:
        columns, header, formats = [time_s, position_m], "time_s,east_m,north_m,up_m", "%.7f,%.6f,%.6f,%.6f"
    else:
        columns = [time_s, frame.to_geodetic(position_m)]
        header, formats = "time_s,latitude_deg,longitude_deg,height_m", "%.7f,%.12f,%.12f,%.6f"
    if attitude_deg is not None:
        if frame is not None:
            attitude_deg = _against_level(attitude_deg, level_axes(frame, position_m))
        attitude_deg = attitude_deg.round(_ANGLE_DECIMALS)
        attitude_deg[:, 2] %= 360
        if could_be_radians(np.abs(attitude_deg).max(axis=0)):
            attitude_deg[:, 2] += 360  # The same heading, and plainly degrees.
        columns.append(attitude_deg)
        header += ",roll_deg,pitch_deg,heading_deg"
        formats += f",%.{_ANGLE_DECIMALS}f" * 3
    if resets is not None:
        columns.append(resets.astype(np.float64))
        header, formats = f"{header},resets", f"{formats},%d"
    with whole_file(path) as partial:
        np.savetxt(partial, np.column_stack(columns), formats, header=header, comments="")


def _against_level(attitude_deg: Floats, level: Floats) -> Floats:
    tilt = Rotation.from_matrix(NED_TO_ENU @ level @ NED_TO_ENU)
    with warnings.catch_warnings(action="ignore"):  # At a pitch of 90 degrees, any split is as good.
        turned = tilt.inv() * Rotation.from_euler("xyz", attitude_deg, degrees=True)
        return np.asarray(turned.as_euler("xyz", degrees=True))
