"""The ESP32, S3 and C3: a soft timer, with the gate timeout and the short latch in the circuit."""

# ruff: noqa: ANN201, ANN202  (viper refuses `-> None`)

from array import array
from time import sleep_ms

import machine
import micropython
from machine import ADC, RTC, WDT, Pin, Timer, idle
from micropython import const

from ..loop.causes import FAST_PATH, GATE_LOST, TICK_STOPPED
from ..loop.port import TICK_HZ, UNWATCHED_US, Port
from ..loop.sensors import ABSENT
from ..rules.faults import CHARGE, DISCHARGE, PULL_DOWN, PULL_UP
from . import chip, threads
from .i2c import RegisterBus

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from ..viper import ptr16, ptr32, ticks_us
else:
    from time import ticks_us

_WATCHDOG_MS = const(8000)  # it outlasts a long call, such as a TLS handshake
_BREATHER_US = const(100)
_TICKS_MASK = const(0x3FFFFFFF)  # as in guard.py: a board that compiles this would look it up
_QUEUE_DEPTH = const(8)  # of MicroPython's callbacks
_RELIEF_STACK_BYTES = const(6 * 1024)  # a program's callbacks run on it too
_KEPT_MARK = b"CG"  # then the faults, low byte first: three bytes, or two from release 0.1
_NO_THREAD = "there was no memory for a thread, so a program that blocks stops the control loop"
# Each output, and its bit in what `drive` takes. Those with none rest low.
_OUTPUTS = (
    ("discharge_gate", DISCHARGE),
    ("charge_gate", CHARGE),
    ("vm_pullup", PULL_UP),
    ("vm_pulldown", PULL_DOWN),
    ("heartbeat", 0),
    ("short_clear", 0),
)

# Esp32Port.words
_DRIVEN = const(0)
_LOST = const(1)  # an output does not read as it is driven
_RENEWED_US = const(2)
_ENDED_US = const(3)
_LEASE_US = const(4)
_PER_COUNT = const(5)  # what a reading of the ADC is divided by
_POLLED_US = const(6)
_CALLED_US = const(7)  # when the last callback came
_BEGUN_US = const(8)  # when the last one came that made a whole tick
_RUNNING = const(9)


def _reset_cause() -> str:
    return {
        machine.PWRON_RESET: "power_on",
        machine.HARD_RESET: "machine_reset",
        machine.WDT_RESET: "watchdog",
        machine.DEEPSLEEP_RESET: "deep_sleep",
        machine.SOFT_RESET: "soft_reset",
    }.get(machine.reset_cause(), "unknown")


