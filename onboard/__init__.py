"""The radar mathematics and the types it works on. Arrays in, arrays out."""

from typing import TYPE_CHECKING

from onboard.errors import IfsarError, InputError
from onboard.exports import lazy_exports

if TYPE_CHECKING:
    from onboard.model.points import Cloud, Flag, PointBatch
    from onboard.model.pulses import Channel, Collection, Origin, PulseBlock
    from onboard.model.settings import Settings
    from onboard.model.surface import Surface, SurfaceLook
    from onboard.pipeline.processor import DemProcessor, Processor
    from onboard.products.fusion import Fuser, fuse
    from onboard.products.pictures.picture import form_picture, form_picture_on
    from onboard.terrain.merging import SurfaceMerger

__all__ = [
    "Channel",
    "Cloud",
    "Collection",
    "DemProcessor",
    "Flag",
    "Fuser",
    "IfsarError",
    "InputError",
    "Origin",
    "PointBatch",
    "Processor",
    "PulseBlock",
    "Settings",
    "Surface",
    "SurfaceLook",
    "SurfaceMerger",
    "form_picture",
    "form_picture_on",
    "fuse",
]

__getattr__ = lazy_exports(
    __name__,
    {
        "Channel": "model.pulses",
        "Cloud": "model.points",
        "Collection": "model.pulses",
        "DemProcessor": "pipeline.processor",
        "Flag": "model.points",
        "Fuser": "products.fusion",
        "Origin": "model.pulses",
        "PointBatch": "model.points",
        "Processor": "pipeline.processor",
        "PulseBlock": "model.pulses",
        "Settings": "model.settings",
        "Surface": "model.surface",
        "SurfaceLook": "model.surface",
        "SurfaceMerger": "terrain.merging",
        "form_picture": "products.pictures.picture",
        "form_picture_on": "products.pictures.picture",
        "fuse": "products.fusion",
    },
)
