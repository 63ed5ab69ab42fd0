import numpy as np
import pytest
from msgspec.structs import replace

from onboard import DemProcessor, InputError, Processor, Settings
from onboard.geometry.reference import ReferenceSurface
from sim import Simulator
from sim.scenario import Antenna, Clutter, Hill, Scatterer
from tests.onboard.scenes import PAIR, batches, circle, cloud, flight, misses
from tests.sim import flights as flown

FIFTH_OF_A_CELL_NS = 0.2 / 2.8
ERRORS = {"gain_db": 2, "phase_deg": 40, "delay_ns": FIFTH_OF_A_CELL_NS}
UNEQUAL = (Antenna(), Antenna(above_deg=0.1, **ERRORS))
RAISED = np.random.default_rng(6).uniform([-3, -3, 0.5], [3, 3, 2.5], (16, 3))
REFLECTOR = (3.5, 3.5, 0.3)
LAYER = np.random.default_rng(7).uniform([-4, -4, 0], [4, 4, 0], (14, 3))
SCENES = {
    "ground's clutter": (
        [],
        {"clutter": Clutter(size_m=(7, 7), sigma0_db=-8, relief_m=0.02, relief_scale_m=0.5)},
        {},
    ),
    "level layer": (LAYER, {}, {}),
    "reflector": ([Scatterer(position_m=REFLECTOR, rcs_db=15)], {}, {"reflector_m": REFLECTOR}),
}


def median_error_m(points):
    errors_m = np.linalg.norm(misses(points, RAISED), axis=1)
    return np.median(errors_m[errors_m < 0.3]) if (errors_m < 0.3).sum() > 20 else np.inf


@pytest.mark.parametrize("anchor", SCENES)
def test_calibration_restores_the_clean_runs_accuracy(anchor):
    extra, scene, options = SCENES[anchor]
    clean, unequal = (
        flight([*RAISED, *extra], track=circle(sweep_deg=64), antennas=antennas, snr_db=42, **scene)
        for antennas in (PAIR, UNEQUAL)
    )
    results, processor = batches(*unequal, hop_deg=8, calibrate=True, **options)
    found = processor.plan.imbalance
    assert (found.gain_db, found.phase_deg) == pytest.approx((2, 40), abs=0.6)
    assert (found.gain_db, found.delay_ns) == pytest.approx((2, FIFTH_OF_A_CELL_NS), rel=0.04)
    assert anchor in processor.plan.notes[0]
    calibrated = np.concatenate([each.points for each in results])
    ratio = median_error_m(calibrated) / median_error_m(cloud(*clean, hop_deg=8))
    print(f"by the {anchor}: {found}, {ratio:.2f} times the clean median error")
    assert ratio < 1.5

    later = Processor(unequal[0], processor.plan.settings())
    repeated = np.concatenate([each.points for each in later.push(unequal[1]) + later.finish()])
    assert repeated.tobytes() == calibrated.tobytes()


@pytest.mark.parametrize("phase_deg", [-170, 100])
def test_any_phase_is_found_whichever_antenna_is_higher(phase_deg):
    antennas = Antenna(above_deg=0.1), Antenna(phase_deg=phase_deg)
    plan = batches(*flight(LAYER, antennas=antennas, track=circle(sweep_deg=32)), calibrate=True)[1].plan
    assert plan.imbalance.phase_deg == pytest.approx(phase_deg, abs=0.5)


def test_the_ground_is_the_lowest_layer_and_not_the_fullest():
    roofs = np.random.default_rng(8).uniform([-4, -4, 1.5], [4, 4, 1.5], (22, 3))
    pulses = flight([*LAYER, *roofs], antennas=UNEQUAL, track=circle(sweep_deg=32))
    assert batches(*pulses, calibrate=True)[1].plan.imbalance.phase_deg == pytest.approx(40, abs=1)


def test_without_ground_the_phase_is_left_alone():
    plan = batches(*flight(RAISED, antennas=UNEQUAL, track=circle(sweep_deg=32)), calibrate=True)[1].plan
    assert (plan.imbalance.gain_db, plan.imbalance.phase_deg) == (pytest.approx(2, abs=0.05), 0)
    assert "left the phase alone" in plan.warnings[0]


def test_calibration_does_not_depend_on_the_blocks():
    collection, block = flight(LAYER, antennas=UNEQUAL, track=circle(sweep_deg=48))
    assert (
        cloud(collection, block, calibrate=True).tobytes()
        == cloud(collection, block.split(37), calibrate=True).tobytes()
    )


def test_noise_calibrates_nothing():
    assert "nothing above the noise" in batches(*flight([]), calibrate=True)[1].plan.warnings[0]


def test_a_reflector_that_is_not_there_is_an_error():
    with pytest.raises(InputError, match="nothing is seen there"):
        cloud(*flight(RAISED), calibrate=True, reflector_m=REFLECTOR)


@pytest.mark.parametrize(("gain_db", "imbalanced"), [(0, 0), (1, 3), (-3, 3)])
def test_an_imbalance_is_counted(gain_db, imbalanced):
    antennas = Antenna(), Antenna(above_deg=0.1, gain_db=gain_db)
    counters = batches(*flight(RAISED, antennas=antennas, track=circle(sweep_deg=24)))[1].counters
    assert counters["subapertures_imbalanced"] == imbalanced


@pytest.mark.parametrize(("cells", "antennas"), [(-20, 2), (-1.3, 2), (0.6, 2), (20, 2), (-20, 3), (5.4, 3)])
def test_a_delay_of_many_cells_is_found(cells, antennas):
    late = Antenna(above_deg=0.1, delay_ns=cells / 2.8, phase_deg=120)
    scene = [*RAISED, Scatterer(position_m=REFLECTOR, rcs_db=15)]
    pulses = flight(
        scene, antennas=(Antenna(), late, Antenna(above_deg=0.25))[:antennas], track=circle(sweep_deg=32)
    )
    plan = batches(*pulses, calibrate=True, reflector_m=REFLECTOR)[1].plan
    found = plan.tomography.errors[1] if plan.tomography else plan.imbalance
    assert found.delay_ns == pytest.approx(late.delay_ns, abs=0.005)
    assert found.phase_deg == pytest.approx(120, abs=1)


@pytest.mark.parametrize("phase_deg", [40, -150])
def test_on_a_flight_the_phase_is_set_by_the_dem(phase_deg):
    hill = Hill(center_m=(60, 0), height_m=8, radius_m=30)
    second = replace(flown.PAIR[1], gain_db=2, phase_deg=phase_deg, delay_ns=-30)
    ground = Clutter(center_m=(45, 0), size_m=(40, 36), sigma0_db=-12, hills=(hill,))
    source = Simulator(flown.strip(radar={"noise_db": -5}, clutter=ground, antennas=(flown.PAIR[0], second)))
    x_m, y_m = np.meshgrid(np.arange(0.0, 120), np.arange(-60.0, 60))
    heights_m = 8 * np.exp(-((x_m - 60) ** 2 + y_m**2) / 30**2)
    reference = ReferenceSurface((0.0, -60.0), 1.0, heights_m, np.ones(x_m.shape, np.bool_))
    processor = DemProcessor(reference, source.collection, Settings(calibrate=True, dem="hill.tif"))
    for block in source.blocks(512):
        processor.push(block)
    processor.finish()
    found = processor.plan.imbalance
    assert (found.gain_db, found.delay_ns) == pytest.approx((2, -30), abs=0.1)
    assert found.phase_deg == pytest.approx(phase_deg, abs=2)
