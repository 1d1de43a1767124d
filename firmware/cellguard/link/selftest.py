"""The board's part of `cellguard selftest`, loaded only when it asks. It measures; the host judges.

Nothing here can turn a gate on. It only takes gates from the running guard, and each step gives
them back before it answers, so a host that goes away leaves nothing behind.
"""

import sys
from array import array
from time import sleep_ms, ticks_diff, ticks_us

from machine import Pin
from micropython import const

from .. import service
from ..loop.causes import SELFTEST, SELFTEST_STEP
from ..loop.guard import HELD_BY, OUTPUTS
from ..loop.ina219 import BUS_WORD, SHUNT_WORD
from ..loop.sensors import ABSENT
from ..rules.faults import GATES, OVERTEMPERATURE, SENSOR_FAULT
from ..rules.limits import NEVER

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from ..loop.guard import Guard
    from ..loop.port import Port

_SAMPLES = const(32)
_RECOVERY_MS = const(150)  # a sensor fault ends 100 ms after its cause
_SWITCH_MS = const(8)  # for the guard to move both gates, at its slowest tick
_DENIAL_US = const(10_000_000)  # outlasts the watchdog, so that it cannot run out inside a step
_AMPLIFIER_SLOT = const(3)  # the last of the ADC's round, which the short detector takes
_TIMED_TICKS = const(100)


def _guard() -> "Guard":
    """The guard, once it has recovered from a stall such as the loading of this module."""
    guard = service.running()
    for _ in range(_RECOVERY_MS):
        if guard.protector.started and not guard.protector.faults & SENSOR_FAULT:
            break
        sleep_ms(1)
    sleep_ms(_SWITCH_MS)
    if guard.forced:  # a step would replace it, and so give a gate back early
        raise ValueError("a forced fault is running: wait for it to end")
    return guard


def _give_back(guard: "Guard") -> None:
    guard.force(0, 0, SELFTEST_STEP)
    sleep_ms(_SWITCH_MS)


def _about() -> list:
    return [list(sys.implementation.version[:3]), sys.implementation._machine]  # type: ignore[attr-defined]


class _Stopped:
    """Opens both FETs and stops the tick, for a step that needs what the tick uses."""

    def __enter__(self) -> "Port":
        self._guard = guard = _guard()
        self._pause = service.Pause(SELFTEST)
        self._pause.__enter__()
        guard.port.timer.deinit()
        return guard.port

    def __exit__(self, *_: object) -> None:
        self._guard.port.bus.settle()  # which aims the bus at the board's own address again
        self._guard.start()
        self._pause.__exit__()


def _scan() -> list:
    """Which of an INA219's 16 addresses answer."""
    found = []
    with _Stopped() as port:
        for address in range(0x40, 0x50):
            port.bus.settle()  # also drops the abort that the last address left
            try:
                port.bus.i2c.writeto(address, b"\0")  # only points at a register
                found.append(address)
            except OSError:
                pass
    return found


def _comparators(levels_v: list) -> list:
    with _Stopped() as port:
        return [port.view.compare(level_v) for level_v in levels_v]


def _look(fault: int, pulls: int, settle_ms: int) -> dict:
    """Mean raw readings, even those that the guard refuses, while a forced fault holds FETs off.

    The pull resistors are switched only if the guard has all its outputs off.
    """
    guard = _guard()
    port, words = guard.port, guard.words
    registers = port.bus.words
    sums = [0] * len(port.counts)
    bus_mv = shunt_uv = 0
    outputs = GATES
    pulled = False
    try:
        guard.force(fault, _DENIAL_US, SELFTEST_STEP)
        sleep_ms(_SWITCH_MS)
        if pulls and fault and not words[OUTPUTS]:
            pulled = True
            port.drive(pulls & ~GATES, 1)
        sleep_ms(settle_ms)
        for _ in range(_SAMPLES):
            sleep_ms(1)
            bus_mv += (registers[BUS_WORD] >> 3) * 4
            shunt_uv += ((registers[SHUNT_WORD] ^ 0x8000) - 0x8000) * 10
            for slot in range(len(sums)):
                sums[slot] += port.counts[slot]
            outputs &= words[OUTPUTS]
        faults = guard.protector.faults
    finally:
        if pulled:
            port.drive(words[OUTPUTS] & ~GATES, 1)
        _give_back(guard)
    slots = list(port.slots[:3]) + [_AMPLIFIER_SLOT if port.view else ABSENT]
    zero = port.offset_counts
    means = [None if slot == ABSENT else sums[slot] / _SAMPLES - zero for slot in slots]
    return {
        "bus_mv": bus_mv / _SAMPLES,
        "shunt_uv": shunt_uv / _SAMPLES,
        "pins_mv": [mean and mean * port.mv_per_count for mean in means],
        "gates": outputs,
        "faults": faults,
    }


