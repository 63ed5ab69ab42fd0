"""The rows of a table of positions, as RFC 4180 quotes them and as spreadsheets save them."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import chain, islice, product
from pathlib import Path
from typing import Any

from onboard.errors import InputError
from stream.files.access import encoding_of

_HEADER_SEARCH_LINES = 20


class CsvRows:
    """The header is the first row that names x, y and z. Its names are made like `snr_db`."""

    def __init__(self, lines: Iterator[str]) -> None:
        start = [line.lstrip("\ufeff") for line in islice(lines, _HEADER_SEARCH_LINES)]
        self._count, self.separator, self.header = _find_header(start)
        self._lines = chain(start[self._count :], lines)

    def lines(self, most: int | None = None) -> list[str]:
        """The next ones."""
        lines = list(islice(self._lines, most))
        self._count += len(lines)
        return lines

    def is_row(self, line: str) -> bool:
        # A spreadsheet's #N/A is a bad value to report, not a comment.
        return bool(line.strip(f' \t\n\x1a#"{self.separator}')) and not line.startswith("# ")

    def cells(self, line: str) -> list[str]:
        return list(next(_reader([line], self.separator)))

    def records(self, lines: Sequence[str]) -> Iterator[tuple[int, list[str]]]:
        """Each row that starts in the latest `lines`, after its line's number. It may go on beyond them."""
        numbered = enumerate(lines, self._count - len(lines) + 1)

        def continued(first: str, number: int) -> Iterator[str]:
            yield first
            yield from (line for _, line in numbered)
            while beyond := self.lines(1):
                yield from beyond
            raise InputError(f"line {number} opens a quotation that never ends; close it, or remove the mark")

        for number, line in numbered:
            if self.is_row(line):
                yield number, next(_reader(continued(line, number), self.separator))

    def plain(self, cell: str) -> str:
        """A number as Python spells it."""
        text = cell.strip().replace("\N{MINUS SIGN}", "-")
        return text if self.separator == "," else text.replace(",", ".")


@contextmanager
def open_rows(path: Path) -> Iterator[CsvRows]:
    with path.open("rb") as file:
        encoding = encoding_of(file.read(4))
    with path.open(encoding=encoding, errors="replace") as text:
        yield CsvRows(text)


def _find_header(lines: Sequence[str]) -> tuple[int, str, list[str]]:
    """The number of its last line, its separator and its names."""
    for first, separator in product(range(len(lines)), ",;\t|"):
        reader = _reader(lines[first:], separator)
        names = ("_".join(re.findall(r"[^\W_]+", name)).lower() for name in next(reader, []))
        header = [name[0] if name in ("x_m", "y_m", "z_m") else name for name in names]
        if {"x", "y", "z"} <= set(header):
            return first + reader.line_num, separator, header
    raise InputError("no header line names the columns x, y and z; add one, such as x,y,z")


def _reader(lines: Iterable[str], separator: str) -> Any:
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)
