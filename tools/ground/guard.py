"""Keeps other sites and other people away from the viewer."""

import secrets
import socket

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

from stream.links.endpoints import is_loopback

_LOOPBACK_NAMES = {"localhost", "127.0.0.1", "::1"}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


def guard(host: str, token: str | None) -> Middleware:
    """Refuses a foreign Host or Origin and, if there is a token, any path that does not start with it."""
    own_names = _LOOPBACK_NAMES | {host.lower()}
    if not is_loopback(host):
        own_names.add(socket.gethostname().lower())

    @web.middleware
    async def check(request: web.Request, handler: Handler) -> web.StreamResponse:
        # A site can point its own name at this machine, but the browser then sends that name as the Host.
        # The port is not compared, so that a forwarded one works.
        own_address, *_ = request.get_extra_info("sockname", ("",))
        authority = request.headers.get("Host", "")
        if not authority or _host_name(authority) not in own_names | {own_address}:
            raise web.HTTPForbidden(text="Foreign Host: open the address that ifsar printed.")
        if request.headers.get("Origin", f"http://{authority}") != f"http://{authority}":
            raise web.HTTPForbidden(text="Foreign Origin: only the viewer's own page may ask.")
        if token and not secrets.compare_digest(_bytes(request.match_info.get("token", "")), _bytes(token)):
            raise web.HTTPForbidden(
                text="The token is missing or wrong: open the address that ifsar printed."
            )
        return await handler(request)

    return check


def require_own_page(request: web.Request) -> None:
    """For a request that changes something. A form cannot send JSON, and a foreign script must ask first."""
    if request.headers.get("Sec-Fetch-Site", "same-origin") != "same-origin":
        raise web.HTTPForbidden(text="Foreign site: only the viewer's own page may ask.")
    if request.content_type != "application/json":
        raise web.HTTPUnsupportedMediaType(text="Send application/json.")


async def add_safety_headers(_: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)


def _host_name(authority: str) -> str:
    name, colon, port = authority.rpartition(":")
    return (name if colon and port.isdigit() else authority).strip("[]").lower()


def _bytes(text: str) -> bytes:
    return text.encode(errors="backslashreplace")
