"""The errors that a user is meant to read."""


class IfsarError(Exception):
    """A failure with a one- or two-line message that names the cause and the remedy."""


class InputError(IfsarError, ValueError):
    """The data or the settings cannot give what was asked for."""
