"""The ways of other ICs, each as one change to the typical RY2206."""

import pytest

from cellguard.firmware.rules import protector
from support.firmware import AT_REST, BOTH, FAULTS, RawIc, bits

OVERLOAD = {"current_ma": 9000, "vm_mv": 3700}
SECOND_LEVEL = {"overcurrent2_a": 20, "overcurrent2_delay_ms": 2}
RECOVERY = {"recovery_ms": 8, "overcharge_recovery_ms": 12}
RELEASE_DELAYS = {
    "overcharge_release_delay_ms": 16,
    "overdischarge_release_delay_ms": 1.2,
    "overcurrent_release_delay_ms": 3,
    "charge_overcurrent_release_delay_ms": 4,
}


def without(*keys):
    return RawIc(settings=dict.fromkeys(keys))


def test_a_detector_that_is_absent_never_trips():
    ic = without("charge_overcurrent_a", "charge_overcurrent_delay_ms")
    assert ic.wait(current_ma=-1_000_000, vm_mv=-900) is None
    assert without("overtemperature_c", "overtemperature_release_c").wait(temp_dc=5000) is None
    assert RawIc().wait(vm_mv=-30_000) is None


def test_a_detector_that_is_taken_away_releases_its_fault():
    ic = RawIc(temp_dc=1400)
    ic.protector.limits = without("overtemperature_c", "overtemperature_release_c").protector.limits
    assert ic.wait(temp_dc=1400) == 2000


def test_without_an_early_release_a_charger_must_reach_the_release_level():
    ic = without("charger_detect_v")
    ic.wait(cell_mv=2300)
    assert ic.wait(cell_mv=2999, vm_mv=-5000) is None
    assert ic.wait(cell_mv=3000) == 2000


@pytest.mark.parametrize(
    ("levels", "holding_mv"),
    [
        ({"charger_detect_v": -0.7}, -700),
        ({"charger_detect_v": -0.7, "charger_present_v": -0.1}, -100),
        ({"charger_detect_v": None, "charger_present_v": -0.1}, -100),
        ({"charger_detect_v": None}, -180),  # the level of a load, the other way round
    ],
)
def test_the_level_at_which_a_charger_is_there(levels, holding_mv):
    ic = RawIc(settings=levels)
    ic.wait(current_ma=-7500, vm_mv=-900)
    assert ic.wait(current_ma=0, vm_mv=holding_mv) is None
    assert ic.wait(vm_mv=holding_mv + 1) == 2000


def test_the_early_release_keeps_its_own_level():
    ic = RawIc(settings={"charger_detect_v": -0.7, "charger_present_v": -0.1}, cell_mv=2300)
    assert ic.wait(cell_mv=2400, vm_mv=-700) is None
    assert ic.wait(vm_mv=-701) == 2000


def test_a_part_that_wakes_by_itself_has_no_power_down():
    ic = RawIc(settings={"overdischarge_self_release": True}, cell_mv=2300, vm_mv=2300)
    assert (ic.faults, ic.outputs) == ({"overdischarge"}, {"charge", "pull_up"})
    assert ic.wait(cell_mv=2999, vm_mv=2999) is None
    assert ic.wait(cell_mv=3000, vm_mv=3000) == 2000


@pytest.mark.parametrize("releasing", [{"vm_mv": -150}, {"cell_mv": 4300, "vm_mv": 181}])
def test_a_latched_overcharge_waits_for_the_charger_to_go(releasing):
    ic = RawIc(settings={"overcharge_latch": True}, cell_mv=4400)
    assert ic.wait(cell_mv=3900, vm_mv=-151) is None
    assert ic.wait(**releasing) == 2000


def test_a_part_that_sees_no_short_above_the_overcharge_level():
    ic = RawIc(settings={"short_above_overcharge": False}, cell_mv=4301)
    assert ic.wait(current_ma=40_000, vm_mv=1500) is None
    assert ic.wait(cell_mv=4300) == 160


def test_the_zero_volt_inhibit_has_a_level():
    ic = RawIc(settings={"zero_volt_charging": False, "zero_volt_inhibit_v": 0.75}, cell_mv=751)
    assert ic.fets == {"charge"}
    assert (ic.wait(cell_mv=750), ic.fets) == (0, set())
    assert ic.wait(cell_mv=751) == 2000
    assert RawIc(settings={"zero_volt_inhibit_v": 0.75}, cell_mv=0).fets == {"charge"}


