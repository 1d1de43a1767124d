"""One scenario's run, with its verdict, its margins and its limit as plain data."""

import dataclasses
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cellguard.ask import find as search
from cellguard.ask import notes
from cellguard.ask.timeline import timeline
from cellguard.bench.bench import Bench
from cellguard.bench.compare import differences
from cellguard.bench.script import Progress, Scenario
from cellguard.checks import MAX_RUN_S
from cellguard.events import reason
from cellguard.firmware.rules.faults import CHARGE, DISCHARGE
from cellguard.misses import RULES, describe, duration, rests_on, rules_of
from cellguard.replay.results import Repeats, Run

MAX_EVENTS = 10_000  # past these, the ic engine only counts the events of a loop that it skips
_BEFORE_UNPLUGGING_S = 0.001


@dataclass(frozen=True)
class Answer:
    """`warnings` are what the run cannot show, and `notes` say why something did not happen."""

    scenario: Scenario
    bench: Bench
    run: Run
    failures: list[str]
    warnings: list[str]
    notes: list[str]
    found: search.Found | None
    differs_from_ic: list[str] | None  # None if nothing was compared

    @property
    def verdict(self) -> str:
        run = self.run
        if trip := run.first_trip:
            when = f"after {duration(trip.time_s)}" if trip.time_s else "at once"
            return f"{run.part} trips on {trip.fault} {when}: {reason(trip)}."
        if self.bench.locked_out:
            lowest_v = self.bench.load_range_v[0]
            return (
                f"{run.part} does not trip, but the load locks out: it gets only {lowest_v:.2f} V."
            )
        miss = run.misses[0]
        seen = describe(miss).replace(" against ", ", and the limit is ")
        return f"{run.part} does not trip; it comes nearest to {miss.fault}: it sees {seen}."

    def as_dict(self) -> dict[str, Any]:
        scenario, bench, run, found = self.scenario, self.bench, self.run, self.found
        limits = {
            fault: {"value": RULES[fault].limit(run.settings), "unit": RULES[fault].unit}
            for fault in rules_of(run.settings)
        }
        return run.as_dict() | {
            "events": [vars(event).copy() for event in bench.events],
            "verdict": self.verdict,
            "margins": [f"{miss.fault}: {describe(miss)}" for miss in run.misses],
            "limits": limits,
            "timeline": [{"time_s": at, "text": text} for at, text in timeline(scenario, bench)],
            "load_v": [round(volts, 4) for volts in bench.load_range_v],
            "locked_out": bench.locked_out,
            "load_changes": [{"time_s": at, "what": what} for at, what in bench.load_changes()],
            "found": found and dataclasses.asdict(found) | {"text": str(found)},
            "failures": self.failures,
            "warnings": self.warnings,
            "notes": self.notes,
            "without_tolerance": scenario.part.without_tolerance(scenario.corner),
        }

    def trace(
        self, from_s: float = 0, to_s: float | None = None, points: int = 4000
    ) -> dict[str, list[float]]:
        """Columns for a plot of this span. A value holds until the next time."""
        bench, to_s = self.bench, min(MAX_RUN_S if to_s is None else to_s, self.bench.time_s)
        samples = bench.trace(from_s, to_s, points)
        times_s = [max(from_s, (sample.time_us - bench.start_us) / 1e6) for sample in samples]
        samples.append(samples[-1])
        columns = {"time_s": [*times_s, max(to_s, times_s[-1])]}
        for name in "cell_v", "load_v", "vm_v", "current_a", "temp_c":
            columns[name] = [round(getattr(sample, name), 5) for sample in samples]
        for name, gate in ("charge", CHARGE), ("discharge", DISCHARGE):
            columns[name] = [int(sample.outputs & gate > 0) for sample in samples]
        return columns


def answer(
    scenario: Scenario,
    engine: str = "ic",
    find: str | None = None,
    progress: Progress | None = None,
    image: str | Path | None = None,
) -> Answer:
    """Run it. `find` names a condition whose limit is wanted, in place of the expectations."""

    def stage(start: float, end: float) -> Progress:
        return lambda done: progress(start + (end - start) * done) if progress else None

    bench, found, unlike = scenario.prepare(engine, image), None, None
    if find:
        found = search.find(scenario, find, lambda one: one.prepare(engine, image), stage(0, 0.8))
    bench.timeline.max_events = MAX_EVENTS
    reasons = _play(scenario, bench, stage(0.8 if find else 0, 0.9))
    warnings, last = notes.warnings(scenario, bench), stage(0.9, 1)
    if not scenario.needs_a_board:
        ic = scenario.run("ic", progress=last) if bench.has_board else bench
        if bench.has_board:
            unlike = differences(bench.events, ic.events, scenario.duration_s, bench.watching)
        heat = notes.heat(scenario, ic, last)
        if found and found.passes_at is not None:  # a limit has caveats of its own
            edge = scenario.with_value(found.condition, found.passes_at)
            ic, at = edge.run("ic", progress=last), f"With {find} = {found.passes_at:g}:"
            warnings += [words for words in notes.warnings(edge, ic) if words not in warnings]
            heat = heat or [f"{at} {words}" for words in notes.heat(edge, ic, last)]
        warnings += heat
    failures = [] if find else scenario.failures(bench.events, bench.load_changes())
    run = _run(scenario, bench)
    reasons += notes.reasons(bench, run.misses)
    return Answer(scenario, bench, run, failures, warnings, reasons, found, unlike)


def _play(scenario: Scenario, bench: Bench, progress: Progress) -> list[str]:
    """Run it. Return the notes on charging, from before each unplugging and from the end."""
    unplugged_s = [at_s for at_s, changes in scenario.steps if changes.get("charger_a") == 0]
    found = []
    for end_s in *(max(0, at_s - _BEFORE_UNPLUGGING_S) for at_s in unplugged_s), MAX_RUN_S:
        scenario.finish(bench, progress, end_s=end_s)
        found += notes.charging(bench)
    return list(dict.fromkeys(found))


def _run(scenario: Scenario, bench: Bench) -> Run:
    events, omitted = notes.trips(bench), bench.omitted()
    times_s: dict[str, list[float]] = {}
    for event in (event for event in events if event.active):
        times_s.setdefault(event.fault, []).append(event.time_s)
    misses = [] if events else bench.misses()
    tripped = events[0].fault if events else None
    assumed, no_tolerance = rests_on(scenario.part, scenario.corner, tripped, misses)
    return Run(
        part=scenario.part.name,
        corner=scenario.corner,
        settings=bench.document["settings"],
        events=events,
        events_omitted=sum(omitted[fault] for fault in times_s),
        # A loop that was skipped releases as often as it trips.
        trips={f: Repeats(len(at) + omitted[f] // 2, at[0], at[-1]) for f, at in times_s.items()},
        misses=misses,
        assumed=assumed,
        no_tolerance=no_tolerance,
    )
