"""A run's counters as a few lines for a person: what was made, and what was lost and why."""

from collections.abc import Iterator, Mapping

_PULSES = {
    "pulses_lost": "dropped on the way",
    "pulses_masked": "with a bad sample or position",
    "pulses_unpaired": "missing from an antenna",
    "pulses_blank": "all zero",
    "pulses_off_course": "from a standstill or a wild position",
    "pulses_unused": "in no subaperture",
}
_SUBAPERTURES = {
    "subapertures_with_gaps": "had gaps",
    "subapertures_skipped": "were skipped for lack of pulses",
    "subapertures_without_baseline": "had no baseline",
}
_RETURNS = {
    "rejected_sidelobe": "sidelobes",
    "rejected_unfocused": "unfocused",
    "rejected_faint": "too faint",
    "rejected_off_center": "seen better by a neighboring look",
    "rejected_extent": "outside their region",
    "rejected_height": "outside --heights",
    "rejected_mirror": "mirror images",
    "rejected_m3": "unequal in the antennas (m3)",
}
_MOVED = {
    "pulses_sent": "sent {:,} pulses",
    "points_sent": "sent {:,} points",
    "points_stored": "stored {:,} points",
    "earlier_flights": "fetched {:,} earlier flights",
    "pulses_recorded": "recorded {:,} pulses",
}
_MISHAPS = {
    "pulses_dropped": "pulses dropped, as the processor did not keep up",
    "pulses_not_recorded": "pulses not recorded, as the disk was full or slow",
    "messages_not_kept": "messages not journaled, as the disk was full",
    "messages_missed": "messages missed",
    "refused_malformed": "malformed messages",
    "refused_over_limit": "oversize messages",
    "refused_version": "messages of another version",
    "flights_undelivered": "flights on no station yet",
}


def verdict(counters: Mapping[str, int]) -> Iterator[str]:
    """A link's counters begin with its role and a dot."""
    if "pulses_received" in counters:
        made = [f"{counters.get('points', 0):,} points"] * bool(
            counters.get("cells", not counters.get("surface_looks"))
        )
        made += [f"{counters.get('surface_looks', 0):,} looks at the surface"] * ("surface_looks" in counters)
        yield (
            f"made {' and '.join(made)} from {counters['pulses_received']:,} pulses, "
            f"in {counters.get('subapertures', 0):,} subapertures"
        )
    for title, causes in (
        ("pulses left out", _PULSES),
        ("subapertures", _SUBAPERTURES),
        ("returns rejected", _RETURNS),
    ):
        if listed := _listed(counters, causes):
            yield f"{title}: {listed}"
    totals: dict[str, int] = {}
    for name, count in counters.items():
        totals[name.rpartition(".")[2]] = totals.get(name.rpartition(".")[2], 0) + count
    if moved := [words.format(totals[name]) for name, words in _MOVED.items() if name in totals]:
        yield ", ".join(moved)
    if mishaps := _listed(totals, _MISHAPS):
        yield f"mishaps: {mishaps}"


def _listed(counters: Mapping[str, int], causes: Mapping[str, str]) -> str:
    counted = sorted(((counters.get(name, 0), words) for name, words in causes.items()), reverse=True)
    return "; ".join(f"{count:,} {words}" for count, words in counted if count)
