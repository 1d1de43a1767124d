"""The `cellguard` command. Each subcommand is a module with `add_arguments` and `run`."""

import argparse
import importlib
import io
import os
import sys
from collections.abc import Sequence
from typing import NoReturn

from cellguard.errors import CellguardError
from cellguard.firmware import VERSION
from cellguard.text import printable

# Each group's commands, with what they do and the arguments of an example.
_GROUPS = {
    "Ask about a design, with no hardware": {
        "parts": ("List the ICs, or show the parameters of one.", "DW01-P"),
        "sim": ("Simulate an IC with your cell, load and charger.", "modem --engine ic"),
        "replay": ("Find which ICs a recording would trip.", "log.csv --part '*'"),
    },
    "Set up a board": {
        "check": ("Show how a board differs from an IC.", "--board pico-starter --part DW01-P"),
        "flash": ("Install Cellguard on a board.", "--board pico-starter --part DW01-P"),
        "selftest": ("Test a new board's wiring with a resistor.", "--ohms 100"),
        "calibrate": ("Correct a board's readings against a meter.", "--voltage 3.68"),
    },
    "Use a board": {
        "status": ("Show its readings, FETs and faults.", "--settings"),
        "monitor": ("Watch it live, or record it.", "--csv day.csv --every-tick"),
        "log": ("Show why it cut the load.", "--plot trip.png"),
        "set": ("Change its IC, its corner or one parameter.", "overcurrent_a=1.2"),
        "trip": ("Force a fault for a given time.", "overcurrent --for 500ms"),
    },
    "Run the firmware in an emulator": {
        "image": ("Download the MicroPython image for the emulator.", ""),
        "emulate": ("Serve a virtual Pico on this computer.", "--listen 4000 --load 37mA"),
        "conform": ("Measure every threshold and delay against the datasheet.", "--part RY2206"),
    },
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        super().error(printable(message))  # it repeats what was typed, or what a glob matched


def _parser(argv: Sequence[str]) -> argparse.ArgumentParser:
    layout = argparse.RawDescriptionHelpFormatter
    parser = _Parser(
        prog="cellguard",
        description="A one-cell Li-ion protection IC, done in MicroPython.",
        formatter_class=layout,
    )
    parser.add_argument("--version", action="version", version=f"cellguard {VERSION}")
    commands = parser.add_subparsers(
        dest="command", required=True, metavar="COMMAND", help="one of the commands below"
    )
    overview = ""
    for title, group in _GROUPS.items():
        overview += f"{title}:\n"
        for name, (summary, arguments) in group.items():
            example = f"cellguard {name} {arguments}".rstrip()
            overview += f"  {name:<11}{summary}\n{'':<15}{example}\n"
            command = commands.add_parser(
                name,
                description=summary,
                epilog=f"example: {example}",
                formatter_class=layout,
                allow_abbrev=False,
            )
            if name in argv[:1]:  # only the chosen command pays for its imports
                module = importlib.import_module(f"cellguard.cli.{name}")
                module.add_arguments(command)
                command.set_defaults(run=module.run)
        overview += "\n"
    parser.epilog = overview + "`cellguard COMMAND --help` lists the options of a command."
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Return 0 when done, 1 when a check failed, and 2 for bad input or no board."""
    argv = sys.argv[1:] if argv is None else argv
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a legacy code page may lack Ω
    try:
        args = _parser(argv).parse_args(argv)
        status: int = args.run(args)
        sys.stdout.flush()
    except CellguardError as error:
        print(f"cellguard: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or exit would raise again
        return 141
    return status
