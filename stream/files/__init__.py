"""Pulses and clouds as files. See docs/formats.md."""

from typing import TYPE_CHECKING

from onboard.exports import lazy_exports

if TYPE_CHECKING:
    from stream.files.clouds import check_cloud_path, read_cloud, write_cloud
    from stream.files.pulses import open_pulses
    from stream.files.pulses_writer import write_pulses
    from stream.files.rasters.reference import reference_for
    from stream.files.rasters.surfaces import write_surface

__all__ = [
    "check_cloud_path",
    "open_pulses",
    "read_cloud",
    "reference_for",
    "write_cloud",
    "write_pulses",
    "write_surface",
]

__getattr__ = lazy_exports(
    __name__,
    {
        "check_cloud_path": "clouds",
        "open_pulses": "pulses",
        "read_cloud": "clouds",
        "reference_for": "rasters.reference",
        "write_cloud": "clouds",
        "write_pulses": "pulses_writer",
        "write_surface": "rasters.surfaces",
    },
)
