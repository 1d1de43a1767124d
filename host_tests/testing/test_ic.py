"""`Ic` and the assertions, on the typical RY2206: 9 A for 10 ms, and 4.3 V for 80 ms."""

import numpy as np
import pytest

from cellguard import Bench, CellguardError, Ic


def test_readings_are_in_volts_amps_and_seconds():
    ic = Ic("RY2206")
    assert (ic.cell_v, ic.current_a, ic.vm_v, ic.temp_c, ic.time_s) == (3.7, 0, 0, 25, 0)
    ic.set(current_a=9, vm_v=0.18)
    (event,) = ic.run(1)
    assert (event.time_s, event.fault, event.current_a, event.limit) == (0.01, "overcurrent", 9, 9)
    assert (ic.time_s, ic.faults, ic.charge_on, ic.discharge_on) == (
        1,
        {"overcurrent"},
        True,
        False,
    )
    assert (ic.run(1), ic.events) == ([], [event])


def test_a_run_goes_past_the_longest_step_of_the_state_machine():
    ic = Ic("RY2206")
    ic.set(after_s=7000, cell_v=4.4)
    assert [event.time_s for event in ic.run(7200)] == [7000.08]


def test_changes_come_in_the_order_of_their_times():
    ic = Ic("RY2206")
    ic.set(after_s=0.2, cell_v=4)
    ic.set(after_s=0.1, cell_v=4.4)
    assert [(event.time_s, event.active) for event in ic.run(1)] == [(0.18, True), (0.202, False)]


def test_a_run_returns_what_the_new_readings_tripped_at_once():
    ic = Ic("RY2206", cell_v=4.4)
    assert (ic.faults, ic.run(0)) == ({"overcharge"}, [])
    ic.set(cell_v=-1)
    assert [event.fault for event in ic.run(0)] == ["reverse_cell"]


def test_a_corner_and_a_setting():
    ic = Ic("RY2231B1", "early", settings={"overcurrent_delay_ms": 50}, current_a=0.6, vm_v=1)
    assert ic.settings["overcurrent_a"] == 0.6
    assert ic.run(1)[0].time_s == 0.05


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: Ic("RY2206", cell_v=3700), "cell_v is 3700: it must be a number from -10 to 10"),
        (lambda: Ic("RY2206", cell_mv=3700), r"unknown key cell_mv \(did you mean cell_v"),
        (lambda: Ic("RY2206").set(current_a=float("nan")), "current_a is nan"),
        (lambda: Ic("RY2206").set(after_s=1, temp_c="hot"), "temp_c is 'hot'"),
        (lambda: Ic("RY2206", settings={"overcurent_a": 1}), "unknown setting overcurent_a"),
        (lambda: Ic("RY2206", "all"), "no corner 'all'"),
        (lambda: Ic("RY2206").run(-1), "outside 0 to"),
        (lambda: Ic("RY2206").run("1s"), "a time of '1s'"),
        (lambda: Ic("RY2206").assert_trips("overcurent", 1), "did you mean overcurrent"),
        (lambda: Ic("RY2206").assert_trips("overcurrent", 1, after_s=2), "at most within_s"),
    ],
)
def test_bad_input_is_named(call, words):
    with pytest.raises(CellguardError, match=words):
        call()


def test_a_fault_that_trips_for_ever_is_refused(monkeypatch):
    monkeypatch.setattr("cellguard.ic.MAX_EVENTS", 100)
    with pytest.raises(CellguardError, match="Set vm_v to show the load"):
        Ic("RY2206", current_a=10).run(86_400)


def test_they_print_readably():
    ic = Ic("RY2206", current_a=10)
    tripped, released = ic.run(0.012)
    assert repr(ic) == "<Ic RY2206 typ at 0.012 s: 3.700 V, 10.000 A, charge on, discharge on>"
    assert repr(tripped) == "<overcurrent tripped at 0.01 s [discharge off]: 10.000 A, limit 9 A>"
    assert str(released) == "overcurrent released at 0.012 s [both on]"
    assert repr(Bench(engine="ic", ocv_v=4)).startswith("<Bench RY2231B1 typ at 0 s: 4.000 V")


