"""Benchmark reports as a table and as JSON."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import msgspec
from rich.console import Console
from rich.table import Table

from stream.files.access import whole_file
from tools.bench.machine import describe_machine

_NOTABLE_SHARE = 0.01


def publish(reports: Mapping[str, msgspec.Struct], stolen_share: float, json_path: Path | None) -> None:
    """Print one column for each report, and write them all to `json_path`; "-" prints the JSON instead."""
    document = {"machine": describe_machine(), "stolen_share": stolen_share, **msgspec.to_builtins(reports)}
    encoded = msgspec.json.format(msgspec.json.encode(document))
    if json_path == Path("-"):
        print(encoded.decode())
        return
    if json_path:
        with whole_file(json_path) as partial:
            partial.write_bytes(encoded + b"\n")
    columns = [_rows(document[name]) for name in reports]
    table = Table("", title=document["machine"], box=None)
    for name in reports:
        table.add_column(name, justify="right")
    for label in columns[0]:
        table.add_row(label, *(column.get(label, "") for column in columns))
    Console(markup=False, width=120).print(table)
    if stolen_share >= _NOTABLE_SHARE:
        print(f"The host of this virtual machine took {stolen_share:.0%} of its CPU time.")


def _rows(value: Any, label: str = "") -> dict[str, str]:
    """A nested report, flattened. Long lists are raw samples, which only the JSON keeps."""
    if isinstance(value, list):
        value = dict(enumerate(value, 1)) if len(value) < 10 else {}
    if isinstance(value, dict):
        names = {key: f"{label}: {key}" if label else key for key in value}
        return {row: text for key, each in value.items() for row, text in _rows(each, names[key]).items()}
    if isinstance(value, float):
        value = f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
    return {label.replace("_", " "): f"{value:,}" if isinstance(value, int) else str(value)}
