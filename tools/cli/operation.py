"""What every streaming command does around its loop: signals, the log, the live status and the summary."""

import json
import logging
import re
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import msgspec
import typer
from rich.live import Live

from onboard.errors import IfsarError, InputError
from stream import events
from stream.status import Status
from tools.cli.signals import StopRequest, stop_on_signals, stop_with_parent
from tools.cli.status_display import all_counters, recall_alarms, status_table
from tools.cli.terminal import PlainLog, conclude, console

STATUS_PERIOD_S = 0.25


class Operation:
    def __init__(self, name: str, stop: StopRequest, log_json: bool) -> None:
        self.stop = stop
        self._name, self._log_json = name, log_json

    @contextmanager
    def running(self, status: Callable[[], Status]) -> Iterator[None]:
        """Show `status` while the block lasts, and sum it up afterwards. Signals now let it finish."""
        self.stop.patient = True
        try:
            with ExitStack() as display:
                if self._log_json:
                    display.enter_context(_every(lambda: events.trace("status", status=status())))
                elif console.is_terminal:
                    display.enter_context(
                        Live(
                            console=console,
                            get_renderable=lambda: status_table({self._name: status()}),
                            transient=True,
                        )
                    )
                yield
        except IfsarError:
            if _has_moved_data(status()):
                self._summarize(status())
            raise
        self._summarize(status())

    def _summarize(self, status: Status) -> None:
        counters = all_counters(status)
        fields = {"counters": counters, "status": status, "peak_memory_mb": _peak_memory_mb()}
        events.note("summary", f"{self._name} summary:", **fields)
        if not self._log_json:
            conclude(counters)
            recall_alarms(status)


@contextmanager
def operating(name: str, *, log_json: bool = False, supervised: bool = False) -> Iterator[Operation]:
    handler = _JsonLog(name) if log_json else PlainLog()
    events.logger.addHandler(handler)
    events.logger.setLevel(logging.DEBUG if log_json else logging.INFO)
    try:
        with stop_on_signals() as stop:
            if supervised:
                stop_with_parent(stop)
            try:
                yield Operation(name, stop, log_json)
            except KeyboardInterrupt:
                if stop.patient:
                    raise IfsarError("interrupted while finishing") from None
                events.note("stopped", "stopped before any data had moved")
    except (IfsarError, OSError, MemoryError) as error:
        if not log_json:
            raise
        code = 2 if isinstance(error, InputError) else 1
        events.logger.error(str(error) or "out of memory", extra={"event": "error", "fields": {"exit": code}})
        raise typer.Exit(code) from error
    finally:
        events.logger.removeHandler(handler)


def _has_moved_data(status: Status) -> bool:
    """Before that, a page of zeros would only bury the error."""
    counters = all_counters(status)
    return any(count for name, count in counters.items() if name.endswith(("subapertures", "points_stored")))


def _peak_memory_mb() -> float | None:
    """From Linux's own account, because `getrusage` includes what the parent process once used."""
    with suppress(OSError):
        if match := re.search(rb"VmHWM:\s*(\d+) kB", Path("/proc/self/status").read_bytes()):
            return int(match[1]) * 1024 / 1e6
    return None


@contextmanager
def _every(action: Callable[[], None]) -> Iterator[None]:
    over = threading.Event()

    def repeat() -> None:
        while not over.wait(STATUS_PERIOD_S):
            action()

    thread = threading.Thread(target=repeat, name="status", daemon=True)
    thread.start()
    try:
        yield
    finally:
        over.set()
        thread.join()


class _JsonLog(logging.Handler):
    def __init__(self, process: str) -> None:
        super().__init__()
        self._process = process

    def emit(self, record: logging.LogRecord) -> None:
        line = {
            "time_s": record.created,
            "process": self._process,
            "level": record.levelname.lower(),
            "event": getattr(record, "event", "log"),
            "message": record.getMessage(),
            **msgspec.to_builtins(getattr(record, "fields", {}), enc_hook=lambda scalar: scalar.item()),
        }
        with suppress(OSError):
            sys.stderr.write(json.dumps(line) + "\n")
            sys.stderr.flush()
