"""The pack as an MCU's pins see it. Every engine that runs the firmware uses it."""

import bisect
import itertools
import math
import random
from collections.abc import Callable

from cellguard.board import RAIL_V, Board
from cellguard.board.model import Thermistor
from cellguard.firmware.rules.faults import GATES
from cellguard.sim.circuit import circuit_of
from cellguard.sim.fastview import amplifier_v
from cellguard.sim.ina219 import Ina219
from cellguard.sim.stimulus import Stimulus
from cellguard.sim.timeline import Timeline

_FETS_THERMISTOR = Thermistor(place="fets")  # on a board that has two
_STILL_READ = (None, "sda_mid_byte", "amplifier_dead", "comparator_high", "comparator_chatter")
_DIE_CHANNEL = 4
_DIE_V = 0.706
_RP2040_OFFSET_COUNTS = 15
_RP2040_NOISE_COUNTS = 2 ** (12 - 8.7) / math.sqrt(12)  # from its 8.7 effective bits
_ESP32_NOISE_V = 0.006
_ESP32_DEAD_V = 0.1
_ESP32_TOP_V = 3.1
_NOISE_DRAWS = 65_521  # a prime, so that the cycle does not line up with the channels


class Rig(Timeline):
    def __init__(self, board: Board, stimulus: Stimulus) -> None:
        self.board = board
        self.ina219 = Ina219(board.ina219.address, self.ina219_inputs)
        self.ina219.on_shunt_read = self._on_shunt_read
        self._watched_us = 0.0
        self._unwatched_us = 0.0
        draws = random.Random(2040)
        self._noise = itertools.cycle(draws.gauss(0, 1) for _ in range(_NOISE_DRAWS))
        self._pins_v: dict[int | None, float] = {}
        self._earlier_pins_v = self._pins_v
        # An ESP32's model has the lease that its boards all have.
        self._has_lease = board.is_rp2 and board.pins.heartbeat is not None
        self.lease_end_us = math.inf  # as it is once the lease has lapsed
        self._heartbeat = False
        self._asked = self._selected = 0
        super().__init__(circuit_of(board), stimulus)

    def set_outputs(self, outputs: int, now_us: float) -> None:
        """As the MCU drives them. A lease in hardware that has lapsed holds the gates off."""
        self._asked = outputs
        if self._has_lease and self.lease_end_us == math.inf:
            outputs &= ~GATES
        super().set_outputs(outputs, now_us)

    def set_pins(self, is_high: Callable[[int], bool], now_us: float) -> None:
        """The heartbeat or the multiplexer's address may have moved."""
        pins = self.board.pins
        if pins.select_low is not None and pins.select_high is not None:
            self._selected = is_high(pins.select_low) + 2 * is_high(pins.select_high)
        was_high, self._heartbeat = self._heartbeat, is_high(pins.heartbeat or 0)
        if self._has_lease and self._heartbeat and not was_high:
            self.lease_end_us = now_us + self.board.lease.max_ms * 1000
            self.set_outputs(self._asked, now_us)

    def advance(self, to_us: float) -> None:
        if self.lease_end_us <= to_us:
            end_us, self.lease_end_us = self.lease_end_us, math.inf
            self.set_outputs(self._asked, end_us)
        super().advance(to_us)

    def take_unwatched_us(self, now_us: float) -> float:
        """Since the last call: the longest that a gate was on with no true reading on the bus."""
        self._note_unwatched(now_us)
        longest_us, self._unwatched_us = self._unwatched_us, 0
        return longest_us

    def count_as_watched(self, skipped_us: float) -> None:
        """For an engine that skips ticks in which nothing changes."""
        self._watched_us += skipped_us

    def rp2040_counts(self, channel: int, at_us: float = math.inf) -> int:
        pins_v = self._pins_v if at_us >= self.samples[-1].time_us else self._earlier_pins_v
        pin_v = _DIE_V if channel == _DIE_CHANNEL else pins_v.get(26 + channel, 0)
        if self._selected and 26 + channel == self.board.pins.cell:
            pin_v = pins_v.get(-self._selected, 0)
        counts = pin_v * (4096 / RAIL_V) + _RP2040_OFFSET_COUNTS
        if self.ina219.noise:
            counts += next(self._noise) * _RP2040_NOISE_COUNTS
        return min(max(round(counts), 0), 4095)

    def esp32_v(self, pin: int) -> float:
        pin_v = self._pins_v.get(pin, 0)
        if self.ina219.noise:
            pin_v += next(self._noise) * _ESP32_NOISE_V
        return 0 if pin_v < _ESP32_DEAD_V else min(pin_v, _ESP32_TOP_V)

    def pin_volts(self) -> dict[int | None, float]:
        """What the circuit puts on each analogue pin now, before the supply limits it.

        A multiplexer's pin has its input 0, and its inputs 1 and 2 are at -1 and -2.
        """
        pack, board = self.pack, self.board
        pins_v = {}
        if board.vm:
            terminal_v = pack.pack_v if board.side == "high" else pack.vm_v
            if board.vm.differential:
                terminal_v = pack.cell_v - pack.pack_v
            pins_v[board.pins.vm] = board.vm.zero_v + board.vm.gain * terminal_v
        if board.cell:
            pins_v[board.pins.cell] = board.cell.zero_v + board.cell.gain * pack.cell_v
        if board.fast_view:
            pins_v[board.pins.current] = amplifier_v(board, pack)
        if board.multiplexer and board.thermistor.place == "cell":
            pins_v |= {-1: _FETS_THERMISTOR.pin_v(pack.fets_c), -2: self._thermistor_v()}
        elif board.multiplexer:
            pins_v |= {-1: self._thermistor_v(), -2: RAIL_V}
        elif board.pins.thermistor is not None:
            pins_v[board.pins.thermistor] = self._thermistor_v()
        return pins_v

    def _sampled(self, replaced: bool) -> None:
        if not replaced:
            self._earlier_pins_v = self._pins_v
        self._pins_v = {pin: min(max(v, 0), RAIL_V) for pin, v in self.pin_volts().items()}

    def _switching(self, now_us: float) -> None:
        self._note_unwatched(now_us)
        if not self.gates:
            self._watched_us = now_us

    def _applied(self) -> None:
        stimulus = self.pack.stimulus
        self.ina219.set_broken(stimulus.broken, self.pack.now_us)
        self.ina219.noise = stimulus.noise
        self.ina219.offset_v = stimulus.shunt_offset_uv * 1e-6

    def _thermistor_v(self) -> float:
        broken = self.pack.stimulus.broken
        if broken == "thermistor_short":
            return 0
        temp_c = None if broken == "thermistor_open" else self.pack.temp_c
        return self.board.thermistor.pin_v(temp_c)

    def ina219_inputs(self, start_us: float, end_us: float) -> tuple[float, float]:
        """The shunt's and the bus's voltage, each the mean over this time."""
        samples = self.samples
        if samples[-1].time_us <= start_us:
            cell_v, current_a = samples[-1][1:3]
        else:
            cell_v = current_a = 0.0
            index = bisect.bisect_left(samples, (end_us,))
            until_us = end_us
            while until_us > start_us:
                index -= 1
                since_us = max(samples[index].time_us, start_us) if index else start_us
                share = (until_us - since_us) / (end_us - start_us)
                cell_v += share * samples[index].cell_v
                current_a += share * samples[index].current_a
                until_us = since_us
        shunt_v = current_a * self.board.ina219.shunt_mohm / 1000
        if cell_v <= 0:
            return 0, 0
        if self.pack.stimulus.broken == "sense_swapped":
            return -shunt_v, cell_v
        return shunt_v, cell_v - shunt_v

    def _on_shunt_read(self, now_us: float) -> None:
        broken = self.pack.stimulus.broken
        if broken in _STILL_READ or str(broken).endswith("fet_shorted"):
            self._note_unwatched(now_us)
            self._watched_us = now_us

    def _note_unwatched(self, now_us: float) -> None:
        if self.gates:
            self._unwatched_us = max(self._unwatched_us, now_us - self._watched_us)
