"""The options and the run that `simulate` and `replay` have in common."""

from pathlib import Path
from typing import TYPE_CHECKING

from stream.links.endpoints import Endpoint
from tools.cli.link_options import check_key_options, secured

if TYPE_CHECKING:
    from onboard.model.pulses import PulseSource
    from tools.cli.operation import Operation

BLOCK_PULSES = 64
BACKLOG = "256MB"


def publishing_endpoint(address: str, key: Path | None, allow: list[Path] | None, insecure: bool) -> Endpoint:
    check_key_options(key, {"--allow": allow})
    return secured(address, key, allow, insecure)


def publish_source(
    operation: "Operation",
    source: "PulseSource",
    endpoint: Endpoint,
    speed: float | None,
    block_pulses: int,
    backlog_bytes: int,
) -> None:
    from stream.source import PulsePublisher

    publisher = PulsePublisher(
        source, endpoint, speed=speed, block_pulses=block_pulses, backlog_bytes=backlog_bytes
    )
    with operation.running(publisher.status):
        publisher.run(operation.stop)
