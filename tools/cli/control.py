"""`ifsar control`: change a flying processor's settings from the ground."""

import math
from pathlib import Path
from typing import Annotated

import typer

from onboard.errors import InputError
from onboard.model.settings import Settings
from tools.cli import link_options as options
from tools.cli.option_groups import option
from tools.cli.terminal import printable


def control(
    points: Annotated[str, typer.Option(metavar="ENDPOINT", help="Where the aircraft publishes its points.")],
    key: Annotated[
        Path, typer.Option(metavar="FILE", help="The .key_secret of a key in its --allow-control.")
    ],
    peer: Annotated[Path, typer.Option(metavar="FILE", dir_okay=False, help="The aircraft's public key.")],
    heights: Annotated[
        tuple[float, float] | None, option("--heights", "MIN MAX", "Keep these heights, in m.")
    ] = None,
    site: Annotated[
        tuple[float, float, float, float] | None,
        option("--site", "WEST EAST SOUTH NORTH", "Work on this ground alone, in m."),
    ] = None,
    pfa: Annotated[
        float | None, option("--pfa", "P", "Chance that a cell of noise becomes a detection.")
    ] = None,
    m1: Annotated[float | None, option("--m1", "T", "That threshold in noise variances.")] = None,
    m3: Annotated[float | None, option("--m3", "T", "Keep cells whose m3 is at most this.")] = None,
    m3_pfa: Annotated[
        float | None, option("--m3-pfa", "P", "Chance of keeping a cell with several scatterers.")
    ] = None,
    downlink: Annotated[
        str | None, option("--downlink", "RATE", "Bits a second to stay within, such as 256k, or max.")
    ] = None,
    record: Annotated[
        bool | None, option("--recording/--no-recording", None, "Start or stop recording.")
    ] = None,
    reset: Annotated[bool, typer.Option("--reset", help="Forget all earlier controls.")] = False,
    timeout: Annotated[float, typer.Option(metavar="S", help="Wait so long for the answer.")] = 45.0,
    json: Annotated[bool, typer.Option("--json", help="Print the acknowledgment as JSON.")] = False,
) -> None:
    """Change an aircraft's settings from its next subaperture on. With none, print those in force."""
    import msgspec

    from stream.links.controlling import ControlLink
    from stream.wire.control import Control

    if not 0 < timeout <= math.inf:
        raise InputError(f"--timeout is {timeout:g}: give seconds above 0")
    asked = Control(
        heights_m=heights,
        site_m=site,
        pfa=pfa,
        m1=m1,
        m3=m3,
        m3_pfa=m3_pfa,
        downlink_bits_per_s=0.0 if (downlink or "").lower() == "max" else options.parse_rate(downlink),
        record=record,
        reset=reset or None,
    )
    asked.adjustment.applied_to(Settings())
    with ControlLink(options.secured(points, key, [peer], insecure=False)) as link:
        acknowledgment = link.control(asked, timeout)
    if json:
        print(msgspec.json.encode(acknowledgment).decode())
    if not acknowledgment.accepted:
        raise InputError(f"refused: {printable(acknowledgment.message)}")
    if not json:
        print(printable(acknowledgment.message))
