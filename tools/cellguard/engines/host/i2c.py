"""The INA219's bus for the host engine: whole transfers, and the RP2040's I2C block on top."""

import math
from collections import deque
from collections.abc import Iterable

from cellguard.engines.host.mcu import Mcu
from cellguard.engines.rp2 import i2c_bit_us
from cellguard.sim.ina219 import Ina219

BIT_US = 2.5
_BYTE_BITS = 9
_ADDRESS_BITS = 10.5  # with its share of the start and stop

# Commands as the RP2040's FIFO takes them: a byte to write, or these.
READ, STOP, RESTART = 0x100, 0x200, 0x400
# Why a transfer was aborted, as that block reports it.
_ADDRESS_NACK, _DATA_NACK, _ARBITRATION_LOST = 0x1, 0x8, 0x1000

_TAR = 1
_DATA_CMD = 4
_RAW_INTR_STAT = 13
_CLR_TX_ABRT = 21
_ENABLE = 27
_STATUS = 28
_RXFLR = 30
_TX_ABRT_SOURCE = 32


def _bits(command: int) -> float:
    """Each stop stands for the start that it ends, and both kinds of start bring an address."""
    return _BYTE_BITS + _ADDRESS_BITS if command & (STOP | RESTART) else _BYTE_BITS


def writing(data: bytes) -> list[int]:
    return [*data[:-1], data[-1] | STOP]


def _transfer(
    ina219: Ina219, address: int, commands: Iterable[int], start_us: float, bit_us: float
) -> tuple[list[int], int]:
    """Return the bytes read, and why the transfer was aborted or 0."""
    received: list[int] = []
    now_us, idle, byte_us = start_us, True, _BYTE_BITS * bit_us
    if ina219.holds_sda:
        return received, _ARBITRATION_LOST
    for command in commands:
        if idle or command & RESTART:
            now_us += _ADDRESS_BITS * bit_us
            if not ina219.connect(address):
                return received, _ADDRESS_NACK
        if command & READ:
            received.append(ina219.read_byte(now_us))
        elif not ina219.write_byte(command & 0xFF, now_us + byte_us):
            return received, _DATA_NACK
        now_us += byte_us
        idle = bool(command & STOP)
    return received, 0


class I2cBlock:
    """Indexed by word, as viper's ptr32 does it. A queue takes effect when its last bit is out."""

    def __init__(self, mcu: Mcu, address: int) -> None:
        self.address = address
        self._mcu = mcu
        self._target = 0
        self._commands: list[int] = []
        self._received: deque[int] = deque()
        self._abort = 0
        self._start_us = 0.0
        self._bit_us = BIT_US
        self.due_us = math.inf

    def retime(self, period_cycles: int, clock_hz: float) -> None:
        spike_cycles = period_cycles * 3 // 5 // 16
        self._bit_us = i2c_bit_us(period_cycles + spike_cycles, clock_hz)

    def __getitem__(self, index: int) -> int:
        if index == _DATA_CMD:
            return self._received.popleft() if self._received else 0
        if index == _RXFLR:
            return len(self._received)
        if index == _RAW_INTR_STAT:
            return 0x40 if self._abort else 0
        if index == _STATUS:
            return 0x01 if self._commands else 0x04
        if index == _CLR_TX_ABRT:
            self._abort = 0
        return self._abort if index == _TX_ABRT_SOURCE else 0

    def __setitem__(self, index: int, value: int) -> None:
        if index == _DATA_CMD:
            if not self._commands:
                self.due_us = self._start_us = self._mcu.now_us
            self._commands.append(value)
            self.due_us += _bits(value) * self._bit_us
        elif index == _TAR:
            self._target = value
        elif index == _ENABLE and not value:
            self._received.clear()
            self._commands, self.due_us = [], math.inf

    def finish(self) -> None:
        received, self._abort = _transfer(
            self._mcu.rig.ina219, self._target, self._commands, self._start_us, self._bit_us
        )
        self._received.extend(received)
        self._commands, self.due_us = [], math.inf

    def writeto(self, address: int, data: bytes) -> None:
        """`machine.I2C.writeto`."""
        blocking_transfer(self._mcu, address, writing(data), self._bit_us)


def blocking_transfer(
    mcu: Mcu, address: int, commands: list[int], bit_us: float = BIT_US
) -> list[int]:
    start_us = mcu.now_us
    mcu.busy(sum(map(_bits, commands)) * bit_us)
    received, abort = _transfer(mcu.rig.ina219, address, commands, start_us, bit_us)
    if abort:
        raise OSError(116, "ETIMEDOUT") if abort == _ARBITRATION_LOST else OSError(19, "ENODEV")
    return received
