"""The fast view of the current: a comparator for each direction, set a little below its limit.

The INA219 still times an overcurrent, and the view can only excuse it. It does so while the
comparator has lately risen out of a dip, and PIO has not seen it stay high for the whole delay.
A comparator that is stuck, blind or chattering gives no such proof, so it cannot delay a trip.

PWM makes each level, and counts each comparator's edges. The GPIO block's sticky bits would not
do: MicroPython clears them for every pin whenever one pin interrupts.
"""

from array import array
from time import sleep_ms

import micropython
from machine import mem32
from micropython import const

from ..loop.causes import FAST_VIEW, SENSE_SWAPPED
from ..loop.sampling import RAIL_V, view_level_a, view_short_a
from ..rules.faults import CHARGE_OVERCURRENT, OVERCURRENT, SHORT_CIRCUIT
from ..rules.protector import EXCUSED
from . import gates
from .alarms import index
from .chip import FIRST_PAGE, PWM, SIO_PAGE, USUAL_PAD, control, pad

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from ..viper import ptr16, ptr32

# A slice's registers.
_CSR = const(0)
_DIV = const(4)
_CTR = const(8)
_CC = const(12)
_TOP = const(16)
_FUNCTION_PWM = const(4)
_RUNS = const(1)
_COUNTS_RISES = const(0x21)
_UNDIVIDED = const(0x10)
_STRONG_PAD = const(0x72)  # 12 mA and no pull, so that high and low weigh the same in the filter
_GPIO_IN = const(1)

_STEPS = const(4096)
_SETTLE_MS = const(25)  # of a level's filter
_LEAST_PERIOD_US = const(44)  # anything faster is chatter, such as a level's own 30 kHz
_BRIEF_EDGES = const(3)  # in a tick: no pulse was long enough for the tick to judge as a short
_BIAS = const(1 << 16)
_LAGGED = const(7)  # three ticks: an INA219 reading is of the tick before last
_LAG_US = const(3000)
_ENOUGH_DOUBTS = const(3)
_ROWS = const(18)  # of FastView._registers: an index and a value each
_LEVEL_ROWS = const(5)  # the first, which alone could make a dip out of none

# FastView.words: the state, which is of one side at a time, and then each side's own.
_FLAGS = const(0)  # the index of PIO's register
_SETTLING_US = const(1)
_SIDE = const(2)  # that the last tick followed, or 0
_HIGHS = const(3)  # a bit for each of the last ticks: the comparator was high
_PROOF_US = const(4)  # for which its last rise still counts
_BROKEN = const(5)  # ticks for which PIO's verdict stands
_DOUBTS = const(6)  # ticks in a row in which the INA219 disagreed
_VERDICT = const(7)  # that the sense leads are swapped
_CHARGE_SIDE = const(8)
_DISCHARGE_SIDE = const(17)
# In a side. The INA219's counts are in that side's direction, and carry _BIAS.
_PIN_MASK = const(0)
_COUNTER = const(1)  # that register's index
_TIMED_OUT = const(2)  # its flag in PIO
_FAULT = const(3)
_DELAY_US = const(4)
_LEVEL_COUNTS = const(5)
_LEAST_COUNTS = const(6)  # for a comparator that is high
_MOST_COUNTS = const(7)  # for one that is low
_EDGES = const(8)  # the counter, at the last look


def _slice(pin: int) -> int:
    return PWM + 0x14 * (pin >> 1 & 7)


