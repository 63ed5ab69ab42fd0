"""`ifsar centers`"""

import math
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from onboard.errors import InputError
from onboard.model.settings import Settings
from tools.cli.processing import Center, Extent
from tools.cli.reading import with_selection
from tools.cli.terminal import console, say, summarize

if TYPE_CHECKING:
    from onboard.arrays import Records
    from onboard.products.centers.chips import Chip
    from onboard.products.centers.scene import Scene
    from onboard.products.centers.search import Fit
    from stream.files.selection import Selection


@with_selection
def centers(
    inputs: Annotated[
        list[Path], typer.Argument(metavar="INPUT...", help="Pulses, or a complex MSTAR or SAMPLE chip.")
    ],
    out: Annotated[Path, typer.Option(metavar="FILE.csv", help="The centers, strongest first.")],
    azimuth: Annotated[
        float | None, typer.Option(metavar="DEG", help="Middle of the subaperture. [default: the input's]")
    ] = None,
    aperture: Annotated[
        float | None,
        typer.Option(
            metavar="DEG", help="Its width. [default: the whole input; with --azimuth, for square cells]"
        ),
    ] = None,
    extent: Extent = None,
    center: Center = None,
    heights: Annotated[
        tuple[float, float] | None,
        typer.Option(
            metavar="MIN MAX",
            help="Seek centers at these heights, in m. [default: the interval around the ground, "
            "or -2 6 for one antenna]",
        ),
    ] = None,
    most: Annotated[int, typer.Option(metavar="N", min=1, help="Stop at this many centers.")] = 100,
    picture: Annotated[
        Path | None,
        typer.Option(metavar="FILE.png", help="Image, model and residual. [default: FILE.centers.png]"),
    ] = None,
    no_picture: Annotated[bool, typer.Option("--no-picture", help="Write only the CSV.")] = False,
    *,
    selection: "Selection",
) -> None:
    """Say what each return is: fit attributed scattering centers to one subaperture, or to a chip.

    Each has a position, an amplitude, a dependence on frequency (alpha), and either a length and an
    orientation or a taper in aspect (gamma). Their number and kinds are chosen from the data.
    """
    from onboard.products.centers.chips import ChipScene
    from onboard.products.centers.naming import to_records
    from onboard.products.centers.search import find_centers
    from stream.files.access import check_apart, check_destination
    from stream.files.centers_csv import write_centers
    from stream.files.chips import read_chip

    check_destination(out, (".csv",))
    if picture and no_picture:
        raise InputError("--picture and --no-picture disagree: give one of them")
    picture = None if no_picture else picture or out.with_suffix(".centers.png")
    if picture:
        check_destination(picture, (".png",))
    check_apart(inputs, {"--out": out, "--picture": picture})
    if azimuth is not None and not math.isfinite(azimuth):
        raise InputError(f"--azimuth {azimuth}: give a number of degrees")
    settings = Settings(aperture_deg=aperture, extent_m=extent, center_m=center, heights_m=heights)

    scene: Scene
    if chip := read_chip(inputs[0]):
        if len(inputs) > 1 or azimuth is not None or settings != Settings() or selection != type(selection)():
            raise InputError(
                f"{inputs[0]}: a chip is one finished image; give it alone, with no option about pulses"
            )
        name, scene = chip.name, ChipScene(chip)
        say(f"using the whole chip, in its slant plane, with the radar at {chip.azimuth_deg:g}°")
    else:
        name, scene = _open_subaperture(inputs, selection, azimuth, settings)

    with console.status("fitting") as status:
        fit = find_centers(scene, most, on_round=lambda count: status.update(f"fitting: {count} centers"))
    records = to_records(fit.centers, scene.view)
    write_centers(out, records)
    _report(scene, fit, records, chip)
    if picture:
        from tools.plots.centers import plot_centers

        plot_centers(picture, scene, fit, records, name)
    say(f"wrote {len(records):,} centers to {out}" + (f", and their picture to {picture}" if picture else ""))


def _open_subaperture(
    inputs: list[Path], selection: "Selection", azimuth_deg: float | None, settings: Settings
) -> tuple[str, "Scene"]:
    from onboard.products.centers.pulses import PulseScene
    from stream.files import open_pulses
    from stream.files.access import reading
    from stream.files.centers_pulses import cut_subaperture

    source = open_pulses(inputs, selection)
    block, notes = cut_subaperture(source, azimuth_deg, settings.aperture_deg)
    with reading(inputs[0], "pulse file"):
        scene = PulseScene(
            block,
            center_m=settings.center_m or (0.0, 0.0),
            extent_m=settings.extent_m,
            heights_m=settings.heights_m,
        )
    antennas, pulses, samples = block.signal.shape
    say(
        f"using --azimuth {round(scene.view.azimuth_deg, 4) % 360:g} --aperture {scene.aperture_deg:.4g} "
        f"--heights {scene.heights_m[0]:.3g} {scene.heights_m[1]:.3g}: "
        f"{pulses:,} pulses of {samples:,} samples from {'two antennas' if antennas == 2 else 'one antenna'}"
    )
    for note in notes:
        say(note)
    if scene.masked_pulses:
        summarize({"pulses_masked": scene.masked_pulses})
    return source.collection.name, scene


def _report(scene: "Scene", fit: "Fit", records: "Records", chip: "Chip | None") -> None:
    from onboard.products.centers.comparison import compare_with_points
    from onboard.products.centers.model import count_parameters
    from onboard.products.centers.schema import KINDS

    if not len(records):
        say("nothing stands out of the noise")
        return
    summarize(dict(Counter(KINDS[kind] for kind in records["kind"]).most_common()))
    numbers = count_parameters(fit.centers)
    say(f"residual energy {fit.residual_share():.2%}; the background is {fit.background_share():.2%}")
    say(f"compression {2 * scene.samples / numbers:,.0f}:1, {2 * scene.samples:,} numbers to {numbers:,}")
    if chip and (both := compare_with_points(chip, fit)):
        say(
            f"on the target, {both.centers} centers ({both.parameters} numbers) leave {both.residual:.2%}; "
            f"{both.points} isotropic points ({4 * both.points} numbers) leave {both.point_residual:.2%}"
        )
    if fit.crowded:
        say(f"stopped at --most {len(records)}; raise it to go on to weaker returns")
