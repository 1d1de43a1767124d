"""`cellguard parts`: list the parts, or show one."""

import argparse
from collections.abc import Sequence
from typing import Any

from cellguard.cli import common
from cellguard.parts import Part, at_resistance, load_parts
from cellguard.parts.figure import unit
from cellguard.text import printable

_OVERVIEW = {  # each limit, and its delay
    "overcharge_v": "overcharge_delay_ms",
    "overdischarge_v": "overdischarge_delay_ms",
    "overcurrent_a": "overcurrent_delay_ms",
    "short_circuit_a": "short_circuit_delay_us",
    "charge_overcurrent_a": "charge_overcurrent_delay_ms",
}
_MARKS = {"datasheet": "", "derived": "+", "assumed": "*"}
_USUAL_DETECTORS = {
    "charge_overcurrent_a": "charge overcurrent",
    "overtemperature_c": "temperature",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    words = "an IC's name, a pattern or a file (default: every IC; with --json, the RY and RP ones)"
    parser.add_argument("part", nargs="?", metavar="PART", help=words)
    common.add_resistance(parser)
    common.add_corner(parser)
    common.add_json(parser)


def run(args: argparse.Namespace) -> int:
    name = args.part or ("all" if args.json else "*")
    parts = load_parts(at_resistance(name, args.on_resistance_mohm))
    if args.json:
        common.print_json({"parts": [_document(part, args.corner) for part in parts]})
    elif len(parts) == 1:
        _show(parts[0], args.corner)
    else:
        _list(parts, args.corner)
    return 0


def _document(part: Part, corner: str) -> dict[str, Any]:
    figures, flags = part.figures.items(), part.flags.items()
    return {
        "part": part.name,
        "corner": corner,
        "figures": {
            key: {"min": row.min, "typ": row.typ, "max": row.max, "basis": row.basis}
            for key, row in figures
        },
        "flags": {key: {"value": flag.value, "basis": flag.basis} for key, flag in flags},
        "sources": {key: row.source for key, row in figures} | {k: f.source for k, f in flags},
        "external_fets": part.has_external_fets,
        "settings": part.settings(corner),
        "without_tolerance": part.without_tolerance(corner),
    }


def _row(part: Part, corner: str) -> list[str]:
    settings = part.settings(corner)

    def cell(key: str) -> str:
        mark = "?" if key in part.without_typical(corner) else _MARKS[part.figures[key].basis]
        mark += "~" if key in part.without_tolerance(corner) else ""
        return f"{settings[key]:{'.3g' if unit(key) == 'A' else 'g'}} {unit(key)}{mark}"

    return [part.name] + [
        f"{cell(limit)}, {cell(delay)}" if limit in part.figures else "none"
        for limit, delay in _OVERVIEW.items()
    ]


def _list(parts: Sequence[Part], corner: str) -> None:
    header = [" ".join(limit.split("_")[:-1]) for limit in _OVERVIEW]
    for external, title in (False, "FETs inside"), (True, "FETs outside"):
        if group := [part for part in parts if part.has_external_fets == external]:
            common.print_table([title, *header], [_row(part, corner) for part in group])
            if external:
                mohm = group[0].nominal("on_resistance_mohm")
                print(f"With {mohm:g} mΩ of FETs. An FS8205A pair is 42: see --on-resistance-mohm.")
            print()
    print(f"Limits and delays at the {corner} corner, from the datasheets; + derived, * assumed.")
    if any(part.without_typical(corner) for part in parts):
        print("? No typical value is published, so the middle of the window is used.")
    if corner != "typ":
        print(f"~ No {corner} value is published, so typical is used.")
    _explain(corner)
    print("`cellguard parts NAME` shows every parameter of one IC.")


def _explain(corner: str) -> None:
    print(common.corner_words(corner))
    print("ICs vary: check a design at `--corner early` (trips soonest) and `late` (latest).")


def _show(part: Part, corner: str) -> None:
    settings = part.settings(corner)
    sources = [row.source for row in part.figures.values()]
    sources += [flag.source for flag in part.flags.values()]
    notes = {text: f"[{n}]" for n, text in enumerate(dict.fromkeys(filter(None, sources)), 1)}
    columns = ["min", "typ", "max", *([] if corner == "typ" else [corner])]
    rows = []
    for key, figure in part.figures.items():
        values = [figure.min, figure.typ, figure.max, settings.get(key)][: len(columns)]
        rows.append([key, *map(common.number, values), figure.basis, notes.get(figure.source, "")])
    for key, flag in part.flags.items():
        is_ours = key.startswith("reverse_") and flag.value and flag.basis == "assumed"
        cells = ["", "not promised" if is_ours else str(flag.value).lower(), "", ""][: len(columns)]
        rows.append([key, *cells, flag.basis, notes.get(flag.source, "")])
    common.print_table([part.name, *columns, "basis", ""], rows, " " + "r" * len(columns))
    print()
    for text, mark in notes.items():
        print(mark, printable(text))
    if lacks := [words for key, words in _USUAL_DETECTORS.items() if key not in part.figures]:
        print(f"It runs with no detector of {' or '.join(lacks)}.")
    common.print_corner_note(part, corner)
    for key in "reverse_cell", "reverse_charger", "may_start_locked":
        if words := part.caveat(key):
            print(printable(words))
    _explain(corner)
