"""Which of a collection's pulses to read, and how."""

import math
from collections.abc import Sequence
from typing import Any, Literal

import msgspec

from onboard.errors import InputError
from onboard.model.pulses import Polarization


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
    """The sign of the phase in the input's signal model, in place of its format's or a CPHD file's SGN."""
    ignore_troposphere: bool = False
    """Take a CPHD file's TDTropoSRP as already removed from its signal, whoever produced it."""
    ignore_flight_settings: bool = False
    """Process a recording of `onboard --record` without the settings that it was flown with."""
    apply_troposphere: bool = False
    """Take a CPHD file's TDTropoSRP as still in its signal."""

    def __post_init__(self) -> None:
        if self.azimuths_deg and not 0 < abs(self.azimuths_deg[1] - self.azimuths_deg[0]) < math.inf:
            raise InputError("--azimuths needs two different angles in degrees, such as 350 10")
        if self.apply_troposphere and self.ignore_troposphere:
            raise InputError("--apply-troposphere and --ignore-troposphere are opposites: give one of them")

    def channels(self, offered: Sequence[tuple[int, Polarization | None]]) -> list[int]:
        """Which of the input's channels, each a pass number and a polarization, are wanted."""
        kept = list(range(len(offered)))
        choices = (("--passes", self.passes), ("--polarization", self.polarizations))
        for place, (option, wanted) in enumerate(choices):
            there = dict.fromkeys(offered[channel][place] for channel in kept)
            if absent := [value for value in wanted or () if value not in there]:
                listed = ", ".join(str(value) for value in there if value is not None)
                raise InputError(
                    f"{option} asks for {absent[0]}, but the input has {listed or 'none named'}; "
                    "choose among those, or leave the option out"
                )
            kept = [channel for channel in kept if not wanted or offered[channel][place] in wanted]
        return kept

    def covers(self, azimuth_deg: Any, margin_deg: float = 0.0) -> Any:
        """Whether one azimuth, or each of many, is in the span. Its start is, and its end is not."""
        start_deg, end_deg = self.azimuths_deg or (0.0, 360.0)
        width_deg = (end_deg - start_deg) % 360 if end_deg < start_deg else end_deg - start_deg
        # Rounding must not decide about a pulse that lies on an edge.
        return (azimuth_deg - start_deg + margin_deg + 1e-9) % 360 < (width_deg or 360) + 2 * margin_deg
