"""`ifsar terrain`"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from msgspec.structs import replace

from onboard.errors import IfsarError
from onboard.model.settings import Settings
from tools.cli.processing import Cell, SaveSettings, Scheduler, with_processing
from tools.cli.reading import Inputs, with_selection
from tools.cli.terminal import say

if TYPE_CHECKING:
    from stream.batch import Progress
    from stream.files.selection import Selection


@with_processing
@with_selection
def terrain(
    inputs: Inputs,
    out: Annotated[
        Path, typer.Option(metavar="FILE", help="The height map: .tif, .npz, or .png for a picture.")
    ],
    cell: Cell = None,
    scheduler: Scheduler = None,
    save_settings: SaveSettings = None,
    *,
    selection: "Selection",
    settings: Settings,
) -> None:
    """Turn recorded pulses into a height map of the ground."""
    import numpy as np

    from onboard.terrain.merging import SurfaceMerger
    from tools.cli.running import run_processor
    from tools.ground.outputs import check_surface_output, save_surface

    check_surface_output(out)
    merger = SurfaceMerger()

    def take(step: "Progress") -> None:
        for look in step.surface:
            merger.add(look)

    settings = replace(settings, terrain=True, points=False, cell_m=settings.cell_m if cell is None else cell)
    run = run_processor(inputs, selection, settings, out, save_settings, scheduler, take)
    for warning in run.warnings:
        say(f"warning: {warning}")
    if (surface := merger.surface(run.collection.origin)) is None:
        raise IfsarError("no ground was measured, so nothing was written")
    save_surface(out, surface)
    say(
        f"wrote {surface.measured_cells:,} cells of {surface.cell_m:g} m to {out}; "
        f"their median sigma is {np.nanmedian(surface.sigma_m):.2g} m"
    )
    if out.suffix.lower().startswith(".tif") and not surface.origin:
        say("the pulses have no origin, so the GeoTIFF is in the local frame, and not on any map")
    if not run.is_finished:
        raise IfsarError("stopped before the end; the map is cut short")
