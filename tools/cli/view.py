"""`ifsar view`: a cloud or a store in the browser."""

import signal
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from tools.cli.terminal import say


def view(
    source: Annotated[
        Path,
        typer.Argument(
            metavar="CLOUD|STORE",
            help="A point store; a .csv, .ply, .npz, .las or .laz cloud; a .csv of scattering centers; "
            "or a folder with a primitives.csv.",
        ),
    ],
    port: Annotated[int, typer.Option(metavar="N", help="Serve on this port. By default, any free one.")] = 0,
    flight: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Show the store's Nth flight, even a replaced one.")
    ] = None,
    no_browser: Annotated[bool, typer.Option("--no-browser", help="Only print the address.")] = False,
) -> None:
    """Show a cloud or a store in the browser, even while the store is being written."""
    import webbrowser

    from tools.ground.feeds import flight_opener
    from tools.ground.server import Viewer

    if flight:
        flight_opener(source, flight)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt), Viewer(source, port=port) as viewer:
        url = viewer.url + (f"flight/{flight}/" if flight else "")
        say(f"viewer at {url} (Ctrl-C stops it)")
        if not no_browser:
            # A text-mode browser would hold the call until it is closed.
            threading.Thread(target=webbrowser.open, args=(url,), daemon=True).start()
        while True:
            time.sleep(3600)
