"""ifsar commands as child processes, followed through their JSON logs."""

import json
import socket
import subprocess
import sys
import threading
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, Self

import msgspec

from onboard.errors import IfsarError, InputError
from onboard.model.settings import Settings
from stream.files.settings import write_settings
from stream.status import Status

Event = dict[str, Any]

_STOP_S = 60.0
"""Time to stop in good order, which for a station includes writing its cloud."""


def free_endpoints(count: int) -> list[str]:
    with ExitStack() as stack:
        listeners = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)]
        return [f"tcp://127.0.0.1:{listener.getsockname()[1]}" for listener in listeners]


class HeldEndpoint:
    """A free endpoint that no other program can take until `release`. Meanwhile it refuses connections."""

    def __init__(self) -> None:
        self._socket = socket.socket()
        self._socket.bind(("127.0.0.1", 0))
        self.address = f"tcp://127.0.0.1:{self._socket.getsockname()[1]}"

    def release(self) -> None:
        self._socket.close()


def write_config(folder: Path, settings: Settings) -> Path:
    """A file for a child's --config."""
    path = folder / "processing.toml"
    write_settings(path, settings)
    return path


class Child:
    """A streaming command that runs while the `with` block lasts. Another thread calls `on_event`."""

    def __init__(
        self,
        command: str,
        *arguments: object,
        on_event: Callable[[Event], None] = lambda _: None,
        environment: Mapping[str, str] | None = None,
    ) -> None:
        self.name = command
        self.status: Status | None = None
        self.latest: dict[str, Event] = {}
        """The last event of each kind."""
        self._on_event = on_event
        # -P keeps a user's own tools.py or sim.py out of the way. A session of its own keeps the
        # terminal's Ctrl-C away, so that children can be stopped in order.
        self.process = subprocess.Popen(
            [
                sys.executable,
                "-P",
                "-m",
                "tools",
                command,
                "--log-json",
                "--supervised",
                *map(str, arguments),
            ],
            stdin=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            errors="replace",
            start_new_session=True,
            env=environment,
        )
        self._reader = threading.Thread(target=self._follow, name=command, daemon=True)
        self._reader.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    @property
    def running(self) -> bool:
        return self.process.poll() is None

    def wait(self, timeout_s: float | None = None) -> int:
        """The exit code, once the log has been read to its end."""
        code = self.process.wait(timeout_s)
        self._reader.join()
        for pipe in filter(None, (self.process.stdin, self.process.stderr)):
            pipe.close()
        return code

    def stop(self) -> int:
        self.process.terminate()
        try:
            with suppress(subprocess.TimeoutExpired):
                self.process.wait(_STOP_S)
        finally:
            self.process.kill()
        return self.wait()

    def check(self) -> None:
        """If the child has failed, raise its error."""
        if self.running or not (code := self.wait()):
            return
        if error := self.latest.get("error"):
            raise (InputError if code == 2 else IfsarError)(error["message"])
        cause = f"signal {-code}" if code < 0 else f"exit code {code}"
        raise IfsarError(f"`ifsar {self.name}` ended with {cause}")

    def _follow(self) -> None:
        for line in self.process.stderr or ():
            event = _parse(line)
            if "status" in event:
                self.status = msgspec.convert(event["status"], Status)
            self._on_event(event)
            self.latest[event["event"]] = event


def _parse(line: str) -> Event:
    with suppress(ValueError):
        event = json.loads(line)
        if isinstance(event, dict) and "event" in event:
            return event
    return {"event": "output", "level": "info", "message": line.rstrip()}
