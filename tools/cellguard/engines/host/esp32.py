"""An ESP32, S3 or C3 with the reference driver circuit: soft callbacks, a lease and a latch.

Code takes time here. The instructions of each call were counted on MicroPython 1.27's ESP32 image
under QEMU, and costs.py has Python's. What is marked as assumed, no emulator can tell.
"""

import math
import random
from types import SimpleNamespace
from typing import Any

from cellguard.engines.host import costs
from cellguard.engines.host.esp32_i2c import Controller
from cellguard.engines.host.esp32_threads import Threads
from cellguard.engines.host.mcu import Mcu, Timer
from cellguard.engines.protocol import PROGRAM_LIMIT_US
from cellguard.firmware.rules.faults import CHARGE, DISCHARGE, GATES
from cellguard.sim.rig import Rig

CYCLES_PER_INSTRUCTION = 1.5  # assumed: taken branches, loads and the flash cache
_TIMER_JITTER_US = 130  # assumed: the C call that a callback waits behind

# In instructions.
_CALLBACK = 1320
SMALL_CALL = 55  # a pin, the clock or `mem32`, beyond what costs.py charges for the call
_PIN_INIT = 630
_MODULE_SEARCH = 1_070_000

_UART_BYTES, _UART_BYTE_US = 128, 86.8
_THREAD_TURN_US = 30

_BOOT_MHZ = 160
_APB_MHZ = 80
# The classic chip's DACs and touch sensors: the register and bit with which each drives its pad.
_PAD_DRIVERS = {25: (0x3FF48484, 18), 26: (0x3FF48488, 18), 27: (0x3FF4888C, 7)}


