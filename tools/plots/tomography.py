"""A stack's singles and doubles as maps, the separations of the doubles, and one cell's profile."""

from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from onboard.arrays import Floats, Records
from onboard.height.tomography.profile import Profile, cell_profile
from onboard.height.tomography.stack import Tomograph
from stream.files.access import whole_file

_COLORS = colormaps["turbo"].with_extremes(bad="#14181f")
_PROFILE_DB = 40.0


def plot_tomography(
    path: Path, tomograph: Tomograph, scatterers: Records, title: str, cell: tuple[int, int] | None = None
) -> None:
    """Without a `cell`, the profile is that of a typical double."""
    figure = Figure(figsize=(14, 7.6), dpi=110, layout="constrained")
    top, bottom = figure.subfigures(2, 1, squeeze=False).flat
    maps, (left, right) = top.subplots(1, 3, sharex=True, sharey=True), bottom.subplots(1, 2)
    row, column = cell or _typical_cell(scatterers)
    singles, doubles = scatterers[scatterers["order"] == 1], scatterers[scatterers["order"] == 2]
    pairs_m = np.sort(doubles["elevation_m"].reshape(-1, 2).astype(float), axis=1)
    layers = {
        f"{len(singles):,} singles": (singles, singles["elevation_m"]),
        f"{len(pairs_m):,} doubles: the upper": (doubles[::2], pairs_m[:, 1]),
        "the lower": (doubles[::2], pairs_m[:, 0]),
    }
    for axes, (name, (cells, elevations_m)) in zip(maps, layers.items(), strict=True):
        draw_map(axes, tomograph, cells, elevations_m)
        axes.plot(column, row, "o", markerfacecolor="none", markeredgecolor="white", markersize=9)
        axes.set_title(name)
    maps[0].set_ylabel("row")
    top.colorbar(maps[0].images[0], ax=maps, label="elevation (m)", shrink=0.8, pad=0.01)
    draw_profile(left, cell_profile(tomograph, row, column))
    draw_separations(right, tomograph, scatterers)
    figure.suptitle(title, parse_math=False)
    with whole_file(path) as partial:
        figure.savefig(partial, format="png")


def draw_map(axes: Axes, tomograph: Tomograph, cells: Records, elevations_m: Floats) -> None:
    image, (low_m, high_m) = np.full(tomograph.stack.shape, np.nan, np.float32), tomograph.elevations_m
    image[cells["row"], cells["col"]] = elevations_m
    aspect = "equal" if max(image.shape) < 4 * min(image.shape) else "auto"
    axes.imshow(image, cmap=_COLORS, vmin=low_m, vmax=high_m, interpolation="nearest", aspect=aspect)  # type: ignore[arg-type]
    axes.set_xlabel("column")


def draw_profile(axes: Axes, profile: Profile) -> None:
    top_db = 10 * np.log10(max(float(profile.spectra["beamforming"].max()), 1e-30))
    for name, power in profile.spectra.items():
        level_db = 10 * np.log10(np.maximum(power, 1e-35))
        color, style = "C1" if "Capon" in name else "C0", "--" if "first" in name else "-"
        axes.plot(profile.elevations_m, level_db, style, color=color, label=name)
    for n, found_m in enumerate(profile.found_m):
        axes.axvline(found_m, color="black", linewidth=0.8, label=None if n else "found")
    axes.set(xlabel="elevation (m)", ylabel="power (dB)", ylim=(top_db - _PROFILE_DB, top_db + 3))
    axes.set_title(
        f"row {profile.row}, column {profile.column}: {profile.looks} look{'s' * (profile.looks > 1)}"
    )
    axes.margins(x=0)
    axes.legend(fontsize="small", loc="lower right")


def draw_separations(axes: Axes, tomograph: Tomograph, scatterers: Records) -> None:
    apart_m = np.ptp(scatterers["elevation_m"][scatterers["order"] == 2].reshape(-1, 2), axis=1)
    resolution_m = tomograph.detector.grid.resolution_m
    axes.hist(apart_m, 120, range=(0, float(np.ptp(tomograph.elevations_m))))
    axes.axvline(
        resolution_m, color="black", linewidth=0.8, label=f"Rayleigh resolution, {resolution_m:.3g} m"
    )
    axes.axvline(resolution_m / 3, color="black", linewidth=0.8, linestyle=":", label="a third of it")
    axes.set(xlabel="separation (m)", ylabel="doubles", title="separations")
    axes.margins(x=0)
    axes.legend(fontsize="small")


def _typical_cell(scatterers: Records) -> tuple[int, int]:
    """Among the doubles if there are any, and among those with many looks, the one of median strength."""
    if len(scatterers) == 0:
        return 0, 0
    cells = scatterers[scatterers["order"] == scatterers["order"].max()]
    cells = cells[cells["looks"] >= np.quantile(cells["looks"], 0.75)]
    chosen = cells[np.argsort(cells["snr_db"])[len(cells) // 2]]
    return int(chosen["row"]), int(chosen["col"])
