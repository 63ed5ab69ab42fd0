"""A table of numbers, as people and their programs save one. It knows nothing of navigation."""

import csv
import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from onboard.arrays import Floats
from onboard.errors import InputError
from stream.files.navigation.lines import Lines

_HEADER_SEARCH_LINES = 200
_SEPARATORS = ",;\t| "
_UNITS = {
    spelling: unit
    for unit, spellings in {
        "s": "s sec secs second seconds",
        "ms": "ms msec millisecond milliseconds",
        "us": "us usec microsecond microseconds",
        "ns": "ns nsec nanosecond nanoseconds",
        "m": "m meter meters metre metres",
        "cm": "cm",
        "mm": "mm",
        "ft": "ft feet",
        "deg": "deg degree degrees dd",
        "degE7": "dege7 e7",
        "cdeg": "cdeg",
        "rad": "rad radian radians",
    }.items()
    for spelling in spellings.split()
}
_MISSING = {"", "na", "n/a", "#n/a", "null", "none", "-", "--"}
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_BARE_NUMBER = re.compile(r"[-+]?\d+([.,]\d+)?([eE][-+]?\d+)?")
_DECORATION = str.maketrans({"\N{MINUS SIGN}": "-"} | dict.fromkeys(" \xa0\u202f\u2009'\u2019\"=°"))


@dataclass(frozen=True)
class Column:
    place: int
    heading: str
    name: str
    """The spelling that the heading matched."""
    unit: str | None
    """As the heading states it."""


class CsvTable:
    """Finds the header, and in it the columns that the caller knows.

    `spellings` has the usual names of each role, the best first, in lower case and without units or
    punctuation. `headings` has those that the user gave instead. The header is the first line with `fewest`
    of the roles. A table with only one role may be a bare column of numbers. A table that `is_typed` by hand
    was not cut off, and a short row of it lacks its last values.
    """

    def __init__(
        self,
        path: Path,
        spellings: Mapping[str, Sequence[str]],
        headings: Mapping[str, str],
        fewest: int,
        *,
        is_typed: bool = False,
    ) -> None:
        self.header: list[str] = []
        self.columns: dict[str, Column] = {}
        """By role. Empty until `rows` has met the header."""
        self.cut_off = False
        """Whether the last line was left out, since it stops short."""
        self._lines = Lines(path)
        self._spellings = {**spellings, **{role: [_squashed(text)] for role, text in headings.items()}}
        self._fewest, self._is_typed = fewest, is_typed
        self._separator = ","
        self._first_line = ""
        self._latest: list[list[str]] = []
        self._marks: dict[str, str] = {}

    def rows(self, finished: bool = True) -> Iterator["Rows"]:
        """The rows that are new since the last call. Unless `finished`, the last line may be partial."""
        for lines in self._lines.blocks():
            if rows := self._parse(lines, self._lines.count - len(lines) + 1):
                yield rows
        if finished and (last := self._lines.unfinished()).strip():
            self.cut_off = bool(self.columns) and not self._is_typed and self._stops_short(self._cells(last))
            if not self.cut_off and (rows := self._parse([last], self._lines.count + 1)):
                yield rows
        if not self.columns and (finished or self._lines.count > _HEADER_SEARCH_LINES):
            raise NoHeaderError(self._first_line)

    def _parse(self, lines: list[str], first_number: int) -> "Rows | None":
        numbers: list[int] = []
        rows: list[list[str]] = []
        needed = 0
        for number, line in enumerate(lines, first_number):
            if not self.columns:
                if number > _HEADER_SEARCH_LINES:
                    raise NoHeaderError(self._first_line)
                is_bare = len(self._spellings) == 1 and _BARE_NUMBER.fullmatch(line.strip())
                self._try_header(next(iter(self._spellings.values()))[0] if is_bare else line)
                if not is_bare:
                    continue
            cells = self._cells(line)
            if not self._is_row(line, cells):
                if not rows and not self._latest:
                    self._take_units(cells)
                continue
            needed = needed or 1 + max(column.place for column in self.columns.values())
            cells += [""] * (needed - len(cells)) * self._is_typed
            if len(cells) < needed or any(cell.strip() for cell in cells[len(self.header) :]):
                raise InputError(
                    f"line {number} has {len(cells)} values under {len(self.header)} headings; "
                    "mend it, or export the file again"
                )
            numbers.append(number)
            rows.append(cells)
        self._latest = (self._latest + rows[-20:])[-20:]
        return Rows(self.columns, rows, numbers, self._marks) if rows else None

    def _cells(self, line: str) -> list[str]:
        if self._separator == " ":
            line = " ".join(line.split())
        if '"' not in line:
            return line.split(self._separator)
        return next(csv.reader([line], delimiter=self._separator, skipinitialspace=True))

    def _try_header(self, line: str) -> None:
        self._first_line = self._first_line or line.strip()
        line = re.sub(r"\s+(?=[(\[])", "", line.lstrip("#%/ "))
        found = {}
        for self._separator in _SEPARATORS:
            found[self._separator] = _columns_in(self._cells(line), self._spellings)
        self._separator = max(found, key=lambda separator: len(found[separator]))
        cells = self._cells(line)
        if len(cells) == 1:
            self._separator = ";"  # In a lone column, a comma is a decimal mark.
        # A sentence in a title can hold a few of the names too.
        fewest = max(self._fewest, len(cells) // 2 + 1 if self._separator == " " and len(cells) < 9 else 0)
        if len(found[self._separator]) >= fewest:
            self.header, self.columns = [cell.strip() for cell in cells], found[self._separator]
            for column in self.columns.values():
                if self.header.count(column.heading) > 1:
                    raise InputError(f"two columns are named {column.heading}; remove or rename one")

    def _take_units(self, cells: list[str]) -> None:
        """From a second header line."""
        for role, column in self.columns.items():
            if column.place < len(cells) and (unit := _UNITS.get(_squashed(cells[column.place]))):
                self.columns[role] = Column(column.place, column.heading, column.name, column.unit or unit)

    def _is_row(self, line: str, cells: list[str]) -> bool:
        """Not empty, a comment, the header again, or a remark or a total under the table."""
        if line[:1].isdigit():
            return True
        if line.lstrip('" ').startswith(("# ", "%", "//")) or re.match(r"#(?!N/A|#|[A-Z/0]+[!?])", line):
            return False
        first = next((cell for cell in cells if cell.strip()), "")
        if _squashed(first) in ("total", "totals", "sum", "mean", "average"):
            return False
        used = (cells[column.place] for column in self.columns.values() if column.place < len(cells))
        return any(re.match(r"[\W_]*\d", cell) for cell in used)

    def _stops_short(self, cells: list[str]) -> bool:
        last = max(column.place for column in self.columns.values())
        if len(cells) != last + 1:
            return len(cells) <= last and any(re.match(r"\W*\d", cell) for cell in cells)
        # A number that was cut is still a number, but has fewer decimals than those above it.
        above = {_decimals(row[last]) for row in self._latest}
        return len(above) == 1 and _decimals(cells[last]) < above.pop()


class NoHeaderError(InputError):
    def __init__(self, first_line: str) -> None:
        is_text = first_line.replace("\t", " ").isprintable()
        start = f"it starts with {first_line[:80]!r}" if is_text else "it is not text"
        super().__init__(f"no line names the columns ({start if first_line else 'it is empty'})")


@dataclass(frozen=True)
class Rows:
    _columns: Mapping[str, Column]
    _cells: list[list[str]]
    line_numbers: list[int]
    _marks: dict[str, str]
    """Each column's decimal mark, once a value has shown it."""

    def texts(self, role: str) -> list[str]:
        place = self._columns[role].place
        return [row[place].strip() for row in self._cells]

    def numbers(self, role: str, *, forgiving: bool = False) -> Floats:
        """[row] NaN where a cell is empty or, if `forgiving`, no number."""
        texts = self.texts(role)
        if self._marks.get(role) != ",":
            try:
                return np.array(texts, np.float64)
            except ValueError:
                pass
        plain = [text.translate(_DECORATION) for text in texts]
        for text in plain:
            mark = re.search(r"([.,])\d*(?:[eE].*)?$", text)
            if mark and text.count(mark[1]) == 1 and not _MAYBE_THOUSANDS.fullmatch(text):
                self._marks[role] = mark[1]
                break
        values = np.full(len(plain), np.nan)
        for row, text in enumerate(plain):
            try:
                values[row] = _number(text, self._marks.get(role))
            except ValueError:
                if not forgiving:
                    raise self.bad_cell(role, row, "write a plain number") from None
        return values

    def bad_cell(self, role: str, row: int, remedy: str) -> InputError:
        column = self._columns[role]
        cell = self._cells[row][column.place].strip()
        return InputError(f"line {self.line_numbers[row]} has {cell[:40]!r} for {column.heading}; {remedy}")


def _number(text: str, mark: str | None) -> float:
    if text.lower() in _MISSING:
        return np.nan
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1]
    elif text.endswith("-"):
        text = "-" + text[:-1]
    if text.count(",") > 1 and "." not in text:
        mark = "."
    elif mark is None or not _MAYBE_THOUSANDS.fullmatch(text):
        mark = "," if text.rfind(",") > text.rfind(".") else "."
    whole, _, fraction = text.partition(mark)
    grouping = "." if mark == "," else ","
    if grouping in whole and not re.fullmatch(r"[-+]?\d{1,3}([.,]\d{2,3})*[.,]\d{3}", whole):
        raise ValueError(text)
    return float(whole.replace(grouping, "") + ("." + fraction if fraction else ""))


