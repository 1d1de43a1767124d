"""The crystal, the system PLL and the clock tree, which rp2040py stores and does not obey."""

import math
from collections.abc import Callable
from typing import Any

from rp2040py.peripherals.clocks import RPClocks
from rp2040py.peripherals.io import RPIO
from rp2040py.peripherals.peripheral import BasePeripheral
from rp2040py.peripherals.xosc import DORMANT_VALUE, RPXOSC, XOSC_DORMANT, XOSC_STARTUP

from cellguard.engines.rp2 import CRYSTAL_HZ

USUAL_CYCLE_NS = 8

_RING_HZ = 6.5e6
_USB_PLL_HZ = 48e6
_RESUS_CTRL = 0x78
_SLEEP_EN0 = 0xA8
_SLEEP_PIO1 = 1 << 13
_CLOCK_ENABLE = 1 << 11
_PLL_CS, _PLL_PWR, _PLL_FBDIV, _PLL_PRIM = range(0, 16, 4)
_PLL_LOCK = 1 << 31
_PLL_POWER_DOWN = 0x21
_WAKE_ENABLES = range(0x160, 0x170, 4)
_LOOK_NS = 1000


class _Pll(BasePeripheral):
    def reset(self) -> None:
        self._registers = {_PLL_CS: 1, _PLL_PWR: 0x2D, _PLL_FBDIV: 0, _PLL_PRIM: 0x77000}

    @property
    def hz(self) -> float:
        cs, _, feedback, post = self._registers.values()
        return CRYSTAL_HZ * feedback / ((cs & 63) * (post >> 16 & 7) * (post >> 12 & 7))

    def read_uint32(self, offset: int) -> int:
        locked = offset == _PLL_CS and not self._registers[_PLL_PWR] & _PLL_POWER_DOWN
        return self._registers[offset] | _PLL_LOCK * locked

    def write_uint32(self, offset: int, value: int) -> None:
        self._registers[offset] = value & ~_PLL_LOCK


class _Extended(BasePeripheral):
    """Adds registers to a block of the emulator's, which would drop what is written to them."""

    after_reset: tuple[tuple[int, int], ...]  # offsets and values

    def reset(self) -> None:
        super().reset()
        self.more = dict(self.after_reset)

    def read_uint32(self, offset: int) -> int:
        return self.more[offset] if offset in self.more else int(super().read_uint32(offset))

    def write_uint32(self, offset: int, value: int) -> None:
        if offset in self.more:
            self.more[offset] = value
        else:
            super().write_uint32(offset, value)


class _Tree(_Extended, RPClocks):
    after_reset = ((_RESUS_CTRL, 0xFF), (_SLEEP_EN0, 0xFFFFFFFF))
    on_write: Callable[[], None]

    def write_uint32(self, offset: int, value: int) -> None:
        super().write_uint32(offset, value)
        self.on_write()


class _Crystal(RPXOSC):
    on_dormant: Callable[[], None]

    def write_uint32(self, offset: int, value: int) -> None:
        if (offset, value) == (XOSC_DORMANT, DORMANT_VALUE):
            self.on_dormant()
        else:
            super().write_uint32(offset, value)


class _Pins(_Extended, RPIO):
    after_reset = tuple((offset, 0) for offset in _WAKE_ENABLES)

    @property
    def wakes(self) -> bool:
        """Whether a pin is at a level that ends a dormant sleep."""
        bits = sum(word << 32 * index for index, word in enumerate(self.more.values()))
        return any(bits >> 4 * pin.index + pin.input_value & 1 for pin in self.pins)


class Clocks:
    """While the crystal is halted the emulator's clock stands still, and with it all of the chip.

    `on_change` runs when the chip halts, or `cycle_ns` changes.
    """

    def __init__(self, mcu: Any, on_change: Callable[[], None]) -> None:
        self.halted_us = 0.0  # in all
        self._mcu, self._clock, self._core = mcu, mcu.clock, mcu.core
        self._on_change = on_change
        self._wfi_alarm = mcu.clock.create_alarm(self._look_for_wfi)
        self._tree = mcu.clocks = mcu.peripherals[0x40008] = _Tree(mcu, "CLOCKS")
        self._pins = mcu.peripherals[0x40014] = _Pins(mcu, "IO_BANK0")
        self._crystal = mcu.xosc = mcu.peripherals[0x40024] = _Crystal(mcu, "XOSC")
        self._pll = mcu.peripherals[0x40028] = _Pll(mcu, "PLL_SYS")
        self._tree.on_write = self._follow_tree
        self._crystal.on_dormant = self._go_dormant
        self.reset()

    def reset(self) -> None:
        self.halted_until_us = self.cycle_ns = 0.0
        for block in self._tree, self._pins, self._pll:
            block.reset()
        self._follow_tree()

    @property
    def now_us(self) -> float:
        return float(self._clock.nanos / 1000 + self.halted_us)

    @property
    def gated(self) -> bool:
        """A timed light sleep has taken the clock from PIO and the other blocks."""
        return self._may_gate and bool(self._core.waiting)

    def _go_dormant(self) -> None:
        """At the worst, a wake that is already there still has to wait for the crystal to start."""
        start_us = (self._crystal.read_uint32(XOSC_STARTUP) & 0x3FFF) * 256e6 / CRYSTAL_HZ
        self.halted_until_us = self.now_us + start_us if self._pins.wakes else math.inf
        self._on_change()

    def _follow_tree(self) -> None:
        tree = self._tree
        if tree.sys_ctrl & 1:
            hz = _USB_PLL_HZ if tree.sys_ctrl >> 5 & 7 else self._pll.hz
        else:
            hz = CRYSTAL_HZ if tree.ref_ctrl & 3 else _RING_HZ
        if (cycle_ns := 1e9 / hz * tree.sys_div / 256) != self.cycle_ns:
            self.cycle_ns = cycle_ns
            self._on_change()
        self.adc_runs = bool(tree.adc_ctrl & _CLOCK_ENABLE)
        self._may_gate = not tree.more[_SLEEP_EN0] & _SLEEP_PIO1
        if self._may_gate:
            self._mcu.set_interrupt = self._wake_masked
            self._wfi_alarm.schedule(_LOOK_NS)
        else:
            vars(self._mcu).pop("set_interrupt", None)
            self._wfi_alarm.cancel()

    # That sleep is a WFI with interrupts masked. One that is or becomes pending ends it, and is
    # taken later. The emulator would sleep through the first kind, and take the second at once.

    def _look_for_wfi(self) -> None:
        core = self._core
        if not core.waiting:
            self._wfi_alarm.schedule(_LOOK_NS)
        elif core.pending_interrupts & core.enabled_interrupts and not core.ipsr:
            core.waiting = False

    def _wake_masked(self, irq: int, pending: bool) -> None:
        core = self._core
        if pending and core.enabled_interrupts >> irq & 1 and not core.ipsr:
            core.waiting = False
        core.set_interrupt(irq, pending)
