"""A cloud as CSV: a plain header line, then the shortest decimals that give each value back."""

import codecs
import csv
import io
import re
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any, TextIO

import msgspec
import numpy as np
from numpy.typing import NDArray

from onboard.arrays import Floats, Records, Singles
from onboard.errors import InputError
from onboard.model.points import Cloud
from stream.files.columns import COLUMNS, points_from_columns

_NAME_COLUMN = "platform_name"
_CHUNK_ROWS = 20_000
_HEADER_SEARCH_LINES = 20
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
    with path.open("rb") as raw:
        is_utf16 = raw.peek(2).startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        with io.TextIOWrapper(raw, "utf-16" if is_utf16 else "utf-8-sig", errors="replace") as file:
            line_number, separator, header = _find_header(file)
            table = _Table(header, separator)
            parts = [table.parse([], line_number)]
            while lines := list(islice(file, _CHUNK_ROWS)):
                parts.append(table.parse(lines, line_number + 1))
                line_number += len(lines)
    platforms = range(max(table.platforms, default=-1) + 1)
    return Cloud(np.concatenate(parts), tuple(table.platforms.get(number, "") for number in platforms))


def _find_header(file: TextIO) -> tuple[int, str, list[str]]:
    for line_number, line in enumerate(islice(file, _HEADER_SEARCH_LINES), 1):
        for separator in ",;\t|":
            header = ["_".join(re.findall(r"[^\W_]+", name)).lower() for name in line.split(separator)]
            if {"x", "y", "z"} <= set(header):
                return line_number, separator, header
    raise InputError("no header line names the columns x, y and z; add one, such as x,y,z")


class _Table:
    """Parses the lines under one header, and collects the platforms' names that they mention."""

    def __init__(self, header: list[str], separator: str) -> None:
        self.platforms: dict[int, str] = {}
        self._header = header
        self._separator = separator
        self._places = {name: place for place, name in enumerate(header) if name in COLUMNS}
        if repeated := [name for name in self._places if header.count(name) > 1]:
            raise InputError(f"two columns are named {repeated[0]}; remove or rename one")

    def parse(self, lines: Sequence[str], first_line_number: int) -> Records:
        filled = [line for line in lines if self._is_row(line)]
        try:
            values = self._read_quickly(filled)
        except ValueError:
            values = np.array(list(self._read_carefully(lines, first_line_number)))
        points = points_from_columns(
            dict(zip(self._places, values.reshape(-1, len(self._places)).T, strict=True))
        )
        if _NAME_COLUMN in self._header:
            for number, row in zip(*np.unique(points["platform"], return_index=True), strict=True):
                cells = dict(zip(self._header, self._cells(filled[row]), strict=False))
                self.platforms[int(number)] = _ADDED_APOSTROPHE.sub("", cells.get(_NAME_COLUMN, "").strip())
        return points

    def _is_row(self, line: str) -> bool:
        # A spreadsheet's #N/A is a bad value to report, not a comment.
        return bool(line.strip(f' \t\n\x1a#"{self._separator}')) and not line.startswith("# ")

    def _cells(self, line: str) -> list[str]:
        return next(csv.reader([line], delimiter=self._separator, skipinitialspace=True))

    def _read_quickly(self, lines: list[str]) -> Floats:
        """[row, column] of well-formed lines. Raises ValueError on anything else."""
        if not lines:
            return np.empty(0)
        fields = [(str(place), "f8" if name in COLUMNS else "U1") for place, name in enumerate(self._header)]
        rows = np.loadtxt(lines, fields, delimiter=self._separator, quotechar='"', comments=None, ndmin=1)
        if len(rows) != len(lines):
            raise ValueError("a quotation runs past the end of its line")
        return np.stack([rows[str(place)] for place in self._places.values()], axis=1)

    def _read_carefully(self, lines: Sequence[str], first_line_number: int) -> Iterator[list[float]]:
        for line_number, line in enumerate(lines, first_line_number):
            if self._is_row(line):
                cells = self._cells(line)
                if len(cells) <= max(self._places.values()) or any(cells[len(self._header) :]):
                    raise InputError(
                        f"line {line_number} has {len(cells)} values under {len(self._header)} headings; "
                        "mend it, or export the file again"
                    )
                yield [self._number(cells[place], name, line_number) for name, place in self._places.items()]

    def _number(self, cell: str, name: str, line_number: int) -> float:
        text = cell.strip() if self._separator == "," else cell.strip().replace(",", ".")
        try:
            return float(text.replace("\N{MINUS SIGN}", "-") if text or name in ("x", "y", "z") else "nan")
        except ValueError:
            raise InputError(
                f"line {line_number} has {cell[:30]!r} for {name}; write a plain number"
            ) from None
