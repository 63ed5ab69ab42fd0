"""Scattering centers from a CSV: fitted ones, or the primitives of a simulated scene."""

import csv
from pathlib import Path

import numpy as np

from onboard.arrays import Records
from onboard.errors import InputError
from onboard.products.centers.schema import CENTER_DTYPE, KINDS
from stream.files.access import reading

_TELLING = {"kind", "length_m", "orientation_deg"}


def holds_centers(path: Path) -> bool:
    """Whether a CSV's columns are those of centers, and not of a cloud."""
    with reading(path, "CSV file"), path.open(newline="", encoding="utf-8-sig", errors="replace") as file:
        return set(_names(file.readline(1 << 16))) >= _TELLING


def read_centers(path: Path) -> Records:
    """Records of `CENTER_DTYPE`. What the file lacks is NaN or 0, and its other columns are left out."""
    with reading(path, "table of scattering centers"), path.open(newline="", encoding="utf-8-sig") as file:
        names = _names(file.readline())
        if missing := sorted({"x", "y", "z", *_TELLING} - set(names)):
            raise InputError(f"the first line must name the columns, and it lacks {', '.join(missing)}")
        rows = [(line, row) for line, row in enumerate(csv.reader(file), 2) if row]
        centers = np.zeros(len(rows), CENTER_DTYPE)
        for index, (line, row) in enumerate(rows):
            try:
                if len(row) != len(names):
                    raise ValueError(f"there are {len(row)} values for {len(names)} columns")
                centers[index] = _center(dict(zip(names, map(str.strip, row), strict=True)))
            except (ValueError, OverflowError) as error:
                raise InputError(f"line {line}: {error}") from error
    return centers


def _names(line: str) -> list[str]:
    return [name.strip().strip('"') for name in line.split(",")]


def _center(cells: dict[str, str]) -> tuple[float, ...]:
    if cells["kind"] not in KINDS:
        raise ValueError(f"the kind {cells['kind']!r} is none of {', '.join(KINDS)}")
    cells["kind"] = str(KINDS.index(cells["kind"]))
    values = {
        name: float(cells.get(name) or "nan") if CENTER_DTYPE[name].kind == "f" else int(cells.get(name) or 0)
        for name in CENTER_DTYPE.names or ()
    }
    if not np.isfinite([values[axis] for axis in "xyz"]).all():
        raise ValueError("x, y and z must be finite numbers")
    return tuple(values.values())
