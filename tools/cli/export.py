"""`ifsar export`: a store's cloud as a file."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from onboard.errors import InputError
from stream import events
from tools.cli.terminal import say

if TYPE_CHECKING:
    from onboard.model.points import Cloud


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
    fuse: Annotated[bool, typer.Option("--fuse", help="Combine the looks at each scatterer.")] = False,
    flight: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Only the store's Nth flight, even a replaced one.")
    ] = None,
) -> None:
    """Write a store's cloud to a file, even while the store is being written."""
    from stream.files.access import check_apart, check_destination
    from stream.files.centers_csv import write_centers
    from stream.store import Store
    from tools.ground.outputs import save_cloud

    if not (out or centers):
        raise InputError("nothing to write: give --out FILE, --centers-out FILE.csv or both")
    if out:
        check_export(out, store)
    if centers:
        check_destination(centers, (".csv",))
        check_apart([store], {"--out": out, "--centers-out": centers})
    with Store.open(store) as opened:
        cloud = opened.cloud(flight) if out else None
        fitted = opened.centers(flight) if centers else None
        if centers and fitted is None:
            raise InputError(f"{store} has no scattering centers: fly with `ifsar onboard --centers N`")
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


def check_export(out: Path, store: Path | None) -> None:
    from tools.ground.outputs import check_output

    check_output(out)
    if store and store.resolve() == out.resolve():
        raise InputError(f"--out would overwrite the store {store}: give another name")


def write_export(out: Path, cloud: "Cloud") -> None:
    """Save a running station's cloud, and log it."""
    from tools.ground.outputs import save_cloud

    events.note("written", _written(out, save_cloud(out, cloud)), path=str(out), points=len(cloud.points))


def _written(out: Path, cloud: "Cloud") -> str:
    return f"wrote {len(cloud.points):,} points to {out}"
