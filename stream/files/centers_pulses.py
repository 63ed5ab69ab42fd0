"""The one subaperture of a recording that scattering centers are fitted to."""

from dataclasses import fields
from typing import NamedTuple

import numpy as np

from onboard.compression.validation import check_block
from onboard.errors import InputError
from onboard.geometry.collection import Prefix
from onboard.geometry.looks import azimuths_deg
from onboard.geometry.table import tabulate
from onboard.model.pulses import Collection, PulseBlock
from onboard.model.settings import MAX_APERTURE_DEG
from onboard.scheduling.defaults import default_aperture_deg
from stream.files.recording import Recording


class Cut(NamedTuple):
    block: PulseBlock
    """In order of azimuth, with one channel for each of one or two antennas."""
    notes: list[str]


def cut_subaperture(source: Recording, azimuth_deg: float | None, aperture_deg: float | None) -> Cut:
    """By default the whole recording. Of several orbits, only the first counts."""
    collection, (channels, notes) = source.collection, _channels(source.collection)
    prefix, azimuths, usable = Prefix(collection, tuple(channels)), [], []
    for block in source.outline(collection.bulk_pulses):
        check_block(block, collection)
        prefix.add(block)
        table, valid = tabulate(block)
        azimuths.append(azimuths_deg(table)[channels[0]])
        usable.append(valid[channels[0]] & np.isfinite(azimuths[-1]))
    geometry, pulses = prefix.geometry(), np.flatnonzero(np.concatenate(usable))
    if len(channels) == 2 and not geometry.height_rad_per_m:
        channels = channels[:1]
        notes.append("the antennas have no baseline in elevation, so only the first is used")
    swept_deg = np.unwrap(np.concatenate(azimuths)[pulses], period=360)
    first_orbit = np.abs(swept_deg - swept_deg[0]) < 360
    pulses, swept_deg = pulses[first_orbit], swept_deg[first_orbit]
    low_deg, high_deg = swept_deg.min(), swept_deg.max()

    if aperture_deg is None and azimuth_deg is None and high_deg - low_deg <= MAX_APERTURE_DEG:
        aperture_deg = 360.0
    elif aperture_deg is None and azimuth_deg is None:
        notes.append(
            f"the input spans {high_deg - low_deg:.4g}°, and one subaperture at most {MAX_APERTURE_DEG:g}°; "
            "choose another part with --azimuth and --aperture"
        )
    middle_deg = (low_deg + high_deg) / 2 if azimuth_deg is None else azimuth_deg
    off_deg = (swept_deg - middle_deg + 180) % 360 - 180
    inside = np.abs(off_deg) <= (aperture_deg or default_aperture_deg(geometry)) / 2 + 1e-6
    if not inside.any():
        raise InputError(
            f"{collection.name}: no pulse looks from within the aperture around {middle_deg:g}°; "
            f"give an --azimuth between {low_deg:.4g} and {high_deg:.4g}, or a wider --aperture"
        )
    pulses, order = pulses[inside], off_deg[inside].argsort(kind="stable")
    runs = np.split(pulses, np.flatnonzero(np.diff(pulses) > collection.bulk_pulses) + 1)
    parts = [(next(source.blocks(int(run[-1] - run[0] + 1), int(run[0]))), run - run[0]) for run in runs]
    arrays = {
        name: np.concatenate([getattr(part, name)[channels][:, own] for part, own in parts], axis=1)[:, order]
        for name in {field.name for field in fields(PulseBlock)}
        - {"first_pulse", "time_s", "boresight", "sweep_travel_m"}
    }
    time_s = np.concatenate([part.time_s[own] for part, own in parts])[order]
    return Cut(PulseBlock(first_pulse=int(pulses[0]), time_s=time_s, **arrays), notes)


def _channels(collection: Collection) -> tuple[list[int], list[str]]:
    """The first antenna's first co-polarized channel, and its like on the next antenna that has one."""
    own = [each for each in collection.channels if each.antenna == collection.antennas[0]]
    polarization = min(own, key=lambda each: each.polarization in ("HV", "VH")).polarization
    alike = [n for n, each in enumerate(collection.channels) if each.polarization == polarization]
    channels = sorted(alike, key=lambda n: collection.channels[n].antenna)[:2]
    notes = [f"fitting {polarization}; choose another with --polarization"] * (len(own) > 1)
    notes += ["fitting the first two antennas; choose others with --passes"] * (len(alike) > 2)
    return channels, notes