@pytest.mark.parametrize("current_ma", [9000, 40_000])
def test_an_overload_can_end_at_a_drop_below_the_cell(current_ma):
    ic = RawIc(settings={"overload_release_drop_v": 1})
    ic.wait(current_ma=current_ma, vm_mv=3700)
    assert ic.wait(current_ma=0, vm_mv=2701) is None
    assert ic.wait(vm_mv=2700) == 2000


def test_that_drop_does_not_unlock_a_start():
    settings = {"overload_release_drop_v": 1, "locked_start": True}
    assert RawIc(settings=settings, vm_mv=2000).wait() is None


@pytest.mark.parametrize(
    ("readings", "recovery_us"),
    [
        ({"cell_mv": 4400}, 12_000),
        ({"cell_mv": 2300}, 8000),
        (OVERLOAD, 8000),
        ({"current_ma": 40_000, "vm_mv": 3700}, 8000),
        ({"current_ma": -7500, "vm_mv": -900}, 8000),
        ({"temp_dc": 1400}, 2000),
    ],
)
def test_the_least_time_to_recovery(readings, recovery_us):
    ic = RawIc(settings=RECOVERY)
    for _ in range(2):
        ic.wait(**readings)
        assert ic.hold(20_000, **AT_REST) == [(recovery_us, set())]


def test_a_late_release_waits_for_no_recovery():
    ic = RawIc(settings=RECOVERY)
    ic.wait(**OVERLOAD)
    ic.hold(7000, current_ma=0)
    assert ic.hold(20_000, vm_mv=0) == [(2000, set())]


def test_a_second_trip_starts_the_recovery_again():
    ic = RawIc(settings=RECOVERY)
    ic.wait(current_ma=-7500, vm_mv=-900)
    ic.hold(3000, current_ma=0)
    ic.protector.trip(bits("short_circuit"))
    assert ic.hold(20_000, **AT_REST) == [(8000, set())]


def test_a_recovery_holds_back_only_its_own_faults():
    ic = RawIc(settings=RECOVERY, kept=bits("overcharge", "overtemperature"))
    ic.protector.trip(bits("short_circuit"))
    assert ic.hold(20_000, **AT_REST) == [(2000, {"short_circuit"}), (8000, set())]
    ic = RawIc(settings=RECOVERY, kept=bits("short_circuit"))
    ic.protector.trip(bits("overcharge"))
    assert ic.hold(20_000, **AT_REST) == [(2000, {"overcharge"}), (12_000, set())]


@pytest.mark.parametrize(("recovery_ms", "first_us"), [(0, 2000), (2, 2000), (2.001, 1)])
def test_a_recovery_within_the_release_delay_is_no_wait(recovery_ms, first_us):
    ic = RawIc(settings={"recovery_ms": recovery_ms})
    ic.wait(**OVERLOAD)
    ic.set(**AT_REST)
    assert ic.protector.next_us() == first_us


@pytest.mark.parametrize(("current_ma", "delay_us"), [(19_999, 10_000), (20_000, 2000)])
def test_a_second_overcurrent_level_has_its_own_delay(current_ma, delay_us):
    ic = RawIc(settings=SECOND_LEVEL)
    assert ic.hold(50_000, current_ma=current_ma, vm_mv=900) == [(delay_us, {"overcurrent"})]
    assert ic.wait(**AT_REST) == 2000


def test_the_second_level_releases_after_the_usual_time_whatever_the_first_had_left():
    ic = RawIc(settings=SECOND_LEVEL)
    assert ic.hold(4000, current_ma=20_000) == [(2000, {"overcurrent"}), (4000, set())]


def test_the_second_level_is_not_seen_above_the_overcharge_level():
    assert RawIc(settings=SECOND_LEVEL, cell_mv=4400).wait(current_ma=20_000, vm_mv=900) is None


def test_a_short_wins_a_tie_with_the_second_level():
    ic = RawIc(settings=SECOND_LEVEL | {"short_circuit_delay_us": 2000})
    assert ic.hold(5000, current_ma=40_000, vm_mv=900) == [(2000, {"short_circuit"})]


def test_a_charger_of_too_high_a_voltage():
    ic = RawIc(settings={"charger_overvoltage_v": 8, "charger_overvoltage_release_v": 7.3})
    assert ic.wait(vm_mv=-4299) is None
    assert ic.wait(vm_mv=-4300) == 0
    assert (ic.faults, ic.outputs) == ({"charger_overvoltage"}, {"discharge"})
    assert ic.wait(vm_mv=-3601) is None
    assert ic.wait(vm_mv=-3600) == 2000


