"""`ifsar replay`: recorded pulses on the pulse link."""

from typing import TYPE_CHECKING, Annotated

import typer

from tools.cli import link_options as options
from tools.cli.publishing import BACKLOG, BLOCK_PULSES, publish_source, publishing_endpoint
from tools.cli.reading import Inputs, with_selection

if TYPE_CHECKING:
    from stream.files.selection import Selection


@with_selection
def replay(
    inputs: Inputs,
    publish: Annotated[
        str, typer.Option(metavar="ENDPOINT", help="Serve the pulses here, such as tcp://127.0.0.1:5555.")
    ],
    speed: options.Speed = "max",
    block: options.Block = BLOCK_PULSES,
    backlog: options.Backlog = BACKLOG,
    key: options.Key = None,
    allow: options.Allow = None,
    insecure: options.Insecure = False,
    log_json: options.LogJson = False,
    supervised: options.Supervised = False,
    *,
    selection: "Selection",
) -> None:
    """Publish recorded pulses for `ifsar onboard`."""
    from tools.cli.operation import operating

    with operating("replay", log_json=log_json, supervised=supervised) as operation:
        from stream.files import open_pulses

        endpoint = publishing_endpoint(publish, key, allow, insecure)
        pace, backlog_bytes = options.parse_speed(speed), options.parse_size(backlog)
        publish_source(operation, open_pulses(inputs, selection), endpoint, pace, block, backlog_bytes)
