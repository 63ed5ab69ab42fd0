"""A surface as a shaded relief, colored by height."""

from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LightSource, Normalize
from matplotlib.figure import Figure
from scipy.ndimage import distance_transform_edt

from onboard.model.surface import Surface
from stream.files.access import whole_file

_MOST_PIXELS = 2400
_LEAST_SIDE_SHARE = 0.3


def plot_surface(path: Path, surface: Surface) -> None:
    every = -(-max(surface.height_m.shape) // _MOST_PIXELS)
    height_m, cell_m = surface.height_m[::every, ::every], surface.cell_m
    is_empty = np.isnan(height_m)
    scale = ScalarMappable(Normalize(*np.nanquantile(surface.height_m, [0.002, 0.998])), colormaps["viridis"])
    colors = scale.to_rgba(height_m)
    if min(height_m.shape) > 1:
        # Holes take their rims' heights for the slopes alone.
        filled_m = height_m[
            tuple(distance_transform_edt(is_empty, return_distances=False, return_indices=True))
        ]
        north, east = np.gradient(filled_m, every * cell_m)
        normals = np.stack([-east, -north, np.ones_like(east)], axis=2)
        light = normals @ LightSource(315, 40).direction / np.linalg.norm(normals, axis=2)
        colors[..., :3] = np.clip((0.15 + colors[..., :3]) * (0.3 + 0.9 * light.clip(0))[..., None], 0, 1)
    colors[is_empty] = 0

    shape = np.array(height_m.shape)
    height, width = np.maximum(shape / shape.max(), _LEAST_SIDE_SHARE) * 8.5
    figure = Figure(figsize=(width + 2, height + 1), dpi=max(120, int(shape.max()) // 8), layout="compressed")
    axes = figure.subplots()
    edges_m = np.array([surface.x_m[[0, -1]], surface.y_m[[0, -1]]]) + np.array([-cell_m, cell_m]) / 2
    axes.imshow(colors, origin="lower", extent=tuple(edges_m.ravel()), interpolation="nearest")
    axes.set(xlabel="x (m)", ylabel="y (m)", title=f"Cells of {cell_m:g} m; white was not measured")
    figure.colorbar(scale, ax=axes, label="z (m)")
    with whole_file(path) as partial:
        figure.savefig(partial)
