"""Watches one flight's pulses and results. Its clock is the pulses' own, so the pace changes no alarm."""

import math
from collections import Counter, defaultdict, deque
from collections.abc import Iterator, Sequence

import numpy as np

from onboard.arrays import Floats
from onboard.model.plan import Plan
from onboard.model.pulses import BLOCK_PULSES, UNTIMED_PULSES_PER_S, Collection, PulseBlock, PulseSource
from onboard.model.surface import SurfaceLook
from stream.alarms import rules
from stream.alarms.probe import PROBE_PULSES, Probe, measure
from stream.alarms.rules import Finding

_PROBE_PERIOD_S = 0.25
_PROBES_TO_AGREE = 3
"""In a row, to raise an alarm or to clear it."""
_HARDEST_BRAKING_M_PER_S2 = 10.0
_AFTERMATH_S = 3.0
"""Subapertures that hold bad pulses go on closing for about so long."""
_MOST_STEPS = 600


class PulseWatch:
    """Probes the pulses a few times in each second of flight."""

    def __init__(self, collection: Collection) -> None:
        self.findings: dict[str, Finding] = {}
        self.spoiled_s: defaultdict[Finding, float] = defaultdict(float)
        """For how many seconds of flight each has stood."""
        self.clock_s = self.block_s = 0.0
        self._channels = collection.channels
        self._last: tuple[int, float] | None = None
        self._held: list[PulseBlock] = []
        self._due_s = self._probed_s = 0.0
        self._streaks: Counter[str] = Counter()
        self._place_m = np.full(3, np.nan)
        self._moved_s = self._speed_m_per_s = self._earlier_speed_m_per_s = 0.0

    def take(self, block: PulseBlock) -> None:
        if not len(block) or len(block.signal) != len(self._channels):
            return
        clocks_s, start = self._advance(block), 0
        if self._held and not self._continues(block):
            self._held = []
        while (start := start + int(clocks_s[start:].searchsorted(self._due_s))) < len(block):
            part = block.part(start, start + PROBE_PULSES - sum(map(len, self._held)))
            self._held.append(part)
            start += len(part)
            if sum(map(len, self._held)) < PROBE_PULSES:
                self._held[-1] = PulseBlock.join([part])  # The caller may reuse its arrays.
                return
            run, self._held = PulseBlock.join(self._held) if len(self._held) > 1 else part, []
            self._judge(measure(run), float(clocks_s[start - 1]))

    def _continues(self, block: PulseBlock) -> bool:
        last = self._held[-1]
        return last.end_pulse == block.first_pulse and last.signal.shape[2] == block.signal.shape[2]

    def _advance(self, block: PulseBlock) -> Floats:
        """[pulse] the clock, which neither stops nor runs back with the recorded times."""
        last_pulse, last_s = self._last or (block.first_pulse - 1, math.nan)
        with np.errstate(all="ignore"):
            steps_s = np.diff(block.time_s, prepend=last_s)
            steps_s[~((steps_s > 0) & (steps_s < 3600))] = 1 / UNTIMED_PULSES_PER_S
        if block.first_pulse > last_pulse + 1:
            steps_s[0] = steps_s[-1] if len(block) > 1 else 1 / UNTIMED_PULSES_PER_S
        clocks_s = self.clock_s + steps_s.cumsum()
        self._last = block.end_pulse - 1, float(block.time_s[-1])
        self.block_s, self.clock_s = float(clocks_s[-1]) - self.clock_s, float(clocks_s[-1])
        return np.asarray(clocks_s)

    def _judge(self, probe: Probe, now_s: float) -> None:
        elapsed_s, self._probed_s, self._due_s = now_s - self._probed_s, now_s, now_s + _PROBE_PERIOD_S
        with np.errstate(all="ignore"):
            if not (probe.is_still and (probe.place_m[0] == self._place_m).all()):
                speed_m_per_s = float(np.linalg.norm(probe.place_m[0] - self._place_m)) / elapsed_s
                self._earlier_speed_m_per_s, self._speed_m_per_s = self._speed_m_per_s, speed_m_per_s
                self._place_m, self._moved_s = probe.place_m[0], now_s
            stale = rules.navigation_stale(
                probe, now_s - self._moved_s, stopped_dead=self._stopped_dead(elapsed_s)
            )
            told = rules.antenna_faults(probe, self._channels) | {"navigation_stale": stale}
        findings = dict(self.findings)
        for name, finding in told.items():
            self._streaks[name] = 0 if bool(finding) == (name in findings) else self._streaks[name] + 1
            if self._streaks[name] >= _PROBES_TO_AGREE:
                self._streaks[name] = 0
                if finding:
                    findings[name] = finding
                    self.spoiled_s[finding] += (_PROBES_TO_AGREE - 1) * elapsed_s
                else:
                    self.spoiled_s[findings.pop(name)] -= (_PROBES_TO_AGREE - 1) * elapsed_s
        self.findings = findings
        for finding in findings.values():
            self.spoiled_s[finding] += elapsed_s

    def _stopped_dead(self, period_s: float) -> bool:
        """The last movement fills only a part of its period, so the one before it tells the speed."""
        return self._earlier_speed_m_per_s > _HARDEST_BRAKING_M_PER_S2 * 1.5 * period_s


