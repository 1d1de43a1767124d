"""Turns raw counts into the four readings, and refuses those that cannot be true."""

# ruff: noqa: F403, F405  (it names many faults and every output)

from array import array

import micropython
from micropython import const

from ..rules.faults import *
from ..rules.limits import DIODE_MV, NEVER, REVERSE_CELL_MV, REVERSE_CHARGER_MV, ROOM_DC, ZERO_C_DK
from ..rules.settings import reads_pack
from . import cell, diodes, thermistor, wiring
from .causes import ADC_STOPPED, CELL_MISMATCH, THERMISTOR_OPEN, THERMISTOR_SHORT
from .cell import APART_TICKS, CLIP_COUNTS, FULL_MV, GLANCE_TICKS, MISMATCH, MV_Q16
from .diodes import COLD, LIMIT_MA, TOO_HOT
from .ina219 import GLANCE, LEAK_COUNTS, NEXT_WORD, Ina219
from .sampling import diode_limit_ma

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from ..rules.limits import Limits
    from ..viper import ptr16, ptr32
    from .port import Port

# The RP2040's die temperature, far wider than it can be. Anything else in its slot means that the
# ADC's stream has stopped or slipped.
_DIE_MIN_COUNTS = const(500)
_DIE_MAX_COUNTS = const(1200)
_BLOCKED_CHARGER_MV = const(-2100)  # VM below any level that an IC can have

# The words. Viper loads a word unsigned, so only the readings, which it never loads, may be
# negative. Offsets carry _BIAS instead.
CELL_MV = const(0)
CURRENT_MA = const(1)
VM_MV = const(2)
TEMP_DC = const(3)
WATCHES_DIODES = const(4)
_DIODES = const(5)  # their state
_CELL_Q14 = const(6)
_CELL_OFFSET_MV = const(7)
_MA_Q = const(8)
_MA_SHIFT = const(9)
_OFFSET_MA = const(10)
_VM_SLOT = const(11)
_SECOND_SLOT = const(12)
_THERMISTOR_SLOT = const(13)
_DIE_SLOT = const(14)
_VM_Q12 = const(15)
_VM_ZERO_MV = const(16)
_SECOND_Q12 = const(17)
_SECOND_ZERO_MV = const(18)
_HIGH_SIDE = const(19)
_OPEN_PACK_MV = const(20)
_LOAD_BY_CURRENT = const(21)
_HOT_SLOT = const(22)
_OPEN_COUNTS = const(23)
_SHORT_COUNTS = const(24)
_TABLE_DK = const(25)

_BIAS = const(4096)
ABSENT = const(4)  # a slot past the last


@micropython.viper
def _implied_vm_mv(cell_mv: int, flows: int, outputs: int) -> int:
    """With no FETs the current goes on, and tells what an open one would have to hold back."""
    if flows == int(DISCHARGE):
        return int(DIODE_MV) if outputs & int(DISCHARGE) else cell_mv
    if flows == int(CHARGE):
        return -int(DIODE_MV) if outputs & int(CHARGE) else _BLOCKED_CHARGER_MV
    return cell_mv if outputs & int(PULL_UP) else 0


