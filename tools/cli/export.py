"""`ifsar export`: a store's cloud, centers and surface as files."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from onboard.errors import InputError
from stream import events
from tools.cli.link_options import SurfaceOut
from tools.cli.terminal import say

if TYPE_CHECKING:
    from onboard.model.points import Cloud
    from onboard.model.surface import Surface
    from stream.store import Store

_NO_SURFACE = "has no surface: fly with `ifsar onboard --terrain`"


def export(
    store: Annotated[
        Path, typer.Argument(metavar="STORE", help="A station's store, or an aircraft's journal.")
    ],
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The cloud's file; its extension picks the format.")
    ] = None,
    centers: Annotated[
        Path | None,
        typer.Option(
            "--centers-out", metavar="FILE.csv", help="The scattering centers of `onboard --centers`."
        ),
    ] = None,
    surface: SurfaceOut = None,
    fuse: Annotated[bool, typer.Option("--fuse", help="Combine the looks at each scatterer.")] = False,
    flight: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Only the store's Nth flight, even a replaced one.")
    ] = None,
) -> None:
    """Write a store's cloud or surface to a file, even while the store is being written."""
    from stream.files.access import check_apart, check_destination
    from stream.files.centers_csv import write_centers
    from stream.store import Store
    from tools.ground.outputs import save_cloud, save_surface

    if not (out or centers or surface):
        raise InputError("nothing to write: give --out FILE, --centers-out FILE.csv or --surface FILE")
    if out:
        check_export(out, store)
    if centers:
        check_destination(centers, (".csv",))
    check_surface_export(surface, store, out)
    check_apart([store], {"--out": out, "--centers-out": centers})
    with Store.open(store) as opened:
        cloud = opened.cloud(flight) if out else None
        fitted = opened.centers(flight) if centers else None
        if centers and fitted is None:
            raise InputError(f"{store} has no scattering centers: fly with `ifsar onboard --centers N`")
        heights = opened.surface(flight) if surface else None
        if surface and (gaps := _surface_gaps(opened, flight)):
            say(f"warning: {gaps}")
        if surface and heights is None:
            raise InputError(f"{store} {_NO_SURFACE}")
        if out and (missing := opened.missing_messages(flight)):
            say(f"warning: {store} lacks {missing:,} messages, which were damaged or found the journal full")
        flights = opened.flights()
        chosen = opened.platforms() if flight is None else [each for each in flights if each.number == flight]
    for each in flights:
        if each not in chosen:
            say(f"left out: {each.name}, which is --flight {each.number}")
        elif each.failure or not each.ended:
            say(f"warning: {each.name} is not whole: {each.failure or 'its flight has not ended'}")
    if out and cloud:
        say(_written(out, save_cloud(out, cloud, fuse=fuse)))
    if centers and fitted is not None:
        write_centers(centers, fitted)
        say(f"wrote {len(fitted):,} scattering centers to {centers}")
    if surface and heights:
        save_surface(surface, heights)
        say(_surface_written(surface, heights))


def check_export(out: Path, store: Path | None) -> None:
    from tools.ground.outputs import check_output

    check_output(out)
    if store and store.resolve() == out.resolve():
        raise InputError(f"--out would overwrite the store {store}: give another name")


def check_surface_export(surface: Path | None, store: Path | None, out: Path | None) -> None:
    from stream.files.access import check_apart
    from tools.ground.outputs import check_surface_output

    if surface:
        check_surface_output(surface)
        check_apart([store] if store else [], {"--out": out, "--surface": surface})


def write_export(out: Path, cloud: "Cloud") -> None:
    """Save a running station's cloud, and log it."""
    from tools.ground.outputs import save_cloud

    events.note("written", _written(out, save_cloud(out, cloud)), path=str(out), points=len(cloud.points))


def _written(out: Path, cloud: "Cloud") -> str:
    return f"wrote {len(cloud.points):,} points to {out}"


def write_surface_export(path: Path, store: "Store") -> None:
    """Save a running station's surface, and log it. A flight without one is no reason to stop."""
    from tools.ground.outputs import save_surface

    if gaps := _surface_gaps(store):
        events.warn("surface_gaps", gaps)
    if surface := store.surface():
        save_surface(path, surface)
        events.note("written", _surface_written(path, surface), path=str(path), cells=surface.measured_cells)
    else:
        events.warn("no_surface", f"{path} is not written, as the flight {_NO_SURFACE}")


def _surface_gaps(store: "Store", flight: int | None = None) -> str | None:
    if missing := store.missing_surface_parts(flight):
        return (
            f"the store lacks {missing:,} of the surface's messages, which were damaged or were taken by an "
            "older ifsar. Export the aircraft's journal, or fetch the flight into a new --store."
        )
    return None


def _surface_written(path: Path, surface: "Surface") -> str:
    return f"wrote {surface.measured_cells:,} cells of {surface.cell_m:g} m to {path}"
