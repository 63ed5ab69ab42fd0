"""`ifsar centers`."""


def centers() -> None:
    """Under construction."""
    raise NotImplementedError
