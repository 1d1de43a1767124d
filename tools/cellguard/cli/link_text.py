"""The options and the wording that the commands for a board share."""

import argparse
import textwrap
from typing import Any

from cellguard.board.blind_spots import SELFTEST_FIRST
from cellguard.board.caveats import WATCH_ONLY
from cellguard.cli.common import WIDTH, add_json
from cellguard.events import as_event, explain, fets
from cellguard.link.session import why_idle
from cellguard.text import printable

UNTESTED = textwrap.wrap(f"This board has not passed a self-test. {SELFTEST_FIRST}", WIDTH)

_READINGS = (
    ("cell", "cell_v", "{:.3f} V"),
    ("current", "current_a", "{:+.3f} A"),
    ("VM", "vm_v", "{:+.2f} V"),
    ("temperature", "temp_c", "{:.1f} °C"),
)


def add_port_and_json(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--port", help="a serial port or socket://HOST:PORT (default: the one attached board)"
    )
    add_json(parser)


def say(*lines: str) -> None:
    """Print lines that may hold a name from a board or a file."""
    for line in lines:
        print(printable(line), flush=True)


def setup(status: dict[str, Any]) -> str:
    saved = "" if status["saved"] else ", with changes that are not saved"
    return f"{status['part']} at the {status['corner']} corner on {status['board']}{saved}"


def heading(status: dict[str, Any]) -> list[str]:
    return [setup(status), *([WATCH_ONLY] if status["watching"] else [])]


def board_limits(status: dict[str, Any]) -> list[str]:
    return [
        f"{key} is {amps:g} A. This limit is the board's and not the IC's."
        for key, amps in sorted(status["board_limits"].items())
        if key.endswith("_a")
    ]


def save_note(status: dict[str, Any]) -> str:
    if status["watching"]:
        return "Saved. Nothing was watched while flash was written."
    return "Saved. Both FETs were open while flash was written, and for 100 ms after."


def readings(status: dict[str, Any]) -> dict[str, str]:
    """By their labels. What this board never reads is left out."""
    if status["cell_v"] is None:
        return {label: "-" for label, _, _ in _READINGS[:2]}
    known = [each for each in _READINGS if status[each[1]] is not None]
    return {label: form.format(status[key]) for label, key, form in known}


def verdict(status: dict[str, Any]) -> dict[str, str]:
    """The FETs and the faults, by their labels."""
    mood = "would be " if status["watching"] else ""
    shown = {fet: mood + ("on" if status[fet] else "OFF") for fet in ("charge", "discharge")}
    causes = {"sensor_fault": f" ({status['cause']})"} if status["cause"] else {}
    faults = ", ".join(fault + causes.get(fault, "") for fault in status["faults"])
    return shown | {"faults": faults or "none"}


def state_line(status: dict[str, Any]) -> str:
    if status["part"] is None:
        return f"Not protecting: {why_idle(status)}."
    pairs = [f"{label} {text}" for label, text in (readings(status) | verdict(status)).items()]
    return "  ".join(["watching only", *pairs] if status["watching"] else pairs)


def event_lines(status: dict[str, Any], events: list[dict[str, Any]], lost: int = 0) -> list[str]:
    mood = "would be " if status["watching"] else ""
    were = "events were" if lost > 1 else "event was"
    lines = [f"{lost} earlier {were} overwritten on the board."] if lost else []
    for event in map(as_event, events):
        words = explain(event, status["settings"])
        lines.append(f"{event.time_s:10.3f} s  {event.fault} [{mood}{fets(event)}]: {words}")
    return lines
