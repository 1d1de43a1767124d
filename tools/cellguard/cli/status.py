"""`cellguard status`: show a board's readings, gates and faults."""

import argparse

from cellguard import link
from cellguard.cli import common, link_text
from cellguard.cli.link_text import say
from cellguard.link.session import bad_copies
from cellguard.link.values import as_typed

_RECENT_EVENTS = 5


def add_arguments(parser: argparse.ArgumentParser) -> None:
    link_text.add_port_and_json(parser)
    parser.add_argument("--settings", action="store_true", help="also list every setting")


def run(args: argparse.Namespace) -> int:
    with link.connect(args.port) as session:
        status = session.status()
        count = 0 if args.json else status.get("events", 0)
        events = session.events(max(0, count - _RECENT_EVENTS)) if count else []
    if args.json:
        common.print_json(status)
        return 0
    if status["part"] is None:
        say(link_text.state_line(status))
        return 0
    say(*link_text.heading(status))
    rows = link_text.readings(status) | link_text.verdict(status)
    rows["running"] = f"{status['uptime_ms'] / 1000:.1f} s since {status['reset_cause']}"
    rows["self-test"] = "passed" if status["selftest_passed"] else "not passed yet"
    if status["error"]:
        rows["last error"] = status["error"]
    if copies := bad_copies(status):
        rows["settings"] = f"from the second copy; `cellguard set` repairs {copies[0]}"
    if others := [problem for problem in status["problems"] if problem not in copies]:
        rows["problems"] = "; ".join(others)
    for label, text in rows.items():
        say(f"  {label:<12} {text}")
    say(*link_text.board_limits(status))
    if args.settings:
        say("", "Settings")
        for key, value in sorted(status["settings"].items()):
            say(f"  {key:<30} {as_typed(value)}")
    if events:
        say("", f"The last {len(events)} of {max(count, len(events))} events")
        say(*link_text.event_lines(status, events))
    return 0
