"""What commands say to a person. It all goes to stderr, and names from outside stay plain text."""

import logging
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from typing import Protocol, TypeVar

from rich.console import Console

from onboard.model.plan import Plan
from tools.verdict import verdict


class _HasPulses(Protocol):
    @property
    def end_pulse(self) -> int: ...


Step = TypeVar("Step", bound=_HasPulses)

console = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)
_is_verbose = False


def say(message: str) -> None:
    console.print(printable(message))


def sound(alarm: str) -> None:
    console.print(printable(f"ALARM: {alarm}"), style="bold red")


def printable(text: str) -> str:
    """The text without the control characters that a terminal would obey."""
    return "".join(character if character.isprintable() else "?" for character in text)


class PlainLog(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # A lost terminal must not end a flight. Rich answers a broken pipe with SystemExit.
        with suppress(OSError, SystemExit):
            if getattr(record, "event", None) == "alarm":
                sound(record.getMessage())
            else:
                say(("warning: " if record.levelno >= logging.WARNING else "") + record.getMessage())


def show_warnings() -> None:
    """For commands that set up no log of their own."""
    logging.lastResort = PlainLog(logging.WARNING)


def announce_plan(plan: Plan) -> None:
    say(f"using {plan.describe()}")
    for note in plan.notes:
        say(note)
    for warning in plan.warnings:
        say(f"warning: {warning}")


def set_verbose(is_verbose: bool) -> None:
    global _is_verbose
    _is_verbose = is_verbose


def conclude(counters: Mapping[str, int]) -> None:
    """The verdict, and before it every counter if --verbose asks."""
    if _is_verbose:
        summarize(counters)
    for line in verdict(counters):
        say(line)


def summarize(counters: Mapping[str, int]) -> None:
    width = max(map(len, counters), default=0)
    for name, count in counters.items():
        say(f"  {name:<{width}} {count:>13,}")


def with_progress(steps: Iterable[Step], pulses: int | None, label: str) -> Iterator[Step]:
    """Blocks of pulses, or reports on them, with a bar on a terminal as they are taken."""
    from rich.progress import MofNCompleteColumn, Progress

    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as progress:
        task = progress.add_task(label, total=pulses)
        for step in steps:
            yield step
            progress.update(task, completed=step.end_pulse)
