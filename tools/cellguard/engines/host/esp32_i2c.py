"""The I2C controller of an ESP32, an S3 or a C3, at its registers (ESP-IDF 5.5's `i2c_reg.h`).

What would hang or garble a real one raises an error here.
"""

import math
from collections import deque
from collections.abc import Callable

from cellguard.engines.host.i2c import BIT_US
from cellguard.engines.host.mcu import Mcu

_START, _WRITE, _READ, _STOP = "start", "write", "read", "stop"
# The first controller's address, how many commands it holds, and their codes.
_CHIPS = {
    "esp32": (0x3FF53000, 16, {0: _START, 1: _WRITE, 2: _READ, 3: _STOP}),
    "esp32s3": (0x60013000, 8, {6: _START, 1: _WRITE, 3: _READ, 2: _STOP}),
}
_CHIPS["esp32c3"] = _CHIPS["esp32s3"]
_FIFO_IN = 0x6001301C
_FIFO_OUT = 0x1C
_APART = 0x14000
_CTR, _SR, _FIFO_CONF, _INT_RAW, _INT_CLR, _INT_ENA, _COMD = 1, 2, 6, 8, 9, 10, 22
_MASTER, _TRANS_START, _CONF_UPGATE = 1 << 4, 1 << 5, 1 << 11
_RX_RESET, _TX_RESET = 1 << 12, 1 << 13
_COMPLETE, _NACK = 1 << 7, 1 << 10
_CHECK_ACK, _NO_ACK = 1 << 8, 1 << 10


class Controller:
    """Indexed by word, as viper's ptr32 does it. A transfer takes effect when it has ended."""

    def __init__(self, mcu: Mcu, apb_share: Callable[[], float]) -> None:
        board = mcu.rig.board
        first, self._slots, self._codes = _CHIPS[board.mcu]
        self.address = first + _APART * board.ina219.bus
        self.fifo_in = _FIFO_IN + _APART * board.ina219.bus
        self.fifo_out = self.address + _FIFO_OUT
        self._mcu, self._apb_share = mcu, apb_share
        self._is_newer = board.mcu != "esp32"
        self.reset()

    def reset(self) -> None:
        self.sending: deque[int] = deque()
        self.received: deque[int] = deque()
        self.due_us = math.inf
        self._registers = {_CTR: _MASTER}
        self._program: list[tuple[str, int]] = []
        self._handed_over = False
        self.start_us = self._bit_us = 0.0

    def used_by_driver(self) -> None:
        """It leaves its interrupts on, and its handler clears their flags."""
        if self.due_us < math.inf:
            raise RuntimeError("machine.I2C was used in mid-transfer")
        self._registers[_INT_ENA] = _COMPLETE | _NACK

    def __getitem__(self, index: int) -> int:
        if index == _INT_RAW:
            self._mcu.catch_up()
            if self.due_us < math.inf:  # the firmware spins, and this spares it the turns
                self._mcu.busy(self.due_us - self._mcu.now_us)
        return len(self.received) << 8 if index == _SR else self._registers.get(index, 0)

    def __setitem__(self, index: int, value: int) -> None:
        registers = self._registers
        if index == _INT_CLR:
            registers[_INT_RAW] = registers.get(_INT_RAW, 0) & ~value
        elif index == _CTR:
            registers[_CTR] = value & ~(_TRANS_START | _CONF_UPGATE)
            self._handed_over |= bool(value & _CONF_UPGATE)
            if value & _TRANS_START:
                self._start()
        else:
            registers[index] = value
            self._handed_over &= index < _COMD
        if index == _FIFO_CONF:
            for bit, fifo in (_RX_RESET, self.received), (_TX_RESET, self.sending):
                if value & bit:
                    fifo.clear()

    def _start(self) -> None:
        self._mcu.catch_up()
        registers = self._registers
        if self.due_us < math.inf or registers.get(_FIFO_CONF, 0) & (_RX_RESET | _TX_RESET):
            raise RuntimeError("I2C started in mid-transfer, or with a FIFO in reset")
        if not registers[_CTR] & _MASTER or self._handed_over != self._is_newer:
            raise RuntimeError("I2C started with the wrong control bits for this chip")
        self._program, bits = [], 0
        for slot in range(self._slots):
            command = registers.pop(_COMD + slot)  # each is marked done, and runs only once
            kind = self._codes[command >> 11]
            self._program.append((kind, command))
            bits += 9 * (command & 0xFF) if kind in (_WRITE, _READ) else 1
            if kind == _STOP:
                break
        else:
            raise RuntimeError("I2C started with no stop among its commands")
        self._bit_us = BIT_US / (1 if self._is_newer else self._apb_share())  # on the crystal
        self.start_us = self._mcu.now_us
        self.due_us = self.start_us + bits * self._bit_us

    def finish(self) -> None:
        self.due_us = math.inf
        flags = _COMPLETE if self._transfer() else _COMPLETE | _NACK
        self._registers[_INT_RAW] = flags & ~self._registers.get(_INT_ENA, 0)

    def _transfer(self) -> bool:
        """SDA held low reads as acknowledgements and zeros, since arbitration is off."""
        ina219, now_us = self._mcu.rig.ina219, self.start_us
        addressed = slave_sends = False
        for kind, command in self._program:
            if kind in (_START, _STOP):
                if slave_sends:
                    raise RuntimeError("the last byte of an I2C read was acknowledged")
                addressed, now_us = False, now_us + self._bit_us
            for _ in range(command & 0xFF):
                start_us, now_us = now_us, now_us + 9 * self._bit_us
                if kind == _READ:
                    self.received.append(0 if ina219.holds_sda else ina219.read_byte(start_us))
                    slave_sends = not command & _NO_ACK
                    continue
                byte = self.sending.popleft()
                acknowledged = ina219.holds_sda or (
                    ina219.write_byte(byte, now_us) if addressed else ina219.connect(byte >> 1)
                )
                if command & _CHECK_ACK and not acknowledged:
                    return False
                addressed = True
        return True
