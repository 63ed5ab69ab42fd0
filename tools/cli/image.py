"""`ifsar image`"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from onboard.settings import Settings
from tools.cli.processing import Aperture, Autofocus, Center, Extent, Hop, Pfa
from tools.cli.reading import Inputs, with_selection
from tools.cli.terminal import say, summarize, with_progress

if TYPE_CHECKING:
    from stream.files.selection import Selection


@with_selection
def image(
    inputs: Inputs,
    out: Annotated[Path, typer.Option(metavar="FILE.png|.npz", help="The picture, or its arrays.")],
    aperture: Aperture = None,
    hop: Hop = None,
    extent: Extent = None,
    center: Center = None,
    autofocus: Autofocus = None,
    detections: Annotated[
        Path | None,
        typer.Option(metavar="FILE.csv", help="List the peaks that pass m1, and ring them in the picture."),
    ] = None,
    pfa: Pfa = None,
    *,
    selection: "Selection",
) -> None:
    """Form a picture of the ground from one antenna.

    A short collection is one aperture. Of a long one, each pixel shows its strongest subaperture.
    """
    import numpy as np

    from onboard.picture import form_picture
    from stream.batch import read_ahead
    from stream.files import open_pulses
    from stream.files.access import check_destination, whole_file

    check_destination(out, (".png", ".npz"))
    if detections:
        check_destination(detections, (".csv",))
    settings = Settings(
        aperture_deg=aperture,
        hop_deg=hop,
        extent_m=extent,
        center_m=center,
        autofocus=bool(autofocus),
        pfa=pfa,
    )
    source = open_pulses(inputs, selection)
    picture = form_picture(
        source.collection,
        with_progress(read_ahead(source), source.collection.pulses, "imaging"),
        settings,
        detect=bool(detections),
    )
    sweep, count = picture.sweep, picture.counters["subapertures"]
    angles = f"--aperture {sweep.aperture_deg:.4g} --hop {sweep.hop_deg:.4g}"
    say(f"using {angles} --extent {np.ptp(picture.x_m):g}")
    summarize({name: value for name, value in picture.counters.items() if value})

    if detections and picture.returns is not None:
        with whole_file(detections) as partial:
            header = ",".join(picture.returns.dtype.names or ())
            np.savetxt(partial, picture.returns, fmt="%.7g", delimiter=",", header=header, comments="")
        say(f"wrote {len(picture.returns):,} detections to {detections}")
    if out.suffix.lower() == ".png":
        from tools.plots.image import plot_image

        looks = "one aperture" if count == 1 else f"the strongest of {count} apertures"
        plot_image(out, picture, f"{source.collection.name}: {looks} of {sweep.aperture_deg:.3g}°")
    else:
        arrays: dict[str, Any] = {"image": picture.magnitude, "x_m": picture.x_m, "y_m": picture.y_m}
        if picture.coherent is not None:
            arrays["coherent"] = picture.coherent
        with whole_file(out) as partial, partial.open("wb") as file:
            np.savez(file, **arrays)
    row, column = np.unravel_index(picture.magnitude.argmax(), picture.magnitude.shape)
    say(f"wrote {out}; the brightest return is at ({picture.x_m[column]:.2f}, {picture.y_m[row]:.2f}) m")
