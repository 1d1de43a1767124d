"""MicroPython's modules and built-ins, as far as the firmware and a small program need them."""

import codecs
import io
import sys
import traceback
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any, NoReturn

from cellguard.engines.host import esp32_modules, rp2040_modules
from cellguard.engines.host.esp32 import Esp32
from cellguard.engines.host.mcu import Mcu, Restart, Timer
from cellguard.engines.host.rp2040 import Rp2040
from cellguard.engines.protocol import FLASH_ERASE_US

_TICKS_MASK = (1 << 30) - 1
_COLLECTION_US = 17_400  # gc.collect() with 2,500 small lists alive, on the emulated RP2040
_CLOCK_READ_US = 1  # so that a program which spins on the clock comes to an end


def _same(value: Any) -> Any:
    return value


def _ticks_diff(later: int, earlier: int) -> int:
    half = (_TICKS_MASK + 1) // 2
    return (later - earlier + half & _TICKS_MASK) - half


def _time(mcu: Mcu, read_clock_us: Callable[[], float]) -> SimpleNamespace:
    return SimpleNamespace(
        ticks_us=lambda: int(read_clock_us()) & _TICKS_MASK,
        ticks_ms=lambda: int(read_clock_us() / 1000) & _TICKS_MASK,
        ticks_add=lambda ticks, delta: ticks + delta & _TICKS_MASK,
        ticks_diff=_ticks_diff,
        sleep=lambda seconds: mcu.wait(seconds * 1e6),
        sleep_ms=lambda millis: mcu.wait(millis * 1000),
        sleep_us=mcu.busy,
    )


def firmware_time(mcu: Mcu) -> SimpleNamespace:
    def read_clock_us() -> float:
        mcu.catch_up()
        return mcu.now_us - mcu.epoch_us - mcu.skipped_us

    time = _time(mcu, read_clock_us)
    if mcu.platform == "esp32":
        time.sleep_us = mcu.wait  # which runs callbacks there
    return time


def program_time(mcu: Mcu) -> SimpleNamespace:
    def read_clock_us() -> float:
        mcu.wait(_CLOCK_READ_US)
        return mcu.now_us - mcu.epoch_us

    return _time(mcu, read_clock_us)


def _restart(kind: str) -> NoReturn:
    raise Restart(kind)


def _machine(mcu: Mcu) -> SimpleNamespace:
    class Pin:
        IN, OUT, OPEN_DRAIN = range(3)
        PULL_UP, PULL_DOWN, DRIVE_2 = 1, 2, 2

        def __init__(self, number: int, *args: Any, **kwargs: Any) -> None:
            self.number = number
            self.init(*args, **kwargs)

        def init(
            self,
            mode: int | None = None,
            pull: int = 0,
            value: int | None = None,
            drive: int | None = None,
            hold: bool | None = None,
        ) -> None:
            if mode == Pin.IN:
                mcu.release_pin(self.number)
            elif mode is not None:
                mcu.claim_pin(self.number)
                level = mcu.levels.get(self.number, 0) if value is None else 1 if value else 0
                mcu.write_pin(self.number, level)
            if hold is not None:
                mcu.hold_pin(self.number, hold)

        def value(self, level: object = None) -> int | None:
            if level is None:
                return mcu.read_pin(self.number)
            mcu.write_pin(self.number, 1 if level else 0)
            return None

        def __call__(self, level: object = None) -> int | None:
            return self.value(level)

        def on(self) -> None:
            self.value(1)

        def off(self) -> None:
            self.value(0)

    def watchdog(timeout: int = 5000) -> SimpleNamespace:
        mcu.watchdog_us = timeout * 1000
        mcu.feed()
        return SimpleNamespace(feed=mcu.feed)

    def disable_irq() -> bool:
        was_on, mcu.interrupts_on = mcu.interrupts_on, False
        return was_on

    return SimpleNamespace(
        Pin=Pin,
        Timer=type("Timer", (Timer,), {"mcu": mcu}),
        WDT=watchdog,
        disable_irq=disable_irq,
        enable_irq=lambda was_on: setattr(mcu, "interrupts_on", was_on),
        idle=mcu.idle,
        reset=lambda: _restart("machine"),
        soft_reset=lambda: _restart("soft"),
    )


def modules(
    mcu: Rp2040 | Esp32, table: dict[str, Any], send: Callable[[str], None]
) -> dict[str, Any]:
    def collect() -> None:
        mcu.busy(_COLLECTION_US)
        mcu.wait(0)

    def write(data: str | bytes) -> None:
        send(data if isinstance(data, str) else decode(data))

    decode = codecs.getincrementaldecoder("utf-8")("replace").decode
    own = esp32_modules.modules(mcu) if isinstance(mcu, Esp32) else rp2040_modules.modules(mcu)
    vars(own["machine"]).update(vars(_machine(mcu)))
    return own | {
        "umachine": own["machine"],
        "gc": SimpleNamespace(collect=collect, threshold=lambda _bytes=-1: -1),
        "micropython": SimpleNamespace(
            const=_same, kbd_intr=_same, native=_same, viper=_same, schedule=mcu.schedule
        ),
        "sys": SimpleNamespace(
            platform=mcu.platform,
            implementation=SimpleNamespace(name="micropython", _machine=mcu.machine),
            modules=table,
            exit=sys.exit,
            stdout=SimpleNamespace(write=write),
            print_exception=lambda error: send("".join(traceback.format_exception_only(error))),
        ),
    }


def printer(send: Callable[[str], None]) -> Callable[..., None]:
    """`print`. A file that is written in Python gets bytes."""

    def print_(*values: object, file: Any = None, **options: Any) -> None:
        print(*values, **options, file=(buffer := io.StringIO()))
        text = buffer.getvalue()
        if file is None:
            send(text)
        else:
            file.write(text if isinstance(file, io.TextIOBase) else text.encode())

    return print_


def opener(mcu: Mcu, files: dict[str, bytes]) -> Callable[..., Any]:
    """`open` on the simulated flash. Closing a written file stalls the MCU for an erase."""

    class Written(io.BytesIO):
        def __init__(self, path: str, append: bool) -> None:
            super().__init__(files.get(path, b"") if append else b"")
            self.seek(0, io.SEEK_END)
            self._path = path

        def close(self) -> None:
            if not self.closed:
                data = self.getvalue()
                super().close()
                mcu.stall(FLASH_ERASE_US)
                files[self._path] = data

        def __del__(self) -> None:
            """A file that was never closed is never stored."""

    def open_(path: str, mode: str = "r") -> Any:
        path = "/" + path.lstrip("/")
        if "r" in mode and path not in files:
            raise FileNotFoundError(2, "ENOENT")
        file = io.BytesIO(files[path]) if "r" in mode else Written(path, "a" in mode)
        return file if "b" in mode else io.TextIOWrapper(file, encoding="utf-8", newline="")

    return open_
