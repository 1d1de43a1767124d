"""The RP2040's registers and clocks, as the firmware uses them and a program can upset them."""

import itertools
import math
import sys
from array import array
from collections.abc import Callable
from types import FrameType
from typing import Any, NoReturn

from cellguard.engines import rp2
from cellguard.engines.host.i2c import I2cBlock
from cellguard.engines.host.mcu import Mcu, Timer
from cellguard.engines.host.rp2_chips import CHIPS
from cellguard.engines.host.rp2040_pio import BLOCKS, Pio
from cellguard.engines.protocol import HALTED, ProgramError
from cellguard.sim.fastview import FastView
from cellguard.sim.rig import Rig

# From the start of their blocks.
_PLL_FBDIV, _PLL_PRIM = 8, 12
_I2C_SCL_HIGH = 0x1C
_ADC_DIV = 0x10
_WATCHDOG_LOAD, _WATCHDOG_REASON, _SCRATCH0, _SCRATCH4 = 4, 8, 0x0C, 0x1C

_GPIO_IN = 0xD0000004
_DRIVEN = 1 << 13
_WATCHDOG_ENABLE = 1 << 30
_CRYSTAL_START_US = 6000  # as MicroPython 1.27 sets it
_BOOTLOADER_WAIT_US = 10_000
_DEEPEST_CALLS = 22  # of a program's, that leave a hard interrupt enough stack


class _Registers(dict[int, int]):
    def __init__(self, timer: int, read_us: Callable[[], float]) -> None:
        self._timer, self._read_us = timer, read_us

    def __missing__(self, address: int) -> int:
        return int(self._read_us()) if address == self._timer else self.setdefault(address, 0)


class _Words:
    """Viper's ptr32 at a register's address, and with a stride of 1, `mem32`."""

    def __init__(self, mcu: "Rp2040", base: int, stride: int) -> None:
        self._write, self._registers = mcu.write, mcu.registers
        self._base, self._stride = base, stride

    def __getitem__(self, index: int) -> int:
        return self._registers[self._base + self._stride * index]

    def __setitem__(self, index: int, value: int) -> None:
        self._write(self._base + self._stride * index, value)


def _program_depth() -> int:
    frame: FrameType | None = sys._getframe()
    depth = 0
    while frame and frame.f_code.co_qualname not in ("HostEngine.run", "HostEngine.execute"):
        depth += frame.f_code.co_filename == "<stdin>"
        frame = frame.f_back
    return depth


