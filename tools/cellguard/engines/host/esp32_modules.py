"""What the esp32 port adds to `machine`, and its other modules, on the host engine."""

import itertools
import math
from types import SimpleNamespace
from typing import Any

from cellguard.engines.host.esp32 import SMALL_CALL, Esp32
from cellguard.engines.host.i2c import READ, RESTART, STOP, blocking_transfer, writing
from cellguard.engines.host.mcu import Restart

_CONVERSION_US = 30  # assumed: the ADC, and its slow registers

# In instructions, counted as in esp32.py.
_ADC_READ = 1310
_I2C_READ = 17_500
_I2C_WRITE = 10_700
_I2C_OPEN = 18_400
_RTC_MEMORY = 210

_I2C_TIMEOUT_US = 100_000
_I2C1_PINS = {"esp32": (25, 26), "esp32s3": (9, 8)}  # unless a program names others
_RESET_CAUSES = {"power": 1, "pin": 1, "machine": 2, "watchdog": 3, "deep_sleep": 4, "soft": 5}
# The classic ADC's curve, from ESP-IDF: counts, and the volts for a reference of 1.0 and 1.2 V.
_CURVE = ((0, 0.142, 0.142), (2880, 2.240, 2.667), (3520, 2.754, 2.982), (4095, 3.060, 3.209))


def _counts(pin_v: float, reference_v: float) -> int:
    share = (reference_v - 1) / 0.2
    points = [(low_v + (high_v - low_v) * share, counts) for counts, low_v, high_v in _CURVE]
    for (start_v, start), (end_v, end) in itertools.pairwise(points):
        if pin_v < end_v:
            return max(0, round(start + (end - start) * (pin_v - start_v) / (end_v - start_v)))
    return 4095


class _Memory:
    """`mem32`."""

    def __init__(self, mcu: Esp32) -> None:
        self._mcu = mcu

    def __getitem__(self, address: int) -> int:
        mcu = self._mcu
        mcu.instructions[0] += SMALL_CALL
        if address != mcu.i2c.fifo_out:
            return mcu.registers.get(address, 0)
        mcu.unmasked_fifo_reads += mcu.interrupts_on
        return mcu.i2c.received.popleft()

    def __setitem__(self, address: int, value: int) -> None:
        self._mcu.instructions[0] += SMALL_CALL
        if address == self._mcu.i2c.fifo_in:
            self._mcu.i2c.sending.append(value)
        else:
            self._mcu.registers[address] = value


def _adc(mcu: Esp32) -> type:
    class ADC:
        ATTN_11DB = 3

        def __init__(self, pin: Any, atten: int = 3) -> None:
            self._number, mcu.adc_bits = pin.number, 12

        def width(self, bits: int) -> None:
            mcu.adc_bits = bits

        def deinit(self) -> None:
            mcu.adc_bits = 0

        def read(self) -> int:
            return self.read_u16() >> 16 - mcu.adc_bits

        def read_uv(self) -> int:
            if mcu.reference_v:
                raise OSError(-258, "ESP_ERR_INVALID_ARG")
            return round(self._convert_v() * 1000) * 1000

        def read_u16(self) -> int:
            return _counts(self._convert_v(), mcu.reference_v or 1.1) * 0x1001 >> 8

        def _convert_v(self) -> float:
            mcu.spend(_ADC_READ, _CONVERSION_US)
            if not mcu.adc_bits:
                raise OSError(1, "EPERM")
            return mcu.rig.esp32_v(self._number) * (1 << 12 - mcu.adc_bits)

    return ADC


def _i2c(mcu: Esp32) -> type:
    def transfer(instructions: int, address: int, commands: list[int]) -> list[int]:
        mcu.spend(instructions)
        mcu.i2c.used_by_driver()
        if mcu.rig.ina219.holds_sda:
            mcu.busy(_I2C_TIMEOUT_US)
        return blocking_transfer(mcu, address, commands)

    class I2C:
        def __init__(self, id: int = 0, *, scl: Any = None, sda: Any = None, **_: Any) -> None:
            mcu.spend(_I2C_OPEN)
            if id not in ((0, 1) if mcu.rig.board.mcu in _I2C1_PINS else (0,)):
                raise ValueError(f"I2C({id}) doesn't exist")
            if id == mcu.rig.board.ina219.bus:
                mcu.i2c.reset()
                return
            for pin, default in zip((scl, sda), _I2C1_PINS[mcu.rig.board.mcu], strict=True):
                mcu.taken[getattr(pin, "number", pin) or default] = 1
            mcu.update_outputs()

        def readfrom_mem_into(self, address: int, register: int, word: bytearray) -> None:
            word[:] = transfer(_I2C_READ, address, [register, READ | RESTART, READ | STOP])

        def writeto(self, address: int, data: bytes) -> None:
            transfer(_I2C_WRITE, address, writing(data))

    return I2C


def modules(mcu: Esp32) -> dict[str, Any]:
    def adc_block(_unit: int = 1, *, bits: int) -> SimpleNamespace:
        mcu.adc_bits = mcu.adc_bits and bits
        return SimpleNamespace(init=adc_block)

    def memory(data: bytes | None = None) -> bytes:
        mcu.spend(_RTC_MEMORY)
        mcu.rtc_memory = mcu.rtc_memory if data is None else bytes(data)
        return mcu.rtc_memory

    def deepsleep(duration_ms: float = math.inf) -> None:
        """The pins let go."""
        mcu.levels.clear()
        mcu.update_outputs()
        mcu.lightsleep(duration_ms)
        raise Restart("deep_sleep")

    machine = SimpleNamespace(
        ADC=_adc(mcu),
        ADCBlock=adc_block,
        I2C=_i2c(mcu),
        RTC=lambda: SimpleNamespace(memory=memory),
        mem32=_Memory(mcu),
        freq=lambda hz=None: mcu.mhz * 1_000_000 if hz is None else mcu.set_clock(hz),
        lightsleep=mcu.lightsleep,
        deepsleep=deepsleep,
        reset_cause=lambda: _RESET_CAUSES[mcu.reset_kind],
        PWRON_RESET=1,
        HARD_RESET=2,
        WDT_RESET=3,
        DEEPSLEEP_RESET=4,
        SOFT_RESET=5,
    )
    # The heap has no model, so it is never short.
    esp32 = SimpleNamespace(HEAP_DATA=4, idf_heap_info=lambda _kind: [(1 << 22,) * 4])
    return {"machine": machine, "esp32": esp32}
