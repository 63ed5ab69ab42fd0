import sqlite3
from contextlib import closing

import numpy as np
import pytest

from onboard.errors import IfsarError, InputError
from onboard.model.pulses import Origin
from stream.flight_log import Part
from stream.store import Store
from tests.stream.samples import make_batch, points_of


@pytest.fixture
def path(tmp_path):
    return tmp_path / "points ?#.db"


def test_a_reader_sees_batches_as_they_are_written(path):
    with Store.create(path) as writer, Store.open(path) as reader:
        assert reader.platforms() == []
        assert len(reader.cloud().points) == 0
        platform = writer.add_platform("one")
        cursor = 0
        for subaperture in range(3):
            sent = make_batch(subaperture)
            writer.append(platform, sent)
            [(cursor, _, kept)] = reader.batches_after(cursor)
            assert np.array_equal(kept.points, sent.points)
            assert np.array_equal(kept.quicklook.levels, sent.quicklook.levels)
            assert (kept.antenna_m, kept.counters) == (sent.antenna_m, sent.counters)
        assert len(reader.batches_after(0, limit=2)) == 2
        assert not reader.platforms()[0].ended
        writer.end(platform)
        assert reader.platforms()[0].ended


def test_the_cloud_is_ordered_by_platform_and_subaperture(path):
    with Store.create(path) as store:
        plain = store.flight_log("plain", flight="f", endpoint="e")
        store.append(store.add_platform("polarimetric"), make_batch(0, 1, polarimetric=True))
        plain.keep([Part(0, 0, make_batch(0, 1)), Part(0, 1, make_batch(1, 1)), Part(1, 0, make_batch(0, 1))])
        cloud = store.cloud()
        assert [platform for _, platform, _ in store.batches_after()] == [1, 0, 0, 0]
        assert plain.lane_lengths()[:3] == [2, 1, 0]
    assert cloud.platforms == ("plain", "polarimetric")
    assert cloud.points[["platform", "subaperture"]].tolist() == [(0, 0), (0, 0), (0, 1), (1, 0)]
    assert np.isnan(cloud.points["pol_alpha_deg"]).tolist() == [True, True, True, False]


def test_a_new_flight_takes_the_place_of_the_last_and_both_are_kept(path):
    first, second = make_batch(1), make_batch(2)
    with Store.create(path) as store:
        store.append(store.add_platform("a", flight="first", endpoint="tcp://127.0.0.1:1"), first)
        store.append(store.add_platform("a", flight="second", endpoint="tcp://127.0.0.1:1"), second)
        assert store.add_platform("a", flight="second", endpoint="tcp://127.0.0.1:2") == 0
        assert [each.flight for each in store.platforms()] == ["second"]
        assert [each.number for each in store.flights()] == [1, 2]
        assert np.array_equal(store.cloud().points, second.points)
        assert np.array_equal(points_of(batch for *_, batch in store.batches_after()), second.points)
        assert np.array_equal(store.cloud(flight=1).points, first.points)
        with pytest.raises(InputError, match="no flight 3"):
            store.cloud(flight=3)


def test_the_work_for_a_batch_does_not_grow_with_the_store(path):
    batch = make_batch(0, quicklook=False)
    with Store.create(path) as store:
        platform = store.add_platform("one")

        def steps_to_add_and_read(cursor):
            steps = []
            store._database._connection.set_progress_handler(lambda: steps.append(1), 1)
            store.append(platform, batch)
            store.batches_after(cursor)
            return len(steps)

        counts = [steps_to_add_and_read(cursor) for cursor in range(300)]
    assert counts[-1] == counts[5]


def test_a_second_writer_cannot_double_a_batch(path):
    with Store.create(path) as one, Store.create(path) as other:
        logs = [store.flight_log("a", flight="f", endpoint="e") for store in (one, other)]
        parts = [Part(0, 0, make_batch(0))]
        logs[0].keep(parts)
        logs[1].keep(parts, repeatable=True)
        with pytest.raises(IfsarError, match="another process"):
            logs[1].keep(parts)
        assert len(one.cloud().points) == 5


def test_a_full_disk_is_named_and_the_store_keeps_what_it_has(path):
    with Store.create(path) as store:
        platform = store.add_platform("one")
        store.append(platform, make_batch(0))
        store._database._connection.execute("PRAGMA max_page_count = 1")
        with pytest.raises(IfsarError, match="disk is full"):
            store.append(platform, make_batch(1, 1000))
        assert len(store.cloud().points) == 5


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("PRAGMA user_version = 99", "format version 99"),
        ("PRAGMA application_id = 7", "not an ifsar point store"),
        ("UPDATE batches SET points = zeroblob(length(points))", "damaged .*checksum"),
        ("UPDATE batches SET header = 3", "damaged"),
        ("DROP TABLE batches", "damaged"),
    ],
)
def test_a_changed_file_is_refused(path, change, message):
    with Store.create(path) as store:
        store.append(store.add_platform("one"), make_batch(0))
    with closing(sqlite3.connect(path, isolation_level=None)) as sql:
        sql.execute(change)
    with pytest.raises(InputError, match=message), Store.open(path) as store:
        store.cloud()


def test_other_files_are_refused_and_left_alone(path):
    with pytest.raises(InputError, match="no such point store"):
        Store.open(path)
    with pytest.raises(InputError, match="cannot open"):
        Store.create(path / "inside.db")
    path.write_text("x,y,z\n" * 100)
    with pytest.raises(InputError, match="not an ifsar point store"):
        Store.create(path)
    assert path.read_text() == "x,y,z\n" * 100


@pytest.mark.parametrize("elsewhere", [None, Origin(40.0, -84.0, 251.0), Origin(40.00001, -84.0, 250.0)])
def test_only_platforms_with_one_origin_make_one_cloud(path, elsewhere):
    origin = Origin(40.0, -84.0, 250.0)
    with Store.create(path) as store:
        for name, place in (("one", origin), ("two", Origin(40 + 1e-12, -84.0, 250.0))):
            store.append(store.add_platform(name, origin=place), make_batch(0))
        assert store.cloud().origin == origin
        store.append(store.add_platform("three", origin=elsewhere), make_batch(0))
        for read in (store.cloud, store.centers):
            with pytest.raises(InputError, match=r"one \(flight 1\).*three \(flight 3\).*--flight"):
                read()
        assert store.cloud(3).origin == elsewhere
