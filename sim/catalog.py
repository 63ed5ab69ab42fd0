"""Find and read scenarios: the built-in ones by name, a user's own by path."""

from pathlib import Path
from typing import Any

from msgspec.structs import replace

from onboard.errors import InputError
from onboard.toml import decode_toml
from sim.fleet import expand_fleet
from sim.models import MODELS
from sim.scenario import Scenario

_BUILTIN_FOLDER = Path(__file__).with_name("scenarios")


def builtin_scenarios() -> tuple[str, ...]:
    """The names that `load_scenario` knows."""
    return tuple(sorted(path.stem for path in _BUILTIN_FOLDER.glob("*.toml")))


def load_scenario(name_or_path: str | Path, platform: str | None = None) -> Scenario:
    """A built-in scenario, or the one in a TOML file. Of several platforms, the one named `platform`."""
    fleet = {scenario.name: scenario for scenario in load_fleet(name_or_path)}
    if platform is None and len(fleet) == 1:
        return next(iter(fleet.values()))
    if platform not in fleet:
        problem = f"{len(fleet)} platforms" if platform is None else f"no platform {platform!r}"
        raise InputError(
            f"the scenario {name_or_path} has {problem}\n"
            f"Pick one with --platform: {', '.join(fleet)}. `ifsar demo` flies them all."
        )
    return fleet[platform]


def load_fleet(name_or_path: str | Path) -> tuple[Scenario, ...]:
    """A scenario for each platform, or just one. Unless it has a name, it takes the file's."""
    builtin = str(name_or_path) in builtin_scenarios()
    path = _BUILTIN_FOLDER / f"{name_or_path}.toml" if builtin else Path(name_or_path)
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(
            f"cannot read the scenario {name_or_path}: {error.strerror}\n"
            f"Give a TOML file or one of: {', '.join(builtin_scenarios())}."
        ) from None
    document = decode_toml(data, dict[str, Any], str(name_or_path))
    return tuple(_anchored(scenario, path) for scenario in expand_fleet(document, str(name_or_path)))


def _anchored(scenario: Scenario, path: Path) -> Scenario:
    # A mesh file is named relative to its scenario, wherever the program runs.
    targets = tuple(
        target if target.mesh in MODELS else replace(target, mesh=str(path.absolute().parent / target.mesh))
        for target in scenario.targets
    )
    return replace(scenario, name=scenario.name or path.stem, targets=targets)
