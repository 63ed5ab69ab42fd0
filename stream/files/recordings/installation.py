"""Each channel's antennas and receiver, from `[antennas]`."""

from typing import NamedTuple, TypeVar

import numpy as np
from scipy.spatial.transform import Rotation

from onboard.arrays import Floats
from onboard.errors import InputError
from onboard.model.pulses import Polarization
from stream.files.recordings.description import Description, lever_arms

T = TypeVar("T")
_LONGEST_ANTENNA_M = 2.0
"""Along the track, on a drone or a light aircraft."""


class Receiver(NamedTuple):
    """One channel. Lever arms [3] are forward, right and down, and turned by the mount."""

    turn: int
    """Among antennas that are switched."""
    stored: int
    """Its place on the file's channel axis."""
    antenna: int
    """The number that `--passes` knows it by."""
    polarization: Polarization | None
    tx_m: Floats
    rx_m: Floats
    errors: tuple[float, float, float]
    """Gain in dB, phase in degrees, and delay in ns."""


class Installation:
    """Channels are counted through those of the first turn, then those of the second, and so on."""

    def __init__(self, description: Description) -> None:
        table, antennas = description.table, description.antennas
        tx_m, rx_m = lever_arms(antennas.tx_m), lever_arms(antennas.rx_m or antennas.tx_m)
        listed = max(len(tx_m), len(rx_m), len(antennas.polarization or ()))
        self.stored = table.channels or (max(listed // table.switched, 1) if "channel" in table.order else 1)
        """The length of the file's channel axis."""
        count = self.stored * table.switched

        def each(key: str, values: list[T]) -> list[T]:
            if len(values) != count:
                raise InputError(
                    f"antennas.{key} lists {len(values)}, but [{description.table_name}] has {count} "
                    f"channel{'s' * (count > 1)}; give one for each, or check order, channels and switched"
                )
            return values

        tx_m, rx_m = (
            each(key, arms * count if len(arms) == 1 else arms)
            for key, arms in (("tx_m", tx_m), ("rx_m", rx_m))
        )
        polarizations: list[Polarization | None] = list(antennas.polarization or [None] * count)
        places = list(zip(tx_m, rx_m, strict=True))
        if len(set(zip(places, each("polarization", polarizations), strict=True))) < count:
            raise InputError(
                f"there are {count} channels, and some have the same antennas; "
                "list antennas.rx_m, tx_m or polarization with one for each channel"
            )
        errors = [
            each(key, list(getattr(antennas, key) or [0.0] * count))
            for key in ("gain_db", "phase_deg", "delay_ns")
        ]
        mount = Rotation.from_euler("ZYX", antennas.mount_deg[::-1], degrees=True).as_matrix()
        self.receivers = [
            Receiver(
                turn=channel // self.stored,
                stored=channel % self.stored,
                antenna=list(dict.fromkeys(places)).index(places[channel]) + 1,
                polarization=polarizations[channel],
                tx_m=mount @ tx_m[channel],
                rx_m=mount @ rx_m[channel],
                errors=(errors[0][channel], errors[1][channel], errors[2][channel]),
            )
            for channel in range(count)
        ]
        self._beam_deg = antennas.beam_deg
        self.boresight: Floats | None = None
        """[3] a unit vector, forward, right and down."""
        if antennas.boresight:
            self.boresight = mount @ antennas.boresight / np.linalg.norm(antennas.boresight)

    @property
    def needs_attitude(self) -> bool:
        return self.boresight is not None or any(own.tx_m.any() or own.rx_m.any() for own in self.receivers)

    def check_beam(self, wavelength_m: float) -> list[str]:
        """A warning for a width that looks like radians."""
        if self._beam_deg is None or self._beam_deg > np.pi / 2:
            return []
        length_m = wavelength_m / np.radians(self._beam_deg)
        return [
            f"antennas.beam_deg = {self._beam_deg:g} takes an antenna {length_m:.2g} m long; "
            "if that is in radians, give it in degrees"
        ] * bool(length_m > _LONGEST_ANTENNA_M)
