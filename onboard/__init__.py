"""The radar mathematics and the types it works on. Arrays in, arrays out."""

from typing import TYPE_CHECKING

from onboard.errors import IfsarError, InputError
from onboard.exports import lazy_exports

if TYPE_CHECKING:
    from onboard.fusion import Fuser, fuse
    from onboard.pictures.picture import form_picture
    from onboard.points import Cloud, Flag, PointBatch
    from onboard.processor import Processor
    from onboard.pulses import Channel, Collection, Origin, PulseBlock
    from onboard.settings import Settings

__all__ = [
    "Channel",
    "Cloud",
    "Collection",
    "Flag",
    "Fuser",
    "IfsarError",
    "InputError",
    "Origin",
    "PointBatch",
    "Processor",
    "PulseBlock",
    "Settings",
    "form_picture",
    "fuse",
]

__getattr__ = lazy_exports(
    __name__,
    {
        "Channel": "pulses",
        "Cloud": "points",
        "Collection": "pulses",
        "Flag": "points",
        "Fuser": "fusion",
        "Origin": "pulses",
        "PointBatch": "points",
        "Processor": "processor",
        "PulseBlock": "pulses",
        "Settings": "settings",
        "form_picture": "pictures.picture",
        "fuse": "fusion",
    },
)
