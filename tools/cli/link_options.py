"""The options that the streaming commands share, and what they turn into."""

import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated

import typer

from onboard.errors import InputError
from stream.links.endpoints import Endpoint
from stream.wire.control import LEAST_BITS_PER_S

Speed = Annotated[
    str,
    typer.Option(
        metavar="X|max",
        help="A multiple of real time, or max: the processor sets the pace and misses nothing.",
    ),
]
Block = Annotated[int, typer.Option(metavar="PULSES", min=1, max=1 << 16, help="Pulses in one message.")]
Backlog = Annotated[
    str,
    typer.Option(metavar="SIZE", help="At --speed X, hold this much for the processor and drop the rest."),
]
Seed = Annotated[
    int | None,
    typer.Option(metavar="N", min=0, help="Seed of the scene and the noise. [default: the scenario's]"),
]
Downlink = Annotated[
    str | None,
    typer.Option(metavar="RATE", help="Bits a second to stay within, such as 256k. Strong points go first."),
]
SurfaceOut = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="Write the height map of `onboard --terrain`: .tif, .npz or .png."),
]
Port = Annotated[
    int | None, typer.Option(metavar="N", min=0, max=65535, help="The viewer's port. [default: any free one]")
]
Key = Annotated[
    Path | None, typer.Option(metavar="FILE", help="This end's .key_secret file, from `ifsar keys`.")
]
Allow = Annotated[
    list[Path] | None,
    typer.Option(
        metavar="FILE|FOLDER", help="Encrypt --publish, and admit only these public keys. Repeatable."
    ),
]
Insecure = Annotated[bool, typer.Option("--insecure", help="Allow a link off loopback without keys.")]
LogJson = Annotated[bool, typer.Option("--log-json", help="Log one JSON object a line, on stderr.")]
Supervised = Annotated[bool, typer.Option("--supervised", hidden=True)]

_PREFIXES = {
    "": 1,
    "k": 1e3,
    "m": 1e6,
    "g": 1e9,
    "t": 1e12,
    "ki": 1 << 10,
    "mi": 1 << 20,
    "gi": 1 << 30,
    "ti": 1 << 40,
}


def parse_speed(text: str) -> float | None:
    """None stands for max."""
    if text.lower() == "max":
        return None
    speed = _number(text.lower().removesuffix("x"))
    if not 0 < speed < math.inf:
        raise InputError(f"--speed is {text!r}: give a number above 0, such as 1 for real time, or max")
    return speed


def parse_rate(text: str | None) -> float | None:
    if text is None:
        return None
    bits_per_s = _quantity(text, r"(bits?/s|bits?|bps|b/s)?")
    if not LEAST_BITS_PER_S <= bits_per_s < math.inf:
        raise InputError(
            f"--downlink is {text!r}: give bits a second from {LEAST_BITS_PER_S} up, such as 256k"
        )
    return bits_per_s


def parse_size(text: str, option: str = "--backlog") -> int:
    nbytes = _quantity(text, r"B?")
    if not 1e5 <= nbytes < math.inf:
        raise InputError(f"{option} is {text!r}: give a size of 100kB or more, such as 256MB")
    return int(nbytes)


def secured(address: str, key: Path | None, peers: Sequence[Path] | None, insecure: bool) -> Endpoint:
    """The endpoint, encrypted if the public keys of its other end are given."""
    if not key or not peers:
        return Endpoint(address, insecure=insecure)
    from stream.links.keys import load_keys

    return Endpoint(address, load_keys(key, peers))


def check_key_options(key: Path | None, others: Mapping[str, object]) -> None:
    """Half a set of keys is refused, so that nobody believes a link is protected when it is not."""
    given = [option for option, value in others.items() if value]
    if key and not given:
        raise InputError(
            f"--key protects nothing by itself: add {' or '.join(others)} for the other end's key"
        )
    if given and not key:
        raise InputError(f"{given[0]} needs --key, this end's own secret key. `ifsar keys` makes one.")


def _quantity(text: str, unit: str) -> float:
    match = re.fullmatch(rf"([0-9.e+]+) ?([kKmMgGtT]i?)?{unit}", text)
    return _number(match[1]) * _PREFIXES[(match[2] or "").lower()] if match else math.nan


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan
