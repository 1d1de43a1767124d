"""The pins of a board that has a lease in hardware, a multiplexer or a fast view."""

import math
from collections.abc import Callable
from typing import Any

from rp2040py.gpio_pin import GPIOPinState

from cellguard.engines.chip.clocks import Clocks
from cellguard.engines.rp2 import FUNCTION_PWM
from cellguard.sim.fastview import PWM, SLICE_BYTES, FastView, slice_of
from cellguard.sim.rig import Rig


class Wires:
    """It also takes the fast view's PWM slices from the emulator, which would spend most of its
    time on their 30 kHz, and counts no edge while any slice has an output.
    """

    def __init__(self, mcu: Any, rig: Rig, clocks: Clocks, on_edge: Callable[[], None]) -> None:
        self._mcu, self._rig, self._clocks, self._on_edge = mcu, rig, clocks, on_edge
        self._alarm = mcu.clock.create_alarm(self._run)
        self._registers: dict[int, int] = {}
        self._view: FastView | None = None
        pins = rig.board.pins
        for number in pins.heartbeat, pins.select_low, pins.select_high:
            if number is not None:
                mcu.gpio[number].add_listener(lambda _state, _before: self._on_pins())
        if rig.board.fast_view:
            self._view = FastView(rig.board, rig.pack, self._registers, self._is_pwm)
            each_pin = [pin for c in self._view.comparators for pin in (c.pin, c.level_pin)]
            self._slices = {slice_of(pin) - PWM for pin in each_pin}
            mcu.peripherals[PWM >> 12] = self

    def reset(self) -> None:
        self._registers.clear()
        self._on_pins()

    def read_uint32(self, offset: int) -> int:
        if offset - offset % SLICE_BYTES in self._slices:
            return self._registers.get(PWM + offset, 0)
        return int(self._mcu.pwm.read_uint32(offset))

    def write_uint32_atomic(self, offset: int, value: int, atomic_type: int) -> None:
        if offset - offset % SLICE_BYTES not in self._slices:
            self._mcu.pwm.write_uint32_atomic(offset, value, atomic_type)
            return
        before = self.read_uint32(offset)
        plain_xor_set_clear = (value, before ^ value, before | value, before & ~value)
        self._registers[PWM + offset] = plain_xor_set_clear[atomic_type]
        self.follow()

    def follow(self) -> None:
        """The pack has moved."""
        due_us, now_us = self._rig.lease_end_us, self._clocks.now_us
        if self._view:
            self._view.follow(now_us)
            due_us = min(due_us, self._view.due_us)
        if due_us < math.inf:
            self._alarm.schedule(max(0, due_us - now_us) * 1000)

    def _is_pwm(self, pin: int) -> bool:
        return bool(self._mcu.gpio[pin].function_select == FUNCTION_PWM)

    def _on_pins(self) -> None:
        gpio = self._mcu.gpio
        self._rig.set_pins(lambda pin: gpio[pin].value == GPIOPinState.HIGH, self._clocks.now_us)
        self.follow()

    def _run(self) -> None:
        now_us = self._clocks.now_us + 1e-3
        self._rig.advance(now_us)
        while self._view and self._view.due_us <= now_us:
            comparator = self._view.flip(now_us)
            self._mcu.gpio[comparator.pin].set_input_value(comparator.is_high)
        self._on_edge()
        self.follow()
