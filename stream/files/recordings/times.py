"""When each sweep began, on the radar's clock: from an interval, or from a file of times."""

from collections.abc import Iterator
from pathlib import Path
from sys import maxsize

import numpy as np

from onboard.arrays import Floats, Ints
from onboard.errors import InputError
from stream.files.access import portable, reading
from stream.files.navigation.clocks import Timing
from stream.files.navigation.csv_columns import TIME
from stream.files.navigation.csv_table import CsvTable, NoHeaderError
from stream.files.navigation.csv_times import TimeColumn
from stream.files.navigation.table import LogTable
from stream.files.recordings.description import SampleTable

_SPARE_TIMES = 0.01
"""A recorder that is cut off loses a buffer of one file. A greater share than this tells of a wrong shape."""


class SweepTimes:
    def __init__(self, table: SampleTable, table_name: str, folder: Path, *, growing: bool = False) -> None:
        self._table, self._name = table, table_name
        self.paths = [folder / portable(table.times)] if table.times else []
        self._csv = CsvTable(self.paths[0], {"time": TIME["time"]}, {}, fewest=1) if self.paths else None
        self._column: TimeColumn | None = None
        self._listed_s = np.empty(0)
        self.refresh(finished=not growing)

    @property
    def count(self) -> int:
        return maxsize if self._csv is None else len(self._listed_s)

    def at(self, sweeps: Ints) -> Floats:
        interval_s = self._table.interval_s
        return self._table.first_s + (sweeps * interval_s if interval_s else self._listed_s[sweeps])

    def refresh(self, *, finished: bool = False) -> None:
        if self._csv is None:
            return
        with reading(self.paths[0], "table of times"):
            try:
                self._listed_s = np.concatenate([self._listed_s, *self._new_times(self._csv, finished)])
            except NoHeaderError as error:
                raise InputError(f"{error}; put time_s above the column of times, or check times") from None

    def check_count(self, sweeps: int) -> list[str]:
        """A warning, unless there is one time for each sweep."""
        if self._csv is None or self.count == sweeps:
            return []
        counts = f"{self.paths[0].name} has {self.count:,} times for {sweeps:,} sweeps"
        keys = f"times, samples, type and channels in [{self._name}]"
        fewer, more = sorted((self.count, sweeps))
        if fewer == 0 or (more % fewer == 0 and more - fewer > _SPARE_TIMES * more):
            raise InputError(f"{counts}; give one for each sweep, and check {keys}")
        return [f"{counts}, so the first {fewer:,} are used. Unless a file was cut off, check {keys}"]

    def _new_times(self, csv: CsvTable, finished: bool) -> Iterator[Floats]:
        last_s = self._listed_s[-1] if len(self._listed_s) else -np.inf
        for rows in csv.rows(finished):
            if self._column is None:
                spelling = LogTable(
                    file="", time_unit=self._table.time_unit, date_order=self._table.date_order
                )
                self._column = TimeColumn(csv.columns, spelling, Timing(self._name))
            time_s = self._column.seconds(rows)
            if len(bad := np.flatnonzero(~(np.isfinite(time_s) & (np.diff(time_s, prepend=last_s) > 0)))):
                raise rows.bad_cell("time", bad[0], "each sweep needs a time later than the one before")
            last_s = time_s[-1]
            yield time_s
