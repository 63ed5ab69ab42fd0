"""Moving data: the wire format, the links, the point store and file formats."""

from onboard.exports import lazy_exports

_HOMES = {"Store": "store", "LinkStatus": "status"}

__all__ = ["LinkStatus", "Store"]
__getattr__ = lazy_exports(__name__, _HOMES)
