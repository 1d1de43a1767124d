"""`cellguard trip`: force a fault for a given time."""

import argparse

from cellguard import link
from cellguard.board.caveats import WATCH_ONLY
from cellguard.cli import common, link_text
from cellguard.link.control import FORCIBLE, TRIP_RANGE_S, check_trip
from cellguard.link.values import quantity


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("fault", metavar="FAULT", help=", ".join(FORCIBLE))
    parser.add_argument(
        "--for",
        "--duration",
        dest="duration",
        default="1s",
        metavar="TIME",
        help="as in 2 or 500ms, up to 600 s (default: 1s)",
    )
    link_text.add_port_and_json(parser)


def run(args: argparse.Namespace) -> int:
    duration_s = quantity("--for", args.duration, "s", TRIP_RANGE_S)
    fault = check_trip(args.fault, duration_s)
    with link.connect(args.port) as session:
        watching = session.status(with_settings=False)["watching"]
        off = link.trip(session, fault, duration_s)
    if args.json:
        report = {"fault": fault, "duration_s": duration_s, "watching": watching}
        common.print_json(report | ({"off": [], "would_be_off": off} if watching else {"off": off}))
        return 0
    fets, verb = ("both FETs", "are") if len(off) == 2 else (f"the {off[0]} FET", "is")
    verb = "would be" if watching else verb
    print(f"Forced {fault}: {fets} {verb} off for {duration_s:g} s of the board's time.")
    if watching:
        print(WATCH_ONLY)
    return 0