def _lease(heartbeat_pin: int | None, step_mv: int, limit_ms: int) -> list:
    """Withhold the lease, and time how long VM's pin takes to move by a step.

    Return that in µs or None, and whether the guard had both gates on all the while. A lease in the
    circuit loses its heartbeat, and the tick goes on watching. For the MCU's own, the tick stops.
    """
    guard = _guard()
    port, words = guard.port, guard.words
    if words[OUTPUTS] & GATES != GATES or guard.protector.next_us() != NEVER:
        return [None, False]  # a delay that is running must not be held up
    # With no tick, only the ADC's own samples move.
    source = port.sampler if heartbeat_pin is None else port  # type: ignore[attr-defined]
    counts, slot = port.counts, source.slots[0]
    resting, step = counts[slot], step_mv / port.mv_per_count
    try:
        if heartbeat_pin is None:
            port.timer.deinit()
        else:
            Pin(heartbeat_pin, Pin.IN)
        start_us = ticks_us()
        while True:
            sleep_ms(1)
            driven = words[OUTPUTS] & GATES == GATES
            moved = abs(counts[slot] - resting) > step
            elapsed_us = ticks_diff(ticks_us(), start_us)
            if moved or not driven or elapsed_us >= limit_ms * 1000:
                return [elapsed_us if moved else None, driven]
    finally:
        guard.hold(SELFTEST)  # so that the gates return through the guard, and in its order
        if heartbeat_pin is None:
            guard.start()
        else:
            Pin(heartbeat_pin, Pin.OUT, value=0)
        words[HELD_BY] = 0
        _guard()


def _restart(guard: "Guard", tick: "Callable[[object], None]") -> None:
    """Give the timer another function. That leaves a gap, so the FETs are opened for it."""
    try:
        guard.force(OVERTEMPERATURE, _DENIAL_US, SELFTEST_STEP)
        sleep_ms(_SWITCH_MS)
    finally:
        guard.port.timer.deinit()
        guard.port.start(tick)
        sleep_ms(_SWITCH_MS)
        _give_back(guard)


def _ticks() -> list:
    """The tick's period, then each tick's length, then the gaps between them, in µs."""
    guard = _guard()
    tick = guard.tick
    starts, ends = (array("i", [0] * (_TIMED_TICKS + 1)) for _ in range(2))
    count = array("i", [0])

    def timed(timer: object) -> None:  # has no branch, so Ctrl-C cannot land in it
        at = min(count[0], _TIMED_TICKS)  # the last slot takes all that are left over
        starts[at] = ticks_us()  # type: ignore[call-overload]
        tick(timer)
        ends[at] = ticks_us()  # type: ignore[call-overload]
        count[0] += 1

    try:
        _restart(guard, timed)
        count[0] = 0
        for _ in range(10 * _TIMED_TICKS):
            if count[0] >= _TIMED_TICKS:
                break
            sleep_ms(1)
        timed_ticks = range(min(count[0], _TIMED_TICKS))
    finally:
        _restart(guard, tick)
    lengths = [ticks_diff(ends[at], starts[at]) for at in timed_ticks]
    gaps = [ticks_diff(starts[at], starts[at - 1]) for at in timed_ticks if at]
    return [guard.port.tick_us, lengths, gaps]


STEPS: "dict[str, Callable[..., object]]" = {
    "about": _about,
    "scan": _scan,
    "comparators": _comparators,
    "look": _look,
    "lease": _lease,
    "ticks": _ticks,
}
