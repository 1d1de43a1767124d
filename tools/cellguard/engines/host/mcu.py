"""What the host engine's two MCU models share: pins, timers, the watchdog and the passing of time.

Sleeps, transfers and the stalls named below take time. Python code does only where a model says so.
"""

import ast
import math
from collections import deque
from collections.abc import Callable
from typing import Any

from cellguard.engines.protocol import output_pins
from cellguard.sim.rig import Rig

_QUEUE_DEPTH = 8


class Restart(BaseException):
    """Unwinds a running program when the board resets under it."""


class Timer:
    """`machine.Timer`, whose callback gets the timer itself."""

    ONE_SHOT, PERIODIC = range(2)
    mcu: "Mcu"  # each MCU has its own subclass

    def __init__(self, id: int = -1, **options: Any) -> None:
        self.key = self if id < 0 else id
        if options:
            self.init(**options)

    def init(
        self,
        *,
        callback: Callable[[Any], None],
        mode: int = PERIODIC,
        freq: float | None = None,
        period: int = 0,
        hard: bool = False,
    ) -> None:
        if hard and self.mcu.platform == "esp32":
            raise ValueError("hard Timers are not implemented")
        self.callback, self.periodic, self.hard = callback, mode == self.PERIODIC, hard
        self.period_us = 1e6 / freq if freq else max(1, period * 1000)
        self.due_us = self.mcu.now_us + self.period_us
        self.mcu.start_timer(self)

    def deinit(self) -> None:
        self.mcu.timers.pop(self.key, None)


