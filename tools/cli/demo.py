"""`ifsar demo`: the simulator, the processor and the ground station, as three real processes."""

import tempfile
import threading
import time
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from onboard.errors import InputError
from tools.cli import link_options as options
from tools.cli.signals import StopRequest, stop_on_signals
from tools.cli.terminal import console, say, summarize

if TYPE_CHECKING:
    from tools.cli.children import Child, Event

_SHOWN = {"scenario", "warming_up", "plan", "viewer", "written", "downlink", "output"}
_WATCH_S = 0.1


def demo(
    scenario: Annotated[
        str, typer.Argument(metavar="[SCENARIO]", help="A built-in name, or a TOML file.")
    ] = "backhoe",
    no_browser: Annotated[
        bool, typer.Option("--no-browser", help="Only print the viewer's address.")
    ] = False,
    speed: options.Speed = "1",
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the cloud to this file.")] = None,
    once: Annotated[bool, typer.Option("--once", help="Exit at the end of the flight.")] = False,
    seed: options.Seed = None,
    store: Annotated[Path | None, typer.Option(metavar="FILE", help="Keep the station's store here.")] = None,
    port: options.Port = None,
    downlink: options.Downlink = None,
) -> None:
    """Fly a simulated radar through the whole pipeline, and watch the cloud grow in the browser."""
    with suppress(KeyboardInterrupt), stop_on_signals() as stop, ExitStack() as stack:
        from sim import load_scenario
        from tools.cli.children import Child, free_endpoints, write_config

        options.parse_speed(speed)
        options.parse_rate(downlink)
        if store and store.exists():
            raise InputError(f"{store} exists already, and would mix two flights. Give --store a new name.")
        settings = load_scenario(scenario).processing
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="ifsar-")))
        config = write_config(folder, settings)
        pulses, points = free_endpoints(2)

        def start(command: str, *arguments: str, **given: object) -> Child:
            flags = [f"--{name}={value}" for name, value in given.items() if value is not None]
            child = Child(command, *flags, *arguments, on_event=lambda event: _relay(event, not no_browser))
            return stack.enter_context(child)

        stop.patient = True
        store = store or folder / "points.db"
        station = start("ground", *["--once"] * once, points=points, store=store, out=out, port=port)
        journal = folder / "journal.db"
        aircraft = start(
            "onboard", pulses=pulses, publish=points, journal=journal, config=config, downlink=downlink
        )
        source = start("simulate", "--", scenario, publish=pulses, speed=speed, seed=seed)
        _supervise([source, aircraft, station], stop, once)


def _supervise(children: list["Child"], stop: StopRequest, once: bool) -> None:
    from rich.live import Live
    from rich.table import Table

    from tools.cli.status_display import status_table

    def table() -> Table:
        return status_table({child.name: child.status for child in children})

    station, invited = children[-1], once
    with Live(console=console, get_renderable=table, auto_refresh=console.is_terminal):
        while not stop.is_set() and station.running:
            for child in children:
                child.check()
            if not invited and "ended" in station.latest:
                invited = True
                say(f"the flight is over; the viewer stays at {station.latest['viewer']['url']} until Ctrl-C")
            time.sleep(_WATCH_S)
        # Source first, so that each passes on what it has before the next one stops.
        for child in children:
            child.stop()
    if not console.is_terminal:
        console.line()
    if aircraft := children[1].status:
        summarize(aircraft.counters)
    for child in children:
        # The signal that stopped a child may have caught it starting or exiting: that is no failure.
        if "error" in child.latest or (child is station and not stop.is_set()):
            child.check()


def _relay(event: "Event", open_browser: bool) -> None:
    if event["level"] == "warning" and event["event"] != "failure":
        say(f"warning: {event['message']}")
    elif event["event"] in _SHOWN:
        say(event["message"])
    if event["event"] == "viewer" and open_browser:
        import webbrowser

        # A text-mode browser would hold the call until it is closed.
        threading.Thread(target=webbrowser.open, args=(event["url"],), daemon=True).start()
