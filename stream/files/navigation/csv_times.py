"""The times in a table: numbers in some unit, dates, or times of day."""

import numpy as np

from onboard.arrays import Floats
from onboard.errors import InputError
from stream.files.navigation.clocks import WEEK_S, Timing, from_calendar
from stream.files.navigation.csv_columns import CLOCKS
from stream.files.navigation.csv_table import Column, Rows
from stream.files.navigation.dates import DateOrderError, Stamp
from stream.files.navigation.table import LogTable

_PER_SECOND = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}
_USUAL_STEPS_S = 1e-5, 2.0
"""Rows come at 100 kHz to 0.5 Hz, so other steps in a column without a unit are not seconds."""
_SMALLEST_DATE_S = 1e8
"""Smaller times are not counted from 1970 or 1980."""
_DAY_S = 86_400


class TimeColumn:
    """Reads the roles time, date and week of a `CsvTable`, and fills `timing` in with what they show."""

    def __init__(self, columns: dict[str, Column], table: LogTable, timing: Timing) -> None:
        self._columns, self._table, self._timing = columns, table, timing
        self._column = columns["time"]
        self._unit = table.time_unit or self._column.unit
        if self._column.name in ("gms", "itow"):
            self._unit = self._unit or "ms"
        self._first: float | None = None
        self._steps = np.empty(0)

    def seconds(self, rows: Rows) -> Floats:
        texts = rows.texts("time")
        return self._stamps(rows, texts) if any(":" in text for text in texts) else self._numbers(rows)

    def _numbers(self, rows: Rows) -> Floats:
        values = rows.numbers("time")
        if self._unit not in _PER_SECOND:
            self._check_steps(values)
        time_s = values / _PER_SECOND.get(self._unit or "s", 1.0)
        if self._first is None and len(known := np.flatnonzero(np.isfinite(time_s))):
            self._first = float(time_s[known[0]])
            self._name_clock(rows, known[0], self._first)
        return time_s

    def _check_steps(self, values: Floats) -> None:
        steps = np.abs(np.diff(values))
        self._steps = np.r_[self._steps, steps[steps > 0]][:100]
        if len(self._steps) >= 4 and not (
            _USUAL_STEPS_S[0] <= (step := np.median(self._steps)) <= _USUAL_STEPS_S[1]
        ):
            raise InputError(
                f"the column {self._column.heading} has no unit, and rises by {step:.3g} a row; "
                f'set {self._timing.key}.time_unit to "s", "ms", "us" or "ns"'
            )

    def _name_clock(self, rows: Rows, row: int, first_s: float) -> None:
        timing, named = self._timing, CLOCKS.get(self._column.name)
        if timing.clock in ("gps", "utc") and first_s < _SMALLEST_DATE_S:
            raise InputError(
                f'{timing.key}.clock is "{timing.clock}", which counts seconds since 1980 or 1970, but the '
                f'times start at {first_s:.3f}; for seconds of the week, write "gps week"'
            )
        has_week = "week" in self._columns and first_s < WEEK_S
        if has_week and timing.week is None and np.isfinite(week := rows.numbers("week")[row]):
            timing.week = int(week)
        if (named == "gps" and first_s < WEEK_S) or (named is None and has_week):
            named = "gps week"
        elif named in ("gps", "utc") and first_s < _SMALLEST_DATE_S:
            named = None
        timing.clock = timing.clock or named

    def _stamps(self, rows: Rows, texts: list[str]) -> Floats:
        dates = rows.texts("date") if "date" in self._columns else [""] * len(texts)
        time_s = np.full(len(texts), np.nan)
        stamp = None
        for row, (day, text) in enumerate(zip(dates, texts, strict=True)):
            if not text:
                continue
            role = "time"
            try:
                stamp = Stamp(text, self._table.date_order)
                if day and not stamp.has_date:
                    role = "date"
                    stamp = Stamp(f"{day} {text}", self._table.date_order)
            except DateOrderError:
                remedy = f'set {self._timing.key}.date_order to "day first" or "month first"'
                raise rows.bad_cell(role, row, remedy) from None
            except ValueError as error:
                raise rows.bad_cell(role, row, str(error)) from None
            time_s[row] = stamp.time_s
            if self._first is None:
                self._first = stamp.time_s
        if stamp is None or self._first is None:
            return time_s
        if not stamp.has_date:
            if self._timing.clock not in (None, "boot"):
                raise InputError(f"the times have no date, which {self._timing.key}.clock needs; add one")
            return np.where(time_s < self._first - _DAY_S / 2, time_s + _DAY_S, time_s)
        if self._timing.clock is None:
            scale = stamp.scale or CLOCKS.get(self._column.name)
            self._timing.clock = "utc" if scale == "utc" else "gps week" if scale == "gps" else None
        return from_calendar(time_s, self._timing)
