"""What a flight's description gets wrong, as one vector, and the poses and pulses with that put right."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.spatial.transform import Rotation

from onboard.arrays import Floats, Ints
from onboard.calibration.channels import NS_PER_M
from onboard.compression.correction import undoing
from onboard.geometry.navigation import Poses
from onboard.model.plan import Imbalance
from onboard.model.pulses import PulseBlock

CLOCK = 0
"""Seconds to add to the navigation's offset."""
DELAY = 1
"""Meters by which every echo is too far."""
MOUNT = slice(2, 5)
"""A rotation vector in the body frame that turns the lever arms, in radians."""
SHIFT = slice(5, 8)
"""Meters to add to the whole track, in the scene frame."""
RECEIVERS = 8
"""From here, each channel's gain in dB, then its phase in radians, then its own delay in meters."""
GAIN, PHASE, LAG = range(3)
DRIFT_AXES = 6
"""At each knot: position in the scene frame, then a rotation vector in the body frame."""
SPLINE_KNOTS = 4

_B_SPLINE = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6
_RATE_STEP_S = 1e-3


@dataclass(frozen=True, kw_only=True)
class Platform:
    """The radar as its description has it."""

    poses: Callable[[Floats], Poses]
    """At times on the pulses' clock."""
    arms_m: Floats
    """[channel, (transmitter, receiver), 3] forward, right and down."""
    later_s: Floats
    """[channel] after its pulse's time, for antennas that take turns."""
    references: Ints
    """[channel] the first channel of the same polarization, which it is calibrated against."""
    duration_s: float

    @property
    def compared(self) -> Ints:
        """The channels that are not their own reference."""
        return np.flatnonzero(self.references != np.arange(len(self.references)))


@dataclass(frozen=True)
class Corrections:
    """The installation's values, and then the navigation's drift as a cubic B-spline that starts at 0 s."""

    values: Floats
    channels: int
    knot_s: float

    @classmethod
    def none(cls, channels: int, duration_s: float, knot_s: float) -> Self:
        knots = int(duration_s / knot_s) + SPLINE_KNOTS
        return cls(np.zeros(RECEIVERS + 3 * channels + DRIFT_AXES * knots), channels, knot_s)

    def with_knots(self, duration_s: float, knot_s: float) -> Self:
        """The same installation, with other knots and no drift."""
        other = self.none(self.channels, duration_s, knot_s)
        other.values[: self.first_knot] = self.values[: self.first_knot]
        return other

    def at(self, values: Floats) -> Self:
        return replace(self, values=values)

    @property
    def first_knot(self) -> int:
        """Its place in `values`, and so the number of the installation's values."""
        return RECEIVERS + 3 * self.channels

    @property
    def receivers(self) -> Floats:
        """[(GAIN, PHASE, LAG), channel], a view."""
        return self.values[RECEIVERS : self.first_knot].reshape(3, self.channels)

    @property
    def knots(self) -> Floats:
        """[knot, DRIFT_AXES], a view."""
        return self.values[self.first_knot :].reshape(-1, DRIFT_AXES)

    @property
    def imbalances(self) -> list[Imbalance]:
        return [
            Imbalance(gain_db=gain_db, phase_deg=float(np.degrees(phase_rad)), delay_ns=lag_m * NS_PER_M)
            for gain_db, phase_rad, lag_m in self.receivers.T.tolist()
        ]

    def spline(self, time_s: Floats) -> tuple[Ints, Floats]:
        """For times [...], the first knot that bears on each, and the weights [..., SPLINE_KNOTS]."""
        place = np.clip(time_s / self.knot_s, 0, len(self.knots) - SPLINE_KNOTS + 1 - 1e-9)
        first = place.astype(np.int64)
        return first, (place - first)[..., np.newaxis] ** np.arange(SPLINE_KNOTS) @ _B_SPLINE

    def drift(self, time_s: Floats) -> Floats:
        """[time, DRIFT_AXES]"""
        first, weights = self.spline(time_s)
        return np.asarray(
            np.einsum("tk,tka->ta", weights, self.knots[first[:, None] + np.arange(SPLINE_KNOTS)])
        )

    def poses(self, platform: Platform, time_s: Floats) -> Poses:
        """The corrected ones, with the axes of the antennas' mount."""
        return self.applied(platform.poses(time_s + self.values[CLOCK]), time_s, mounted=True)

    def applied(self, logged: Poses, time_s: Floats, *, mounted: bool) -> Poses:
        """To poses that were read with the clock's correction."""
        drift = self.drift(time_s)
        rate = (self.drift(time_s + _RATE_STEP_S) - drift) / _RATE_STEP_S
        axes = logged.axes
        if axes is not None:
            axes = axes @ Rotation.from_rotvec(drift[:, 3:]).as_matrix()
            axes = axes @ Rotation.from_rotvec(self.values[MOUNT]).as_matrix() if mounted else axes
        position_m = logged.position_m + self.values[SHIFT] + drift[:, :3]
        return Poses(position_m, logged.velocity_m_per_s + rate[:, :3], axes, logged.valid)


def antennas_m(poses: Poses, arms_m: Floats) -> Floats:
    """[time, arm, 3] for lever arms [arm, 3]. Without attitude, they are zero."""
    turned_m = np.zeros_like(arms_m) if poses.axes is None else arms_m @ poses.axes.mT
    return np.asarray(poses.position_m[:, np.newaxis] + turned_m)


def corrected(block: PulseBlock, platform: Platform, corrections: Corrections) -> PulseBlock:
    """As a corrected description would give it, but for pulses that only that one has a pose for."""
    block = moved(block, platform, corrections)
    if not corrections.receivers.any():
        return block
    samples = block.signal.shape[2]
    bandwidth_hz = float(block.step_hz[0, 0]) * samples
    factors = np.array([undoing(each, bandwidth_hz, samples) for each in corrections.imbalances])
    with np.errstate(all="ignore"):  # Bad samples are masked later.
        return replace(block, signal=block.signal * factors[:, np.newaxis])


def moved(block: PulseBlock, platform: Platform, corrections: Corrections) -> PulseBlock:
    """With its geometry corrected, and its samples as they were."""
    if not corrections.values.any():
        return block
    ends_m, valid, boresight = np.stack([block.tx_m, block.rx_m], axis=2), block.valid.copy(), block.boresight
    travel_m = None if block.sweep_travel_m is None else block.sweep_travel_m.copy()
    for later_s in np.unique(platform.later_s):
        old, new = platform.poses(block.time_s + later_s), corrections.poses(platform, block.time_s + later_s)
        for channel in np.flatnonzero(platform.later_s == later_s):
            arms_m = platform.arms_m[channel]
            ends_m[channel] += antennas_m(new, arms_m) - antennas_m(old, arms_m)
            valid[channel] &= new.valid & old.valid
            if travel_m is not None:
                squared = np.vecdot(old.velocity_m_per_s, old.velocity_m_per_s)
                travel_s = np.vecdot(travel_m[channel], old.velocity_m_per_s) / (squared + 1e-30)
                travel_m[channel] = new.velocity_m_per_s * travel_s[:, np.newaxis]
        if block.boresight is not None and old.axes is not None and new.axes is not None:
            boresight = np.einsum("tij,tkj,tk->ti", new.axes, old.axes, block.boresight)
    return replace(
        block,
        tx_m=ends_m[:, :, 0],
        rx_m=ends_m[:, :, 1],
        reference_m=block.reference_m - corrections.values[DELAY],
        valid=valid,
        boresight=boresight,
        sweep_travel_m=travel_m,
    )
