import threading
from collections import Counter

import numpy as np
import pytest

from onboard.errors import InputError
from onboard.model.pulses import PulseBlock
from onboard.model.settings import Adjustment, Change, Settings
from stream import Selection, open_pulses
from stream.files.pulse_log import Setup
from stream.storage import recorder as module
from stream.storage.recorder import Recorder
from tests.stream.samples import collection_of, make_block, same_pulses

WHOLE = make_block(100)
SETUP = Setup(collection_of(WHOLE), Settings())


@pytest.fixture
def path(tmp_path):
    return tmp_path / "0001-f.pulses"


def record(path, blocks, setup=SETUP, claim=lambda _: None):
    recorder = Recorder(path, setup, claim, counters := Counter())
    for block in blocks:
        recorder.add(block)
    recorder.close()
    return counters


def spans(path, *arguments):
    return [(block.first_pulse, block.end_pulse) for block in open_pulses(path).blocks(*arguments)]


def test_pulses_come_back_as_they_were_with_their_gaps(path):
    record(path, [*WHOLE.part(0, 50).split(10), *WHOLE.part(70, 100).split(10)])
    assert spans(path, 32, 5) == [(5, 37), (37, 50), (70, 100)]
    for block in open_pulses(path.parent).blocks(7):
        assert same_pulses(block, WHOLE.part(block.first_pulse, block.end_pulse))
    one = next(open_pulses(path, Selection(passes=(2,), sgn=1)).blocks(10))
    assert np.array_equal(one.signal, WHOLE.signal[1:, :10].conj())


@pytest.mark.parametrize("zeros", [0, 20_000], ids=["kill", "power cut"])
def test_a_file_that_is_cut_anywhere_is_an_input_and_is_carried_on(path, zeros):
    record(path, WHOLE.split(20))
    whole = path.read_bytes()
    for size in np.random.default_rng(0).integers(len(whole) // 4, len(whole), 12):
        path.write_bytes(whole[:size] + bytes(zeros))
        assert 20 <= open_pulses(path).collection.pulses >= 100 * size / len(whole) - 25
        record(path, WHOLE.split(13))
        assert same_pulses(PulseBlock.join(list(open_pulses(path).blocks())), WHOLE)


def test_damaged_samples_cost_only_their_block(path, caplog):
    record(path, WHOLE.split(20))
    path.write_bytes(path.read_bytes().replace(WHOLE.signal[0, 45].tobytes(), bytes(128)))
    assert spans(path) == [(0, 40), (60, 100)]
    assert "pulses 40 to 59 are damaged" in caplog.text


def test_damage_anywhere_gives_pulses_or_a_clear_error(path):
    record(path, WHOLE.part(0, 4).split(2))
    whole, rng, outcomes = path.read_bytes(), np.random.default_rng(0), Counter()
    for place in rng.integers(0, len(whole), 200):
        path.write_bytes(whole[:place] + rng.bytes(2) + whole[place + 2 :])
        try:
            for block in open_pulses(path).blocks():
                assert same_pulses(block, WHOLE.part(block.first_pulse, block.end_pulse))
            outcomes["read"] += 1
        except InputError:
            outcomes["refused"] += 1
    assert len(outcomes) == 2


def test_a_disk_that_hangs_holds_nothing_up_and_the_loss_is_counted(path, monkeypatch, caplog):
    monkeypatch.setattr(module, "QUEUE_BYTES", WHOLE.nbytes // 4)
    is_back, counters = threading.Event(), Counter()
    recorder = Recorder(path, SETUP, lambda _: is_back.wait() and None, counters)
    for block in WHOLE.split(10):
        recorder.add(block)
    is_back.set()
    recorder.close()
    assert counters == {"pulses_recorded": 30, "pulses_not_recorded": 70}
    assert "too slow" in caplog.text


def test_a_recording_is_processed_as_it_was_flown_but_for_the_options_given(path):
    flown = Settings(aperture_deg=6, heights_m=(0, 5), pfa=1e-3, terrain=True)
    change = Change(40, Adjustment(heights_m=(1, 2), pfa=1e-4))
    record(path, [WHOLE], Setup(SETUP.collection, flown, (change,)))
    for same in (Settings(terrain=True), flown):
        assert open_pulses(path).as_flown(same) == (flown, (change,))
    assert open_pulses(path).as_flown(Settings(m1=9)) == (
        Settings(aperture_deg=6, heights_m=(0, 5), m1=9),
        (Change(40, Adjustment(heights_m=(1, 2))),),
    )
