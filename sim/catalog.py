"""Find and read scenarios: the built-in ones by name, a user's own by path."""

from pathlib import Path

from msgspec.structs import replace

from onboard.errors import InputError
from onboard.toml import decode_toml
from sim.models import MODELS
from sim.scenario import Scenario

_BUILTIN_FOLDER = Path(__file__).with_name("scenarios")


def builtin_scenarios() -> tuple[str, ...]:
    """The names that `load_scenario` knows."""
    return tuple(sorted(path.stem for path in _BUILTIN_FOLDER.glob("*.toml")))


def load_scenario(name_or_path: str | Path) -> Scenario:
    """A built-in scenario, or the one in a TOML file. Unless it has a name, it takes the file's."""
    builtin = str(name_or_path) in builtin_scenarios()
    path = _BUILTIN_FOLDER / f"{name_or_path}.toml" if builtin else Path(name_or_path)
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(
            f"cannot read the scenario {name_or_path}: {error.strerror}\n"
            f"Give a TOML file or one of: {', '.join(builtin_scenarios())}."
        ) from None
    scenario = decode_toml(data, Scenario, str(name_or_path))
    # A mesh file is named relative to its scenario, wherever the program runs.
    targets = tuple(
        target if target.mesh in MODELS else replace(target, mesh=str(path.absolute().parent / target.mesh))
        for target in scenario.targets
    )
    return replace(scenario, name=scenario.name or path.stem, targets=targets)
