import numpy as np
import pytest

from tools.experiments import detection, hypotheses


def test_counted_rates_follow_their_laws():
    for rates in hypotheses.roc_curves(np.random.default_rng(0))[1]:
        assert (rates.several, rates.single) == pytest.approx(
            (rates.several_by_law, rates.single_by_law), abs=0.006
        )


def test_one_scatterer_has_the_best_height_and_noise_a_uniform_one():
    noise_m, one_m, several_m = hypotheses.height_histograms(np.random.default_rng(0))[1]
    assert noise_m == pytest.approx(17.2 / 4, rel=0.02)
    assert one_m < several_m / 5 < noise_m / 5


@pytest.mark.long
def test_the_page_is_written_with_its_pictures(tmp_path):
    detection.run(tmp_path, elevations_deg=[30])
    page = (tmp_path / "detection.md").read_text()
    assert page.count("| as published |") == 2
    assert sum(f"images/{picture.name}" in page for picture in (tmp_path / "images").iterdir()) == 3
