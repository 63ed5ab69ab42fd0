"""Gathers the subcommands, and turns errors into a line of text and an exit code."""

import os
import sys
from importlib import import_module
from typing import Annotated

import typer

from onboard.errors import IfsarError, InputError
from tools.cli.help import Command, Group
from tools.cli.option_groups import with_verbose
from tools.cli.terminal import show_warnings

COMMANDS = (
    "demo",
    "simulate",
    "replay",
    "onboard",
    "ground",
    "control",
    "process",
    "terrain",
    "calibrate",
    "view",
    "export",
    "info",
    "image",
    "centers",
    "tomo",
    "building",
    "experiment",
    "keys",
    "bench",
)
_COUNTING = ("demo", "simulate", "replay", "onboard", "ground", "process", "terrain")
"""Those that end with a verdict."""


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"ifsar {version('ifsar-stream')}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    pass


def build_app() -> typer.Typer:
    app = typer.Typer(
        help="A streaming interferometric SAR processor: radar pulses in, attributed 3D points out.",
        cls=Group,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"max_content_width": 110, "help_option_names": ["-h", "--help"]},
    )
    app.callback()(_options)
    for name in COMMANDS:
        command = getattr(import_module(f"tools.cli.{name}"), name)
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name, cls=Group)
        else:
            app.command(name, cls=Command)(with_verbose(command) if name in _COUNTING else command)
    return app


def main() -> None:
    # The kernels bring their own threads; idle BLAS threads would spin beside them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    show_warnings()
    try:
        build_app()(prog_name="ifsar")
    except (IfsarError, OSError, MemoryError) as error:
        print(f"ifsar: {str(error) or 'out of memory'}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
