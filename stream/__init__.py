"""Moving data: the wire format, the links, the point store and file formats."""

from typing import TYPE_CHECKING

from onboard.exports import lazy_exports

if TYPE_CHECKING:
    from stream.files import open_pulses, read_cloud, reference_for, write_cloud, write_pulses, write_surface
    from stream.files.selection import Selection
    from stream.links.endpoints import Endpoint
    from stream.links.keys import load_keys
    from stream.source import PulsePublisher
    from stream.store import read_store

__all__ = [
    "Endpoint",
    "PulsePublisher",
    "Selection",
    "load_keys",
    "open_pulses",
    "read_cloud",
    "read_store",
    "reference_for",
    "write_cloud",
    "write_pulses",
    "write_surface",
]

__getattr__ = lazy_exports(
    __name__,
    {
        "Endpoint": "links.endpoints",
        "PulsePublisher": "source",
        "Selection": "files.selection",
        "read_store": "store",
        "load_keys": "links.keys",
        **dict.fromkeys(("open_pulses", "read_cloud", "write_cloud", "write_pulses"), "files"),
        **dict.fromkeys(("reference_for", "write_surface"), "files"),
    },
)
