"""`ifsar onboard`: pulses in on one link, points out on another."""

import gc
import math
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from msgspec.structs import replace

from onboard.errors import InputError
from onboard.model.plan import Plan
from onboard.model.settings import Settings
from stream import events
from tools.cli import link_options as options
from tools.cli.processing import Cell, SaveSettings, with_processing

if TYPE_CHECKING:
    from stream.aircraft import Aircraft


@with_processing
def onboard(
    pulses: Annotated[str, typer.Option(metavar="ENDPOINT", help="Where the source publishes its pulses.")],
    publish: Annotated[
        str, typer.Option(metavar="ENDPOINT", help="Serve the points to ground stations here.")
    ],
    journal: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Keep the points here, so that a restart can resume.")
    ] = None,
    linger: Annotated[
        float, typer.Option(metavar="S", help="Serve late stations this long after the first has everything.")
    ] = 0.0,
    centers: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            min=0,
            max=10_000,
            help="Fit scattering centers to so many of each subaperture's strongest regions.",
        ),
    ] = None,
    terrain: Annotated[
        bool, typer.Option("--terrain", help="Publish the ground's height map beside the points.")
    ] = False,
    cell: Cell = None,
    save_settings: SaveSettings = None,
    downlink: options.Downlink = None,
    key: options.Key = None,
    allow: options.Allow = None,
    peer: Annotated[
        Path | None,
        typer.Option(metavar="FILE", dir_okay=False, help="Encrypt --pulses: the source's public key."),
    ] = None,
    insecure: options.Insecure = False,
    log_json: options.LogJson = False,
    supervised: options.Supervised = False,
    *,
    settings: Settings,
) -> None:
    """Turn a stream of pulses into a stream of 3D points, and with --terrain a height map."""
    from tools.cli.operation import operating

    with operating("onboard", log_json=log_json, supervised=supervised) as operation:
        options.check_key_options(key, {"--allow": allow, "--peer": peer})
        source = options.secured(pulses, key, [peer] if peer else None, insecure)
        stations = options.secured(publish, key, allow, insecure)
        bits_per_s = options.parse_rate(downlink)
        if source.zmq_address == stations.zmq_address:
            raise InputError(f"--pulses and --publish are both {pulses}: give each link its own endpoint")
        if math.isnan(linger) or linger < 0:
            raise InputError(f"--linger is {linger:g}: give seconds, from 0 up")

        if centers is not None:
            settings = replace(settings, centers=centers)
        if terrain:
            settings = replace(settings, terrain=True)
        if cell is not None:
            if not settings.terrain:
                raise InputError("--cell sizes the cells of the height map: add --terrain")
            settings = replace(settings, cell_m=cell)

        gc.disable()  # Loading makes many objects and no garbage.
        from onboard.pipeline.warm_up import warm_up
        from stream.aircraft import Aircraft
        from stream.batch import make_processor
        from stream.files.access import check_destination
        from stream.journal import Journal
        from stream.links.point_sender import PointSender
        from stream.links.pulse_receiver import PulseReceiver
        from tools.advice import imbalance_warning, run_warnings
        from tools.cli.scratch import Scratch

        if save_settings:
            check_destination(save_settings)
        announce = partial(_announce, save_settings=save_settings)
        with (
            Scratch(journal, "journal.db") as scratch,
            Journal(scratch.path, durable=journal is not None) as book,
            PointSender(stations, bits_per_s=bits_per_s) as sender,
        ):
            aircraft = Aircraft(
                PulseReceiver(source),
                sender,
                book,
                partial(make_processor, live=True),
                settings,
                linger_s=linger,
                on_plan=announce,
            )
            events.note("warming_up", "loading the kernels")
            warm_up(settings=settings)
            gc.freeze()  # Or a collection in flight would walk them all, for as long as a subaperture takes.
            gc.enable()
            try:
                with operation.running(aircraft.status):
                    aircraft.run(operation.stop)
            finally:
                scratch.precious = not sender.all_on_the_ground
            counters = aircraft.status().counters
            for warning in run_warnings(counters):
                events.warn("imbalance" if warning == imbalance_warning(counters) else "advice", warning)
            _report_savings(aircraft)


def _announce(plan: Plan, save_settings: Path | None) -> None:
    events.note("plan", f"using {plan.describe()}", plan=plan)
    if save_settings:
        from stream.files.settings import write_settings

        write_settings(save_settings, plan.settings())
    for note in plan.notes:
        events.note("plan_note", note)
    for warning in plan.warnings:
        events.warn("plan_warning", warning)


def _report_savings(aircraft: "Aircraft") -> None:
    if savings := aircraft.savings():
        events.note(
            "downlink",
            f"a point took {savings.bytes_per_point:.1f} bytes on the downlink; "
            f"the points are {savings.reduction:,.1f} times smaller than the pulses",
            **savings._asdict(),
        )
