"""The PROCESSING options, declared once for every command that forms points."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from onboard.model.settings import Settings, overridden
from tools.cli.option_groups import option, option_group


class Detect(StrEnum):
    PEAKS = "peaks"
    PIXELS = "pixels"


class Method(StrEnum):
    JOINT = "joint"
    REFINED = "refined"
    NLLS = "nlls"
    CAPON = "capon"


Aperture = Annotated[
    float | None,
    option("--aperture", "DEG", "Width of a subaperture. [default: for about square cells, at most 20]"),
]
Hop = Annotated[
    float | None, option("--hop", "DEG", "Step between subapertures. [default: a quarter of the aperture]")
]
Extent = Annotated[
    float | None,
    option("--extent", "M", "Side of the imaged square on the ground. [default: all that is unambiguous]"),
]
Center = Annotated[
    tuple[float, float] | None,
    option("--center", "X Y", "Middle of that square, in m. [default: the scene center]"),
]
Site = Annotated[
    tuple[float, float, float, float] | None,
    option("--site", "WEST EAST SOUTH NORTH", "Work on this ground alone, in m. [default: all that is lit]"),
]
Dem = Annotated[
    Path | None,
    typer.Option(
        "--dem",
        metavar="FILE",
        exists=True,
        resolve_path=True,
        help="A raster of the ground's heights, or a surface of ours. [default: level at z = 0]",
    ),
]
DemOffset = Annotated[
    float | None,
    option("--dem-offset", "M", "Add this to its heights: the geoid's, if they are above sea level."),
]
Cell = Annotated[
    float | None,
    option("--cell", "M", "Side of the height map's cells. [default: about 2.5 resolution cells]"),
]
Heights = Annotated[
    tuple[float, float] | None,
    option(
        "--heights",
        "MIN MAX",
        "Keep these heights above z = 0 or --dem, in m. [default: a height of ambiguity]",
    ),
]
Pfa = Annotated[float | None, option("--pfa", "P", "Chance that a cell of noise passes m1. [default: 1e-6]")]
M1 = Annotated[float | None, option("--m1", "T", "The m1 threshold in noise variances, in place of --pfa.")]
M3 = Annotated[float | None, option("--m3", "T", "Keep cells whose m3 is at most this. [default: 0.2]")]
M3Pfa = Annotated[
    float | None,
    option("--m3-pfa", "P", "Chance of keeping a cell with several scatterers, in place of --m3."),
]
Detection = Annotated[
    Detect | None,
    option("--detect", "peaks|pixels", "A refocused point a peak, or every passing pixel. [default: peaks]"),
]
Calibrate = Annotated[
    bool | None,
    option("--calibrate", None, "Estimate the antennas' gains, delays and phases from the data."),
]
Reflector = Annotated[
    tuple[float, float, float] | None,
    option(
        "--reflector", "X Y Z", "A surveyed reflector, in m, to calibrate the phase by. [default: the ground]"
    ),
]
Gain = Annotated[float | None, option("--gain", "DB", "The second antenna's excess gain. [default: 0]")]
Phase = Annotated[float | None, option("--phase", "DEG", "The second antenna's excess phase. [default: 0]")]
Delay = Annotated[float | None, option("--delay", "NS", "The second antenna's excess delay. [default: 0]")]
Autofocus = Annotated[
    bool | None, option("--autofocus", None, "Correct navigation errors where that sharpens the image.")
]
Enhance = Annotated[
    bool | None, option("--enhance", None, "Resolve scatterers that share a cell, by sparse recovery. Slow.")
]
Lp = Annotated[
    float | None,
    option("--lp", "P", "The exponent of its penalty: 1 for l1, less for sparser. [default: 1]"),
]
KeepRejected = Annotated[
    bool | None, option("--keep-rejected", None, "Keep the points that fail m3, flagged as a layer apart.")
]
Splitting = Annotated[
    Method | None,
    option(
        "--method", "joint|refined|nlls|capon", "How three or more antennas split a cell. [default: joint]"
    ),
]
SaveSettings = Annotated[
    Path | None,
    option("--save-settings", "FILE.toml", "Write the options and calibration in use, for --config."),
]
Scheduler = Annotated[
    str | None, option("--scheduler", "ADDRESS|local", "Share the work out on this Dask cluster.")
]
Config = Annotated[
    Path | None, option("--config", "FILE.toml", "Read these options from a file; those given here win.")
]

_OPTIONS = {
    "aperture_deg": Aperture,
    "hop_deg": Hop,
    "extent_m": Extent,
    "center_m": Center,
    "site_m": Site,
    "dem": Dem,
    "dem_offset_m": DemOffset,
    "heights_m": Heights,
    "pfa": Pfa,
    "m1": M1,
    "m3": M3,
    "m3_pfa": M3Pfa,
    "detect": Detection,
    "calibrate": Calibrate,
    "reflector_m": Reflector,
    "gain_db": Gain,
    "phase_deg": Phase,
    "delay_ns": Delay,
    "autofocus": Autofocus,
    "enhance": Enhance,
    "lp": Lp,
    "keep_rejected": KeepRejected,
    "method": Splitting,
    "config": Config,
}


def _settings(given: dict[str, Any]) -> Settings:
    from onboard.toml import decode_toml
    from stream.files.access import read_bytes

    config = given.pop("config", None)
    saved = decode_toml(read_bytes(config), Settings, str(config)) if config else Settings()
    given = {
        name: str(value) if isinstance(value, StrEnum | Path) else value for name, value in given.items()
    }
    return overridden(saved, given)


with_processing = option_group("settings", _OPTIONS, _settings)
