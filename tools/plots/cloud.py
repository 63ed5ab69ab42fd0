"""A cloud from the top, the front and the side: at one scale, unless it is a wide, flat site."""

from pathlib import Path

import numpy as np
from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from onboard.arrays import Floats, Records
from onboard.model.points import Cloud, Flag
from stream.files.access import whole_file
from stream.files.columns import is_fused

_VIEWS = {"top": (0, 1), "front": (0, 2), "side": (1, 2)}
_MOST_POINTS = 300_000
_STRAY_SHARE = 0.005
_SITE_M = 60.0
_SITE_FLATNESS = 12
"""A cloud this wide, and this many times as wide as it is high, would show no heights at one scale."""
_BACKGROUND = "#0b0f16"
_COLORMAP = "turbo"


def plot_cloud(path: Path, cloud: Cloud) -> None:
    """A PNG in which color is height, and size and opacity follow RCS. It leaves out what m3 rejected."""
    points = _drawable(cloud.points[cloud.points["flags"] & Flag.REJECTED_BY_M3 == 0])
    position_m = np.stack([points[axis] for axis in "xyz"], axis=1).astype(np.float64)
    low_m, high_m, is_site = _frame_m(position_m)
    strength = _strength(points["rcs_db"].astype(np.float64))
    crowding = np.clip(np.sqrt(3000 / max(len(points), 1)), 0.15, 2.0)
    heights = ScalarMappable(Normalize(low_m[2], high_m[2]), _COLORMAP)
    colors = heights.to_rgba(position_m[:, 2])
    colors[:, 3] = 0.3 + 0.65 * strength
    outside = np.count_nonzero(((position_m < low_m) | (position_m > high_m)).any(axis=1))

    with style.context("dark_background"):
        figure, panels = (_site_panels if is_site else _target_panels)(high_m - low_m)
        for axes, (title, (across, up)) in zip(panels, _VIEWS.items(), strict=True):
            sizes = crowding * (2 + 12 * strength**2)
            axes.scatter(position_m[:, across], position_m[:, up], sizes, colors, linewidths=0)
            axes.set(xlabel=f"{'xyz'[across]} (m)", ylabel=f"{'xyz'[up]} (m)")
            if is_site and up == 2:
                axes.set(title=f"{title}, heights not to scale")
                axes.locator_params("x", nbins=6)
            else:
                axes.set(title=title, aspect="equal")
            axes.ticklabel_format(style="plain", useOffset=False)  # Far from the origin too.
            axes.set(xlim=(low_m[across], high_m[across]), ylim=(low_m[up], high_m[up]))
            axes.set(facecolor=_BACKGROUND, axisbelow=True)
            axes.grid(alpha=0.12)
        figure.colorbar(heights, ax=panels, label="height (m)", shrink=0.8, pad=0.02)
        figure.suptitle(_title(cloud, len(points), int(outside)), parse_math=False)
        with whole_file(path) as partial:
            figure.savefig(partial, format="png", facecolor=_BACKGROUND, bbox_inches="tight", pad_inches=0.2)


def _target_panels(size_m: Floats) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(15, 6), dpi=120, layout="compressed", facecolor=_BACKGROUND)
    widths_m = [size_m[across] for across, _ in _VIEWS.values()]
    return figure, list(figure.subplots(1, len(_VIEWS), width_ratios=widths_m))


def _site_panels(size_m: Floats) -> tuple[Figure, list[Axes]]:
    """The top view gets most of the room: above the others if the site runs along x, or else beside them."""
    figure = Figure(figsize=(15, 8), dpi=120, layout="constrained", facecolor=_BACKGROUND)
    if size_m[0] > 2 * size_m[1]:
        panels = figure.subplot_mosaic([["top", "top"], ["front", "side"]], width_ratios=[2, 1])
    else:
        share = np.clip(1.2 * size_m[0] / size_m[1], 0.3, 2)
        panels = figure.subplot_mosaic([["top", "front"], ["top", "side"]], width_ratios=[share, 1])
    return figure, [panels[view] for view in _VIEWS]


def _drawable(points: Records) -> Records:
    """An even sample of the points that have a position, the strongest last so that they lie on top."""
    sample = points[:: len(points) // _MOST_POINTS + 1]
    sample = sample[np.isfinite(sample["x"]) & np.isfinite(sample["y"]) & np.isfinite(sample["z"])]
    weakest_first: Records = sample[np.argsort(sample["rcs_db"])]
    return weakest_first


def _frame_m(position_m: Floats) -> tuple[Floats, Floats, bool]:
    """Opposite corners [3] of a box around positions [point, 3] less strays, and whether it is a site."""
    if len(position_m) == 0:
        return -np.ones(3), np.ones(3), False
    low_m, high_m = np.quantile(position_m, [_STRAY_SHARE, 1 - _STRAY_SHARE], axis=0)
    size_m = high_m - low_m
    is_site = bool(size_m[:2].max() > max(_SITE_M, _SITE_FLATNESS * size_m[2]))
    margin_m = np.full(3, max(0.06 * size_m.max(), 0.1))
    if is_site:
        margin_m *= 0.5
        margin_m[2] = max(0.1 * size_m[2], 0.1)
    return low_m - margin_m, high_m + margin_m, is_site


def _strength(rcs_db: Floats) -> Floats:
    """0 for the weakest points to 1 for the strongest."""
    known_db = rcs_db[np.isfinite(rcs_db)]
    if len(known_db) == 0 or np.ptp(known_db) == 0:
        return np.full(len(rcs_db), 0.7)
    return np.nan_to_num(np.interp(rcs_db, np.quantile(known_db, [0.02, 0.98]), (0, 1)), nan=0.5)


def _title(cloud: Cloud, drawn: int, outside: int) -> str:
    names = "".join(letter if letter.isprintable() else " " for letter in ", ".join(cloud.platforms))
    names = f"{len(cloud.platforms)} platforms" if len(cloud.platforms) > 4 else names
    kind = "fused scatterers" if is_fused(cloud.points) else "points"
    title = f"{names[:80]}: " * bool(names) + f"{len(cloud.points):,} {kind}"
    if drawn < len(cloud.points):
        title += f", {drawn:,} drawn"
    return title + f", {outside:,} outside the frame" * bool(outside)
