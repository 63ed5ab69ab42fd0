"""A cloud as binary PLY: a vertex property for each column, and the platforms' names in a comment."""

import json
from pathlib import Path

from plyfile import PlyData, PlyElement

from onboard.points import Cloud
from stream.files.columns import points_from_columns

_NAMES_COMMENT = "ifsar platforms "


def write(path: Path, cloud: Cloud) -> None:
    vertices = PlyElement.describe(cloud.points, "vertex")
    names = json.dumps(cloud.platforms)  # Escapes all that is not printable ASCII, as the header demands.
    PlyData([vertices], byte_order="<", comments=[_NAMES_COMMENT + names]).write(str(path))


def read(path: Path) -> Cloud:
    ply = PlyData.read(str(path))
    vertices = ply["vertex"].data
    points = points_from_columns({name: vertices[name] for name in vertices.dtype.names})
    listed = (line.removeprefix(_NAMES_COMMENT) for line in ply.comments if line.startswith(_NAMES_COMMENT))
    return Cloud(points, tuple(map(str, json.loads(next(listed, "[]")))))
