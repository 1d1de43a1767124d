"""`cellguard log`: show a board's events."""

import argparse
import sys

from cellguard import link, plotting
from cellguard.cli import common, link_text
from cellguard.cli.link_text import say
from cellguard.text import printable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    link_text.add_port_and_json(parser)
    parser.add_argument(
        "--plot", metavar="FILE", help="draw the readings before the last trip, as a PNG or SVG"
    )


def run(args: argparse.Namespace) -> int:
    if args.plot:
        plotting.check_plot_path(args.plot)
    with link.connect(args.port) as session:
        log = link.read_log(session)
    status = log.status
    if args.plot and log.shot:
        from cellguard.link.plot import draw_shot

        draw_shot(log, args.plot)
    elif args.plot:
        name = printable(args.plot)
        print(f"Nothing has tripped since the reset, so {name} is not drawn.", file=sys.stderr)
    if args.json:
        keys = ("part", "corner", "reset_cause", "uptime_ms", "watching")
        records = {key: value for key, value in vars(log).items() if key != "status"}
        common.print_json({key: status[key] for key in keys} | records)
        return 0
    say(*link_text.heading(status))
    say(f"Last reset: {status['reset_cause']}, {status['uptime_ms'] / 1000:.3f} s ago.")
    say(*link_text.event_lines(status, log.events, log.events_lost) or ["No events since then."])
    return 0
