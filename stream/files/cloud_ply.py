"""A cloud as binary PLY: a vertex property for each column, and comments for the platforms and origin."""

import json
from pathlib import Path

from msgspec.structs import astuple
from plyfile import PlyData, PlyElement

from onboard.model.points import Cloud
from stream.files.columns import LocalOrigin, points_from_columns
from stream.files.origins import origin_from

_NAMES_COMMENT = "ifsar platforms "
_ORIGIN_COMMENT = "ifsar origin "


def write(path: Path, cloud: Cloud) -> None:
    vertices = PlyElement.describe(cloud.points, "vertex")
    names = json.dumps(cloud.platforms)  # Escapes all that is not printable ASCII, as the header demands.
    comments = [_NAMES_COMMENT + names]
    if cloud.origin:
        comments.append(_ORIGIN_COMMENT + json.dumps(astuple(cloud.origin)))
    PlyData([vertices], byte_order="<", comments=comments).write(str(path))


def read(path: Path) -> Cloud:
    ply = PlyData.read(str(path))
    vertices = ply["vertex"].data
    points = points_from_columns(
        LocalOrigin(path).moved({name: vertices[name] for name in vertices.dtype.names})
    )
    names, place = (
        json.loads(next((line.removeprefix(start) for line in ply.comments if line.startswith(start)), "[]"))
        for start in (_NAMES_COMMENT, _ORIGIN_COMMENT)
    )
    return Cloud(points, tuple(map(str, names)), origin_from(place) if place else None)
