"""`ifsar bench` and its subcommands."""

from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Annotated

import msgspec
import typer

from tools.cli.help import Command
from tools.cli.terminal import console

bench = typer.Typer(rich_markup_mode=None)

Json = Annotated[
    Path | None,
    typer.Option("--json", metavar="FILE|-", help="Write the figures as JSON too, or with - print it."),
]


def _run(measurements: Mapping[str, Callable[[], msgspec.Struct]], json: Path | None) -> None:
    from stream.files.access import check_destination
    from tools.bench.machine import cpu_ticks
    from tools.bench.tables import publish

    if json and json != Path("-"):
        check_destination(json)
    reports, before = {}, cpu_ticks()
    for name, measure in measurements.items():
        # No spinner: its thread would take a share of the time.
        console.print(f"measuring {name}")
        reports[name] = measure()
    publish(reports, cpu_ticks().stolen_share_since(before), json)


@bench.callback(invoke_without_command=True)
def speed(
    context: typer.Context,
    workload: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="vehicle, lot or wide; repeat for several. [default: all]"),
    ] = None,
    turns: Annotated[int, typer.Option(metavar="N", min=1, help="Timed turns; the fastest counts.")] = 5,
    files: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="INPUT", help="For the time from files, read these pulses of the workload's radar."
        ),
    ] = None,
    json: Json = None,
) -> None:
    """Time pulses-to-points beside FastSAR, ducc0 and bare FFTs. Subcommands measure the rest."""
    if context.invoked_subcommand:
        return
    from tools.bench.speed import measure_speed
    from tools.bench.workloads import WORKLOADS

    _run({name: partial(measure_speed, name, turns, files or ()) for name in workload or WORKLOADS}, json)


@bench.command(cls=Command)
def latency(
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE.png", help="Draw every subaperture's latency.")
    ] = None,
    durable: Annotated[bool, typer.Option("--durable", help="Give the processor a --journal.")] = False,
    json: Json = None,
) -> None:
    """Latency and the highest pulse rate, through the three real processes."""
    from stream.files.access import check_destination
    from tools.bench.latency import measure_latency, plot_latency

    if plot:
        check_destination(plot, (".png",))

    def measure() -> msgspec.Struct:
        report = measure_latency(journal=durable)
        if plot:
            plot_latency(report, plot)
        return report

    _run({"latency": measure}, json)


@bench.command(cls=Command)
def link(json: Json = None) -> None:
    """The pulse link's throughput on loopback, plain and encrypted."""
    from tools.bench.link import measure_link

    _run({"plain": measure_link, "encrypted": lambda: measure_link(1000, encrypted=True)}, json)


@bench.command(cls=Command)
def scale(json: Json = None) -> None:
    """Memory and time against the flight's length, start-up, the simulator and fusion."""
    from tools.bench.scale import measure_scale

    _run({"scale": measure_scale}, json)


@bench.command(cls=Command)
def cluster(json: Json = None) -> None:
    """Two Dask workers against one."""
    from tools.bench.cluster import measure_cluster

    _run({"cluster": measure_cluster}, json)


@bench.command(cls=Command)
def station(
    browser: Annotated[bool, typer.Option(help="Also draw the clouds in Chromium.")] = True, json: Json = None
) -> None:
    """The ground station with 5 thousand and with 5 million points."""
    from tools.bench.station import measure_station

    _run({"station": lambda: measure_station(browser=browser)}, json)


@bench.command(cls=Command)
def enhance(json: Json = None) -> None:
    """Sparse enhancement of one subaperture, beside its plain picture."""
    from tools.bench.enhancement import measure_enhancement

    _run({name: partial(measure_enhancement, name) for name in ("vehicle", "lot")}, json)


@bench.command(cls=Command)
def centers(json: Json = None) -> None:
    """Scattering centers of a chip, and in flight."""
    from tools.bench.centers import measure_centers

    _run({"centers": measure_centers}, json)


@bench.command(cls=Command)
def tomo(json: Json = None) -> None:
    """Tomography of the paper's stack, beside a plain numpy version."""
    from tools.bench.tomography import measure_tomography

    _run({"tomo": measure_tomography}, json)


@bench.command(cls=Command)
def building(json: Json = None) -> None:
    """The paper's building, from pulses to plan."""
    from tools.bench.building import measure_building

    _run({"building": measure_building}, json)
