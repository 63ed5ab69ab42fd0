"""Whole echoes of canonical shapes, against the textbook's closed forms."""

import numpy as np
import pytest
import trimesh
from msgspec.structs import replace

from onboard.model.pulses import LIGHT_M_PER_S, PulseBlock
from sim import Simulator
from sim.models.primitives import box, joined, sheet
from sim.scenario import Antenna, Ground, Target
from tests.sim.reference import error_db, flight, quiet

WAVELENGTH_M = LIGHT_M_PER_S / 10e9
RISE_M = 3 * WAVELENGTH_M
"""Heights that are multiples of this are cut into whole strips."""
HH, HV, VV = range(3)


@pytest.fixture
def stage(tmp_path):
    """A scenario with one bare, perfect conductor, whose first pulse looks from the given direction."""

    def scenario(mesh, elevation_deg, azimuth_deg=0, ground=None, **track):
        path = tmp_path / f"{len(list(tmp_path.iterdir()))}.stl"
        trimesh.Trimesh(**trimesh.triangles.to_kwargs(mesh), process=False).export(path)
        bare = {"specular_db": 0, "fittings_per_m": 0, "blemishes_per_m2": 0}
        aim = {"elevation_deg": elevation_deg, "start_deg": azimuth_deg - 0.025, "sweep_deg": 0.05}
        return quiet(
            radar={"samples": 65, "polarizations": ("HH", "HV", "VV")},
            track={"range_m": 1e6, "wander_m": 0} | aim | track,
            antennas=(Antenna(),),
            targets=(Target(mesh=str(path), keep_origin=True, **bare),),
            ground=ground,
        )

    return scenario


def echo(scenario):
    """[polarization] in the first pulse, at the center of the band."""
    return flight(scenario).signal[:, 0, 32]


def wall(height_m, width_m, x=0):
    return sheet([(x, 0), (x, height_m)], (-width_m / 2, width_m / 2))


def test_a_plate_flashes_by_physical_optics(stage):
    height_m = 8 * RISE_M
    samples = flight(stage(wall(height_m, 1), 0)).signal[:, 0]
    assert abs(samples[HH, 32]) ** 2 == pytest.approx(4 * np.pi * (height_m / WAVELENGTH_M) ** 2, rel=0.03)
    assert samples[VV, 32] == pytest.approx(samples[HH, 32], rel=0.03)
    assert abs(samples[HH, -1] / samples[HH, 0]) == pytest.approx(10.49 / 9.51, rel=0.01)
    first_null_deg = np.degrees(np.arcsin(WAVELENGTH_M / 2))
    assert abs(echo(stage(wall(height_m, 1), 0, first_null_deg))[HH]) < 0.02 * abs(samples[HH, 32])


@pytest.mark.parametrize("roll_deg", [0, 30, 90])
def test_a_knife_edge_is_a_dipole_with_its_length_squared_over_pi(stage, roll_deg):
    cos, sin = np.cos(np.radians(roll_deg)), np.sin(np.radians(roll_deg))
    blade = np.array([[(0, -2 * cos, -2 * sin), (0, 2 * cos, 2 * sin), (-3, 0, 0)]])
    expected = 4 / np.sqrt(np.pi) * np.array([cos * cos, cos * sin, sin * sin])
    np.testing.assert_allclose(echo(stage(blade, 0)), expected, atol=0.04)


def test_an_edge_near_its_faces_flash_is_an_odd_bounce(stage):
    height_m, tilt_deg = 3, 20
    samples = flight(stage(wall(height_m, 4), tilt_deg)).signal[:, 0]
    lower_edge = samples @ np.hanning(65)
    assert (lower_edge[HH] / lower_edge[VV]).real > 0