class Esp32(Mcu):
    """Set `reference_v` for a chip whose eFuses hold no calibration, and then reset it."""

    platform = "esp32"
    boot_us = 600_000
    rewrite = staticmethod(costs.count_instructions)

    def __init__(self, rig: Rig, settings: dict[str, Any]) -> None:
        """The latch has the resistors for `settings`, and the lease its longest length."""
        board = rig.board
        self.machine = f"Generic module with {board.mcu.upper()}"
        self.reference_v: float | None = None
        self.instructions = [0]  # that have run, and whose time has yet to pass
        self.mhz = _BOOT_MHZ
        self._short_v = settings["short_circuit_a"] * board.path_mohm / 1000
        self._short_delay_us = settings["short_circuit_delay_us"]
        self._latched = False
        self._lease_end_us = self._short_due_us = math.inf
        self.taken: dict[int, int] = {}  # pins that ignore what is written, and their level
        self.held: dict[int, int] = {}  # the same, until their hold is released
        self.registers: dict[int, int] = {}  # outside the I2C controller
        self.unmasked_fifo_reads = 0
        self.adc_bits = 12  # of ADC1, or 0 while it has no driver
        self._timer_starts = [0, 0]
        self._uart_empty_us = 0.0
        self._threads = Threads()
        self.rtc_memory = b""
        self._random = random.Random(32)
        self._jitter_us = 0.0
        super().__init__(rig)
        self.i2c = Controller(self, self._apb_share)

    def builtins(self) -> dict[str, Any]:
        return {costs.COUNTER: self.instructions}

    def firmware_modules(self, files: dict[str, bytes]) -> dict[str, Any]:
        def listdir(folder: str) -> list[str]:
            start = folder.rstrip("/") + "/"
            return [path[len(start) :].split("/")[0] for path in files if path.startswith(start)]

        return {"_thread": self._threads.module(), "os": SimpleNamespace(listdir=listdir)}

    def pointer(self, target: Any) -> Any:
        """What viper's casts make of a buffer or an address."""
        return {self.i2c.address: self.i2c}[target] if isinstance(target, int) else target

    # Time.

    def spend(self, instructions: float, other_us: float = 0) -> None:
        """Let a call's time pass, and that of the Python before it."""
        if self._in_callback:  # elsewhere callbacks get in, so that Python delays nothing
            instructions += self.instructions[0]
        self.instructions[0] = 0
        modelled_us = instructions * CYCLES_PER_INSTRUCTION / self.mhz + other_us
        self.busy(modelled_us * self.rig.pack.stimulus.mcu_slowdown)

    def catch_up(self) -> None:
        if self._in_callback:
            self.spend(SMALL_CALL)

    def _call(self, function: Any, argument: Any) -> None:
        def timed(argument: Any) -> None:
            self.instructions[0] = _CALLBACK
            function(argument)
            self.spend(0)

        super()._call(timed, argument)

    def run_callbacks(self) -> None:
        super().run_callbacks()
        while self._threads.ready and not self._in_callback:
            self._threads.run(self._threads.ready.pop(0))

    def idle(self) -> None:
        (self._threads.idle if self._threads.idles else super().idle)()

    def block(self, duration_us: float) -> None:
        """A call that lets other threads run and runs no callback, as a socket does for 100 ms."""
        end_us = self.now_us + duration_us
        while self.now_us < end_us:
            self.step(min(end_us, self.now_us + _THREAD_TURN_US) if self.queue else end_us)
            for thread in self._threads.spinning if self.queue else ():
                self._threads.run(thread)

    def send(self, text: str) -> None:
        sent_us = _UART_BYTE_US * (len(text.encode()) + text.count("\n"))
        self._uart_empty_us = max(self._uart_empty_us, self.now_us) + sent_us
        self.busy(self._uart_empty_us - _UART_BYTES * _UART_BYTE_US - self.now_us)

    def search_for(self, module: str) -> None:
        self.spend(_MODULE_SEARCH)

    def start_timer(self, timer: Timer) -> None:
        """Up to MicroPython 1.28, a count in the driver wraps, and resets a timer group."""
        index = timer.key & 1 if isinstance(timer.key, int) else 1
        self._timer_starts[index] += 1
        if self._timer_starts[index] % 256 == 0:
            self.timers.clear()
        super().start_timer(timer)

    def only_ticks(self) -> bool:
        return super().only_ticks() and self.now_us - self.i2c.start_us < 2000

    def next_timer_us(self) -> float:
        return super().next_timer_us() + self._jitter_us

    def _fire(self, timer: Timer) -> None:
        self._jitter_us = self._random.uniform(0, _TIMER_JITTER_US)
        timer.due_us += timer.period_us * (1 / self._apb_share() - 1)
        super()._fire(timer)

    def _apb_share(self) -> float:
        """The peripherals' clock falls with the CPU's, once that is the slower."""
        return min(1, self.mhz / _APB_MHZ)

    def set_clock(self, hz: int) -> None:
        if hz // 1_000_000 not in (20, 40, 80, 160, 240):
            raise ValueError("frequency must be 20MHz, 40MHz, 80Mhz, 160MHz or 240MHz")
        if hz > 160_000_000 and self.rig.board.mcu == "esp32c3":
            raise ValueError("frequency must be 20MHz, 40MHz, 80Mhz or 160MHz")
        self.mhz = hz // 1_000_000

    def lightsleep(self, duration_ms: float = math.inf) -> None:
        """The pins hold, and the watchdog stops with the CPU."""
        self.catch_up()
        duration_us = min(duration_ms * 1000, PROGRAM_LIMIT_US)
        self.watchdog_due_us += duration_us
        self.stall(duration_us)
        if duration_us == PROGRAM_LIMIT_US:
            raise TimeoutError(f"still asleep after {PROGRAM_LIMIT_US / 1e6:g} simulated seconds")

    # The pins, and the circuit on them.

    def claim_pin(self, number: int) -> None:
        self.spend(_PIN_INIT)
        self.taken.pop(number, None)

    def release_pin(self, number: int) -> None:
        self.taken[number] = 0
        self.update_outputs()

    def hold_pin(self, number: int, hold: bool) -> None:
        level = self._level(number)
        self.held.pop(number, None)
        self.held |= {number: level} if hold else {}
        self.update_outputs()

    def _level(self, number: int) -> int:
        register, bit = _PAD_DRIVERS.get(number, (0, 0))
        level = self.held.get(number, self.taken.get(number, self.levels.get(number, 0)))
        return level | self.registers.get(register, 0) >> bit & 1

    def read_pin(self, number: int) -> int:
        self.catch_up()
        pins = self.rig.board.pins
        if number == pins.sda:
            return self.held.get(number, 1) and not self.rig.ina219.holds_sda
        return self._latched if number == pins.short else self._level(number)

    def write_pin(self, number: int, level: int) -> None:
        self.catch_up()
        board = self.rig.board
        if level and not self.levels.get(number) and number not in self.taken:
            if number == board.pins.heartbeat:
                self._lease_end_us = self.now_us + board.lease.max_ms * 1000
            elif number == board.pins.short_clear:
                self._latched = False
            elif number == board.pins.scl:
                self.rig.ina219.clock()
        super().write_pin(number, level)

    def update_outputs(self) -> None:
        outputs = sum(bit for bit, pin in self.output_pins.items() if self._level(pin))
        if self._lease_end_us == math.inf:
            outputs &= ~GATES
        elif self._latched:
            outputs &= ~DISCHARGE
        self.rig.set_outputs(outputs, self.now_us)

    def on_rig_change(self) -> None:
        rig, switch = self.rig, self.rig.board.switch
        if not (switch and rig.board.has_fast_short):
            return
        level_v = self._short_v + (0 if rig.gates & CHARGE else switch.diode_v)
        if not (rig.gates & DISCHARGE and rig.pack.vm_v >= level_v):
            self._short_due_us = math.inf
        elif self._short_due_us == math.inf:
            self._short_due_us = self.now_us + self._short_delay_us

    def hardware_due_us(self) -> float:
        return min(self._lease_end_us, self._short_due_us, self.i2c.due_us)

    def run_hardware(self) -> None:
        if self.i2c.due_us <= self.now_us:
            self.i2c.finish()
            return
        if self._short_due_us <= self.now_us:
            self._latched, self._short_due_us = True, math.inf
        else:
            self._lease_end_us = math.inf
        self.update_outputs()

    def shift(self, skipped_us: float) -> None:
        super().shift(skipped_us)
        self._lease_end_us += skipped_us
        self.i2c.start_us += skipped_us

    def reset(self, kind: str) -> None:
        if kind in ("power", "pin"):  # the EN pin cuts the whole chip's power
            self.rtc_memory, self.held, self.registers = b"", {}, {}
        self._threads = Threads()
        if kind != "soft":
            self._timer_starts = [0, 0]
            self.mhz = _BOOT_MHZ
            self.taken.clear()
            self.i2c.reset()
        super().reset(kind)
