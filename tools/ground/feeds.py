"""What the viewer reads: a point store, or a file of points or centers made to look like a finished one."""

import uuid
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from pathlib import Path
from typing import Protocol

import numpy as np

from onboard.arrays import Records
from onboard.errors import InputError
from onboard.model.points import Cloud, PointBatch, point_dtype
from onboard.model.settings import Bounds
from onboard.model.surface import SurfaceLook
from stream.files.centers_reader import holds_centers, read_centers
from stream.files.clouds import CLOUD_FORMATS, read_cloud
from stream.store import Platform, Store
from stream.wire.health import Alarm

_MOST_BATCH_POINTS = 20_000
_SCENE_FILE = "primitives.csv"
_TILED_SHARE = 0.05
"""In a tiled flight, more than this share of the subapertures lie before the one that they follow."""


class Feed(Protocol):
    """The reading half of `Store`."""

    def platforms(self) -> list[Platform]: ...

    def flights(self) -> list[Platform]: ...

    def alarms(self, flight: Platform) -> tuple[Alarm, ...]: ...

    def batches_after(self, cursor: int, limit: int) -> list[tuple[int, int, PointBatch]]: ...

    def cloud(self) -> Cloud: ...

    def surface_looks_after(self, cursor: int, limit: int) -> list[tuple[int, SurfaceLook]]: ...

    def surface_cursor(self) -> int: ...


OpenFeed = Callable[[], AbstractContextManager[Feed]]
"""Every job opens the feed for itself, so that jobs share nothing and may run in any thread."""


def feed_opener(path: Path) -> OpenFeed:
    """Reads a cloud file, or checks a store, so that a bad path fails before anything is served."""
    if path.is_dir() and not (path / _SCENE_FILE).is_file():
        raise InputError(f"{path} is a folder without a {_SCENE_FILE}: name a store, a cloud or centers")
    if path.is_dir() or (path.suffix.lower() == ".csv" and holds_centers(path)):
        centers = CentersFeed(read_centers(path / _SCENE_FILE if path.is_dir() else path), path.stem)
        return lambda: nullcontext(centers)
    # The name decides, not the content: closing any handle on a store drops this process's locks on it.
    if path.suffix.lower() in CLOUD_FORMATS:
        feed = CloudFeed(read_cloud(path), path.stem)
        return lambda: nullcontext(feed)
    try:
        Store.open(path).close()
    except InputError as error:
        raise InputError(f"{error}\nA cloud file's name must end in {', '.join(CLOUD_FORMATS)}.") from error
    return partial(Store.open, path)


def flight_opener(path: Path, flight: int) -> OpenFeed:
    """One flight of a store, even one that a later flight has replaced."""
    with Store.open(path, flight) as store:
        if not store.platforms():
            raise InputError(f"{path} has no flight {flight}; it has {len(store.flights())}")
    return partial(Store.open, path, flight)


class _FileFeed:
    """What only a store has."""

    def flights(self) -> list[Platform]:
        return []

    def alarms(self, flight: Platform) -> tuple[Alarm, ...]:
        return ()

    def surface_looks_after(self, cursor: int, limit: int) -> list[tuple[int, SurfaceLook]]:
        return []

    def surface_cursor(self) -> int:
        return 0


class CentersFeed(_FileFeed):
    """Scattering centers as one batch with no points."""

    def __init__(self, centers: Records, name: str) -> None:
        self._platform = Platform(name, True, uuid.uuid4().hex, 1, None, None)
        self._batch = PointBatch(
            subaperture=0, points=np.zeros(0, point_dtype()), time_s=np.nan, antenna_m=None, centers=centers
        )

    def platforms(self) -> list[Platform]:
        return [self._platform]

    def cloud(self) -> Cloud:
        return Cloud(self._batch.points, (self._platform.name,))

    def batches_after(self, cursor: int, limit: int) -> list[tuple[int, int, PointBatch]]:
        return [(1, 0, self._batch)][cursor : cursor + limit]


class CloudFeed(_FileFeed):
    """A cloud as one batch for each platform's subapertures, the large ones in parts."""

    def __init__(self, cloud: Cloud, default_name: str) -> None:
        self._cloud = cloud
        points = cloud.points
        key = points["platform"].astype(np.int64) << 32 | points["subaperture"]
        self._order = np.argsort(key, kind="stable")
        changes = np.flatnonzero(np.diff(key[self._order])) + 1
        self._bounds = np.union1d(changes, [*range(0, len(points), _MOST_BATCH_POINTS), len(points)])
        before, after = self._order[changes - 1], self._order[changes]
        same_platform = points["platform"][before] == points["platform"][after]
        earlier = np.count_nonzero(same_platform & (points["time_s"][after] < points["time_s"][before]))
        self._is_tiled = earlier > max(_TILED_SHARE * len(changes), 2)
        names = dict(enumerate(cloud.platforms))
        count = max(len(names), int(points["platform"].max(initial=0)) + 1)
        flight = uuid.uuid4().hex
        self._platforms = [
            Platform(names.get(number) or default_name, True, flight, number + 1, None, None, cloud.origin)
            for number in range(count)
        ]

    def platforms(self) -> list[Platform]:
        return self._platforms

    def cloud(self) -> Cloud:
        return self._cloud

    def batches_after(self, cursor: int, limit: int) -> list[tuple[int, int, PointBatch]]:
        batches = []
        for index in range(cursor, min(cursor + limit, len(self._bounds) - 1)):
            points = self._cloud.points.take(self._order[self._bounds[index] : self._bounds[index + 1]])
            first = points[0]
            batch = PointBatch(
                subaperture=int(first["subaperture"]),
                points=points,
                time_s=float(first["time_s"]),
                antenna_m=None,
                tile_m=_bounds_m(points) if self._is_tiled else None,
            )
            batches.append((index + 1, int(first["platform"]), batch))
        return batches


def _bounds_m(points: Records) -> Bounds:
    """A file does not record a look's tile, so the ground that its points span stands for it."""
    x_m, y_m = points["x"], points["y"]
    return float(x_m.min()), float(x_m.max()), float(y_m.min()), float(y_m.max())
