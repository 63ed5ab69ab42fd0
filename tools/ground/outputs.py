"""Saves a cloud or a surface as the file that an option names: any of their formats, or a picture."""

from pathlib import Path

from onboard.model.points import Cloud
from onboard.model.surface import Surface
from stream import events
from stream.files.access import check_destination
from stream.files.clouds import CLOUD_FORMATS, write_cloud
from stream.files.columns import is_fused
from stream.files.rasters.surfaces import SURFACE_SUFFIXES, write_surface

OUTPUT_SUFFIXES = (*CLOUD_FORMATS, ".png")
_DOUBTFUL_SHARE = 0.1


def check_output(path: Path) -> None:
    """Fails before the work, rather than after it, if `save_cloud` could not write here."""
    check_destination(path, OUTPUT_SUFFIXES)


def save_cloud(path: Path, cloud: Cloud, *, fuse: bool = False) -> Cloud:
    """Writes the cloud, or with `fuse` its fused scatterers, and returns what it wrote."""
    check_output(path)
    if fuse and not is_fused(cloud.points):
        from onboard.products.fusion import fuse as fuse_looks

        cloud = fuse_looks(cloud)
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
