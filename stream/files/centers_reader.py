"""Scattering centers from a CSV: fitted ones, or the primitives of a simulated scene."""

from pathlib import Path

import numpy as np

from onboard.arrays import Records
from onboard.errors import InputError
from onboard.products.centers.schema import CENTER_DTYPE, KINDS
from stream.files.access import reading
from stream.files.csv_rows import open_rows

_TELLING = {"kind", "length_m", "orientation_deg"}


def holds_centers(path: Path) -> bool:
    """Whether a CSV's columns are those of centers, and not of a cloud."""
    with reading(path, "CSV file"), open_rows(path) as rows:
        return set(rows.header) >= _TELLING


def read_centers(path: Path) -> Records:
    """Records of `CENTER_DTYPE`. What the file lacks is NaN or 0, and its other columns are left out."""
    with reading(path, "table of scattering centers"), open_rows(path) as rows:
        if missing := sorted(_TELLING - set(rows.header)):
            raise InputError(f"the header must name the columns, and it lacks {', '.join(missing)}")
        centers = []
        for line, cells in rows.records(rows.lines()):
            try:
                if len(cells) < len(rows.header) or any(cells[len(rows.header) :]):
                    raise ValueError(f"there are {len(cells)} values for {len(rows.header)} columns")
                named = dict(zip(rows.header, map(rows.plain, cells), strict=False))
                centers.append(np.array(_center(named), CENTER_DTYPE))
            except (ValueError, OverflowError) as error:
                raise InputError(f"line {line}: {error}") from error
    return np.array(centers, CENTER_DTYPE)


def _center(cells: dict[str, str]) -> tuple[float, ...]:
    if cells["kind"].lower() not in KINDS:
        raise ValueError(f"the kind {cells['kind']!r} is none of {', '.join(KINDS)}")
    cells["kind"] = str(KINDS.index(cells["kind"].lower()))
    values = {
        name: float(cells.get(name) or "nan") if CENTER_DTYPE[name].kind == "f" else int(cells.get(name) or 0)
        for name in CENTER_DTYPE.names or ()
    }
    if not np.isfinite([values[axis] for axis in "xyz"]).all():
        raise ValueError("x, y and z must be finite numbers")
    return tuple(values.values())
