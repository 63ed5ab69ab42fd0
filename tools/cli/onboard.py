"""`ifsar onboard`: pulses in on one link, points out on another."""

import dataclasses
import gc
import math
import os
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from msgspec.structs import replace

from onboard.errors import IfsarError, InputError
from onboard.model.plan import Plan
from onboard.model.settings import Settings
from stream import events
from stream.links.endpoints import Endpoint
from stream.wire.health import Alarm
from tools.cli import link_options as options
from tools.cli.processing import Cell, SaveSettings, with_processing
from tools.cli.systemd import Watchdog

if TYPE_CHECKING:
    from stream.journal import JournaledFlight
    from stream.runners.aircraft import Aircraft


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
    serve: Annotated[
        bool,
        typer.Option("--serve", help="Take one flight after another, and give each station those it lacks."),
    ] = False,
    record: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Keep each flight's pulses here, to process again.")
    ] = None,
    disk_budget: Annotated[
        str | None,
        typer.Option(
            metavar="SIZE", help="Hold the journal and recordings to this, by removing delivered flights."
        ),
    ] = None,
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
    allow_control: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="FILE|FOLDER", help="Like --allow, and these keys may change settings. Repeatable."
        ),
    ] = None,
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
        options.check_key_options(key, {"--allow": allow, "--peer": peer, "--allow-control": allow_control})
        source = options.secured(pulses, key, [peer] if peer else None, insecure)
        stations = _stations(publish, key, allow or [], allow_control or [], insecure)
        budget_bytes = None if disk_budget is None else options.parse_size(disk_budget, "--disk-budget")
        bits_per_s = options.parse_rate(downlink)
        if source.zmq_address == stations.zmq_address:
            raise InputError(f"--pulses and --publish are both {pulses}: give each link its own endpoint")
        if math.isnan(linger) or linger < 0:
            raise InputError(f"--linger is {linger:g}: give seconds, from 0 up")
        if serve and linger:
            raise InputError("--linger delays the exit, and --serve never exits: give one of them")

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
        from stream.batch import make_processor
        from stream.files.access import check_destination, make_folder
        from stream.journal import Journal
        from stream.links.point_sender import PointSender
        from stream.links.pulse_receiver import PulseReceiver
        from stream.runners.aircraft import Aircraft
        from stream.storage.disk import Disk
        from tools.cli.scratch import Scratch

        if save_settings:
            check_destination(save_settings)
        if record:
            make_folder(record)
            if not os.access(record, os.W_OK):
                raise InputError(f"{record}: the folder is not writable; give --record another")
        is_unattended, watchdog = bool(serve or record or budget_bytes), Watchdog()
        with (
            Scratch(journal, "journal.db") as scratch,
            Journal(scratch.path, durable=journal is not None, outlasts_disk=is_unattended) as book,
            Disk(book, record, budget_bytes) if is_unattended else nullcontext() as disk,
            PointSender(stations, bits_per_s=bits_per_s, journal=book if serve else None) as sender,
        ):
            aircraft = Aircraft(
                PulseReceiver(source),
                sender,
                book,
                partial(make_processor, live=True),
                settings,
                disk=disk,
                linger_s=linger,
                on_plan=partial(_announce, save_settings=save_settings, is_unattended=is_unattended),
                on_tick=watchdog.tick,
            )
            events.note("warming_up", "loading the kernels")
            warm_up(settings=settings)
            gc.freeze()  # Or a collection in flight would walk them all, for as long as a subaperture takes.
            gc.enable()
            watchdog.ready()
            try:
                with operation.running(aircraft.status):
                    if serve:
                        aircraft.serve(operation.stop, _report_flight)
                    else:
                        aircraft.run(operation.stop)
            finally:
                earlier = book.flights()[:-1] if serve else []
                scratch.precious = not (
                    sender.all_on_the_ground and all(each.acknowledged for each in earlier)
                )
            if not serve:
                _advise(aircraft.status().counters, aircraft.alarms)
                _report_savings(aircraft)


def _stations(
    address: str, key: Path | None, allow: list[Path], controllers: list[Path], insecure: bool
) -> Endpoint:
    from stream.links.keys import public_keys

    endpoint = options.secured(address, key, [*allow, *controllers], insecure)
    if not endpoint.keys:
        return endpoint
    return Endpoint(address, dataclasses.replace(endpoint.keys, controllers=public_keys(controllers)))


def _report_flight(flight: "JournaledFlight") -> None:
    counters, number = flight.progress.counters, flight.number
    if failure := flight.progress.failure:
        events.warn("failure", f"flight {number}: {failure.message}", flight=number)
    else:
        _advise(counters, flight.progress.alarms)
    message = f"flight {number} is over, with {counters.get('points', 0):,} points"
    events.note("flight_ended", message, flight=number, counters=counters)
    gc.collect()  # Between flights it delays nothing, and frees the last one's arrays before the next.


def _advise(counters: dict[str, int], alarms: tuple[Alarm, ...]) -> None:
    from tools.advice import imbalance_warning, run_warnings

    for warning in run_warnings(counters, [each.name for each in alarms]):
        events.warn("imbalance" if warning == imbalance_warning(counters) else "advice", warning)


def _announce(plan: Plan, save_settings: Path | None, is_unattended: bool) -> None:
    events.note("plan", f"using {plan.describe()}", plan=plan)
    if save_settings:
        from stream.files.settings import write_settings

        try:
            write_settings(save_settings, plan.settings())
        except IfsarError as error:
            if not is_unattended:
                raise
            events.warn("settings", str(error))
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
