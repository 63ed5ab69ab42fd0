"""The viewer's HTTP interface. Reading, fusing and saving all happen off the event loop."""

import asyncio
import tempfile
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cached_property, lru_cache
from pathlib import Path
from typing import TYPE_CHECKING

import msgspec
import numpy as np
from aiohttp import web
from aiohttp.typedefs import Handler

from onboard.errors import IfsarError
from onboard.products.centers.schema import KINDS
from stream.alarms.station import stored_condition
from stream.links.controlling import NoAnswer
from stream.status import Condition, LinkStatus
from stream.wire.control import Acknowledgment, Control
from tools.ground.feeds import OpenFeed, feed_opener, flight_opener
from tools.ground.fused_layer import FusedLayer
from tools.ground.glrt import GlrtLayer
from tools.ground.guard import add_safety_headers, guard, require_own_page
from tools.ground.outputs import OUTPUT_SUFFIXES, fused, save_cloud
from tools.ground.parcels import Run, pack_run, read_run
from tools.ground.selection import Shown

if TYPE_CHECKING:
    from tools.ground.surface_layer import SurfaceLayer

Links = Callable[[], Sequence[LinkStatus]]
SendControl = Callable[[Control, int], Acknowledgment]
"""To an aircraft, by its place among the links. It waits for the answer."""

_PAGE_FOLDER = Path(__file__).with_name("page")
_CONTENT_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
_HOLD_S = 0.5
"""How long a request waits for news, and so how often link states and another process's store are read."""
_DOWNLOAD_CHUNK_BYTES = 1 << 20
_KEPT_FLIGHTS = 2
_FARTHEST_M = 1e7


class _Layers:
    """Of the newest flights, or of one that was asked for by its number."""

    def __init__(self, open_feed: OpenFeed) -> None:
        self.open_feed, self.fused, self.glrt = open_feed, FusedLayer(open_feed), GlrtLayer(open_feed)

    @cached_property
    def surface(self) -> "SurfaceLayer":
        from tools.ground.surface_layer import SurfaceLayer  # It loads the compiler.

        return SurfaceLayer(self.open_feed)


