"""How much a peer may ask of us. Each limit is far above real use; docs/protocol.md lists them."""

from typing import Annotated

from msgspec import Meta

FRAME_BYTES = 256 << 20
HEADER_BYTES = 64 << 10
HEADER_DEPTH = 16
FRAMES = 32
CHANNELS = 256
BLOCK_PULSES = 1 << 16
SAMPLES = 1 << 20
MESSAGE_POINTS = 1 << 16
COLUMNS = 128
COUNTERS = 256
IMAGE_SIDE = 2048
SURFACE_SIDE = 512
CELL_COLUMNS = 16
CELL_INDEX = 1 << 40
OUTLINES = 8
OUTLINE_CORNERS = 64
LANES = 16
PEERS = 32
ALARMS = 24
EARLIER_FLIGHTS = 2048
NAME_CHARACTERS = 256
TEXT_CHARACTERS = 2048
COUNT = 1 << 62

Count = Annotated[int, Meta(ge=0, le=COUNT)]
Name = Annotated[str, Meta(max_length=NAME_CHARACTERS)]
Text = Annotated[str, Meta(max_length=TEXT_CHARACTERS)]
Finite = Annotated[float, Meta(ge=-1e300, le=1e300)]
Counters = Annotated[dict[Name, Count], Meta(max_length=COUNTERS)]


def fitted(text: str, characters: int) -> str:
    """Text that a header can carry: short enough, and free of a file name's undecodable bytes."""
    return text.encode(errors="replace").decode()[:characters]


class Refused(Exception):
    """A message that is not acted on. Each kind has its own counter."""

    counter: str


class Malformed(Refused):
    counter = "refused_malformed"


class OverLimit(Refused):
    counter = "refused_over_limit"


class UnknownVersion(Refused):
    counter = "refused_version"
