"""The commands as a person meets them: the demo, Ctrl-C, summaries and errors."""

import os
import resource
import signal
import socket
import subprocess
import urllib.error
import urllib.request
from importlib.resources import files

import numpy as np
import psutil
import pytest

from sim import Simulator, load_scenario
from stream import open_pulses, read_cloud
from stream.store import Store
from tests.stream.peers import DEADLINE_S, until
from tests.system.rig import IFSAR, assert_exits, assert_same_cloud, event, ifsar
from tools.cli.main import main

SMALL = files("sim") / "scenarios" / "small.toml"


@pytest.fixture
def slow_demo(rig):
    """A demo in mid-flight, with its three children. Its flight would last for hours."""
    scenario = rig.folder / "long.toml"
    scenario.write_text(SMALL.read_text().replace("sweep_deg = 36", "sweep_deg = 360000"))
    arguments = ["demo", scenario, "--no-browser", "--store", rig.store, "--out", rig.folder / "cloud.npz"]
    environment = os.environ | {"TMPDIR": str(rig.folder)}
    with subprocess.Popen(
        [*IFSAR, *arguments], stderr=subprocess.PIPE, text=True, start_new_session=True, env=environment
    ) as demo:
        try:
            until(lambda: rig.stored_batches() > 2 or demo.poll() is not None)
            yield demo, psutil.Process(demo.pid).children()
        finally:
            demo.kill()


def gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_the_demo_runs_beside_a_users_own_modules(rig):
    for name in ("tools", "sim", "stream", "onboard"):
        (rig.folder / f"{name}.py").write_text("raise SystemExit('the wrong module')")
    result = ifsar(
        "demo", "small", "--once", "--no-browser", "--speed", "max", "--out", "c.csv", cwd=rig.folder
    )
    assert result.returncode == 0, result.stderr
    assert "using --aperture 6 --hop 3" in result.stderr
    assert "viewer at http://127.0.0.1:" in result.stderr
    assert len(read_cloud(rig.folder / "c.csv").points) > 50


def test_ctrl_c_stops_every_process_and_keeps_the_points(rig, slow_demo):
    demo, children = slow_demo
    os.killpg(demo.pid, signal.SIGINT)
    _, said = demo.communicate(timeout=DEADLINE_S)
    assert (demo.returncode, "Traceback" in said) == (0, False)
    assert len(children) == 3
    assert all(map(gone, children))
    cloud = read_cloud(rig.folder / "cloud.npz")
    assert len(cloud.points) > 0
    assert_same_cloud(cloud, rig.stored_cloud())
    assert not list(rig.folder.glob("ifsar-*"))


@pytest.mark.long
def test_a_killed_demo_leaves_no_process_behind(rig, slow_demo):
    demo, children = slow_demo
    demo.kill()
    until(lambda: all(map(gone, children)))
    assert len(read_cloud(rig.folder / "cloud.npz").points) > 0


