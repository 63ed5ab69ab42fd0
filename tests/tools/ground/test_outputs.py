import numpy as np
import pytest
from matplotlib.image import imread

from onboard.errors import InputError
from onboard.model.points import Cloud
from stream.files import read_cloud
from tests.stream.samples import points_of
from tests.stream.tiled import strip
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


@pytest.mark.parametrize("along", ["x", "y"])
def test_a_site_far_from_the_origin_fills_the_picture_and_the_scale_of_heights(tmp_path, along):
    points = points_of(strip(range(100)))
    if along == "y":
        points["x"], points["y"] = points["y"].copy(), points["x"].copy()
    save_cloud(tmp_path / "site.png", Cloud(points))
    color = imread(tmp_path / "site.png")[..., :3]
    color = color[:, : int(0.88 * color.shape[1])]  # Without the color bar.
    colored = np.ptp(color, axis=2) > 0.2
    assert (np.ptp(np.nonzero(colored), axis=1) > 0.6 * np.array(colored.shape)).all()
    assert set(color[colored].argmax(axis=1)) == {0, 1, 2}


def test_an_unknown_extension_lists_the_known_ones(tmp_path):
    with pytest.raises(InputError, match=r"\.csv, \.ply, \.npz, \.las, \.laz, \.png"):
        check_output(tmp_path / "cloud.jpg")
