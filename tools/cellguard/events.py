"""One change of a fault, and how to say it in plain words."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from cellguard.firmware.loop.entries import limit_for
from cellguard.firmware.rules.faults import NAMES


@dataclass(frozen=True)
class Event:
    """`charge` and `discharge` are the FETs after the event. The readings are the protector's."""

    time_s: float
    fault: str
    active: bool
    charge: bool
    discharge: bool
    cell_v: float | None = None
    current_a: float | None = None
    vm_v: float | None = None
    temp_c: float | None = None
    limit: float | None = None
    cause: str | None = None

    def as_dict(self) -> dict[str, Any]:
        return dataclasses.asdict(self)

    def __repr__(self) -> str:
        return f"<{self}>"

    def __str__(self) -> str:
        when = f"at {instant(self.time_s)}"
        if not self.active:
            return f"{self.fault} released {when} [{fets(self)}]"
        return f"{self.fault} tripped {when} [{fets(self)}]: {reason(self)}"


def as_event(logged: dict[str, Any]) -> Event:
    """From an entry of a board's log, which has further keys."""
    return Event(**{field.name: logged[field.name] for field in dataclasses.fields(Event)})


def instant(seconds: float) -> str:
    return f"{seconds:.6f}".rstrip("0").rstrip(".") + " s"


def fault_names(bits: int) -> list[str]:
    return [name for bit, name in enumerate(NAMES) if bits >> bit & 1]


def events_between(
    before: int, after: int, time_s: float, state: dict[str, Any], settings: dict[str, Any]
) -> list[Event]:
    """One for each fault that differs. `state` has the FETs and the readings."""
    active, temp_c = fault_names(after), state["temp_c"]
    return [
        Event(time_s, name, name in active, **state, limit=limit_for(name, settings, temp_c))
        for name in fault_names(before ^ after)
    ]


# fault: (what tripped it, what releases it), as templates over the event and the settings.
_WORDS = {
    "overcharge": (
        "cell {cell_v:.3f} V, above {limit:g} V",
        "the cell is below {overcharge_release_v:g} V, or down to {overcharge_v:g} V under a load",
    ),
    "overdischarge": (
        "cell {cell_v:.3f} V, below {limit:g} V",
        "a charger brings the cell to {overdischarge_v:g} V",
    ),
    "overcurrent": ("{current_a:.3f} A, limit {limit:g} A", "the load is removed"),
    "short_circuit": ("{current_a:.1f} A, limit {limit:g} A", "the short and the load are removed"),
    "charge_overcurrent": (
        "charging at {charge_a:.3f} A, limit {limit:g} A",
        "the charger is removed",
    ),
    "overtemperature": (
        "{temp_c:.1f} °C, limit {limit:g} °C",
        "it has cooled to {overtemperature_release_c:g} °C",
    ),
    "reverse_charger": (
        "VM {vm_v:.2f} V, over 0.5 V above the cell's {cell_v:.2f} V",
        "the reversed charger is removed",
    ),
    "reverse_cell": ("cell {cell_v:.2f} V, below -0.3 V", "the cell is the right way round"),
    "sensor_fault": ("no valid reading", "readings have been good for 100 ms"),
    "power_down": (
        "over-discharged, and VM {vm_v:.2f} V shows no charger",
        "a charger is attached",
    ),
    "zero_volt": (
        "cell {cell_v:.3f} V, at or below 1.8 V",
        "the cell is charged to {overdischarge_release_v:g} V",
    ),
    "zero_volt_block": (
        "cell {cell_v:.3f} V, at or below {limit:g} V, and 0 V charging is forbidden",
        "the cell is above {limit:g} V",
    ),
    "locked_start": ("first connection", "a charger is attached, or VM is grounded"),
    "charge_temperature": ("{temp_c:.1f} °C, limit {limit:g} °C", "it is 3 °C inside the window"),
    "discharge_temperature": (
        "{temp_c:.1f} °C, limit {limit:g} °C",
        "it is 3 °C inside the window",
    ),
    "fet_stuck": ("{current_a:.3f} A flows through a FET that is off", "that current stops"),
    "body_diode": (
        "{current_a:.3f} A flows through the body diode of a FET that is off, and would burn it",
        "it has cooled for a second",
    ),
    "board_overtemperature": (
        "the board is at {temp_c:.1f} °C, its own limit {limit:g} °C (not a rule of the IC)",
        "it has cooled to 100 °C",
    ),
    "selftest": ("a step of `cellguard selftest`", "that step ends"),
    "charger_overvoltage": (
        "the charger is at or above {limit:g} V",
        "it is down to {charger_overvoltage_release_v:g} V",
    ),
}

