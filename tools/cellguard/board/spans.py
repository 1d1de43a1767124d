"""Where a threshold can truly lie on a board, with every error at its worst.

INA219 figures are those of the A grade at 25 °C (TI SBOS448), as the parts' windows are at 25 °C.
"""

import itertools
import math
from collections.abc import Collection

from cellguard.board.model import Board, CellInput, FastView, Settings, Switch, Vm
from cellguard.board.pinout import MCUS
from cellguard.firmware.loop.sampling import RAIL_V, jitter_us, short_levels_mv
from cellguard.firmware.rules.limits import SETTLE_US
from cellguard.firmware.rules.settings import SHUNT_RANGE_MV

_INA219_GAIN = 0.005  # of the bus and the shunt reading alike
_INA219_GAIN_HOT = 0.01
_SHUNT_OFFSET_MV = 0.2  # in the ±320 mV range
_SHUNT_STEP_MV = 0.02  # at 11 bits
_BUS_STEP_V = 0.008
_ROUNDING = 0.001  # the firmware counts in mV and mA
_METER_VOLTS = 0.001  # what a calibration is taken to be made against
_METER_AMPS = 0.005
_NTC_TABLE_C = 0.5  # the firmware interpolates
_TICK_US = 1000
_VM_SAMPLE_US = 12.5
_MAX_VM_SAMPLES = 31  # a longer delay slows the sampling down

Span = tuple[float, float]


def _span(reading: float, offset: float, gain: float) -> Span:
    """The true values that can give this reading."""
    return max(0, reading - offset) / (1 + gain), (reading + offset) / (1 - min(gain, 0.99))


def _path_mohm(board: Board, switch: Switch) -> Span:
    spread = min(switch.tolerance_pct / 100, 0.99)
    return board.path_mohm * (1 - spread), board.path_mohm * (1 + spread)


def cell_v(board: Board, volts: float, corrected: Collection[str]) -> Span:
    """`corrected` has the keys of the calibration that were measured."""
    offset_v = _BUS_STEP_V + _ROUNDING
    if "cell_gain" in corrected or "cell_offset_v" in corrected:
        low, high = _span(volts, offset_v + _BUS_STEP_V, _METER_VOLTS)  # its reading had a step
    else:
        low, high = _span(volts, offset_v + _SHUNT_OFFSET_MV / 1000, _INA219_GAIN)
    return low, max(high, board.ina219.min_v)


def readings_apart_v(cell: CellInput, volts: float) -> float:
    """How far the second reading can be from the INA219's."""
    gain = cell.tolerance_pct / 100 + _INA219_GAIN_HOT
    return volts * gain + cell.error_mv / 1000 + _BUS_STEP_V


def current_a(board: Board, amps: float, corrected: Collection[str]) -> Span | None:
    """None beyond the shunt's range."""
    ina219 = board.ina219
    step_a = max(_SHUNT_STEP_MV / ina219.shunt_mohm, _ROUNDING)
    offset_a = _SHUNT_OFFSET_MV / ina219.shunt_mohm
    if "current_offset_a" in corrected:
        offset_a = min(offset_a, step_a)
    gain = _METER_AMPS if "current_gain" in corrected else _INA219_GAIN + ina219.tolerance_pct / 100
    if amps * ina219.shunt_mohm >= SHUNT_RANGE_MV:
        return None
    return _span(amps, offset_a + step_a, gain)


def leak_ma(board: Board) -> float:
    """The least current that the firmware believes: twice the worst offset."""
    return 2 * _SHUNT_OFFSET_MV * 1000 / board.ina219.shunt_mohm


def pack_v(board: Board, vm: Vm, volts: float) -> Span:
    """From pack plus to pack minus. The high side reads it, and the low side takes cell less VM."""
    if board.reads_pack:
        return _span(volts, MCUS[board.mcu].adc_error_mv / 1000 / vm.gain, vm.tolerance_pct / 100)
    return _span(volts, vm.error_mv / 1000, vm.tolerance_pct / 100 + _INA219_GAIN)


