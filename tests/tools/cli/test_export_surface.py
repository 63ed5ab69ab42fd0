"""`--surface`, and the options that go with it."""

import numpy as np
import pytest

from stream.flight_log import Part
from stream.store import Store
from stream.wire.surface import SURFACE_LANE
from tests.stream.samples import make_batch, surface_of, with_looks
from tests.system.rig import ifsar

BATCHES = with_looks([make_batch(number) for number in range(6)])


def test_a_surface_is_exported_only_if_the_store_has_one_and_gaps_are_told(tmp_path):
    path, out = tmp_path / "flight.db", tmp_path / "surface.npz"
    with Store.create(path) as store:
        log = store.flight_log("drone", flight="f", endpoint="radio")
        log.keep([Part(SURFACE_LANE, 0, make_batch(0))])  # As a released station stores a look.
        refused = ifsar("export", path, "--surface", out)
        assert (refused.returncode, "onboard --terrain" in refused.stderr, out.exists()) == (2, True, False)
        log.keep([Part(SURFACE_LANE, number, batch) for number, batch in enumerate(BATCHES[::2], 1)])
    result = ifsar("export", path, "--surface", out)
    assert (result.returncode, "lacks 1 of the surface's messages" in result.stderr) == (0, True)
    np.testing.assert_array_equal(np.load(out)["height_m"], surface_of(BATCHES).height_m)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("export flight.npz --surface flight.npz", "would overwrite the input"),
        ("ground --points ipc://points --out map.npz --surface map.npz", "would overwrite the file of --out"),
        ("ground --points ipc://points --surface map.laz", ".tif"),
        ("onboard --pulses ipc://pulses --publish ipc://points --cell 1", "add --terrain"),
        ("onboard --pulses ipc://pulses --publish ipc://points --terrain --cell -1", "--cell is -1"),
        ("demo small --surface map.tif", "forms no height map"),
    ],
)
def test_bad_options_are_refused_before_any_work(tmp_path, line, message):
    result = ifsar(*line.split(), cwd=tmp_path)
    assert (result.returncode, message in result.stderr) == (2, True), result.stderr
