"""`cellguard calibrate`: correct a board's readings against a meter."""

import argparse

from cellguard import link
from cellguard.cli import common, link_text
from cellguard.cli.link_text import say
from cellguard.errors import CellguardError
from cellguard.link.calibration import CELL_RANGE_V
from cellguard.link.values import quantity

_PLAUSIBLE_A = (-200, 200)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--voltage", metavar="V", help="what a meter shows across the cell now")
    parser.add_argument(
        "--current",
        metavar="A",
        help="the steady current that flows now, discharge positive; 0 finds the offset alone",
    )
    parser.add_argument("--reset", action="store_true", help="go back to no correction")
    link_text.add_port_and_json(parser)


def run(args: argparse.Namespace) -> int:
    cell_v = quantity("--voltage", args.voltage, "v", CELL_RANGE_V) if args.voltage else None
    current_a = quantity("--current", args.current, "a", _PLAUSIBLE_A) if args.current else None
    if args.reset == bool(args.voltage or args.current):
        raise CellguardError("give --voltage, --current or both, or else --reset alone")
    with link.connect(args.port) as session:
        port = session.wire.name
        if args.reset:
            done = link.reset_calibration(session)
        else:
            done = link.calibrate(session, cell_v, current_a)
    if args.json:
        before = {"cell_v": done.cell_v, "current_a": done.current_a}
        common.print_json(done.status | {"calibration": done.calibration, "before": before})
        return 0
    if cell_v is not None:
        say(f"The board read {done.cell_v:.3f} V, and your meter {cell_v:g} V.")
    if current_a is not None:
        say(f"The board read {done.current_a:.3f} A, and your meter {current_a:g} A.")
    for key, value in sorted(done.calibration.items()):
        say(f"  {key:<17} {value:g}")
    say(*link_text.heading(done.status), link_text.save_note(done.status))
    if current_a and done.status["watching"]:
        say("The offset is as it was: with the load taken off, `--current 0` finds it.")
    say(link_text.state_line(done.status))
    say(f"`cellguard check --port {port}` shows the error budget.")
    return 0
