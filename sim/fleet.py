"""Several platforms over one scene: a scenario's `[[platforms]]`, as one ordinary scenario each."""

from typing import Annotated, Any

from msgspec import Meta

from onboard.errors import InputError
from onboard.toml import convert_table
from sim.scenario import Circle, Line, Orbit, Scenario, Table, Waypoints

_KEYS_OF_KIND = {
    kind.__struct_config__.tag: kind.__struct_fields__ for kind in (Circle, Line, Waypoints, Orbit)
}


class _Platform(Table, frozen=True, kw_only=True):
    """What a platform may have of its own. The values are checked once they are merged with the shared."""

    name: Annotated[str, Meta(min_length=1, max_length=64)]
    radar: dict[str, Any] | None = None
    track: dict[str, Any] | None = None
    beam: dict[str, Any] | None = None
    antennas: tuple[dict[str, Any], ...] | None = None
    navigation: dict[str, Any] | None = None
    installation: dict[str, Any] | None = None
    processing: dict[str, Any] | None = None


class _Roster(Table, frozen=True, kw_only=True):
    platforms: Annotated[tuple[_Platform, ...], Meta(min_length=1)]


def expand_fleet(document: dict[str, Any], source: str) -> tuple[Scenario, ...]:
    """A scenario for each platform of a TOML document. `source` names the document in error messages."""
    if "platforms" not in document:
        return (convert_table(document, Scenario, source),)
    shared = dict(document)
    entries = shared.pop("platforms")
    names = [platform.name for platform in convert_table({"platforms": entries}, _Roster, source).platforms]
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"{source}: two platforms are named {name!r}; give each a name of its own")
        if not name.isprintable():
            raise InputError(f"{source}: the platform name {name!r} is not plain text; rename it")
    return tuple(
        convert_table(_merged(shared, own) | {"platform": name}, Scenario, f"{source}, platform {name}")
        for name, own in zip(names, entries, strict=True)
    )


def _merged(shared: dict[str, Any], own: dict[str, Any]) -> dict[str, Any]:
    """A platform's tables override the shared ones key by key. Its name and antennas replace them."""
    merged = shared | own
    for key, table in own.items():
        if isinstance(table, dict) and isinstance(base := shared.get(key), dict):
            if key == "track" and table.get("kind", base.get("kind")) != base.get("kind"):
                keys = _KEYS_OF_KIND.get(str(table["kind"]), ())
                base = {name: value for name, value in base.items() if name in keys}
            merged[key] = base | table
    return merged
