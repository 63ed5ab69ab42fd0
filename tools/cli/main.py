"""Gathers the subcommands, and turns errors into a line of text and an exit code."""

import os
import sys
from importlib import import_module

import typer

from onboard.errors import IfsarError, InputError

COMMANDS = (
    "demo",
    "simulate",
    "replay",
    "onboard",
    "ground",
    "process",
    "view",
    "export",
    "info",
    "image",
    "centers",
    "tomo",
    "building",
    "experiment",
    "bench",
    "keys",
)


def build_app() -> typer.Typer:
    app = typer.Typer(
        help="A streaming interferometric SAR processor: radar pulses in, attributed 3D points out.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    for name in COMMANDS:
        command = getattr(import_module(f"tools.cli.{name}"), name)
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name)
        else:
            app.command(name)(command)
    return app


def main() -> None:
    # The kernels bring their own threads; idle BLAS threads would spin beside them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        build_app()(prog_name="ifsar")
    except (IfsarError, OSError, MemoryError) as error:
        print(f"ifsar: {str(error) or 'out of memory'}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