@pytest.mark.long
def test_sigterm_ends_each_process_with_a_summary_and_the_flight_can_go_on(rig):
    gate = rig.proxy(rig.pulses, quota_bytes=rig.recording.wire_bytes // 2)
    source, aircraft, station = rig.replay(), rig.onboard(), rig.ground("--out", rig.folder / "cloud.npz")
    until(lambda: rig.stored_batches() > 10)
    assert [aircraft.stop(), station.stop()] == [0, 0]
    stored = event(station, "summary")["counters"]["downlink.points_stored"]
    assert stored == len(read_cloud(rig.folder / "cloud.npz").points) > 0
    assert event(aircraft, "summary")["counters"]["points"] >= stored
    gate.cut()
    gate.allow()
    rig.assert_whole(rig.onboard(), rig.ground(), source)


@pytest.mark.long
def test_a_full_disk_is_named_and_a_restart_loses_nothing(rig):
    source, station = rig.replay(), rig.ground()
    event(station, "ready")
    # Python ignores the signal for this limit, so writes beyond it fail as on a full disk.
    resource.prlimit(station.process.pid, resource.RLIMIT_FSIZE, (200_000, 200_000))
    aircraft = rig.onboard()
    assert_exits(1, station)
    assert "store.db: the disk is full" in event(station, "error")["message"]
    rig.assert_whole(rig.ground(), aircraft, source)


def test_the_viewer_admits_only_its_token(rig):
    station = rig.start("ground", "--points", rig.points, "--store", rig.store, "--token", "new")
    url = event(station, "viewer")["url"]
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with direct.open(url) as page:
        assert page.status == 200
    with pytest.raises(urllib.error.HTTPError, match="403"):
        direct.open(url.rsplit("/", 2)[0])


def test_simulate_writes_pulses_and_truth(tmp_path):
    result = ifsar("simulate", "small", "--out", "p.npz", "--truth", "t.npz", "--seed", 5, cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    assert open_pulses([tmp_path / "p.npz"]).collection.pulses == 720
    with np.load(tmp_path / "t.npz") as truth:
        assert np.array_equal(truth["xyz"], Simulator(load_scenario("small"), 5).truth()["xyz"])


@pytest.fixture
def run(monkeypatch, capsys, tmp_path):
    """A command that is expected to fail, run in this process: its exit code and what it said."""

    def run(line):
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr("sys.argv", ["ifsar", *line.split()])
        with pytest.raises(SystemExit) as exit_info:
            main()
        said = capsys.readouterr().err
        assert 1 <= len(said.splitlines()) <= 2, said
        return exit_info.value.code, said

    return run


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("simulate small", "either --publish"),
        ("simulate small --publish ipc://p --speed fast", "--speed is 'fast'"),
        ("simulate small --publish ipc://p --backlog lots", "--backlog is 'lots'"),
        ("simulate small --publish 5555", "not an endpoint"),
        ("simulate small --out p.npz --truth p.npz", "both p.npz"),
        ("replay gone.npz --publish ipc://p", "gone.npz: no such file"),
        ("replay gone.npz --publish ipc://p --key a.key_secret", "add --allow"),
        ("replay gone.npz --publish ipc://p --allow a.key", "needs --key"),
        ("onboard --pulses ipc://p --publish ipc://p", "its own endpoint"),
        ("onboard --pulses ipc://p --publish ipc://q --downlink 5", "--downlink is '5'"),
        ("onboard --pulses ipc://p --publish ipc://q --journal damaged.db", "journal is damaged"),
        ("ground --points ipc://p --store damaged.db", "store is damaged"),
        ("ground --points ipc://p --points ipc://p", "twice"),
        ("ground --points ipc://p --out cloud.doc", "extension"),
        ("ground --points ipc://p --store a.npz --out a.npz", "overwrite the store"),
        ("ground --points ipc://p --token short", "16 or more"),
        ("export damaged.db --out cloud.csv", "store is damaged"),
        ("export gone.db --out cloud.csv", "no such point store"),
        ("keys gone/name", "does not exist"),
        ("demo small --store damaged.db", "exists already"),
        ("demo nowhere", "cannot read the scenario"),
    ],
)
def test_bad_input_gets_a_short_message(run, tmp_path, line, message):
    Store.create(damaged := tmp_path / "damaged.db").close()
    damaged.write_bytes(damaged.read_bytes()[:6000])
    code, said = run(line)
    assert (code, message in said) == (2, True), said


@pytest.mark.parametrize(
    "line",
    [
        "simulate small --publish tcp://*:5555",
        "replay a.npz --publish tcp://0.0.0.0:5555",
        "onboard --pulses tcp://192.0.2.1:5555 --publish ipc://q",
        "onboard --pulses ipc://p --publish tcp://*:5556",
        "ground --points tcp://aircraft.invalid:5556",
        "ground --points ipc://p --host 0.0.0.0 --insecure",
    ],
)
def test_an_open_address_is_refused_before_any_socket_exists(run, monkeypatch, line):
    monkeypatch.delenv("IFSAR_TOKEN", raising=False)
    for opener in ("zmq.Context", "socket.create_server"):
        monkeypatch.setattr(opener, lambda *_, **__: pytest.fail("a socket was about to open"))
    code, said = run(line)
    assert (code, "others" in said) == (2, True)


def test_a_port_in_use_is_named(run):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        for line in (
            f"onboard --pulses ipc://p --publish tcp://127.0.0.1:{port}",
            f"ground --points ipc://p --store s.db --port {port}",
        ):
            code, said = run(line)
            assert (code, str(port) in said, "in use" in said) == (1, True, True)
