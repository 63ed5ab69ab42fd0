"""Tomography against truth: in the geometry of Danisor et al., and on eight circular passes."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from msgspec.structs import replace
from scipy.spatial import KDTree

from onboard.arrays import Bools, Floats, Records
from onboard.detection.detections import positions_m
from onboard.height.tomography.stack import Stack, Tomograph
from onboard.model.settings import Method
from sim import Simulator, load_scenario
from sim.scenario import Scenario
from sim.stacks import (
    PAPER_ELEVATIONS_M,
    PAPER_RESOLUTION_M,
    Layers,
    irregular_kz,
    layover_scene,
    simulate_stack,
)
from stream.batch import process_here
from stream.files.access import whole_file
from tools.experiments.tables import markdown_table
from tools.plots.tomography import plot_tomography

METHODS: tuple[Method, ...] = ("capon", "nlls", "refined", "joint")
PFA, SNR_DB = 1e-3, 10.0
_TOLERANCE_M = PAPER_RESOLUTION_M / 4
_POINT_TOLERANCE_M = 0.15
_NOISE_SIDE, _SIDE = 300, 70


class Score(NamedTuple):
    """Cells, by what was reported in them."""

    true_singles: int
    false_singles: int
    true_doubles: int
    """Two scatterers are there, and each is within a quarter of a resolution of one that was reported."""
    misplaced_doubles: int
    false_doubles: int
    """There are fewer than two."""
    single_rms_m: float


class Recovery(NamedTuple):
    points: Records
    seen: Bools
    """[subaperture, scatterer] whether a point lies on it."""
    strays: int


def detect(
    layers: Layers, *, phase_error_rad: float = 0.0, seed: int = 1, **options: Any
) -> tuple[Tomograph, Records]:
    kz = irregular_kz()
    stack = Stack.of(simulate_stack(layers, kz, phase_error_rad=phase_error_rad, seed=seed), kz)
    tomograph = Tomograph(stack, elevations_m=PAPER_ELEVATIONS_M, pfa=PFA, **options)
    return tomograph, tomograph.scatterers()


def score(scatterers: Records, layers: Layers) -> Score:
    singles, doubles = (scatterers[scatterers["order"] == order] for order in (1, 2))
    truth_m = np.sort(layers.elevation_m, axis=0)
    truth_m = np.pad(truth_m, ((0, 2 - len(truth_m)), (0, 0), (0, 0)), constant_values=np.nan)
    at_singles_m, at_doubles_m = (truth_m[:, cells["row"], cells["col"]] for cells in (singles, doubles[::2]))
    errors_m = (singles["elevation_m"] - at_singles_m[0])[np.isnan(at_singles_m[1])]
    errors_m = errors_m[np.isfinite(errors_m)]
    right = int(np.count_nonzero(np.abs(errors_m) < _TOLERANCE_M))
    misses_m = np.abs(np.sort(doubles["elevation_m"].reshape(-1, 2)).T - at_doubles_m).max(axis=0)
    pairs = (misses_m < _TOLERANCE_M, misses_m >= _TOLERANCE_M, np.isnan(misses_m))
    true, misplaced, false = (int(np.count_nonzero(each)) for each in pairs)
    rms_m = float(np.sqrt(np.sum(errors_m**2) / max(len(errors_m), 1)))
    return Score(right, len(singles) - right, true, misplaced, false, rms_m)


def field(separations: Sequence[float], *, independent: bool, side: int = _SIDE) -> Layers:
    """Scatterers so many resolutions above one elevation, or above each cell's own."""
    lowest_m = np.random.default_rng(0).uniform(-50, 25, (side, side) if independent else ()) * np.ones(
        (side, side)
    )
    return Layers(lowest_m + PAPER_RESOLUTION_M * np.array(separations)[:, None, None], SNR_DB)


def cramer_rao_m(kz: Floats, snr_db: float) -> float:
    """For one scatterer in one look."""
    return float((2 * 10 ** (snr_db / 10) * len(kz) * kz.var()) ** -0.5)


def recover(scenario: Scenario, **changes: Any) -> Recovery:
    source = Simulator(scenario)
    parts = [
        part for step in process_here(source, replace(scenario.processing, **changes)) for part in step.points
    ]
    points, truth_m = np.concatenate(parts), source.truth()["xyz"]
    misses_m, nearest = KDTree(truth_m).query(positions_m(points))
    right, seen = misses_m < _POINT_TOLERANCE_M, np.zeros((len(parts), len(truth_m)), np.bool_)
    seen[points["subaperture"][right], nearest[right]] = True
    return Recovery(points, seen, int(np.count_nonzero(~right)))


