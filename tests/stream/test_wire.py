import struct
import tracemalloc
import zlib
from dataclasses import replace

import msgpack
import msgspec
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from onboard.model.points import point_dtype
from onboard.model.pulses import Channel
from stream.wire import limits
from stream.wire.headers import decode_header, encode_header
from stream.wire.limits import Malformed, OverLimit, Refused, UnknownVersion
from stream.wire.messages import FROM_AIRCRAFT, FROM_SOURCE, Beat, Failure, Points, WantPulses
from stream.wire.points import Batch, pack_batch, unpack_batch
from stream.wire.pulses import check_collection, pack_block, pulse_bytes, unpack_block
from tests.stream.peers import header
from tests.stream.samples import collection_of, make_batch, make_block, make_centers, same_pulses

small = st.integers(1, 5)
counts = st.integers(0, limits.COUNT)
texts = st.text("a\0\né😀")
scalars = st.none() | st.booleans() | st.integers(-(2**63), 2**64 - 1) | st.floats() | texts | st.binary()
values = st.recursive(scalars, lambda each: st.lists(each) | st.dictionaries(texts, each), max_leaves=8)


def nested(depth):
    return [nested(depth - 1)] if depth else 0


@given(small, small, small, st.integers(0, 2**40), st.integers(0, 7))
def test_a_block_survives_the_wire_at_any_alignment(channels, pulses, samples, first_pulse, offset):
    block = make_block(pulses + 1, channels=channels, samples=samples, first_pulse=first_pulse).part(1, 9)
    message, frames = pack_block(block, "s", 12.5)
    moved = [memoryview(bytes(offset) + bytes(frame))[offset:] for frame in frames]
    decoded = decode_header(encode_header(message), FROM_SOURCE)
    received = unpack_block(decoded, moved, collection_of(block))
    assert decoded == message
    assert same_pulses(received, block)
    assert received.signal.flags.aligned
    assert received.signal.flags.writeable
    assert sum(map(len, frames)) == pulses * pulse_bytes(collection_of(block))


def test_samples_are_not_copied_either_way():
    block = make_block(4)
    assert np.shares_memory(
        unpack_block(*pack_block(block, "s", None), collection_of(block)).signal, block.signal
    )


@given(st.integers(0, 2**32 - 1), st.integers(0, 40), st.booleans(), st.booleans(), st.booleans())
def test_a_batch_survives_the_wire(subaperture, count, polarimetric, quicklook, deflate):
    batch = make_batch(subaperture, count, polarimetric=polarimetric, quicklook=quicklook)
    described, *frames = pack_batch(batch, deflate=deflate)
    message = Points(stream="f", lane=0, sequence=subaperture, batch=described)
    received = unpack_batch(decode_header(encode_header(message), FROM_AIRCRAFT).batch, *frames)
    assert received.points.dtype == batch.points.dtype
    assert received.points.tobytes() == batch.points.tobytes()
    assert replace(received, points=None, quicklook=None) == replace(batch, points=None, quicklook=None)
    assert not quicklook or np.array_equal(received.quicklook.levels, batch.quicklook.levels)
    assert not quicklook or received.quicklook.placement == batch.quicklook.placement


@given(st.integers(0, 40), st.booleans(), st.booleans())
def test_centers_survive_the_wire_and_an_unknown_kind_is_ambiguous(count, deflate, name_columns):
    centers = make_centers(1, count)
    sent = centers.copy()
    sent["kind"][:1] = 200
    batch = replace(make_batch(1), centers=sent)
    described, *frames = pack_batch(batch, deflate=deflate, name_columns=name_columns)
    header = encode_header(Points(stream="f", lane=0, sequence=0, batch=described))
    assert np.array_equal(unpack_batch(decode_header(header, FROM_AIRCRAFT).batch, *frames).centers, centers)


def test_an_origin_off_the_earth_is_refused():
    origin = {"latitude_deg": 91.0, "longitude_deg": 0.0, "height_m": 0.0}
    header = msgspec.msgpack.encode({"v": 1, "type": "flight", "stream": "f", "name": "a", "origin": origin})
    with pytest.raises(Malformed, match="off the Earth"):
        decode_header(header, FROM_AIRCRAFT)


@given(counts, counts, texts, st.sampled_from([1, 3000]))
def test_a_want_carries_any_error_message(next_pulse, credit, text, repeats):
    failure = Failure.of(OSError(text * repeats + "\udcff"))
    want = WantPulses(stream="s", reader="r", next=next_pulse, safe=0, credit=credit, failure=failure)
    assert decode_header(encode_header(want), WantPulses) == want


@given(values)
def test_unknown_keys_are_ignored(value):
    assert decode_header(header("beat", "s", later=value), FROM_SOURCE) == Beat(stream="s")


