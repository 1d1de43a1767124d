"""A part's limits, as a loop that samples them on one board has to apply them."""

from ..rules.faults import (
    BOARD_OVERTEMPERATURE,
    CHARGE_OVERCURRENT,
    HOT,
    REVERSE_CHARGER,
    SHORT_CIRCUIT,
    WINDOWS,
)
from ..rules.limits import NEVER, SETTLE_US, Limits
from ..rules.portable import const
from ..rules.settings import SHUNT_USABLE_MV, path_mohm, reads_pack

_FROM_ADC = HOT | WINDOWS | REVERSE_CHARGER
BOARD_HOT_DC = const(1300)
_BOARD_COOLED_DC = const(1000)
_FULL_CELL_MV = const(4400)
_ESP32_FLOOR_V = 0.1  # its ADC reads 0 below this
RAIL_V = 3.3
_HEADROOM_V = 0.1  # of the current amplifier, at either rail
_LEAST_PACK_MV = const(300)
_DIODE_RISE_C = const(50)
_INA219_ERROR_PCT = const(1)
_REACH_PCT = const(75)  # of a flat cell's voltage, with the rest left for the cell and the leads


def jitter_us(tick_us: int) -> int:
    """Taken off each delay, or ten ticks just short of 10 ms would need eleven."""
    return tick_us * 2 // 5


def lowest_vm_mv(board: dict) -> int:
    """The lowest VM that the board is sure to read as such."""
    vm = board["vm"]
    if not vm:
        return -NEVER  # it follows from the current
    if reads_pack(board):
        return round(_FULL_CELL_MV - vm["max_v"] * 1000 + vm["error_mv"])
    floor_v = 0 if board["mcu"].startswith("rp") else _ESP32_FLOOR_V
    return round((floor_v - vm["zero_v"]) / vm["gain"] * 1000 + vm["error_mv"])


def diode_limit_ma(board: dict) -> int:
    """The current that a body diode bears for good."""
    switch = board["switch"]
    return round(_DIODE_RISE_C * 1000 / switch["thermal_c_per_w"] / switch["diode_v"])


def board_limits(settings: dict, board: dict, current_gain: float = 1) -> dict:
    """The settings that the board puts in place of the IC's, which it could not read or carry."""
    shunt, switch = board["ina219"], board["switch"] or {}
    read_a = round(SHUNT_USABLE_MV * min(current_gain, 1) / shunt["shunt_mohm"], 2)
    rated_a = (shunt["shunt_w"] * 1000 / shunt["shunt_mohm"]) ** 0.5
    rated_a *= 1 - (shunt["tolerance_pct"] + _INA219_ERROR_PCT) / 100
    steady_a = min(read_a, round(rated_a, 2), switch.get("max_a") or read_a)
    own = {}
    for key in "overcurrent_a", "charge_overcurrent_a":
        if settings[key] is None or settings[key] > steady_a:
            own[key] = steady_a
    if settings["charge_overcurrent_a"] is None:
        own["charge_overcurrent_delay_ms"] = settings["overcurrent_delay_ms"]
    if (settings.get("overcurrent2_a") or 0) > read_a:  # too brief to heat anything
        own["overcurrent2_a"] = read_a
    if switch and board.get("side") != "high":  # a level that a flat cell cannot drive never trips
        series_mohm = path_mohm(board) + shunt["shunt_mohm"]
        reach_a = round(settings["overdischarge_v"] * _REACH_PCT * 10 / series_mohm, 1)
        if settings["short_circuit_a"] > reach_a:
            own["short_circuit_a"] = reach_a
    return own


def sampled_limits(
    settings: dict, board: dict, tick_us: int = 1000, own: dict | None = None
) -> Limits:
    """`own` has the board's limits, where the caller has worked them out with a calibration."""
    vm = board["vm"]
    load_min_mv = round(vm["load_min_v"] * 1000) if vm else 1
    charger_min_mv = round(vm["charger_min_v"] * 1000) if vm else 1
    limits = Limits(settings, load_min_mv, charger_min_mv, checked=True)  # by the store
    limits.reverse_cell = limits.reverse_charger = True  # whatever the IC lacks

    # Only the currents change. What counts as a load or a charger stays the IC's.
    if own is None:
        own = board_limits(settings, board)
    currents = dict(settings, **own)
    limits.overcurrent_ma = round(currents["overcurrent_a"] * 1000)
    limits.short_circuit_ma = round(currents["short_circuit_a"] * 1000)
    limits.charge_overcurrent_ma = -round(currents["charge_overcurrent_a"] * 1000)
    limits.trip_us[CHARGE_OVERCURRENT] = round(currents["charge_overcurrent_delay_ms"] * 1000)
    if "overcurrent2_a" in own:
        limits.overcurrent2_ma = round(own["overcurrent2_a"] * 1000)
    if settings["charge_overcurrent_a"] is None and settings.get("charger_present_v") is None:
        limits.charger_mv = -charger_min_mv  # or the board's own trip would release under a charger

    # A level that cannot be read gives way to one that keeps the FET off for longer.
    if limits.charger_mv < lowest_vm_mv(board):
        limits.charger_mv = -charger_min_mv
    if limits.early_release_mv < lowest_vm_mv(board):
        limits.early_release_mv = -NEVER
    if limits.overtemperature_dc == NEVER:
        limits.hot_fault = BOARD_OVERTEMPERATURE
        limits.overtemperature_dc = BOARD_HOT_DC
        limits.overtemperature_release_dc = _BOARD_COOLED_DC

    # A reading counts for the tick before it. That makes up for the INA219's lag, but the ADC has
    # none, so what the ADC decides needs one reading more to have held for its whole delay.
    trip_us = limits.trip_us
    for fault in trip_us:
        trip_us[fault] += (tick_us if fault & _FROM_ADC else 0) - jitter_us(tick_us)
    for fault, delay_us in limits.release_us.items():
        limits.release_us[fault] = max(delay_us, SETTLE_US) + tick_us - jitter_us(tick_us)
    # One reading cannot tell a 50 µs inrush from a short.
    trip_us[SHORT_CIRCUIT] = max(trip_us[SHORT_CIRCUIT], tick_us * 3 // 2)
    limits.pack()
    return limits


def short_levels_mv(settings: dict, board: dict) -> tuple:
    """Where hardware cuts, at the `vm` input: with both FETs on, and through a body diode."""
    switch = board["switch"]
    drop_mv = round(settings["short_circuit_a"] * path_mohm(board))
    drops_mv = drop_mv, drop_mv + round(switch["diode_v"] * 1000)
    if not reads_pack(board):
        return drops_mv
    if switch.get("short_pack_v"):
        return (round(switch["short_pack_v"] * 1000),) * 2
    empty_mv = round(settings["overdischarge_v"] * 1000)
    return tuple(max(empty_mv - mv, _LEAST_PACK_MV) for mv in drops_mv)


def view_level_a(view: dict, limit_a: float, sign: int) -> float:
    """A comparator's level, such that with every error a current at the limit is above it."""
    reach_v = RAIL_V - view["zero_v"] if sign > 0 else view["zero_v"]
    wanted_a = max(limit_a * (1 - view["tolerance_pct"] / 100) - view["error_a"], limit_a / 2)
    return float(min(wanted_a, (reach_v - _HEADROOM_V) / view["v_per_a"]))


def view_short_a(view: dict, settings: dict) -> float:
    """The short-circuit level, lowered to what the amplifier reaches."""
    reach_a = (RAIL_V - _HEADROOM_V - view["zero_v"]) / view["v_per_a"]
    return float(min(settings["short_circuit_a"], reach_a))
