"""Boots the firmware on an MCU model, runs it, and skips the stretches where nothing happens."""

import io
import math
import traceback
from collections.abc import Callable, Mapping
from typing import Any

from cellguard.engines.host import runtime, skipping
from cellguard.engines.host.esp32 import Esp32
from cellguard.engines.host.interpreter import Interpreter, compiled
from cellguard.engines.host.mcu import Restart
from cellguard.engines.host.rp2040 import Rp2040
from cellguard.engines.protocol import PROGRAM_LIMIT_US, Entry, ProgramError, Reset, new_entries
from cellguard.resources import BOOT_PY
from cellguard.sim.rig import Rig

_TICK_US = 1000
_SETTLE_US = 5500  # a change has reached the state machine by then
_SKIP_UNIT_US = 6 * _TICK_US  # whole cycles of the INA219's audits, on either port
_CONSOLE_TIMEOUT_US = 500_000  # of one write to a port that nobody reads


class HostEngine:
    """With `skip` off, every tick runs."""

    def __init__(self, rig: Rig, files: Mapping[str, bytes], settings: dict[str, Any]) -> None:
        self.entries: list[Entry] = []
        self.files = dict(files)
        self.skip = True
        self.mcu: Rp2040 | Esp32 = Rp2040(rig) if rig.board.is_rp2 else Esp32(rig, settings)
        self.mcu.after_callback = self._after_callback
        self._rig = rig
        self._printed = io.StringIO()
        self._blocked_until_us = self._disturbed_us = 0.0
        self._program_end_us = math.inf
        self._reset("power")

    @property
    def now_us(self) -> float:
        return self.mcu.now_us

    @property
    def guard(self) -> Any:
        """The running firmware's Guard, or None."""
        return getattr(self._interpreter.modules.get("cellguard.service"), "guard", None)

    def run(self, until_us: float, stop: Callable[[], bool] | None = None) -> None:
        mcu = self.mcu
        while mcu.now_us < until_us and not (stop and stop()):
            try:
                if mcu.now_us >= self._boot_at_us:
                    self._boot()
                if self.skip:
                    self._skip_ahead(until_us)
                mcu.step(min(until_us, self._boot_at_us))
                mcu.run_callbacks()
            except Restart as restart:
                self._reset(restart.args[0])

    def execute(
        self, code: str, interrupt_after_us: float | None = None, unread_us: float = 0
    ) -> str:
        mcu = self.mcu
        if self._boot_at_us < math.inf:
            self.run(self._boot_at_us + _TICK_US)
        self._printed = io.StringIO()
        self._blocked_until_us = mcu.now_us + unread_us
        self._program_end_us = mcu.now_us + PROGRAM_LIMIT_US
        if interrupt_after_us is not None:
            mcu.interrupt_at_us = mcu.now_us + interrupt_after_us
        try:
            mcu.before_code()
            exec(compile(code, "<stdin>", "exec"), self._interpreter.main)
        except KeyboardInterrupt:
            if interrupt_after_us is None or mcu.interrupt_at_us < math.inf:
                raise  # the user's own Ctrl-C
        except Restart as restart:
            self._reset(restart.args[0])
        except SystemExit:
            self._reset("soft")  # as at MicroPython's REPL
        except Exception as error:
            raise ProgramError("".join(traceback.format_exception_only(error)).strip()) from error
        finally:
            mcu.interrupt_at_us = self._program_end_us = math.inf
            self._disturbed_us = mcu.now_us
            self._collect(mcu.now_us)
        return self._printed.getvalue()

    def reset(self, kind: Reset) -> None:
        self._reset("soft" if kind == "mpremote" else kind)

    def write_file(self, path: str, data: bytes) -> None:
        self.files[path] = data

    def _reset(self, kind: str) -> None:
        mcu = self.mcu
        mcu.reset(kind)
        if kind == "power":
            self._rig.ina219.reset(mcu.now_us)
        self._boot_at_us = mcu.now_us + mcu.boot_us
        self._last_tick_us = 0.0
        self._entries_read = 0
        extras: dict[str, Any] = dict.fromkeys(("ptr8", "ptr16", "ptr32"), mcu.pointer)
        extras |= {"print": runtime.printer(self._print), "open": runtime.opener(mcu, self.files)}
        interpreter = Interpreter(extras | mcu.builtins(), mcu.rewrite, mcu.search_for)
        modules = interpreter.modules
        modules |= runtime.modules(mcu, modules, self._print)
        modules["time"] = runtime.program_time(mcu)
        interpreter.firmware_only |= mcu.firmware_modules(self.files)
        interpreter.firmware_only["time"] = runtime.firmware_time(mcu)
        self._interpreter = interpreter

    def _boot(self) -> None:
        self._boot_at_us, self._disturbed_us = math.inf, self.now_us
        exec(compiled(BOOT_PY), self._interpreter.main)
        self._collect(self.now_us)

    def _print(self, text: str) -> None:
        self._printed.write(text)
        self.mcu.send(text)
        if self.now_us < self._blocked_until_us:
            self.mcu.busy(min(_CONSOLE_TIMEOUT_US, self._blocked_until_us - self.now_us))

    def _after_callback(self, start_us: float) -> None:
        self._last_tick_us = start_us
        self._collect(start_us)
        if self.now_us > self._program_end_us:
            self._program_end_us = math.inf
            raise TimeoutError(f"still running after {PROGRAM_LIMIT_US / 1e6:g} simulated seconds")

    def _collect(self, tick_us: float) -> None:
        if guard := self.guard:
            entries = new_entries(guard.history.words, self._entries_read, tick_us)
            self.entries += entries
            self._entries_read += len(entries)

    def _skip_ahead(self, until_us: float) -> None:
        """The pack holds still until its next step. If the firmware has seen it and has no delay
        running, every tick until then would do the same nothing.
        """
        mcu, rig = self.mcu, self._rig
        span_us = min(until_us, rig.next_us) - mcu.now_us - _TICK_US
        settled_us = max(rig.samples[-1].time_us, self._disturbed_us) + _SETTLE_US
        if span_us < _SKIP_UNIT_US or self._last_tick_us < settled_us:
            return
        guard, modules, stimulus = self.guard, self._interpreter.modules, rig.pack.stimulus
        if not guard or stimulus.noise or stimulus.broken or mcu.queue:
            return
        if not mcu.only_ticks() or mcu.now_us - self._last_tick_us > 2 * _TICK_US:
            return
        if mcu.hardware_due_us() < mcu.now_us + _TICK_US or mcu.next_timer_us() == math.inf:
            return  # an exchange is on the wire, or a cut is coming
        if not skipping.is_idle(guard, modules):
            return
        skipped_us = int(span_us // _SKIP_UNIT_US * _SKIP_UNIT_US)
        mcu.shift(skipped_us)
        rig.count_as_watched(skipped_us)
        if skipping.pass_time(guard, modules, skipped_us, rig.gates):
            mcu.feed()
