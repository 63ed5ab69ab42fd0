"""Sparse enhancement of one subaperture, beside its plain picture."""

from collections import Counter
from functools import partial

import msgspec

from onboard.model.settings import Settings
from onboard.products.pictures.picture import Picture, form_picture
from tools.bench.speed import fastest_s
from tools.bench.workloads import load_workload


class EnhancementReport(msgspec.Struct, frozen=True, kw_only=True):
    """From raw pulses to the picture of all that is unambiguous."""

    pulses: int
    samples: int
    plain_s: float
    l1_s: float
    lp_s: float
    """With p = 0.5."""
    l1_over_plain: float
    unconverged_chips: int


def measure_enhancement(name: str) -> EnhancementReport:
    workload, counters = load_workload(name), Counter[str]()

    def picture(settings: Settings) -> Picture:
        result = form_picture(workload.collection, [workload.aperture], settings)
        counters.update(result.counters)
        return result

    choices = {"plain": Settings(), "l1": Settings(enhance=True), "lp": Settings(enhance=True, lp=0.5)}
    seconds = fastest_s({name: partial(picture, each) for name, each in choices.items()}, turns=3)
    return EnhancementReport(
        pulses=len(workload.aperture),
        samples=workload.collection.samples,
        plain_s=seconds["plain"],
        l1_s=seconds["l1"],
        lp_s=seconds["lp"],
        l1_over_plain=seconds["l1"] / seconds["plain"],
        unconverged_chips=counters["chips_unconverged"],
    )
