"""`ifsar process`"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from msgspec.structs import replace

from onboard.errors import IfsarError
from onboard.model.settings import Settings
from tools.cli.processing import SaveSettings, Scheduler, with_processing
from tools.cli.reading import Inputs, with_selection
from tools.cli.terminal import say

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
    scheduler: Scheduler = None,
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
    from tools.advice import wrapping_warning
    from tools.cli.running import run_processor
    from tools.ground.outputs import check_output, save_cloud

    check_output(out)
    parts, settings = [], replace(settings, terrain=False, points=True)
    run = run_processor(
        inputs, selection, settings, out, save_settings, scheduler, lambda step: parts.extend(step.points)
    )
    if parts:
        cloud = Cloud(np.concatenate(parts), (run.collection.name,), run.collection.origin)
        cloud = save_cloud(out, cloud, fuse=fuse)
        wrapping = run.plan and wrapping_warning(cloud.points["z"], run.plan)
        for warning in filter(None, (*run.warnings, wrapping)):
            say(f"warning: {warning}")
        say(f"wrote {len(cloud.points):,} points to {out}")
    if not run.is_finished:
        raise IfsarError(
            "stopped before the end; " + ("the cloud is cut short" if parts else "nothing was written")
        )
