import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from onboard import InputError, PulseBlock
from onboard.products.buildings.walls import Slab
from sim import Scenario, Simulator, load_scenario
from sim.buildings.slabs import Layer, coefficients, layers_of
from sim.scenario import Building, Circle, Floor, Material, Radar

LIGHT = 299_792_458
BAND_HZ = np.linspace(0.75e9, 1.25e9, 21)


def test_at_normal_incidence_a_slab_follows_airys_formula():
    index, thickness_m = 6**0.5, 0.2
    face, phase = (index - 1) / (index + 1), 2 * np.pi * BAND_HZ / LIGHT * index * thickness_m
    airy = 1 / (1 + 4 * face**2 / (1 - face**2) ** 2 * np.sin(phase) ** 2)
    for wave in ("TE", "TM"):
        assert abs(coefficients([Layer(thickness_m, 6)], BAND_HZ, np.ones(1), wave)[0]) ** 2 == pytest.approx(
            airy
        )


@pytest.mark.parametrize("cosine", [1.0, 0.6])
def test_a_slab_of_half_a_wavelength_is_a_window(cosine):
    thickness_m = LIGHT / 1e9 / 2 / np.sqrt(6 - 1 + cosine**2)
    through, back = coefficients([Layer(thickness_m, 6)], np.array([1e9]), np.array([cosine]), "TE")
    assert (abs(through[0]), abs(back[0])) == pytest.approx((1, 0), abs=1e-9)


def test_at_brewsters_angle_tm_passes_whole_and_te_does_not():
    cosine = np.cos(np.arctan([6**0.5]))
    assert abs(coefficients([Layer(0.17, 6)], BAND_HZ, cosine, "TM")[0]) == pytest.approx(1)
    assert abs(coefficients([Layer(0.17, 6)], BAND_HZ, cosine, "TE")[0]).min() < 0.5


@given(
    st.lists(st.tuples(st.floats(0.01, 0.3), st.floats(1, 12)), min_size=1, max_size=4),
    st.floats(0.05, 1),
    st.sampled_from(["TE", "TM"]),
)
def test_energy_is_conserved_without_loss_and_lost_with_it(layers, cosine, wave):
    def energy(siemens_per_m):
        slab = [Layer(*each, siemens_per_m) for each in layers]
        return (np.abs(coefficients(slab, BAND_HZ, np.array([cosine]), wave)) ** 2).sum(axis=0)

    assert energy(0.0) == pytest.approx(1)
    assert (energy(0.02) < 1).all()


def test_a_fine_grid_of_bars_is_the_classical_inductance():
    through = coefficients([Layer(0.0, rebar_m=(0.02, 0.001))], BAND_HZ, np.ones(1), "TE")[0]
    reactance = 0.02 * BAND_HZ / LIGHT * np.log(0.02 / (2 * np.pi * 0.001))
    assert through == pytest.approx(2j * reactance / (1 + 2j * reactance), rel=0.01)


@pytest.mark.parametrize("kind", ["concrete", "reinforced concrete", "cinder block", "drywall"])
def test_every_material_is_passive(kind):
    both = coefficients(layers_of(Material(kind=kind)), BAND_HZ, np.linspace(0.05, 1, 9)[:, None], "TE")
    assert ((np.abs(both) ** 2).sum(axis=0) < 1).all()


def test_the_estimators_closed_form_is_the_same_slab():
    siemens_per_m = 0.06 * 6 * 2 * np.pi * 1e9 / LIGHT / 376.73
    layered = coefficients([Layer(0.2, 6, siemens_per_m)], np.array([1e9]), np.array([0.7]), "TE")[0]
    assert Slab(0.2, 6).transmission(np.array([4e9 * np.pi / LIGHT]), 0.7) == pytest.approx(layered, rel=1e-4)


def test_each_room_has_four_corners_and_four_joints_and_the_outside_four_joints():
    junctions = Simulator(load_scenario("building")).truth()["junctions"]
    for is_joint in (False, True):
        floors = junctions[(junctions[:, 4] > 0) == is_joint, 5].astype(int)
        assert np.bincount(floors + 1).tolist() == [4 * is_joint, 4 * 4, 4 * 6]


def hut(**changes):
    building = Building(**({"size_m": (9, 9), "floors": (Floor(),)} | changes))
    track = Circle(range_m=1e5, elevation_deg=45, pulses_per_deg=1, start_deg=44.5, sweep_deg=1)
    return Simulator(
        Scenario(
            radar=Radar(center_hz=5e9, bandwidth_hz=8e9, samples=1024), track=track, buildings=(building,)
        )
    )


def test_a_corner_comes_late_by_its_ceilings_delay():
    source = hut(ceilings=Material(kind="concrete", thickness_m=0.2))
    signal = PulseBlock.join(list(source.blocks())).signal[0, 0]
    late_m = abs(np.fft.ifft(signal * np.hanning(1024), 16384)).argmax() / 16384 * LIGHT / (2 * 8e9 / 1024)
    # The inner corner is 4.3 m from the middle each way, and the look is down its diagonal.
    assert late_m - 4.3 == pytest.approx(0.2 * (np.sqrt(6 - 0.5) - 0.5**0.5), abs=0.003)


def test_a_slanted_wall_is_refused():
    with pytest.raises(InputError, match="along the building"):
        hut(floors=(Floor(walls_m=((1, 1, 5, 4),)),))