class Esp32Port(Port):
    min_gap_pct = 70  # its bus waits for a conversion
    mv_per_count = 1.0  # `read_uv` applies the factory calibration
    offset_counts = 0

    def __init__(self, board: dict) -> None:
        pins, ina219, mcu = board["pins"], board["ina219"], board["mcu"]
        chip.reclaim(pins)
        lease_us = round(board["lease"]["min_ms"] * 1000) if board["switch"] else UNWATCHED_US
        now_us = ticks_us()
        self.words = array("i", (0, 0, now_us, now_us, lease_us, 1000, now_us, 0, 0, 0))
        inputs = pins["vm"], pins["cell"], pins["thermistor"]
        self.slots = [ABSENT if inputs[slot] is None else slot for slot in range(3)] + [ABSENT]
        self.counts = array("H", (0, 0, 0))
        readers = self._open_adcs(inputs, mcu)

        # Nothing below refuses the chip, which the watchdog would then restart for ever.
        made = {n: Pin(pins[n], Pin.OUT, value=0) for n, _ in _OUTPUTS if pins[n] is not None}
        self._outputs = [(made[name], bit) for name, bit in _OUTPUTS if name in made]
        self._heartbeat, self._short_clear = made.get("heartbeat"), made.get("short_clear")
        self._short = None if pins["short"] is None else Pin(pins["short"], Pin.IN)
        chip.set_clock()
        bus = RegisterBus(mcu, ina219["bus"], pins["scl"], pins["sda"], ina219["address"])
        self.bus, self._audit = bus, bus.audit
        self._inputs: list = [self.words, self.counts, bus.ask_shunt, bus.ask_bus] + readers
        # All of ADC1 shares one width, which only the classic chip can change.
        self._inputs.append(mcu == "esp32" and any(readers) and machine.ADCBlock(1, bits=12).init)
        self.feed = WDT(timeout=_WATCHDOG_MS).feed
        self.timer = self  # through `deinit`
        self._started = False

        self.reset_cause = _reset_cause()
        self._memory = RTC().memory
        self._record = bytearray(_KEPT_MARK + b"\0\0\0")
        stored = self._memory()
        ours = len(stored) in (4, 5) and stored.startswith(_KEPT_MARK)
        self.kept = int.from_bytes(stored[2:], "little") if ours else None
        self.lost_faults = not ours and self.reset_cause != "power_on"
        if self._short and self.reset_cause == "power_on":
            self._clear_latch()  # it powers up either way

    def _open_adcs(self, numbers: tuple, mcu: str) -> list:
        """A function that reads each, or None."""
        adcs = [None if n is None else ADC(Pin(n), atten=ADC.ATTN_11DB) for n in numbers]
        try:
            for adc in filter(None, adcs):
                adc.read_uv()
            return [adc and adc.read_uv for adc in adcs]
        except OSError:
            if mcu != "esp32":
                raise ValueError("this chip's ADC has no calibration, and no known error") from None
        # ESP-IDF's line for a reference of 1.1 V. A chip's own is from 1.0 to 1.2 V.
        self.mv_per_count, self.offset_counts, self.adc_error_pct = 0.8057, -176, 10
        self.problems = ("the ADC has no calibration: VM and the thermistor read up to 10 % off",)
        self.words[_PER_COUNT] = 16
        return [adc and adc.read_u16 for adc in adcs]

    def start(self, tick: "Callable[[object], None]") -> None:
        self._around_tick = (self.words, ticks_us, tick, self._audit)
        self.words[_ENDED_US] = ticks_us() - _BREATHER_US & _TICKS_MASK
        self.words[_RUNNING] = 1
        if not self._started:
            self._started = True
            Timer(chip.TIMER_ID).init(freq=TICK_HZ, callback=self._paced)
            if not threads.start(self._relieve, _RELIEF_STACK_BYTES):
                self.problems = list(self.problems) + [_NO_THREAD]

    def deinit(self) -> None:
        """Stop the tick. The timer runs on, since starting it often resets it (see wrappers.py)."""
        self.words[_RUNNING] = 0

    def sleep(self, duration_ms: int) -> None:
        self.feed()
        machine.lightsleep(duration_ms)

    def stale(self) -> bool:
        return ticks_us() - self.words[_ENDED_US] & _TICKS_MASK > self.words[_LEASE_US]

    def mend(self) -> None:
        for pin, bit in self._outputs:
            pin.init(Pin.OUT, value=self.words[_DRIVEN] & bit, hold=False)  # type: ignore[call-arg]

    @micropython.viper
    def _paced(self, timer: object):
        own_words, clock, tick, audit = self._around_tick
        words = ptr32(own_words)
        words[_CALLED_US] = int(clock())
        # If a tick overruns, drop the next: callbacks back to back would starve the user's program.
        if words[_RUNNING] and words[_CALLED_US] - words[_ENDED_US] & _TICKS_MASK >= _BREATHER_US:
            tick(timer)
            audit()
            words[_ENDED_US] = int(clock())

    @micropython.viper
    def _relieve(self):
        """A thread that runs the callbacks while the program is blocked, as in a socket.

        It cannot sleep: a thread is woken only every 10 ms, and the timer wakes only the program.
        It must not run them beside a busy program, which would keep the interpreter for good if a
        callback let go of it. So it is viper, which runs none unasked, and the program goes first.
        """
        words, tick_us = ptr32(self.words), int(self.tick_us)
        while True:
            begun_us = words[_BEGUN_US]
            waited_us = int(ticks_us()) - begun_us & _TICKS_MASK
            idle()
            if waited_us >= tick_us and words[_BEGUN_US] == begun_us:
                for _ in range(_QUEUE_DEPTH):
                    sleep_ms(0)  # runs one

    @micropython.viper
    def poll(self) -> int:
        own_words, own_counts, ask_shunt, ask_bus, vm, cell, thermistor, set_adc = self._inputs
        ask_shunt()
        words, counts = ptr32(own_words), ptr16(own_counts)
        words[_BEGUN_US] = words[_CALLED_US]
        if set_adc:
            set_adc(bits=12)
        if vm:
            counts[0] = int(vm()) // words[_PER_COUNT]
        if cell:
            counts[1] = int(cell()) // words[_PER_COUNT]
        ask_bus()
        if thermistor:
            counts[2] = int(thermistor()) // words[_PER_COUNT]

        # `I2C(1)` and `SPI(2)` take some of these pins unless they are told otherwise.
        lost = 0
        for pin, bit in self._outputs:
            lost |= int(pin()) ^ (1 if words[_DRIVEN] & int(bit) else 0)
        words[_LOST] = lost
        alarms = int(GATE_LOST) if lost else 0
        words[_POLLED_US] = int(ticks_us())
        if not lost and words[_POLLED_US] - words[_RENEWED_US] & _TICKS_MASK >= words[_LEASE_US]:
            alarms = int(TICK_STOPPED)  # the circuit may have turned the gates off
        short = self._short
        if short and short():
            self._clear_latch()
            alarms |= int(FAST_PATH)
        return alarms

    @micropython.viper
    def _clear_latch(self):
        # The gate first, or clearing would switch the short back on.
        self.drive(ptr32(self.words)[_DRIVEN] & (int(DISCHARGE) ^ -1), 1)
        clear = self._short_clear
        if clear and not ptr32(self.words)[_LOST]:
            clear(1)
            clear(0)

    @micropython.viper
    def renew(self):
        words, heartbeat = ptr32(self.words), self._heartbeat
        if words[_LOST]:
            return  # only the lease can end a gate that does not obey
        if heartbeat:
            heartbeat(1)
            heartbeat(0)
        words[_RENEWED_US] = words[_POLLED_US]  # a little early, which is the safe side

    @micropython.viper
    def drive(self, outputs: int, _allow_diode: int):
        for pin, bit in self._outputs:
            pin(outputs & int(bit))
        ptr32(self.words)[_DRIVEN] = outputs

    @micropython.viper
    def keep(self, faults: int):
        record = self._record
        record[2] = faults & 0xFF
        record[3] = faults >> 8 & 0xFF
        record[4] = faults >> 16
        self._memory(record)
