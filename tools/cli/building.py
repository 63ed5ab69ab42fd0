"""`ifsar building`."""


def building() -> None:
    """Under construction."""
    raise NotImplementedError
