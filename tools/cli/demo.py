"""`ifsar demo`: a simulator and a processor for each platform, and a ground station, as real processes."""

import tempfile
import threading
import time
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from onboard.errors import IfsarError, InputError
from tools.cli import link_options as options
from tools.cli.signals import StopRequest, stop_on_signals
from tools.cli.terminal import conclude, console, say, sound

if TYPE_CHECKING:
    from tools.cli.children import Child, Event
    from tools.cli.squadron import Squadron

_SHOWN = {"scenario", "warming_up", "plan", "viewer", "written", "downlink", "output"}
_SHOWN_OF_A_PLATFORM = {"scenario", "warming_up", "plan", "output"}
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
    surface: options.SurfaceOut = None,
    once: Annotated[bool, typer.Option("--once", help="Exit at the end of the flight.")] = False,
    seed: options.Seed = None,
    store: Annotated[Path | None, typer.Option(metavar="FILE", help="Keep the station's store here.")] = None,
    port: options.Port = None,
    downlink: options.Downlink = None,
) -> None:
    """Fly a simulated radar through the whole pipeline, and watch the cloud grow in the browser."""
    with suppress(KeyboardInterrupt), stop_on_signals() as stop, ExitStack() as stack:
        from sim import load_fleet
        from tools.cli.children import Child, HeldEndpoint, free_endpoints, write_config
        from tools.cli.squadron import Flight, Squadron

        options.parse_speed(speed)
        options.parse_rate(downlink)
        if store and store.exists():
            raise InputError(f"{store} exists already, and would mix two flights. Give --store a new name.")
        fleet = {each.name: each.processing for each in load_fleet(scenario)}
        if surface and not any(settings.terrain for settings in fleet.values()):
            raise InputError(
                f"{scenario} forms no height map for --surface. Fly `survey`, or add terrain = true under "
                "[processing] in your scenario."
            )
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="ifsar-")))
        # The station calls each platform from the start, though its turn may be minutes away.
        points = {platform: HeldEndpoint() for platform in fleet}
        for endpoint in points.values():
            stack.callback(endpoint.release)

        def start(command: str, label: str, *arguments: str, **given: object) -> Child:
            flags = [f"--{name}={value}" for name, value in given.items() if value is not None]
            relay = partial(_relay, label=label, open_browser=not no_browser)
            return stack.enter_context(Child(command, *flags, *arguments, on_event=relay))

        def launch(platform: str) -> Flight:
            home, pulses = Path(tempfile.mkdtemp(dir=folder)), free_endpoints(1)[0]
            points[platform].release()
            label = f"{platform}: " if len(fleet) > 1 else ""
            files = {"journal": home / "journal.db", "config": write_config(home, fleet[platform])}
            aircraft = start(
                "onboard", label, pulses=pulses, publish=points[platform].address, downlink=downlink, **files
            )
            chosen = [f"--platform={platform}"] * (len(fleet) > 1)
            source = start("simulate", label, *chosen, "--", scenario, publish=pulses, speed=speed, seed=seed)
            return Flight(platform, source, aircraft)

        stop.patient = True
        flags = [f"--points={endpoint.address}" for endpoint in points.values()] + ["--once"] * once
        files = {"store": store or folder / "points.db", "out": out, "surface": surface}
        station = start("ground", "", *flags, port=port, **files)
        _supervise(Squadron(list(fleet), launch), station, stop, once)


def _supervise(squadron: "Squadron", station: "Child", stop: StopRequest, once: bool) -> None:
    from rich.live import Live
    from rich.table import Table

    from tools.cli.status_display import gathered, recall_alarms, status_table

    def table() -> Table:
        ground = gathered(station.status) if station.status and squadron.size > 1 else station.status
        return status_table(squadron.statuses() | {"ground": ground})

    invited = once
    with Live(console=console, get_renderable=table, auto_refresh=console.is_terminal):
        while not stop.is_set() and station.running:
            squadron.advance()
            # The station would wait for a lost platform for ever.
            abandoned = squadron.over and squadron.lost
            if once and abandoned:
                break
            if not invited and (abandoned or "ended" in station.latest) and "viewer" in station.latest:
                invited = True
                say(f"the flight is over; the viewer stays at {station.latest['viewer']['url']} until Ctrl-C")
            time.sleep(_WATCH_S)
        interrupted = stop.is_set() or station.running
        squadron.stop()
        station.stop()
    if not console.is_terminal:
        console.line()
    if counters := squadron.counters():
        conclude(counters)
    if station.status:
        recall_alarms(station.status)
    squadron.check()
    # The signal that stopped the station may have caught it starting or exiting: that is no failure.
    if "error" in station.latest or not interrupted:
        station.check()
    if lost := squadron.lost:
        raise IfsarError(f"{len(lost)} of {squadron.size} platforms did not finish: {', '.join(lost)}")


def _relay(event: "Event", label: str, open_browser: bool) -> None:
    if event["event"] in ("alarm", "alarm_cleared"):
        if event["process"] == "ground":
            (sound if event["event"] == "alarm" else say)(event["message"])
    elif event["level"] == "warning" and event["event"] != "failure":
        say(f"warning: {label}{event['message']}")
    elif event["event"] in (_SHOWN_OF_A_PLATFORM if label else _SHOWN):
        say(label + event["message"])
    if event["event"] == "viewer" and open_browser:
        import webbrowser

        # A text-mode browser would hold the call until it is closed.
        threading.Thread(target=webbrowser.open, args=(event["url"],), daemon=True).start()