def test_a_board_can_take_the_blame_for_the_heat():
    ic = RawIc()
    limits = ic.protector.limits
    limits.hot_fault = protector.BOARD_OVERTEMPERATURE
    limits.pack()
    ic.protector.limits = limits
    assert ic.wait(temp_dc=1300) == 10_000
    assert (ic.faults, ic.outputs) == ({"board_overtemperature"}, set())
    assert ic.wait(temp_dc=1000) == 2000


def test_a_hot_body_diode_opens_both_fets_at_once_and_for_1_s():
    ic = RawIc()
    assert ic.wait(seen=bits("body_diode")) == 0
    assert (ic.faults, ic.outputs, ic.wait()) == ({"body_diode"}, set(), None)
    assert ic.wait(seen=0) == 1_000_000
    assert ic.outputs == BOTH


@pytest.mark.parametrize(
    "fault", ["overcurrent", "short_circuit", "charge_overcurrent", "locked_start"]
)
def test_vm_releases_nothing_past_a_stuck_fet(fault):
    ic = RawIc(kept=bits(fault, "overcharge"), seen=bits("fet_stuck"))
    assert ic.hold(40_000) == [(2000, {fault})]


def test_a_fet_is_not_called_stuck_on_an_old_reading():
    ic = RawIc(seen=bits("fet_stuck"))
    ic.protector.blind()
    assert ic.hold(1_000_000) == [(3000, {"sensor_fault"})]


def test_an_excused_trip_waits_and_comes_as_soon_as_the_excuse_ends():
    ic = RawIc(**OVERLOAD)
    ic.protector.words[protector.EXCUSED] = bits("overcurrent")
    ic.protector.elapse(50_000)
    assert ic.faults == set()
    ic.protector.words[protector.EXCUSED] = bits("charge_overcurrent")
    ic.protector.elapse(0)
    assert ic.faults == {"overcurrent"}


def test_an_excuse_delays_no_release():
    ic = RawIc(**OVERLOAD)
    ic.wait()
    ic.protector.words[protector.EXCUSED] = bits("overcurrent")
    assert ic.wait(**AT_REST) == 2000


def test_a_second_thermistor_holds_its_fault_though_the_first_is_cool():
    ic = RawIc()
    ic.set(seen=bits("board_overtemperature"))
    assert ic.hold(1_000_000) == [(10_000, {"board_overtemperature"})]
    assert ic.wait(seen=0) == 2000


@pytest.mark.parametrize("fault", ["overcurrent", "body_diode"])
def test_only_a_stuck_fet_keeps_vm_from_releasing(fault):
    ic = RawIc(kept=bits("locked_start"), seen=bits(fault))
    ic.hold(2000)
    assert "locked_start" not in ic.faults


def test_settings_from_before_the_traits_have_the_usual_ways():
    ic = RawIc(start=False)
    figures = {key: value for key, value in ic.settings.items() if type(value) in (int, float)}
    ic.protector = protector.Protector(protector.Limits(figures))
    ic.set(cell_mv=4400, vm_mv=-900)
    assert ic.wait(current_ma=40_000, vm_mv=900) == 160
    assert ic.wait(cell_mv=4000, current_ma=0, vm_mv=-900) == 2000
    assert ic.faults == set()
    ic.wait(cell_mv=2300, vm_mv=2300)
    assert ic.faults == {"overdischarge", "power_down"}


def test_the_new_detectors_break_no_other_delay():
    ic = RawIc(settings=SECOND_LEVEL)
    assert ic.hold(60_000, cell_mv=2300, current_ma=20_000, vm_mv=900)[-1][0] == 60_000
    ic = RawIc(settings={"charger_overvoltage_v": 8, "charger_overvoltage_release_v": 7.3})
    assert ic.hold(80_000, cell_mv=4400, vm_mv=-5000)[-1][0] == 80_000


def test_two_trips_at_once_each_wait_their_own_time():
    ic = RawIc(settings=RECOVERY)
    ic.wait(cell_mv=4400, current_ma=-7500, vm_mv=-900)
    assert ic.hold(20_000, **AT_REST) == [(8000, {"overcharge"}), (12_000, set())]