def short_across_switch_a(board: Board, vm: Vm, switch: Switch, amps: float) -> Span:
    """By VM on the low side, with both FETs on. A body diode in the path makes it looser."""
    detector = vm if board.is_rp2 else board.latch
    low_mv, high_mv = _span(amps * board.path_mohm, detector.error_mv, detector.tolerance_pct / 100)
    least_mohm, most_mohm = _path_mohm(board, switch)
    return low_mv / most_mohm, high_mv / least_mohm


def short_by_amplifier_a(board: Board, vm: Vm, view: FastView, amps: float) -> Span:
    """The ADC's reference is as for VM. The amplifier's zero follows the rail, as that does."""
    mcu = MCUS[board.mcu]
    offset_v = mcu.adc_error_mv / 1000 + view.zero_v * mcu.rail_error_pct / 100
    gain = (view.tolerance_pct + vm.tolerance_pct) / 100
    return _span(amps, offset_v / view.v_per_a + view.error_a, gain)


def short_pack_v(board: Board, settings: Settings) -> float:
    """On a board that reads the pack, one below this is shorted."""
    return float(short_levels_mv(dict(settings), board.as_dict())[0] / 1000)


def short_below_pack_a(board: Board, vm: Vm, switch: Switch, settings: Settings) -> Span:
    """What pulls the pack down to that level, from a flat and a full cell that do not sag."""
    low_v, high_v = pack_v(board, vm, short_pack_v(board, settings))
    flat_v, full_v = settings["overdischarge_v"], settings["overcharge_v"]
    least_mohm, most_mohm = (mohm + board.ina219.shunt_mohm for mohm in _path_mohm(board, switch))
    return max(0, flat_v - high_v) * 1000 / most_mohm, (full_v - low_v) * 1000 / least_mohm


def short_delay_us(board: Board, switch: Switch, delay_us: float) -> Span:
    if board.is_rp2:
        sample_us = max(_VM_SAMPLE_US, delay_us / _MAX_VM_SAMPLES)
        counted_us = math.ceil(delay_us / sample_us - 1e-9) * sample_us
        return counted_us, counted_us + sample_us + switch.off_us
    if board.has_fast_short:
        spread = board.latch.delay_tolerance_pct / 100
        return delay_us * (1 - spread), delay_us * (1 + spread) + switch.off_us
    return max(delay_us, _TICK_US), max(delay_us, _TICK_US) + 2 * _TICK_US


def delay_ms(setting_ms: float, is_release: bool) -> Span:
    """Whole ticks, one for where in a tick the condition began, and one for the INA219's lag."""
    if is_release:  # as `sampled_limits` has it
        setting_ms = (max(setting_ms * 1000, SETTLE_US) + _TICK_US) / 1000
    ticks = max(1, math.ceil((setting_ms * 1000 - jitter_us(_TICK_US)) / _TICK_US))
    return (ticks - 1) * _TICK_US / 1000, (ticks + 2) * _TICK_US / 1000


def temperature_c(board: Board, temp_c: float) -> Span:
    ntc, mcu = board.thermistor, MCUS[board.mcu]
    signs = (-1, 1)
    factors = [1 + sign * ntc.tolerance_pct / 100 for sign in signs]
    found_c = []
    for adc, rail, pullup, r25, beta in itertools.product(signs, signs, factors, factors, factors):
        pin_v = max(ntc.pin_v(temp_c) + adc * mcu.adc_error_mv / 1000, 0.001)
        rail_v = RAIL_V * (1 + rail * mcu.rail_error_pct / 100)
        per_kohm = (rail_v / pin_v - 1) / (ntc.pullup_kohm * pullup)
        per_kohm -= 1 / ntc.parallel_kohm if ntc.parallel_kohm else 0
        ratio = max(per_kohm * ntc.r25_kohm * r25, 1e-6)
        per_kelvin = max(1 / 298.15 - math.log(ratio) / (ntc.beta_k * beta), 0.001)
        found_c.append(1 / per_kelvin - 273.15)
    return min(found_c) - _NTC_TABLE_C, max(found_c) + _NTC_TABLE_C
