"""Finds each threshold, release and delay of one part."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from cellguard.bench.bench import Bench
from cellguard.board import Board
from cellguard.conform.fixture import search
from cellguard.conform.meter import SLACK_US, WIDEST_VM_V, Meter
from cellguard.conform.report import PartReport
from cellguard.conform.rules import try_rules
from cellguard.firmware.rules.faults import CHARGE, DISCHARGE
from cellguard.parts import Part
from cellguard.parts.levels import overload_a, rest_v

_TEMPERATURE_DELAY_US = 10_000
_TICKS_US = 3000
_MOST_A = 1000
_SENSOR_LAG_US = 500


def _overcharge(meter: Meter) -> None:
    high_v = meter.span("overcharge_v")[1]
    delay_us = meter.delay("overcharge_delay_ms", CHARGE, supply_v=high_v)
    meter.trip_level("overcharge_v", CHARGE, "supply_v", True, delay_us)
    meter.release_level("overcharge_release_v", CHARGE, "supply_v", False)


def _overdischarge(meter: Meter) -> None:
    settings = meter.settings
    low_v = meter.span("overdischarge_v")[0]
    delay_us = meter.delay("overdischarge_delay_ms", DISCHARGE, supply_v=low_v)
    meter.trip_level("overdischarge_v", DISCHARGE, "supply_v", False, delay_us)
    meter.bench.set(vm_v=0)  # neither a power-down nor a charger
    meter.release_level("overdischarge_release_v", DISCHARGE, "supply_v", True)

    between_v = (settings["overdischarge_v"] + settings["overdischarge_release_v"]) / 2
    # With less between the two levels, a charger makes no difference.
    if between_v - settings["overdischarge_v"] >= 0.02 and meter.wanted("charger_detect_v"):
        meter.trip(DISCHARGE, "overdischarge_delay_ms", supply_v=low_v)
        meter.await_recovery()
        meter.fixture.hold(meter.release_lag_us, supply_v=between_v)
        detect_v = settings["charger_detect_v"]
        span = (min(0, detect_v + WIDEST_VM_V), min(detect_v, -WIDEST_VM_V) - 0.05)
        meter.record_vm("charger_detect_v", detect_v, meter.vm_release_v(DISCHARGE, *span))


def _overcurrent(meter: Meter) -> None:
    settings = meter.settings
    delay_us = meter.delay("overcurrent_delay_ms", DISCHARGE, load_a=overload_a(settings))
    meter.trip_level("overcurrent_a", DISCHARGE, "load_a", True, delay_us)
    if settings["overload_release_drop_v"] is None:
        if meter.can("load_detect_v"):
            limit_a = meter.ic_settings["overcurrent_a"]
            load_v = round(limit_a * settings["on_resistance_mohm"] / 1000, 4)
            top_v = max(load_v, WIDEST_VM_V) + 0.1
            level_v = meter.vm_release_v(DISCHARGE, top_v, max(top_v - 0.6, -0.05))
            meter.record_vm("load_detect_v", load_v, level_v)
    elif meter.wanted(key := "overload_release_drop_v"):
        least_v, most_v = meter.span(key)
        ends_v = meter.rest_v - least_v + 0.1, meter.rest_v - most_v - 0.1
        level_v = meter.vm_release_v(DISCHARGE, *ends_v)
        meter.record(key, None if level_v is None else meter.rest_v - level_v)


def _by_pulses(meter: Meter, key: str, delay_key: str, load_a: float) -> None:
    """A level above the first: a ramp would trip that one, and a short pulse does not."""
    delay_us = meter.delay(delay_key, DISCHARGE, load_a=load_a)
    if meter.wanted(key):
        slower = ("overcurrent_delay_ms", "overcurrent2_delay_ms")
        next_us = min(meter.delay_us(k) for k in slower if k != delay_key and meter.settings[k])
        length_us = min(1.5 * delay_us, (delay_us + next_us) / 2)
        cuts = partial(meter.fixture.pulse_cuts, length_us=length_us)
        meter.record(key, search(cuts, *meter.span(key)))


def _second_overcurrent(meter: Meter) -> None:
    if limit_a := meter.settings["overcurrent2_a"]:
        load_a = (limit_a + meter.settings["short_circuit_a"]) / 2
        _by_pulses(meter, "overcurrent2_a", "overcurrent2_delay_ms", min(load_a, 1.5 * limit_a))


def _short_circuit(meter: Meter) -> None:
    key, delay_key = "short_circuit_a", "short_circuit_delay_us"
    load_a = meter.span(key)[1]
    length_us = meter.delay_us(delay_key) * 2 + _TICKS_US
    if meter.can(key) and not meter.fixture.pulse_cuts(load_a, length_us):
        load_a *= 3  # the level will fail, but the delay is another matter
    _by_pulses(meter, key, delay_key, min(load_a, _MOST_A))


def _charge_overcurrent(meter: Meter) -> None:
    if limit_a := meter.settings["charge_overcurrent_a"]:
        delay_us = meter.delay("charge_overcurrent_delay_ms", CHARGE, charger_a=1.5 * limit_a)
        meter.trip_level("charge_overcurrent_a", CHARGE, "charger_a", True, delay_us)
        if meter.wanted(key := "charger_present_v"):
            present_v = meter.settings[key]
            span = (min(present_v, -WIDEST_VM_V) - 0.1, min(0, present_v + WIDEST_VM_V))
            meter.record_vm(key, present_v, meter.vm_release_v(CHARGE, *span))


def _overtemperature(meter: Meter) -> None:
    delay_us = _TEMPERATURE_DELAY_US + _SENSOR_LAG_US * meter.bench.has_board
    meter.trip_level("overtemperature_c", DISCHARGE, "temp_c", True, delay_us)
    meter.release_level("overtemperature_release_c", DISCHARGE, "temp_c", False)


def _recoveries(meter: Meter) -> None:
    """The cause goes as the gate opens, so that only the least time holds it."""
    overload, high = overload_a(meter.settings), meter.span("overcharge_v")[1]
    for key, gate, delay_key, cause in (
        ("recovery_ms", DISCHARGE, "overcurrent_delay_ms", {"load_a": overload}),
        ("overcharge_recovery_ms", CHARGE, "overcharge_delay_ms", {"supply_v": high}),
    ):
        if meter.wanted(key):
            fixture, back_us = meter.fixture, None
            tripped = meter.trip(gate, delay_key, 0, **cause) is not None
            off_us = fixture.edge_us
            meter.bench.set(load_a=0, supply_v=meter.rest_v)
            if tripped:
                back_us = fixture.wait_for(gate, True, off_us + meter.delay_us(key) + SLACK_US)
            meter.record(key, None if back_us is None else (back_us - off_us) / 1000)
            fixture.recover()


def _zero_volt(meter: Meter) -> None:
    if not meter.settings["zero_volt_charging"]:
        lag_us = meter.sensor_lag_us  # it has no delay
        meter.trip_level("zero_volt_inhibit_v", CHARGE, "supply_v", False, lag_us)


def _charger_overvoltage(meter: Meter) -> None:
    """The charger's voltage shows only once the charge FET is off, so an overcharge holds it."""
    keys = ("charger_overvoltage_v", "charger_overvoltage_release_v")
    if all([meter.wanted(key) for key in keys]):
        meter.trip(CHARGE, "overcharge_delay_ms", supply_v=meter.span("overcharge_v")[1])
        meter.bench.set(charger_a=0.01, charger_v=0)
        for key, active in zip(keys, (True, False), strict=True):
            span = meter.span(key, rising=active)
            found_v = meter.fixture.ramp_to_event("charger_overvoltage", active, "charger_v", span)
            meter.record(key, found_v)


