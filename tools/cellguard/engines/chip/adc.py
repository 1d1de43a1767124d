"""The emulator's ADC, wired to the rig and with its round robin corrected."""

from typing import Any

from rp2040py.peripherals.adc import CS_START_ONE, CS_WRITE_MASK, RPADC

from cellguard.engines.chip.clocks import Clocks
from cellguard.engines.rp2 import ADC_CLOCKS_PER_US, CONVERSION_US, adc_round
from cellguard.sim.rig import Rig

_ADDRESS_KEY = 0x4004C


class Adc(RPADC):
    """Free-running, it hands over a whole round when the round's last conversion ends.

    That takes a quarter of the emulator's alarms, and the firmware uses nothing sooner.
    """

    def __init__(self, mcu: Any, rig: Rig, clocks: Clocks) -> None:
        super().__init__(mcu, "ADC")
        self._rig = rig
        self._clocks = clocks
        self._round_alarm = mcu.clock.create_alarm(self._end_round)
        self._single_alarm = mcu.clock.create_alarm(self._end_single)
        self._round: list[int] = []
        mcu.adc = mcu.peripherals[_ADDRESS_KEY] = self

    def reset(self) -> None:
        super().reset()
        self._round_alarm.cancel()
        self._single_alarm.cancel()
        self._round = []

    def write_uint32(self, offset: int, value: int) -> None:
        if offset:
            super().write_uint32(offset, value)
            return
        self.cs = value & CS_WRITE_MASK & ~CS_START_ONE
        was_running, self._round = bool(self._round), adc_round(value)
        if not self._round:
            self._round_alarm.cancel()
        elif not was_running:
            self._round_alarm.schedule(self._round_us() * 1000)
        if value & CS_START_ONE:
            self.busy = True
            self._single_alarm.schedule(CONVERSION_US * 1000)

    def _round_us(self) -> float:
        return len(self._round) * max(CONVERSION_US, self.divider / ADC_CLOCKS_PER_US)

    def _end_single(self) -> None:
        self.busy = False
        self.result = self._rig.rp2040_counts(self._active_channel)

    def _end_round(self) -> None:
        sampled_us = self._clocks.now_us - CONVERSION_US
        counts = self._rig.rp2040_counts
        for channel in self._round if self._clocks.adc_runs else ():
            self.result = counts(channel, sampled_us)
            if self.fcs & 1 and not self.fifo.full:
                self.fifo.push(self.result)
        self._update_dma()
        self._round_alarm.schedule(self._round_us() * 1000)
