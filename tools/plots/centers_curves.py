"""What the Cramer-Rao bound says of scattering centers, against SNR."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from matplotlib.figure import Figure

from onboard.arrays import Floats
from stream.files.access import whole_file

_SNR = "SNR in a sample (dB)"
_FOURIER_M = 0.3


def plot_resolution(path: Path, distances_m: Floats, needed_db: Mapping[str, Floats]) -> None:
    figure = Figure(figsize=(6.4, 4.2), layout="constrained")
    axes = figure.subplots()
    for (name, snrs_db), style in zip(needed_db.items(), ("-", "--", "-."), strict=True):
        axes.plot(snrs_db, distances_m, style, label=name)
    axes.axhline(_FOURIER_M, color="gray", linewidth=1, label="Fourier resolution")
    axes.set(xlabel=_SNR, ylabel="resolution (m)", xlim=(-20, 20), ylim=(0, 0.45))
    axes.set_title("Two points: 500 MHz at 10 GHz, 64 x 64 samples")
    axes.legend()
    _save(figure, path)


def plot_alpha_detection(
    path: Path, snrs_db: Floats, of_five: Mapping[str, Floats], of_two: Mapping[str, Floats]
) -> None:
    figure = Figure(figsize=(9.6, 3.8), layout="constrained")
    titles = "Five alphas, from -1 to 1", "Cylinder or dihedral"
    for axes, chances, title in zip(
        figure.subplots(1, 2, sharey=True), (of_five, of_two), titles, strict=True
    ):
        for name, chance in chances.items():
            axes.plot(snrs_db, chance, label=name)
        axes.set(title=title, xlabel=_SNR, ylim=(0, 1.02))
    figure.axes[0].set_ylabel("chance of the right alpha")
    figure.axes[0].legend(title="500 MHz, 64 x 64 samples", loc="lower right")
    _save(figure, path)


def plot_spread(path: Path, snrs_db: Floats, bounds: Floats, spreads: Floats, names: Sequence[str]) -> None:
    """`bounds` and `spreads` are [SNR, name]."""
    figure = Figure(figsize=(11, 3.2), layout="constrained")
    for axes, bound, spread, name in zip(
        figure.subplots(1, len(names)), bounds.T, spreads.T, names, strict=True
    ):
        axes.semilogy(snrs_db, bound, label="bound")
        axes.semilogy(snrs_db, spread, "x", markersize=8, label="Monte Carlo")
        axes.set(title=name, xlabel=_SNR)
        axes.tick_params(which="minor", labelleft=False)
    figure.axes[0].set_ylabel("error of the plate's edge")
    figure.axes[0].legend()
    _save(figure, path)


def _save(figure: Figure, path: Path) -> None:
    for axes in figure.axes:
        axes.grid(alpha=0.3)
    with whole_file(path) as partial:
        figure.savefig(partial, format="png", dpi=90)
