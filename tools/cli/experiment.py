"""`ifsar experiment`"""

from enum import StrEnum
from importlib import import_module
from pathlib import Path
from typing import Annotated

import typer

from tools.cli.terminal import say


class Experiment(StrEnum):
    DETECTION = "detection"
    CENTERS = "centers"
    TOMOGRAPHY = "tomography"
    BUILDING = "building"


def experiment(
    name: Annotated[Experiment, typer.Argument(metavar="|".join(Experiment), help="The paper to follow.")],
    out: Annotated[Path, typer.Option(metavar="FOLDER", help="Where its figures go.")],
) -> None:
    """Repeat a paper's experiments on simulated data, and draw their figures."""
    from stream.files.access import make_folder

    make_folder(out)
    import_module(f"tools.experiments.{name}").run(out)
    say(f"wrote {out}")
