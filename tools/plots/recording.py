"""A recording's echoes against time, beside what its navigation says."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from onboard.arrays import Floats, Ints
from stream.files.access import whole_file
from stream.files.recordings.flight import Flight
from tools.report.recording import range_profiles, spread_runs

_COLUMNS, _MOST_COLUMN_PULSES = 900, 8
_MOST_ROWS = 1024
_RANGE_DB = (12.0, 50.0)
"""The least and the most that the gray scale spans."""
_TRACK_COLOR = "#ff9d2e"


def plot_recording(path: Path, flight: Flight) -> None:
    """Of the first channel. Times are counted from the first sweep."""
    run_pulses = int(np.clip(flight.pulses // _COLUMNS, 1, _MOST_COLUMN_PULSES))
    runs = list(spread_runs(flight.pulses, _COLUMNS, run_pulses))
    time_s = flight.time_s(np.array([run[len(run) // 2] for run in runs]), 0)
    poses = flight.navigation.poses(time_s)
    position_m = np.where(poses.valid[:, np.newaxis], poses.position_m, np.nan)
    speed_m_per_s = np.where(poses.valid, np.linalg.norm(poses.velocity_m_per_s, axis=1), np.nan)
    time_s = time_s - flight.span_s[0]

    figure = Figure(figsize=(14, 7.5), dpi=120, layout="constrained")
    figure.suptitle(flight.name, parse_math=False)
    axes = figure.subplot_mosaic(
        [["echoes", "track"], ["speed", "track"]], width_ratios=[2, 1], height_ratios=[5, 1]
    )
    _draw_echoes(axes["echoes"], flight, time_s, np.array([_power(flight, run) for run in runs]))
    axes["echoes"].plot(time_s, position_m[:, 2], "--", color=_TRACK_COLOR, lw=1, label="height above z = 0")
    axes["echoes"].legend(loc="upper right")
    axes["speed"].sharex(axes["echoes"])
    axes["speed"].plot(time_s, speed_m_per_s, color=_TRACK_COLOR)
    axes["speed"].set(xlabel="time since the first sweep (s)", ylabel="speed (m/s)")
    axes["speed"].set_ylim(0, 1.1 * np.nanmax(speed_m_per_s, initial=0.1))
    dots = axes["track"].scatter(position_m[:, 0], position_m[:, 1], c=time_s, s=6)
    axes["track"].set(xlabel="x (m)", ylabel="y (m)")
    axes["track"].set_aspect("equal", "datalim")
    figure.colorbar(dots, ax=axes["track"], label="time (s)", pad=0.02)
    with whole_file(path) as partial:
        figure.savefig(partial, format="png")


def _power(flight: Flight, pulses: Ints) -> Floats:
    """[row] the strongest of each row's range cells, so that no echo falls between the pixels."""
    power = np.mean(np.abs(range_profiles(flight, flight.installation.receivers[0], pulses)) ** 2, axis=0)
    firsts = np.linspace(0, len(power), min(len(power), _MOST_ROWS), endpoint=False).astype(int)
    return np.asarray(np.maximum.reduceat(power, firsts), np.float64)


def _draw_echoes(axes: Axes, flight: Flight, time_s: Floats, power: Floats) -> None:
    """`power` is [time, row]."""
    band = flight.converter.band
    level_db = 10 * np.log10(np.maximum(power.T, 1e-30))
    floor_db, top_db = np.quantile(level_db, [0.3, 0.9995])
    range_m = band.near_m + band.window_m * np.arange(len(level_db)) / len(level_db)
    mesh = axes.pcolormesh(
        time_s,
        range_m,
        level_db,
        cmap="gray",
        vmin=top_db - np.clip(top_db - floor_db, *_RANGE_DB),
        vmax=top_db,
        shading="nearest",
    )
    axes.set(ylabel="range (m)", ylim=(max(band.near_m, 0), range_m[-1]))
    axes.figure.colorbar(mesh, ax=axes, label="power (dB)", pad=0.01)
