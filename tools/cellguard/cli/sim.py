"""`cellguard sim`"""

import argparse
import sys
import tomllib
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from cellguard import plotting
from cellguard.ask import Answer, answer
from cellguard.ask.timeline import timeline
from cellguard.bench.plot import draw
from cellguard.bench.scenario import load_scenarios, shipped_scenarios
from cellguard.board.caveats import shortfalls
from cellguard.cli import common
from cellguard.cli.replay_text import print_runs
from cellguard.errors import CellguardError
from cellguard.misses import duration
from cellguard.parts import CORNERS
from cellguard.plural import count
from cellguard.sim.trace import since
from cellguard.text import printable, printable_lines


def add_arguments(parser: argparse.ArgumentParser) -> None:
    shipped = ", ".join(shipped_scenarios())
    words = f"a file, or one of {shipped} (default: tour, or none with --set or --find)"
    parser.add_argument("scenario", nargs="?", help=words)
    common.add_part(parser, None)
    common.add_corner(parser, None, (*CORNERS, "all"))
    words = "a starting condition, a setting of the IC, or duration_s; may be repeated"
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help=words)
    words = "find the value of this condition at which the IC trips or the load locks out"
    parser.add_argument("--find", metavar="CONDITION", help=words)
    common.add_board(parser, None)
    common.add_engine(parser, None, "the scenario's, or host; ic with --find or with no scenario")
    common.add_plot(parser)
    common.add_json(parser)


def _change(text: str) -> tuple[str, Any]:
    """A value is as in a scenario file, but text needs no quotes."""
    key, _, value = (word.strip() for word in text.partition("="))
    if not (key and value):
        raise CellguardError(f"--set {text}: write KEY=VALUE, as in --set load_uf=470")
    if key == "load_file" and value != "false":
        return key, str(Path(value).absolute())
    try:
        return key, tomllib.loads(f"value = {value}")["value"]
    except (ValueError, RecursionError):
        return key, value


def _merged(answers: Sequence[Answer], field: str) -> list[str]:
    """Each run's sentences, with the run's name if there are several."""
    return [
        f"{one.run.part}, {one.run.corner}: {words}" if len(answers) > 1 else words
        for one in answers
        for words in getattr(one, field) or []
    ]


def _once(lists: Iterable[list[str]]) -> list[str]:
    return list(dict.fromkeys(words for each in lists for words in each))


def _reasons(one: Answer) -> list[str]:
    """What the board lacks or only approximates, of the rules that the findings name."""
    bench, findings = one.bench, one.failures + (one.differs_from_ic or [])
    if not (findings and bench.has_board):
        return []
    words = set(" ".join(findings).replace(",", "").split())
    return [
        f"Board {bench.board.name}: {shortfall}"
        for shortfall in shortfalls(bench.board, bench.document["settings"])
        if shortfall.rule in words or ("releases" in words and "release" in shortfall.rule)
    ]


def _document(answers: Sequence[Answer], engine: str) -> dict[str, Any]:
    first, runs = answers[0], [one.as_dict() for one in answers]
    records = ((one.bench.timeline.samples, one.bench.start_us) for one in answers)
    samples = [sample for each, start_us in records for sample in each[since(each, start_us) :]]
    ranges = {
        name: [round(end(getattr(sample, name) for sample in samples), 4) for end in (min, max)]
        for name in ("cell_v", "current_a")
    }
    compared = first.differs_from_ic is not None
    return {
        "input": {"rows": len(samples), "duration_s": first.scenario.duration_s, **ranges},
        "runs": runs,
        "scenario": first.scenario.name,
        "board": first.scenario.board.name if first.bench.has_board else None,
        "load_changes": runs[0]["load_changes"],
        "watching": first.bench.watching,
        "warnings": _once(one.warnings for one in answers),
        "notes": _once(one.notes for one in answers),
        "engine": engine,
        "failures": _merged(answers, "failures"),
        "differs_from_ic": _merged(answers, "differs_from_ic") if compared else None,
    }


def _load_words(one: Answer) -> str:
    low_v, high_v = one.bench.load_range_v
    return f"{low_v:z.3f} V to {high_v:z.3f} V{', and it locks out' * one.bench.locked_out}"