class ResultWatch:
    """Follows the processor's counters and the height map's looks."""

    def __init__(self) -> None:
        self.findings: dict[str, Finding] = {}
        self._steps: deque[tuple[float, Counter[str]]] = deque(maxlen=_MOST_STEPS)
        """The clock, and what the counters gained by then."""
        self._totals: Counter[str] | None = None
        self._clock_s = self._stepped_s = self._unlit_s = self._groundless_s = self._trusted_s = 0.0
        self._coherences: deque[tuple[float, float, int]] = deque()
        """The clock, a look's summed coherence, and its cells."""

    def restart(self, trusted_s: float = 0.0) -> None:
        """Forget the results so far, and ignore those until the clock reads `trusted_s`."""
        self._steps.clear()
        self._coherences.clear()
        self.findings, self._trusted_s, self._unlit_s, self._groundless_s = {}, trusted_s, 0.0, 0.0

    def take(
        self, pulses: PulseWatch, plan: Plan, counters: rules.Counters, looks: Sequence[SurfaceLook]
    ) -> None:
        now_s, totals = pulses.clock_s, Counter(counters)
        gained, self._totals = totals - (totals if self._totals is None else self._totals), totals
        if any(name in rules.SPOILING for name in pulses.findings):
            self.restart(now_s + _AFTERMATH_S)
        if not (gained["subapertures"] or gained["pulses_unlit"]):
            return
        elapsed_s, self._stepped_s = min(now_s - self._stepped_s, max(pulses.block_s, 0.5)), now_s
        if now_s < self._trusted_s:
            return
        self._unlit_s = 0.0 if gained["subapertures"] else self._unlit_s + elapsed_s
        found = [
            rules.nothing_lit(self._unlit_s, has_site=bool(plan.sweep.site_m)),
            self._detections(now_s, gained),
            self._coherence(now_s, elapsed_s * bool(gained["subapertures"]), looks) if plan.cell_m else None,
        ]
        self.findings = {each.name: each for each in found if each}

    def _detections(self, now_s: float, gained: Counter[str]) -> Finding | None:
        """Over the shortest recent stretch that is long enough, and has enough returns."""
        if not gained["candidates"]:
            return self.findings.get("detections_fail")
        self._steps.append((now_s, gained))
        window: Counter[str] = Counter()
        for at_s, counts in reversed(self._steps):
            window.update(counts)
            if now_s - at_s >= rules.WINDOW_S and rules.can_judge_detections(window):
                return rules.detections_fail(window)
        return None

    def _coherence(self, now_s: float, imaged_s: float, looks: Sequence[SurfaceLook]) -> Finding | None:
        self._groundless_s = 0.0 if looks else self._groundless_s + imaged_s
        recent = self._coherences
        recent.extend(
            (now_s, float(each.cells["coherence"].sum(dtype="f4")), each.measured_cells) for each in looks
        )
        while recent and now_s - recent[0][0] > rules.WINDOW_S:
            recent.popleft()
        cells = sum(each[2] for each in recent)
        coherence = sum(each[1] for each in recent) / cells if cells else math.nan
        return rules.low_coherence(coherence, self._groundless_s)


class WatchedSource:
    """A `PulseSource` whose pulses are probed as they are read."""

    def __init__(self, source: PulseSource) -> None:
        self.collection, self.watch = source.collection, PulseWatch(source.collection)
        self._source = source

    def blocks(self, block_pulses: int = BLOCK_PULSES, first_pulse: int = 0) -> Iterator[PulseBlock]:
        for block in self._source.blocks(block_pulses, first_pulse):
            self.watch.take(block)
            yield block
