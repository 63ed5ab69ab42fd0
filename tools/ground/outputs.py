"""Saves a cloud or a surface as the file that an option names: any of their formats, or a picture."""

from pathlib import Path

from onboard.model.points import Cloud
from onboard.model.surface import Surface
from stream import events
from stream.files.access import check_destination
from stream.files.clouds import CLOUD_FORMATS, write_cloud
from stream.files.columns import is_fused
from stream.files.rasters.surfaces import SURFACE_SUFFIXES, write_surface
from stream.store import Store

OUTPUT_SUFFIXES = (*CLOUD_FORMATS, ".png")
_DOUBTFUL_SHARE = 0.1


class Destination:
    """Where a station saves. A later flight does not replace an earlier one's file, but adds its number."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._chosen: dict[int, Path] = {}

    def of(self, store: Store) -> Path:
        numbers = [each.number for each in store.platforms()]
        replaced = {each.number for each in store.flights()} - set(numbers)
        if (newest := max(replaced, default=0)) not in self._chosen:
            path = self._path
            numbered = path.with_name(f"{path.stem}-{max(numbers, default=0)}{path.suffix}")
            self._chosen[newest] = numbered if replaced and path.exists() else path
        return self._chosen[newest]


def check_output(path: Path) -> None:
    """Fails before the work, rather than after it, if `save_cloud` could not write here."""
    check_destination(path, OUTPUT_SUFFIXES)


def fused(cloud: Cloud) -> Cloud:
    if is_fused(cloud.points):
        return cloud
    from onboard.products.fusion import fuse  # It loads the compiler.

    return fuse(cloud)


def save_cloud(path: Path, cloud: Cloud, *, fuse: bool = False) -> Cloud:
    """Writes the cloud, or with `fuse` its fused scatterers, and returns what it wrote."""
    check_output(path)
    if fuse:
        cloud = fused(cloud)
    if path.suffix.lower() == ".png":
        from tools.plots.cloud import plot_cloud

        plot_cloud(path, cloud)
    else:
        write_cloud(path, cloud)
    return cloud


def check_surface_output(path: Path) -> None:
    check_destination(path, (*SURFACE_SUFFIXES, ".png"))


def save_surface(path: Path, surface: Surface) -> None:
    check_surface_output(path)
    if path.suffix.lower() == ".png":
        from tools.plots.surface import plot_surface

        plot_surface(path, surface)
    else:
        write_surface(path, surface)
    if (share := surface.cells_in_doubt / surface.measured_cells) > _DOUBTFUL_SHARE:
        events.warn(
            "surface",
            f"the cycle of {share:.0%} of the height map is in doubt, and sigma_m there is half the height "
            "of ambiguity; run `ifsar calibrate`, or give --dem or --heights",
        )