class Rp2040(Mcu):
    """With the other column of the table, it is an RP2350."""

    platform = "rp2"
    boot_us = 360_000  # nominal: the chip engine measures it
    own_timers = 2

    def __init__(self, rig: Rig) -> None:
        super().__init__(rig)
        self.chip = chip = CHIPS[rig.board.mcu]
        self.machine = chip.machine
        self.registers = _Registers(
            chip.timer_us, lambda: self.now_us - self.epoch_us - self.skipped_us
        )
        self.mem32 = _Words(self, 0, 1)
        self.i2c = I2cBlock(self, chip.i2c[rig.board.ina219.bus])
        self.clock_hz = chip.usual_hz
        self._pointers: dict[int, Any] = {self.i2c.address: self.i2c}
        self._pio = Pio(self.registers, 1)
        self.samples: array[int] | None = None  # where DMA puts the ADC's
        self._channels: list[int] = []
        self._adc_start_us = 0.0
        self._i2c_cycles = 0
        self._halted = False
        self._view: FastView | None = None
        if rig.board.fast_view:
            self._view = FastView(rig.board, rig.pack, self.registers, self._is_pwm, chip.pwm)

    def load_pio(self, block: int) -> None:
        if block != self._pio.block:
            self._pio = Pio(self.registers, block)

    def pointer(self, target: Any) -> Any:
        """What viper's casts make of a buffer or an address."""
        if not isinstance(target, int):
            return target
        if target not in self._pointers:
            self._pointers[target] = _Words(self, target, 4)
        return self._pointers[target]

    def write(self, address: int, value: int) -> None:
        registers, pio, chip = self.registers, self._pio, self.chip
        if self._halted:  # in a `finally`, on the way out of the sleep that never ends
            self._halt()
        if address & ~0xFFF == BLOCKS[pio.block]:
            if not pio.write(address, value, self.now_us, self.clock_hz):
                return
        elif address in (chip.sio_set, chip.sio_clear):
            self.levels |= {pin: address == chip.sio_set for pin in range(30) if value >> pin & 1}
            self.rig.set_pins(self._is_high, self.now_us)
        elif address == chip.watchdog + _WATCHDOG_LOAD:
            if self.watchdog_due_us < math.inf:
                self.watchdog_due_us = self.now_us + value / chip.watchdog_counts_a_us
        elif address == chip.watchdog:
            running = value & _WATCHDOG_ENABLE
            self.watchdog_due_us = self.now_us + self.watchdog_us if running else math.inf
        elif chip.io_bank <= address < self._control(30) and address & 4:
            is_let_go = registers[address] ^ value == chip.force_low and value < chip.force_low
            if is_let_go and address == self._control(self.rig.board.pins.scl):
                self.rig.ina219.clock()
            registers[address] = value
            registers[address - 4] = _DRIVEN if value == rp2.FUNCTION_SIO else 0
        else:
            registers[address] = value
            if address == chip.adc:
                self._channels, self._adc_start_us = rp2.adc_round(value), self.now_us
        self.update_outputs()
        self.on_rig_change()

    # Pins and the ADC.

    def _control(self, pin: int) -> int:
        return int(self.chip.io_bank + 8 * pin + 4)

    def set_function(self, pin: int, function: int) -> None:
        self.write(self._control(pin), function)

    def write_pin(self, number: int, level: int) -> None:
        self.levels[number] = level
        self.set_function(number, rp2.FUNCTION_SIO)

    def release_pin(self, number: int) -> None:
        self.registers[self._control(number) - 4] = 0

    def _is_high(self, pin: int) -> bool:
        return bool(self.registers[self._control(pin) - 4] & _DRIVEN and self.levels.get(pin))

    def _is_pwm(self, pin: int) -> bool:
        return self.registers[self._control(pin)] == rp2.FUNCTION_PWM

    def _show(self, view: FastView) -> None:
        self.registers[_GPIO_IN] = sum(each.is_high << each.pin for each in view.comparators)

    def update_outputs(self) -> None:
        pio, outputs = self._pio, 0
        for bit, pin in self.output_pins.items():
            function = self.registers[self._control(pin)]
            if function == rp2.FUNCTION_PIO0 + pio.block:
                outputs |= pio.gates & bit
            elif function == rp2.FUNCTION_SIO:
                outputs |= bit * self.levels.get(pin, 0)
        self.rig.set_outputs(outputs, self.now_us)

    def convert(self, channel: int) -> int:
        """A program's own conversion, which ends a running stream."""
        self._channels = []
        self.on_rig_change()
        return self.rig.rp2040_counts(channel)

    def before_code(self) -> None:
        if self._halted:
            self._halt()
        if self.samples:
            for slot, channel in enumerate(self._channels):
                self.samples[slot] = self.rig.rp2040_counts(channel)

    def on_rig_change(self) -> None:
        if self._view:
            self._view.follow(self.now_us)
        if self._channels:
            self._pio.watch(lambda: self.rig.rp2040_counts(self._channels[-1]), self._round_end_us)
        else:
            self._pio.short_due_us = math.inf

    def _round_end_us(self, more_rounds: int) -> float:
        clocks = (self.registers[self.chip.adc + _ADC_DIV] >> 8) + 1
        round_us = len(self._channels) * clocks / rp2.ADC_CLOCKS_PER_US
        first = math.ceil((self.now_us + rp2.CONVERSION_US - self._adc_start_us) / round_us)
        return self._adc_start_us + (first + more_rounds) * round_us

    # Clocks.

    def set_i2c_period(self, cycles: int) -> None:
        self._i2c_cycles = cycles
        self.registers[self.i2c.address + _I2C_SCL_HIGH] = cycles - cycles * 3 // 5
        self.i2c.retime(cycles, self.clock_hz)

    def set_clock(self, hz: int) -> None:
        """The first setting of the PLL that gives it, as the Pico SDK searches."""
        dividers = list(itertools.combinations_with_replacement(range(7, 0, -1), 2))
        for feedback, (first, second) in itertools.product(range(133, 62, -1), dividers):
            if feedback * rp2.CRYSTAL_HZ == hz // 1000 * 1000 * first * second:
                break
        else:
            raise ValueError("cannot change frequency")
        self.registers[self.chip.pll + _PLL_FBDIV] = feedback
        self.registers[self.chip.pll + _PLL_PRIM] = first << 16 | second << 12
        left_us = self._pio.lease_end_us - self.now_us
        self._pio.lease_end_us = self.now_us + left_us * self.clock_hz / hz
        self.clock_hz = hz
        self.i2c.retime(self._i2c_cycles, hz)

    def lightsleep(self, duration_ms: int | None = None) -> None:
        """PIO, I2C and the ADC stand still. With no time given, the timer and the watchdog too."""
        if duration_ms is None:
            if not self._wakes():
                self._halt()
            span_us: float = _CRYSTAL_START_US
            self.epoch_us += span_us
            self.watchdog_due_us += span_us
            for timer in self.timers.values():
                timer.due_us += span_us
        elif duration_ms <= 1:
            self.wait(duration_ms * 1000)
            return
        else:  # any interrupt ends it
            dues_us = [timer.due_us - self.now_us for timer in self.timers.values()]
            span_us = max(0, min(duration_ms * 1000, *dues_us, math.inf))
        channels, self._channels = self._channels, []
        self._pio.lease_end_us += span_us
        self.i2c.due_us += span_us
        self.on_rig_change()
        self.stall(span_us)
        self._channels = channels
        self.set_clock(self.chip.usual_hz)
        self.write(self.chip.resus_ctrl, 0)

    def bootloader(self) -> None:
        watchdog = self.chip.watchdog
        self.registers |= {watchdog + _SCRATCH0: 0, watchdog + _SCRATCH4: rp2.BOOT_ROM_VECTOR}
        self.busy(_BOOTLOADER_WAIT_US)
        self.reset("machine")
        self._halt()

    def _wakes(self) -> bool:
        pins = (pin for bit, pin in self.output_pins.items() if self.rig.gates & bit)
        enables = self.chip.wake_enables
        return any(self.registers[enables + pin // 8 * 4] >> pin % 8 * 4 & 2 for pin in pins)

    def _halt(self) -> NoReturn:
        """For good, with the pins as they stand."""
        self._halted = True
        self._channels = []
        self._pio.lease_end_us = self._pio.short_due_us = self.watchdog_due_us = math.inf
        self.queue.clear()
        raise TimeoutError(HALTED)

    # Time.

    def next_timer_us(self) -> float:
        return math.inf if self._halted else super().next_timer_us()

    def hardware_due_us(self) -> float:
        view_us = self._view.due_us if self._view else math.inf
        return min(self._pio.due_us, self.i2c.due_us, self.rig.lease_end_us, view_us)

    def run_hardware(self) -> None:
        if self.i2c.due_us <= self.now_us:
            self.i2c.finish()
        elif self.rig.lease_end_us <= self.now_us:
            self.rig.advance(self.now_us)
        elif self._view and self._view.due_us <= self.now_us:
            comparator = self._view.flip(self.now_us)
            side = self._view.comparators.index(comparator)
            self._pio.time_run(side, comparator.is_high, self.now_us, self.clock_hz)
            self._show(self._view)
        else:
            self._pio.run(self.now_us, self.clock_hz)
            self.update_outputs()

    def _fire(self, timer: Timer) -> None:
        if timer.hard and _program_depth() > _DEEPEST_CALLS:
            timer.deinit()  # as MicroPython does when the callback raises
        else:
            super()._fire(timer)

    def shift(self, skipped_us: float) -> None:
        super().shift(skipped_us)
        self._pio.lease_end_us += skipped_us
        self.rig.lease_end_us += skipped_us

    def reset(self, kind: str) -> None:
        self.samples, self._channels = None, []  # DMA stops in every reset, and PIO does not
        self._pio.short_due_us = math.inf
        if kind == "soft" and self._halted:
            raise ProgramError(HALTED)
        if kind != "soft":
            by_watchdog = {"watchdog": 1, "machine": 2}.get(kind, 0)
            chip, scratch = self.chip, self.chip.watchdog + _SCRATCH0
            kept = self.registers[scratch] if by_watchdog else 0
            self.registers.clear()
            self.registers |= {chip.watchdog + _WATCHDOG_REASON: by_watchdog, scratch: kept}
            self.registers[chip.chip_reset] = chip.had_run if kind == "pin" else chip.had_power_on
            self._pio = Pio(self.registers, 1)
            self._halted = False
            self.set_clock(self.chip.usual_hz)
            if self._view:
                self._show(self._view)
        super().reset(kind)
