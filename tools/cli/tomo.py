"""`ifsar tomo`"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NamedTuple

import typer
from msgspec.structs import replace

from onboard.errors import InputError
from onboard.model.settings import Settings
from tools.cli.option_groups import option
from tools.cli.process import make_cloud
from tools.cli.processing import SaveSettings, with_processing
from tools.cli.reading import with_selection
from tools.cli.terminal import say, summarize, with_progress

if TYPE_CHECKING:
    from onboard.arrays import Records
    from stream.files.selection import Selection

_STACK_OPTIONS = "--elevations, --method, --pfa, --calibrate, --window, --picture and --cell"


class _Step(NamedTuple):
    """A band of rows, as the progress bar takes it."""

    scatterers: "Records"
    end_pulse: int


@with_processing
@with_selection
def tomo(
    inputs: Annotated[
        list[Path],
        typer.Argument(
            metavar="INPUT...", help="An .npz stack of images, or pulses of three or more antennas."
        ),
    ],
    out: Annotated[
        Path,
        typer.Option(
            metavar="FILE", help="A stack's scatterers as .csv, .npz or .png, or a cloud as in process."
        ),
    ],
    elevations: Annotated[
        tuple[float, float] | None,
        option(
            "--elevations",
            "MIN MAX",
            "Search these, in m; for pulses, --heights. [default: what the baselines tell apart]",
        ),
    ] = None,
    window: Annotated[
        int | None,
        option("--window", "N", "Side of a stack's window of neighbors, in cells; 1 for none. [default: 9]"),
    ] = None,
    picture: Annotated[
        Path | None, option("--picture", "FILE.png", "Also draw a stack's maps, separations and a profile.")
    ] = None,
    cell: Annotated[
        tuple[int, int] | None,
        option("--cell", "ROW COL", "The cell of that profile. [default: a typical double]"),
    ] = None,
    fuse: Annotated[
        bool, typer.Option("--fuse", help="Combine the looks of pulses into scatterers.")
    ] = False,
    save_settings: SaveSettings = None,
    *,
    selection: "Selection",
    settings: Settings,
) -> None:
    """Find one or two scatterers in each cell, from three or more antennas or passes.

    For a stack, --pfa is the chance that a cell of noise shows a scatterer, or that a single shows two.
    """
    from stream.files import open_pulses
    from stream.files.selection import Selection
    from stream.files.stacks import is_stack

    if stacks := list(filter(is_stack, inputs)):
        if len(inputs) > 1:
            raise InputError(f"{stacks[0]}: a stack is a whole collection; give it alone")
        usable = Settings(pfa=settings.pfa, method=settings.method, calibrate=settings.calibrate)
        if fuse or save_settings or settings != usable or selection != Selection():
            raise InputError(f"{stacks[0]}: an option here is for pulses; a stack takes {_STACK_OPTIONS}")
        _split_stack(stacks[0], out, settings, elevations, window, picture, cell)
        return

    if window is not None or picture or cell:
        raise InputError(
            f"{inputs[0]}: --window, --picture and --cell are for stacks; leave them out for pulses"
        )
    if elevations and settings.heights_m:
        raise InputError("for pulses, --elevations and --heights are the same window: give one of them")
    if (antennas := len(open_pulses(inputs, selection).collection.antennas)) < 3:
        remedy = "`ifsar process`" if antennas == 2 else "`ifsar image`"
        raise InputError(
            f"{inputs[0]}: tomography needs three or more antennas or passes, and this has {antennas}; "
            f"add passes, or use {remedy}"
        )
    settings = replace(settings, heights_m=elevations or settings.heights_m)
    make_cloud(inputs, selection, settings, out, fuse=fuse, save_settings=save_settings)


def _split_stack(
    path: Path,
    out: Path,
    settings: Settings,
    elevations_m: tuple[float, float] | None,
    window: int | None,
    picture: Path | None,
    cell: tuple[int, int] | None,
) -> None:
    import numpy as np

    from onboard.height.tomography.stack import DEFAULT_WINDOW, Tomograph
    from stream.files.access import check_apart, check_destination
    from stream.files.stacks import SCATTERER_FORMATS, open_stack, write_scatterers

    check_destination(out, (*SCATTERER_FORMATS, ".png"))
    check_apart([path], {"--out": out, "--picture": picture})
    if picture:
        check_destination(picture, (".png",))
    pictures = [each for each in (out, picture) if each and each.suffix.lower() == ".png"]
    stack = open_stack(path)
    rows, columns = stack.shape
    if cell and not pictures:
        raise InputError("--cell chooses the profile in the picture: add --picture FILE.png")
    if cell and not (0 <= cell[0] < rows and 0 <= cell[1] < columns):
        raise InputError(
            f"--cell {cell[0]} {cell[1]} is outside {path}: give 0-{rows - 1} and 0-{columns - 1}"
        )

    tomograph = Tomograph(
        stack,
        elevations_m=elevations_m,
        method=settings.method or "joint",
        pfa=settings.pfa,
        window=DEFAULT_WINDOW if window is None else window,
        calibrate=settings.calibrate,
    )
    resolution_m = tomograph.detector.grid.resolution_m
    say(f"{len(stack.kz_rad_per_m)} images of {rows} x {columns} resolve {resolution_m:.3g} m in elevation")
    say(f"using {tomograph.describe()}")
    for line in (*tomograph.notes, *(f"warning: {warning}" for warning in tomograph.warnings)):
        say(line)
    steps = with_progress((_Step(*band) for band in tomograph.bands()), rows, "rows")
    scatterers = np.concatenate([step.scatterers for step in steps])
    summarize(tomograph.counters)
    if out not in pictures:
        write_scatterers(out, scatterers)
        say(f"wrote {len(scatterers):,} scatterers to {out}")
    for each in pictures:
        from tools.plots.tomography import plot_tomography

        plot_tomography(each, tomograph, scatterers, f"{path.stem}: {tomograph.describe()}", cell)
        say(f"wrote {each}")
