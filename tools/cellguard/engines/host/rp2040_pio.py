"""What the firmware's PIO program does, not its instructions.

The chip engine runs those, and a test holds the two engines to the same events.
"""

import math
from collections.abc import Callable

from cellguard.firmware.rules.faults import CHARGE, DISCHARGE

BLOCKS = (0x50200000, 0x50300000)

_CTRL = 0x00
_LEASE_FIFO = 0x10
_IRQ = 0x30
_LEVEL_DIGITS = tuple(0x48 + 4 * address for address in (10, 13, 16))
_DIFFER = 0x48 + 4 * 17
_SAMPLES = 0x48 + 4 * 24
_LEASE_CLKDIV = 0xC8
_SWITCHES = {0xD8 + 0x18 * 2: CHARGE, 0xD8 + 0x18 * 3: DISCHARGE}
_RUN_FIFOS = (0x18, 0x1C)
_RUN_CLKDIVS = (0xC8 + 0x18 * 2, 0xC8 + 0x18 * 3)
_SET_PINS = 0xE000
_COUNTS_X = 0x40
_CYCLES_A_COUNT = 3
_LAPSED, _CUT = 1, 2


class Pio:
    """Its registers are in the MCU's table, by their addresses."""

    def __init__(self, registers: dict[int, int], block: int) -> None:
        self.block = block
        self.gates = 0
        self.lease_end_us = self.short_due_us = math.inf
        self._registers, self._base = registers, BLOCKS[block]
        self._lapsed = False
        self._run_ends_us = [math.inf, math.inf]  # of each comparator's machine

    @property
    def due_us(self) -> float:
        return min(self.lease_end_us, self.short_due_us, *self._run_ends_us)

    def write(self, address: int, value: int, now_us: float, clock_hz: float) -> bool:
        """Return whether that can move a gate or the short's delay."""
        registers, offset = self._registers, address - self._base
        before = registers[address]
        if offset == _LEASE_FIFO:
            if self._read(_CTRL) & 1:
                cycles = (value + 1) * _CYCLES_A_COUNT * (self._read(_LEASE_CLKDIV) >> 16)
                self.lease_end_us, self._lapsed = now_us + cycles * 1e6 / clock_hz, False
        elif offset == _IRQ:
            registers[address] = before & ~value | self._lapsed
        elif offset == _CTRL:
            registers[address] = value & 15
            if value & 1 and not before & 1:
                self.lease_end_us = now_us
            elif not value & 1:
                self.lease_end_us, self._lapsed = math.inf, False
        elif offset in _SWITCHES and value & ~1 == _SET_PINS:
            self.gates &= ~_SWITCHES[offset]
            self.gates |= _SWITCHES[offset] if value & 1 and not self._lapsed else 0
        else:
            registers[address] = value
        return offset not in (_LEASE_FIFO, _IRQ)

    def watch(self, counts: Callable[[], int], round_end_us: Callable[[int], float]) -> None:
        """Start or end the short's delay. `round_end_us` takes the rounds after the next."""
        if self.gates & DISCHARGE and self._read(_CTRL) & 2:
            high, middle, low = (self._read(offset) & 15 for offset in _LEVEL_DIGITS)
            above = counts() - (high << 8 | middle << 4 | low)
            if above <= 0 if self._read(_DIFFER) & _COUNTS_X else above >= 0:
                if self.short_due_us == math.inf:
                    self.short_due_us = round_end_us(self._read(_SAMPLES) & 31)
                return
        self.short_due_us = math.inf

    def run(self, now_us: float, clock_hz: float) -> None:
        """Raise the flag or make the cut that has fallen due."""
        if (end_us := min(self._run_ends_us)) <= now_us:
            side = self._run_ends_us.index(end_us)
            self._registers[self._base + _IRQ] |= 4 << side
            self.time_run(side, True, now_us, clock_hz)
        elif self.short_due_us <= now_us:
            self.gates &= ~DISCHARGE
            self.short_due_us = math.inf
            self._registers[self._base + _IRQ] |= _CUT
        else:
            self.gates = 0
            self.lease_end_us, self._lapsed = math.inf, True
            self._registers[self._base + _IRQ] |= _LAPSED

    def time_run(self, side: int, is_high: bool, now_us: float, clock_hz: float) -> None:
        """A comparator has moved, and its machine raises a flag if it stays high. 0 is charge."""
        run_us = math.inf
        if is_high and self._read(_CTRL) & 4 << side:
            instructions = 2 * self._read(_RUN_FIFOS[side]) + 5
            run_us = instructions * (self._read(_RUN_CLKDIVS[side]) >> 16) * 1e6 / clock_hz
        self._run_ends_us[side] = now_us + run_us

    def _read(self, offset: int) -> int:
        return self._registers[self._base + offset]
