"""What a board has seen: its log, its readings before the last trip, and its readings live."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from cellguard.errors import CellguardError
from cellguard.firmware.rules.faults import CHARGE, DISCHARGE
from cellguard.link.session import Session, why_idle
from cellguard.link.tape import Reading, Tape

_TAPE_STEP_S = 0.1  # the board holds five times as much, or more
_TAPE_PATIENCE_S = 0.15  # a look that is due by then is waited for
_STALE_S = 5  # the board's clock stands still while its tick does


@dataclass(frozen=True)
class Log:
    """`shot` has the readings up to `trip`, whose tick is its time 0."""

    status: dict[str, Any]
    events: list[dict[str, Any]]
    events_lost: int
    trip: dict[str, Any] | None
    shot: list[dict[str, Any]]


@dataclass(frozen=True)
class Update:
    """One look at a board, with what came since the last, and counts of what was already gone."""

    status: dict[str, Any]
    events: list[dict[str, Any]]
    events_lost: int
    readings: Sequence[Reading] = ()
    readings_lost: int = 0
    is_due: bool = True


def _running_status(session: Session, with_settings: bool) -> dict[str, Any]:
    status = session.status(with_settings)
    if status["part"] is None:
        raise CellguardError(f"{session.wire.name}: {why_idle(status)}")
    return status


def _last_trip(events: list[dict[str, Any]]) -> dict[str, Any] | None:
    """The last event that turned a FET off."""
    trip, was_on = None, {"charge", "discharge"}
    for _, same_tick in itertools.groupby(events, lambda event: event["time_ms"]):
        group = list(same_tick)
        is_on = {fet for fet in ("charge", "discharge") if group[-1][fet]}
        if was_on - is_on:
            trip = next((event for event in group if event["active"]), trip)
        was_on = is_on
    return trip


def read_log(session: Session) -> Log:
    status = _running_status(session, True)
    count, *rows = session.ask("shot")
    events = session.events()
    time_us = -sum(row[0] for row in rows)
    shot = []
    for elapsed_us, cell_mv, current_ma, vm_mv, gates in rows:
        time_us += elapsed_us
        shot.append(
            {
                "time_s": time_us / 1e6,
                "cell_v": cell_mv / 1000,
                "current_a": current_ma / 1000,
                "vm_v": None if status["watching"] else vm_mv / 1000,
                "charge": bool(gates & CHARGE),
                "discharge": bool(gates & DISCHARGE),
            }
        )
    trip = _last_trip([event for event in events if event["number"] < count]) if shot else None
    return Log(status, events, events[0]["number"] if events else 0, trip, shot)


def watch(
    session: Session,
    interval_s: float,
    earlier_events: int = 0,
    *,
    every_tick: bool = False,
    duration_s: float = math.inf,
) -> Iterator[Update]:
    """Look at the board every so often, by its own clock. Each status has `settings`.

    With `every_tick` the updates hold every reading, and more come between those that are due.
    """
    wire, status = session.wire, _running_status(session, True)
    settings, seen = status["settings"], max(0, status["events"] - earlier_events)
    tape = Tape(session) if every_tick else None
    status, readings, readings_lost = tape.take() if tape else (status, [], 0)
    is_due, due_s, asked_s = True, wire.now_s, wire.now_s
    start_ms, give_up_s = status["uptime_ms"], wire.now_s + duration_s + _STALE_S
    while True:
        events = session.events(seen) if status["events"] > seen else []
        lost = events[0]["number"] - seen if events else 0
        seen = events[-1]["number"] + 1 if events else seen
        yield Update(status | {"settings": settings}, events, lost, readings, readings_lost, is_due)
        if (status["uptime_ms"] - start_ms) / 1000 >= duration_s or wire.now_s >= give_up_s:
            return
        if is_due:
            due_s = max(due_s + interval_s, wire.now_s)
        is_due = not tape or due_s <= max(asked_s + _TAPE_PATIENCE_S, wire.now_s)
        wire.sleep((due_s if is_due else asked_s + _TAPE_STEP_S) - wire.now_s)
        uptime_ms, asked_s = status["uptime_ms"], wire.now_s
        if tape:
            status, readings, readings_lost = tape.take()
        else:
            status = _running_status(session, False)
        if status["uptime_ms"] < uptime_ms:
            raise CellguardError(
                f"the board on {wire.name} restarted ({status['reset_cause']}): "
                "start again, for its times begin anew"
            )
