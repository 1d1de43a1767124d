"""What the bench commands say of a board's own limits, and of its self-test."""

import pytest

from support.link_mock import OnlyMachine, installed

WHOSE = "the board's and not the IC's"
UNTESTED = "This board has not passed a self-test. Run `cellguard selftest`"


@pytest.fixture
def starter(mock, monkeypatch):
    monkeypatch.setattr(OnlyMachine, "version", (1, 27, 0), raising=False)
    return mock(installed("DW01-P", "pico-starter"), board="pico-starter", load_ohm=100)


def test_flash_status_and_the_log_say_whose_limit_it_is(on, starter):
    assert f"the limit of 1.5 A is {WHOSE}" in on(starter, "flash").out
    assert f"overcurrent_a is 1.5 A. This limit is {WHOSE}" in on(starter, "status").out
    assert on(starter, "status", "--json").json["board_limits"]["charge_overcurrent_a"] == 1.5
    starter.run(0.05, load_a=2)
    assert f"limit 1.5 A. This limit is {WHOSE}" in on(starter, "log").out


def test_set_gives_the_values_that_are_in_force(on, starter):
    def changes(*assignments):
        return on(starter, "set", *assignments, "--no-save").out

    assert "  overcurrent_a: 1.5 -> 0.9\n" in changes("overcurrent_a=0.9")
    lowered = "  overcurrent_a: 0.9 -> 1.5 (the board's own limit, in place of 5)\n"
    assert lowered in changes("overcurrent_a=5")


def test_flash_asks_for_a_selftest_until_this_circuit_has_passed_one(on, starter):
    assert UNTESTED in on(starter, "flash").out
    assert on(starter, "selftest", "--json").status == 0
    assert UNTESTED not in on(starter, "flash", "--part", "RY2231B1").out
    assert on(starter, "status", "--json").json["selftest_passed"] is True
    assert UNTESTED in on(starter, "flash", "--board", "pico-watch").out


def test_the_selftests_steps_are_logged_as_its_own(on, starter):
    assert on(starter, "selftest", "--json").status == 0
    events = on(starter, "log", "--json").json["events"]
    trips = {(event["fault"], event["cause"]) for event in events if event["active"]}
    assert trips == {("selftest", "selftest")}
    assert "selftest [both off]: a step of `cellguard selftest`" in on(starter, "log").out
