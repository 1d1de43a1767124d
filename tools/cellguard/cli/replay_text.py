"""A replay's report as text. `sim` prints its runs with the same table."""

import textwrap
from collections.abc import Sequence

from cellguard.cli import common
from cellguard.events import explain, fets, instant, reason
from cellguard.logs.account import Input
from cellguard.misses import describe, duration
from cellguard.plural import count
from cellguard.replay.results import Report, Run

_MAX_LISTED = 12
_MAX_PARTS = 10  # more are grouped, and only the nearest misses are listed
_NAMES_WIDTH = 36


def print_report(report: Report, asked: Sequence[Run]) -> None:
    _print_input(report.input)
    print_runs(report.runs, asked, report.notes)


def print_runs(
    runs: Sequence[Run], asked: Sequence[Run], notes: Sequence[str], with_events: bool = True
) -> None:
    """Every run goes in the table, and those that were `asked` for get their details."""
    corners = list(dict.fromkeys(run.corner for run in runs))
    if len(corners) > 1:
        parts = [runs[i : i + len(corners)] for i in range(0, len(runs), len(corners))]
        print()
        _print_verdicts(corners, parts)
        print(common.ALL_CORNERS)
    print()
    shown = _most_telling(asked) if len({run.part for run in asked}) > _MAX_PARTS else asked
    rows = [row for run in shown for row in _details(run)]
    common.print_table(["IC", "corner", "first trip, or nearest miss"], rows)
    if more := len(asked) - len(shown):
        print(f"... and {more} more that pass with more room. Name one with --part to see it.")
    if with_events and len(asked) == 1 and len(asked[0].events) > 1:
        print()
        _print_events(asked[0])
    if notes := _marks(runs) + [f"- {note}" for note in notes]:
        print()
    for note in notes:
        print(textwrap.fill(note, common.WIDTH, subsequent_indent="  ", break_on_hyphens=False))


def _print_verdicts(corners: Sequence[str], parts: Sequence[Sequence[Run]]) -> None:
    if len(parts) <= _MAX_PARTS:
        common.print_table(["IC", *corners], [[r[0].part, *map(_verdict, r)] for r in parts])
        return
    alike: dict[tuple[str, ...], list[str]] = {}
    for runs in parts:
        alike.setdefault(tuple(map(_verdict, runs)), []).append(runs[0].part)
    rows = []
    for verdicts, names in alike.items():
        first, *rest = textwrap.wrap(
            ", ".join(names), _NAMES_WIDTH, break_long_words=False, break_on_hyphens=False
        )
        rows += [[first, *verdicts], *([f"  {line}", *[""] * len(verdicts)] for line in rest)]
    common.print_table(["ICs", *corners], rows)


def _most_telling(runs: Sequence[Run]) -> list[Run]:
    """Every trip and unsure run, and then the passes that come nearest to one."""
    passes = [run for run in runs if run.passed and not run.unsure]
    passes.sort(key=lambda run: (not run.misses[0].crossed, -run.misses[0].closeness))
    return [run for run in runs if run.unsure or not run.passed] + passes[:_MAX_PARTS]


def _print_input(log: Input) -> None:
    print(f"{count(log.rows, 'row')} over {duration(log.duration_s)}")
    ranges = {
        "voltage": (log.cell_v, "V"),
        "current": (log.current_a, "A"),
        "vm": (log.vm_v, "V"),
        "temperature": (log.temp_c, "°C"),
    }
    for role, column in log.columns.items():
        line = f"  {role:<12}{column.name!r} in {column.unit}"
        if column.basis != "stated":
            line += f" ({column.basis})"
        span, unit = ranges.get(role, (None, ""))
        print(f"{line}: {span[0]:.5g} to {span[1]:.5g} {unit}" if span else line)
    if log.discharge_sign == "unsigned":
        print(f"  {'sign':<12}the current is unsigned, {log.discharge_sign_basis}")
    elif log.discharge_sign:
        shown = "; shown here as positive" if log.discharge_sign == "negative" else ""
        print(f"  {'sign':<12}discharge is {log.discharge_sign}, {log.discharge_sign_basis}{shown}")


def _marked(run: Run, text: str) -> str:
    return f"{text} {'*' * bool(run.assumed)}{'~' * bool(run.no_tolerance)}".rstrip()


def _verdict(run: Run) -> str:
    return _marked(run, run.verdict)


def _details(run: Run) -> list[list[str]]:
    if not (trip := run.first_trip):
        nearest = run.misses[0]
        text = f"{run.verdict}; nearest is {nearest.fault}: {describe(nearest)}"
        rows = [[run.part, run.corner, _marked(run, text)]]
        current = next((miss for miss in run.misses if miss.unit == "A" and miss.peak), nearest)
        if current is not nearest:
            rows.append(["", "", f"  then {current.fault}: {describe(current)}"])
        return rows
    rows = [[run.part, run.corner, _marked(run, f"{run.verdict}: {reason(trip)}")]]
    if sum(repeats.count for repeats in run.trips.values()) > 1:
        totals = ", ".join(f"{repeats.count:,} {fault}" for fault, repeats in run.trips.items())
        last_s = max(repeats.last_s for repeats in run.trips.values())
        rows.append(["", "", f"  in all {totals}; the last at {instant(last_s)}"])
    return rows


def _print_events(run: Run) -> None:
    rows = [
        [instant(event.time_s), event.fault, fets(event), explain(event, run.settings)]
        for event in run.events[:_MAX_LISTED]
    ]
    common.print_table(["time", "fault", "FETs", ""], rows, "r")
    if more := len(run.events) + run.events_omitted - len(rows):
        print(f"... and {count(more, 'more event')}")


def _marks(runs: Sequence[Run]) -> list[str]:
    lines = list(dict.fromkeys(f"Unsure: {guess}" for run in runs for guess in run.unsure))
    for meaning, field in (
        ("* Rests on an assumed parameter", "assumed"),
        ("~ Rests on a parameter with no published tolerance", "no_tolerance"),
    ):
        if keys := dict.fromkeys(key for run in runs for key in getattr(run, field)):
            lines.append(f"{meaning}: {', '.join(keys)}.")
    return lines
