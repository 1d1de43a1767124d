"""A part's limits as one board applies them."""

import pytest

from cellguard import Bench
from cellguard.board import load_board
from cellguard.firmware.loop import sampling
from cellguard.parts import load_part
from support.firmware import bits
from support.firmware_port import PLAIN_BOARD, Ticker

NEVER = 2**30 - 1
HIGH_SIDE = PLAIN_BOARD | {"side": "high", "vm": PLAIN_BOARD["vm"] | {"max_v": 6}}
WATCH = PLAIN_BOARD | {"vm": None, "switch": None, "cell": None}
NO_DETECTOR = {"overtemperature_c": None, "overtemperature_release_c": None}
VIEW = {"zero_v": 0.6, "v_per_a": 0.05, "tolerance_pct": 10, "error_a": 0.25}


def settings(**changes):
    return load_part("RY2231B1").settings(**changes)


def limits(board=PLAIN_BOARD, *tick_us, **changes):
    return sampling.sampled_limits(settings(**changes), board, *tick_us)


@pytest.mark.parametrize(
    ("board", "lowest_mv"),
    [
        (PLAIN_BOARD, -970),
        (PLAIN_BOARD | {"mcu": "esp32"}, -870),
        (HIGH_SIDE, -1570),
        (WATCH, -NEVER),
    ],
)
def test_the_lowest_vm_that_a_board_reads(board, lowest_mv):
    assert sampling.lowest_vm_mv(board) == lowest_mv


def test_the_figures_of_a_board_are_rounded():
    vm = PLAIN_BOARD["vm"] | {"gain": 0.7, "max_v": 6.0006, "error_mv": 0}
    assert sampling.lowest_vm_mv(PLAIN_BOARD | {"vm": vm}) == -1429
    assert sampling.lowest_vm_mv(HIGH_SIDE | {"vm": vm}) == -1601
    switch = {"thermal_c_per_w": 30, "diode_v": 1}
    assert sampling.diode_limit_ma({"switch": switch}) == 1667
    assert sampling.diode_limit_ma(PLAIN_BOARD) == 2500


@pytest.mark.parametrize(
    ("level_v", "levels_mv"), [(-0.97, (-970, -970)), (-0.971, (-100, -NEVER))]
)
def test_a_level_that_cannot_be_read_gives_way_to_a_safer_one(level_v, levels_mv):
    found = limits(charger_detect_v=level_v)
    assert (found.charger_mv, found.early_release_mv) == levels_mv


@pytest.mark.closed_loop
@pytest.mark.parametrize("board", ["pico", "esp32"])
@pytest.mark.parametrize("key", ["charger_detect_v", "charger_present_v"])
def test_a_charge_overcurrent_then_holds_until_the_charger_goes(board, key):
    bench = Bench("RY2206", board=board, settings={key: -0.7}, charger_a=10, charger_v=5)
    assert [(event.fault, event.active) for event in bench.run(0.4)] == [
        ("charge_overcurrent", True)
    ]
    bench.set(charger_a=0)
    assert [event.active for event in bench.run(0.01)] == [False]


@pytest.mark.parametrize(("level_a", "level_ma"), [(None, NEVER), (5, 5000), (9, 5170)])
def test_a_second_level_beyond_the_shunts_range_comes_down_to_it(level_a, level_ma):
    board = PLAIN_BOARD | {"ina219": PLAIN_BOARD["ina219"] | {"shunt_mohm": 60}}
    found = limits(board, overcurrent2_a=level_a, overcurrent2_delay_ms=level_a and 2)
    assert found.overcurrent2_ma == level_ma


def test_the_board_guards_its_own_fets_where_the_part_does_not():
    found = limits(**NO_DETECTOR)
    assert (found.overtemperature_dc, found.overtemperature_release_dc) == (1300, 1000)
    assert (found.hot_fault, limits().hot_fault) == (bits("board_overtemperature"), 32)


@pytest.mark.closed_loop
def test_that_fault_does_not_blame_the_ic():
    (event,) = Bench(settings=NO_DETECTOR, temp_c=135).events
    assert (event.fault, event.limit, event.discharge) == ("board_overtemperature", 130, False)


def test_a_watch_board_widens_no_level():
    found = limits(WATCH, overcurrent_a=0.01, on_resistance_mohm=1, charger_detect_v=None)
    assert (found.load_mv, found.charger_mv) == (1, -1)


def test_the_delays_follow_the_ports_tick():
    found = limits(PLAIN_BOARD, 2000)
    delays_us = [found.trip_us[bits(name)] for name in ("overcurrent", "short_circuit")]
    assert delays_us == [9200, 3000]
    assert found.trip_us[bits("overtemperature")] == 11_200
    assert found.release_us[bits("overcurrent")] == 3200


@pytest.mark.parametrize(
    ("board", "changes", "levels_mv"),
    [
        (PLAIN_BOARD, {}, (200, 1000)),
        (HIGH_SIDE, {}, (2600, 1800)),
        (HIGH_SIDE, {"short_circuit_a": 100, "overdischarge_v": 2.7996}, (800, 300)),
        (HIGH_SIDE | {"switch": HIGH_SIDE["switch"] | {"short_pack_v": 1.1996}}, {}, (1200, 1200)),
    ],
)
def test_where_hardware_cuts(board, changes, levels_mv):
    assert sampling.short_levels_mv(settings(**changes), board) == levels_mv


