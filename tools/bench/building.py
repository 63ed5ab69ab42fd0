"""The paper's building from pulses to plan, beside one plain picture of the same pulses."""

import msgspec

from onboard.products.pictures.picture import form_picture
from sim import load_scenario
from tools.bench.speed import fastest_s
from tools.experiments.building import fly, map_flight


class BuildingReport(msgspec.Struct, frozen=True, kw_only=True):
    pulses_to_plan_s: float
    picture_s: float
    plan_over_picture: float


def measure_building() -> BuildingReport:
    source, pulses = fly(load_scenario("building"))
    jobs = {
        "plan": lambda: map_flight(source, pulses),
        "picture": lambda: form_picture(source.collection, [pulses], source.scenario.processing),
    }
    seconds = fastest_s(jobs, turns=2)
    return BuildingReport(
        pulses_to_plan_s=seconds["plan"],
        picture_s=seconds["picture"],
        plan_over_picture=seconds["plan"] / seconds["picture"],
    )
