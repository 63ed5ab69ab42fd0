"""The inputs of the commands that read pulses, and the options that choose among them."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from onboard.errors import InputError
from tools.cli.option_groups import option, option_group
from tools.cli.terminal import say

if TYPE_CHECKING:
    from onboard.checks.inspection import Findings
    from onboard.model.pulses import PulseSource
    from onboard.model.settings import Settings
    from stream.files.selection import Selection

Inputs = Annotated[
    list[Path],
    typer.Argument(
        metavar="INPUT...", help="A flight.toml, CPHD, .pulses, .npz or .mat files, or Gotcha folders."
    ),
]

_OPTIONS = {
    "passes": Annotated[
        str | None, option("--passes", "N,N", "Read these passes or antennas. [default: all]")
    ],
    "polarizations": Annotated[
        str | None, option("--polarization", "HH,VV", "Read these polarizations. [default: all]")
    ],
    "azimuths_deg": Annotated[
        tuple[float, float] | None,
        option("--azimuths", "FROM TO", "Read this span, counterclockwise, in degrees. [default: all]"),
    ],
    "supplied_autofocus": Annotated[
        bool | None, option("--supplied-autofocus", None, "Apply the autofocus that comes with Gotcha files.")
    ],
    "sgn": Annotated[
        int | None,
        option("--sgn", "-1|1", "The sign of the input's phase, as CPHD's SGN. [default: its own]"),
    ],
    "ignore_troposphere": Annotated[
        bool | None,
        option("--ignore-troposphere", None, "Take a CPHD file's troposphere delay as removed already."),
    ],
    "apply_troposphere": Annotated[
        bool | None,
        option("--apply-troposphere", None, "Take it as still in the signal. [default: by the producer]"),
    ],
    "ignore_flight_settings": Annotated[
        bool | None,
        option(
            "--ignore-flight-settings",
            None,
            "Do not start from the options that a .pulses file was flown with.",
        ),
    ],
}


def _selection(given: dict[str, Any]) -> "Selection":
    import msgspec

    from stream.files.selection import Selection

    for name in given.keys() & {"passes", "polarizations"}:
        given[name] = [word.strip().upper() for word in given[name].split(",")]
    try:
        return msgspec.convert(given, Selection, strict=False)
    except msgspec.ValidationError as error:
        if isinstance(error.__cause__, InputError):
            raise error.__cause__ from None
        raise InputError(
            f"{error}; --passes takes numbers, --polarization HH, HV, VH or VV, and --sgn -1 or 1"
        ) from error


with_selection = option_group("selection", _OPTIONS, _selection)


def inspect(source: "PulseSource", settings: "Settings") -> "Findings":
    """Warns of what is amiss with the pulses, before the work that it would spoil."""
    from onboard.checks.inspection import inspect_source

    findings = inspect_source(source, settings)
    for warning in findings.warnings:
        say(f"warning: {warning}")
    return findings
