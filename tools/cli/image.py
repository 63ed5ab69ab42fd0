"""`ifsar image`"""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from onboard.errors import InputError
from onboard.model.settings import MAX_APERTURE_DEG, Settings
from tools.cli.processing import Autofocus, Center, Dem, DemOffset, Enhance, Extent, Hop, Lp, Pfa, Site
from tools.cli.reading import Inputs, inspect, with_selection
from tools.cli.terminal import say, summarize, with_progress

if TYPE_CHECKING:
    from stream.files.selection import Selection


class Color(StrEnum):
    POWER = "power"
    AZIMUTH = "azimuth"


@with_selection
def image(
    inputs: Inputs,
    out: Annotated[Path, typer.Option(metavar="FILE.png|.npz", help="The picture, or its arrays.")],
    aperture: Annotated[
        list[float] | None,
        typer.Option(
            metavar="DEG",
            help="Width of a subaperture; repeat to try several. [default: for square cells, at most 20]",
        ),
    ] = None,
    hop: Hop = None,
    extent: Extent = None,
    center: Center = None,
    site: Site = None,
    dem: Dem = None,
    dem_offset: DemOffset = None,
    color: Annotated[
        Color,
        typer.Option(metavar="power|azimuth", help="Gray, or with each pixel's best azimuth as its hue."),
    ] = Color.POWER,
    coherent: Annotated[
        bool, typer.Option("--coherent", help="Add up all pulses coherently, for comparison.")
    ] = False,
    autofocus: Autofocus = None,
    enhance: Enhance = None,
    lp: Lp = None,
    detections: Annotated[
        Path | None,
        typer.Option(metavar="FILE.csv", help="List the peaks that pass m1, and ring them in the picture."),
    ] = None,
    pfa: Pfa = None,
    *,
    selection: "Selection",
) -> None:
    """Form a picture of the ground from one antenna.

    A short collection is one aperture. Of a long one, each pixel shows its strongest subaperture:
    the GLRT image. A flight gives a mosaic of all that it lit.
    """
    import numpy as np

    from onboard.checks.focus import stands_out
    from onboard.products.pictures.picture import form_picture_on
    from stream.batch import read_ahead
    from stream.files import open_pulses, reference_for
    from stream.files.access import check_apart, check_destination, whole_file
    from tools.advice import autofocus_note, blank_warning, check_dem, pulses_warning

    check_destination(out, (".png", ".npz"))
    if detections:
        check_destination(detections, (".csv",))
    check_apart(inputs, {"--out": out, "--detections": detections})
    if coherent and color is Color.AZIMUTH:
        raise InputError("a --coherent image has no azimuths: leave out --color azimuth")
    widths_deg, span_deg = aperture or [], None
    if too_wide := [each for each in widths_deg if MAX_APERTURE_DEG < each <= 360]:
        if not coherent:
            raise InputError(
                f"--aperture {too_wide[0]:g} is wider than a subaperture can be: give {MAX_APERTURE_DEG:g} "
                "or less, or add --coherent for the sum of all pulses"
            )
        if len(widths_deg) == 1:
            widths_deg, span_deg = [], too_wide[0]
    settings = Settings(
        aperture_deg=widths_deg[0] if widths_deg else None,
        hop_deg=hop,
        extent_m=extent,
        center_m=center,
        site_m=site,
        dem=str(dem) if dem else None,
        dem_offset_m=dem_offset,
        autofocus=bool(autofocus),
        enhance=bool(enhance),
        lp=lp,
        pfa=pfa,
    )
    source = open_pulses(inputs, selection)
    check_apart(source.named_paths, {"--out": out, "--detections": detections})
    findings = inspect(source, settings)
    picture = form_picture_on(
        reference_for(settings, source.collection.origin),
        source.collection,
        with_progress(read_ahead(source), source.collection.pulses, "imaging"),
        settings,
        detect=bool(detections),
        other_apertures_deg=widths_deg[1:],
        coherent=coherent,
    )
    check_dem(settings.dem, picture.counters)
    sweep, count = picture.sweep, picture.counters["subapertures"]
    angles = f"--aperture {sweep.aperture_deg:.4g} --hop {sweep.hop_deg:.4g}"
    edges_m = *picture.x_m[[0, -1]], *picture.y_m[[0, -1]]
    region = (
        "--site {:.5g} {:.5g} {:.5g} {:.5g}".format(*edges_m)
        if sweep.tiling
        else f"--extent {np.ptp(picture.x_m):g}"
    )
    say(f"using {angles} {region}")
    for note in picture.notes:
        say(note)
    summarize({name: value for name, value in picture.counters.items() if value})
    if autofocus:
        say(autofocus_note(picture.counters))
    for warning in filter(
        None, (*picture.warnings, pulses_warning(picture.counters), blank_warning(picture.counters))
    ):
        say(f"warning: {warning}")
    if span_deg and not sweep.tiling and abs(count * sweep.aperture_deg - span_deg) > 0.02 * span_deg:
        say(
            f"warning: --coherent adds up all {count * sweep.aperture_deg:.3g} degrees of the input, "
            f"not {span_deg:g}; choose a span with --azimuths FROM TO"
        )

    if detections and picture.returns is not None:
        with whole_file(detections) as partial:
            header = ",".join(picture.returns.dtype.names or ())
            np.savetxt(partial, picture.returns, fmt="%.7g", delimiter=",", header=header, comments="")
        say(f"wrote {len(picture.returns):,} detections to {detections}")
    if out.suffix.lower() == ".png":
        from tools.plots.image import plot_image

        widths = ", ".join(f"{each:.3g}°" for each in (sweep.aperture_deg, *widths_deg[1:]))
        looks = f"{'one aperture' if count == 1 else f'the strongest of {count} apertures'} of {widths}"
        looks = f"{count * sweep.aperture_deg:.3g}° coherently" if coherent else looks
        if sweep.tiling:
            looks = "all pulses coherently" if coherent else f"each pixel's strongest aperture of {widths}"
        title = f"{source.collection.name}: {looks}{', enhanced' if enhance else ''}"
        plot_image(out, picture, title, by_azimuth=color is Color.AZIMUTH)
    else:
        arrays: dict[str, Any] = {"image": picture.magnitude, "x_m": picture.x_m, "y_m": picture.y_m}
        if not coherent:
            arrays |= {"azimuth_deg": picture.azimuth_deg, "aperture_deg": picture.aperture_deg}
        if picture.coherent is not None:
            arrays["coherent"] = picture.coherent
        with whole_file(out) as partial, partial.open("wb") as file:
            np.savez(file, **arrays)
    row, column = np.unravel_index(picture.magnitude.argmax(), picture.magnitude.shape)
    if findings.is_sharp is False:
        say(f"wrote {out}; nothing in it is in focus")
    elif not (findings.is_sharp or stands_out(picture.magnitude)):
        say(f"wrote {out}; no return stands out of the noise or the clutter")
    else:
        say(f"wrote {out}; the brightest return is at ({picture.x_m[column]:.2f}, {picture.y_m[row]:.2f}) m")
