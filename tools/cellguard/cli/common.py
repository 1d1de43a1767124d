"""Options and output that the commands share."""

import argparse
import contextlib
import json
import sys
import textwrap
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

from cellguard.parts import CORNERS, DEFAULT_PART, Part, at_resistance
from cellguard.text import printable

WIDTH = 100
ALL_CORNERS = "Corners: early trips soonest, typ is typical, and late trips latest."
_CORNERS = {
    "early": "is at the end of its tolerance that trips soonest",
    "typ": "has its typical value",
    "late": "is at the end of its tolerance that trips latest",
}
ENGINES = {
    "host": "on CPython with simulated hardware",
    "chip": "on MicroPython on an emulated RP2040",
    "ic": "the IC itself, with no board",
}


class _PartWithResistance(argparse.Action):
    """Folds both options into `part`, in either order, so that no command can overlook one."""

    def __call__(
        self, _parser: Any, args: argparse.Namespace, value: Any, _flag: Any = None
    ) -> None:
        setattr(args, self.dest, value)
        args.part = at_resistance(args.part or "", args.on_resistance_mohm)


def add_part(
    parser: argparse.ArgumentParser,
    default: str | None = DEFAULT_PART,
    words: str = "an IC's name, a pattern such as 'DW01*', or a part file",
) -> None:
    words += f" (default: {default})" if default else ""
    parser.add_argument("--part", default=default, action=_PartWithResistance, help=words)
    add_resistance(parser, _PartWithResistance)


def add_resistance(parser: argparse.ArgumentParser, action: Any = "store") -> None:
    parser.add_argument(
        "--on-resistance-mohm",
        type=float,
        action=action,
        metavar="MOHM",
        help="of both FETs in series, for an IC with external ones (default: an FS8205A's 42)",
    )


def add_corner(
    parser: argparse.ArgumentParser, default: str | None = "typ", choices: Sequence[str] = CORNERS
) -> None:
    words = "the IC's tolerances: early trips soonest, and late latest (default: typ)"
    parser.add_argument("--corner", default=default, choices=choices, type=str.lower, help=words)


def add_board(parser: argparse.ArgumentParser, default: str | None = "pico") -> None:
    parser.add_argument("--board", default=default, help="a board's name or file (default: pico)")


def add_image(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--image", metavar="UF2", help="the MicroPython image, if not cached")


def add_engine(
    parser: argparse.ArgumentParser, default: str | None = "host", usual: str = "host"
) -> None:
    parser.add_argument(
        "--engine",
        default=default,
        choices=ENGINES,
        help="; ".join(f"{name}: {words}" for name, words in ENGINES.items())
        + f" (default: {usual})",
    )
    add_image(parser)


def add_json(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON document")


def add_plot(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--plot", metavar="FILE", help="draw a PNG or SVG")


def print_json(document: Any) -> None:
    print(json.dumps(document, indent=1, allow_nan=False))


def print_table(header: Sequence[str], rows: Sequence[Sequence[str]], right: str = "") -> None:
    """Plain aligned columns, which survive a pipe. `right` has an `r` for each one set right."""
    header, *rows = ([printable(cell) for cell in row] for row in (header, *rows))
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    for row in (header, *rows):
        cells = (
            cell.rjust(width) if right[index : index + 1] == "r" else cell.ljust(width)
            for index, (cell, width) in enumerate(zip(row, widths, strict=True))
        )
        print("  ".join(cells).rstrip())


def number(value: float | None) -> str:
    return "-" if value is None else f"{value:g}"


def corner_words(corner: str) -> str:
    return f"At the {corner} corner, each limit and delay {_CORNERS[corner]}."


def print_corner_note(part: Part, corner: str, unused: str = "") -> None:
    name, untypical = printable(part.name), part.without_typical(corner)
    if keys := [key for key in part.without_tolerance(corner) if key not in (*untypical, unused)]:
        print(f"{name} has no published {corner} value, so typical is used: {', '.join(keys)}")
    if untypical := [key for key in untypical if key != unused]:
        values = ", ".join(f"{key} = {part.nominal(key):g}" for key in untypical)
        print(f"{name} has no published typical value, so this is used: {values}")


@contextlib.contextmanager
def progress(label: str) -> Iterator[Callable[[float], None]]:
    """A bar on standard error, if that is a terminal. Call the result with 0 to 1."""
    if not sys.stderr.isatty():
        yield lambda _fraction: None
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(escape(printable(label)), total=1)
        yield lambda fraction: bar.update(task, completed=fraction)


def listed(sentences: Iterable[str]) -> list[str]:
    """The lines of a list with a dash before each item. A name or an option is never cut."""
    wrapper = textwrap.TextWrapper(WIDTH, subsequent_indent="  ", break_on_hyphens=False)
    return [line for sentence in sentences for line in wrapper.wrap(f"- {sentence}")]
