"""Short forms of the link and latency benchmarks. They check counts, order and queues, never times."""

import pytest
from msgspec.structs import replace

from sim import load_scenario
from stream.links.pulse_receiver import WINDOW_BYTES, WINDOW_PULSES
from tools.bench.latency import measure_latency, plot_latency
from tools.bench.link import measure_link


@pytest.mark.parametrize("encrypted", [False, True])
def test_the_link_benchmark_moves_every_pulse_in_order(encrypted):
    report = measure_link(40, encrypted=encrypted)
    assert report.pulses_received == report.pulses_sent > 4000
    assert report.in_order
    assert 0 < report.queue_peak_bytes <= WINDOW_BYTES


@pytest.mark.long
def test_the_latency_benchmark_accounts_for_every_pulse(tmp_path, monkeypatch):
    monkeypatch.setattr("tools.bench.latency._MOST_STEPS", 1)
    scenario = load_scenario("small")
    report = measure_latency(replace(scenario, track=replace(scenario.track, sweep_deg=120)))
    assert report.unpaced.subapertures == list(range(39))
    assert report.unpaced.pulses_dropped == 0
    for flight in (report.half_rate, report.double_rate):
        assert flight.pulses_processed + flight.pulses_dropped == flight.pulses_sent == 2400
        assert flight.subapertures == list(range(len(flight.latency_ms)))
        assert flight.backlog_peak_bytes <= flight.backlog_limit_bytes
        assert flight.queue_peak_pulses <= WINDOW_PULSES
    assert 0 < report.p50_ms <= report.p99_ms <= report.max_ms
    plot_latency(report, tmp_path / "latency.png")
    assert (tmp_path / "latency.png").read_bytes().startswith(b"\x89PNG")
