"""`ifsar replay`: recorded pulses on the pulse link."""

from typing import TYPE_CHECKING, Annotated

import typer

from onboard.errors import InputError
from tools.cli import link_options as options
from tools.cli.publishing import BACKLOG, BLOCK_PULSES, publish_source, publishing_endpoint
from tools.cli.reading import Inputs, with_selection

if TYPE_CHECKING:
    from onboard.model.pulses import PulseSource
    from stream.files.selection import Selection

IDLE_S = 10.0
"""A recorder that writes through buffers flushes them every few seconds."""


@with_selection
def replay(
    inputs: Inputs,
    publish: Annotated[
        str, typer.Option(metavar="ENDPOINT", help="Serve the pulses here, such as tcp://127.0.0.1:5555.")
    ],
    follow: Annotated[
        bool,
        typer.Option("--follow", help="Publish a flight.toml's files while they are still being written."),
    ] = False,
    idle: Annotated[
        float | None,
        typer.Option(
            metavar="S",
            help=f"With --follow, end once the files have not grown for so long. [default: {IDLE_S:g}]",
        ),
    ] = None,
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
        if idle is not None and not (follow and idle > 0):
            raise InputError("--idle goes with --follow, and takes a number of seconds above 0")
        source: PulseSource
        if follow:
            from stream.files.recordings.following import FollowedRecording

            source = FollowedRecording(inputs, selection, idle or IDLE_S, operation.stop.is_set)
        else:
            source = open_pulses(inputs, selection)
        publish_source(operation, source, endpoint, pace, block, backlog_bytes)