@pytest.fixture(params=["Ic", "ic", "host"])
def rig(request):
    """Something with assertions, and a way to draw a current from it."""
    if request.param == "Ic":
        ic = Ic("RY2206")
        return ic, lambda amps: ic.set(current_a=amps, vm_v=amps / 50)
    bench = Bench("RY2206", engine=request.param)
    return bench, lambda amps: bench.set(load_a=amps)


def test_assertions_that_hold(rig):
    it, draw = rig
    draw(8)
    it.assert_no_trip(0.1)
    draw(10)
    assert it.assert_trips("overcurrent", within_s=0.012, after_s=0.009).limit == 9
    assert it.time_s < 0.12 and it.faults == {"overcurrent"}
    draw(0)
    assert not it.assert_releases("overcurrent", within_s=0.02).active
    it.assert_no_trip(0.1)


@pytest.mark.parametrize(
    ("check", "words"),
    [
        (lambda it: it.assert_no_trip(1), "no trip, but overcurrent tripped at 0.01"),
        (lambda it: it.run(1) and it.assert_no_trip(), "no trip, but overcurrent tripped"),
        (lambda it: it.assert_trips("overcurrent", 0.005), "within 5 ms, but it did not"),
        (lambda it: it.assert_trips("short_circuit", 0.1), r"(?s)did not.*overcurrent \[dis"),
        (lambda it: it.assert_trips("overcurrent", 1, after_s=0.02), "but it took 1"),
        (lambda it: it.run(1) and it.assert_trips("overcurrent", 1), "but it already had"),
        (lambda it: it.assert_releases("overcurrent", 0.1), "to release within 100 ms, but it did"),
        (lambda it: it.assert_trips("overcurrent", 1) and it.assert_no_trip(), "is active"),
    ],
)
def test_assertions_that_fail_say_what_happened(rig, check, words):
    it, draw = rig
    draw(10)
    with pytest.raises(AssertionError, match=words):
        check(it)


@pytest.mark.parametrize("engine", ["ic", "host"])
def test_a_trip_at_the_start_counts(engine):
    Bench(engine=engine, ocv_v=2).assert_trips("overdischarge", within_s=0.01)
    with pytest.raises(AssertionError, match="overdischarge tripped at 0"):
        Bench(engine=engine, ocv_v=2).assert_no_trip(0.01)


def test_a_surge_that_only_blocks_charging_is_no_trip_as_in_sim():
    bench = Bench("DW01A-G", engine="ic", cell_mohm=400, load_uf=100)
    bench.assert_no_trip(1)
    assert [event.fault for event in bench.events] == ["zero_volt_block"] * 2


@pytest.mark.parametrize(
    ("seconds", "words"), [(0.001, "zero_volt_block is active"), (1, "but overdischarge tripped")]
)
def test_a_cell_that_stays_that_low_still_fails(seconds, words):
    ic = Ic("DW01A-G")
    ic.set(cell_v=1)
    with pytest.raises(AssertionError, match=words):
        ic.assert_no_trip(seconds)


def test_a_protection_that_the_datasheet_does_not_promise_warns():
    with pytest.warns(UserWarning, match="DW01A-G does not promise protection from a reversed"):
        Ic("DW01A-G", cell_v=-3.7).assert_trips("reverse_cell", 0.01)


def test_a_long_timeline_is_cut_short():
    ic = Ic("RY2206", current_a=10)
    ic.run(1.2)
    lines = ic.report().splitlines()
    assert (lines[1], len(lines)) == ("The last 20 of 200 events:", 22)


def test_runs_of_less_than_a_microsecond_add_up():
    ic = Ic("DW01A-G", current_a=50, vm_v=2)
    for _ in range(20):
        ic.run(0.4e-6)
    assert (ic.time_s, ic.faults) == (8e-6, {"short_circuit"})


def test_numpys_numbers_are_numbers():
    ic = Ic("DW01-P", current_a=np.int64(5), vm_v=np.float32(1))
    assert [event.time_s for event in ic.run(np.float32(1))] == [0.01]