class Mcu:
    platform = ""
    machine = ""
    own_timers = 1  # that the firmware keeps running
    boot_us = 0.0  # from a reset until boot.py has started protection
    rewrite: Callable[[ast.Module], None] | None = None  # of each firmware module

    def __init__(self, rig: Rig) -> None:
        self.rig = rig
        self.now_us = 0.0
        self.epoch_us = 0.0  # when the tick counters were 0
        self.skipped_us = 0.0  # which the tick's clock leaves out, so that it sees its usual gaps
        self.reset_kind = "power"
        self.output_pins = output_pins(rig.board)
        self.levels: dict[int, int] = {}  # of the pins that are outputs
        self.timers: dict[object, Timer] = {}
        self.queue: deque[tuple[Callable[[Any], None], Any]] = deque()
        self.interrupts_on = True
        self.interrupt_at_us = math.inf  # of a Ctrl-C
        self.watchdog_us = self.watchdog_due_us = math.inf
        self.after_callback: Callable[[float], None] = lambda _start_us: None
        self._in_callback = False
        self._in_hard = False
        rig.on_change = self.on_rig_change

    # What each model adds.

    def firmware_modules(self, files: dict[str, bytes]) -> dict[str, Any]:
        """Those that are modelled only as far as the firmware needs."""
        return {}

    def builtins(self) -> dict[str, Any]:
        return {}

    def hardware_due_us(self) -> float:
        raise NotImplementedError

    def run_hardware(self) -> None:
        """Do what has fallen due."""

    def on_rig_change(self) -> None:
        """The pack has moved."""

    def before_code(self) -> None:
        """Python is about to run."""

    def update_outputs(self) -> None:
        raise NotImplementedError

    def catch_up(self) -> None:
        """Let the time pass that Python has taken, before it touches a pin or the clock."""

    def claim_pin(self, number: int) -> None:
        """It is made an output, and a level follows."""

    def hold_pin(self, number: int, hold: bool) -> None:
        """Its pad keeps its level, or stops doing so."""

    def send(self, text: str) -> None:
        """It is written to the console."""

    def search_for(self, module: str) -> None:
        """A program imports a module that is not in `sys.modules`."""

    def start_timer(self, timer: Timer) -> None:
        self.timers[timer.key] = timer

    def only_ticks(self) -> bool:
        """Whether the firmware's tick is running, and no timer of a program's."""
        return len(self.timers) == self.own_timers

    def idle(self) -> None:
        self.wait(min(1000, max(0, self.next_timer_us() - self.now_us)))

    def read_pin(self, number: int) -> int:
        return self.levels.get(number, 0)

    def release_pin(self, number: int) -> None:
        """A program has made it an input."""

    def write_pin(self, number: int, level: int) -> None:
        self.levels[number] = level
        self.update_outputs()

    def shift(self, skipped_us: float) -> None:
        """Jump ahead, as if the ticks in between had all come and found nothing."""
        self.now_us += skipped_us
        self.skipped_us += skipped_us
        self.watchdog_due_us += skipped_us
        for timer in self.timers.values():
            timer.due_us += skipped_us

    def reset(self, kind: str) -> None:
        self.reset_kind, self.skipped_us = kind, 0
        self.timers.clear()
        self.queue.clear()
        self.interrupts_on = True
        self._in_callback = self._in_hard = False
        if kind != "soft":
            self.levels.clear()
            self.watchdog_us = self.watchdog_due_us = math.inf
            self.epoch_us = self.now_us
        self.update_outputs()

    # Time.

    def schedule(self, function: Callable[[Any], None], argument: Any) -> None:
        if len(self.queue) >= _QUEUE_DEPTH:
            raise RuntimeError("schedule queue full")
        self.queue.append((function, argument))

    def feed(self) -> None:
        self.watchdog_due_us = self.now_us + self.watchdog_us

    def next_timer_us(self) -> float:
        if not self.timers or not self.interrupts_on or self._in_hard:
            return math.inf
        return min(timer.due_us for timer in self.timers.values())

    def step(self, limit_us: float) -> None:
        """Go to the next thing that happens, but not past the limit. Soft callbacks only queue."""
        rig = self.rig
        timer_us, hardware_us = self.next_timer_us(), self.hardware_due_us()
        due_us = min(limit_us, rig.next_us, hardware_us, timer_us, self.watchdog_due_us)
        now_us = self.now_us = max(self.now_us, due_us)
        if rig.next_us <= now_us:
            rig.advance(now_us)
        elif hardware_us <= now_us:
            self.run_hardware()
        elif self.watchdog_due_us <= now_us:
            raise Restart("watchdog")
        elif timer_us <= now_us:
            self._fire(min(self.timers.values(), key=lambda timer: timer.due_us))

    def busy(self, duration_us: float) -> None:
        """A call into C: hard interrupts get in, and soft callbacks wait."""
        end_us = self.now_us + duration_us
        while self.now_us < end_us:
            self.step(end_us)
        self.rig.advance(self.now_us)

    def stall(self, duration_us: float) -> None:
        """Interrupts are off, as in a flash write."""
        was_on, self.interrupts_on = self.interrupts_on, False
        self.busy(duration_us)
        self.interrupts_on = was_on

    def wait(self, duration_us: float) -> None:
        """A sleep of the program's, in which callbacks run."""
        end_us = self.now_us + duration_us
        self.run_callbacks()
        while self.now_us < end_us:
            self.check_interrupt()
            self.step(min(end_us, self.interrupt_at_us))
            self.run_callbacks()
        self.before_code()

    def check_interrupt(self) -> None:
        if self.interrupt_at_us <= self.now_us:
            self.interrupt_at_us = math.inf
            raise KeyboardInterrupt

    def run_callbacks(self) -> None:
        if self._in_callback or self._in_hard:
            return
        for _ in range(len(self.queue)):  # not those that arrive meanwhile, so that this ends
            if not self.queue:
                break
            function, argument = self.queue.popleft()
            self._in_callback = True
            try:
                self._call(function, argument)
            finally:
                self._in_callback = False

    def _fire(self, timer: Timer) -> None:
        timer.due_us += timer.period_us
        if not timer.periodic:
            timer.deinit()
        if timer.hard:
            self._in_hard = True
            try:
                self._call(timer.callback, timer)
            finally:
                self._in_hard = False
            return
        if timer.due_us <= self.now_us:  # a timer peripheral does not replay what it has missed
            timer.due_us += (self.now_us - timer.due_us) // timer.period_us * timer.period_us
            timer.due_us += timer.period_us
        if len(self.queue) < _QUEUE_DEPTH:  # or else it is lost without a word
            self.queue.append((timer.callback, timer))

    def _call(self, function: Callable[[Any], None], argument: Any) -> None:
        start_us = self.now_us
        self.before_code()
        function(argument)
        self.after_callback(start_us)
