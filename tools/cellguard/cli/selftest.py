"""`cellguard selftest`: bring a new board up, with a cell and one resistor."""

import argparse
import sys
import textwrap

from cellguard import link
from cellguard.board.caveats import WATCH_ONLY
from cellguard.cli import common, link_text
from cellguard.selftest import Check, selftest
from cellguard.text import printable

_INDENT = " " * 22


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--ohms", type=float, metavar="R", help="the resistor's value, by which to check the shunt"
    )
    link_text.add_port_and_json(parser)


def _ask(request: str) -> bool:
    try:
        return input(f"{request} Then press Enter, or s to skip: ").strip().lower() != "s"
    except EOFError:
        return False


def _print_line(mark: str, name: str, text: str) -> None:
    head = f"{mark:<6}{name}".ljust(len(_INDENT))
    lines = textwrap.wrap(printable(text), common.WIDTH - len(_INDENT), break_on_hyphens=False)
    print(head + f"\n{_INDENT}".join(lines), flush=True)


def _print_check(check: Check) -> None:
    _print_line("ok" if check.ok else "FAIL", check.name, check.advice or check.seen)


def run(args: argparse.Namespace) -> int:
    with link.connect(args.port) as session:
        if args.json:
            report = selftest(session, args.ohms)
        else:
            ask = _ask if sys.stdin and sys.stdin.isatty() else None
            report = selftest(session, args.ohms, ask, _print_check)
    if args.json:
        common.print_json(report.as_dict())
    else:
        for name, reason in report.not_checked.items():
            _print_line("-", name, f"not checked: {reason}")
        print("\nEvery check that ran passed." if report.ok else "\nFix that, and run this again.")
        if report.about["watching"]:
            print(WATCH_ONLY)
        print(f"\nFor a bug report:\n\n```text\n{report.text()}\n```")
    return 0 if report.ok else 1
