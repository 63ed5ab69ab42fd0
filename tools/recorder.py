"""Saves a simulated flight as a recorder would: samples, a navigation log, and the flight.toml of both."""

from collections.abc import Iterable
from pathlib import Path

from sim.recorder import Recorder, SweepRun
from stream.files import limits
from stream.files.access import whole_file
from stream.files.navigation import NavigationTable, write_navigation_csv
from stream.files.recordings.description import Antennas, Description, Sweeps, to_toml


def recorded_paths(path: Path) -> tuple[Path, Path]:
    """The samples and the log that go with the description at `path`."""
    return path.with_name(f"{path.stem}-sweeps.bin"), path.with_name(f"{path.stem}-navigation.csv")


def write_recording(path: Path, recorder: Recorder, runs: Iterable[SweepRun]) -> None:
    """`runs` are the recorder's sweeps. The description comes last, so it never names half a recording."""
    sweeps_path, log_path = recorded_paths(path)
    collection = recorder.collection
    size_bytes = 4 * (collection.pulses or 0) * len(collection.channels) * recorder.samples
    limits.check_room(path.parent, size_bytes, str(sweeps_path), "write fewer pulses, or to another disk")
    text = to_toml(_describe(recorder, sweeps_path.name, log_path.name))
    with whole_file(sweeps_path) as partial, partial.open("wb") as file:
        for run in runs:
            file.write(run.samples.astype("<f4").tobytes())
    time_s, pose = recorder.log()
    roll_pitch_heading_deg = pose.attitude_deg[:, ::-1]
    write_navigation_csv(
        log_path, time_s, pose.position_m, roll_pitch_heading_deg, recorder.collection.origin
    )
    with whole_file(path) as partial:
        partial.write_text(text, encoding="utf-8")


def _describe(recorder: Recorder, sweeps_name: str, log_name: str) -> Description:
    """What the radar's owner knows: the errors of the receivers and the installation are not in it."""
    collection, (tx_m, rx_m) = recorder.collection, zip(*recorder.lever_arms_m, strict=True)
    polarizations = tuple(each.polarization for each in collection.channels if each.polarization)
    origin = collection.origin
    return Description(
        name=collection.name,
        origin=(origin.latitude_deg, origin.longitude_deg, origin.height_m) if origin else None,
        sweeps=Sweeps(
            file=sweeps_name,
            type="float32",
            order=("sweep", "channel", "sample"),
            samples=recorder.samples,
            sample_rate_hz=recorder.sample_rate_hz,
            start_hz=recorder.start_hz,
            slope_hz_per_s=recorder.slope_hz_per_s,
            interval_s=1 / recorder.scenario.radar.pulses_per_s,
            first_s=recorder.first_s,
            delay_ns=recorder.delay_ns,
        ),
        navigation=NavigationTable(file=log_name),
        antennas=Antennas(
            tx_m=tx_m[0] if len(set(tx_m)) == 1 else tx_m,
            rx_m=rx_m,
            boresight=recorder.boresight,
            beam_deg=collection.beam_deg,
            polarization=polarizations or None,
        ),
    )
