"""`cellguard monitor`: watch a board live, or record it."""

import argparse
import contextlib
import itertools
import math
import sys
from collections import deque
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from cellguard import link
from cellguard.board.caveats import WATCH_ONLY
from cellguard.cli import common, link_text
from cellguard.cli.link_text import say
from cellguard.errors import CellguardError
from cellguard.link.records import Update
from cellguard.link.trace import STANDARD_OUTPUT, Trace, open_trace
from cellguard.link.values import quantity
from cellguard.plural import count

_INTERVAL_RANGE_S = (0.01, 3600)
_DURATION_RANGE_S = (0.001, 365 * 86_400)
_RECENT_EVENTS = 8
_MAX_JSON_SAMPLES = 100_000
_SAMPLE_KEYS = ("cell_v", "current_a", "vm_v", "temp_c", "charge", "discharge", "faults")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    link_text.add_port_and_json(parser)
    parser.add_argument(
        "--csv",
        nargs="?",
        const=STANDARD_OUTPUT,
        metavar="FILE",
        help="write a native trace for `replay`; with no FILE, to standard output",
    )
    parser.add_argument(
        "--every-tick", action="store_true", help="with --csv: save every reading, 1,000 a second"
    )
    parser.add_argument("--interval", default="100ms", metavar="TIME", help="default: 100ms")
    parser.add_argument(
        "--for",
        "--duration",
        dest="duration",
        metavar="TIME",
        help="stop after this much of the board's time (default: at Ctrl-C)",
    )


def _seconds(name: str, text: str, bounds: tuple[float, float]) -> float:
    seconds = quantity(name, text, "s", bounds)
    if not bounds[0] <= seconds <= bounds[1]:
        raise CellguardError(f"{name} is {text}: give {bounds[0]:g} to {bounds[1]:.0f} s")
    return seconds


def _check_outputs(args: argparse.Namespace) -> None:
    if args.every_tick and not args.csv:
        raise CellguardError("--every-tick records to a file: give --csv FILE")
    if args.json and args.csv == STANDARD_OUTPUT:
        raise CellguardError("--json and --csv cannot share standard output: give --csv a file")
    if args.csv not in (None, STANDARD_OUTPUT) and not Path(args.csv).parent.is_dir():
        raise CellguardError(f"{args.csv}: the folder {Path(args.csv).parent} does not exist")


def run(args: argparse.Namespace) -> int:
    interval_s = _seconds("--interval", args.interval, _INTERVAL_RANGE_S)
    duration_s = _seconds("--for", args.duration, _DURATION_RANGE_S) if args.duration else math.inf
    _check_outputs(args)
    is_shown = not args.json and args.csv != STANDARD_OUTPUT
    show, every_tick = _show_lines, args.every_tick
    if is_shown and sys.stdout.isatty():
        from cellguard.cli.monitor_view import show_live  # slow, so before readings start to wait

        show, every_tick = show_live, True
    with (
        link.connect(args.port) as session,
        contextlib.ExitStack() as stack,
        contextlib.suppress(KeyboardInterrupt),
    ):
        updates = link.watch(
            session, interval_s, _RECENT_EVENTS, every_tick=every_tick, duration_s=duration_s
        )
        first = next(updates)  # so that a board with nothing to give empties no file
        updates, trace = itertools.chain([first], updates), None
        if args.csv:
            trace = stack.enter_context(open_trace(args.csv, args.every_tick))
            updates = _traced(updates, trace)
            if args.every_tick and not args.json:
                stack.callback(_print_summary, first.status, trace, args.csv)
        if args.json:
            _print_json(first.status, updates, trace if args.every_tick else None)
        elif is_shown:
            show(first.status, updates)
        else:
            for _ in updates:  # the trace is all of the output
                pass
    return 0


def _traced(updates: Iterator[Update], trace: Trace) -> Iterator[Update]:
    for update in updates:
        trace.add(update)
        yield update


def _print_json(first: dict[str, Any], updates: Iterator[Update], recording: Trace | None) -> None:
    samples: deque[dict[str, Any]] = deque(maxlen=_MAX_JSON_SAMPLES)
    events: list[dict[str, Any]] = []
    head = {key: first[key] for key in ("part", "corner", "watching")}
    head |= {"samples_dropped": 0, "events_lost": 0}
    try:
        for update in updates:
            head["events_lost"] += update.events_lost
            events += update.events
            if update.is_due:
                head["samples_dropped"] += len(samples) == samples.maxlen
                sample = {key: update.status[key] for key in _SAMPLE_KEYS}
                samples.append({"time_s": update.status["uptime_ms"] / 1000} | sample)
    finally:  # also when the line is cut: what was seen is not lost
        if recording:
            head |= {"readings": recording.rows, "readings_lost": recording.lost}
            head |= {"longest_gap_s": recording.longest_gap_s}
        common.print_json(head | {"samples": list(samples), "events": events})


def _print_summary(first: dict[str, Any], trace: Trace, name: str) -> None:
    lines = [
        f"Recorded {count(trace.rows, 'reading')} over {trace.duration_s:.3f} s, and lost "
        f"{trace.lost:,}. The longest gap is {trace.longest_gap_s * 1000:.1f} ms."
    ]
    if first["watching"]:
        lines.append(WATCH_ONLY)
    elif trace.was_cut:
        lines.append("A FET was off for some of it, so it lacks what would have flowed then.")
    print(*lines, sep="\n", file=sys.stderr if name == STANDARD_OUTPUT else sys.stdout)


def _show_lines(first: dict[str, Any], updates: Iterator[Update]) -> None:
    say(*link_text.heading(first))
    for update in updates:
        status = update.status
        say(*link_text.event_lines(status, update.events, update.events_lost))
        if update.is_due:
            say(f"{status['uptime_ms'] / 1000:10.3f} s  {link_text.state_line(status)}")