# What stands in for the reading when the firmware names a cause.
_CAUSES = {
    "fast_path": "VM passed the level of {limit:g} A, and hardware cut it",
    "kept": "active before the reset",
    "forced": "forced by `trip`",
    "i2c_nack": "the INA219 does not answer",
    "i2c_stuck": "the I2C bus is stuck",
    "sensor_reset": "the INA219 was reset",
    "sensor_frozen": "the INA219 has stopped converting",
    "cell_mismatch": "the INA219 and the second cell reading disagree",
    "thermistor_open": "the thermistor is open",
    "thermistor_short": "the thermistor is shorted",
    "adc_stopped": "the ADC stream stopped or lost its order",
    "gate_lost": "other code took a gate pin or the PIO",
    "tick_exception": "the control loop raised an exception",
    "tick_stopped": "the control loop stopped for longer than the gate timeout",
    "flash_write": "settings are being saved",
    "sense_swapped": "the INA219's IN+ and IN- are exchanged",
    "clock_changed": "a program stopped or changed a clock",
    "sleep": "a program has put the MCU to sleep",
}
_CAUSE_RELEASES = {
    "forced": "its time is up",
    "sense_swapped": "IN+ is at the cell and IN- at the pack, and the board is restarted",
}

_SURE_DIODE_V = -0.5  # a charge through the body diode may never take VM below this


def _values(event: Event, settings: Mapping[str, Any]) -> dict[str, Any]:
    values = {**settings, **event.as_dict(), "charge_a": -(event.current_a or 0)}
    return {key: float("nan") if value is None else value for key, value in values.items()}


def reason(event: Event) -> str:
    """What tripped it, at what reading and against what limit."""
    words = _WORDS[event.fault][0]
    if event.cause == "board_limit":
        words = _CAUSES["fast_path"] if event.current_a is None else words
        words += ". This limit is the board's and not the IC's"
    elif event.cause and event.fault != "selftest":
        words = _CAUSES.get(event.cause, event.cause)
    return words.format_map(_values(event, {}))


def _release(event: Event, settings: Mapping[str, Any]) -> str:
    usual = _WORDS[event.fault][1]
    if event.cause in _CAUSE_RELEASES:
        return _CAUSE_RELEASES[event.cause]
    if event.fault == "overcharge":
        if settings.get("overcharge_release_v", 0) is None:
            return "the charger is removed and a load takes the cell down to {overcharge_v:g} V"
        if settings.get("overcharge_latch"):
            return f"the charger is removed and {usual}"
    if event.fault == "overdischarge":
        if settings.get("overdischarge_self_release"):
            return "the cell is at {overdischarge_release_v:g} V"
        if (early_v := settings.get("charger_detect_v", 0)) is None or early_v < _SURE_DIODE_V:
            return "a charger brings the cell to {overdischarge_release_v:g} V"
    return usual


def explain(event: Event, settings: Mapping[str, Any]) -> str:
    """What tripped, at what reading, against what limit, and what will release it."""
    if not event.active:
        return "released"
    release = _release(event, settings).format_map(_values(event, settings))
    return f"{reason(event)}. Releases when {release}."


def fets(event: Event) -> str:
    """The FETs after the event, in a few words."""
    off = [name for name in ("charge", "discharge") if not getattr(event, name)]
    return "both on" if not off else "both off" if len(off) == 2 else f"{off[0]} off"
