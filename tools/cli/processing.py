"""The PROCESSING options, declared once for every command that forms points."""

import functools
import inspect
from collections.abc import Callable
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import msgspec
import typer

from onboard.settings import Settings


class Detect(StrEnum):
    PEAKS = "peaks"
    PIXELS = "pixels"


def _option(flag: str, metavar: str, text: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=text)


Inputs = Annotated[
    list[Path], typer.Argument(metavar="INPUT...", help="Gotcha folders or files, or an .npz of pulses.")
]
Aperture = Annotated[
    float | None,
    _option("--aperture", "DEG", "Width of a subaperture. [default: for square cells, at most 20]"),
]
Hop = Annotated[
    float | None, _option("--hop", "DEG", "Step between subapertures. [default: a quarter of the aperture]")
]
Extent = Annotated[
    float | None,
    _option("--extent", "M", "Side of the imaged square on the ground. [default: all that is unambiguous]"),
]
Heights = Annotated[
    tuple[float, float] | None,
    _option("--heights", "MIN MAX", "Keep these heights, in m. [default: the interval around the ground]"),
]
Pfa = Annotated[float | None, _option("--pfa", "P", "Chance that a cell of noise passes m1. [default: 1e-6]")]
M1 = Annotated[float | None, _option("--m1", "T", "The m1 threshold in noise variances, in place of --pfa.")]
M3 = Annotated[float | None, _option("--m3", "T", "Keep cells whose m3 is at most this. [default: 0.2]")]
M3Pfa = Annotated[
    float | None,
    _option("--m3-pfa", "P", "Chance of keeping a cell with several scatterers, in place of --m3."),
]
Detection = Annotated[
    Detect | None,
    _option("--detect", "peaks|pixels", "A refocused point a peak, or every passing pixel. [default: peaks]"),
]
Config = Annotated[
    Path | None, _option("--config", "FILE.toml", "Read these options from a file; those given here win.")
]

_OPTIONS = {
    "aperture_deg": Aperture,
    "hop_deg": Hop,
    "extent_m": Extent,
    "heights_m": Heights,
    "pfa": Pfa,
    "m1": M1,
    "m3": M3,
    "m3_pfa": M3Pfa,
    "detect": Detection,
    "config": Config,
}
_RIVALS = {"pfa": "m1", "m1": "pfa", "m3": "m3_pfa", "m3_pfa": "m3"}


def with_processing(command: Callable[..., None]) -> Callable[..., None]:
    """Replace a command's keyword-only `settings` parameter with the PROCESSING options."""

    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        options = {name: arguments.pop(name) for name in _OPTIONS}
        given = {name: value for name, value in options.items() if value is not None}
        command(**arguments, settings=_settings(given.pop("config", None), given))

    own = [each for each in inspect.signature(command).parameters.values() if each.name != "settings"]
    added = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
        for name, annotation in _OPTIONS.items()
    ]
    run.__signature__ = inspect.Signature(own + added)  # type: ignore[attr-defined]
    run.__annotations__ = {each.name: each.annotation for each in own + added}
    return run


def _settings(config: Path | None, given: dict[str, Any]) -> Settings:
    from onboard.toml import decode_toml
    from stream.files.access import read_bytes

    saved = decode_toml(read_bytes(config), Settings, str(config)) if config else Settings()
    displaced = {_RIVALS[name]: None for name in given if name in _RIVALS}
    if "detect" in given:
        given["detect"] = given["detect"].value
    merged: dict[str, Any] = msgspec.structs.asdict(saved) | displaced | given
    return Settings(**merged)
