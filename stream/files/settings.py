"""Settings as the TOML file that `--config` reads."""

import json
from pathlib import Path

import msgspec

from onboard.model.settings import Settings
from stream.files.access import whole_file


def write_settings(path: Path, settings: Settings) -> None:
    """Numbers, words and lists of them are spelled alike in JSON and TOML."""
    values = {name: value for name, value in msgspec.to_builtins(settings).items() if value is not None}
    with whole_file(path) as partial:
        partial.write_text("".join(f"{name} = {json.dumps(value)}\n" for name, value in values.items()))