def _print_one(one: Answer) -> None:
    scenario, bench = one.scenario, one.bench
    flat = any(event.fault.startswith("zero_volt") for event in bench.events)
    common.print_corner_note(scenario.part, scenario.corner, "" if flat else "zero_volt_inhibit_v")
    print()
    if lines := timeline(scenario, bench):
        print(*(f"{time_s:12.6f} s  {text}" for time_s, text in lines), "", sep="\n")
    trips = count(sum(repeats.count for repeats in one.run.trips.values()), "trip")
    trips, end = f"{trips} in {scenario.duration_s:g} s", f"At the end: cell {bench.cell_v:.3f} V"
    if bench.watching:
        print(f"The IC would have had {trips}. Nothing was cut. {end}.")
    else:
        charge, discharge = ("on" if on else "off" for on in (bench.charge_on, bench.discharge_on))
        print(f"{trips}. {end}, charge {charge}, discharge {discharge}.")
    print(f"The voltage at the load: {_load_words(one)}.")
    if bench.locked_out and one.run.passed:
        print("So the IC passes this load, but your device turns off for lack of voltage.")


def _notes(answers: Sequence[Answer]) -> list[str]:
    """Each once, with the names of all the ICs that it is about."""
    about: dict[tuple[str, str], dict[str, None]] = {}
    for one in answers:
        for note in one.notes + one.warnings:
            before, name, after = note.partition(one.run.part)
            about.setdefault((before, after), {})[name] = None
    return [printable(f"{a}{', '.join(names)}{b}") for (a, b), names in about.items()]


def _print_notes(answers: Sequence[Answer]) -> None:
    if notes := _notes(answers):
        print("", *common.listed(notes), sep="\n")


def _print_limits(answers: Sequence[Answer]) -> None:
    alike: dict[tuple[str, str], list[str]] = {}
    for one in sorted(answers, key=lambda one: CORNERS.index(one.run.corner)):
        alike.setdefault((one.run.corner, str(one.found)), []).append(one.run.part)
    print()
    rows = [[*limit, ", ".join(names)] for limit, names in alike.items()]
    common.print_table(["corner", "limit", "IC"], rows)
    each = duration(max(one.scenario.duration_s for one in answers))
    print(f"Each try lasts {each}. To find a slower trip, such as by heat, raise duration_s.")
    if len({corner for corner, _ in alike}) > 1:
        print(common.ALL_CORNERS)
    _print_notes(answers)


def _print_text(answers: Sequence[Answer]) -> None:
    first, runs = answers[0], [one.run for one in answers]
    if len(answers) == 1:
        _print_one(first)
    else:
        print()
        rows = [[one.run.part, one.run.corner, _load_words(one)] for one in answers]
        common.print_table(["IC", "corner", "voltage at the load"], rows)
    if len(runs) > 1 or first.run.passed or first.run.assumed:
        print_runs(runs, runs, _notes(answers), with_events=False)
    else:  # the timeline has told of the trip
        _print_notes(answers)
    if unlike := _merged(answers, "differs_from_ic"):
        print("This run differs from the IC's, which --engine ic shows:")
        print(*(f"  {printable(words)}" for words in unlike), sep="\n")
    elif first.differs_from_ic is not None:
        print(f"The IC itself does the same{', up to the first trip' * first.bench.watching}.")
    for reason in _once(map(_reasons, answers)):
        print(printable(reason))
    expected = any(one.scenario.expect or one.scenario.never for one in answers)
    if expected and not _merged(answers, "failures"):
        print("Every expectation is met.")


def run(args: argparse.Namespace) -> int:
    name = args.scenario or (None if args.set or args.find else "tour")
    scenarios = load_scenarios(
        name, args.part, args.corner, args.board, dict(map(_change, args.set))
    )
    first = scenarios[0]
    engine = args.engine or ("host" if args.board else "ic" if args.find else first.engine)
    if args.plot:
        plotting.check_plot_path(args.plot)
        if len(scenarios) > 1:
            raise CellguardError("a plot shows one run: give one IC and one corner")
    answers: list[Answer] = []
    with common.progress(first.name) as progress:

        def tell(done: float) -> None:
            progress((len(answers) + done) / len(scenarios))

        for scenario in scenarios:
            answers.append(answer(scenario, engine, args.find, tell, args.image))
    title = f"{first.name if name else 'sim'}: "
    title += f"{first.part.name}, {first.corner} corner, " * (len(scenarios) == 1)
    title += f"board {first.board.name}, " * (engine != "ic") + common.ENGINES[engine]
    if args.plot:
        draw(answers[0].bench, title, args.plot)
    if args.json:
        common.print_json(_document(answers, engine))
    else:
        print(printable(title))
        if first.description:
            print(printable_lines(first.description))
        (_print_limits if args.find else _print_text)(answers)
        if args.plot:
            print(f"Plot: {printable(args.plot)}")
    for failure in (failures := _merged(answers, "failures")):
        print(f"FAILED: {printable(failure)}", file=sys.stderr)
    return 1 if failures else 0
