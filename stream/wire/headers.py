"""Headers to bytes and back. Whatever the bytes, decoding gives a message or `Refused`."""

from functools import cache
from typing import Any

import msgspec

from stream.wire import limits
from stream.wire.frames import Frame
from stream.wire.limits import Malformed, OverLimit, UnknownVersion
from stream.wire.messages import Message

VERSION = 1


def encode_header(message: Message) -> bytes:
    return msgspec.msgpack.encode({"v": VERSION, **msgspec.to_builtins(message)})


def decode_header(frame: Frame, expected: Any) -> Message:
    """The header as one of the `expected` types. Keys that it does not know are ignored."""
    if len(frame) > limits.HEADER_BYTES:
        raise OverLimit(f"a header has {len(frame)} bytes; the limit is {limits.HEADER_BYTES}")
    try:
        # Skimming builds nothing, so a list that only claims to be long never gets its memory.
        msgspec.msgpack.decode(frame, type=msgspec.Raw)
        fields = msgspec.msgpack.decode(frame)
        _check_depth(fields)
        _check_version(fields)
        message = _decoder(expected).decode(frame)
    except RecursionError as error:
        raise _too_deep() from error
    except (msgspec.DecodeError, ValueError, TypeError, OverflowError) as error:
        raise Malformed(f"a header cannot be read: {str(error)[:200]}") from error
    return message


@cache
def _decoder(expected: Any) -> msgspec.msgpack.Decoder[Message]:
    return msgspec.msgpack.Decoder(expected)


def _check_version(fields: object) -> None:
    if not isinstance(fields, dict) or type(fields.get("v")) is not int or "type" not in fields:
        raise Malformed("a header must be a map with a whole number `v` and a `type`")
    if fields["v"] != VERSION:
        raise UnknownVersion(f"the peer speaks version {fields['v']}, and this ifsar version {VERSION}")


def _check_depth(fields: object) -> None:
    level = [fields]
    for _ in range(limits.HEADER_DEPTH + 1):
        containers = [each for each in level if isinstance(each, dict | list)]
        if not containers:
            return
        level = [item for each in containers for item in (each.values() if isinstance(each, dict) else each)]
    raise _too_deep()


def _too_deep() -> OverLimit:
    return OverLimit(f"a header is nested more than {limits.HEADER_DEPTH} deep")
