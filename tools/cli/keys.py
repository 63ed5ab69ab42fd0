"""`ifsar keys`: key pairs for links that leave the machine."""

from pathlib import Path
from typing import Annotated

import typer

from tools.cli.terminal import say


def keys(
    names: Annotated[
        list[Path], typer.Argument(metavar="NAME...", help="Each gives NAME.key and NAME.key_secret.")
    ],
) -> None:
    """Make key pairs, to encrypt a link and say who may join it."""
    from stream.links.keys import create_keys, key_paths

    for name in names:
        key_paths(name)
    for name in dict.fromkeys(names):
        public, secret = create_keys(name)
        say(f"wrote {public} to hand to the other end, and {secret} to keep")
