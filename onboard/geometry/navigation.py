"""Position and attitude at any time, from a navigation unit's fixes."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter
from scipy.spatial.transform import Rotation

from onboard.arrays import Bools, Floats, Ints

_STENCIL = 5
"""Fixes that give the slope at one of them. With five, the slopes are as exact as the cubic between them."""
_NEARBY_STEPS = 9
_GAP_STEPS = 2.5
"""In usual steps: one lost fix is bridged, and two are not."""
_ALWAYS_BRIDGED_S = 0.25
"""A cubic misses a sway of 0.1 m at 1 Hz by 1.6 mm over this time: amplitude (omega step)^4 / 384."""
_REACH = _STENCIL + _NEARBY_STEPS // 2
"""No fix changes the curve farther back than this many fixes."""
NED_TO_ENU = np.array([[0.0, 1, 0], [1, 0, 0], [0, 0, -1]])


@dataclass(frozen=True)
class Poses:
    """Of the navigation unit, in the scene frame."""

    position_m: Floats
    """[time, 3]"""
    velocity_m_per_s: Floats
    """[time, 3]"""
    axes: Floats | None
    """[time, 3, 3] from the body frame (forward, right, down) to the scene frame. None without attitude."""
    valid: Bools
    """[time] False outside the log, in a gap and across a reset. The values there are finite, and wrong."""


class Curve:
    """A cubic Hermite curve through fixes, in pieces that end at gaps and resets.

    Unlike a spline it is local, so fixes that are added later leave it the same up to `settled_s`.
    """

    def __init__(self, width: int, longest_gap_s: float | None = None) -> None:
        """Without `longest_gap_s`, a gap is a step that is long beside those around it."""
        self._longest_gap_s = longest_gap_s
        self._rows = np.empty((1 + width, 0))
        self._count = 0
        self._epoch: int | None = None
        self.after_gaps: Ints = np.empty(0, np.int64)
        self.after_resets: Ints = np.empty(0, np.int64)
        """Like `after_gaps`, the numbers of the fixes that start a piece."""
        self._bounds: Ints = np.zeros(1, np.int64)

    def __len__(self) -> int:
        return self._count

    @property
    def time_s(self) -> Floats:
        return self._rows[0, : self._count]

    @property
    def values(self) -> Floats:
        """[fix, width]"""
        return self._rows[1:, : self._count].T

    @property
    def settled_s(self) -> float:
        return float(self.time_s[-1 - _REACH]) if self._count > _REACH else -np.inf

    def extend(self, time_s: Floats, values: Floats, epochs: Ints) -> None:
        """Adds later fixes [fix, width], in rising time. The estimator was reset where `epochs` changes."""
        if not len(time_s):
            return
        old, self._count = self._count, self._count + len(time_s)
        if self._count > self._rows.shape[1]:
            rows = np.empty((len(self._rows), self._count * 3 // 2))
            rows[:, :old] = self._rows[:, :old]
            self._rows = rows
        self.time_s[old:], self.values[old:] = time_s, values
        changes = np.diff(epochs, prepend=epochs[0] if self._epoch is None else self._epoch)
        self._epoch = int(epochs[-1])
        self.after_resets = np.r_[self.after_resets, old + np.flatnonzero(changes)]
        self._find_gaps(max(old - _NEARBY_STEPS, 0))
        self._bounds = np.unique(np.r_[0, self.after_gaps, self.after_resets, self._count])

    def _find_gaps(self, first_step: int) -> None:
        start = max(first_step - _NEARBY_STEPS, 0)
        steps_s = np.diff(self.time_s[start:])
        if not len(steps_s):
            return
        longest_s = self._longest_gap_s or np.maximum(
            _GAP_STEPS * median_filter(steps_s, _NEARBY_STEPS, mode="mirror"), _ALWAYS_BRIDGED_S
        )
        # The microsecond is for a step that equals the limit but for rounding.
        found = start + 1 + np.flatnonzero(steps_s > longest_s + 1e-6)
        self.after_gaps = np.r_[self.after_gaps[self.after_gaps <= first_step], found[found > first_step]]

    def at(self, time_s: Floats) -> tuple[Floats, Floats, Bools]:
        """Values and their rates [time, width], and where they hold. Elsewhere, the last fix stands."""
        known_s = self.time_s
        left = np.maximum(np.searchsorted(known_s, time_s, "right") - 1, 0)
        first, end = self._piece(left)
        valid = (end - first > 1) & (time_s >= known_s[left]) & ((left + 1 < end) | (time_s == known_s[left]))
        left -= valid & (left + 1 == end)
        right = left + valid
        fixes, places = np.unique(np.r_[left, right], return_inverse=True)
        slopes = self._slopes(fixes)
        leaving, arriving = slopes[places[: len(left)]], slopes[places[len(left) :]]
        step_s = np.where(valid, known_s[right] - known_s[left], 1)[:, np.newaxis]
        since_s = np.where(valid, time_s - known_s[left], 0)[:, np.newaxis]
        start = self.values[left]
        chord = (self.values[right] - start) / step_s
        share = since_s / step_s
        square, cube = 3 * chord - 2 * leaving - arriving, leaving + arriving - 2 * chord
        values = start + since_s * (leaving + share * (square + share * cube))
        rates = leaving + share * (2 * square + 3 * share * cube)
        return values, np.where(valid[:, np.newaxis], rates, 0.0), valid

    def _piece(self, fixes: Ints) -> tuple[Ints, Ints]:
        """The first fix of the piece that holds each fix, and the one after its last."""
        after = np.searchsorted(self._bounds, fixes, "right")
        return self._bounds[after - 1], self._bounds[after]

    def _slopes(self, fixes: Ints) -> Floats:
        """[fix, width] of the polynomial through each fix and its nearest neighbors in the same piece."""
        first, end = self._piece(fixes)
        start = np.maximum(np.minimum(fixes - _STENCIL // 2, end - _STENCIL), first)
        others = start + np.arange(_STENCIL - 1)[:, np.newaxis]
        others += others >= fixes
        used = others < end
        others = np.where(used, others, fixes)
        lag_s = self.time_s[others] - self.time_s[fixes]
        slopes = np.zeros((len(fixes), self.values.shape[1]))
        for one in range(_STENCIL - 1):
            weight = used[one] / np.where(used[one], lag_s[one], 1)
            for other in set(range(_STENCIL - 1)) - {one}:
                both = used[one] & used[other]
                weight *= lag_s[other] / np.where(both, lag_s[other] - lag_s[one], 1) + ~both
            slopes += weight[:, np.newaxis] * (self.values[others[one]] - self.values[fixes])
        return slopes


class AttitudeCurve(Curve):
    """Through unit quaternions (x, y, z, w) from the body frame to north, east and down."""

    def __init__(self, longest_gap_s: float | None = None) -> None:
        super().__init__(4, longest_gap_s)

    def extend(self, time_s: Floats, values: Floats, epochs: Ints) -> None:
        # A quaternion and its negative are one rotation: take the one that is the shorter way on.
        chain = np.concatenate([self.values[-1:] if len(self) else values[:1], values])
        signs = np.cumprod(np.where((chain[1:] * chain[:-1]).sum(axis=1) < 0, -1, 1))
        super().extend(time_s, values * signs[:, np.newaxis], epochs)

    def axes_at(self, time_s: Floats) -> tuple[Floats, Bools]:
        """[time, 3, 3] from the body frame to east, north and up, and where that holds."""
        quaternions, _, valid = self.at(time_s)
        if not len(time_s):
            return np.empty((0, 3, 3)), valid
        return composed(NED_TO_ENU, Rotation.from_quat(quaternions).as_matrix()), valid


def quaternions_from(attitude_rad: Floats) -> Floats:
    """[fix, 4] for an `AttitudeCurve`, from roll, pitch and heading [fix, 3]. NaN stays NaN."""
    quaternions = np.full((len(attitude_rad), 4), np.nan)
    known = np.isfinite(attitude_rad).all(axis=1)
    if known.any():
        quaternions[known] = Rotation.from_euler("xyz", attitude_rad[known]).as_quat()
    return quaternions


def composed(outer: Floats, inner: Floats) -> Floats:
    """`outer @ inner` for [..., 3, 3], rounded the same way in a block of any size."""
    first, second, third = (outer[..., :, k, np.newaxis] * inner[..., np.newaxis, k, :] for k in range(3))
    return first + second + third
