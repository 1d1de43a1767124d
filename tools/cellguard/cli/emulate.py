"""`cellguard emulate`: serve a virtual Pico on a loopback port."""

import argparse
import contextlib
import sys
from typing import Any

from cellguard import payload
from cellguard.bench.scenario import load_scenario
from cellguard.board import load_board
from cellguard.board.caveats import WATCH_ONLY
from cellguard.cli import common, link_text
from cellguard.engines.chip import image
from cellguard.firmware.rules.faults import CHARGE, DISCHARGE
from cellguard.link import documents
from cellguard.link.values import quantity
from cellguard.parts import DEFAULT_PART, load_part
from cellguard.sim.rig import Rig
from cellguard.sim.stimulus import Stimulus

_PLAUSIBLE_A = (0, 200)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "scenario", nargs="?", metavar="SCENARIO", help="a name or a file (default: a cell at rest)"
    )
    parser.add_argument(
        "--listen", type=int, default=0, metavar="PORT", help="0, the default, takes a free one"
    )
    parser.add_argument("--blank", action="store_true", help="MicroPython only, ready for `flash`")
    parser.add_argument("--load", metavar="A", help="a steady load from the start, as in 500mA")
    words = f"an IC's name or a part file (default: the scenario's, or {DEFAULT_PART})"
    common.add_part(parser, None, words)
    common.add_corner(parser, default=None)
    common.add_board(parser, default=None)
    common.add_image(parser)
    common.add_json(parser)


def _print_gates(time_s: float, gates: int) -> None:
    charge, discharge = ("on" if gates & bit else "OFF" for bit in (CHARGE, DISCHARGE))
    print(f"{time_s:10.4f} s  gate pins: charge {charge}, discharge {discharge}", flush=True)


def run(args: argparse.Namespace) -> int:
    start: dict[str, Any] = {}
    if args.scenario:
        scenario = load_scenario(args.scenario, args.part, args.corner, args.board)
        board, part, corner = scenario.board, scenario.part, scenario.corner
        settings, start, steps = scenario.settings, dict(scenario.start), scenario.steps
    else:
        board, part = load_board(args.board or "pico"), load_part(args.part or DEFAULT_PART)
        corner, settings, steps = args.corner, {}, []
    if args.load:
        start["load_a"] = quantity("--load", args.load, "a", _PLAUSIBLE_A)
    rig = Rig(board, Stimulus().changed(start, "--load"))
    document = None if args.blank else documents.revise(None, board, part, corner, settings)
    path = image.find(args.image)  # first, for its message if the emulator is not installed
    from cellguard.engines.chip.engine import ChipEngine
    from cellguard.link import server

    with server.reserve(args.listen) as listener, contextlib.suppress(KeyboardInterrupt):
        engine = ChipEngine(rig, payload.all_files(document) if document else {}, path)
        pico = server.Server(engine, rig, listener, steps)
        print(
            "Booting. The virtual Pico is up to 60 times slower than a real one.", file=sys.stderr
        )
        pico.boot()
        if args.json:
            name = part.name if document else None
            common.print_json({"port": pico.url, "part": name, "watching": not board.cuts})
            sys.stdout.flush()
        else:
            what = f"{part.name} on {board.name}" if document else "MicroPython only"
            link_text.say(f"Ready on {pico.url} ({what}). Ctrl-C ends it.")
            if not board.cuts:
                link_text.say(WATCH_ONLY)
        pico.serve((lambda _time_s, _gates: None) if args.json else _print_gates)
    return 0
