"""`ifsar process`"""

from contextlib import nullcontext, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from msgspec.structs import replace

from onboard.errors import IfsarError
from onboard.model.settings import Settings
from tools.cli.processing import SaveSettings, with_processing
from tools.cli.reading import Inputs, with_selection
from tools.cli.terminal import announce_plan, say, summarize, with_progress

if TYPE_CHECKING:
    from stream.files.selection import Selection


@with_processing
@with_selection
def process(
    inputs: Inputs,
    out: Annotated[
        Path,
        typer.Option(metavar="FILE", help="The cloud: .csv, .ply, .npz, .las, .laz, or .png for a picture."),
    ],
    fuse: Annotated[bool, typer.Option("--fuse", help="Combine the looks into scatterers.")] = False,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS|local", help="Share the work out on this Dask cluster.")
    ] = None,
    save_settings: SaveSettings = None,
    *,
    selection: "Selection",
    settings: Settings,
) -> None:
    """Turn recorded pulses into a cloud."""
    make_cloud(inputs, selection, settings, out, fuse=fuse, scheduler=scheduler, save_settings=save_settings)


def make_cloud(
    inputs: list[Path],
    selection: "Selection",
    settings: Settings,
    out: Path,
    *,
    fuse: bool,
    save_settings: Path | None,
    scheduler: str | None = None,
) -> None:
    import numpy as np

    from onboard.model.points import Cloud
    from stream.batch import process_here
    from stream.cluster import connect, process_on_cluster
    from stream.files import open_pulses
    from stream.files.access import check_apart, check_destination
    from stream.files.settings import write_settings
    from tools.advice import autofocus_note, run_warnings, wrapping_warning
    from tools.ground.outputs import check_output, save_cloud

    check_output(out)
    if save_settings:
        check_destination(save_settings)
    check_apart(inputs, {"--out": out, "--save-settings": save_settings})
    source = open_pulses(inputs, selection)
    check_apart(source.named_paths, {"--out": out, "--save-settings": save_settings})
    parts, counters, plan, finished = [], {}, None, False
    with suppress(KeyboardInterrupt), connect(scheduler) if scheduler else nullcontext() as client:
        settings = replace(settings, centers=None)  # Only a stream has a place for them.
        steps = (
            process_on_cluster(client, inputs, source, settings, selection)
            if client
            else process_here(source, settings)
        )
        for step in with_progress(steps, source.collection.pulses, "processing"):
            parts += step.points
            counters = step.counters
            if plan is None and (plan := step.plan):
                announce_plan(plan)
                if save_settings:
                    write_settings(save_settings, plan.settings())
        finished = True
    summarize(counters)
    if settings.autofocus:
        say(autofocus_note(counters))
    if parts:
        cloud = save_cloud(
            out, Cloud(np.concatenate(parts), (source.collection.name,), source.collection.origin), fuse=fuse
        )
        wrapping = plan and wrapping_warning(cloud.points["z"], plan)
        for warning in filter(None, (*run_warnings(counters), wrapping)):
            say(f"warning: {warning}")
        say(f"wrote {len(cloud.points):,} points to {out}")
    if not finished:
        raise IfsarError(
            "stopped before the end; " + ("the cloud is cut short" if parts else "nothing was written")
        )
