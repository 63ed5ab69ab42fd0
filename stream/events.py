"""What the loops have to tell, as records of the standard logger `ifsar`.

Each record has a sentence for people, and the attributes `event` and `fields` for programs.
"""

import logging

logger = logging.getLogger("ifsar")


def trace(event: str, **fields: object) -> None:
    """Something too frequent for people to read."""
    logger.debug(event, extra={"event": event, "fields": fields})


def note(event: str, message: str, **fields: object) -> None:
    logger.info(message, extra={"event": event, "fields": fields})


def warn(event: str, message: str, **fields: object) -> None:
    logger.warning(message, extra={"event": event, "fields": fields})
