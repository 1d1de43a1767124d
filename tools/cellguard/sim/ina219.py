"""An INA219 at register level (TI SBOS448), for whichever I2C master is wired to it."""

import random
from collections.abc import Callable

CONFIG, SHUNT, BUS, POWER, CURRENT, CALIBRATION = range(6)
_RESET_CONFIG = 0x399F
_CONVERSION_US = (84, 148, 276, 532)  # for 9 to 12 bits
_SHUNT_NOISE_V = 20e-6
_BUS_NOISE_V = 2e-3
_WRONG_BY_V = 0.4

# The mean shunt and bus voltages from one time to another.
Inputs = Callable[[float, float], tuple[float, float]]


def _conversion(setting: int, scale: float) -> tuple[float, int]:
    """The time in µs and the step in counts, for a 4-bit ADC setting."""
    if setting & 8:
        return scale * (_CONVERSION_US[3] << (setting & 7)), 1
    return scale * _CONVERSION_US[setting & 3], 8 >> (setting & 3)


class Ina219:
    """Conversions are worked out when a register is touched. Times must not go backwards.

    `conversion_scale` stretches their typical times. The datasheet's most is 1.1, and it gives no
    least.
    """

    def __init__(self, address: int, inputs: Inputs) -> None:
        self.address = address
        self.offset_v = 0.0
        self.noise = False
        self.conversion_scale = 1.0
        self.broken: str | None = None
        self.on_shunt_read: Callable[[float], None] = lambda _now_us: None
        self._inputs = inputs
        self._random = random.Random(219)
        self._received: list[int] = []
        self._sending = b""
        self._clocks_to_free = 0
        self.reset(0)

    def reset(self, now_us: float) -> None:
        self._pointer = CONFIG
        self._calibration = self._shunt = self._bus = 0
        self._configure(_RESET_CONFIG, now_us)

    def set_broken(self, broken: str | None, now_us: float) -> None:
        if broken == self.broken:
            return
        self._convert(now_us)
        if self.broken == "ina219_unplugged" or broken == "ina219_brownout":
            self.reset(now_us)
        if broken == "sda_mid_byte":
            self._clocks_to_free = 7  # only clocking it out ends this, not the passing of time
        elif broken == "ina219_frozen":
            self._ready = True
        self.broken = broken

    @property
    def holds_sda(self) -> bool:
        return self.broken == "sda_low" or self._clocks_to_free > 0

    def clock(self) -> None:
        """A pulse on SCL outside a transfer."""
        self._clocks_to_free = max(0, self._clocks_to_free - 1)

    def connect(self, address: int) -> bool:
        """A start and an address. Return whether it is acknowledged."""
        self._received, self._sending = [], b""
        return address == self.address and self.broken != "ina219_unplugged"

    def write_byte(self, value: int, now_us: float) -> bool:
        if self.broken == "ina219_data_nack":
            return False
        self._received.append(value)
        if len(self._received) == 1:
            self._pointer = value & 7
        elif len(self._received) == 3:
            self._write(self._received[1] << 8 | value, now_us)
        return True

    def read_byte(self, now_us: float) -> int:
        if not self._sending:
            self._sending = (self._read(now_us) & 0xFFFF).to_bytes(2, "big")
        value, self._sending = self._sending[0], self._sending[1:]
        return value

    def _configure(self, config: int, now_us: float) -> None:
        self._config = config
        self._ready = False
        self._started_us: float | None = now_us if config & 3 else None

    def _write(self, word: int, now_us: float) -> None:
        self._convert(now_us)
        if self._pointer == CALIBRATION:
            self._calibration = word & 0xFFFE
        elif self._pointer == CONFIG and word & 0x8000:
            self.reset(now_us)
        elif self._pointer == CONFIG and self.broken != "ina219_frozen":
            self._configure(word, now_us)

    def _read(self, now_us: float) -> int:
        self._convert(now_us)
        pointer = self._pointer
        if pointer == SHUNT:
            self.on_shunt_read(now_us)
            return self._shunt
        current = int(self._shunt * self._calibration / 4096)
        if pointer == BUS:
            return self._bus << 3 | self._ready << 1 | (not -0x8000 <= current < 0x8000)
        if pointer == POWER:
            self._ready = self._ready and self.broken == "ina219_frozen"
            return abs(current) * self._bus // 5000
        others = {CONFIG: self._config, CURRENT: current, CALIBRATION: self._calibration}
        return others.get(pointer, 0)

    def _convert(self, now_us: float) -> None:
        """Finish the conversions that have ended by now. Shunt and bus take turns."""
        start_us, config = self._started_us, self._config
        if start_us is None or self.broken in ("ina219_frozen", "ina219_stalled"):
            return
        scale = self.conversion_scale
        shunt_us, shunt_step = _conversion(config >> 3 & 15, scale) if config & 1 else (0, 0)
        bus_us, bus_step = _conversion(config >> 7 & 15, scale) if config & 2 else (0, 0)
        cycle_us = shunt_us + bus_us
        cycles = int((now_us - start_us) // cycle_us)
        if cycles > 0:
            if config & 4:
                start_us += (cycles - 1) * cycle_us
            if shunt_us:
                self._convert_shunt(start_us, shunt_us, shunt_step)
            if bus_us:
                self._convert_bus(start_us + shunt_us, bus_us, bus_step)
            self._ready = True
            start_us = self._started_us = start_us + cycle_us if config & 4 else None
        if start_us is not None and shunt_us and now_us >= start_us + shunt_us:
            self._convert_shunt(start_us, shunt_us, shunt_step)

    def _convert_shunt(self, start_us: float, length_us: float, step: int) -> None:
        shunt_v = self._inputs(start_us, start_us + length_us)[0] + self.offset_v
        if self.noise:
            shunt_v += self._random.gauss(0, _SHUNT_NOISE_V)
        full_scale = 4000 << (self._config >> 11 & 3)
        self._shunt = min(max(round(shunt_v / 10e-6 / step) * step, -full_scale), full_scale)

    def _convert_bus(self, start_us: float, length_us: float, step: int) -> None:
        bus_v = self._inputs(start_us, start_us + length_us)[1]
        if self.noise:
            bus_v += self._random.gauss(0, _BUS_NOISE_V)
        if self.broken == "ina219_reads_low":
            bus_v -= _WRONG_BY_V
        full_scale = 8000 if self._config & 0x2000 else 4000
        self._bus = min(max(round(bus_v / 4e-3 / step) * step, 0), full_scale)
