"""The demo with several platforms."""

import signal
import subprocess
from importlib.resources import files

import numpy as np
import psutil
import pytest
from scipy.spatial import KDTree

from sim import Simulator, load_fleet
from sim.distance import distances_to_truth
from stream import read_cloud
from tests.stream.peers import DEADLINE_S, until
from tests.system.rig import COMPILE_S, IFSAR, ifsar

pytestmark = pytest.mark.long

SMALL = files("sim") / "scenarios" / "small.toml"
ENDLESS_AND_THREE_MORE = """
[[platforms]]
name = "doomed"
track.sweep_deg = 360000
[[platforms]]
name = "a"
[[platforms]]
name = "b"
[[platforms]]
name = "c"
"""


def by_platform(cloud):
    return {name: cloud.points[cloud.points["platform"] == n] for n, name in enumerate(cloud.platforms)}


def xyz(points):
    return np.stack([points[axis] for axis in "xyz"], axis=1)


def test_table_1_gives_one_aligned_cloud(tmp_path):
    arguments = ["fleet", "--once", "--no-browser", "--speed", "max", "--out", "cloud.npz"]
    result = ifsar("demo", *arguments, cwd=tmp_path, timeout_s=COMPILE_S)
    assert result.returncode == 0, result.stderr
    clouds = by_platform(read_cloud(tmp_path / "cloud.npz"))
    subapertures = {name: len(set(points["subaperture"])) for name, points in clouds.items()}
    assert subapertures == {"standoff": 4, "high": 19, "climbing": 7}
    highest_m = xyz(clouds["high"])
    for scenario in load_fleet("fleet"):
        points_m = xyz(clouds[scenario.name])
        share = np.mean(distances_to_truth(points_m, Simulator(scenario).truth()) < 0.15)
        distance_m, nearest = KDTree(highest_m).query(points_m)
        common = distance_m < 0.15
        offset_m = np.linalg.norm(np.median(points_m[common] - highest_m[nearest[common]], axis=0))
        print(f"{scenario.name}: {len(points_m)} points, {share:.1%} within 15 cm, {offset_m:.4f} m off high")
        assert share > 0.95
        assert common.sum() > 100
        assert offset_m < 0.02


@pytest.mark.parametrize(("command", "blow"), [("simulate", signal.SIGKILL), ("onboard", signal.SIGTERM)])
def test_stopping_one_platform_leaves_the_others_running(rig, command, blow):
    scenario, out = rig.folder / "four.toml", rig.folder / "cloud.npz"
    scenario.write_text(SMALL.read_text() + ENDLESS_AND_THREE_MORE)
    arguments = ["demo", scenario, "--once", "--no-browser", "--store", rig.store, "--out", out]
    with subprocess.Popen([*IFSAR, *arguments], stderr=subprocess.PIPE, text=True) as demo:
        try:
            until(lambda: rig.stored_batches() and "doomed" in rig.stored_cloud().platforms)
            lines = {child: child.cmdline() for child in psutil.Process(demo.pid).children()}
            source = next(line for line in lines.values() if "--platform=doomed" in line)
            pulses = next(word for word in source if word.startswith("--publish=")).partition("=")[2]
            for child, line in lines.items():
                if command in line and any(word.endswith(pulses) for word in line):
                    child.send_signal(blow)
            _, said = demo.communicate(timeout=DEADLINE_S)
        finally:
            demo.kill()
    assert demo.returncode == 1, said
    assert "1 of 4 platforms did not finish: doomed" in said
    clouds = by_platform(read_cloud(out))
    assert "doomed" in clouds
    # 36 degrees hold 11 subapertures of 6 degrees, 3 apart.
    assert [len(set(clouds[name]["subaperture"])) for name in "abc"] == [11, 11, 11]