@pytest.mark.parametrize(
    ("key", "fault"), [("recovery_ms", "overcurrent"), ("overcharge_recovery_ms", "overcharge")]
)
def test_a_recovery_by_itself_releases_nothing_else(key, fault):
    ic = RawIc(settings={key: 8}, temp_dc=1400)
    ic.protector.trip(bits(fault))
    assert ic.hold(20_000, temp_dc=1200) == [(8000, {"overtemperature"})]


@pytest.mark.parametrize(
    ("readings", "release_us"),
    [
        ({"cell_mv": 4400}, 16_000),
        ({"cell_mv": 2300}, 1200),
        (OVERLOAD, 3000),
        ({"current_ma": 40_000, "vm_mv": 3700}, 3000),
        ({"current_ma": -7500, "vm_mv": -900}, 4000),
        ({"temp_dc": 1400}, 2000),
    ],
)
def test_each_release_can_have_its_own_delay(readings, release_us):
    ic = RawIc(settings=RELEASE_DELAYS)
    ic.wait(**readings)
    assert ic.hold(release_us - 1, **AT_REST) == []
    ic.set(**readings)
    assert ic.wait(**AT_REST) == release_us


@pytest.mark.parametrize(
    ("readings", "back_us"), [({"cell_mv": 4400}, 20_000), ({"cell_mv": 2300}, 8000)]
)
def test_a_release_delay_counts_towards_the_recovery(readings, back_us):
    ic = RawIc(settings=RELEASE_DELAYS | RECOVERY | {"overcharge_recovery_ms": 20})
    ic.wait(**readings)
    assert ic.hold(50_000, **AT_REST) == [(back_us, set())]


def test_a_latch_with_no_release_voltage_waits_for_a_load():
    ic = RawIc(settings={"overcharge_latch": True, "overcharge_release_v": None}, cell_mv=4400)
    assert ic.wait(cell_mv=3000, vm_mv=180) is None
    assert ic.wait(cell_mv=4301, vm_mv=700) is None
    assert ic.wait(cell_mv=4300, vm_mv=181) == 2000


def test_an_ic_without_reverse_protection():
    assert RawIc(settings={"reverse_charger": False}).wait(vm_mv=9000) is None
    ic = RawIc(settings={"reverse_cell": False}, cell_mv=-3700, vm_mv=-3700)
    assert (ic.faults, ic.fets) == ({"overdischarge", "zero_volt"}, {"charge"})


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"overcurent_a": 3}, "unknown setting overcurent_a"),
        ({"overcharge_v": 4300}, "overcharge_v is 4300: it must be a number from 3.4 to 4.6"),
        ({"overdischarge_v": None}, "overdischarge_v is None"),
        ({"overcharge_release_v": None}, "only an IC with overcharge_latch = true"),
    ],
)
def test_limits_refuse_a_wrong_key_or_value(change, words):
    with pytest.raises(ValueError, match=words):
        protector.Limits(RawIc().settings | change)


def test_limits_let_only_a_whole_detector_be_left_out():
    settings = RawIc().settings
    del settings["overtemperature_c"]
    with pytest.raises(ValueError, match="go together"):
        protector.Limits(settings)
    del settings["overtemperature_release_c"]
    assert protector.Limits(settings).overtemperature_dc == 2**30 - 1
    del settings["overcharge_v"]
    with pytest.raises(ValueError, match="overcharge_v is None"):
        protector.Limits(settings)


def test_volts_are_not_taken_for_millivolts():
    for volts in 0.1, 3.7, 9.9:
        with pytest.raises(ValueError, match="cell_mv looks like volts"):
            RawIc(cell_mv=volts)
    for millivolts in 0.0, 4, 10.0:
        assert "zero_volt" in RawIc(cell_mv=millivolts).faults


def test_settings_from_before_the_reverse_keys_keep_both_protections():
    ic = RawIc(start=False)
    older = {key: value for key, value in ic.settings.items() if "reverse" not in key}
    ic.protector = protector.Protector(protector.Limits(older))
    ic.set(vm_mv=9000)
    ic.set(cell_mv=-3700)
    assert ic.faults == {"reverse_charger", "reverse_cell"}


def test_the_integers_that_no_reading_shows():
    settings = RawIc(settings={"overcharge_latch": True, "overcharge_release_v": None}).settings
    limits = protector.Limits(settings | {"not checked twice at a boot": 1}, checked=True)
    assert (limits.overcharge_release_mv, protector.DIODE_MV, protector.ROOM_DC) == (0, 750, 250)
    assert list(limits.release_us) == [bits(fault) for fault in FAULTS]