def test_a_fold_is_a_dihedral_from_inside_only(stage):
    fold = sheet([(0.5, 0), (0, 0), (0, 0.5)], (-0.5, 0.5))
    inside = echo(stage(fold, 45))
    assert abs(inside[HH]) ** 2 == pytest.approx(8 * np.pi * (0.5 / WAVELENGTH_M) ** 2, rel=0.05)
    assert inside[VV] == pytest.approx(-inside[HH], rel=0.05)
    assert abs(echo(stage(fold, 45, 180))).max() < 0.03 * abs(inside[HH])


def test_a_hollow_corner_is_a_trihedral(stage):
    x, y, z = 2 * np.eye(3)
    corner = np.array([(0 * x, x, y), (0 * x, y, z), (0 * x, z, x)])
    on_axis = echo(stage(corner, 35.26, 45))
    assert abs(on_axis[HH]) ** 2 == pytest.approx(4 * np.pi * 2**4 / (3 * WAVELENGTH_M**2), rel=0.04)
    assert on_axis[VV] == pytest.approx(on_axis[HH], rel=0.04)
    # A triangular trihedral's beam is about 40 degrees wide.
    assert abs(echo(stage(corner, 35.26, 65))[HH] / on_axis[HH]) ** 2 == pytest.approx(0.5, abs=0.15)


def test_the_insides_of_a_solid_are_silent(stage):
    slab = box((0, 0.005), (0, 1), (0, 1))
    assert abs(echo(stage(slab, 35, 45))).max() < 0.05
    assert abs(echo(stage(box((0, 1), (0, 1), (0, 1)), 35, 45))).max() < 0.05


def test_a_wall_and_the_ground_make_a_dihedral_at_its_foot(stage):
    height_m, x = 8 * RISE_M, 1.3
    scenario = stage(wall(height_m, 1, x), 45, ground=Ground(reflection_db=-6))
    bounce = echo(scenario) - echo(replace(scenario, ground=None))
    amplitude = 10 ** (-6 / 20) * np.sqrt(8 * np.pi) * height_m / WAVELENGTH_M
    expected = 1j * amplitude * np.exp(4j * np.pi * x * np.cos(np.pi / 4) / WAVELENGTH_M)
    np.testing.assert_allclose(bounce, [-expected, 0, expected], atol=0.01 * amplitude)
    truth = Simulator(scenario).truth()
    np.testing.assert_allclose(truth["xyz"][truth["multibounce"]][:, [0, 2]] - (x, 0), 0, atol=1e-6)
    assert truth["multibounce"].any()


def test_a_mat_in_front_of_a_wall_stops_its_ground_bounce(stage):
    mat = sheet([(0.01, 0.01), (2, 0.01)], (-1, 1))
    scenario = stage(joined(wall(1, 1), mat), 45, ground=Ground(reflection_db=0))
    np.testing.assert_allclose(echo(scenario), echo(replace(scenario, ground=None)), atol=1e-3)


def test_one_target_shadows_another(stage):
    screen = stage(sheet([(1, -2), (3, 2)], (-2, 2)), 0)
    plate = stage(wall(1, 1), 0)
    both = replace(plate, targets=plate.targets + screen.targets)
    assert error_db(flight(both).signal, flight(screen).signal) < -80


def test_echoes_do_not_depend_on_winding_or_on_how_a_face_is_divided(stage):
    whole = box((0, 0.6), (0, 0.6), (0, 0.6))
    vertices, faces = trimesh.remesh.subdivide(whole.reshape(-1, 3), np.arange(36).reshape(-1, 3))
    divided = vertices[faces]
    divided[::3] = divided[::3, ::-1]
    first, second = (flight(stage(mesh, 2, -1, sweep_deg=2)).signal for mesh in (whole, divided))
    assert error_db(first, second) < -40


def test_a_mesh_gives_the_same_bits_from_any_first_pulse():
    scenario = quiet(targets=(Target(mesh="sedan"),), ground=Ground(), track={"sweep_deg": 6})
    resumed = PulseBlock.join(list(Simulator(scenario).blocks(7, first_pulse=71)))
    np.testing.assert_array_equal(resumed.signal, flight(scenario).signal[:, 71:])
    assert resumed.signal.any()
