"""The measured image, the model and the residual, side by side, with the centers drawn on them."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.transforms import Affine2D

from onboard.arrays import Floats, Records
from onboard.products.centers.scene import Scene
from onboard.products.centers.schema import KINDS
from onboard.products.centers.search import Fit
from onboard.products.centers.spectrum import turn
from stream.files.access import whole_file

_RANGE_DB = (30.0, 60.0)
"""The least and the most that the gray scale spans."""
_MARGIN_PIXELS = 20
_STYLES = {
    "ambiguous": ("#ff9d2e", "o"),
    "trihedral": ("#ff4d4d", "^"),
    "dihedral": ("#3fb4ff", "s"),
    "cylinder": ("#3ddc84", "s"),
    "sphere": ("#ffe14d", "o"),
    "edge_broadside": ("#ff6ad5", "s"),
    "corner_diffraction": ("#35e0d8", "D"),
    "double_corner_diffraction": ("#a98bff", "P"),
    "top_hat": ("#b5e853", "v"),
    "edge_diffraction": ("#d9a679", "X"),
}


def plot_centers(path: Path, scene: Scene, fit: Fit, centers: Records, title: str) -> None:
    """`centers` are the fit's records. Those off the ground are drawn where they lie over in the image."""
    figure = Figure(figsize=(14, 5.5), dpi=100, layout="compressed")
    panels = figure.subplots(1, 3, sharex=True, sharey=True)
    levels_db = [
        20 * np.log10(np.maximum(np.abs(image), 1e-9).astype(float) * scene.view.unit)
        for image in (fit.measured, fit.measured - fit.residual, fit.residual)
    ]
    top_db = levels_db[0].max()
    scale = Normalize(top_db - np.clip(top_db - np.median(levels_db[2]) + 6, *_RANGE_DB), top_db)
    pixel_m = np.array([scene.x_m[1] - scene.x_m[0], scene.y_m[1] - scene.y_m[0]])
    left, bottom = np.array([scene.x_m[0], scene.y_m[0]]) - pixel_m / 2
    right, top = np.array([scene.x_m[-1], scene.y_m[-1]]) + pixel_m / 2
    to_scene = Affine2D().rotate_deg(scene.view.azimuth_deg).translate(*scene.view.center_m)
    places_m = fit.pixels_m @ turn(scene.view.azimuth_deg)[:2, :2].T + scene.view.center_m

    names = (
        "measured",
        f"model: {len(centers)} centers",
        f"residual: {fit.residual_share():.2%} of the whole image",
    )
    for axes, level_db, name in zip(panels, levels_db, names, strict=True):
        shown = axes.imshow(
            level_db,
            "gray",
            scale,
            origin="lower",
            interpolation="bicubic",
            extent=(left, right, bottom, top),
        )
        shown.set_transform(to_scene + axes.transData)
        axes.set(title=name, xlabel="x (m)", facecolor="black")
    for axes in panels[:2]:
        _draw_centers(axes, centers, places_m)

    corners_m = to_scene.transform([(x, y) for x in (left, right) for y in (bottom, top)])
    low_m, high_m = corners_m.min(axis=0), corners_m.max(axis=0)
    if len(centers):
        reach_m = centers["length_m"][:, None] / 2 + _MARGIN_PIXELS * pixel_m.min()
        low_m = np.maximum(low_m, (places_m - reach_m).min(axis=0))
        high_m = np.minimum(high_m, (places_m + reach_m).max(axis=0))
    (x_m, y_m), half_m = (low_m + high_m) / 2, (high_m - low_m).max() / 2
    panels[0].set(xlim=(x_m - half_m, x_m + half_m), ylim=(y_m - half_m, y_m + half_m), ylabel="y (m)")
    figure.colorbar(shown, ax=panels, label="power (dB)", pad=0.015)
    figure.suptitle(f"{title}, seen from {round(scene.view.azimuth_deg, 2) % 360:g}°", parse_math=False)
    if handles := _legend(centers):
        figure.legend(handles=handles, loc="outside lower center", ncols=6, frameon=False)
    with whole_file(path) as partial:
        figure.savefig(partial, format="png")


def _draw_centers(axes: Axes, centers: Records, places_m: Floats) -> None:
    for center, (x_m, y_m) in zip(centers, places_m, strict=True):
        color, marker = _STYLES[KINDS[center["kind"]]]
        if center["length_m"] > 0:
            facing, ends_m = np.radians(center["orientation_deg"]), center["length_m"] * np.array([-0.5, 0.5])
            axes.plot(x_m - ends_m * np.sin(facing), y_m + ends_m * np.cos(facing), color=color, linewidth=2)
        else:
            axes.plot(x_m, y_m, marker=marker, color=color, markerfacecolor="none", markersize=6)


def _legend(centers: Records) -> list[Line2D]:
    handles = []
    for kind, distributed in sorted({(each["kind"], each["length_m"] > 0) for each in centers}):
        (color, marker), name = _STYLES[KINDS[kind]], KINDS[kind].replace("_", " ")
        if name == "ambiguous":
            name += ", distributed" if distributed else ", localized"
        if distributed:
            handles.append(Line2D([], [], color=color, linewidth=2, label=name))
        else:
            handles.append(Line2D([], [], color=color, marker=marker, ls="", mfc="none", label=name))
    return handles