class FastView:
    def __init__(self, board: dict, counts_at: "Callable[[float], int]") -> None:
        pins = board["pins"]
        self._board, self._counts_at = board, counts_at
        levels, level_pins = (
            _slice(pins["charge_level"]),
            (pins["charge_level"], pins["discharge_level"]),
        )
        rows = [(levels + _CC, 0), (levels + _TOP, _STEPS - 1), (levels + _CSR, _RUNS)]
        rows += [(control(pin), _FUNCTION_PWM) for pin in level_pins]
        rows += [(pad(pin), _STRONG_PAD) for pin in level_pins] + [(levels + _DIV, _UNDIVIDED)]
        words = [index(gates.flags_address())] + [0] * (_CHARGE_SIDE - 1)
        for job, flag, fault in (
            ("charge_over", 4, CHARGE_OVERCURRENT),
            ("discharge_over", 8, OVERCURRENT),
        ):
            pin, counter = pins[job], _slice(pins[job])
            mem32[counter + _CTR] = 0  # an earlier count would pass for a dip
            words += [1 << pin, index(counter + _CTR), flag, fault, 0, 0, 0, 0, 0]
            rows += [(counter + _TOP, 0xFFFF), (counter + _DIV, _UNDIVIDED)]
            rows += [(counter + _CSR, _COUNTS_RISES)]  # before the pin, or that would be an output
            rows += [(pad(pin), USUAL_PAD), (control(pin), _FUNCTION_PWM)]
        self.words = array("i", words)
        self._registers = array("i", [word for at, value in rows for word in (index(at), value)])

    def attach(self, ina219_words: array, protector_words: array) -> None:
        self._arrays = (self.words, ina219_words, protector_words, self._registers)

    def short_counts(self, settings: dict) -> int:
        view = self._board["fast_view"]
        return self._counts_at(view["zero_v"] + view["v_per_a"] * view_short_a(view, settings))

    def use(self, settings: dict) -> None:
        """With the board's own limits among them, so that each side has one."""
        view, words, levels = self._board["fast_view"], self.words, 0
        counts_per_a = self._board["ina219"]["shunt_mohm"] * 100
        sides = (_CHARGE_SIDE, -1, "charge_overcurrent"), (_DISCHARGE_SIDE, 1, "overcurrent")
        for at, sign, key in sides:
            amps = view_level_a(view, settings[key + "_a"], sign)
            level_v = view["zero_v"] + sign * amps * view["v_per_a"]
            levels = levels << 16 | round(level_v / RAIL_V * _STEPS)
            counts = round(amps * counts_per_a) + _BIAS
            # The view's own error, and as much again for the INA219's.
            slack = round((amps * view["tolerance_pct"] / 100 + view["error_a"]) * 2 * counts_per_a)
            if counts != words[at + _LEVEL_COUNTS]:
                words[_SETTLING_US] = _SETTLE_MS * 1000
            words[at + _LEVEL_COUNTS] = counts
            words[at + _LEAST_COUNTS], words[at + _MOST_COUNTS] = counts - slack, counts + slack
            words[at + _DELAY_US] = round(settings[key + "_delay_ms"] * 1000)
            gates.set_run(int(sign > 0), words[at + _DELAY_US])
        words[_VERDICT] = 0
        self._registers[1] = levels
        self._restore()

    def settle(self) -> None:
        """Before the first tick, and after a sleep, which stops the levels."""
        self._restore()
        sleep_ms(_SETTLE_MS)
        self.words[_SETTLING_US] = 0

    def compare(self, level_v: float) -> list:
        """For `selftest`, with the tick stopped: the charge's and the discharge's comparator, with
        both levels here. `settle` puts them back.
        """
        steps = round(level_v / RAIL_V * _STEPS)
        mem32[_slice(self._board["pins"]["discharge_level"]) + _CC] = steps << 16 | steps
        sleep_ms(_SETTLE_MS)
        pins = mem32[(SIO_PAGE << 12) + 4 * _GPIO_IN]
        return [
            int(pins & self.words[at + _PIN_MASK] > 0) for at in (_CHARGE_SIDE, _DISCHARGE_SIDE)
        ]

    @micropython.viper
    def look(self, elapsed_us: int) -> int:
        """After a valid reading: tell the state machine what is excused. Return a cause, or 0."""
        own_words, ina219_words, protector_words, own_rows = self._arrays
        words, machine, page = ptr32(own_words), ptr32(protector_words), int(SIO_PAGE)
        machine[int(EXCUSED)] = 0
        if words[_VERDICT]:
            return words[_VERDICT]
        if words[_SETTLING_US]:
            left_us = words[_SETTLING_US] - elapsed_us
            words[_SETTLING_US] = left_us if left_us > 0 else 0
            words[_SIDE] = 0
            return 0

        # Follow the side that the INA219 finds past its level, or else one that is high.
        pins = ptr32(page << 12)[_GPIO_IN]
        at, flow = _DISCHARGE_SIDE, (ptr16(ina219_words)[1] ^ 0x8000) - 0x8000 + _BIAS
        if flow < words[_DISCHARGE_SIDE + _LEVEL_COUNTS]:
            back = 2 * _BIAS - flow
            if (
                back >= words[_CHARGE_SIDE + _LEVEL_COUNTS]
                or pins & words[_CHARGE_SIDE + _PIN_MASK]
            ):
                at, flow = _CHARGE_SIDE, back
            elif not pins & words[_DISCHARGE_SIDE + _PIN_MASK]:
                words[_SIDE] = 0
                return 0
        page = int(FIRST_PAGE)
        registers = ptr32(page << 12)
        flags = registers[words[_FLAGS]] & 12
        registers[words[_FLAGS]] = flags
        count = registers[words[at + _COUNTER]]
        edges = count - words[at + _EDGES] & 0xFFFF
        words[at + _EDGES] = count
        if at != words[_SIDE]:
            words[_SIDE] = at
            words[_HIGHS] = words[_PROOF_US] = words[_BROKEN] = words[_DOUBTS] = 0
            edges = 1 if edges else 0  # they came over some longer time
        highs = words[_HIGHS] << 1 & _LAGGED | (1 if pins & words[at + _PIN_MASK] else 0)
        words[_HIGHS] = highs | 2 if edges else highs  # as if it had been high a tick ago

        # The INA219's check: a steady comparator must agree with it.
        wrong_by = (
            words[at + _LEAST_COUNTS] - flow if highs & 1 else flow - words[at + _MOST_COUNTS]
        )
        if edges or wrong_by <= 0 or (highs and not highs & 1):
            words[_DOUBTS] = 0
        elif words[_DOUBTS] < _ENOUGH_DOUBTS:
            words[_DOUBTS] = words[_DOUBTS] + 1
        if words[_DOUBTS] == _ENOUGH_DOUBTS:
            self._restore()
            return int(self._blame(pins, flow if at == _DISCHARGE_SIDE else 2 * _BIAS - flow))

        # The proof of a dip.
        proof_us = words[_PROOF_US] - elapsed_us
        if flags & words[at + _TIMED_OUT]:
            words[_BROKEN] = 3  # the INA219's last reading of that run may be yet to come
            proof_us = 0
        if edges:
            proof_us = (
                0 if edges * _LEAST_PERIOD_US > elapsed_us else words[at + _DELAY_US] + _LAG_US
            )
        words[_PROOF_US] = proof_us if proof_us > 0 else 0
        if words[_BROKEN]:
            words[_BROKEN] = words[_BROKEN] - 1
        elif proof_us > 0 and (edges or highs):
            rows, row = ptr32(own_rows), 0
            while row < 2 * _LEVEL_ROWS:
                if registers[rows[row]] != rows[row + 1]:
                    self._restore()
                    return 0
                row += 2
            is_brief = int(SHORT_CIRCUIT) if edges >= _BRIEF_EDGES else 0
            machine[int(EXCUSED)] = words[at + _FAULT] | is_brief
        return 0

    @micropython.viper
    def _blame(self, pins: int, flow: int) -> int:
        """A comparator and the INA219 that agree in size and differ in sign convict the leads."""
        words, at = ptr32(self.words), _CHARGE_SIDE
        if flow < _BIAS:
            at, flow = _DISCHARGE_SIDE, 2 * _BIAS - flow
        if pins & words[at + _PIN_MASK] and flow >= words[at + _LEAST_COUNTS]:
            words[_VERDICT] = int(SENSE_SWAPPED)
            return int(SENSE_SWAPPED)
        return int(FAST_VIEW)

    @micropython.viper
    def _restore(self):  # noqa: ANN202  (viper refuses `-> None`)
        """Put back whatever a program has changed. The levels then have to settle."""
        rows, page = ptr32(self._registers), int(FIRST_PAGE)
        registers = ptr32(page << 12)
        for row in range(_ROWS):
            if registers[rows[2 * row]] != rows[2 * row + 1]:
                registers[rows[2 * row]] = rows[2 * row + 1]
                ptr32(self.words)[_SETTLING_US] = _SETTLE_MS * 1000
