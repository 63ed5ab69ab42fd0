"""The sightings as functions of the corrections and of the points that were seen."""

from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.spatial.transform import Rotation

from onboard.arrays import Bools, Floats, Ints, Records
from onboard.calibration.flight.corrections import (
    CLOCK,
    DELAY,
    DRIFT_AXES,
    GAIN,
    LAG,
    MOUNT,
    PHASE,
    RECEIVERS,
    SHIFT,
    SPLINE_KNOTS,
    Corrections,
    Platform,
    antennas_m,
)
from onboard.calibration.flight.sightings import CHANNELS, DOPPLER, MEAN_WEIGHTS, NODES_XI, RANGE

WINDOW_KNOTS = 8
"""A sighting depends on so many knots in a row. One that would need more spans a hover, and is left out."""
_RATE_STEP_S = 0.02
"""For the rate of turn: longer than a log's step, so that its noise averages out."""


class Linearized(NamedTuple):
    """In units of each row's standard deviation."""

    residuals: Floats
    """[sighting, row] measured less predicted."""
    by_point: Floats
    """[sighting, row, 3] derivatives of what is predicted."""
    by_corrections: Floats | None
    """[sighting, row, parameter] by the installation, and then by the knots from the sighting's first."""


@dataclass(frozen=True, kw_only=True)
class Observations:
    """The antennas move in proportion to a change of the corrections from those that the looks were formed
    with. Ranges are exact. Arrays start with [sighting], or with [sighting, node].
    """

    platform: Platform
    formed_with: Corrections
    carrier_rad_per_m: float
    sightings: Records
    measured: Floats
    antennas_m: Floats
    """[sighting, node, channel, (transmitter, receiver), 3]"""
    arms_m: Floats
    """The same, from the navigation unit."""
    axes: Floats
    rates: Floats
    """[sighting, node, DRIFT_AXES] velocity, and rate of turn."""
    first_knots: Ints
    knot_weights: Floats
    """[sighting, node, WINDOW_KNOTS]"""

    @classmethod
    def of(
        cls, sightings: Records, platform: Platform, formed_with: Corrections, carrier_rad_per_m: float
    ) -> Self:
        time_s, nodes = sightings["time_s"].ravel(), (len(sightings), len(NODES_XI))
        poses, before, after = (formed_with.poses(platform, time_s + n * _RATE_STEP_S) for n in (0, -1, 1))
        axes, turn_rate = np.broadcast_to(np.eye(3), (len(time_s), 3, 3)), np.zeros((len(time_s), 3))
        if poses.axes is not None and before.axes is not None and after.axes is not None:
            turn = Rotation.from_matrix(before.axes.mT @ after.axes)
            axes, turn_rate = poses.axes, turn.as_rotvec() / (2 * _RATE_STEP_S)
        rates = np.c_[(after.position_m - before.position_m) / (2 * _RATE_STEP_S), turn_rate]
        ends_m = antennas_m(poses, platform.arms_m.reshape(-1, 3))

        knots, weights = formed_with.spline(sightings["time_s"])
        first = np.minimum(knots.min(axis=1), max(len(formed_with.knots) - WINDOW_KNOTS, 0))
        places = (knots - first[:, None])[..., None] + np.arange(SPLINE_KNOTS)
        knot_weights = np.zeros((*nodes, min(WINDOW_KNOTS, len(formed_with.knots))))
        np.put_along_axis(knot_weights, places.clip(max=knot_weights.shape[2] - 1), weights, axis=2)
        usable = (poses.valid & before.valid & after.valid).reshape(nodes).all(axis=1)
        whole = cls(
            platform=platform,
            formed_with=formed_with,
            carrier_rad_per_m=carrier_rad_per_m,
            sightings=sightings,
            measured=sightings["offsets"],
            antennas_m=ends_m.reshape(*nodes, *platform.arms_m.shape),
            arms_m=(ends_m - poses.position_m[:, None]).reshape(*nodes, *platform.arms_m.shape),
            axes=axes.reshape(*nodes, 3, 3),
            rates=rates.reshape(*nodes, DRIFT_AXES),
            first_knots=first,
            knot_weights=knot_weights,
        )[usable & (places.max(axis=(1, 2)) < WINDOW_KNOTS)]
        on_plane, _ = whole._predict(formed_with, whole.sightings["plane_m"])
        return replace(whole, measured=whole.measured + on_plane)

    def __len__(self) -> int:
        return len(self.sightings)

    def __getitem__(self, chosen: Bools | Ints) -> Self:
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        parts: dict[str, Any] = {
            key: own[chosen] for key, own in values.items() if isinstance(own, np.ndarray)
        }
        return replace(self, **parts)

    @property
    def is_ground(self) -> Bools:
        return np.asarray(self.sightings["is_ground"])

    @property
    def time_s(self) -> Floats:
        return np.asarray(self.sightings["time_s"][:, 1])

    @property
    def ranges_m(self) -> Floats:
        return np.asarray(np.linalg.norm(self.sightings["plane_m"] - self.antennas_m[:, 1, 0, 0], axis=1))

    def rows_of(self, quantity: int) -> slice:
        """Of GAIN, PHASE or LAG."""
        count = len(self.platform.compared)
        return slice(CHANNELS + quantity * count, CHANNELS + (quantity + 1) * count)

    def linearized(self, corrections: Corrections, points_m: Floats, *, fully: bool = False) -> Linearized:
        """At one point [sighting, 3] for each. Only if `fully` are there derivatives by the corrections."""
        predicted, toward = self._predict(corrections, points_m)
        residuals, phases = self.measured - predicted, self.rows_of(PHASE)
        residuals[:, phases] = (residuals[:, phases] + np.pi) % (2 * np.pi) - np.pi
        scale = 1 / self.sightings["sigmas"]
        moves = toward.sum(axis=3)
        if fully:
            turns = np.cross(self.arms_m, toward).sum(axis=3) @ self.axes
            moves = np.concatenate([moves, turns], axis=3)
        by_node = self._mixed(moves) * scale[:, :, None, None]
        by_point = -by_node[..., :3].sum(axis=2)
        if not fully:
            return Linearized(residuals * scale, by_point, None)

        by_installation = np.zeros((*residuals.shape, corrections.first_knot))
        by_installation[..., CLOCK] = np.einsum("srna,sna->sr", by_node, self.rates)
        by_installation[..., SHIFT], by_installation[..., MOUNT] = -by_point, by_node[..., 3:].sum(axis=2)
        by_installation[:, RANGE, DELAY] = scale[:, RANGE]
        by_installation[..., RECEIVERS:] = self._by_receivers() * scale[..., None]
        by_knots = (self.knot_weights.mT[:, None] @ by_node).reshape(*residuals.shape, -1)
        return Linearized(residuals * scale, by_point, np.concatenate([by_installation, by_knots], axis=2))

    def _predict(self, corrections: Corrections, points_m: Floats) -> tuple[Floats, Floats]:
        """The rows, and each half path's gradient by its two antennas' positions, shaped as `antennas_m`."""
        change = corrections.at(corrections.values - self.formed_with.values)
        window = self.first_knots[:, None] + np.arange(self.knot_weights.shape[2])
        motion = self.knot_weights @ change.knots[window] + change.values[CLOCK] * self.rates
        motion += np.r_[change.values[SHIFT], change.values[MOUNT]]
        turn = np.einsum("snij,snj->sni", self.axes, motion[..., 3:])[:, :, None, None]
        apart_m = self.antennas_m + (motion[..., :3] - points_m[:, None])[:, :, None, None]
        apart_m += np.cross(turn, self.arms_m)
        distance_m = np.sqrt(np.einsum("...i,...i", apart_m, apart_m))[..., None]
        predicted = self._mixed((distance_m[:, :, :, 0] + distance_m[:, :, :, 1]) / 2).sum(axis=2)[..., 0]
        predicted += self._by_receivers() @ corrections.receivers.ravel()
        predicted[:, RANGE] += corrections.values[DELAY]
        return predicted, apart_m / (2 * distance_m)

    def _mixed(self, paths: Floats) -> Floats:
        """The nodes' parts [sighting, row, node, k], from half paths [sighting, node, channel, k]."""
        compared = self.platform.compared
        mixed = np.zeros((*self.measured.shape, len(NODES_XI), paths.shape[3]))
        mean = np.einsum("sc,snck->snk", self.sightings["shares"], paths)
        mixed[:, RANGE], mixed[:, DOPPLER] = mean * MEAN_WEIGHTS[:, None], mean * NODES_XI[:, None] / 2
        longer = (paths[:, :, compared] - paths[:, :, self.platform.references[compared]]).swapaxes(1, 2)
        mixed[:, self.rows_of(LAG)] = longer * MEAN_WEIGHTS[:, None]
        mixed[:, self.rows_of(PHASE)] = -self.carrier_rad_per_m * mixed[:, self.rows_of(LAG)]
        return mixed

    def _by_receivers(self) -> Floats:
        """[sighting, row, parameter] A reference channel's own values stay zero."""
        channels = self.formed_with.channels
        slopes = np.zeros((*self.measured.shape, 3, channels))
        slopes[:, RANGE, LAG] = self.sightings["shares"]
        for quantity in (GAIN, PHASE, LAG):
            slopes[:, self.rows_of(quantity), quantity] = np.eye(channels)[self.platform.compared]
        return slopes.reshape(*self.measured.shape, 3 * channels)
