"""The correction of a flight's track against time."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from onboard.calibration.flight.corrections import MOUNT, SHIFT
from onboard.calibration.flight.findings import Findings
from stream.files.access import whole_file


def plot_correction(path: Path, findings: Findings, name: str, duration_s: float) -> None:
    uncertainty = findings.uncertainty if findings.is_adjusted else None
    time_s = uncertainty.time_s if uncertainty else np.array([0, duration_s])
    drift = findings.corrections.drift(time_s)
    drift[:, :3] += findings.corrections.values[SHIFT]
    panels = [("position (mm)", 1e3, ("east", "north", "up"))]
    if uncertainty and uncertainty.prior_sigmas[MOUNT].any():
        panels.append(("attitude (deg)", 180 / np.pi, ("roll", "pitch", "heading")))

    figure = Figure(figsize=(13, 1 + 3 * len(panels)), dpi=110, layout="constrained")
    story = (
        "what is added to the navigation, with one sigma"
        if uncertainty
        else "the track stays as it was logged"
    )
    figure.suptitle(f"{name}: {story}", parse_math=False)
    rows = figure.subplots(len(panels), 3, sharex=True, sharey="row", squeeze=False)
    for row, (label, scale, titles) in enumerate(panels):
        rows[row, 0].set_ylabel(label)
        for column, (axes, title) in enumerate(zip(rows[row], titles, strict=True)):
            values = scale * drift[:, 3 * row + column]
            axes.plot(time_s, values, color=f"C{column}")
            if uncertainty:
                sigmas = scale * uncertainty.drift_sigmas[:, 3 * row + column]
                axes.fill_between(
                    time_s, values - sigmas, values + sigmas, color=f"C{column}", alpha=0.2, lw=0
                )
            axes.set(title=title, xlim=(0, duration_s))
            axes.grid(alpha=0.3)
    figure.supxlabel("time since the first sweep (s)", fontsize="medium")
    with whole_file(path) as partial:
        figure.savefig(partial, format="png")
