"""A floor's plan, before and after refinement."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from onboard.arrays import Floats
from onboard.products.buildings.mapping import BuildingMap, Primitive
from stream.files.access import whole_file

_ARM_M = 0.7
_MARGIN_M = 2.0


def plot_floor(path: Path, found: BuildingMap, floor: int, truth: Floats | None = None) -> None:
    """`truth` is the simulator's table of junctions, to be drawn underneath."""
    everything = [*found.initial.primitives, *found.refined.primitives]
    ends_m = np.concatenate([np.zeros((0, 2)), *(_outline_m(each) for each in everything)])
    low_m, high_m = ends_m.min(axis=0, initial=-1) - _MARGIN_M, ends_m.max(axis=0, initial=1) + _MARGIN_M
    width_m, height_m = high_m - low_m
    figure = Figure(figsize=(14, np.clip(6.6 * height_m / width_m, 2, 9) + 1.4), layout="constrained")
    stages = {"before refinement": found.initial, "after refinement": found.refined}
    for axes, (title, stage) in zip(figure.subplots(1, 2), stages.items(), strict=True):
        if stage is found.initial:
            peaks = found.features.where(found.features.floor == floor)
            rise_m = (peaks.position_m[:, 2] - stage.model.floors_m[floor]) / peaks.axes[:, 2, 2]
            x_m, y_m, _ = (peaks.position_m - rise_m[:, None] * peaks.axes[:, 2]).T
            axes.scatter(x_m, y_m, 3, "#b9c4cf", linewidths=0, label="peaks, as delayed by the slabs")
        for x, y, _, facing_deg, length_m, level in truth if truth is not None else ():
            if length_m and max(level, 0) == floor:
                axes.plot(
                    *_segment_m(x, y, facing_deg, length_m).T,
                    color="#ffe08a",
                    linewidth=5,
                    zorder=0,
                    label="truth",
                )
        for wall in (each for each in stage.inferred if each.floor == floor):
            axes.plot(
                *_outline_m(wall).T,
                "--",
                color="#2b3a4a",
                linewidth=1,
                label="face inferred from its corners",
            )
        _draw(axes, [each for each in stage.primitives if each.floor == floor])
        axes.set(
            xlim=(low_m[0], high_m[0]),
            ylim=(low_m[1], high_m[1]),
            aspect="equal",
            xlabel="x (m)",
            ylabel="y (m)",
        )
        axes.set_title(f"floor {floor + 1} at z = {stage.model.floors_m[floor]:.2f} m, {title}")
    keys = {line.get_label(): line for axes in figure.axes for line in axes.get_legend_handles_labels()[0]}
    figure.legend(
        keys.values(), map(str, keys), loc="outside lower center", ncols=5, markerscale=3, frameon=False
    )
    with whole_file(path) as partial:
        figure.savefig(partial, format="png", dpi=110)


def _draw(axes: Axes, primitives: Sequence[Primitive]) -> None:
    for each in primitives:
        if each.kind == "dihedral":
            axes.plot(*_outline_m(each).T, color="#2b3a4a", linewidth=1.2, label="face of a wall (dihedral)")
        else:
            axes.plot(*_outline_m(each).T, color="#d6402b", linewidth=2, zorder=3, label="corner (trihedral)")


def _outline_m(primitive: Primitive) -> Floats:
    """[point, 2] a joint's ends, or a corner's two arms."""
    if primitive.kind == "dihedral":
        return _segment_m(primitive.x, primitive.y, primitive.orientation_deg, primitive.length_m)
    arms = np.exp(1j * np.radians(primitive.orientation_deg + np.array([-45, 0, 45]))) * [_ARM_M, 0, _ARM_M]
    return np.column_stack([primitive.x + arms.real, primitive.y + arms.imag])


def _segment_m(x: float, y: float, facing_deg: float, length_m: float) -> Floats:
    ends = 1j * np.exp(1j * np.radians(facing_deg)) * length_m * np.array([-0.5, 0.5])
    return np.column_stack([x + ends.real, y + ends.imag])
