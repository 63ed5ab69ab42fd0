import json
import sys

import numpy as np
import pytest
from msgspec.structs import replace

from onboard import InputError
from onboard.model.points import point_dtype
from onboard.products.buildings.axes import find_heading_deg
from onboard.products.buildings.corners import Model, find_corners
from onboard.products.buildings.features import Features
from onboard.products.buildings.mapping import map_building
from onboard.products.buildings.refinement import refine
from onboard.products.buildings.walls import Slab, Walls, slab_shifts_m
from sim import Simulator, load_scenario
from sim.scenario import Building, Floor, Scatterer
from stream import write_pulses
from tests.onboard.scenes import circle, flight
from tools.cli.main import main
from tools.experiments.building import fly, map_flight, scenarios, score


def toward(azimuth_deg, elevation_deg=45):
    azimuth, elevation = np.radians(azimuth_deg), np.radians(elevation_deg)
    return np.stack([np.cos(azimuth), np.sin(azimuth), np.tan(elevation) + 0 * azimuth], -1) * np.cos(
        elevation
    )


@pytest.mark.parametrize("normal", [(0, 0, 1), (0.6, 0.8, 0)])
def test_a_slabs_shift_matches_its_delay_around_the_look(normal):
    slab, normal = Slab(0.2, 6), np.array(normal)
    shift_m = slab.shift_m(toward(np.array([200.0])), normal)[0]
    for nearby in (toward(200.0), toward(200.5), toward(200.0, 45.5)):
        assert -shift_m @ nearby == pytest.approx(slab.delay_m(abs(nearby @ normal)), abs=3e-5)


def test_refinement_finds_the_corners_the_ceiling_and_the_looks_that_cross_a_wall():
    true = Walls(ceiling=Slab(0.15, 6))
    corners_m = [(-4, -3, 0.1), (4, -3, 0.1), (4, 3, 0.1), (-4, 3, 0.1)]
    points = np.zeros(28, point_dtype())
    points["azimuth_deg"] = np.add.outer([45, 135, 225, 315], np.arange(-30, 31, 10)).ravel()
    shifts_m = slab_shifts_m(true, 0, toward(points["azimuth_deg"].astype(float)))
    seen_m = np.repeat(corners_m, 7, axis=0) + shifts_m[0]
    seen_m[:2] += shifts_m[1, :2] - shifts_m[0, :2]
    points["x"], points["y"], points["z"] = seen_m.T
    points["elevation_deg"], points["snr_db"], points["subaperture"] = 45, 30, np.arange(28)
    features, nominal = Features(points, np.zeros(28, int)), Model(Walls(), 0, np.zeros(1), 0.15)
    model = nominal
    for slack_m in (0.15, 0.05, 0.01, 0.01):
        model = model._replace(slack_m=slack_m)
        corners, model = refine(features, find_corners(features, model), model, nominal)
    assert [corner.position_m.tolist() for corner in corners] == pytest.approx(np.array(corners_m), abs=0.03)
    assert corners[0].paths[:, 1].tolist() == [1, 1, 0, 0, 0, 0, 0]
    assert model.walls.ceiling.delay_m(0.707) == pytest.approx(true.ceiling.delay_m(0.707), abs=0.02)


@pytest.mark.parametrize(
    ("length_m", "turn_deg", "slack_deg"), [(1, 0, 0.3), (0, 45, 2)], ids=["flashes", "corners alone"]
)
def test_the_heading_is_found(length_m, turn_deg, slack_deg):
    scene = [
        Scatterer(
            position_m=(0, 0, 0), length_m=length_m, facing_deg=-23 + turn_deg + 90 * n, persistence_deg=40
        )
        for n in range(4)
    ]
    block = flight(scene, track=circle(sweep_deg=360, pulses_per_deg=4), snr_db=70)[1]
    assert find_heading_deg([block], 0) == pytest.approx(-23, abs=slack_deg)


@pytest.mark.parametrize(
    ("floors_m", "cause"), [([0, 0.2], "at least 1 m apart"), ([0, 30], "heights repeat")]
)
def test_floors_that_cannot_be_told_apart_are_refused(floors_m, cause):
    collection, block = flight([])
    with pytest.raises(InputError, match=cause):
        map_building(collection, lambda: [block], floors_m)


@pytest.mark.long
@pytest.mark.parametrize("name", ["building", "offices", "house"])
def test_a_building_is_mapped_with_its_slabs_a_fifth_off(name):
    source, pulses = fly(scenarios()[name], seed=5)
    found, junctions = map_flight(source, pulses), source.truth()["junctions"]
    before, after = score(found.initial, junctions), score(found.refined, junctions)
    print(before, after, sep="\n")
    assert after.found[1] == after.corners[1]
    assert after.found[0] >= 0.7 * after.corners[0]
    assert after.false == 0
    assert not found.counters.get("pulses_off_course")
    assert after.worst_height_m < 0.25
    assert after.median_m < min(0.15, before.median_m / 2)
    joints = [each for each in found.refined.primitives if each.kind == "dihedral" and each.floor == 1]
    for x, y, _, facing_deg, length_m, _ in junctions[(junctions[:, 5] == 1) & (junctions[:, 4] > 0)]:
        nearest = min(
            joints,
            key=lambda each: (
                np.hypot(each.x - x, each.y - y)
                + abs(np.sin(np.radians(each.orientation_deg - facing_deg) / 2))
            ),
        )
        assert (nearest.x, nearest.y, nearest.length_m) == pytest.approx((x, y, length_m), abs=0.15)


@pytest.mark.long
def test_the_command_maps_a_hut_by_a_kernel_from_the_image(tmp_path, monkeypatch):
    paper, hut = load_scenario("building"), Building(size_m=(8, 6), heading_deg=15, floors=(Floor(),))
    source = Simulator(replace(paper, buildings=(hut,), clutter=None))
    monkeypatch.chdir(tmp_path)
    write_pulses("hut.npz", source.blocks(), source.collection)
    line = "ifsar building hut.npz --floors 0 --out plan --kernel image --extent 14"
    monkeypatch.setattr(sys, "argv", line.split())
    with pytest.raises(SystemExit, match="0"):
        main()
    primitives = json.loads((tmp_path / "plan" / "primitives.json").read_text())["primitives"]
    junctions = source.truth()["junctions"]
    found = sorted(
        (each["orientation_deg"], each["x"], each["y"]) for each in primitives if each["kind"] == "trihedral"
    )
    assert np.array(found) == pytest.approx(
        np.array(sorted(junctions[junctions[:, 4] == 0][:, [3, 0, 1]].tolist())), abs=0.1
    )
    assert len((tmp_path / "plan" / "primitives.csv").read_text().splitlines()) == len(primitives) + 1
    assert (tmp_path / "plan" / "floor-1.png").stat().st_size > 10_000
