"""A ground image in decibels, with axes in meters."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from onboard.picture import Picture
from stream.files.access import whole_file

_RANGE_DB = (25.0, 60.0)
"""The least and the most that the gray scale spans."""


def plot_image(path: Path, picture: Picture, title: str) -> None:
    magnitude = picture.magnitude
    level_db = 20 * np.log10(np.maximum(magnitude, np.float32(1e-18)))
    lit_db = level_db[magnitude > 0] if magnitude.any() else level_db
    # White is set below the few brightest reflectors, which would leave all else dark.
    median_db, top_db = np.quantile(lit_db, [0.5, 0.9999])
    bottom_db = top_db - np.clip(top_db - median_db + 5, *_RANGE_DB)
    half_pixel_m = (picture.x_m[1] - picture.x_m[0]) / 2
    left, right = picture.x_m[0] - half_pixel_m, picture.x_m[-1] + half_pixel_m
    bottom, top = picture.y_m[0] - half_pixel_m, picture.y_m[-1] + half_pixel_m

    figure = Figure(figsize=(10.5, 9.3), dpi=max(120, min(len(picture.x_m), 2400) // 8), layout="compressed")
    axes = figure.subplots()
    shown = axes.imshow(
        level_db, cmap="gray", vmin=bottom_db, vmax=top_db, origin="lower", extent=(left, right, bottom, top)
    )
    if picture.returns is not None:
        marks = {"s": 9, "facecolors": "none", "edgecolors": "#ff9d2e", "linewidths": 0.5}
        axes.scatter(picture.returns["x"], picture.returns["y"], **marks)  # type: ignore[arg-type]
    axes.set(xlabel="x (m)", ylabel="y (m)")
    axes.set_title(title, parse_math=False)
    figure.colorbar(shown, label="power (dB)", shrink=0.8, pad=0.02)
    with whole_file(path) as partial:
        figure.savefig(partial, format="png")
