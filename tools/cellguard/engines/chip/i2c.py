"""The INA219 on the emulator's I2C block and on its two pins, with real bit times."""

from collections.abc import Callable
from typing import Any

from rp2040py.gpio_pin import GPIOPinState

from cellguard.engines.chip.clocks import Clocks
from cellguard.engines.rp2 import FUNCTION_I2C, i2c_bit_us
from cellguard.sim.rig import Rig

_GATED_LOOK_NS = 10_000
_RXFLR = 0x78
_SPKLEN = 0xA0


class I2cWire:
    """`on_poll` runs when the CPU asks how much has come in, as it does early in each tick."""

    def __init__(self, mcu: Any, rig: Rig, clocks: Clocks, on_poll: Callable[[], None]) -> None:
        board = rig.board
        self._clocks = clocks
        self._on_poll = on_poll
        self._ina219 = rig.ina219
        self._sda, self._scl = mcu.gpio[board.pins.sda], mcu.gpio[board.pins.scl]
        self._alarm = mcu.clock.create_alarm(self._end_bits)
        self._then: Callable[[], None] = lambda: None
        block = self._block = mcu.i2c[board.ina219.bus]
        self._spike_cycles = 0  # the emulator drops a write of an odd number
        self._read_register, block.read_uint32 = block.read_uint32, self._on_read
        self._write_register, block.write_uint32 = block.write_uint32, self._on_write
        block.on_start = lambda _repeated: self._after(1, block.complete_start)
        block.on_connect = self._connect
        block.on_write_byte = self._write
        block.on_read_byte = self._read
        block.on_stop = lambda: self._after(1, block.complete_stop)
        self._scl.add_listener(self._on_scl)
        self._scl.set_input_value(True)
        self._sda_high = False
        self.refresh()

    def refresh(self) -> None:
        if self._sda_high == self._ina219.holds_sda:
            self._sda_high = not self._sda_high
            self._sda.set_input_value(self._sda_high)

    def reset(self) -> None:
        self._alarm.cancel()

    def _on_read(self, offset: int) -> int:
        if offset == _RXFLR:
            self._on_poll()
        return int(self._read_register(offset))

    def _on_write(self, offset: int, value: int) -> None:
        if offset == _SPKLEN:
            self._spike_cycles = value
        self._write_register(offset, value)

    def _on_scl(self, _state: GPIOPinState, before: GPIOPinState) -> None:
        if before == GPIOPinState.LOW:
            self._ina219.clock()
            self.refresh()

    def _after(self, bits: int, then: Callable[[], None]) -> None:
        block = self._block
        cycles = block.scl_low_period + block.scl_high_period + self._spike_cycles
        self._then = then
        self._alarm.schedule(bits * 1000 * i2c_bit_us(cycles, 1e9 / self._clocks.cycle_ns))

    def _end_bits(self) -> None:
        if self._clocks.gated:
            self._alarm.schedule(_GATED_LOOK_NS)
        elif self._has_the_bus() or self._then == self._block.complete_stop:
            self._then()
        else:
            self._block.arbitration_lost()

    def _has_the_bus(self) -> bool:
        """The master loses arbitration to a low SDA, and to pins that are no longer its own."""
        ours = self._sda.function_select == self._scl.function_select == FUNCTION_I2C
        return bool(ours and not self._ina219.holds_sda)

    def _connect(self, address: int, _mode: object) -> None:
        self._after(9, lambda: self._block.complete_connect(self._ina219.connect(address)))

    def _write(self, value: int) -> None:
        write, clocks = self._ina219.write_byte, self._clocks
        self._after(9, lambda: self._block.complete_write(write(value, clocks.now_us)))

    def _read(self, _ack: bool) -> None:
        value = self._ina219.read_byte(self._clocks.now_us)
        self._after(9, lambda: self._block.complete_read(value))