def run(folder: Path) -> None:
    _table(("32 images at 10 dB, `--pfa 1e-3`", *METHODS), zip(*_qualities(), strict=True))
    town = layover_scene()
    counts = np.bincount(np.isfinite(town.elevation_m).sum(axis=0).ravel())
    print(f"The town has {counts[0]:,} empty cells, {counts[1]:,} singles and {counts[2]:,} doubles.\n")
    runs = {f"`{method}`": detect(town, method=method) for method in METHODS}
    plot_tomography(folder / "tomography-town.png", *runs["`joint`"], "A simulated town")
    runs["`joint`, 1 rad rms of phase error"] = detect(town, phase_error_rad=1)
    runs["the same, with `--calibrate`"] = detect(town, phase_error_rad=1, calibrate=True)
    header = "Method", "True singles", "Other singles", "True doubles", "Misplaced doubles", "False doubles"
    _table(header, ((name, *(f"{n:,}" for n in score(found, town)[:5])) for name, (_, found) in runs.items()))
    _compare_passes(folder)


def _qualities() -> Iterable[Sequence[str]]:
    """The columns of the first table."""
    names = ["False alarms on noise, per 1,000 cells"]
    for scene in ("Uniform field", "Independent cells"):
        names += [f"{scene}: singles called doubles", f"{scene}: rms error over the bound"]
        names += [f"{scene}: doubles {apart:g} apart, found (and placed)" for apart in (1, 0.6)]
    yield names
    for method in METHODS:
        counters = detect(field([np.nan], independent=False, side=_NOISE_SIDE), method=method)[0].counters
        column = [f"{1e3 * (counters['singles'] + counters['doubles']) / counters['cells']:.2f}"]
        for independent in (False, True):
            layers = field([0], independent=independent)
            found = detect(layers, method=method)[1]
            singles, looks = score(found, layers), found["looks"][found["order"] == 1]
            bound_m = cramer_rao_m(irregular_kz(), SNR_DB) * np.sqrt(np.mean(1 / looks))
            column += [f"{singles.false_doubles / _SIDE**2:.2%}", f"{singles.single_rms_m / bound_m:.2f}"]
            for layers in (field([0, apart], independent=independent) for apart in (1, 0.6)):
                doubles = score(detect(layers, method=method)[1], layers)
                placed, misplaced = doubles.true_doubles / _SIDE**2, doubles.misplaced_doubles / _SIDE**2
                column.append(f"{placed + misplaced:.1%} ({placed:.0%})")
        yield column


def _compare_passes(folder: Path) -> None:
    scenario = load_scenario("layover")
    runs = {f"The first {n}": recover(replace(scenario, antennas=scenario.antennas[:n])) for n in (2, 3, 4)}
    runs["All 8"] = recover(scenario)
    errors_deg = np.degrees(np.random.default_rng(0).standard_normal(len(scenario.antennas))).tolist()
    antennas = tuple(
        replace(each, phase_deg=e) for each, e in zip(scenario.antennas, errors_deg, strict=True)
    )
    runs["All 8, 1 rad rms of phase error"] = recover(replace(scenario, antennas=antennas))
    runs["the same, with `--calibrate`"] = recover(replace(scenario, antennas=antennas), calibrate=True)
    pair = runs["The first 2"].seen
    print(f"`layover` has {pair.shape[1]} scatterers in {len(pair)} subapertures: {pair.size:,} looks.\n")
    tallies = {
        name: (seen.sum(), (seen & ~pair).sum(), (pair & ~seen).sum(), strays)
        for name, (_, seen, strays) in runs.items()
    }
    header = "Passes", "Looks found", "Gained over two passes", "Lost", "Stray points"
    _table(header, ((name, *(f"{n:,}" for n in tally)) for name, tally in tallies.items()))

    figure = Figure(figsize=(9, 4.5), dpi=100, layout="constrained")
    for axes, name in zip(
        figure.subplots(1, 2, sharex=True, sharey=True), ("The first 2", "All 8"), strict=True
    ):
        axes.scatter(runs[name].points["x"], runs[name].points["z"], 3, alpha=0.4, linewidths=0)
        axes.set(title=f"{name} passes", xlabel="x (m)", ylabel="z (m)", aspect="equal", xlim=(-2, 6.5))
    with whole_file(folder / "tomography-passes.png") as partial:
        figure.savefig(partial, format="png")


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    print(markdown_table(header, rows), end="\n\n", flush=True)
