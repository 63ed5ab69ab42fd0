"""Maps three simulated buildings with the default settings, and scores them against the truth."""

import dataclasses
from pathlib import Path
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from onboard.arrays import Floats
from onboard.model.pulses import PulseBlock
from onboard.products.buildings.mapping import BuildingMap, Kernel, Stage, map_building
from onboard.products.pictures.picture import form_picture
from sim import Scenario, Simulator, load_scenario
from sim.scenario import Building, Floor, Material
from tools.experiments.tables import markdown_table
from tools.plots.building import plot_floor

_FOUND_M = 1.0
_FACING_DEG = 20.0

OTHER_BUILDINGS = {
    # The default slabs are 20% thicker and denser than the paper's building has, and 20% less than these.
    "offices": Building(
        size_m=(18, 13),
        heading_deg=27,
        position_m=(1.5, -1),
        walls=Material(kind="concrete", thickness_m=0.3, permittivity=9),
        ceilings=Material(kind="reinforced concrete", thickness_m=0.225, permittivity=9),
        floors=(
            Floor(height_m=3.4, walls_m=((9.5, 0, 9.5, 13), (0, 6, 9.5, 6))),
            Floor(height_m=3, walls_m=((0, 7.5, 18, 7.5), (6, 0, 6, 7.5), (12, 0, 12, 13))),
        ),
    ),
    "house": Building(
        size_m=(14, 11),
        heading_deg=-52,
        position_m=(-2, 2.5),
        floors=(
            Floor(height_m=2.8, walls_m=((6, 0, 6, 11), (6, 5, 14, 5))),
            Floor(
                height_m=2.8,
                walls_m=((0, 4.5, 14, 4.5), (4.5, 4.5, 4.5, 11), (9.5, 0, 9.5, 11)),
                walls=Material(kind="drywall"),
            ),
        ),
    ),
}


class Score(NamedTuple):
    found: list[int]
    corners: list[int]
    """By floor."""
    false: int
    median_m: float
    """Horizontal."""
    worst_height_m: float


def scenarios() -> dict[str, Scenario]:
    paper = load_scenario("building")
    others = {name: replace(paper, name=name, buildings=(each,)) for name, each in OTHER_BUILDINGS.items()}
    return {"building": paper} | others


def fly(scenario: Scenario, seed: int | None = None) -> tuple[Simulator, PulseBlock]:
    """With its clutter and noise scaled to lie 40 dB below the brightest pixel of its own images."""
    clean = Simulator(replace(scenario, clutter=None, radar=replace(scenario.radar, noise_db=None)))
    echoes, background = (
        PulseBlock.join(list(source.blocks()))
        for source in (clean, Simulator(replace(scenario, buildings=()), seed))
    )
    settings = replace(scenario.processing, extent_m=30)
    peak = form_picture(clean.collection, [echoes], settings).magnitude.max()
    level = form_picture(clean.collection, [background.part(0, len(background) // 18)], settings).magnitude
    gain = peak / 100 / np.sqrt(np.mean(level**2))
    return clean, dataclasses.replace(echoes, signal=echoes.signal + gain * background.signal)


def map_flight(source: Simulator, pulses: PulseBlock, kernel: Kernel = "wall") -> BuildingMap:
    """The nominal heights of the floors are the true ones, rounded to half a meter."""
    floors_m = np.cumsum([0, *(floor.height_m for floor in source.scenario.buildings[0].floors[:-1])])
    return map_building(
        source.collection, lambda: pulses.split(512), (np.round(2 * floors_m) / 2).tolist(), kernel=kernel
    )


def score(stage: Stage, junctions: Floats) -> Score:
    """A corner is found by the nearest trihedral on its floor that faces its way. Any other one is false."""
    corners, misses_m, matched = junctions[junctions[:, 4] == 0], [], set()
    trihedrals, floors = (
        [each for each in stage.primitives if each.kind == "trihedral"],
        len(stage.model.floors_m),
    )
    for each in trihedrals:
        miss_m = corners[:, :3] - (each.x, each.y, each.z)
        fits = (np.abs((corners[:, 3] - each.orientation_deg + 180) % 360 - 180) < _FACING_DEG) & (
            corners[:, 5] == each.floor
        )
        apart_m = np.where(fits, np.hypot(*miss_m.T[:2]), np.inf)
        if apart_m.min() < _FOUND_M and apart_m.argmin() not in matched:
            matched.add(apart_m.argmin())
            misses_m.append((apart_m.min(), abs(miss_m[apart_m.argmin(), 2])))
    level_m, height_m = np.array(misses_m or [(np.nan, np.nan)]).T
    found, every = (
        np.bincount(each[:, 5].astype(int), minlength=floors).tolist()
        for each in (corners[sorted(matched)], corners)
    )
    return Score(
        found, every, len(trihedrals) - len(matched), float(np.median(level_m)), float(height_m.max())
    )


def run(folder: Path) -> None:
    rows = []
    for name, scenario in scenarios().items():
        source, pulses = fly(scenario)
        found, junctions = map_flight(source, pulses), source.truth()["junctions"]
        before, after = score(found.initial, junctions), score(found.refined, junctions)
        for floor in range(len(after.corners)):
            plot_floor(folder / f"{name}-floor-{floor + 1}.png", found, floor, junctions)
        shares = [f"{count} of {every}" for count, every in zip(after.found, after.corners, strict=True)]
        errors = [f"{100 * each:.1f} cm" for each in (after.worst_height_m, before.median_m, after.median_m)]
        rows.append([name, *shares, str(after.false), *errors])
    header = [
        "Building",
        "First floor",
        "Second floor",
        "False",
        "Worst height error",
        "Median error before",
        "After",
    ]
    print(markdown_table(header, rows))
