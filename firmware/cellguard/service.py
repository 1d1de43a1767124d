"""Runs the guard in the background, and answers for it outside the interrupt."""

import sys

from machine import Timer

from .loop.causes import FLASH_WRITE, SLEEP, TICK_STOPPED
from .loop.causes import NAMES as CAUSES
from .loop.guard import CAUSE, HELD_BY, OUTPUTS, Guard
from .rules.faults import CHARGE, DISCHARGE, HOLDS_CHARGE, HOLDS_DISCHARGE, NAMES, SENSOR_FAULT
from .setup import standin, store
from .version import VERSION

if sys.platform == "rp2":
    from .rp2.port import check_chip, make_port
    from .rp2.standins import install as _stand_ins_of

    _RETRY_TIMER_ID = -1

    def _in_background(function: "Callable[[None], None]") -> "Callable[[None], None]":
        return function  # the tick is a hard interrupt, which no callback holds up

else:
    from .esp32.chip import TIMER_ID as _RETRY_TIMER_ID
    from .esp32.chip import check as check_chip
    from .esp32.port import Esp32Port as make_port  # type: ignore[assignment]
    from .esp32.threads import in_background as _in_background
    from .esp32.wrappers import install as _stand_ins_of  # type: ignore[assignment]

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

MAX_FORCE_MS = 600_000
_RETRY_MS = 500

# Module state keeps the timer and the DMA channels from being collected, which would stop them.
guard: Guard | None = None
document: dict | None = None  # in force now
saved = True  # whether flash holds the same
_problems: list = []
_retry: Timer | None = None
_callback: "Callable[[dict], object] | None" = None
_notify: "Callable[[None], None] | None" = None
_delivered = 0
_pauses: list = []  # those that are open. Tasks and threads may end them in any order


def start(_timer: object = None) -> None:
    global _problems, _retry
    if guard:
        return
    stored, _problems = store.load()
    try:
        check_chip(stored and stored["board"])
        if stored:
            _run(stored)  # a port refuses a chip before it drives a pin
    except ValueError as error:
        _problems = [str(error)]
        if _retry:
            _retry.deinit()
        print("Cellguard: not protecting, and no pin is driven:", error)
        return
    if not (stored or _retry):
        print("Cellguard: no valid settings, so both FETs stay off.", "; ".join(_problems))
        _retry = Timer(_RETRY_TIMER_ID)
        _retry.init(period=_RETRY_MS, callback=start)


def _run(new: dict) -> None:
    global guard, document
    if _retry:
        _retry.deinit()
    board = new["board"]
    port = make_port(board)
    standin.install(board["ina219"]["bus"], _stand_ins_of(port, lambda: Pause(SLEEP)))
    guard = Guard(port, new)
    guard.notify = _notify if _callback else None
    document = new
    guard.start()


def apply(new: dict, save: bool) -> None:
    """Put a whole document in force, or raise ValueError and change nothing."""
    global document, saved, _problems
    store.check(new)
    check_chip(new["board"])
    if document and new["board"] != document["board"]:
        raise ValueError("the board cannot change while it protects: flash it instead")
    if save:
        with Pause():
            store.save(new)
        _problems = []
    saved = save
    if guard:
        guard.configure(new)
        document = new
    else:
        _run(new)


def running() -> Guard:
    if not guard:
        raise ValueError("protection is not running, so both FETs are off")
    return guard


def force(fault: str, duration_ms: int) -> None:
    """Turn off the FETs of a fault for a time, in place of any fault forced before."""
    bit = 1 << NAMES.index(fault) if fault in NAMES else 0
    if not bit & (HOLDS_CHARGE | HOLDS_DISCHARGE):
        raise ValueError(f"{fault} is not a fault that turns a FET off")
    if not 0 < duration_ms <= MAX_FORCE_MS:
        raise ValueError(f"the time must be from 1 to {MAX_FORCE_MS} ms")
    running().force(bit, int(duration_ms * 1000))


class Pause:
    def __init__(self, cause: int = FLASH_WRITE) -> None:
        self._cause = cause

    def __enter__(self) -> None:
        _pauses.append(self)
        if guard:
            guard.hold(self._cause)

    def __exit__(self, *_: object) -> None:
        if self in _pauses:
            _pauses.remove(self)
        if guard and not _pauses:
            guard.words[HELD_BY] = 0


def status() -> dict:
    report: dict = {"version": VERSION, "saved": saved, "problems": _problems, "watching": False}
    if not (guard and document):
        report.update(part=None, corner=None, settings={}, cell_v=None, current_a=None)
        report.update(charge=False, discharge=False, faults=["corrupt_settings"])
        return report
    sensors, protector = guard.sensors, guard.protector
    stale = guard.port.stale()  # first, since a tick may come back meanwhile
    own_faults, outputs = protector.faults, guard.words[OUTPUTS]
    faults = own_faults | guard.forced
    cause = guard.words[CAUSE] if own_faults & SENSOR_FAULT else 0
    if stale:  # the lease has ended the gates, and no tick has run to log that
        faults, outputs, cause = faults | SENSOR_FAULT, 0, cause or TICK_STOPPED
    cell_mv, current_ma, vm_mv, temp_dc = sensors.words[:4]
    report.update(
        part=document["part"],
        corner=document["corner"],
        board=document["board"]["name"],
        watching=not document["board"]["switch"],
        problems=_problems + list(guard.port.problems),
        adc_error_pct=guard.port.adc_error_pct,
        settings=dict(document["settings"]),
        board_limits=dict(guard.board_limits),
        selftest_passed=document.get("selftest_passed", False),
        cell_v=cell_mv / 1000 if protector.started else None,
        current_a=current_ma / 1000 if protector.started else None,
        vm_v=vm_mv / 1000 if protector.started and sensors.has_vm else None,
        temp_c=temp_dc / 10 if protector.started and sensors.has_thermistor else None,
        charge=bool(outputs & CHARGE),
        discharge=bool(outputs & DISCHARGE),
        faults=[name for index, name in enumerate(NAMES) if faults >> index & 1],
        cause=CAUSES[cause],
        error=repr(guard.error) if guard.error else None,
        reset_cause=guard.port.reset_cause,
        uptime_ms=guard.history.uptime_ms(),
        events=guard.history.event_count(),
        events_lost=guard.history.lost(),
    )
    return report


def events(since: int = 0) -> list:
    return guard.history.events(since, guard.sensors.has_thermistor) if guard else []


def on_event(callback: "Callable[[dict], object] | None") -> None:
    global _callback, _delivered, _notify
    if callback and not _notify:
        _notify = _in_background(_deliver)
    _callback = callback
    if guard:
        _delivered = guard.history.event_count()
        guard.notify = _notify if callback else None


def _deliver(_: None) -> None:
    global _delivered
    for event in events(_delivered):
        _delivered = event["number"] + 1
        if _callback:
            try:
                _callback(event)
            except Exception as error:  # one bad call must not lose the events after it
                sys.print_exception(error)
