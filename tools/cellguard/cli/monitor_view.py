"""`monitor` on a terminal: the present state, a graph of the last seconds, and the last events."""

from collections import deque
from collections.abc import Iterator, Sequence
from typing import Any

from rich.live import Live
from rich.text import Text

from cellguard.cli import link_text
from cellguard.link.records import Update
from cellguard.misses import describe
from cellguard.replay.live import SPAN_US, Trend
from cellguard.text import printable

_EVENTS = 4
_ROWS = 4  # each is two levels high
_COLUMNS = (20, 100)
_MARGIN = 20
_HALVES = " ▄▀█"  # which the oldest Windows console has too
# A label, the signal, its unit, and the least height in mA or mV, so that noise fills no graph.
_GRAPHS = (("current", "current_ma", "A", 20), ("cell", "cell_mv", "V", 80))


def graph(label: str, unit: str, least: int, bands: Sequence[tuple[int, int] | None]) -> list[str]:
    """Each column is filled from its lowest reading to its highest."""
    values = [value for band in bands if band for value in band]
    if not values:
        return [f"  {label:<8} no readings", *[""] * (_ROWS - 1)]
    low = min(values)
    high = max(*values, low + least)

    def is_filled(band: tuple[int, int] | None, level: int) -> bool:
        bottom, top = (round((v - low) / (high - low) * (2 * _ROWS - 1)) for v in band or (0, 0))
        return bool(band) and bottom <= level <= top

    lines = []
    for row in reversed(range(_ROWS)):
        is_top = row == _ROWS - 1
        scale = f"{(high if is_top else low) / 1000:.3f} {unit}" if is_top or not row else ""
        cells = (_HALVES[is_filled(b, 2 * row) + 2 * is_filled(b, 2 * row + 1)] for b in bands)
        lines.append(f"  {label if is_top else '':<7}{scale:>9} │{''.join(cells)}")
    return lines


def _trend_lines(trend: Trend, now_us: int, width: int) -> list[str]:
    columns = min(max(width - _MARGIN - 1, _COLUMNS[0]), _COLUMNS[1])
    lines = []
    for label, signal, unit, least in _GRAPHS:
        lines += graph(label, unit, least, trend.bands(signal, columns, now_us))
    lines.append(f"{'':{_MARGIN}}{f'{SPAN_US / 1e6:g} s ago':<{columns - 3}}now")
    peak = "{:+.3f} A at {:.3f} s".format(*trend.peak) if trend.peak else "-"
    miss = trend.nearest_miss()
    nearest = f"{miss.fault}: {describe(miss)}" if miss else "-"
    return [*lines, f"  peak          {peak}", f"  nearest miss  {nearest}"]


def _view(update: Update, trend: Trend, events: Sequence[str], width: int) -> Text:
    status, view = update.status, Text()
    setup, *warnings = map(printable, link_text.heading(status))
    view.append(setup, "bold")
    view.append(f"   {status['uptime_ms'] / 1000:.1f} s   Ctrl-C leaves\n", "dim")
    view.append("".join(f"{line}\n" for line in warnings), "bold yellow")
    view.append("".join(f"  {label} {text}" for label, text in link_text.readings(status).items()))
    view.append("\n")
    for label, text in link_text.verdict(status).items():
        alarm = text.endswith("OFF") or (label == "faults" and status["faults"])
        view.append(f"  {label} ")
        view.append(printable(text), "bold red" if alarm else "green" if text == "on" else "")
    lines = _trend_lines(trend, status["uptime_ms"] * 1000, width)
    view.append("\n".join(["", "", *lines, "", *map(printable, events or ["No events."])]))
    return view


def show_live(first: dict[str, Any], updates: Iterator[Update]) -> None:
    trend = Trend(first["settings"])
    events: deque[str] = deque(maxlen=_EVENTS)
    with Live(auto_refresh=False) as live:
        for update in updates:
            events.extend(link_text.event_lines(update.status, update.events, update.events_lost))
            trend.add(update.readings, is_unbroken=not update.readings_lost)
            if update.events or update.status["faults"]:
                trend.tripped()
            if update.is_due:
                live.update(_view(update, trend, events, live.console.width), refresh=True)
