"""The ways in which `conform --faults` breaks the protector. Each ends with its cause gone."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from cellguard import payload
from cellguard.board import Board
from cellguard.conform import hazards, programs
from cellguard.conform.fixture import Fixture
from cellguard.engines.protocol import HALTED, ProgramError, Reset
from cellguard.firmware.rules.faults import CHARGE, DISCHARGE, GATES
from cellguard.firmware.setup import store

_BROKEN_US = 30_000
_BOOT_LIMIT_US = 12e6  # a watchdog's whole time, and a boot
_BOOT_US = 1e6

# May return a cause that the log cannot hold, or its own measure of the time unwatched, in µs.
Inject = Callable[[Fixture, float], str | float | None]


def _break(broken: str, fixture: Fixture, phase_us: float) -> None:
    start_us = fixture.next_phase_us(phase_us)
    fixture.bench.rig.schedule(start_us, {"broken": broken})
    fixture.bench.engine.run(start_us + _BROKEN_US)
    fixture.bench.set(broken=None)


def _run(code: str, fixture: Fixture, phase_us: float, **options: float) -> None:
    fixture.bench.engine.execute(programs.PRELUDE.format(phase_us=int(phase_us)) + code, **options)


def _reset(kind: Reset, fixture: Fixture, phase_us: float) -> None:
    fixture.bench.engine.run(fixture.next_phase_us(phase_us))
    fixture.bench.reset(kind)
    fixture.wait_for(GATES, False, fixture.now_us + _BOOT_US)


def _reset_cause(fixture: Fixture) -> str:
    fixture.wait_for(GATES, True, fixture.now_us + _BOOT_LIMIT_US)
    return str(fixture.bench.status().get("reset_cause"))


def _soft_reset(kind: Reset, fixture: Fixture, phase_us: float) -> str:
    _reset(kind, fixture, phase_us)
    return _reset_cause(fixture)


def _stuck_at_boot(fixture: Fixture, phase_us: float) -> None:
    """A reset in mid-read leaves the INA219 holding SDA, until the firmware clocks it out."""
    _reset("pin", fixture, phase_us)
    fixture.bench.set(broken="sda_mid_byte")
    fixture.wait_for(GATES, True, fixture.now_us + _BOOT_LIMIT_US)
    fixture.bench.set(broken=None)


def _ctrl_c(fixture: Fixture, phase_us: float) -> None:
    _run(programs.WAIT, fixture, 0, interrupt_after_us=40_000 + phase_us)


def _corrupt(fixture: Fixture, phase_us: float) -> str:
    """Both copies go bad, one cut short and one garbage. Then a good one is written."""
    bench = fixture.bench
    good = payload.document_files(bench.document)[store.PATHS[0]]
    bench.engine.write_file(store.PATHS[0], good[: 100 + int(phase_us)])
    bench.engine.write_file(store.PATHS[1], bytes(range(256)))
    _reset("soft", fixture, phase_us)
    bench.run(_BOOT_US / 1e6)
    cause = "gates on" if bench.rig.gates else ",".join(bench.status()["faults"])
    bench.execute(f"with open({store.PATHS[0]!r}, 'wb') as file:\n    file.write({good!r})")
    return cause


def _run_into_a_reset(code: str, fixture: Fixture, phase_us: float) -> str:
    _run(code, fixture, phase_us)
    fixture.wait_for(GATES, False, fixture.now_us + _BOOT_US)
    return _reset_cause(fixture)


def _sleep_for_good(code: str, fixture: Fixture, phase_us: float) -> None:
    """Only the button ends this one."""
    try:
        _run(code, fixture, phase_us)
    except ProgramError as error:
        if HALTED not in str(error):
            raise
    fixture.bench.engine.run(fixture.now_us + _BROKEN_US)
    fixture.bench.reset("pin")


class Need(NamedTuple):
    """What a board must have for a fault, and what to say of one that does not."""

    is_met: Callable[[Board], object]
    otherwise: str


_NOTHING = Need(lambda _board: True, "")
_THERMISTOR = Need(lambda board: board.thermistor.place != "none", "the board has no thermistor")
_RP2 = Need(lambda board: board.is_rp2, "it concerns the Pico's PIO and hard interrupt")
_ESP32 = Need(lambda board: not board.is_rp2, "it concerns the ESP32's gate timeout circuit")
_VIEW = Need(lambda board: board.fast_view, "the board has no comparator path")
_SECOND_TIMEOUT = Need(
    lambda board: board.is_rp2 and board.pins.heartbeat is not None,
    "it concerns a Pico with a second gate timeout in its circuit",
)
_COUNTED_HEAT = Need(
    lambda board: board.thermistor.place != "fets" or board.thermistor.lags,
    "the thermistor is on the FETs, so their heat trips overtemperature",
)


class Variant(NamedTuple):
    """`cause` is what the firmware must log, if anything. `trips` allows the IC's own faults."""

    inject: Inject
    cause: str | None
    phases: int = 3
    needs: Need = _NOTHING
    trips: bool = False


