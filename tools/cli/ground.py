"""`ifsar ground`: points from the downlink into a store, a viewer and a file."""

import re
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from onboard.errors import InputError
from stream import events
from stream.links.endpoints import Endpoint, is_loopback
from tools.cli import link_options as options

_TOKEN = re.compile(r"[A-Za-z0-9_-]{16,256}")


def ground(
    points: Annotated[
        list[str],
        typer.Option(metavar="ENDPOINT", help="Where an aircraft publishes its points. Repeatable."),
    ],
    store: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Keep every batch here, so that a restart can resume.")
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Write the cloud when the stream ends, and when stopped."),
    ] = None,
    surface: options.SurfaceOut = None,
    once: Annotated[bool, typer.Option("--once", help="Exit at the end of the stream.")] = False,
    port: options.Port = None,
    no_viewer: Annotated[bool, typer.Option("--no-viewer", help="Do not serve the viewer.")] = False,
    host: Annotated[
        str, typer.Option(metavar="ADDRESS", help="Serve the viewer here. Off loopback it needs a token.")
    ] = "127.0.0.1",
    token: Annotated[
        str | None,
        typer.Option(
            metavar="TEXT|new",
            envvar="IFSAR_TOKEN",
            help="A secret that the viewer's address must contain; also read from IFSAR_TOKEN.",
        ),
    ] = None,
    control: Annotated[
        bool, typer.Option("--control", help="Let the viewer send controls to the aircraft, with this --key.")
    ] = False,
    key: options.Key = None,
    peer: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="FILE",
            dir_okay=False,
            help="Encrypt: the aircraft's public key, one for all or one each.",
        ),
    ] = None,
    insecure: options.Insecure = False,
    log_json: options.LogJson = False,
    supervised: options.Supervised = False,
) -> None:
    """Gather the points of one or more aircraft, and show them live in the browser."""
    from tools.cli.operation import operating

    with operating("ground", log_json=log_json, supervised=supervised) as operation, ExitStack() as stack:
        endpoints = _endpoints(points, key, peer or [], insecure)
        if no_viewer and port is not None:
            raise InputError("--port and --no-viewer contradict each other: give one of them")
        if control and (no_viewer or not key):
            raise InputError("--control needs the viewer, and a --key that the aircraft allows to control")
        token = None if no_viewer else _viewer_token(host, token)

        from stream.store import Store
        from tools.cli.export import check_export, check_surface_export, write_export, write_surface_export
        from tools.cli.scratch import Scratch
        from tools.ground.outputs import Destination
        from tools.ground.station import Station

        check_surface_export(surface, store, out)
        if out:
            check_export(out, store)
        elif not store:
            events.warn("unsaved", "without --store or --out, the points are gone when the station exits")
        scratch = stack.enter_context(Scratch(store, "points.db"))
        opened = stack.enter_context(Store.create(scratch.path))
        station = Station(endpoints, opened)
        if not no_viewer:
            from tools.ground.server import Viewer

            viewer = Viewer(
                scratch.path,
                port=port or 0,
                host=host,
                token=token,
                links=station.links,
                send_control=station.control if control else None,
            )
            station.on_change = stack.enter_context(viewer).notify
            events.note("viewer", f"viewer at {viewer.url}", url=viewer.url)

        cloud_place, surface_place = (Destination(path) if path else None for path in (out, surface))

        def save() -> None:
            if not (out or surface):
                return
            scratch.precious = True
            if cloud_place:
                write_export(cloud_place.of(opened), opened.cloud())
            if surface_place:
                write_surface_export(surface_place.of(opened), opened)
            scratch.precious = len(opened.flights()) > len(opened.platforms())

        with operation.running(station.status):
            station.run(operation.stop, once=once, save=save)


def _endpoints(addresses: list[str], key: Path | None, peers: list[Path], insecure: bool) -> list[Endpoint]:
    options.check_key_options(key, {"--peer": peers})
    if len(set(addresses)) < len(addresses):
        raise InputError("--points names one endpoint twice: give each aircraft once")
    if len(peers) not in (0, 1, len(addresses)):
        raise InputError(f"{len(peers)} --peer keys for {len(addresses)} --points: give one, or one for each")
    return [
        options.secured(address, key, peers if len(peers) < 2 else [peers[index]], insecure)
        for index, address in enumerate(addresses)
    ]


def _viewer_token(host: str, token: str | None) -> str | None:
    import secrets

    if token == "new":
        return secrets.token_urlsafe(24)
    if token is not None and not _TOKEN.fullmatch(token):
        raise InputError("--token needs 16 or more letters, digits, - or _. `--token new` makes one.")
    if token is None and not is_loopback(host):
        raise InputError(
            f"a viewer on {host!r} would be open to others. Add `--token new`, or your own token."
        )
    return token
