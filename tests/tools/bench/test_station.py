from tools.bench.station import measure_station


def test_a_tab_receives_both_clouds_whole():
    report = measure_station(1_000, 20_000, batches=3, browser=False)
    assert (report.small.points, report.large.points) == (1_000, 20_000)
    assert report.add_batch_ratio == report.large.add_batch_ms / report.small.add_batch_ms
