"""Whether a board's run told the same story as the IC's."""

from collections.abc import Iterable, Sequence
from itertools import zip_longest

from cellguard.events import Event, fault_names
from cellguard.firmware.rules.faults import HOLDS_CHARGE, HOLDS_DISCHARGE

# A board takes a few ticks longer, and its own resistance moves a slow crossing a little.
_TICKS_S = 0.005
_DRIFT_SHARE = 0.02

_OPEN_A_FET = fault_names(HOLDS_CHARGE | HOLDS_DISCHARGE)


def _difference(
    pairs: Iterable[tuple[Event | None, ...]], end_s: float
) -> tuple[float, str] | None:
    """The first, among one fault's events on the board and on the IC."""
    for index, pair in enumerate(pairs):
        first = min(filter(None, pair), key=lambda event: event.time_s)
        later_s = max(event.time_s if event else end_s for event in pair)
        if later_s - first.time_s > _TICKS_S + _DRIFT_SHARE * first.time_s * all(pair):
            board, ic = (f"at {event.time_s:.6f} s" if event else "never" for event in pair)
            verb = ("trips" if first.active else "releases") + " again" * (index > 1)
            return first.time_s, f"{first.fault} {verb} {board} on the board, and {ic} on the IC"
    return None


def differences(
    board: Sequence[Event], ic: Sequence[Event], end_s: float, watching: bool = False
) -> list[str]:
    """The first for each fault that opens a FET, in the order of time.

    A board that only watches leaves the load on, so only the first trip can be compared.
    """
    runs = [[event for event in events if event.fault in _OPEN_A_FET] for events in (board, ic)]
    if watching:
        runs = [events[:1] for events in runs]
    found = []
    for fault in _OPEN_A_FET:
        pairs = zip_longest(*([e for e in events if e.fault == fault] for events in runs))
        if first := _difference(pairs, end_s):
            found.append(first)
    return [words for _, words in sorted(found)]
