"""A recording as the calibration sees it, and its description with the corrections put in."""

import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from msgspec.structs import replace
from scipy.spatial.transform import Rotation

from onboard.arrays import Floats
from onboard.calibration.channels import NS_PER_M
from onboard.calibration.flight.corrections import CLOCK, DELAY, MOUNT, SHIFT, Corrections, Platform
from onboard.geometry.navigation import NED_TO_ENU
from stream.files.access import whole_file
from stream.files.navigation import NavigationTable, write_navigation_csv
from stream.files.recordings.description import Antennas, Description, to_toml
from stream.files.recordings.flight import Flight


def platform_of(flight: Flight) -> Platform:
    (first_s, last_s), receivers = flight.span_s, flight.installation.receivers
    times_s = np.array([flight.time_s(np.zeros(1, np.int64), each.turn)[0] for each in receivers])
    polarizations = [each.polarization for each in receivers]
    return Platform(
        poses=lambda time_s: flight.navigation.poses(first_s + time_s),
        arms_m=np.array([(each.tx_m, each.rx_m) for each in receivers]),
        later_s=times_s - times_s[0],
        references=np.array([polarizations.index(each) for each in polarizations]),
        duration_s=last_s - first_s,
    )


def refined_log_path(path: Path) -> Path:
    return path.with_name(f"{path.stem}-navigation.csv")


def with_installation(description: Description, corrections: Corrections) -> Description:
    """With the values that hold on the next flight too: the clock, the delay, the mount and the receivers."""
    table, navigation, values = description.table, description.navigation, corrections.values
    delayed = replace(table, delay_ns=_added(table.delay_ns, values[DELAY] * NS_PER_M, 6))
    return replace(
        description,
        navigation=replace(navigation, offset_s=_added(navigation.offset_s, values[CLOCK], 7)),
        antennas=_antennas(description.antennas, corrections),
        **{description.table_name: delayed},
    )


def changed_keys(description: Description, corrections: Corrections) -> list[str]:
    """The lines of TOML that `with_installation` changes, each under its table's heading."""
    old, new = (
        to_toml(each).split("\n\n") for each in (description, with_installation(description, corrections))
    )
    known = {heading: keys for heading, *keys in map(str.splitlines, old)}
    lines: list[str] = []
    for heading, *keys in map(str.splitlines, new):
        if changed := [key for key in keys if key not in known.get(heading, ())]:
            lines += [heading, *changed]
    return lines


def write_calibrated(
    path: Path, flight: Flight, folder: Path, corrections: Corrections, comments: Sequence[str]
) -> None:
    """`folder` is that of the flight's own description. A corrected track goes to `refined_log_path`."""
    description = with_installation(_moved(flight.description, folder, path.parent), corrections)
    description = replace(description, name=flight.name)
    if corrections.knots.any() or corrections.values[SHIFT].any():
        origin = flight.navigation.origin
        description = replace(
            description,
            origin=origin and (origin.latitude_deg, origin.longitude_deg, origin.height_m),
            navigation=_write_log(
                refined_log_path(path), flight, corrections, description.navigation.offset_s
            ),
        )
    with whole_file(path) as partial:
        heading = "".join(f"# {line}".rstrip() + "\n" for line in comments)
        partial.write_text(f"{heading}\n{to_toml(description)}", encoding="utf-8")


def _added(value: float, change: float, decimals: int) -> float:
    return round(value + float(change), decimals) if change else value


def _antennas(antennas: Antennas, corrections: Corrections) -> Antennas:
    if (turn := corrections.values[MOUNT]).any():
        mount = Rotation.from_rotvec(turn) * Rotation.from_euler("xyz", antennas.mount_deg, degrees=True)
        antennas = replace(antennas, mount_deg=tuple(_angles_deg(mount).round(5).tolist()))
    for key in ("gain_db", "phase_deg", "delay_ns"):
        if (changes := np.array([getattr(each, key) for each in corrections.imbalances])).any():
            values = changes + (getattr(antennas, key) or 0.0)
            values = (values + 180) % 360 - 180 if key == "phase_deg" else values
            antennas = replace(antennas, **{key: tuple(values.round(5).tolist())})
    return antennas


def _angles_deg(rotation: Rotation) -> Floats:
    """Roll, pitch and heading."""
    with warnings.catch_warnings(action="ignore"):  # At a pitch of 90 degrees, any split is as good.
        return np.asarray(rotation.as_euler("xyz", degrees=True))


def _moved(description: Description, folder: Path, new_folder: Path) -> Description:
    """Files in the new folder or below it get relative paths, and others absolute ones."""

    def moved(name: str) -> str:
        path, base = (folder / name).parent.resolve() / Path(name).name, new_folder.resolve()
        return (path.relative_to(base) if path.is_relative_to(base) else path).as_posix()

    table, navigation = description.table, description.navigation
    files = moved(table.file) if isinstance(table.file, str) else tuple(map(moved, table.file))
    attitude = navigation.attitude and replace(navigation.attitude, file=moved(navigation.attitude.file))
    return replace(
        description,
        navigation=replace(navigation, file=moved(navigation.file), attitude=attitude),
        **{description.table_name: replace(table, file=files, times=table.times and moved(table.times))},
    )


def _write_log(path: Path, flight: Flight, corrections: Corrections, offset_s: float) -> NavigationTable:
    """At the fixes of the old log, and on its clock. Its gaps and resets all become resets."""
    log = flight.navigation
    fixes_s = log.fix_times_s
    is_valid = log.poses(fixes_s).valid
    is_joined = is_valid[:-1] & is_valid[1:] & log.poses((fixes_s[:-1] + fixes_s[1:]) / 2).valid
    resets, longest_s = np.r_[0, np.cumsum(~is_joined)][is_valid], np.diff(fixes_s)[is_joined].max()
    time_s = fixes_s[is_valid] - corrections.values[CLOCK]
    poses = corrections.applied(log.poses(fixes_s[is_valid]), time_s - flight.span_s[0], mounted=False)
    attitude_deg = None if poses.axes is None else _angles_deg(Rotation.from_matrix(NED_TO_ENU @ poses.axes))
    write_navigation_csv(
        path, time_s + offset_s, poses.position_m, attitude_deg, log.origin, resets if resets.any() else None
    )
    return NavigationTable(file=path.name, offset_s=offset_s, longest_gap_s=float(f"{1.1 * longest_s:.2g}"))
