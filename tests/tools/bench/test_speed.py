"""That the benchmark compares like with like. It asserts no times."""

import json

import msgspec
import numpy as np
import pytest

from onboard import Settings
from tests.onboard.scenes import flight
from tools.bench import peers
from tools.bench.speed import fastest_s
from tools.bench.tables import publish
from tools.bench.workloads import Workload


@pytest.mark.long
def test_every_peer_focuses_the_same_pulses_on_the_same_grid():
    collection, block = flight([(0.6, -0.9, 0)], snr_db=None)
    workload = Workload("point", collection, Settings(), block, block, image_pixels=64, pixel_m=0.05)
    expected = 32 + peers.ground_axes(workload) @ (0.6, -0.9, 0) / 0.05
    images = [calls[1]() for calls in peers.fastsar_formers(workload).values()]
    for image in [*images, peers.nufft_former(workload, threads=1)()[1]]:
        assert np.unravel_index(np.abs(image).argmax(), image.shape) == pytest.approx(expected, abs=1)


def test_jobs_take_turns_after_warming_up():
    calls = []
    seconds = fastest_s({name: lambda name=name: calls.append(name) for name in "ab"}, turns=2)
    assert "".join(calls) == "ababab"
    assert np.isfinite(list(seconds.values())).all()


def test_reports_become_a_table_and_json(tmp_path, capsys):
    kind = msgspec.defstruct("Report", ["total_ms", "stages_ms"])
    publish({"lot": kind(1234.5, {"locate": 0.25})}, 0.25, tmp_path / "report.json")
    assert json.loads((tmp_path / "report.json").read_text())["lot"]["stages_ms"] == {"locate": 0.25}
    lines = [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]
    assert lines[-3:-1] == ["total ms 1,234", "stages ms: locate 0.25"]
    assert "25% of its CPU time" in lines[-1]
