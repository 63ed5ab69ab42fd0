"""Moving data: the wire format, the links, the point store and file formats."""