_STAGES = (
    _overcharge,
    _overdischarge,
    _overcurrent,
    _second_overcurrent,
    _short_circuit,
    _charge_overcurrent,
    _overtemperature,
    _recoveries,
    _zero_volt,
    _charger_overvoltage,
    try_rules,
)


def _measure(bench: Bench, progress: Callable[[float], None]) -> PartReport:
    meter = Meter(bench)
    for done, stage in enumerate(_STAGES, 1):
        meter.fixture.recover()
        stage(meter)
        progress(done / len(_STAGES))
    order = list(meter.part.figures)
    meter.report.rows.sort(key=lambda row: order.index(row.parameter))
    return meter.report


def measure_part(
    part: Part,
    corner: str,
    board: Board,
    engine: str = "host",
    image: str | Path | None = None,
    progress: Callable[[float], None] = lambda _fraction: None,
) -> PartReport:
    """On an ideal supply, with the sensors' noise on."""
    supply_v = rest_v(part.settings(corner))
    awake = {"sleep": False}
    bench = Bench(
        part, corner, board, engine, settings=awake, image=image, supply_v=supply_v, noise=True
    )
    if engine != "chip":
        return _measure(bench, progress)
    from cellguard.engines.chip.meter import TickMeter

    ticks = TickMeter(bench.engine)  # type: ignore[arg-type]
    report = _measure(bench, progress)
    report.tick_us_max = round(max(tick.length_us for tick in ticks.ticks))
    return report