def _broken(broken: str, cause: str, needs: Need = _NOTHING) -> Variant:
    return Variant(partial(_break, broken), cause, needs=needs)


def _program(code: str, cause: str | None, phases: int = 3, needs: Need = _NOTHING) -> Variant:
    return Variant(partial(_run, code), cause, phases, needs)


def _raise(error: str, times: int) -> str:
    return programs.RAISE.format(error=error, times=times)


FAULTS = {
    "i2c_nack": (_broken("ina219_unplugged", "i2c_nack"), _broken("ina219_data_nack", "i2c_nack")),
    "i2c_stuck": (_broken("sda_low", "i2c_stuck"), Variant(_stuck_at_boot, None, phases=1)),
    "sensor_reset": (_broken("ina219_brownout", "sensor_reset"),),
    "sensor_frozen": (
        _broken("ina219_frozen", "sensor_frozen"),
        _broken("ina219_stalled", "sensor_frozen"),
    ),
    "thermistor_open": (_broken("thermistor_open", "thermistor_open", _THERMISTOR),),
    "thermistor_short": (_broken("thermistor_short", "thermistor_short", _THERMISTOR),),
    "tick_exception": (
        _program(_raise("ValueError()", 30), "tick_exception"),
        _program(_raise("None", 30), "tick_exception"),
    ),
    "tick_stopped": (
        _program(programs.INTERRUPTS_OFF, "tick_stopped"),
        Variant(partial(_run_into_a_reset, programs.CANCEL_TIMER), "watchdog", phases=1),
    ),
    "gc_pressure": (_program(programs.FILL_HEAP, None),),
    "ctrl_c": (
        Variant(_ctrl_c, None),
        _program(_raise("KeyboardInterrupt()", 1), None),
    ),
    "soft_reset": (
        Variant(partial(_soft_reset, "mpremote"), "soft_reset", phases=2),
        Variant(partial(_soft_reset, "soft"), "soft_reset", phases=2),
    ),
    "console_blocked": (Variant(partial(_run, programs.PRINT, unread_us=600_000), None, phases=2),),
    "flash_write": (_program(programs.WRITE_FILE, "tick_stopped"),),
    "corrupt_settings": (Variant(_corrupt, "corrupt_settings", phases=2),),
    "sleep": (
        _program("machine.lightsleep(30)", "sleep", 1, _RP2),
        _program("umachine.lightsleep(30)", "clock_changed", 2, _RP2),
        _program("umachine.lightsleep()", "clock_changed", 3, _RP2),
        Variant(partial(_run_into_a_reset, "umachine.deepsleep()"), "machine_reset", 1, _RP2),
        Variant(partial(_sleep_for_good, "machine.lightsleep()"), None, 1, _RP2),
        _program("machine.lightsleep(30)", "tick_stopped", 2, _ESP32),
    ),
    "clock_change": (
        _program("machine.freq(200_000_000)", "clock_changed", 1, _RP2),
        _program("umachine.freq(18_000_000)", "clock_changed", 2, _RP2),
        _program(programs.SLOW_BUS, "clock_changed", 1, _RP2),
    ),
    "pin_taken": (
        _program(programs.SPI_ON_A_GATE, "gate_lost", 3, _RP2),
        _program(programs.DRIVE_A_GATE, "gate_lost", 1, _RP2),
        _program(programs.DRIVE_VM, "gate_lost", 1, _RP2),
    ),
    "deep_stack": (_program(programs.DEEP_STACK, "tick_stopped", 2, _RP2),),
    "sense_swapped": (Variant(hazards.swap_sense_leads, "sense_swapped", 1, trips=True),),
    "pulsed_load": (
        Variant(partial(hazards.pulse_past_a_limit, CHARGE), "overcharge", 2, trips=True),
        Variant(partial(hazards.pulse_past_a_limit, DISCHARGE), "overdischarge", 2, trips=True),
    ),
    "pwm_load": (Variant(hazards.pwm_on_a_small_cell, None, phases=1),),
    "body_diode": tuple(
        Variant(partial(hazards.heat_a_body_diode, gate), None, 1, _COUNTED_HEAT, trips=True)
        for gate in (CHARGE, DISCHARGE)
    ),
    "fast_view": (
        Variant(partial(_break, "amplifier_grounded"), "fast_view", 2, _VIEW),
        *(
            Variant(partial(hazards.overload_with_a_broken_view, broken), cause, 1, _VIEW, True)
            for broken, cause in (
                ("amplifier_dead", "fast_view"),
                ("comparator_high", None),
                ("comparator_chatter", None),
            )
        ),
    ),
    "stopped_clock": (
        Variant(partial(_sleep_for_good, programs.STOP_CLOCK), None, 2, _SECOND_TIMEOUT),
    ),
}
# A hard timer runs through these, so on the RP2040 they must not touch the load.
HARMLESS_ON_RP2040 = ("gc_pressure", "ctrl_c", "console_blocked")
HARMLESS = ("pwm_load",)
# Where the MCU's own limit does not apply.
LIMITS_MS = {"soft_reset": 25, "sense_swapped": 200, "body_diode": 200}
