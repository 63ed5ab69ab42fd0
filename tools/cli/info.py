"""`ifsar info`"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import msgspec
import typer

from onboard.errors import InputError
from onboard.model.settings import Settings
from tools.cli.processing import Aperture
from tools.cli.reading import inspect, with_selection
from tools.cli.terminal import printable, say

if TYPE_CHECKING:
    from onboard.model.pulses import PulseSource
    from stream.files.selection import Selection
    from tools.report import Report


@with_selection
def info(
    inputs: Annotated[
        list[Path],
        typer.Argument(
            metavar="INPUT...|SCENARIO", help="A flight.toml, pulse files, a stack or a scenario."
        ),
    ],
    aperture: Aperture = None,
    heights: Annotated[
        tuple[float, float] | None,
        typer.Option(
            metavar="MIN MAX", help="A flight's ground lies midway between these, in m. [default: at 0]"
        ),
    ] = None,
    extent: Annotated[
        float | None,
        typer.Option(
            metavar="M", help="Width of the scene. [default: a scenario's own, or most of the range window]"
        ),
    ] = None,
    snr: Annotated[
        float,
        typer.Option(
            metavar="DB", min=-100, max=200, help="SNR in the image, for the errors of height and alpha."
        ),
    ] = 30.0,
    picture: Annotated[
        Path | None,
        typer.Option(metavar="FILE.png", help="Draw a flight.toml's echoes against time, beside its track."),
    ] = None,
    json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    *,
    selection: "Selection",
) -> None:
    """Tell what a collection or a scenario can give: path, swath, resolution, heights, data rate.

    Check pulses for the usual mistakes, and a flight.toml also for its clocks, clipping and dead channels.
    """
    from sim import Simulator, builtin_scenarios, load_fleet
    from sim.scenario import TimedTrack
    from stream.files import open_pulses
    from stream.files.recordings.entry import describes_recording, only_description
    from stream.files.stacks import is_stack
    from tools.report import describe, report_on, scene_width_m, without_scene

    settings, first = Settings(aperture_deg=aperture, extent_m=extent, heights_m=heights), inputs[0]
    builtin = str(first) in builtin_scenarios() and not first.exists()
    if not builtin and describes_recording(first):
        reports = [_report_on_recording(only_description(inputs), selection, settings, snr, picture)]
    elif picture:
        raise InputError("--picture draws a recording; give a flight.toml, or use `ifsar image`")
    elif len(inputs) == 1 and (builtin or first.suffix.lower() == ".toml"):
        reports = []
        for scenario in load_fleet(str(first)):
            # Along a flight, the scene sets no limit, and may take long to build.
            simulator = Simulator(
                without_scene(scenario) if isinstance(scenario.track, TimedTrack) else scenario
            )
            scene_m = settings.extent_m or scene_width_m(simulator.truth()["xyz"])
            own = msgspec.structs.replace(
                scenario.processing, heights_m=heights or scenario.processing.heights_m
            )
            aperture_deg = settings.aperture_deg or scenario.processing.aperture_deg
            reports.append(report_on(simulator, aperture_deg, snr, scene_m, own))
    elif len(inputs) == 1 and is_stack(first):
        _print_stack(first, as_json=json)
        return
    else:
        reports = [_report_on_pulses(open_pulses(inputs, selection), settings, snr)]

    if json:
        print(msgspec.json.format(msgspec.json.encode(reports if len(reports) > 1 else reports[0])).decode())
    else:
        pages = ([f"{label:<19} {printable(text)}" for label, text in describe(each)] for each in reports)
        print("\n\n".join(map("\n".join, pages)))


def _report_on_pulses(source: "PulseSource", settings: Settings, snr_db: float) -> "Report":
    from tools.report import report_on

    findings = inspect(source, settings)
    report = report_on(source, settings.aperture_deg, snr_db, settings.extent_m, settings)
    for warning in report.warnings:
        say(f"warning: {warning}")
    return msgspec.structs.replace(report, warnings=findings.warnings + report.warnings)


def _print_stack(path: Path, *, as_json: bool) -> None:
    from tools.report.stack import describe_stack, report_on_stack

    report = report_on_stack(path)
    for warning in report.warnings:
        say(f"warning: {warning}")
    lines = (f"{label:<19} {printable(text)}" for label, text in describe_stack(report))
    print(msgspec.json.format(msgspec.json.encode(report)).decode() if as_json else "\n".join(lines))


def _report_on_recording(
    path: Path, selection: "Selection", settings: Settings, snr_db: float, picture: Path | None
) -> "Report":
    from stream.files.access import check_apart, check_destination
    from stream.files.recordings.flight import open_flight
    from tools.report.recording import check_recording

    if picture:
        check_destination(picture, (".png",))
    flight = open_flight(path, quiet=True)
    check_apart(flight.paths, {"--picture": picture})
    # These come first, since they are what explains a recording that gives no report.
    check = check_recording(flight)
    for warning in check.warnings:
        say(f"warning: {warning}")
    if picture:
        from tools.plots.recording import plot_recording

        plot_recording(picture, flight)
        say(f"wrote {picture}")
    report = _report_on_pulses(flight.recording(selection), settings, snr_db)
    return msgspec.structs.replace(report, recording=check)
