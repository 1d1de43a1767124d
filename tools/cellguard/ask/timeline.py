"""A run as lines of text in the order of time."""

from collections import Counter, defaultdict

from cellguard.bench.bench import Bench
from cellguard.bench.script import Scenario
from cellguard.events import explain, fets
from cellguard.sim.terminals import CHANGES
from cellguard.text import printable

Line = tuple[float, str]

_MAX_LINES = 40  # for each fault
_LOOP_LINES = 8


def timeline(scenario: Scenario, bench: Bench) -> list[Line]:
    loops: dict[str, list[Line]] = defaultdict(list)
    for at_s, what in bench.load_changes():
        loops[_loop_of(what)].append((at_s, f"  The {what.replace('_', ' ')}"))
    for event in bench.events:
        words = explain(event, bench.document["settings"])
        state = f"the IC would have {fets(event)}" if bench.watching else fets(event)
        loops[_loop_of(event.fault)].append((event.time_s, f"  {event.fault} [{state}]: {words}"))
    omitted: Counter[str] = Counter()
    for what, count in bench.omitted().items():
        omitted[_loop_of(what)] += count
    lines = [(at_s, f"> {printable(note)}") for at_s, note in scenario.notes]
    lines += [
        line for what, loop in loops.items() for line in _shortened(loop, what, omitted[what])
    ]
    return sorted(lines, key=lambda line: line[0])


def _loop_of(what: str) -> str:
    return (
        f"the {what.partition('_')[0]} changes" if what in CHANGES else f"{what} trips or releases"
    )


def _shortened(lines: list[Line], what: str, omitted: int) -> list[Line]:
    """A loop's start and end, so that it hides nothing else."""
    if len(lines) <= _MAX_LINES and not omitted:
        return lines
    *first, last = lines
    first, hidden = first[:_LOOP_LINES], first[_LOOP_LINES:] or [last]
    until_s = last[0] if omitted else hidden[-1][0]
    more = len(lines) + omitted - len(first) - 1
    return [*first, (hidden[0][0], f"  ... {what} {more:,} more times up to {until_s:g} s"), last]
