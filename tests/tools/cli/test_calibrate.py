import shutil

import numpy as np
import pytest

from tests.onboard.installations import FAULTS, SURVEYED_M, median_error_m, record
from tests.system.rig import ifsar


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    path = record(tmp_path_factory.mktemp("recording"), **FAULTS)
    np.savetxt(
        path.with_name("posts.csv"), [*SURVEYED_M, (40, 90, 0)], "%.3f", ",", header="x,y,z", comments=""
    )
    return path


def test_the_better_description_works_wherever_it_is_put(recording, tmp_path):
    (out := tmp_path / "out").mkdir()
    result = ifsar(
        "calibrate", ".", "--surveyed", "posts.csv", "--out", out / "better.toml", cwd=recording.parent
    )
    assert result.returncode == 0, result.stderr
    assert all(words in result.stdout for words in ("is applied", "Sharpness", "mount roll", "line 5"))
    assert "[antennas]\nmount_deg = " in result.stdout
    assert all(words in result.stderr for words in ("imaging", "round 1", "judging", "line 6 is left out"))
    assert sorted(each.name for each in out.iterdir()) == [
        "better-navigation.csv",
        "better-track.png",
        "better.toml",
    ]
    assert median_error_m(shutil.move(out, tmp_path / "moved") / "better.toml") < 0.04


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("flight.toml --out flight.toml", "would overwrite the input"),
        ("flight.toml --out better.csv", ".toml"),
        ("posts.csv --out better.toml", "needs a flight.toml"),
        ("flight.toml --out better.toml --surveyed absent.csv", "no such file"),
        ("flight.toml --out better.toml --position-accuracy 0", "--position-accuracy is 0"),
    ],
)
def test_bad_options_are_refused_before_any_work(recording, line, message):
    result = ifsar("calibrate", *line.split(), cwd=recording.parent)
    assert (result.returncode, message in result.stderr) == (2, True), result.stderr
