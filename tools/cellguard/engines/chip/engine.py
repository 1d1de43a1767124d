"""Boots the image with our files in its flash, and wires the rig to its pins."""

import math
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from rp2040py.device.bootrom import BOOTROM_B1
from rp2040py.device.load_flash import load_uf2
from rp2040py.execute_batch import execute_batch
from rp2040py.gpio_pin import GPIOPinState
from rp2040py.peripherals.ssi import CMD_BLOCK_ERASE, CMD_SECTOR_ERASE
from rp2040py.peripherals.vreg_and_chip_reset import HAD_POR, HAD_RUN
from rp2040py.simulator import Simulator
from rp2040py.utils.logging import ConsoleLogger, LogLevel

from cellguard.engines.chip import flash
from cellguard.engines.chip.adc import Adc
from cellguard.engines.chip.clocks import USUAL_CYCLE_NS, Clocks
from cellguard.engines.chip.console import Console
from cellguard.engines.chip.i2c import I2cWire
from cellguard.engines.chip.pio import PacedPio
from cellguard.engines.chip.probe import LogProbe
from cellguard.engines.chip.wires import Wires
from cellguard.engines.protocol import (
    FLASH_ERASE_US,
    HALTED,
    PROGRAM_LIMIT_US,
    RAW_PROMPT,
    ProgramError,
    Reset,
    output_pins,
)
from cellguard.engines.rp2 import BOOT_ROM_VECTOR
from cellguard.errors import CellguardError
from cellguard.sim.rig import Rig

_HALTED_STEP_US = 1000
_BUS_CALLS = [f"{way}_uint{bits}" for way in ("read", "write") for bits in (8, 16, 32)]


