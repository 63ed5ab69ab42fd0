"""Read TOML as people save and type it, into a strict msgspec type."""

import codecs
import difflib
import math
import tomllib
from collections.abc import Iterable, Iterator
from typing import Any, TypeVar

import msgspec
from msgspec import inspect

from onboard.errors import InputError

T = TypeVar("T")

# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_BYTE_ORDER_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
}
_SEQUENCES = (inspect.VarTupleType, inspect.ListType)


def decode_toml(data: bytes, kind: type[T], source: str) -> T:
    """The `kind` that a TOML document describes. `source` names the document in error messages."""
    try:
        table = tomllib.loads(_text(data, source))
    except tomllib.TOMLDecodeError as error:
        remedy = 'Write each key once, as key = 1.5 or key = "text".'
        if "\\" in str(error) or "hex value" in str(error):
            remedy = "Write a path with / between its folders, or in single quotes."
        raise InputError(f"{source} is not valid TOML: {error}\n{remedy}") from None
    return convert_table(table, kind, source)


def convert_table(table: dict[str, Any], kind: type[T], source: str) -> T:
    """The `kind` that plain values describe, checked as those of a file would be."""
    try:
        return msgspec.convert(_checked(table, inspect.type_info(kind), ""), kind)
    except _UnknownKeyError as error:
        raise InputError(f"{source}: {error.explained(inspect.type_info(kind), table)}") from None
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    except msgspec.ValidationError as error:
        problem, _, key = str(error).partition(" - at `$.")
        place = f"{key.rstrip('`')}: " if key else ""
        raise InputError(f"{source}: {place}{_in_plain_words(problem)}") from None


def _text(data: bytes, source: str) -> str:
    try:
        text = data.decode(_encoding(data))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{source}: line {line} is not UTF-8 or UTF-16 text; save it as UTF-8") from None
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def _encoding(data: bytes) -> str:
    for encoding, marks in _BYTE_ORDER_MARKS.items():
        if data.startswith(marks):
            return encoding
    # A document starts with an ASCII character, so a zero byte there is UTF-16 without its mark.
    return {0: "utf-16-be", 1: "utf-16-le"}.get(data[:2].find(0), "utf-8")


def _checked(value: Any, expected: inspect.Type, key: str) -> Any:
    """Refuse what msgspec would let through or explain badly, and let 1e3 stand for an integer."""
    expected = _alternative_for(value, expected, key)
    if isinstance(value, float):
        if not math.isfinite(value):
            raise InputError(f"{key} is {value}; give a finite number")
        if isinstance(expected, inspect.IntType) and value.is_integer():
            return int(value)
    if isinstance(expected, inspect.LiteralType) and value not in expected.values:
        raise InputError(f"{key} is {value!r}; choose {_one_of(expected.values)}")
    if isinstance(value, dict) and isinstance(expected, inspect.StructType):
        return _checked_table(value, expected, key)
    if isinstance(value, dict) and isinstance(expected, _SEQUENCES):
        raise InputError(f"{key} is a list; start each entry with [[{key}]], in double brackets")
    if isinstance(value, list | tuple):
        item = expected.item_type if isinstance(expected, _SEQUENCES) else inspect.AnyType()
        return [_checked(entry, item, f"{key}[{index}]") for index, entry in enumerate(value)]
    return value


def _alternative_for(value: Any, expected: inspect.Type, key: str) -> inspect.Type:
    """The member of a union that `value` is meant to be."""
    if not isinstance(expected, inspect.UnionType) or value is None:
        return expected
    members = [member for member in expected.types if not isinstance(member, inspect.NoneType)]
    if len(members) == 1:
        return members[0]
    structs = [member for member in members if isinstance(member, inspect.StructType)]
    if not (structs and structs[0].tag_field and isinstance(value, dict)):
        return expected
    tag_field = structs[0].tag_field
    for struct in structs:
        if value.get(tag_field) == struct.tag:
            return struct
    found = repr(value[tag_field]) if tag_field in value else "missing"
    raise InputError(f"{key}.{tag_field} is {found}; choose {_one_of(struct.tag for struct in structs)}")


def _checked_table(table: dict[str, Any], struct: inspect.StructType, key: str) -> dict[str, Any]:
    prefix = f"{key}." if key else ""
    types = {field.encode_name: field.type for field in struct.fields}
    for name in table:
        if name not in types and name != struct.tag_field:
            raise _UnknownKeyError(prefix, name, list(types))
    for field in struct.fields:
        if field.required and field.encode_name not in table:
            raise InputError(f"{prefix}{field.encode_name} is missing; it has no default, so add it")
    return {
        name: _checked(value, types.get(name, inspect.AnyType()), prefix + name)
        for name, value in table.items()
    }


class _UnknownKeyError(Exception):
    def __init__(self, prefix: str, name: str, valid: list[str]) -> None:
        self._prefix, self._name, self._valid = prefix, name, valid

    def explained(self, root: inspect.Type, document: dict[str, Any]) -> str:
        """A key may be misspelled, or stand under the wrong heading."""
        close = difflib.get_close_matches(self._name.lower(), self._valid, n=1, cutoff=0.5)
        remedy = f"did you mean {close[0]!r}?" if close else f"the keys here are {', '.join(self._valid)}"
        homes = dict.fromkeys(_homes(self._name, root, document, ""))
        if homes and not difflib.get_close_matches(self._name, self._valid, cutoff=0.8):
            remedy = f"it belongs {' or '.join(homes)}"
        return f"unknown key {self._prefix + self._name!r}; {remedy}"


def _homes(name: str, expected: inspect.Type, table: Any, key: str) -> Iterator[str]:
    """The document's tables that take the key `name`."""
    for struct in expected.types if isinstance(expected, inspect.UnionType) else (expected,):
        if isinstance(struct, inspect.StructType) and isinstance(table, dict):
            for field in struct.fields:
                if (own := field.encode_name) == name:
                    yield f"under [{key[:-1]}]" if key else "at the top, above the first table"
                yield from _homes(name, field.type, table.get(own), f"{key}{own}.")


def _one_of(choices: Iterable[object]) -> str:
    return " or ".join(repr(choice) for choice in choices)


def _in_plain_words(problem: str) -> str:
    """msgspec's message, with TOML's names for the types."""
    for term, words in {
        " | null": "",
        "Expected": "expected",
        "`float`": "a number",
        "`int`": "a whole number",
        "`str`": "text in quotes",
        "`bool`": "true or false",
        "`array`": "a list",
        "`object`": "a table",
    }.items():
        problem = problem.replace(term, words)
    return problem
