"""Which of a collection's pulses to read, and how."""

from typing import Literal

import msgspec

from onboard.pulses import Polarization


class Selection(msgspec.Struct, frozen=True, kw_only=True):
    """A choice that the input's format cannot honor is an error. None takes everything as it is."""

    passes: tuple[int, ...] | None = None
    """Gotcha's pass numbers; in other formats, antennas counted from 1."""
    polarizations: tuple[Polarization, ...] | None = None
    azimuths_deg: tuple[float, float] | None = None
    """From the first counterclockwise to the second."""
    supplied_autofocus: bool = False
    """Apply the corrections that come with Gotcha files."""
    sgn: Literal[-1, 1] | None = None
    """In place of a CPHD file's own SGN."""
