"""`ifsar simulate`: a scenario's pulses, on the pulse link or in a file."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from onboard.errors import IfsarError, InputError
from stream import events
from tools.cli import link_options as options
from tools.cli.publishing import BACKLOG, BLOCK_PULSES, publish_source, publishing_endpoint
from tools.cli.terminal import with_progress

if TYPE_CHECKING:
    from sim import Simulator


def simulate(
    scenario: Annotated[str, typer.Argument(metavar="SCENARIO", help="A built-in name, or a TOML file.")],
    publish: Annotated[
        str | None,
        typer.Option(metavar="ENDPOINT", help="Serve the pulses here, such as tcp://127.0.0.1:5555."),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE.npz|.cphd",
            help="Write them to a file instead. A .toml gets raw sweeps and a navigation log beside it.",
        ),
    ] = None,
    truth: Annotated[Path | None, typer.Option(metavar="FILE.npz", help="Also write the true scene.")] = None,
    platform: Annotated[
        str | None, typer.Option(metavar="NAME", help="The one to fly, if the scenario has several.")
    ] = None,
    speed: options.Speed = "1",
    seed: options.Seed = None,
    block: options.Block = BLOCK_PULSES,
    backlog: options.Backlog = BACKLOG,
    key: options.Key = None,
    allow: options.Allow = None,
    insecure: options.Insecure = False,
    log_json: options.LogJson = False,
    supervised: options.Supervised = False,
) -> None:
    """Simulate a flight, and publish its pulses or write them to a file."""
    from tools.cli.operation import operating

    with operating("simulate", log_json=log_json, supervised=supervised) as operation:
        from sim import Simulator, load_scenario
        from sim.recorder import Recorder
        from stream.files.access import check_apart, check_destination
        from stream.files.pulses_writer import PULSE_FORMATS

        if (publish is None) == (out is None):
            raise InputError("give either --publish ENDPOINT or --out FILE")
        if out and truth and out.resolve() == truth.resolve():
            raise InputError(f"--out and --truth are both {out}: give each a file of its own")
        endpoint = None if publish is None else publishing_endpoint(publish, key, allow, insecure)
        pace, backlog_bytes = options.parse_speed(speed), options.parse_size(backlog)
        if truth:
            check_destination(truth, (".npz",))
        if out:
            check_destination(out, (*PULSE_FORMATS, ".toml"))
            check_apart([Path(scenario)], {"--out": out})
        is_raw = out is not None and out.suffix.lower() == ".toml"
        simulator = (Recorder if is_raw else Simulator)(load_scenario(scenario, platform), seed)
        name, seed = simulator.collection.name, simulator.scenario.seed
        events.note("scenario", f"simulating {name} with --seed {seed}", scenario=name, seed=seed)
        if simulator.misses_scene():
            events.warn(
                "scene_missed",
                "the beam and the range window never hold the scene, so the pulses have no echoes; "
                "check beam.side, beam.depression_deg, radar.near_m and radar.samples",
            )
        navigation = simulator.scenario.navigation
        if not is_raw and (simulator.scenario.installation or (navigation and navigation.attitude_error_deg)):
            events.warn(
                "errors_unused",
                "[installation] and attitude_error_deg are errors of a recording, so these pulses lack them; "
                "give --out FILE.toml",
            )
        if truth:
            _write_truth(truth, simulator)
        if out:
            _write_pulses(out, simulator, block)
        elif endpoint:
            next(simulator.blocks(1))  # The kernels compile now, not once the clock runs.
            publish_source(operation, simulator, endpoint, pace, block, backlog_bytes)


def _write_truth(path: Path, simulator: "Simulator") -> None:
    import numpy as np

    from stream.files.access import whole_file

    with whole_file(path) as partial, partial.open("wb") as file:
        np.savez(file, allow_pickle=False, **simulator.truth())


def _write_pulses(path: Path, simulator: "Simulator", block_pulses: int) -> None:
    from sim.recorder import Recorder
    from stream.files import write_pulses

    collection = simulator.collection
    try:
        if isinstance(simulator, Recorder):
            from tools.recorder import write_recording

            write_recording(
                path, simulator, with_progress(simulator.sweeps(), collection.pulses, "simulating")
            )
        else:
            blocks = with_progress(simulator.blocks(block_pulses), collection.pulses, "simulating")
            write_pulses(path, blocks, collection)
    except KeyboardInterrupt:
        raise IfsarError(f"stopped; {path} was not written") from None
    events.note("written", f"wrote {collection.pulses:,} pulses to {path}", path=str(path))
