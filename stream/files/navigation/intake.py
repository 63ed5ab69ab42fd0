"""One log's fixes on their way into a curve: in order, once each, and on the radar's clock."""

import numpy as np

from onboard.arrays import Bools, Floats, Ints
from onboard.errors import InputError
from onboard.geometry.navigation import Curve

_MOST_DISORDERED = 0.02
"""The share of fixes that a logger's hiccups may put out of order. More is a fault in the file."""


class Intake:
    def __init__(self, curve: Curve, kind: str, key: str) -> None:
        self.curve = curve
        self._kind, self._key = kind, key
        self._tied = self._backward = 0
        self._first_disorder_s: float | None = None

    def add(self, time_s: Floats, values: Floats, epochs: Ints, logged_s: Floats) -> None:
        """`logged_s` are the same times as the file has them, for messages."""
        latest_s = self.curve.time_s[-1] if len(self.curve) else -np.inf
        later = time_s > np.maximum.accumulate(np.r_[latest_s, time_s])[:-1]
        self.curve.extend(time_s[later], values[later], epochs[later])
        if later.all():
            return
        same_time, same_values = self._known(time_s[~later], values[~later])
        self._tied += int(np.count_nonzero(same_time & ~same_values))
        self._backward += int(np.count_nonzero(~same_time))
        if self._first_disorder_s is None and not (repeated := same_time & same_values).all():
            self._first_disorder_s = float(logged_s[~later][~repeated][0])

    def _known(self, time_s: Floats, values: Floats) -> tuple[Bools, Bools]:
        places = np.searchsorted(self.curve.time_s, time_s)
        kept = self.curve.values[places]
        return self.curve.time_s[places] == time_s, (np.abs(kept) == np.abs(values)).all(axis=1)

    def check(self) -> None:
        most = max(2, _MOST_DISORDERED * len(self.curve))
        if self._backward > most:
            raise InputError(
                f"its time goes back, first to {self._first_disorder_s:.3f} s; sort the rows by time, keep "
                f"one flight in {self._key}.file, or check {self._key}.columns.time"
            )
        if self._tied > most:
            raise InputError(
                f"{self._tied} rows have the time of another, first at {self._first_disorder_s:.3f} s, so "
                f"the times' digits were rounded away; give {self._key}.file as it was first written"
            )

    @property
    def notes(self) -> list[str]:
        notes = []
        if disordered := self._tied + self._backward:
            notes.append(f"{self._kind} fixes that are out of order are left out: {disordered}")
        if len(after := self.curve.after_gaps):
            gaps_s = self.curve.time_s[after] - self.curve.time_s[after - 1]
            notes.append(
                f"gaps in its {self._kind} are masked: {len(after)}, of {gaps_s.sum():.3g} s in all; "
                f"{self._key}.longest_gap_s bridges them"
            )
        if count := len(self.curve.after_resets):
            notes.append(f"resets of its {self._kind} are masked: {count}")
        return notes
