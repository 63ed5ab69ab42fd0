"""The radar mathematics and the types it works on. Arrays in, arrays out."""

from typing import TYPE_CHECKING

from onboard.errors import IfsarError, InputError
from onboard.exports import lazy_exports

if TYPE_CHECKING:
    from onboard.points import Cloud, PointBatch
    from onboard.processor import Processor
    from onboard.pulses import Channel, Collection, PulseBlock
    from onboard.settings import Settings

__all__ = [
    "Channel",
    "Cloud",
    "Collection",
    "IfsarError",
    "InputError",
    "PointBatch",
    "Processor",
    "PulseBlock",
    "Settings",
]

__getattr__ = lazy_exports(
    __name__,
    {
        "Channel": "pulses",
        "Cloud": "points",
        "Collection": "pulses",
        "PointBatch": "points",
        "Processor": "processor",
        "PulseBlock": "pulses",
        "Settings": "settings",
    },
)
