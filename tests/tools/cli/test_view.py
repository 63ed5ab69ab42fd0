import re
import subprocess

from stream.files import write_cloud
from tests.stream.files.samples import random_cloud
from tests.system.rig import IFSAR, ifsar
from tests.tools.ground.viewing import get
from tools.ground.parcels import read_header


def test_view_serves_a_cloud_until_it_is_stopped(tmp_path):
    write_cloud(tmp_path / "cloud.laz", random_cloud(30))
    command = [*IFSAR, "view", tmp_path / "cloud.laz", "--no-browser"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as viewer:
        try:
            url = re.search(r"http://127\.0\.0\.1:\d+/", viewer.stderr.readline())[0]
            header = read_header(get(url + "api/looks/0")[1])
            assert header.points.count + header.rejected.count == 30
        finally:
            viewer.terminate()
        assert (viewer.wait(60), viewer.stderr.read()) == (0, "")


def test_a_missing_cloud_is_one_line_and_exit_2(tmp_path):
    result = ifsar("view", tmp_path / "absent.ply", "--no-browser")
    assert result.returncode == 2
    assert result.stderr == f"ifsar: {tmp_path / 'absent.ply'}: no such file or folder; check the path\n"
