"""A whole box of waypoints through the three processes and through a cluster."""

import pytest

from stream import read_cloud
from tests.stream.peers import until
from tests.system.rig import COMPILE_S, Recording, Rig, assert_same_cloud, ifsar, kill

pytestmark = pytest.mark.long


@pytest.fixture(scope="module")
def box(acceptance, tmp_path_factory):
    path, out = acceptance.flight("box") / "pulses.npz", tmp_path_factory.mktemp("box") / "processed.npz"
    ifsar("process", path, "--out", out, timeout_s=COMPILE_S).check_returncode()
    return Recording(path, 0, 0, read_cloud(out))


def aircraft(rig):
    return rig.start("onboard", "--pulses", rig.pulses, "--publish", rig.points, "--journal", rig.journal)


def await_end(*children):
    for child in children:
        child.wait(COMPILE_S)


def test_three_processes_give_the_same_cloud(box, tmp_path):
    with Rig(box, tmp_path) as rig:
        children = rig.replay("--speed", "max", "--block", 1000), aircraft(rig), rig.ground()
        await_end(*children)
        rig.assert_whole(*children)


def test_a_processor_that_is_killed_twice_gives_the_same_cloud(box, tmp_path):
    with Rig(box, tmp_path) as rig:
        replay, ground = rig.replay("--speed", "max", "--block", 37), rig.ground()
        for subapertures in (500, 2500):
            onboard = aircraft(rig)
            until(lambda: onboard.status and onboard.status.counters.get("subapertures", 0) > subapertures)  # noqa: B023
            kill(onboard)
        await_end(replay, onboard := aircraft(rig), ground)
        rig.assert_whole(replay, onboard, ground)


def test_a_cluster_gives_the_same_cloud(box, tmp_path):
    out = tmp_path / "cluster.npz"
    ifsar("process", box.path, "--out", out, "--scheduler", "local", timeout_s=COMPILE_S).check_returncode()
    assert_same_cloud(read_cloud(out), box.cloud)
