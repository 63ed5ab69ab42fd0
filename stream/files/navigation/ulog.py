"""PX4's ULog, read with pyulog."""

import io
from collections import Counter
from collections.abc import Iterator
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from pyproj import Geod
from pyulog import ULog

from onboard.arrays import Floats, Ints
from onboard.errors import InputError
from stream.files.navigation.clocks import Tie, gps_from_utc
from stream.files.navigation.reader import Fixes, Reader
from stream.files.navigation.table import LogTable

_Topic: TypeAlias = dict[str, NDArray[Any]]
_GLOBAL, _LOCAL, _ATTITUDE = "vehicle_global_position", "vehicle_local_position", "vehicle_attitude"
_RECEIVERS = "vehicle_gps_position", "sensor_gps"
_FIX_3D = 3
_MOST_RETURNS = 3
_SPHERE = Geod(a=6_371_000, f=0)
"""PX4's local frame is an azimuthal equidistant map of this."""


class _Onward(io.BufferedReader):
    """pyulog steps back after a damaged message, and at a torn end it would do so forever."""

    def __init__(self, path: Path) -> None:
        super().__init__(io.FileIO(path))
        self._last, self._returns = -1, Counter[int]()

    def seek(self, offset: int, whence: int = 0, /) -> int:
        place = super().seek(offset, whence)
        if place <= self._last:
            self._returns[place] += 1
        if self._returns[place] > _MOST_RETURNS:
            raise OSError(f"it is cut off near byte {place:,}")  # pyulog would swallow a ValueError.
        self._last = place
        return place


class UlogReader(Reader):
    can_grow = False

    def __init__(self, path: Path, table: LogTable) -> None:
        super().__init__(path, table)
        self.states_clock("boot")

    def read(self, finished: bool) -> Iterator[Fixes]:
        # pyulog prints its warnings.
        with _Onward(self.path) as file, redirect_stdout(io.StringIO()):
            if file.read(4) != b"ULog":
                raise InputError(f"this is not a ULog; check {self.key}.file and {self.key}.format")
            file.seek(0)
            log = ULog(file, [_ATTITUDE, *_RECEIVERS, *([_GLOBAL, _LOCAL] if self.navigation else [])])
        if log.file_corruption:
            self.note("parts of it are damaged, and left out")
        by_instance = sorted(log.data_list, key=lambda topic: -topic.multi_id)
        topics: dict[str, _Topic] = {topic.name: topic.data for topic in by_instance}
        receiver = next((_with_fix(topics[name]) for name in _RECEIVERS if name in topics), None)
        if receiver is not None:
            self._take_clock_and_geoid(receiver)
        if self.navigation:
            yield self._positions(topics, receiver)
        if (attitude := topics.get(_ATTITUDE)) is not None:
            quaternions = np.stack([attitude[f"q[{k}]"] for k in (1, 2, 3, 0)], axis=1).astype(np.float64)
            yield Fixes("attitude", _time_s(attitude), quaternions, _epochs(attitude, "quat_reset_counter"))

    def _take_clock_and_geoid(self, receiver: _Topic) -> None:
        if "alt_ellipsoid" in receiver or "altitude_ellipsoid_m" in receiver:
            self.geoid_m = float(np.median(_receiver_height_m(receiver, True) - _receiver_height_m(receiver)))
        if (dated := receiver["time_utc_usec"] > 0).any():
            utc_s = receiver["time_utc_usec"][dated] / 1e6
            boot_s = (receiver["timestamp"] / 1e6 + receiver.get("timestamp_time_relative", 0) / 1e6)[dated]
            self.timing.boot = Tie.fitted(boot_s, utc_s - utc_s[0] + gps_from_utc(utc_s[0]))

    def _positions(self, topics: dict[str, _Topic], receiver: _Topic | None) -> Fixes:
        local = topics.get(_LOCAL)
        if (topic := topics.get(_GLOBAL)) is not None:
            # Older versions have no alt_ellipsoid, and one geoid height for the flight adds no noise.
            self.states_heights("sea level")
            if self.geoid_m is None and "alt_ellipsoid" in topic:
                self.geoid_m = float(np.nanmedian(topic["alt_ellipsoid"] - topic["alt"]))
            values = np.c_[topic["lat"], topic["lon"], topic["alt"]]
            values[(topic.get("lat_lon_valid", 1) * topic.get("alt_valid", np.ones(len(values)))) == 0] = (
                np.nan
            )
            epochs = _epochs(topic, "lat_lon_reset_counter", "alt_reset_counter")
            return Fixes("position", _time_s(topic), values, epochs)
        if local is not None and (local["xy_valid"] & local["z_valid"]).any():
            return self._local_positions(local)
        if receiver is None:
            raise InputError(
                "it holds no valid position; give it as navigation.attitude.file, and the positions in "
                "another log as navigation.file"
            )
        self.note("its estimator has no position, so the GPS receiver's own fixes are used")
        self.states_heights("sea level")
        if "latitude_deg" in receiver:
            place_deg = np.c_[receiver["latitude_deg"], receiver["longitude_deg"]]
        else:
            place_deg = np.c_[receiver["lat"], receiver["lon"]] / 1e7
        values = np.c_[place_deg, _receiver_height_m(receiver)]
        return Fixes("position", _time_s(receiver), values, _epochs(receiver))

    def _local_positions(self, topic: _Topic) -> Fixes:
        north_m, east_m, down_m = (topic[axis].astype(np.float64) for axis in "xyz")
        valid = (topic["xy_valid"] & topic["z_valid"]) > 0
        on_earth = valid & (topic["xy_global"] & topic["z_global"] > 0)
        self.is_geodetic = bool(on_earth.any())
        if self.is_geodetic:
            self.states_heights("sea level")
            bearing_deg, distance_m = np.degrees(np.arctan2(east_m, north_m)), np.hypot(east_m, north_m)
            longitude, latitude, _ = _SPHERE.fwd(topic["ref_lon"], topic["ref_lat"], bearing_deg, distance_m)
            values, valid = np.c_[latitude, longitude, topic["ref_alt"] - down_m], on_earth
        else:
            values = np.c_[east_m, north_m, -down_m]
        values[~valid] = np.nan
        return Fixes(
            "position", _time_s(topic), values, _epochs(topic, "xy_reset_counter", "z_reset_counter")
        )


def _with_fix(receiver: _Topic) -> _Topic | None:
    fixed = receiver["fix_type"] >= _FIX_3D
    return {name: values[fixed] for name, values in receiver.items()} if fixed.any() else None


def _receiver_height_m(receiver: _Topic, ellipsoidal: bool = False) -> Floats:
    if "altitude_msl_m" in receiver:
        return receiver["altitude_ellipsoid_m" if ellipsoidal else "altitude_msl_m"]
    return receiver["alt_ellipsoid" if ellipsoidal else "alt"] / 1e3


def _time_s(topic: _Topic) -> Floats:
    """When the values held, in the versions that log it, or else when they were published."""
    sampled_us = topic.get("timestamp_sample", topic["timestamp"])
    return np.where(sampled_us > 0, sampled_us, topic["timestamp"]) / 1e6


def _epochs(topic: _Topic, *counters: str) -> Ints:
    epochs = np.zeros(len(topic["timestamp"]), np.int64)
    for name in counters:
        epochs = 256 * epochs + topic.get(name, 0)
    return epochs