class ChipEngine:
    """With no `files`, the image boots as it is, with any filesystem that it holds.

    `erase_us` is how long a flash erase holds the CPU. `on_tick` runs early in each tick.
    """

    def __init__(self, rig: Rig, files: Mapping[str, bytes], image: Path) -> None:
        if rig.board.mcu != "rp2040":
            raise CellguardError(
                f"the chip engine is an RP2040, and {rig.board.name} is not: use --engine host"
            )
        self.erase_us: float = FLASH_ERASE_US
        self.on_tick: Callable[[], None] = lambda: None
        self._rig = rig
        self._simulator = Simulator()
        mcu: Any = self._simulator.rp2040
        self.mcu = mcu
        mcu.logger = ConsoleLogger(LogLevel.ERROR)
        mcu.load_bootrom(BOOTROM_B1)
        load_uf2(image, mcu)
        if files:
            flash.write_files(mcu.flash, files)
        for name in _BUS_CALLS:  # the CPU looks these up at each access, and would bind each anew
            setattr(mcu, name, getattr(mcu, name))
        self._clock = mcu.clock
        self.clocks = Clocks(mcu, on_change=self._pause)
        self._stop: Callable[[], bool] | None = None
        self._stall_until_us = 0.0
        self._end_alarm = mcu.clock.create_alarm(self._pause)
        self._rig_alarm = mcu.clock.create_alarm(lambda: rig.advance(self.now_us + 1e-3))

        self.console = Console(mcu, on_news=self._ask_stop)
        self._unblock_alarm = mcu.clock.create_alarm(lambda: self.console.block(False))
        self._probe = LogProbe(mcu.sram)
        self.entries = self._probe.entries
        self._i2c = I2cWire(mcu, rig, self.clocks, self._on_poll)
        Adc(mcu, rig, self.clocks)
        self._pios = [PacedPio(mcu, block, self.clocks) for block in (0, 1)]
        self._wires = Wires(mcu, rig, self.clocks, self._on_edge)
        self._outputs = {bit: mcu.gpio[pin] for bit, pin in output_pins(rig.board).items()}
        for pin in self._outputs.values():
            pin.add_listener(lambda _state, _before: self._on_pins())
        self._apply_command = mcu.ssi._apply_command
        mcu.ssi._apply_command = self._on_flash_command
        mcu.watchdog.on_watchdog_trigger = lambda: self._reset_chip(from_watchdog=True)
        rig.on_change = self._on_rig_change
        self._on_rig_change()
        mcu.leave_reset()

    @property
    def now_us(self) -> float:
        return self.clocks.now_us

    def run(self, until_us: float, stop: Callable[[], bool] | None = None) -> None:
        self._stop = stop
        clocks = self.clocks
        while (now_us := self.now_us) < until_us - 1e-3 and not (stop and stop()):
            self._end_alarm.schedule((until_us - now_us) * 1000)
            self._simulator.stopped = False
            if now_us < clocks.halted_until_us - 1e-3:
                end_us = min(clocks.halted_until_us, until_us, now_us + _HALTED_STEP_US)
                clocks.halted_us += end_us - now_us
                self._rig.advance(end_us)
                self._on_rig_change()
            elif now_us < self._stall_until_us - 1e-3:
                self._clock.tick((min(self._stall_until_us, until_us) - now_us) * 1000)
            elif clocks.cycle_ns == USUAL_CYCLE_NS:
                execute_batch(self._simulator, 1)
            else:
                self._execute_at(clocks.cycle_ns)
        self._end_alarm.cancel()
        self._probe.collect()

    def execute(
        self, code: str, interrupt_after_us: float | None = None, unread_us: float = 0
    ) -> str:
        self._wait(lambda: self.console.connected)
        self.console.take()
        self.console.write(b"\r\x03\x01")
        self._expect(RAW_PROMPT)
        self.console.write(code.encode() + b"\x04")
        self._expect(b"OK")
        if unread_us:
            self.console.block(True)
            self._unblock_alarm.schedule(unread_us * 1000)
        if interrupt_after_us is not None:
            self.run(self.now_us + interrupt_after_us)
            self.console.write(b"\x03")
        printed, _, rest = self._expect(b"\x04>").replace("\r\n", "\n").partition("\x04")
        error = rest.partition("\x04")[0]  # after it may come the banner of a soft reset
        if error and not (interrupt_after_us is not None and "KeyboardInterrupt" in error):
            raise ProgramError(error.strip())
        return printed

    def reset(self, kind: Reset) -> None:
        self._probe.collect()
        if kind in ("soft", "mpremote"):
            self._wait(lambda: self.console.connected)
            self.console.write(b"\r\x03\x02\x04" if kind == "soft" else b"\r\x03\x01\x04")
            return
        self.mcu.watchdog.reset()
        self._reset_chip(from_watchdog=False)
        self.mcu.vreg_and_chip_reset.record_reset_cause(HAD_RUN if kind == "pin" else HAD_POR)
        if kind == "power":
            self._rig.ina219.reset(self.now_us)

    def write_file(self, path: str, data: bytes) -> None:
        flash.write_files(self.mcu.flash, {path: data})

    def _execute_at(self, cycle_ns: float) -> None:
        """The emulator's own loop knows only 125 MHz."""
        core, clock, simulator = self.mcu.core, self._clock, self._simulator
        while not simulator.stopped:
            span_ns = clock.nanos_to_next_alarm
            if not core.waiting:
                span_ns = core.execute_instruction() * cycle_ns
            clock.tick(span_ns)
            for pio in self.mcu.pio:
                if not pio.stopped:
                    pio.advance(max(1, round(span_ns / cycle_ns)))

    def _wait(self, done: Callable[[], bool]) -> None:
        self.run(self.now_us + PROGRAM_LIMIT_US, done)
        if not done():
            if self.clocks.halted_until_us == math.inf:
                raise ProgramError(HALTED)
            raise ProgramError(f"no answer after {PROGRAM_LIMIT_US / 1e6:g} emulated seconds")

    def _expect(self, ending: bytes) -> str:
        """What the board prints before `ending`, or before a reset cuts that short."""
        output = self.console.output
        self._wait(lambda: ending in output or RAW_PROMPT in output or not self.console.connected)
        text, _, output[:] = output.partition(ending)
        return text.decode(errors="replace")

    def _pause(self) -> None:
        self._simulator.stopped = True

    def _ask_stop(self) -> None:
        if self._stop and self._stop():
            self._pause()

    def _on_poll(self) -> None:
        self._probe.on_tick(self.now_us)
        self.on_tick()
        self._ask_stop()

    def _on_pins(self) -> None:
        outputs = 0
        for bit, pin in self._outputs.items():
            high = pin.value == GPIOPinState.HIGH
            if pin.input_value != high:
                pin.set_input_value(high)  # a real pad reads back what it drives
            outputs |= high * bit
        self._rig.set_outputs(outputs, self.now_us)
        self._ask_stop()

    def _on_edge(self) -> None:
        for pio in self._pios:
            pio.wake()
        self._ask_stop()

    def _on_rig_change(self) -> None:
        self._wires.follow()
        self._i2c.refresh()
        if self._rig.next_us < math.inf:
            self._rig_alarm.schedule(max(0, self._rig.next_us - self.now_us) * 1000)

    def _on_flash_command(self) -> None:
        # The emulator erases at once. A real CPU waits for it with interrupts off.
        command = self.mcu.ssi._tx_buffer
        if command and command[0] in (CMD_SECTOR_ERASE, CMD_BLOCK_ERASE):
            self._stall_until_us = self.now_us + self.erase_us
            self._pause()
        self._apply_command()

    def _reset_chip(self, from_watchdog: bool) -> None:
        self._probe.collect()
        self.mcu.enter_reset(from_watchdog=from_watchdog)
        self.mcu.watchdog.write_uint32(0, 0)  # the emulator would leave it counting
        parts: list[Any] = [self.clocks, self._i2c, self.console, self._wires, *self._pios]
        for part in parts:
            part.reset()
        if self.mcu.watchdog.scratch_data[4] == BOOT_ROM_VECTOR:
            self.clocks.halted_until_us = math.inf  # BOOTSEL, whose USB drive is not emulated
        self._stall_until_us = 0
        self._on_pins()
        self.mcu.leave_reset()
