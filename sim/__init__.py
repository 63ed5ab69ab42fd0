"""Scenes, tracks, echoes and truth. See docs/scenarios.md."""

from typing import TYPE_CHECKING

from onboard.exports import lazy_exports

if TYPE_CHECKING:
    from sim.catalog import builtin_scenarios, load_fleet, load_scenario
    from sim.scenario import Scenario
    from sim.simulator import Simulator

__all__ = ["Scenario", "Simulator", "builtin_scenarios", "load_fleet", "load_scenario"]

__getattr__ = lazy_exports(
    __name__,
    {
        "Scenario": "scenario",
        "Simulator": "simulator",
        "builtin_scenarios": "catalog",
        "load_fleet": "catalog",
        "load_scenario": "catalog",
    },
)
