"""`cellguard set`: change the part, the corner or a figure on a running board."""

import argparse

from cellguard import link
from cellguard.cli import common, link_text
from cellguard.cli.link_text import say
from cellguard.errors import CellguardError
from cellguard.link.values import as_typed, parse_assignments
from cellguard.parts import CORNERS, load_part


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "assignments",
        nargs="*",
        metavar="KEY=VALUE",
        help="part=RY2206, corner=late, overcurrent_a=1500mA, or overcurrent_a=default; with "
        "none, it saves what is in force",
    )
    parser.add_argument("--part", help="the same as part=PART")
    parser.add_argument("--corner", help="the same as corner=CORNER")
    common.add_resistance(parser)
    parser.add_argument(
        "--no-save",
        action="store_true",
        help="until the next reset only. Saving opens both FETs for a moment, and this does not",
    )
    parser.add_argument("--board", help="a board's name or file, for one with no settings yet")
    link_text.add_port_and_json(parser)


def run(args: argparse.Namespace) -> int:
    given = {key: vars(args)[key] for key in ("part", "corner", "on_resistance_mohm")}
    options = [f"{key}={value}" for key, value in given.items() if value not in (None, "")]
    settings = parse_assignments([*args.assignments, *options])
    part = load_part(settings.pop("part")) if "part" in settings else None
    corner = settings.pop("corner").lower() if "corner" in settings else None
    if corner not in (None, *CORNERS):
        raise CellguardError(f"no corner {corner!r}: give one of {', '.join(CORNERS)}")
    with link.connect(args.port) as session:
        old_limits = session.status(with_settings=False).get("board_limits", {})
        done = link.change(session, settings, part, corner, save=not args.no_save, board=args.board)
    if args.json:
        changed = {key: {"from": old, "to": new} for key, (old, new) in done.changed.items()}
        opened = done.wrote_flash and not done.status["watching"]
        extras = {"changed": changed, "by_hand": done.by_hand, "fets_opened": opened}
        common.print_json(done.status | extras)
        return 0
    limits = done.status["board_limits"]
    for key, (old, new) in done.changed.items():
        why = f" (the board's own limit, in place of {as_typed(new)})" if key in limits else ""
        old, new = old_limits.get(key, old), limits.get(key, new)
        say(f"  {key}: {as_typed(old)} -> {as_typed(new)}{why}")
    say(*link_text.heading(done.status), *link_text.board_limits(done.status))
    if done.by_hand:
        say(f"Set by hand, over the IC's own: {', '.join(done.by_hand)}")
    if done.wrote_flash:
        say(f"{link_text.save_note(done.status)} --no-save avoids that.")
    elif done.status["saved"]:
        say("Nothing changed.")
    else:
        say("Not saved: this lasts until a reset. `cellguard set` with no arguments saves it.")
    say(link_text.state_line(done.status))
    return 0