class Routes:
    """Belongs to the event loop that serves it."""

    def __init__(self, path: Path, links: Links, send_control: SendControl | None = None) -> None:
        self._newest = _Layers(feed_opener(path))
        self._numbered = lru_cache(_KEPT_FLIGHTS)(lambda flight: _Layers(flight_opener(path, flight)))
        self._title = path.name
        self._links = links
        self._send_control = send_control
        self._controlling: set[int] = set()
        self._news = asyncio.Event()
        self._fusing = asyncio.Lock()
        self._imaging = asyncio.Lock()
        self._merging = asyncio.Lock()
        self._saving = asyncio.Lock()
        self._files = {path.name: path for path in _PAGE_FOLDER.iterdir() if path.suffix in _CONTENT_TYPES}

    def application(self, host: str, token: str | None) -> web.Application:
        application = web.Application(middlewares=[guard(host, token), _explain_errors])
        application.on_response_prepare.append(add_safety_headers)
        root = ("/{token}/" if token else "/") + r"{flight:(?:flight/\d{1,9}/)?}"
        application.add_routes(
            [
                web.get(root + "api/about", self._about),
                web.get(root + "api/flights", self._flights),
                web.get(root + "api/place", self._place),
                web.get(root + r"api/looks/{cursor:\d{1,18}}", self._looks),
                web.get(root + r"api/quicklook/{cursor:[1-9]\d{0,17}}", self._quicklook),
                web.get(root + "api/fused", self._scatterers),
                web.get(root + "api/glrt", self._glrt_image),
                web.get(root + r"api/surface/{cursor:\d{1,18}}", self._surface_changes),
                web.get(root + r"api/{layer:looks|fused}{suffix:\.[a-z]+}", self._download),
                web.post(root + r"api/control/{aircraft:\d{1,4}}", self._control),
                web.get(root + "{name:[^/]*}", self._page_file),
            ]
        )
        return application

    def announce(self) -> None:
        """Wakes the requests that are waiting for a batch."""
        self._news.set()
        self._news = asyncio.Event()

    def _layers(self, request: web.Request) -> _Layers:
        flight = request.match_info["flight"]
        return self._numbered(int(flight.split("/")[1])) if flight else self._newest

    async def _flights(self, _: web.Request) -> web.Response:
        def read() -> list[dict[str, object]]:
            with self._newest.open_feed() as feed:
                return [{"number": each.number, "name": each.name} for each in feed.flights()]

        return _json(await asyncio.to_thread(read))

    async def _place(self, request: web.Request) -> web.Response:
        """On the map, of a position in the scene frame."""
        try:
            position_m = np.array([[float(request.query[axis]) for axis in "xyz"]])
        except (KeyError, ValueError) as error:
            raise web.HTTPBadRequest(text="Give x, y and z as numbers.") from error

        def read() -> dict[str, object] | None:
            with self._layers(request).open_feed() as feed:
                origin = next((each.origin for each in feed.platforms()), None)
            if origin is None or not np.abs(position_m).max() < _FARTHEST_M:
                return None
            from stream.files.geodesy import SceneFrame
            from stream.files.las_crs import map_crs, to_map

            geodetic, mapped_m = SceneFrame(origin).to_geodetic(position_m)[0], to_map(position_m, origin)[0]
            return {"geodetic": geodetic.tolist(), "map_m": mapped_m.tolist(), "map": map_crs(origin).name}

        return _json(await asyncio.to_thread(read))

    async def _page_file(self, request: web.Request) -> web.Response:
        if (path := self._files.get(request.match_info["name"] or "index.html")) is None:
            raise web.HTTPNotFound
        return web.Response(body=path.read_bytes(), content_type=_CONTENT_TYPES[path.suffix], charset="utf-8")

    async def _about(self, _: web.Request) -> web.Response:
        about = {"title": self._title, "formats": OUTPUT_SUFFIXES, "kinds": KINDS}
        return _json(about | {"control": True} if self._send_control else about)

    async def _control(self, request: web.Request) -> web.Response:
        require_own_page(request)
        if not self._send_control:
            raise web.HTTPForbidden(text="This viewer only watches: start `ifsar ground` with --control.")
        if (aircraft := int(request.match_info["aircraft"])) >= len(self._links()):
            raise web.HTTPNotFound(text="There is no such aircraft.")
        try:
            control = msgspec.json.decode(await request.read(), type=Control)
        except (msgspec.DecodeError, ValueError, RecursionError) as error:
            raise web.HTTPBadRequest(text=f"Not a control: {error}") from error
        if aircraft in self._controlling:
            raise web.HTTPConflict(text="The last control has not been answered yet.")
        self._controlling.add(aircraft)
        try:
            return _json(await asyncio.to_thread(self._send_control, control, aircraft))
        except NoAnswer as error:
            raise web.HTTPGatewayTimeout(text=str(error)) from error
        finally:
            self._controlling.discard(aircraft)

    async def _looks(self, request: web.Request) -> web.Response:
        links: Links = tuple if request.match_info["flight"] else self._links
        is_linked = any(link.condition for link in links())

        def read() -> tuple[Run, list[Condition]]:
            with self._layers(request).open_feed() as feed:
                run = read_run(feed, int(request.match_info["cursor"]))
                stored = run.platforms if not is_linked and feed.flights() else []
                return run, [stored_condition(each, feed.alarms(each)) for each in stored]

        news = self._news
        run, conditions = await asyncio.to_thread(read)
        if not run.batches and "wait" in request.query:
            with suppress(TimeoutError):
                await asyncio.wait_for(news.wait(), _HOLD_S)
            run, conditions = await asyncio.to_thread(read)
        return web.Response(body=await asyncio.to_thread(pack_run, run, links(), conditions))

    async def _quicklook(self, request: web.Request) -> web.Response:
        cursor = int(request.match_info["cursor"])

        def read() -> dict[str, object] | None:
            with self._layers(request).open_feed() as feed:
                for at, _, batch in feed.batches_after(cursor - 1, 1):
                    if at == cursor and (look := batch.quicklook):
                        levels = {"shape": look.levels.shape, "levels": look.levels.tobytes()}
                        return levels | {"range_db": look.range_db, "size_m": look.size_m}
            return None

        return _json(await asyncio.to_thread(read))

    async def _scatterers(self, request: web.Request) -> web.Response:
        async with self._fusing:
            return web.Response(body=await asyncio.to_thread(self._layers(request).fused.advance))

    async def _glrt_image(self, request: web.Request) -> web.Response:
        async with self._imaging:
            return _json(await asyncio.to_thread(self._layers(request).glrt.advance))

    async def _surface_changes(self, request: web.Request) -> web.Response:
        cursor, layers = int(request.match_info["cursor"]), self._layers(request)
        async with self._merging:
            return web.Response(body=await asyncio.to_thread(lambda: layers.surface.changes_after(cursor)))

    async def _download(self, request: web.Request) -> web.StreamResponse:
        layer, suffix = request.match_info["layer"], request.match_info["suffix"]
        if suffix not in OUTPUT_SUFFIXES:
            raise web.HTTPNotFound(text=f"The formats are {', '.join(OUTPUT_SUFFIXES)}.")

        try:
            shown = msgspec.json.decode(request.query.get("shown", "null"), type=Shown | None)
        except (msgspec.DecodeError, ValueError, RecursionError) as error:
            raise web.HTTPBadRequest(text=f"Not a selection: {error}") from error

        def save(path: Path) -> None:
            with self._layers(request).open_feed() as feed:
                cloud = fused(feed.cloud()) if layer == "fused" else feed.cloud()
            save_cloud(path, shown.of(cloud) if shown else cloud)

        with tempfile.TemporaryDirectory(prefix="ifsar-") as folder:
            path = Path(folder, layer + suffix)
            async with self._saving:  # One copy of the cloud in memory, however many tabs ask.
                await asyncio.to_thread(save, path)
            response = web.StreamResponse(
                headers={"Content-Disposition": f"attachment; filename={path.name}"}
            )
            response.content_length = path.stat().st_size
            with path.open("rb") as file, suppress(ConnectionError):
                await response.prepare(request)
                while chunk := file.read(_DOWNLOAD_CHUNK_BYTES):
                    await response.write(chunk)
            return response


def _json(value: object) -> web.Response:
    return web.Response(body=msgspec.json.encode(value), content_type="application/json")


@web.middleware
async def _explain_errors(request: web.Request, handler: Handler) -> web.StreamResponse:
    """A damaged store or a full disk is for the page to show, not a traceback in the station's terminal."""
    try:
        return await handler(request)
    except IfsarError as error:
        raise web.HTTPInternalServerError(text=str(error)) from error
