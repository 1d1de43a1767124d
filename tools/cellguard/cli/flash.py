"""`cellguard flash`: install the firmware on a board, or write it as one file for a Pico."""

import argparse
import contextlib
import sys
from collections.abc import Callable
from pathlib import Path

from cellguard import link
from cellguard.board.caveats import WATCH_ONLY
from cellguard.cli import common, link_text
from cellguard.cli.link_text import say
from cellguard.errors import CellguardError
from cellguard.link import documents
from cellguard.parts import CORNERS
from cellguard.text import printable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    stored = "default: what the board has"
    common.add_part(parser, None, f"an IC's name or a part file ({stored})")
    parser.add_argument(
        "--corner", choices=CORNERS, type=str.lower, help=f"{stored}, or typ with a new IC"
    )
    parser.add_argument("--board", help=f"a board's name or file ({stored}, or by its MCU)")
    parser.add_argument(
        "--edit-boot", action="store_true", help="add Cellguard's two lines to your own boot.py"
    )
    parser.add_argument(
        "--fresh", action="store_true", help="discard the stored settings and calibration"
    )
    parser.add_argument(
        "--uf2",
        metavar="FILE",
        help="write MicroPython, Cellguard and the settings as one file for a Pico, with no board",
    )
    parser.add_argument(
        "--image",
        metavar="UF2",
        help="the MicroPython for --uf2 or a Pico in BOOTSEL "
        "(default: 1.27 for the plain Pico; a Pico W or Pico 2 needs its own)",
    )
    parser.add_argument("--yes", action="store_true", help="erase a Pico in BOOTSEL without asking")
    link_text.add_port_and_json(parser)


def run(args: argparse.Namespace) -> int:
    return _install(args) if args.uf2 is None else _write_uf2(args)


def _write_uf2(args: argparse.Namespace) -> int:
    if args.port:
        raise CellguardError("--uf2 writes a file, and reaches no board: leave out --port or --uf2")
    made = link.write_uf2(args.uf2, args.part, args.corner, args.board, image=args.image)
    report = {key: made.document[key] for key in ("part", "corner", "settings")}
    report |= {"board": made.document["board"]["name"], "watching": made.watching}
    report |= {"uf2": args.uf2, "bytes": len(made.data), "written": made.files}
    report |= {"micropython": made.micropython, "built_for": made.built_for}
    report |= {"caveats": documents.caveats(made.document)}
    if args.json:
        common.print_json(report)
        return 0
    say(
        f"Wrote {args.uf2}, with MicroPython {made.micropython} for {made.built_for}.",
        *common.listed(report["caveats"]),
        *link_text.heading(report | {"saved": True}),
        "Hold BOOTSEL while you plug the Pico in, and copy the file to its drive. That erases all",
        "that the Pico holds: its files, settings and calibration.",
        *link_text.UNTESTED,
    )
    return 0


def _ask(drive: Path) -> bool:
    """The drive shows nothing of what is in flash, so even a bare Pico has to be asked about."""
    print(
        f"A Pico is in BOOTSEL at {printable(drive)}. This erases any program, files, settings and "
        "calibration on it.\nErase it? [y/N] ",
        end="",
        file=sys.stderr,
        flush=True,
    )
    return bool(sys.stdin) and sys.stdin.readline().strip().lower() in ("y", "yes")


def _install(args: argparse.Namespace) -> int:
    with contextlib.ExitStack() as stack:
        bars: list[Callable[[float], None]] = []

        def progress(fraction: float) -> None:
            if not bars:  # only now, or it would draw over the question
                bars.append(stack.enter_context(common.progress("Flashing")))
            bars[0](fraction)

        done = link.flash(
            args.port,
            args.part,
            args.corner,
            args.board,
            edit_boot=args.edit_boot,
            fresh=args.fresh,
            progress=progress,
            image=args.image,
            may_erase=lambda drive: args.yes or (not args.json and _ask(drive)),
        )
    status = done.status
    if args.json:
        extras = {key: value for key, value in vars(done).items() if key != "status"}
        common.print_json(status | extras | {"protecting": done.protecting})
        return 0 if done.running else 1
    say(f"Cellguard {status['version']} on {done.port}, with MicroPython {done.micropython}.")
    say(" ".join([f"Files written: {len(done.written)}.", *done.notes]))
    say(*common.listed(done.caveats))
    if done.boot_output:
        say("boot.py printed:", *done.boot_output.splitlines())
    if done.running:
        say(f"{'Protecting' if done.protecting else 'Watching'} as {link_text.setup(status)}.")
    elif status["part"]:
        so = "it sees nothing" if status["watching"] else "both FETs are off"
        say(f"It runs as {link_text.setup(status)}, but has no valid readings, so {so}:")
        say("check the wiring and --board. `cellguard selftest` names the wire.")
    if status["watching"]:
        say(WATCH_ONLY)
    say(link_text.state_line(status))
    if status["part"] and not status["selftest_passed"]:
        say(*link_text.UNTESTED)
    return 0 if done.running else 1
