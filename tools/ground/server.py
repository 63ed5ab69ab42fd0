"""Serves the viewer from a thread of its own. See docs/viewer.md."""

import asyncio
import os
import socket
import threading
from contextlib import suppress
from pathlib import Path
from typing import Self
from urllib.parse import quote

from aiohttp import web

from onboard.errors import IfsarError, InputError
from stream.links.endpoints import is_loopback
from tools.ground.routes import Links, Routes, SendControl

_SHUTDOWN_S = 0.2


class Viewer:
    """The viewer of a point store or a cloud file, served for as long as the `with` block lasts.

    Tabs fetch points from the store at their own pace, so the station never waits for one. Port 0 picks
    a free port. `links` is called from the viewer's thread.
    """

    def __init__(
        self,
        store_path: Path,
        *,
        port: int,
        host: str = "127.0.0.1",
        token: str | None = None,
        links: Links | None = None,
        send_control: SendControl | None = None,
    ) -> None:
        if not token and not is_loopback(host):
            raise InputError(
                f"the viewer on {host} would be open to others; give it a token, or use 127.0.0.1"
            )
        if not 0 <= port <= 65535:
            raise InputError(f"--port is {port}: give 1 to 65535, or 0 for any free port")
        self._path = Path(store_path)
        self._host, self._port, self._token = host, port, token
        self._links: Links = links or tuple
        self._send_control = send_control

    @property
    def url(self) -> str:
        """The page's address, with the token if there is one."""
        host = socket.gethostname() if self._host in ("", "0.0.0.0", "::") else self._host
        authority = f"[{host}]" if ":" in host else host
        return f"http://{authority}:{self._port}/" + (
            f"{quote(self._token, safe='')}/" if self._token else ""
        )

    def notify(self) -> None:
        """Tells waiting tabs that the store has grown. It returns at once, and any thread may call it."""
        with suppress(RuntimeError):  # The loop has closed, so no tab is waiting.
            self._loop.call_soon_threadsafe(self._routes.announce)

    def __enter__(self) -> Self:
        self._routes = Routes(self._path, self._links, self._send_control)
        application = self._routes.application(self._host, self._token)
        listener = self._listen()
        self._port = listener.getsockname()[1]
        self._stop = asyncio.Event()
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(
            target=self._run, args=(application, listener), name="viewer", daemon=True
        )
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._loop.call_soon_threadsafe(self._stop.set)
        self._thread.join()

    def _listen(self) -> socket.socket:
        family = socket.AF_INET6 if ":" in self._host else socket.AF_INET
        try:
            return socket.create_server((self._host, self._port), family=family)
        except OSError as error:
            cause = os.strerror(error.errno) if error.errno and error.errno > 0 else "unknown host"
            raise IfsarError(
                f"the viewer cannot use port {self._port} on {self._host} ({cause}); "
                "choose another with --port, or 0 for any free one"
            ) from error

    def _run(self, application: web.Application, listener: socket.socket) -> None:
        with asyncio.Runner(loop_factory=lambda: self._loop) as runner:
            runner.run(self._serve(application, listener))

    async def _serve(self, application: web.Application, listener: socket.socket) -> None:
        runner = web.AppRunner(application, access_log=None, shutdown_timeout=_SHUTDOWN_S)
        await runner.setup()
        try:
            await web.SockSite(runner, listener).start()
            await self._stop.wait()
        finally:
            self._routes.announce()
            await runner.cleanup()
