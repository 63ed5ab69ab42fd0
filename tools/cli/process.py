"""`ifsar process`"""

from pathlib import Path
from typing import Annotated

import typer

from onboard.settings import Settings
from tools.cli.processing import Inputs, with_processing
from tools.cli.terminal import announce_plan, say, summarize, with_progress


@with_processing
def process(
    inputs: Inputs,
    out: Annotated[
        Path,
        typer.Option(metavar="FILE", help="The cloud: .csv, .ply, .npz, .las, .laz, or .png for a picture."),
    ],
    fuse: Annotated[bool, typer.Option("--fuse", help="Combine the looks into scatterers.")] = False,
    *,
    settings: Settings,
) -> None:
    """Turn recorded pulses into a cloud, in one process."""
    import numpy as np

    from onboard.points import Cloud
    from onboard.processor import Processor
    from stream.files import open_pulses
    from tools.ground.outputs import check_output, save_cloud

    check_output(out)
    source = open_pulses(inputs)
    processor = Processor(source.collection, settings)
    parts, announced, finished = [], False, False
    try:
        for block in with_progress(source.blocks(), source.collection.pulses, "processing"):
            parts += [batch.points for batch in processor.push(block)]
            if processor.plan and not announced:
                announce_plan(processor.plan)
                announced = True
        parts += [batch.points for batch in processor.finish()]
        finished = True
    except KeyboardInterrupt:
        say("stopped; keeping the points so far")
    summarize(processor.counters)
    if parts:
        cloud = save_cloud(out, Cloud(np.concatenate(parts), (source.collection.name,)), fuse=fuse)
        say(f"wrote {len(cloud.points):,} points to {out}")
    if not finished:
        raise typer.Exit(1)
