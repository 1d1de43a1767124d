"""Tries the ways in which ICs differ that have no number: each is a yes or a no."""

from typing import Any

from cellguard.conform.meter import SLACK_US, Meter
from cellguard.firmware.rules.faults import CHARGE, DISCHARGE
from cellguard.parts.levels import overload_a

_SMALL_CHARGE_A = 0.1
_DEAD_CELL_V = 0.05
_HOT_C = 150
_ABSENT_US = 250_000  # longer than a charge overcurrent takes on any shipped part that has one


def _comes_back(meter: Meter, gate: int, **conditions: Any) -> bool:
    meter.await_recovery()
    return meter.fixture.step(gate, True, meter.release_lag_us + SLACK_US, **conditions) is not None


def _names(meter: Meter, fault: str, duration_us: float, **conditions: Any) -> bool:
    """By the event, as a board may open the same FET for a reason of its own."""
    meter.bench.set(**conditions)
    return any(e.fault == fault and e.active for e in meter.bench.run(duration_us / 1e6))


def try_rules(meter: Meter) -> None:
    settings = meter.settings
    low_v, high_v = meter.span("overdischarge_v")[0], meter.span("overcharge_v")[1]

    if meter.can(key := "overdischarge_self_release"):
        meter.trip(DISCHARGE, "overdischarge_delay_ms", supply_v=low_v)
        back = _comes_back(meter, DISCHARGE, supply_v=meter.rest_v)
        meter.rule(key, "over-discharge ends with no charger", settings[key], back)

    if meter.can(key := "overcharge_latch"):
        charger_a = min(_SMALL_CHARGE_A, (settings["charge_overcurrent_a"] or 1) / 2)
        cause = {"supply_v": high_v, "charger_a": charger_a, "charger_v": high_v + 0.5}
        meter.trip(CHARGE, "overcharge_delay_ms", 0, **cause)
        back = _comes_back(meter, CHARGE, supply_v=meter.rest_v)
        meter.rule(key, "overcharge holds under a charger", settings[key], not back)

    if meter.can(key := "short_above_overcharge") and meter.can("short_circuit_a"):
        meter.fixture.hold(meter.release_lag_us, supply_v=high_v)
        length_us = 1.5 * meter.delay_us("short_circuit_delay_us") + 2000
        cut = meter.fixture.pulse_cuts(meter.span("short_circuit_a")[1], length_us)
        meter.rule(key, "a short is cut above the overcharge level", settings[key], cut)

    if meter.can(key := "zero_volt_charging"):
        wait_us = meter.delay_us("overdischarge_delay_ms") + SLACK_US
        meter.fixture.hold(wait_us, supply_v=_DEAD_CELL_V)
        meter.rule(key, "a 0 V cell is charged", settings[key], bool(meter.fixture.gates & CHARGE))

    if settings[key := "charge_overcurrent_a"] is None:
        named = _names(meter, "charge_overcurrent", _ABSENT_US, charger_a=overload_a(settings))
        meter.rule(key, "a charge overcurrent trips", False, named)

    if settings[key := "overtemperature_c"] is None:
        named = _names(meter, "overtemperature", SLACK_US, temp_c=_HOT_C)
        meter.rule(key, "an over-temperature trips", False, named)
