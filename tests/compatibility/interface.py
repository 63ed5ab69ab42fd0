"""Lists all that users' programs may call. `python -m tests.compatibility.interface` pins it anew."""

import dataclasses
import enum
import inspect
from pathlib import Path

import msgspec
from typer.main import get_command

import onboard
import sim
import stream
from onboard.model.points import point_dtype
from onboard.products.pictures.picture import Picture
from stream.files.recordings.description import Description
from tools.cli.main import build_app

PINNED = Path(__file__).with_name("interface.txt")


def commands(command=None, name="ifsar"):
    command = command or get_command(build_app())
    yield name, command
    for word, each in getattr(command, "commands", {}).items():
        yield from commands(each, f"{name} {word}")


def visible(command):
    return [each for each in command.params if not each.hidden]


def command_line():
    for name, command in commands():
        yield name
        for each in visible(command):
            is_option = each.param_type_name == "option"
            words = [*each.opts, *each.secondary_opts] if is_option else []
            words += [] if is_option and each.is_flag else [each.metavar]
            yield " ".join([name, *words, *["(required)"] * each.required])


def python_api():
    yield from _fields("onboard.form_picture()", Picture)
    yield from (f"column {name}" for name in point_dtype(polarimetric=True, fused=True).names)
    for package in (onboard, stream, sim):
        for name in package.__all__:
            yield from _described(f"{package.__name__}.{name}", getattr(package, name))


def flight_toml(name="flight.toml", info=None):
    """Each key, whether it is required or else its default, and the words that it takes."""
    info = info or msgspec.inspect.type_info(Description)
    for field in getattr(info, "fields", ()):
        key, is_plain = f"{name} {field.name}", not isinstance(field.default, msgspec.Struct | None)
        yield key + (" (required)" if field.required else f" = {field.default!r}" if is_plain else "")
        yield from flight_toml(key, field.type)
    yield from (f"{name}: {word}" for word in getattr(info, "values", ()))
    for inner in _inner_types(info):
        yield from flight_toml(name, inner)


def _inner_types(info):
    return (*getattr(info, "types", ()), *filter(None, [getattr(info, "item_type", None)]))


def _described(name, thing):
    if not inspect.isclass(thing):
        yield name + _arguments(thing)
    elif issubclass(thing, enum.Enum):
        yield from (f"{name}.{each.name} = {each.value}" for each in thing)
    elif issubclass(thing, Exception):
        yield f"{name}: {thing.__base__.__name__}"
    else:
        yield from _fields(name, thing) or [name + _arguments(thing)]
        for member, value in vars(thing).items():
            if isinstance(value, property) and member[0] != "_":
                yield f"{name}.{member}"
            elif inspect.isroutine(value) and member[0] != "_":
                yield f"{name}.{member}{_arguments(getattr(thing, member))}"


def _fields(name, kind):
    """A line for each, and for those of the tables of a scenario."""
    if dataclasses.is_dataclass(kind):
        return [f"{name}.{each.name}" for each in dataclasses.fields(kind)]
    return list(_keys(name, msgspec.inspect.type_info(kind))) if issubclass(kind, msgspec.Struct) else []


def _keys(name, info):
    for field in info.fields if isinstance(info, msgspec.inspect.StructType) else ():
        yield f"{name}.{field.name}"
        yield from _keys(f"{name}.{field.name}", field.type)
    for inner in _inner_types(info):
        yield from _keys(name, inner)


def _arguments(function):
    signature = inspect.signature(function)
    plain = [
        each.replace(annotation=each.empty, default=each.empty if each.default is each.empty else ...)
        for each in signature.parameters.values()
        if each.name != "self"
    ]
    return str(inspect.Signature(plain)).replace("Ellipsis", "...")


def interface():
    return sorted({*command_line(), *python_api(), *flight_toml()})


if __name__ == "__main__":
    PINNED.write_text("\n".join(interface()) + "\n")
