"""A ground image in decibels, with axes in meters."""

from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from onboard.arrays import Singles
from onboard.products.pictures.picture import Picture
from stream.files.access import whole_file

_RANGE_DB = (25.0, 60.0)
"""The least and the most that the gray scale spans."""
_LEAST_SIDE_SHARE = 0.3
_SPARSE_SHARE = 0.85
"""A picture is sparse if fewer of its lit pixels have a lit one above them."""
_SPARSE_PIXELS = 700
"""An enhanced image is drawn with at most so many, or its lone pixels would be averaged away."""


def plot_image(path: Path, picture: Picture, title: str, *, by_azimuth: bool = False) -> None:
    shape = np.array(picture.magnitude.shape)
    height, width = np.maximum(shape / shape.max(), _LEAST_SIDE_SHARE) * 8.5
    dpi = max(120, min(int(shape.max()), 2400) // 8)
    figure = Figure(figsize=(width + 2, height + 0.8), dpi=dpi, layout="compressed")
    axes = figure.subplots()
    draw_image(axes, picture, by_azimuth=by_azimuth)
    axes.set_title(title, parse_math=False)
    with whole_file(path) as partial:
        figure.savefig(partial, format="png")


def draw_image(axes: Axes, picture: Picture, *, by_azimuth: bool = False) -> None:
    """With its color bar. By azimuth, the power sets the brightness and the look direction the hue."""
    magnitude, azimuth_deg = picture.magnitude, picture.azimuth_deg
    sparse = np.count_nonzero((magnitude[1:] > 0) & (magnitude[:-1] > 0)) < _SPARSE_SHARE * np.count_nonzero(
        magnitude
    )
    side = -(-max(magnitude.shape) // _SPARSE_PIXELS) if sparse else 1
    if sparse:
        magnitude, azimuth_deg = _strongest(magnitude, azimuth_deg, side)
    level_db = 20 * np.log10(np.maximum(magnitude, np.float32(1e-18)))
    lit_db = level_db[magnitude > 0] if magnitude.any() else level_db
    # White is set below the few brightest reflectors, which would leave all else dark.
    median_db, top_db = np.quantile(lit_db, [0.3, 0.999] if sparse else [0.5, 0.9999])
    # Hues are easier to read with the noise left black.
    power = Normalize(top_db - np.clip(top_db - median_db + (-3 if by_azimuth else 5), *_RANGE_DB), top_db)
    pixel_m = picture.x_m[1] - picture.x_m[0]
    left, bottom = picture.x_m[0] - pixel_m / 2, picture.y_m[0] - pixel_m / 2
    height_m, width_m = pixel_m * side * np.array(magnitude.shape)
    extent = left, left + width_m, bottom, bottom + height_m

    if by_azimuth:
        azimuth_deg, scale = _azimuth_scale(azimuth_deg)
        brightness = np.clip(power(level_db), 0, 1)[..., None]
        colors = scale.to_rgba(azimuth_deg, bytes=True)[..., :3] * brightness
        axes.imshow(colors.astype(np.uint8), origin="lower", extent=extent)
    else:
        scale = axes.imshow(level_db, cmap="gray", norm=power, origin="lower", extent=extent)
    if picture.returns is not None:
        marks = {"s": 9, "facecolors": "none", "edgecolors": "#ff9d2e", "linewidths": 0.5}
        axes.scatter(picture.returns["x"], picture.returns["y"], **marks)  # type: ignore[arg-type]
    axes.set(xlabel="x (m)", ylabel="y (m)")
    label = "azimuth of the peak (°)" if by_azimuth else "power (dB)"
    axes.figure.colorbar(scale, ax=axes, label=label, shrink=0.8, pad=0.02)


def _strongest(magnitude: Singles, azimuth_deg: Singles, side: int) -> tuple[Singles, Singles]:
    """Of each square of `side` pixels."""
    rows, columns = (-(-count // side) for count in magnitude.shape)

    def squares(values: Singles) -> Singles:
        padded = np.pad(values, [(0, -count % side) for count in values.shape])
        return padded.reshape(rows, side, columns, side).swapaxes(1, 2).reshape(rows, columns, -1)

    best = squares(magnitude).argmax(axis=2, keepdims=True)
    return squares(magnitude).max(axis=2), np.take_along_axis(squares(azimuth_deg), best, 2)[..., 0]


def _azimuth_scale(azimuth_deg: Singles) -> tuple[Singles, ScalarMappable]:
    """The azimuths unwrapped at their widest gap, and hues for them that close up only on a whole circle."""
    looks_deg = np.unique(azimuth_deg[np.isfinite(azimuth_deg)])
    gaps_deg = np.diff(looks_deg, append=looks_deg[:1] + 360)
    if len(looks_deg) == 0 or gaps_deg.max() < 45:
        return np.nan_to_num(azimuth_deg), ScalarMappable(Normalize(0, 360), "hsv")
    last_deg = looks_deg[gaps_deg.argmax()]
    span = Normalize(last_deg + gaps_deg.max() - 360 - 1e-3, last_deg + 1e-3)
    return np.nan_to_num(azimuth_deg - 360 * (azimuth_deg > last_deg)), ScalarMappable(
        span, colormaps["rainbow"]
    )
