import numpy as np
import pytest
from matplotlib.image import imread

from onboard.errors import InputError
from onboard.model.points import Cloud
from stream.files import read_cloud
from tests.tools.ground.viewing import ring_batch
from tools.ground.outputs import check_output, save_cloud


def test_fusing_writes_scatterers_and_leaves_fused_ones_alone(tmp_path):
    points = np.concatenate([ring_batch(number, count=8).points for number in range(6)])
    points["z"] = 1
    fused = save_cloud(tmp_path / "fused.ply", Cloud(points, ("north",)), fuse=True)
    save_cloud(tmp_path / "again.ply", fused, fuse=True)
    assert read_cloud(tmp_path / "fused.ply").points["looks"].tolist() == [6] * 8
    assert (tmp_path / "again.ply").read_bytes() == (tmp_path / "fused.ply").read_bytes()


@pytest.mark.parametrize("count", [0, 200])
def test_the_picture_has_points_in_three_views(tmp_path, count):
    save_cloud(tmp_path / "cloud.png", Cloud(ring_batch(1, count).points, (r"$\broken{$",)))
    color = imread(tmp_path / "cloud.png")[..., :3]
    without_color_bar = np.ptp(color, axis=2)[:, : int(0.88 * color.shape[1])] > 0.2
    assert [third.any() for third in np.array_split(without_color_bar, 3, axis=1)] == [count > 0] * 3


def test_an_unknown_extension_lists_the_known_ones(tmp_path):
    with pytest.raises(InputError, match=r"\.csv, \.ply, \.npz, \.las, \.laz, \.png"):
        check_output(tmp_path / "cloud.jpg")
