"""Writes the page that repeats the experiments of Austin and Moses."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from onboard.arrays import Floats
from stream.files.access import whole_file
from tools.experiments import backhoe, hypotheses
from tools.experiments.tables import markdown_table

_PAGE = """\
# The detection experiments

These repeat the experiments of Austin and Moses, *Interferometric Synthetic Aperture Radar Detection and
Estimation Based 3D Image Reconstruction*. `ifsar experiment detection --out docs` writes this page and its
pictures.

## Height error under the three hypotheses

{cells:,} cells each, by the paper's model: a Rayleigh amplitude with parameter 0.7, noise of variance
0.07², and interference of 0.6 times the scatterer's power. The antennas are 0.05° apart at 10 GHz, so
heights repeat every 17.2 m.

![Histograms of height error](images/detection-heights.png)

The median error is {medians_m[0]:.2f} m for noise, {medians_m[1]:.2f} m for one scatterer and
{medians_m[2]:.2f} m for several.

## The two tests

Lines are the laws that set our thresholds. Dots are counted on {cells:,} cells.

![ROC curves of m1 and m3](images/detection-roc.png)

Cells kept by m3 at 20 dB, counted and (by the law):

{rates}

## The backhoe

The paper's radar (10 GHz, 4 GHz of bandwidth, VV, antennas 0.05° apart) sees our own backhoe in free space,
with a 20° subaperture every 5° of azimuth. The paper used a ray tracer's backhoe and 18 elevations; here
there are {elevations}. Noise lies 30 or 20 dB below the pixel that 0.01% of all pixels exceed.

"As published" is `--detect pixels` with the thresholds that the paper chose by eye for each level. "Our
default" sets no threshold. Both keep heights from -0.5 to 4.5 m, and the rejected layer comes from
`--keep-rejected`.

![The backhoe from the side](images/detection-backhoe.png)

Distances are to the mesh or to a true multi-bounce phase center, whichever is nearer. A lower threshold
admits fainter points, whose heights are noisier, so each level's third row is the fair match for its first.

{clouds}
"""


def run(folder: Path, elevations_deg: Sequence[float] = backhoe.ELEVATIONS_DEG) -> None:
    rng = np.random.default_rng(1)
    histograms, medians_m = hypotheses.height_histograms(rng)
    curves, rates = hypotheses.roc_curves(rng)
    clouds = backhoe.reconstruct(rng, elevations_deg)
    (folder / "images").mkdir(parents=True, exist_ok=True)
    for name, figure in {"heights": histograms, "roc": curves, "backhoe": backhoe.draw(clouds)}.items():
        with whole_file(folder / "images" / f"detection-{name}.png") as partial:
            figure.savefig(partial, format="png", dpi=90)
    page = _PAGE.format(
        cells=hypotheses.CELLS,
        medians_m=medians_m,
        rates=markdown_table(
            ["Threshold", "Several scatterers", "One scatterer"],
            (
                [f"{limit:g}", f"{several:.1%} ({law:.1%})", f"{single:.1%} ({its_law:.1%})"]
                for limit, several, law, single, its_law in rates
            ),
        ),
        elevations=f"{len(elevations_deg)}, from {min(elevations_deg):g}° to {max(elevations_deg):g}°",
        clouds=markdown_table(
            [
                "Noise",
                "Method",
                "Points",
                "Median distance",
                "Within 15 cm",
                "Rejected by m3",
                "Their median",
            ],
            (
                [
                    *(f"-{each.noise_db} dB", each.method, f"{len(each.kept):,}", _median(each.kept_m)),
                    *(
                        f"{np.mean(each.kept_m < 0.15):.1%}",
                        f"{len(each.rejected):,}",
                        _median(each.rejected_m),
                    ),
                ]
                for each in clouds
            ),
        ),
    )
    with whole_file(folder / "detection.md") as partial:
        partial.write_text(page, encoding="utf-8")


def _median(distances_m: Floats) -> str:
    return f"{1e3 * np.median(distances_m):.0f} mm" if len(distances_m) else "none"