def _decimals(cell: str) -> int:
    return len(re.split(r"[.,]", cell.strip())[-1]) if re.search(r"[.,]", cell) else -(not cell.strip())


def _squashed(heading: str) -> str:
    plain = unicodedata.normalize("NFKD", heading.replace("°", "deg")).casefold().replace("\u03bc", "u")
    return "".join(re.findall(r"[^\W_]+", plain))


def _readings(heading: str) -> dict[str, str | None]:
    """The names that a heading may be, each with its unit. OSD.lat and pose/x go by their last part too."""
    readings: dict[str, str | None] = {}
    for text in (_squashed(heading), _squashed(re.split(r"[./:]", heading)[-1])):
        stems = {text.removesuffix(end): unit for end, unit in _UNITS.items() if text.endswith(end)}
        last_word = _squashed(re.split(r"[\s_(\[]+", heading.strip())[-1])
        readings = {text: _UNITS.get(last_word)} | stems | readings
    return readings


def _columns_in(header: list[str], spellings: Mapping[str, Sequence[str]]) -> dict[str, Column]:
    found: dict[str, Column] = {}
    # A whole heading goes before the last part of one, so that lat wins over home.lat.
    for place, heading in sorted(enumerate(header), key=lambda item: len(re.findall(r"[./:]", item[1]))):
        for name, unit in _readings(heading).items():
            found.setdefault(name, Column(place, heading.strip(), name, unit))
    best = {role: next((name for name in names if name in found), None) for role, names in spellings.items()}
    return {role: found[name] for role, name in best.items() if name}
