"""`ifsar tomo`."""


def tomo() -> None:
    """Under construction."""
    raise NotImplementedError
