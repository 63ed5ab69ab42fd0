"""A recording that grows gives the pulses of the finished one."""

import types

import numpy as np
import pytest

from onboard import PulseBlock
from onboard.errors import InputError
from stream.files.recordings import following
from stream.files.recordings.following import FollowedRecording
from stream.files.selection import Selection
from tests.stream.files.recordings.cards import Card, read

STEPS = 23


class Recorder:
    """Takes the card's files away, and puts a little more of each back at every sleep."""

    def __init__(self, folder, monkeypatch, in_turn=()):
        self.now_s, self.step, self._in_turn = 0.0, 0, in_turn
        self._files = {path: path.read_bytes() for path in folder.iterdir() if path.suffix != ".toml"}
        for path in self._files:
            path.unlink()
        clock = types.SimpleNamespace(sleep=self._sleep, monotonic=lambda: self.now_s)
        monkeypatch.setattr(following, "time", clock)

    def _sleep(self, span_s):
        self.now_s, self.step = self.now_s + span_s, self.step + 1
        for path, data in self._files.items():
            share = self.step / STEPS
            if path.name in self._in_turn:
                share = share * len(self._in_turn) - self._in_turn.index(path.name)
            if share > 0:
                path.write_bytes(data[: int(len(data) * share)])


def assert_follows(path, recorder, whole):
    source, blocks, steps = FollowedRecording([path], Selection(), 1.0), [], []
    for block in source.blocks(16):
        blocks.append(block)
        steps.append(recorder.step)
    assert source.collection.pulses is None
    assert steps[0] < STEPS
    found = PulseBlock.join(blocks)
    for name in ("signal", "tx_m", "rx_m", "time_s", "boresight", "sweep_travel_m"):
        np.testing.assert_array_equal(getattr(found, name), getattr(whole, name))


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {
            "header_bytes": 100,
            "sweep_header_bytes": 3,
            "switched": 2,
            "triangular": True,
            "sweeps_per_turn": 2,
        },
        {"interval_s": None, "times": "times.csv", "first_s": 0},
    ],
    ids=["plain", "switched", "times"],
)
def test_growing_files_give_the_same_pulses_before_they_are_whole(tmp_path, monkeypatch, changes):
    card = Card(tmp_path, 300, **changes)
    np.savetxt(tmp_path / "times.csv", card.starts_s, "%.6f", header="time_s", comments="")
    whole = read(card.write())
    assert_follows(card.path, Recorder(tmp_path, monkeypatch), whole)


@pytest.mark.parametrize("header_bytes", [0, 10])
def test_new_files_are_followed_too(tmp_path, monkeypatch, header_bytes):
    card, names = Card(tmp_path, 300, header_bytes=header_bytes), ["part9.bin", "part10.bin", "part11.bin"]
    whole = read(card.write(file="sweeps.bin"))
    for name, samples in zip(names, np.split(card.samples(), 3), strict=True):
        (tmp_path / name).write_bytes(card.bytes(samples))
    assert_follows(card.describe(file="part*.bin"), Recorder(tmp_path, monkeypatch, names), whole)


def test_profiles_wait_until_their_static_echoes_are_known(tmp_path, monkeypatch):
    changes = {"band_hz": [9.2e9, 9.7e9], "type": "complex64", "sample_rate_hz": 6e8, "samples": 150}
    whole = read(path := Card(tmp_path, 1500, profiles=True, remove_static=True, **changes).write())
    assert_follows(path, Recorder(tmp_path, monkeypatch), whole)


def test_a_recorder_that_never_starts_is_an_error(tmp_path, monkeypatch):
    path = Card(tmp_path).describe()
    Recorder(tmp_path, monkeypatch)
    with pytest.raises(InputError, match=r"navigation\.csv: no such file"):
        FollowedRecording([path], Selection(), 1.0)


def test_only_what_grows_by_whole_sweeps_can_be_followed(tmp_path):
    with pytest.raises(InputError, match='order starts with "sweep"'):
        FollowedRecording([Card(tmp_path, order=["channel", "sweep", "sample"]).write()], Selection(), 0.01)
    with pytest.raises(InputError, match=r"only a flight\.toml"):
        FollowedRecording([tmp_path / "pulses.npz"], Selection(), 0.01)
