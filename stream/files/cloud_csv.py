"""A cloud as CSV: a plain header line, then the shortest decimals that give each value back."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from onboard.arrays import Floats, Records, Singles
from onboard.errors import InputError
from onboard.model.points import Cloud
from stream.files.columns import COLUMNS, LocalOrigin, points_from_columns
from stream.files.csv_rows import CsvRows, open_rows

_NAME_COLUMN = "platform_name"
_CHUNK_ROWS = 20_000
_NEEDS_APOSTROPHE = re.compile(r"""^(?![^\W\d_])|(?<=[,;])(?=[ "]*[=+\-@'])""")
"""Where a spreadsheet might start a formula or a number, whichever separator its locale splits at."""
_ADDED_APOSTROPHE = re.compile(r"""^'|(?<=[,;])'(?=[ "]*[=+\-@'])""")


def write(path: Path, cloud: Cloud) -> None:
    names = list(cloud.points.dtype.names or ())
    is_named = len(cloud.platforms) > 1
    cells = {number: b"," + _text_cell(name) for number, name in enumerate(cloud.platforms)}
    with path.open("wb") as file:
        file.write(",".join(names + [_NAME_COLUMN] * is_named).encode() + b"\n")
        for start in range(0, len(cloud.points), _CHUNK_ROWS):
            points = cloud.points[start : start + _CHUNK_ROWS]
            # JSON's numbers are CSV's, and msgspec prints them several times faster than Python does.
            table = msgspec.json.encode(list(zip(*(_values(points[name]) for name in names), strict=True)))
            lines = table[2:-2].replace(b'"', b"").split(b"],[")
            if is_named:
                platforms = points["platform"].tolist()
                lines = [
                    line + cells.get(number, b",") for line, number in zip(lines, platforms, strict=True)
                ]
            file.write(b"\n".join(lines) + b"\n")


def _values(column: NDArray[Any]) -> list[float | str]:
    values: list[float | str] = (
        _shortest_decimals(column) if column.dtype == np.float32 else column
    ).tolist()
    for row in np.flatnonzero(~np.isfinite(column)):
        values[row] = str(column[row])
    return values


def _shortest_decimals(singles: Singles) -> Floats:
    """Doubles that print with few digits and round to the same singles."""
    with np.errstate(all="ignore"):
        exact = shortest = singles.astype(np.float64)
        unit = 10 ** -np.floor(np.log10(np.abs(exact)))
        for digits in (9, 8, 7, 6):
            scale = unit * 10 ** (digits - 1)
            rounded = np.round(exact * scale) / scale
            shortest = np.where(rounded.astype(np.float32) == singles, rounded, shortest)
    return shortest


def _text_cell(name: str) -> bytes:
    one_line = "".join(character if character.isprintable() else " " for character in name)
    return ('"' + _NEEDS_APOSTROPHE.sub("'", one_line).replace('"', '""') + '"').encode()


def read(path: Path) -> Cloud:
    """Also reads what a spreadsheet makes of the file: other encodings, separators and decimal commas."""
    with open_rows(path) as rows:
        table = _Table(rows, LocalOrigin(path))
        parts = [table.parse([])]
        while lines := rows.lines(_CHUNK_ROWS):
            parts.append(table.parse(lines))
    platforms = range(max(table.platforms, default=-1) + 1)
    return Cloud(np.concatenate(parts), tuple(table.platforms.get(number, "") for number in platforms))


class _Table:
    """Parses the lines under one header, and collects the platforms' names that they mention."""

    def __init__(self, rows: CsvRows, origin: LocalOrigin) -> None:
        self.platforms: dict[int, str] = {}
        self._rows, self._header, self._origin = rows, rows.header, origin
        self._places = {name: place for place, name in enumerate(rows.header) if name in COLUMNS}
        if repeated := [name for name in self._places if rows.header.count(name) > 1]:
            raise InputError(f"two columns are named {repeated[0]}; remove or rename one")

    def parse(self, lines: Sequence[str]) -> Records:
        filled, records = [line for line in lines if self._rows.is_row(line)], []
        try:
            values = self._read_quickly(filled)
        except ValueError:
            records = list(self._rows.records(lines))
            values = np.array([self._numbers(*record) for record in records])
        columns = dict(zip(self._places, values.reshape(-1, len(self._places)).T, strict=True))
        points = points_from_columns(self._origin.moved(columns))
        if _NAME_COLUMN in self._header:
            for number, row in zip(*np.unique(points["platform"], return_index=True), strict=True):
                cells = records[row][1] if records else self._rows.cells(filled[row])
                name = dict(zip(self._header, cells, strict=False)).get(_NAME_COLUMN, "")
                self.platforms[int(number)] = _ADDED_APOSTROPHE.sub("", name.strip())
        return points

    def _read_quickly(self, lines: list[str]) -> Floats:
        """[row, column] of well-formed lines. Raises ValueError on anything else."""
        if not lines:
            return np.empty(0)
        fields = [(str(place), "f8" if name in COLUMNS else "U1") for place, name in enumerate(self._header)]
        rows = np.loadtxt(
            lines, fields, delimiter=self._rows.separator, quotechar='"', comments=None, ndmin=1
        )
        if len(rows) != len(lines) or lines[-1].count('"') % 2:
            raise ValueError("a quotation runs past the end of its line")
        return np.stack([rows[str(place)] for place in self._places.values()], axis=1)

    def _numbers(self, line_number: int, cells: list[str]) -> list[float]:
        if len(cells) <= max(self._places.values()) or any(cells[len(self._header) :]):
            raise InputError(
                f"line {line_number} has {len(cells)} values under {len(self._header)} headings; "
                "mend it, or export the file again"
            )
        return [self._number(cells[place], name, line_number) for name, place in self._places.items()]

    def _number(self, cell: str, name: str, line_number: int) -> float:
        text = self._rows.plain(cell)
        try:
            return float(text if text or name in ("x", "y", "z") else "nan")
        except ValueError:
            raise InputError(
                f"line {line_number} has {cell[:30]!r} for {name}; write a plain number"
            ) from None
