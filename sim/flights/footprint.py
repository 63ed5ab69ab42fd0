"""What the beam and the range window hold, and how strongly it echoes."""

import numpy as np

from onboard.arrays import Bools, Floats, Singles
from onboard.kernels.jit import inlined, lean_kernel
from sim.flights.motion import Pose
from sim.scenario import Beam, Scenario

ROLL_OFF = 0.02
"""The share of the range window, at each end, over which the receiver's filter closes."""
_HALF_POWER = 1 - 0.5 ** (1 / 3)
"""Where (1 - x)^3 is a half."""


class Footprint:
    """The radar at a few poses that follow each other closely."""

    def __init__(self, scenario: Scenario, pose: Pose) -> None:
        radar, beam = scenario.radar, scenario.beam
        self.pose = pose
        self._axes = pose.axes @ _mounting(beam)
        """[pose, 3, 3] whose columns are the beam's: along the track, across it, and the boresight."""
        self.boresight = self._axes[:, :, 2] if beam else None
        self._window_m = radar.near_m, radar.near_m + radar.window_m
        self._rcs_range_m = radar.rcs_range_m or radar.near_m + radar.window_m / 2
        self._half_width_rad = np.radians([beam.azimuth_deg, beam.elevation_deg]) / 2 if beam else None
        self._sharpness = (
            np.zeros(2) if self._half_width_rad is None else _HALF_POWER / (1 - np.cos(self._half_width_rad))
        )

        # `reaches` looks from the middle pose, and allows for the others.
        middle = len(self._axes) // 2
        self._middle = pose.position_m[middle], self._axes[middle]
        self._travel_m = np.linalg.norm(pose.position_m - pose.position_m[middle], axis=1).max()
        self._travel_m += max(np.linalg.norm(antenna.offset_m) for antenna in scenario.antennas)
        least_trace = np.einsum("pij,ij->p", self._axes, self._axes[middle]).min()
        self._swing_rad = np.arccos(np.clip((least_trace - 1) / 2, -1, 1))

    @property
    def platform_m(self) -> Floats:
        """[pose, 3] in the scene frame."""
        return self.pose.position_m

    def gains(self, position_m: Floats, radar_m: Floats) -> Singles:
        """[pose, center] the factor on echoes' amplitudes, for a phase center at `radar_m` [pose, 3]."""
        gains = np.empty((len(radar_m), len(position_m)), np.float32)
        _fill_gains(
            gains,
            np.ascontiguousarray(position_m.T),
            (np.ascontiguousarray(radar_m), self._axes),
            (float(self._sharpness[0]), float(self._sharpness[1])),
            (float(self._window_m[0]), float(self._window_m[1]), float(self._rcs_range_m)),
        )
        return gains

    def reaches(self, center_m: Floats, radius_m: Floats) -> Bools:
        """[ball] False only where nothing in a ball can echo, at any pose and in any antenna."""
        range_m, azimuth_rad, elevation_rad = self._bearings(center_m)
        radius_m = radius_m + self._travel_m
        held = (range_m + radius_m > self._window_m[0]) & (range_m - radius_m < self._window_m[1])
        if self._half_width_rad is None:
            return np.asarray(held)
        null_rad = np.arccos(np.maximum(1 - 1 / self._sharpness, -1))
        slack_rad = self._swing_rad + np.arcsin(np.minimum(radius_m / range_m, 1))
        # Lines of equal elevation meet straight ahead and astern, as meridians do at the poles.
        polar = azimuth_rad + slack_rad >= np.pi / 2
        across_rad = np.arcsin(np.clip(np.sin(slack_rad) / np.cos(azimuth_rad), -1, 1))
        held &= (azimuth_rad < null_rad[0] + slack_rad) | (radius_m >= range_m)
        return np.asarray(held & (polar | (elevation_rad < null_rad[1] + across_rad)))

    def abeam(self, position_m: Floats) -> Bools:
        """[center] whether it is within the half-power width along the track, at the middle pose."""
        half_width_rad = np.pi if self._half_width_rad is None else self._half_width_rad[0]
        return np.asarray(self._bearings(position_m)[1] <= half_width_rad)

    def _bearings(self, position_m: Floats) -> tuple[Floats, Floats, Floats]:
        """[center] the range, and the sizes of the angles off the boresight in each plane."""
        radar_m, axes = self._middle
        along_m, across_m, out_m = ((position_m - radar_m) @ axes).T
        abeam_m = np.hypot(across_m, out_m)
        return (
            np.maximum(np.hypot(along_m, abeam_m), 1e-9),
            np.arctan2(np.abs(along_m), abeam_m),
            np.arctan2(np.abs(across_m), out_m),
        )


def _mounting(beam: Beam | None) -> Floats:
    """[forward, right, down; the beam's axis]"""
    if beam is None:
        return np.eye(3)
    side, depression = (1 if beam.side == "right" else -1), np.radians(beam.depression_deg)
    right, down = side * np.cos(depression), np.sin(depression)
    return np.array([[1, 0, 0], [0, down, right], [0, -right, down]])


@lean_kernel
def _fill_gains(
    gains: Singles,
    position_m: Floats,
    radar: tuple[Floats, Floats],
    sharpness: tuple[float, float],
    ranges_m: tuple[float, float, float],
) -> None:
    """Positions are [3, center], so that the loop over them vectorizes."""
    radar_m, axes = radar
    near_m, far_m, rcs_range_m = ranges_m
    per_edge_m = 1 / (ROLL_OFF * (far_m - near_m))
    for pose in range(len(gains)):
        x0, y0, z0 = radar_m[pose, 0], radar_m[pose, 1], radar_m[pose, 2]
        ax, ay, az = axes[pose, 0, 0], axes[pose, 1, 0], axes[pose, 2, 0]
        bx, by, bz = axes[pose, 0, 2], axes[pose, 1, 2], axes[pose, 2, 2]
        for n in range(gains.shape[1]):
            x, y, z = position_m[0, n] - x0, position_m[1, n] - y0, position_m[2, n] - z0
            square_m2 = x * x + y * y + z * z + 1e-12
            range_m = np.sqrt(square_m2)
            abeam_m = np.sqrt(max(square_m2 - (x * ax + y * ay + z * az) ** 2, 1e-12))
            per_m2 = 1 / (range_m * abeam_m)
            per_range_m, per_abeam_m = per_m2 * abeam_m, per_m2 * range_m
            pattern = _lobe(abeam_m * per_range_m, sharpness[0])
            pattern *= _lobe((x * bx + y * by + z * bz) * per_abeam_m, sharpness[1])
            inside = min(max(min(range_m - near_m, far_m - range_m) * per_edge_m, 0.0), 1.0)
            gains[pose, n] = pattern * inside * inside * (3 - 2 * inside) * (rcs_range_m * per_range_m) ** 2


@inlined
def _lobe(cosine: float, sharpness: float) -> float:
    """One-way power, which is two-way amplitude: nearly a uniform aperture's main lobe, with no sidelobes."""
    return max(1 - sharpness * (1 - cosine), 0.0) ** 3