@given(st.sampled_from(["v", "type", "stream", "first_pulse", "shape", "arrays", "origin_s"]), values)
def test_any_value_in_a_header_gives_the_same_pulses_or_a_refusal(key, value):
    block = make_block(3)
    message, frames = pack_block(block, "s", None)
    changed = msgpack.packb(msgpack.unpackb(encode_header(message)) | {key: value})
    try:
        received = unpack_block(decode_header(changed, FROM_SOURCE), frames, collection_of(block))
    except Refused:
        return
    assert np.array_equal(received.signal, block.signal)


def test_a_block_built_by_hand_is_read():
    arrays = {
        "later": b"?",
        "time_s": struct.pack("<d", 0.25),
        "signal": struct.pack("<4f", 1, 2, 3, 4),
        "tx_m": struct.pack("<3d", 7, 8, 9),
        **dict.fromkeys(["start_hz", "step_hz", "reference_m"], struct.pack("<d", 5)),
    }
    message = decode_header(
        header("pulses", first_pulse=6, shape=[1, 1, 2], arrays=list(arrays)), FROM_SOURCE
    )
    block = unpack_block(message, list(arrays.values()), collection_of(make_block(1, channels=1)))
    assert block.signal.tolist() == [[[1 + 2j, 3 + 4j]]]
    assert block.rx_m.tolist() == block.tx_m.tolist() == [[[7, 8, 9]]]
    assert (block.first_pulse, block.time_s.tolist(), block.valid.tolist()) == (6, [0.25], [[True]])


def test_points_with_other_columns_are_read_into_our_schema():
    columns = (("z", "<f8"), ("later", "<u2"), ("y", "<f4"), ("x", "<i4"))
    described = Batch(subaperture=1, time_s=0, count=1, columns=columns)
    points = unpack_batch(described, struct.pack("<dHfi", 3, 99, 2, 1), b"").points
    assert points.dtype == point_dtype()
    assert points[["x", "y", "z", "flags"]].tolist() == [(1, 2, 3, 0)]
    assert np.isnan(points["rcs_db"]).all()


@pytest.mark.parametrize(
    ("frame", "refusal"),
    [
        (b"", Malformed),
        (b"\xc1", Malformed),
        (msgpack.packb([1, "beat"]), Malformed),
        (header("beat") + b"\0", Malformed),
        (header("later"), Malformed),
        (header("beat", stream=5), Malformed),
        (header("end", pulses=-1), Malformed),
        (header("beat", v=True), Malformed),
        (b"\xdd\xff\xff\xff\xff", Malformed),
        (header("beat", v=2), UnknownVersion),
        (header("beat", later=nested(limits.HEADER_DEPTH)), OverLimit),
        (b"\x91" * 60_000 + b"\0", OverLimit),
        (header("beat", later=bytes(limits.HEADER_BYTES)), OverLimit),
    ],
    ids=lambda value: repr(value)[:40],
)
def test_bad_headers_are_refused(frame, refusal):
    with pytest.raises(refusal):
        decode_header(frame, FROM_SOURCE)


def test_nesting_up_to_the_limit_is_read():
    assert decode_header(header("beat", later=nested(limits.HEADER_DEPTH - 1)), FROM_SOURCE) == Beat(
        stream=""
    )


@pytest.mark.parametrize(
    "change",
    [
        {"shape": (2, 4, 16)},
        {"shape": (3, 2, 16)},
        {"shape": (2, 0, 16)},
        {"shape": (2, 2**40, 16)},
        {"first_pulse": limits.COUNT},
        {"arrays": ("signal",)},
        {"arrays": ("signal",) * 8},
    ],
)
def test_a_block_that_contradicts_its_frames_is_refused(change):
    block = make_block(3)
    message, frames = pack_block(block, "s", None)
    with pytest.raises(Refused):
        unpack_block(msgspec.structs.replace(message, **change), frames, collection_of(block))


@pytest.mark.parametrize(
    "change",
    [{"channels": ()}, {"channels": (Channel(-1),)}, {"samples": 2**30}, {"name": "n" * 999}, {"pulses": -1}],
)
def test_an_impossible_collection_is_refused(change):
    with pytest.raises(Refused):
        check_collection(msgspec.structs.replace(collection_of(make_block(1)), **change))


@pytest.mark.parametrize(
    "change",
    [
        {"count": 2**40},
        {"columns": [["x", "|O"], ["y", "<f4"], ["z", "<f4"]]},
        {"columns": [["x", "<f4"]] * 3},
        {"quicklook": {"shape": [limits.IMAGE_SIDE + 1, 1], "range_db": [0, 1], "size_m": [1, 1]}},
        {"count": 1},
    ],
)
def test_bad_points_are_refused_without_unpacking_them(change):
    batch = {"subaperture": 0, "time_s": 0, "count": 0, "deflated": True} | change
    frame, swollen = header("points", lane=0, sequence=0, batch=batch), zlib.compress(bytes(10_000_000))
    tracemalloc.start()
    try:
        with pytest.raises(Refused):
            unpack_batch(decode_header(frame, FROM_AIRCRAFT).batch, swollen, b"")
        assert tracemalloc.get_traced_memory()[1] < 1_000_000
    finally:
        tracemalloc.stop()