class Sensors:
    """Gives each valid set of readings to `sense`, and keeps the last at the start of `words`."""

    def __init__(self, port: "Port", board: dict, sense: "Callable[..., None]") -> None:
        self.ina219 = Ina219(port.bus)
        self.cell = cell.new_words()
        self.wiring = array("i", [0] * wiring.WORDS)
        self.diodes = array("i", [0] * diodes.WORDS)
        self.has_thermistor = board["thermistor"]["place"] != "none"
        self.has_vm = bool(board["vm"])
        self._board = board
        self._adc_error_pct = port.adc_error_pct
        per_count, offset = port.mv_per_count, port.offset_counts
        fitted = (board["vm"], board["cell"], self.has_thermistor, True)
        words = [0] * _VM_SLOT + [
            slot if is_in else ABSENT for slot, is_in in zip(port.slots, fitted)
        ]
        for network in board["vm"], board["cell"]:
            gain, zero_v = (network["gain"], network["zero_v"]) if network else (1, 0)
            words.append(round(per_count / gain * 4096))
            words.append(round((zero_v * 1000 + offset * per_count) / gain))
        vm = board["vm"] or {}
        ntc = board["thermistor"]
        if self.has_vm and (ntc["place"] != "fets" or ntc.get("lags")):
            words[WATCHES_DIODES] = 1
            self.diodes[LIMIT_MA] = diode_limit_ma(board)
        words.append(reads_pack(board))
        words.append(round(vm["open_pack_v"] * 1000) if vm.get("open_pack_v") else NEVER)
        words.append(vm.get("load_by_current", False))
        words.append(port.hot_slot)
        if self.has_thermistor:
            words += thermistor.table(ntc, per_count, offset)
        self.words = array("i", words)
        # Unpacking a tuple takes as long as one look-up.
        checked = (self.cell, self.wiring, self.diodes)
        self._arrays = (self.words, port.counts, self.ina219.words) + checked
        of_cell = (cell.track, cell.compare, cell.judge, cell.calibrate, cell.hides_overload)
        check_vm = wiring.check if self.has_vm else _implied_vm_mv
        self._stages: tuple = (self.ina219.poll, sense, check_vm) + of_cell + (diodes.heat,)

    def levels(self, calibration: dict, limits: "Limits") -> list:
        """What to copy where, as (array, first index, words). Each product stays below 2**30."""
        board = self._board
        ma_per_count = 10 / board["ina219"]["shunt_mohm"] * calibration["current_gain"]
        shift = 0
        while ma_per_count * (2 << shift) < 16384:
            shift += 1
        scales = (
            round(calibration["cell_gain"] * 16384),
            round(calibration["cell_offset_v"] * 1000) + _BIAS,
            round(ma_per_count * (1 << shift)),
            shift,
            round(calibration["current_offset_a"] * 1000) + _BIAS,
        )
        copies = [
            (self.words, _CELL_Q14, array("i", scales)),
            (self.cell, 0, cell.levels(limits, board, ma_per_count, self._adc_error_pct)),
        ]
        if self.has_vm:
            copies.append((self.wiring, 0, wiring.levels(limits, board, ma_per_count)))
        return copies

    def vm_counts(self, input_mv: int) -> int:
        words = self.words
        return min(4095, round((input_mv + words[_VM_ZERO_MV]) * 4096 / words[_VM_Q12]))

    @micropython.viper
    def read(self, outputs: int, elapsed_us: int) -> int:
        """Return why there are no valid readings, or 0. One function, since each call is slow."""
        own_words, adc_words, ina219_words, cell_words, wiring_words, diode_words = self._arrays
        poll, sense, check_vm, track, compare, judge, calibrate, hides, heat = self._stages
        words, counts, registers = ptr32(own_words), ptr16(adc_words), ptr16(ina219_words)
        cell_state = ptr32(cell_words)

        # Are the INA219 and the ADC running?
        cause = int(poll(ina219_words))
        if words[_DIE_SLOT] != ABSENT:
            count = counts[words[_DIE_SLOT]]
            counts[words[_DIE_SLOT]] = 0  # a running stream fills it again
            if count < _DIE_MIN_COUNTS or count > _DIE_MAX_COUNTS:
                return int(ADC_STOPPED)
        if cause:
            return cause

        # The temperature.
        if words[_THERMISTOR_SLOT] == ABSENT:
            temp_dc = int(ROOM_DC)
        else:
            count = counts[words[_THERMISTOR_SLOT]]
            if count > words[_OPEN_COUNTS]:
                return int(THERMISTOR_OPEN)
            if count < words[_SHORT_COUNTS]:
                return int(THERMISTOR_SHORT)
            at = _TABLE_DK + (count >> 6)
            temp_dc = words[at] - int(ZERO_C_DK) + ((words[at + 1] - words[at]) * (count & 63) >> 6)

        # The current, and the sum. The bus is measured after the shunt, whose drop is added back.
        shunt = (registers[1] ^ 0x8000) - 0x8000  # signed
        current_ma = (shunt * words[_MA_Q] >> words[_MA_SHIFT]) + words[_OFFSET_MA] - _BIAS
        shunt_mv = shunt * int(MV_Q16) + 32768 >> 16
        sum_mv = (registers[0] >> 3) * 4 + shunt_mv
        sum_mv = (sum_mv * words[_CELL_Q14] >> 14) + words[_CELL_OFFSET_MV] - _BIAS
        flows = 0  # the FET that should let this current pass
        if shunt > int(LEAK_COUNTS):
            flows = int(DISCHARGE)
        elif shunt < -int(LEAK_COUNTS):
            flows = int(CHARGE)

        # VM. Where it is measured, it is checked against the current.
        gates, seen = outputs & int(GATES), 0
        if words[_VM_SLOT] == ABSENT:
            vm_mv = 0 if gates == int(GATES) else int(check_vm(sum_mv, flows, outputs))
        else:
            vm_mv = (counts[words[_VM_SLOT]] * words[_VM_Q12] >> 12) - words[_VM_ZERO_MV]
            if flows and not flows & gates:
                seen = int(FET_STUCK)
            if words[_HIGH_SIDE]:  # the input is the pack, and VM its mirror image
                pack_mv = vm_mv
                vm_mv = sum_mv - shunt_mv - pack_mv
                # Neither a probe that stops short of the cell nor our own drain is a load.
                if vm_mv > 0 and (
                    (outputs & int(PULL_DOWN) and pack_mv >= words[_OPEN_PACK_MV])
                    or (gates == int(DISCHARGE) and words[_LOAD_BY_CURRENT] and not flows)
                ):
                    vm_mv = 0
            cause = int(check_vm(wiring_words, shunt, vm_mv, gates))

        # The cell: the sum, held against the second reading where there is one.
        track(cell_words, shunt, elapsed_us)
        if words[_SECOND_SLOT] != ABSENT:
            second_mv = counts[words[_SECOND_SLOT]] * words[_SECOND_Q12] >> 12
            second_mv -= words[_SECOND_ZERO_MV]
            if not (gates or flows):
                calibrate(cell_words, sum_mv, second_mv)
            # The current's drop. On the high side, an INA219 that reads low would fake a charger's.
            drop_mv = second_mv - pack_mv if words[_HIGH_SIDE] and vm_mv < 0 else vm_mv
            if not gates & (int(DISCHARGE) if drop_mv > 0 else int(CHARGE)):
                drop_mv = 0
            if int(compare(cell_words, sum_mv, second_mv, shunt, drop_mv)) == int(MISMATCH):
                return int(CELL_MISMATCH)
            if cell_state[int(APART_TICKS)] == int(GLANCE_TICKS):
                registers[int(NEXT_WORD)] = int(GLANCE)
            if second_mv < int(REVERSE_CELL_MV):
                sum_mv = second_mv  # the INA219 says 0 V, which the 0 V rule would charge
            # After a cut the INA219 still shows the sagged cell, and VM already the rebound.
            reversed_mv = vm_mv - int(REVERSE_CHARGER_MV)
            if sum_mv < reversed_mv and reversed_mv <= second_mv:
                vm_mv = sum_mv + int(REVERSE_CHARGER_MV)
        cell_mv = int(judge(cell_words, sum_mv, shunt, elapsed_us))

        # The trip conditions that the four readings do not show.
        if shunt >= int(CLIP_COUNTS) or (
            cell_mv > cell_state[int(FULL_MV)] and hides(cell_words, sum_mv, shunt)
        ):
            seen |= int(OVERCURRENT)
        if words[WATCHES_DIODES] and (gates != int(GATES) or words[_DIODES] != int(COLD)):
            words[_DIODES] = int(heat(diode_words, current_ma, gates))
            if words[_DIODES] == int(TOO_HOT):
                seen |= int(BODY_DIODE)
        if words[_HOT_SLOT] and counts[words[_HOT_SLOT]]:
            seen |= int(BOARD_OVERTEMPERATURE)

        words[CELL_MV] = cell_mv
        words[CURRENT_MA] = current_ma
        words[VM_MV] = vm_mv
        words[TEMP_DC] = temp_dc
        if not cause:
            sense(cell_mv, current_ma, vm_mv, temp_dc, seen)
        return cause
