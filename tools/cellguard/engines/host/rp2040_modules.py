"""What the rp2 port adds to `machine`, and its `rp2`, on the host engine."""

from array import array
from types import SimpleNamespace
from typing import Any

from cellguard.engines.host.mcu import Restart
from cellguard.engines.host.rp2040 import Rp2040
from cellguard.engines.rp2 import ADC_CHANNELS, FUNCTION_I2C, FUNCTION_SPI

_SPI_PINS = ({"sck": 18, "mosi": 19, "miso": 16}, {"sck": 10, "mosi": 11, "miso": 8})
_I2C_PINS = ({"scl": 5, "sda": 4}, {"scl": 7, "sda": 6})
_FIRST_ADC_PIN = 26


def _number(pin: Any) -> int:
    return int(getattr(pin, "number", pin))


def _machine(mcu: Rp2040) -> SimpleNamespace:
    def take(function: int, defaults: dict[str, int], given: dict[str, Any]) -> None:
        for name, default in defaults.items():
            if (pin := given.get(name, default)) is not None:
                mcu.set_function(_number(pin), function)

    class ADC:
        CORE_TEMP = 4

        def __init__(self, source: Any) -> None:
            is_channel = isinstance(source, int) and 0 <= source < ADC_CHANNELS
            self._channel = source if is_channel else _number(source) - _FIRST_ADC_PIN
            if not 0 <= self._channel < ADC_CHANNELS:
                raise ValueError("Pin doesn't have ADC capabilities")

        def read_u16(self) -> int:
            count = mcu.convert(self._channel)
            return count << 4 | count >> 8

        def __repr__(self) -> str:
            return f"<ADC channel={self._channel}>"

    class I2C:
        def __init__(self, id: int = 0, freq: int = 400_000, **options: Any) -> None:
            self._wired = id == mcu.rig.board.ina219.bus
            take(FUNCTION_I2C, _I2C_PINS[id], options)
            if self._wired:
                mcu.set_i2c_period(round(mcu.clock_hz / freq))

        def writeto(self, address: int, data: bytes) -> None:
            if not self._wired:
                raise OSError(5, "EIO")
            mcu.i2c.writeto(address, data)

    class SPI:
        def __init__(self, id: int = 0, *_: Any, **options: Any) -> None:
            take(FUNCTION_SPI, _SPI_PINS[id], options)

    def deepsleep(duration_ms: int | None = None) -> None:
        mcu.lightsleep(duration_ms)
        raise Restart("machine")

    return SimpleNamespace(
        mem32=mcu.mem32,
        ADC=ADC,
        I2C=I2C,
        SPI=SPI,
        freq=lambda hz=None, _peripheral_hz=0: mcu.clock_hz if hz is None else mcu.set_clock(hz),
        lightsleep=mcu.lightsleep,
        deepsleep=deepsleep,
        bootloader=mcu.bootloader,
    )


def _rp2(mcu: Rp2040) -> SimpleNamespace:
    """Only the firmware's own PIO program and DMA chain do anything here."""
    ours: dict[int, bool] = {}  # by block in use: whether it holds the firmware's program

    class PIO:
        def __init__(self, id: int) -> None:
            self._id = id

        def add_program(self, program: Any) -> None:
            fills = program.__module__ == "cellguard.rp2.program"
            if self._id in ours and (fills or ours[self._id]):
                raise OSError(12, "ENOMEM")
            ours[self._id] = fills
            if fills:
                mcu.load_pio(self._id)

        def remove_program(self, _program: Any = None) -> None:
            ours.pop(self._id, None)

    class StateMachine:
        def __init__(self, *_: Any, **__: Any) -> None:
            pass

    def config(*, write: Any, ctrl: int, **_: Any) -> None:
        if isinstance(write, array):
            mcu.samples = write if ctrl == mcu.chip.adc_dreq else None

    def pack_ctrl(treq_sel: int = 0, **_: Any) -> int:
        return treq_sel

    dma = SimpleNamespace(channel=0, pack_ctrl=pack_ctrl, config=config, active=bool)
    return SimpleNamespace(
        asm_pio=lambda **_: lambda program: program,
        PIO=PIO,
        StateMachine=StateMachine,
        DMA=lambda: dma,
    )


def modules(mcu: Rp2040) -> dict[str, Any]:
    return {"machine": _machine(mcu), "rp2": _rp2(mcu), "uctypes": SimpleNamespace(addressof=id)}
