"""Whether the ground station slows down as its cloud grows, and how long a large cloud takes to open."""

import shutil
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from http.client import HTTPConnection
from importlib.util import find_spec
from pathlib import Path
from statistics import median
from typing import TYPE_CHECKING
from urllib.parse import urlsplit

import msgspec
import numpy as np

from onboard.model.points import PointBatch, point_dtype
from stream.store import Store
from tools.ground.parcels import Header, read_header
from tools.ground.server import Viewer

if TYPE_CHECKING:
    from playwright.sync_api import Browser

BATCH_POINTS = 500
_CHROMIUM_OPTIONS = (
    "--enable-unsafe-swiftshader",  # Without it a machine with no GPU has no WebGL.
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-quic",
    "--disable-sync",
)
_BROWSER_TIMEOUT_MS = 600_000


class CloudCost(msgspec.Struct, frozen=True, kw_only=True):
    """Times for a cloud of one size. Those of a batch are medians."""

    points: int
    """In the store before the timed batches were added."""
    add_batch_ms: float
    """Storing a batch and telling the viewer."""
    serve_batch_ms: float
    """Sending that batch to a tab that has all the others."""
    serve_all_s: float
    """Sending the whole cloud to a new tab."""
    draw_all_s: float | None
    """From opening the page in Chromium to the finished picture. None without Chromium and Playwright."""


class StationReport(msgspec.Struct, frozen=True, kw_only=True):
    batch_points: int
    small: CloudCost
    large: CloudCost
    add_batch_ratio: float
    """Large over small: 1 if the cost does not grow."""


def measure_station(
    small_points: int = 5_000, large_points: int = 5_000_000, *, batches: int = 100, browser: bool = True
) -> StationReport:
    """Fills two stores, then adds batches to them in turn, so that both meet the same load on the machine."""
    with tempfile.TemporaryDirectory(prefix="ifsar-") as folder, ExitStack() as stack:
        stations = [
            _Station(stack, Path(folder, f"{name}.db"), points, browser)
            for name, points in (("small", small_points), ("large", large_points))
        ]
        for _ in range(batches):
            for station in stations:
                station.time_batch()
        small, large = (station.cost() for station in stations)
    ratio = large.add_batch_ms / small.add_batch_ms
    return StationReport(batch_points=BATCH_POINTS, small=small, large=large, add_batch_ratio=ratio)


class _Station:
    """A store, its viewer, and a client that follows it as a tab does."""

    def __init__(self, stack: ExitStack, path: Path, points: int, browser: bool) -> None:
        self._random = np.random.default_rng(0)
        self._store = stack.enter_context(Store.create(path))
        self._platform = self._store.add_platform("benchmark")
        self._batches = self._cursor = 0
        for _ in range(points // BATCH_POINTS):
            self._store.append(self._platform, self._next_batch())
        self._viewer = stack.enter_context(Viewer(path, port=0))
        self._tab = stack.enter_context(closing(HTTPConnection(urlsplit(self._viewer.url).netloc)))
        started_s = time.perf_counter()
        self._points = self._catch_up()
        self._serve_all_s = time.perf_counter() - started_s
        self._draw_all_s = _draw_s(self._viewer.url, self._points) if browser else None
        self._add_s: list[float] = []
        self._serve_s: list[float] = []

    def time_batch(self) -> None:
        batch = self._next_batch()
        started_s = time.perf_counter()
        self._store.append(self._platform, batch)
        self._viewer.notify()
        added_s = time.perf_counter()
        self._catch_up()
        self._serve_s.append(time.perf_counter() - added_s)
        self._add_s.append(added_s - started_s)

    def cost(self) -> CloudCost:
        return CloudCost(
            points=self._points,
            add_batch_ms=1e3 * median(self._add_s),
            serve_batch_ms=1e3 * median(self._serve_s),
            serve_all_s=self._serve_all_s,
            draw_all_s=self._draw_all_s,
        )

    def _next_batch(self) -> PointBatch:
        points = np.zeros(BATCH_POINTS, point_dtype())
        for column, span in {"x": (-30, 30), "y": (-30, 30), "z": (0, 4), "rcs_db": (-30, 10)}.items():
            points[column] = self._random.uniform(*span, BATCH_POINTS)
        points["subaperture"] = points["time_s"] = number = self._batches
        self._batches += 1
        return PointBatch(subaperture=number, points=points, time_s=float(number), antenna_m=None)

    def _catch_up(self) -> int:
        """Fetches all that is new, and counts its points."""
        headers: list[Header] = []
        while not headers or headers[-1].more:
            self._tab.request("GET", f"/api/looks/{self._cursor}")
            headers.append(read_header(self._tab.getresponse().read()))
            self._cursor = headers[-1].cursor
        return sum(header.count for header in headers)


def find_chromium() -> str | None:
    return next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)


@contextmanager
def headless_chromium() -> Iterator["Browser"]:
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        launched = playwright.chromium.launch(executable_path=find_chromium(), args=_CHROMIUM_OPTIONS)
        with closing(launched) as browser:
            yield browser


def _draw_s(url: str, points: int) -> float | None:
    if not (find_spec("playwright") and find_chromium()):
        return None
    with headless_chromium() as browser:
        page = browser.new_page(viewport={"width": 1280, "height": 720})
        page.set_default_timeout(_BROWSER_TIMEOUT_MS)
        started_s = time.perf_counter()
        page.goto(url)
        page.wait_for_selector(f"#count:text-is('{points:,}')")
        page.wait_for_selector("#cloud[aria-busy=false]")
        page.screenshot()  # Waits for the drawing that is still queued.
        return time.perf_counter() - started_s
