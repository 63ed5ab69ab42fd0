"""Load a target's mesh and stand it in the scene."""

import codecs
import io
from pathlib import Path

import numpy as np

from onboard.arrays import Floats
from onboard.errors import InputError
from sim.models import MODELS
from sim.scenario import Target

_FORMATS = ("obj", "stl", "ply")
# Each is a rotation, so nothing is mirrored. A y-up model that faces +z comes to face +x.
_AXES_FOR_UP = {"x": [1, 2, 0], "y": [2, 0, 1], "z": [0, 1, 2]}


def placed_mesh(target: Target) -> Floats:
    """[triangle, corner, 3] in the scene frame."""
    mesh = MODELS[target.mesh]() if target.mesh in MODELS else read_mesh(Path(target.mesh))
    mesh = target.scale * mesh[..., _AXES_FOR_UP[target.up]]
    if not target.keep_origin:
        low, high = mesh.min(axis=(0, 1)), mesh.max(axis=(0, 1))
        mesh = mesh - [*(low + high)[:2] / 2, low[2]]
    cos, sin = np.cos(np.radians(target.heading_deg)), np.sin(np.radians(target.heading_deg))
    return np.asarray(mesh @ np.array([[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]]) + target.position_m)


def read_mesh(path: Path) -> Floats:
    """[triangle, corner, 3] in the file's own axes and units."""
    import trimesh  # Slow to import, and the built-in models do without it.

    file_type = path.suffix.lower().lstrip(".")
    if file_type not in _FORMATS:
        raise InputError(f"{path} is no mesh: give an OBJ, STL or PLY file, or one of {', '.join(MODELS)}")
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read the mesh {path}: {error.strerror}") from None
    if file_type == "obj":
        # Only comments and names can be other than ASCII, but a byte-order mark would cost a vertex.
        wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        data = data.decode("utf-16" if wide else "utf-8-sig", "replace").encode()
    try:
        loaded = trimesh.load(io.BytesIO(data), file_type, force="mesh", process=False, skip_materials=True)
        mesh = np.array(getattr(loaded, "triangles", ()), np.float64)
    except Exception as error:  # trimesh's parsers raise whatever a damaged file leads them to.
        raise InputError(f"{path} is not a readable {file_type.upper()} file; export it again") from error
    if len(mesh) == 0:
        raise InputError(f"{path} has no triangles, or is cut short; export it again as a surface mesh")
    if not np.isfinite(mesh).all():
        raise InputError(f"{path} has vertices that are not finite; repair the mesh")
    return mesh
