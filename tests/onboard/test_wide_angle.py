from dataclasses import replace

import numpy as np
import pytest

from onboard import InputError, Settings, form_picture
from onboard.compression.taper import even_offsets, taper
from onboard.model.points import Flag
from sim.scenario import Antenna, Scatterer
from stream.files import open_pulses
from tests.onboard.scenes import PULSES_PER_DEG, batches, circle, cloud, flight

SPAN_DEG, PERSISTENCE_DEG, HOP_DEG = 110, 20, 5
REFLECTORS = {(-1.0, 0.5): 21.0, (0.5, 1.0): 47.5, (1.0, -1.0): 63.0, (-0.5, -0.5): 96.0}
QUAD = ("HH", "HV", "VH", "VV")


@pytest.fixture(scope="module")
def wide():
    """Reflectors that each show for 20 degrees and no more, and the noise apart."""
    scene = {"track": circle(start_deg=0, sweep_deg=SPAN_DEG), "antennas": (Antenna(),)}
    collection, noise = flight([], snr_db=35, **scene)
    azimuth_deg, echoes = (np.arange(len(noise)) + 0.5) / PULSES_PER_DEG, 0
    for (x, y), facing_deg in REFLECTORS.items():
        lit = np.abs(azimuth_deg - facing_deg) < PERSISTENCE_DEG / 2
        echoes = echoes + flight([(x, y, 0)], snr_db=None, **scene)[1].signal * lit[:, None]

    def picture(signal, aperture_deg=PERSISTENCE_DEG, hop_deg=HOP_DEG, **options):
        settings = Settings(aperture_deg=aperture_deg, hop_deg=hop_deg, extent_m=4)
        return form_picture(collection, [replace(noise, signal=signal)], settings, **options)

    return picture, echoes, noise.signal


def at_reflectors(picture, values):
    return np.array(
        [values[np.abs(picture.y_m - y).argmin(), np.abs(picture.x_m - x).argmin()] for x, y in REFLECTORS]
    )


def test_the_glrt_gains_what_theory_predicts_over_the_coherent_image(wide):
    picture, echoes, noise = wide
    glrt, coherent = picture(echoes + noise), picture(echoes + noise, coherent=True)
    one_look = picture(noise, hop_deg=360).magnitude
    glrt_snr = at_reflectors(glrt, glrt.magnitude) ** 2 / np.mean(one_look**2)
    coherent_snr = at_reflectors(coherent, coherent.magnitude) ** 2 / np.mean(
        picture(noise, coherent=True).magnitude ** 2
    )
    # The coherent image takes in 110 degrees of noise for 20 of signal. The GLRT's taper costs a little.
    theory_db = 10 * np.log10(SPAN_DEG / PERSISTENCE_DEG / np.mean(taper(even_offsets(999)) ** 2))
    gain_db = 10 * np.log10(glrt_snr / coherent_snr)
    print(f"gains {gain_db.round(2)} dB, theory {theory_db:.2f} dB")
    assert gain_db == pytest.approx([theory_db] * 4, abs=1.5)
    assert at_reflectors(glrt, glrt.azimuth_deg) == pytest.approx(list(REFLECTORS.values()), abs=HOP_DEG)
    assert at_reflectors(coherent, coherent.magnitude) == pytest.approx(
        [PERSISTENCE_DEG / SPAN_DEG] * 4, rel=0.06
    )


def test_of_several_widths_the_one_that_fits_the_persistence_wins(wide):
    picture, echoes, noise = wide
    glrt = picture(echoes + noise, aperture_deg=6, hop_deg=3, other_apertures_deg=[25, 60])
    assert at_reflectors(glrt, glrt.aperture_deg).tolist() == [25] * 4


def test_the_coherent_image_takes_no_options_of_the_glrt(wide):
    with pytest.raises(InputError, match="plain sum"):
        wide[0](wide[1], coherent=True, detect=True)


def canonical(polarizations, snr_db=30):
    """Points by x: a trihedral, then dihedrals at these rolls."""
    rolls_deg = [-40, -22, 0, 10, 30]
    scene = [Scatterer(position_m=(-3, 1, 0.5))] + [
        Scatterer(position_m=(n - 2, 1 - n, 0.4 * n), bounce="even", roll_deg=roll)
        for n, roll in enumerate(rolls_deg)
    ]
    results, processor = batches(*flight(scene, polarizations=polarizations, snr_db=snr_db))
    return np.sort(results[0].points, order="x"), rolls_deg, processor.plan.notes


def test_trihedrals_and_rolled_dihedrals_give_their_angles_at_30_db():
    points, rolls_deg, notes = canonical(QUAD)
    print(points[["pol_alpha_deg", "pol_theta_deg"]])
    assert points["pol_alpha_deg"] == pytest.approx([0] + [90] * 5, abs=3)
    assert points["pol_theta_deg"][1:] == pytest.approx(rolls_deg, abs=3)
    assert points["rcs_db"] == pytest.approx([3] * 6, abs=0.5)
    assert notes == ()


def test_two_polarizations_give_what_they_can_and_say_what_they_cannot():
    points, _, notes = canonical(("HH", "VV"), snr_db=50)
    assert points["pol_alpha_deg"] == pytest.approx([0] + [90] * 5, abs=3)
    assert np.isnan([points["pol_theta_deg"], points["s_hv_re"]]).all()
    assert "no theta" in notes[0]
    points, _, notes = canonical(("HH", "HV"))
    assert np.isnan(points["pol_alpha_deg"]).all()
    assert np.isfinite(points["s_hv_re"]).all()
    assert "need both HH and VV" in notes[0]


def test_the_solvers_car_has_an_odd_bounce_at_its_bumper(shared):
    source = open_pulses([shared / "data" / "car" / "car.npz"])
    strongest = form_picture(source.collection, source.blocks(), Settings(), detect=True).returns[0]
    print(strongest[["x", "y", "pol_alpha_deg"]])
    assert (strongest["x"], strongest["y"]) == pytest.approx((2.7, 0), abs=0.1)
    assert strongest["pol_alpha_deg"] < 6


def test_points_that_fail_m3_can_be_kept_as_a_layer():
    pulses = flight(np.random.default_rng(2).uniform([-3, -3, 0], [3, 3, 2], (40, 3)), snr_db=22)
    results, processor = batches(*pulses, m3=0.1, keep_rejected=True)
    points = results[0].points
    rejected = points["flags"] == Flag.REJECTED_BY_M3
    assert np.count_nonzero(rejected) == processor.counters["rejected_m3"] > 3
    assert (rejected == (points["m3"] > 0.1)).all()
    assert points[~rejected].tobytes() == cloud(*pulses, m3=0.1).tobytes()