def test_a_shipped_board_reads_every_level_of_the_first_seven():
    assert sampling.lowest_vm_mv(load_board("pico").as_dict()) == -467


@pytest.mark.parametrize(
    ("limit_a", "sign", "level_a"),
    [(3, 1, 2.45), (3, -1, 2.45), (0.4, 1, 0.2), (100, 1, 52), (100, -1, 10)],
)
def test_a_comparator_is_set_below_the_limit_and_within_the_amplifiers_reach(
    limit_a, sign, level_a
):
    assert sampling.view_level_a(VIEW, limit_a, sign) == pytest.approx(level_a)


@pytest.mark.parametrize(("short_a", "level_a"), [(40, 40), (60, 52)])
def test_so_is_the_short_circuit_level(short_a, level_a):
    assert sampling.view_short_a(VIEW, {"short_circuit_a": short_a}) == pytest.approx(level_a)


def own(shunt=(), switch=(), side="low", gain=1, **changes):
    board = PLAIN_BOARD | {"ina219": PLAIN_BOARD["ina219"] | dict(shunt), "side": side}
    board["switch"] = None if switch is None else board["switch"] | dict(switch)
    return sampling.board_limits(settings(**changes), board, *[gain] * (gain != 1))


@pytest.mark.parametrize(
    ("options", "limit_a"),
    [
        ({"shunt": {"shunt_mohm": 70, "shunt_w": 3}}, 4.43),  # what it reads
        ({"shunt": {"shunt_mohm": 70, "shunt_w": 3}, "gain": 0.9}, 3.99),
        ({"shunt": {"shunt_mohm": 70, "shunt_w": 3}, "gain": 1.2}, 4.43),
        ({"shunt": {"shunt_mohm": 2, "shunt_w": 4, "tolerance_pct": 5}}, 42.04),  # its rating
        ({"switch": {"max_a": 2.5}}, 2.5),
    ],
)
def test_a_board_lowers_a_current_limit_to_what_it_reads_and_carries(options, limit_a):
    large = {"side": "high", "short_circuit_a": 90}
    at_it = {"overcurrent_a": limit_a, "charge_overcurrent_a": limit_a}
    assert own(**options, **large, **at_it) == {}
    assert own(**options, **large, overcurrent_a=50, charge_overcurrent_a=50) == at_it


def test_a_board_lowers_a_short_level_that_a_flat_cell_cannot_reach():
    slow = {"switch": {"ballast_mohm": 2}, "overdischarge_v": 2.81}  # 17 mΩ in all
    assert own(**slow, short_circuit_a=124) == {}
    assert own(**slow, short_circuit_a=125) == {"short_circuit_a": 124.0}
    assert own(switch={"ballast_mohm": 100}, short_circuit_a=40) == {"short_circuit_a": 18.3}
    assert own(**slow, side="high", short_circuit_a=125) == {}
    assert own(switch=None, short_circuit_a=500) == {}


def test_a_second_level_at_the_end_of_the_range_is_still_the_ics():
    assert own(short_circuit_a=40, overcurrent2_a=31, overcurrent2_delay_ms=2) == {}
    assert own(shunt={"shunt_mohm": 1000}, side="high", overcurrent_a=0.2).keys() == {
        "charge_overcurrent_a"
    }


def test_the_limits_take_the_boards_currents_and_keep_the_ics_levels():
    board = PLAIN_BOARD | {"switch": PLAIN_BOARD["switch"] | {"max_a": 2.0006}}
    ic = {"overcurrent_a": 5, "short_circuit_a": 99, "overcurrent_delay_ms": 12.0006}
    found = limits(board, **ic, charge_overcurrent_a=None, charger_detect_v=-0.7)
    assert (found.overcurrent_ma, found.charge_overcurrent_ma) == (2001, -2001)
    assert (found.short_circuit_ma, found.trip_us[bits("charge_overcurrent")]) == (70_000, 11_601)
    assert (found.load_mv, found.charger_mv, found.early_release_mv) == (275, -100, -700)
    assert limits(short_circuit_a=10.0006).short_circuit_ma == 10_001
    coarse = PLAIN_BOARD | {"ina219": PLAIN_BOARD["ina219"] | {"shunt_mohm": 154}}
    assert limits(coarse, overcurrent2_a=5, overcurrent2_delay_ms=2).overcurrent2_ma == 2010
    assert limits(charge_overcurrent_a=None, charger_present_v=-0.2).charger_mv == -200


def test_the_guard_lowers_them_by_its_calibration_and_keeps_them_for_the_status():
    board = Ticker(settings={"overcurrent_a": 30, "short_circuit_a": 40})
    board.configure({"current_gain": 0.8})
    assert board.guard.protector.limits.overcurrent_ma == 24_800
    assert board.guard.board_limits == {"overcurrent_a": 24.8}


def test_a_board_keeps_both_reversal_faults_and_a_release_of_2_ms():
    found = limits(reverse_cell=False, reverse_charger=False, overcharge_release_delay_ms=1)
    assert (found.reverse_cell, found.reverse_charger) == (True, True)
    assert found.release_us[bits("overcharge")] == 2600
