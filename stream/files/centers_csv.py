"""Scattering centers as CSV."""

import csv
from pathlib import Path

from onboard.arrays import Records
from onboard.products.centers.schema import CENTER_COLUMNS, KINDS
from stream.files.access import whole_file

_FIRST = ("x", "y", "alpha", "length_m", "orientation_deg", "gamma", "amplitude", "phase_deg", "kind")
_NAMES = [name for name, *_ in CENTER_COLUMNS]
_SIGMAS = [name for name in _NAMES if name.startswith("sigma_") and name != "sigma_z_m"]
COLUMNS = (*_FIRST, *_SIGMAS, *(name for name in _NAMES if name not in (*_FIRST, *_SIGMAS)))
"""The paper's parameters, their standard deviations in the same order, and then height and look."""


def write_centers(path: Path, centers: Records) -> None:
    """`centers` are of `CENTER_DTYPE`."""
    with whole_file(path) as partial, partial.open("w", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(COLUMNS)
        for center in centers:
            writer.writerow(KINDS[center[name]] if name == "kind" else str(center[name]) for name in COLUMNS)
