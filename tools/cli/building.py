"""`ifsar building`"""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from onboard.errors import InputError
from onboard.model.settings import Settings
from tools.cli.option_groups import option
from tools.cli.processing import Center, Extent
from tools.cli.reading import Inputs, with_selection
from tools.cli.terminal import say, summarize, with_progress

if TYPE_CHECKING:
    from stream.files.selection import Selection

_SLAB = "M PERMITTIVITY"
Slab = tuple[float, float] | None


class Kernel(StrEnum):
    WALL = "wall"
    IMAGE = "image"


@with_selection
def building(
    inputs: Inputs,
    floors: Annotated[
        str, option("--floors", "Z,Z,...", "The nominal height of each floor, in m, such as 0,3.")
    ],
    out: Annotated[Path, option("--out", "FOLDER", "For the primitives, and a plan of each floor.")],
    ceiling: Annotated[Slab, option("--ceiling", _SLAB, "The nominal ceiling. [default: 0.18 7.2]")] = None,
    wall: Annotated[Slab, option("--wall", _SLAB, "The nominal outer wall. [default: 0.24 7.2]")] = None,
    partition: Annotated[
        Slab, option("--partition", _SLAB, "The nominal inner wall. [default: 0.23 2.4]")
    ] = None,
    kernel: Annotated[
        Kernel,
        option("--kernel", "wall|image", "Deconvolve by the fitted ceilings, or by an isolated corner."),
    ] = Kernel.WALL,
    aperture: Annotated[
        float | None, option("--aperture", "DEG", "Width of a subaperture. [default: 20]")
    ] = None,
    hop: Annotated[
        float | None, option("--hop", "DEG", "Step between subapertures. [default: half the aperture]")
    ] = None,
    pfa: Annotated[
        float | None, option("--pfa", "P", "Chance that a cell of noise gives a peak. [default: 0.002]")
    ] = None,
    extent: Extent = None,
    center: Center = None,
    *,
    selection: "Selection",
) -> None:
    """Map a building's floors through its walls, from two circular passes."""
    from onboard.products.buildings import walls
    from onboard.products.buildings.mapping import map_building
    from stream.files import open_pulses
    from stream.files.access import make_folder
    from stream.files.primitives import write_primitives
    from tools.plots.building import plot_floor

    try:
        floors_m = [float(each) for each in floors.split(",")]
    except ValueError:
        raise InputError(
            f"--floors is {floors!r}: give heights in meters with commas between, such as 0,3"
        ) from None
    given = {"ceiling": ceiling, "wall": wall, "partition": partition}
    nominal = walls.Walls(**{name: walls.Slab(*slab) for name, slab in given.items() if slab})
    settings = Settings(aperture_deg=aperture, hop_deg=hop, pfa=pfa, extent_m=extent, center_m=center)
    source = open_pulses(inputs, selection)
    make_folder(out)
    found = map_building(
        source.collection,
        lambda: with_progress(source.blocks(), source.collection.pulses, "mapping"),
        floors_m,
        settings,
        nominal,
        kernel.value,
    )

    sweep, (model, primitives, _) = found.plan.sweep, found.refined
    say(f"using --aperture {sweep.aperture_deg:g} --hop {sweep.hop_deg:g} --extent {found.plan.extent_m:g}")
    summarize({name: count for name, count in found.counters.items() if count})
    say(f"the walls face {model.heading_deg % 90:.1f}° and right angles from it")
    write_primitives(out, found)
    for floor, z_m in enumerate(model.floors_m):
        plot_floor(out / f"floor-{floor + 1}.png", found, floor)
        kinds = [each.kind for each in primitives if each.floor == floor]
        corners, joints = kinds.count("trihedral"), kinds.count("dihedral")
        say(f"floor {floor + 1} at z = {z_m:.2f} m: {corners} corners, {joints} joints")
    if not primitives:
        say("warning: nothing persists like a corner; check --floors, and that the band passes walls")
    say(f"wrote {out}; `ifsar view {out}` shows it in 3D")
