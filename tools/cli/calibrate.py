"""`ifsar calibrate`"""

import math
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from onboard.errors import IfsarError, InputError
from onboard.model.settings import Settings
from tools.cli.option_groups import option
from tools.cli.processing import Aperture, Dem, DemOffset, Heights, Site
from tools.cli.terminal import printable, say, with_progress

if TYPE_CHECKING:
    from onboard.model.pulses import PulseBlock

_SURVEY_SIGMA_M = 0.02
"""An RTK rover on a pole."""


def calibrate(
    recording: Annotated[Path, typer.Argument(metavar="flight.toml", help="The description of a recording.")],
    out: Annotated[
        Path,
        typer.Option(
            metavar="BETTER.toml",
            help="The corrected description. A refined log and a picture of the correction go beside it.",
        ),
    ],
    surveyed: Annotated[
        Path | None, option("--surveyed", "FILE.csv", "Reflectors, as x,y,z or latitude,longitude,height.")
    ] = None,
    survey_accuracy: Annotated[
        float, typer.Option(metavar="M", help="Of their positions, rms on each axis.")
    ] = _SURVEY_SIGMA_M,
    position_accuracy: Annotated[
        float | None,
        option(
            "--position-accuracy", "M", "Of the log's positions, rms on each axis. [default: from the echoes]"
        ),
    ] = None,
    attitude_accuracy: Annotated[
        float | None,
        option(
            "--attitude-accuracy", "DEG", "Of its attitude, rms about each axis. [default: from the echoes]"
        ),
    ] = None,
    aperture: Aperture = None,
    site: Site = None,
    heights: Heights = None,
    dem: Dem = None,
    dem_offset: DemOffset = None,
) -> None:
    """Estimate a recording's clock, delays, channels, mount and track from its echoes."""
    import numpy as np

    from onboard.calibration.flight.calibrator import Progress, calibrate_flight
    from onboard.calibration.flight.drift import Accuracy
    from onboard.calibration.flight.reflectors import Survey
    from stream.files.access import check_apart, check_destination
    from stream.files.rasters.reference import reference_for
    from stream.files.recordings.calibrated import (
        changed_keys,
        platform_of,
        refined_log_path,
        write_calibrated,
    )
    from stream.files.recordings.entry import describes_recording, is_toml, only_description
    from stream.files.recordings.flight import open_flight
    from stream.files.surveyed import Surveyed, read_surveyed
    from tools.plots.calibration import plot_correction
    from tools.report.calibration import describe_calibration, left_out

    _check_accuracy("--survey-accuracy", survey_accuracy, 100)
    _check_accuracy("--position-accuracy", position_accuracy, 100)
    _check_accuracy("--attitude-accuracy", attitude_accuracy, 30)
    settings = Settings(
        aperture_deg=aperture,
        site_m=site,
        heights_m=heights,
        dem=str(dem) if dem else None,
        dem_offset_m=dem_offset,
    )
    check_destination(out, (".toml",))
    if recording.exists() and not (is_toml(recording) or describes_recording(recording)):
        raise InputError(
            f"{recording}: this needs a flight.toml, with its navigation log; "
            "the channels of other pulses are calibrated by `ifsar process --calibrate`"
        )
    flight, picture = (
        open_flight(recording := only_description([recording])),
        out.with_name(f"{out.stem}-track.png"),
    )
    check_apart(
        filter(None, [recording, *flight.paths, surveyed, dem]),
        {"--out": out, "the refined log": refined_log_path(out), "the picture": picture},
    )
    origin, reflectors = flight.navigation.origin, Surveyed([], np.zeros((0, 3)), [])
    if surveyed:
        reflectors = read_surveyed(surveyed, origin, flight.description.navigation.geoid_m)
    for remark in reflectors.remarks:
        say(f"warning: {remark}")

    class Shown(Progress):
        def step(self, label: str) -> None:
            say(label)

        def run(self, blocks: Iterable["PulseBlock"], label: str) -> Iterable["PulseBlock"]:
            say(f"{label}: {flight.pulses:,} pulses")
            return with_progress(blocks, flight.pulses, "imaging")

    platform = platform_of(flight)
    try:
        findings = calibrate_flight(
            flight.recording(),
            platform,
            Survey(reflectors.positions_m, survey_accuracy),
            Accuracy(position_accuracy, attitude_accuracy),
            settings,
            reference_for(settings, origin),
            Shown(),
        )
    except KeyboardInterrupt:
        raise IfsarError(f"stopped; {out} was not written") from None
    report = [printable(line) for line in describe_calibration(findings, platform, reflectors.names)]
    if keys := changed_keys(flight.description, findings.corrections):
        report += ["", "For the next flight, put these in its description:", *keys]
    warnings = list(left_out(findings.reflectors, reflectors.names))
    write_calibrated(out, flight, recording.parent, findings.corrections, report + warnings)
    plot_correction(picture, findings, flight.name, platform.duration_s)
    print("\n".join(report), flush=True)
    for warning in warnings:
        say(f"warning: {warning}")
    say(f"wrote {out} and {picture}")


def _check_accuracy(name: str, value: float | None, most: float) -> None:
    if value is not None and not (math.isfinite(value) and 1e-5 <= value <= most):
        raise InputError(f"{name} is {value:g}: give a value from 0.00001 to {most:g}")
