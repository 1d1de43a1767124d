"""The ADC, free-running over four channels, with VM passed on to PIO by DMA.

One DMA channel moves a round of samples to RAM and starts the other, which hands VM to PIO and
starts the first. A start reloads the count, so this runs for ever with no help from the CPU.
"""

# ruff: noqa: ANN202  (viper refuses `-> None`)

from array import array
from time import sleep_us

import micropython
from machine import ADC, mem32
from micropython import const
from rp2 import DMA
from uctypes import addressof

from ..loop.causes import GATE_LOST
from ..loop.sensors import ABSENT
from . import alarms, chip
from .chip import FUNCTION_NONE, IO, PADS, pad, status
from .gates import MAX_SAMPLES

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..viper import ptr32

_CS, _FCS, _FIFO, _DIV = (chip.ADC + offset for offset in (0, 8, 12, 16))
_ENABLED = const(0b0011)  # with the die's temperature sensor
_START_MANY = const(0b1000)
_FIFO_TO_DMA = const(1 << 24 | 0b1001)
_AT_48_MHZ = const(1 << 11)
_CLOCKS_PER_US = const(48)
_FASTEST_CLOCKS = const(150)  # 12.5 µs a round

_DRIVEN = const(1 << 13)  # in a pin's status
_PAD_PULLS = const(0x0C)
_PAD_INPUT = const(0x40)

_FIRST_PIN = const(26)
DIE_CHANNEL = const(4)
_ROUND = const(4)


@micropython.viper
def _make_analogue(pin: int):
    """As `machine.ADC` does, but with no allocation."""
    ptr32(IO)[2 * pin + 1] = int(FUNCTION_NONE)
    pads = ptr32(PADS)
    pads[1 + pin] = pads[1 + pin] & (0xFF ^ _PAD_PULLS ^ _PAD_INPUT)


class Sampler:
    """All three pins are sampled, for a program to read. Only the board's own are set up."""

    def __init__(self, pins: dict, sample_fifo: int, slots: int) -> None:
        inputs = (pins["vm"], pins["cell"], pins["thermistor"])
        self._pins = [pin for pin in (26, 27, 28) if pin in inputs or pin == pins.get("current")]
        # The short-circuit delay counts samples, and programs are known to overclock the ADC.
        mem32[chip.ADC_CLOCK], mem32[chip.ADC_CLOCK + 4] = _AT_48_MHZ, chip.UNDIVIDED
        for pin in self._pins:
            ADC(pin)
            alarms.expect(status(pin), _DRIVEN, GATE_LOST)
            alarms.expect(pad(pin), _PAD_PULLS, GATE_LOST)
        channels = [0, 1, 2, DIE_CHANNEL]
        # What the short detector reads comes last, so that it is the freshest.
        after_vm = (pins.get("current") or pins["vm"]) - _FIRST_PIN + 1
        self.channels = channels[after_vm:] + channels[:after_vm]
        self.slots = [self.channels.index(pin - _FIRST_PIN) if pin else ABSENT for pin in inputs]
        self.slots.append(self.channels.index(DIE_CHANNEL))
        self._sample_fifo = sample_fifo
        self.counts = array("H", bytes(2 * slots))  # heap blocks are aligned as a DMA ring needs
        self._vm_address = addressof(self.counts) + 2 * (_ROUND - 1)
        self._round_robin = sum(1 << channel for channel in channels) << 16 | self.channels[0] << 12
        self._to_ram = DMA()
        self._to_pio = DMA()
        # Writing an error flag clears it. One that an earlier program left would halt the channel.
        self._idle = [
            (dma, dma.pack_ctrl(enable=False, read_err=True, write_err=True))
            for dma in (self._to_ram, self._to_pio)
        ]
        self._to_ram_ctrl = self._to_ram.pack_ctrl(
            size=1,
            inc_read=False,
            ring_size=3,
            ring_sel=True,
            treq_sel=chip.DREQ_ADC,
            chain_to=self._to_pio.channel,  # type: ignore[attr-defined]
            high_pri=True,
        )
        self._to_pio_ctrl = self._to_pio.pack_ctrl(
            size=1,
            inc_read=False,
            inc_write=False,
            chain_to=self._to_ram.channel,  # type: ignore[attr-defined]
            high_pri=True,
        )

    def pace(self, delay_us: int) -> int:
        """Run as fast as lets PIO count out this delay. Return the delay in rounds."""
        delay_clocks = delay_us * _CLOCKS_PER_US
        period = max(_FASTEST_CLOCKS, -(-delay_clocks // (_ROUND * MAX_SAMPLES)))
        mem32[_DIV] = period - 1 << 8
        return -(-delay_clocks // (_ROUND * period))

    def stop(self) -> None:
        mem32[_CS] = _ENABLED
        sleep_us(5)  # lets the last conversion end
        for dma, ctrl in self._idle:  # or an abort can start the other one (erratum RP2350-E5)
            dma.ctrl = ctrl  # type: ignore[attr-defined]
        self._to_ram.active(False)
        self._to_pio.active(False)

    def restart(self) -> None:
        """Start from the first channel and the first slot, so that the two are in step."""
        self.stop()
        for index in range(len(self._pins)):
            _make_analogue(self._pins[index])
        for _ in range(8):
            mem32[_FIFO]  # drains it
        mem32[_FCS] = _FIFO_TO_DMA
        self._to_pio.config(
            read=self._vm_address, write=self._sample_fifo, count=1, ctrl=self._to_pio_ctrl
        )
        self._to_ram.config(
            read=_FIFO, write=self.counts, count=_ROUND, ctrl=self._to_ram_ctrl, trigger=True
        )
        mem32[_CS] = self._round_robin | _ENABLED | _START_MANY
