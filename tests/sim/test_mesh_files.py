import numpy as np
import pytest
import trimesh

from onboard.errors import InputError
from sim import Simulator, load_scenario
from sim.meshes.files import placed_mesh, read_mesh
from sim.scenario import Ground, Target
from tests.sim.reference import quiet
from tests.sim.test_catalog import MINIMAL

BRICK = trimesh.creation.box(bounds=[(0, 0, 0), (1, 2, 4)])


@pytest.mark.parametrize("name", ["brick.obj", "brick.STL", "brick.ply"])
def test_a_mesh_is_found_beside_its_scenario_and_stood_in_place(tmp_path, name):
    BRICK.export(tmp_path / name)
    target = f'[[targets]]\nmesh = "{name}"\nscale = 0.5\nup = "y"\nheading_deg = 90\nposition_m = [5, 0, 1]'
    (tmp_path / "mine.toml").write_text(MINIMAL + target)
    mesh = placed_mesh(load_scenario(tmp_path / "mine.toml").targets[0])
    bounds = [mesh.min(axis=(0, 1)), mesh.max(axis=(0, 1))]
    np.testing.assert_allclose(bounds, [(4.75, -1, 1), (5.25, 1, 2)], atol=1e-9)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_obj_text_reads_alike_in_any_encoding(tmp_path, encoding):
    text = "v 0 0 0\r\nv 1 0 0\r\nv 1 1 0\r\nv 0 1 0\r\nv 9 9 9\r\n# Tür\r\nf 1 2 3 4\r\n"
    (tmp_path / "door.obj").write_bytes(text.encode(encoding))
    assert trimesh.triangles.area(read_mesh(tmp_path / "door.obj")).tolist() == [0.5, 0.5]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("absent.stl", None, "cannot read the mesh .*absent.stl"),
        ("bakhoe", None, "is no mesh: .* one of backhoe"),
        ("empty.obj", b"", "has no triangles"),
        ("points.obj", b"v 0 0 0\nv 1 0 0\n", "has no triangles"),
        ("cut.stl", BRICK.export(file_type="stl")[:300], "export it again"),
        ("cut.ply", BRICK.export(file_type="ply")[:-20], "export it again"),
        ("holes.obj", b"v 0 0 0\nf 1 2 3\n", "export it again"),
        ("nan.obj", b"v 0 0 nan\nv 1 0 0\nv 0 1 0\nf 1 2 3\n", "not finite"),
        ("flat.obj", b"v 0 0 0\nv 1 0 0\nv 2 0 0\nf 1 2 3\n", "has no area"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_mesh_files_are_explained(tmp_path, name, content, message):
    if content is not None:
        (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=message):
        Simulator(quiet(targets=(Target(mesh=str(tmp_path / name)),)))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"scale": 1000}, "halfway to the radar.\n.*scale = 0.001"),
        ({"scale": 100}, "centers; the limit is"),
        ({"position_m": (0, 0, -1)}, "1 m below the ground"),
    ],
)
def test_misplaced_targets_are_explained(changes, message):
    with pytest.raises(InputError, match=message):
        Simulator(quiet(targets=(Target(mesh="sedan", **changes),), ground=Ground()))


@pytest.mark.parametrize(
    ("name", "up"), [("meshes/sedan.obj", "y"), ("meshes/tractor-shovel.obj", "y"), ("car/car_stl.stl", "z")]
)
def test_other_peoples_meshes_stand_upright_and_echo(shared, name, up):
    scenario = quiet(targets=(Target(mesh=str(shared / "data" / name), up=up),), ground=Ground())
    length_m, width_m, height_m = np.ptp(placed_mesh(scenario.targets[0]), axis=(0, 1))
    assert length_m > width_m > height_m
    signal = next(Simulator(scenario).blocks(32)).signal
    assert -30 < 10 * np.log10(np.mean(np.abs(signal) ** 2)) < 30
