from tools.bench.machine import cpu_ticks


def test_the_stolen_share_is_of_the_time_that_had_work(tmp_path):
    path = tmp_path / "stat"
    path.write_text("cpu  100 0 10 500 7 0 0 5 0 0\ncpu0 1 1 1 1 1 1 1 1 0 0\n")
    before = cpu_ticks(path)
    path.write_text("cpu  160 0 20 900 9 0 5 30 0 0\n")
    assert cpu_ticks(path).stolen_share_since(before) == 0.25


def test_nothing_is_stolen_where_the_system_does_not_tell(tmp_path):
    ticks = cpu_ticks(tmp_path / "missing")
    assert ticks.stolen_share_since(ticks) == 0
