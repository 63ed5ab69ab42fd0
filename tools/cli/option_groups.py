"""Lets several commands share a group of options, which reach each as one argument."""

import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Annotated, Any, get_args

import typer

from tools.cli.terminal import set_verbose

Command = Callable[..., None]
_TITLES = {"settings": "Processing", "selection": "Input"}


def option(flag: str, metavar: str | None, text: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=text, show_default=False)


_Verbose = Annotated[
    bool | None, option("--verbose", None, "End with every counter, as well as the verdict.")
]


def option_group(
    parameter: str, options: Mapping[str, object], build: Callable[[dict[str, Any]], object]
) -> Callable[[Command], Command]:
    """A decorator that puts `options` in place of a keyword-only `parameter`.

    Each option's annotation must admit None. The command gets what `build` makes of those that were given.
    """

    for annotation in options.values():
        get_args(annotation)[1].rich_help_panel = _TITLES.get(parameter)

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def run(**arguments: Any) -> None:
            values = {name: arguments.pop(name) for name in options}
            given = {name: value for name, value in values.items() if value is not None}
            command(**arguments, **{parameter: build(given)})

        return _with_options(run, options, parameter)

    return decorate


def with_verbose(command: Command) -> Command:
    @functools.wraps(command)
    def run(*, verbose: bool | None, **arguments: Any) -> None:
        set_verbose(bool(verbose))
        command(**arguments)

    return _with_options(run, {"verbose": _Verbose})


def _with_options(run: Command, options: Mapping[str, object], replaced: str | None = None) -> Command:
    own = [each for each in inspect.signature(run).parameters.values() if each.name != replaced]
    added = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
        for name, annotation in options.items()
    ]
    run.__signature__ = inspect.Signature(own + added)  # type: ignore[attr-defined]
    run.__annotations__ = {each.name: each.annotation for each in own + added}
    return run
