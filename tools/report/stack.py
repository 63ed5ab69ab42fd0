"""What a stack of images can give, and whether it needs calibrating."""

from collections.abc import Iterator
from pathlib import Path

import msgspec

from onboard.height.tomography.baselines import rayleigh_m, unambiguous_m
from onboard.height.tomography.stack import Tomograph
from stream.files.stacks import open_stack


class StackReport(msgspec.Struct, frozen=True, kw_only=True):
    name: str
    images: int
    rows: int
    columns: int
    elevation_resolution_m: float
    elevation_interval_m: float
    warnings: tuple[str, ...]


def report_on_stack(path: Path) -> StackReport:
    stack = open_stack(path)
    return StackReport(
        name=path.stem,
        images=len(stack.kz_rad_per_m),
        rows=stack.shape[0],
        columns=stack.shape[1],
        elevation_resolution_m=float(rayleigh_m(stack.kz_rad_per_m)),
        elevation_interval_m=float(unambiguous_m(stack.kz_rad_per_m)),
        warnings=tuple(Tomograph(stack, window=1).warnings),
    )


def describe_stack(report: StackReport) -> Iterator[tuple[str, str]]:
    yield "name", report.name
    yield "stack", f"{report.images} images of {report.rows:,} x {report.columns:,}"
    yield (
        "elevations",
        f"resolved to {report.elevation_resolution_m:.3g} m, over {report.elevation_interval_m:.3g} m",
    )
