from dataclasses import replace

import numpy as np

from stream.files.centers_reader import read_centers
from stream.store import Store
from tests.stream.samples import make_batch, make_centers
from tests.system.rig import ifsar


def test_centers_are_exported_only_if_the_store_has_some(tmp_path):
    path, out = tmp_path / "flight.db", tmp_path / "centers.csv"
    with Store.create(path) as store:
        store.append(store.add_platform("one"), make_batch(0))
        refused = ifsar("export", path, "--centers-out", out)
        assert (refused.returncode, "onboard --centers" in refused.stderr, out.exists()) == (2, True, False)
        for number in (2, 1):
            store.append(0, replace(make_batch(number), centers=make_centers(number)))
    assert ifsar("export", path, "--centers-out", out).returncode == 0
    assert np.array_equal(read_centers(out), np.concatenate([make_centers(1), make_centers(2)]))
