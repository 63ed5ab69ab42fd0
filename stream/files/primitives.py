"""A building's corners and joints as JSON and CSV."""

import csv
from pathlib import Path

import msgspec

from onboard.products.buildings.mapping import BuildingMap, Primitive, Stage
from stream.files.access import whole_file

FORMAT_VERSION = 1


def write_primitives(folder: Path, found: BuildingMap) -> None:
    """Floors are counted from 1, as in the plans."""
    with whole_file(folder / "primitives.csv") as partial, partial.open("w", newline="") as file:
        writer = csv.DictWriter(file, Primitive._fields, lineterminator="\n")
        writer.writeheader()
        writer.writerows(map(_row, found.refined.primitives))
    document = {
        "version": FORMAT_VERSION,
        **_stage(found.refined),
        "before_refinement": _stage(found.initial),
    }
    with whole_file(folder / "primitives.json") as partial:
        partial.write_bytes(msgspec.json.format(msgspec.json.encode(document)) + b"\n")


def _stage(stage: Stage) -> dict[str, object]:
    return {
        "heading_deg": round(stage.model.heading_deg, 3),
        "floors_m": stage.model.floors_m.round(3).tolist(),
        "slabs": {name: slab._asdict() for name, slab in stage.model.walls._asdict().items()},
        "primitives": [_row(each) for each in stage.primitives],
        "inferred_walls": [_row(each) for each in stage.inferred],
    }


def _row(primitive: Primitive) -> dict[str, object]:
    values = primitive._replace(floor=primitive.floor + 1)._asdict()
    return {name: round(value, 3) if isinstance(value, float) else value for name, value in values.items()}
