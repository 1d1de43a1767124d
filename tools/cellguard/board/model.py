"""A board: what is wired where, and the values of the parts around the MCU."""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

from cellguard.errors import CellguardError
from cellguard.firmware.loop.sampling import RAIL_V, board_limits
from cellguard.firmware.rules.settings import check_fit
from cellguard.tomlfile import between

SCHOTTKY_KNEE_V = 0.09  # at microamps

Settings = Mapping[str, Any]


@dataclass(frozen=True)
class Pins:
    """GPIO numbers. Every output is active high."""

    sda: int = between(0, 48)
    scl: int = between(0, 48)
    charge_gate: int | None = between(0, 48, None)
    discharge_gate: int | None = between(0, 48, None)
    vm_pullup: int | None = between(0, 48, None)
    vm_pulldown: int | None = between(0, 48, None)
    vm: int | None = between(0, 48, None)
    cell: int | None = between(0, 48, None)
    thermistor: int | None = between(0, 48, None)
    heartbeat: int | None = between(0, 48, None)  # a rising edge renews a lease in hardware
    short: int | None = between(0, 48, None)  # ESP32: high while the latch holds a short
    short_clear: int | None = between(0, 48, None)
    current: int | None = between(0, 48, None)  # the fast view's amplifier
    discharge_over: int | None = between(0, 48, None)  # its comparators
    charge_over: int | None = between(0, 48, None)
    discharge_level: int | None = between(0, 48, None)  # and their levels, by PWM
    charge_level: int | None = between(0, 48, None)
    select_low: int | None = between(0, 48, None)  # the multiplexer's address
    select_high: int | None = between(0, 48, None)

    @property
    def wired(self) -> dict[str, int]:
        return {job: pin for job, pin in vars(self).items() if pin is not None}


@dataclass(frozen=True)
class Ina219:
    """In the plus lead: IN+ at the cell, IN- towards the pack."""

    shunt_mohm: float = between(1, 1000)
    shunt_w: float = between(0.1, 100)
    tolerance_pct: float = between(0, 20, 1)
    bus: int = between(0, 1, 0)
    address: int = between(0x40, 0x4F, 0x40)
    min_v: float = between(0, 1.8, 0)  # a guard against a reversed cell makes a lower one read low


@dataclass(frozen=True)
class Vm:
    """The input on the switched terminal: VM on the low side, pack plus on the high side.

    The ADC pin is at `zero_v + gain * terminal`, within the supply. On the high side VM is how far
    the pack is below IN-, so the pull-up lowers the pack, and the pull-down is a probe to lift it.
    """

    gain: float = between(0.05, 2)
    zero_v: float = between(0, 2.5)
    max_v: float = between(4.8, 30)  # the highest that the ADC still follows
    sense_kohm: float = between(10, 100_000)  # the terminal sees the network as this resistance
    rest_v: float = between(-0.3, 3.3)  # to this voltage
    load_min_v: float = between(0, 0.3)  # the smallest V_IOV and V_CHA that it resolves
    charger_min_v: float = between(0, 0.3)
    tolerance_pct: float = between(0, 20, 2)
    error_mv: float = between(0, 300, 20)  # the worst error of a VM near 0
    pullup_kohm: float | None = between(1, 10_000, None)
    pulldown_kohm: float | None = between(0.1, 1000, None)
    probe_v: float | None = between(1, 5, None)  # what feeds the probe, if the cell does not
    open_pack_v: float | None = between(0.5, 4, None)  # a probed pack above this has no load
    load_by_current: bool = False  # the board's own drain looks like a load on VM
    differential: bool = False  # high side: an amplifier gives the ADC the cell less the pack


@dataclass(frozen=True)
class CellInput:
    """The second reading: the ADC pin is at `zero_v + gain * cell`."""

    gain: float = between(0.05, 1)
    zero_v: float = between(0, 2.5)
    tolerance_pct: float = between(0, 20, 3.1)
    error_mv: float = between(0, 1000, 31)  # the worst offset, as cell voltage
    mismatch_mv: float = between(100, 400, 250)  # from the INA219's reading, for a sensor fault


@dataclass(frozen=True)
class Switch:
    """The path that is cut: two FETs, and a resistor if there is one."""

    fet_mohm: float = between(0.1, 500)
    ballast_mohm: float = between(0, 500, 0)
    tolerance_pct: float = between(0, 100, 25)  # of the whole path
    diode_v: float = between(0.5, 1.5, 0.85)  # what the short detector allows for a body diode
    gate_v: float = between(2, 15, 3.3)
    # Low side: from the driven charge gate to VM. High side: from the sources to the driven
    # discharge gate, which is at ground.
    gate_bleed_kohm: float = between(1, 100_000, 1000)
    thermal_c_per_w: float = between(0.1, 500, 25)
    thermal_s: float = between(0.01, 1000, 20)
    off_us: float = between(0, 1000, 4)  # what the circuit adds to the short-circuit delay
    max_a: float | None = between(0.01, 1000, None)  # a steady load above this burns the board
    short_pack_v: float | None = between(0.2, 2, None)  # high side: a pack below this is shorted
    min_gate_v: float | None = between(0.5, 2.5, None)  # high side: what grounded gates need
    fuse_mohm: float = between(0, 500, 0)  # high side: before the shunt, so it counts as the cell's
    bypass_kohm: float | None = between(0.1, 1000, None)  # with a Schottky, across the charge FET
    gate_pulldown_kohm: float | None = between(0.5, 10_000, None)  # at each of the MCU's gate pins


@dataclass(frozen=True)
class Thermistor:
    """An NTC to ground, under a pull-up to 3.3 V."""

    place: Literal["fets", "cell", "none"] = "none"
    r25_kohm: float = between(1, 1000, 10)
    beta_k: float = between(2000, 6000, 3950)
    pullup_kohm: float = between(0.5, 1000, 4.7)
    parallel_kohm: float | None = between(1, 10_000, None)
    min_c: float = between(-40, 10, -30)  # anything colder is taken for an open wire
    tolerance_pct: float = between(0, 20, 1)  # of each resistance, and of beta
    lags: bool = False  # beside the FETs and not on them, so too slow for a hot body diode

    def pin_v(self, temp_c: float | None) -> float:
        """The voltage at the ADC pin. None is an open wire."""
        per_kohm = 1 / self.parallel_kohm if self.parallel_kohm else 0
        if temp_c is not None:
            per_kohm += math.exp(self.beta_k * (1 / 298.15 - 1 / (temp_c + 273.15))) / self.r25_kohm
        return RAIL_V / (1 + self.pullup_kohm * per_kohm)


@dataclass(frozen=True)
class Multiplexer:
    """The cell and both thermistors share a pin. These are the voltages of the one on the FETs."""

    hot_v: float = between(0.01, 3.3)
    cooled_v: float = between(0.01, 3.3)
    open_v: float = between(0.01, 3.3)


@dataclass(frozen=True)
class FastView:
    """An amplifier on the shunt, for the short detector and for two comparators that see dips."""

    v_per_a: float = between(0.001, 10)
    zero_v: float = between(0.2, 2.5)
    tolerance_pct: float = between(0, 20, 3)
    error_a: float = between(0, 10, 0.1)  # at a comparator, noise included


@dataclass(frozen=True)
class Lease:
    """How long the driver circuit keeps a gate on after a heartbeat."""

    min_ms: float = between(3, 19, 9)
    max_ms: float = between(3, 19, 15)


@dataclass(frozen=True)
class Latch:
    """How far the ESP32's short-circuit comparator may be from the part's typical figures."""

    tolerance_pct: float = between(0, 20, 3.5)
    error_mv: float = between(0, 300, 28)  # the worst offset, as VM
    delay_tolerance_pct: float = between(0, 50, 12)


@dataclass(frozen=True)
class Board:
    """With no `switch` it only watches, and has no `vm` or `cell` either."""

    name: str
    mcu: Literal["rp2040", "rp2350", "esp32", "esp32s3", "esp32c3"]
    pins: Pins
    ina219: Ina219
    vm: Vm | None = None
    cell: CellInput | None = None
    switch: Switch | None = None
    thermistor: Thermistor = Thermistor()
    lease: Lease = Lease()
    supply: Literal["usb", "cell"] = "usb"
    description: str = ""
    latch: Latch = Latch()
    side: Literal["low", "high"] = "low"  # the switch is in the minus lead, or the plus lead
    radio: bool = False  # a Pico W: a UF2 for it needs the MicroPython that has the radio
    multiplexer: Multiplexer | None = None
    fast_view: FastView | None = None

    @property
    def is_rp2(self) -> bool:
        return self.mcu in ("rp2040", "rp2350")

    @property
    def reads_pack(self) -> bool:
        """Whether the `vm` pin has the pack's voltage, and not VM itself."""
        return self.side == "high" and not (self.vm and self.vm.differential)

    @property
    def cuts(self) -> bool:
        return self.switch is not None

    @property
    def path_mohm(self) -> float:
        """Through the switch, without the shunt."""
        return 2 * self.switch.fet_mohm + self.switch.ballast_mohm if self.switch else 0

    @property
    def series_mohm(self) -> float:
        return self.path_mohm + self.ina219.shunt_mohm

    @property
    def has_fast_short(self) -> bool:
        return self.cuts and (self.is_rp2 or self.pins.short is not None)

    def as_dict(self) -> dict[str, Any]:
        """The board as the firmware takes it."""
        return dataclasses.asdict(self)

    def own_limits(self, settings: Settings, current_gain: float = 1) -> dict[str, float]:
        """The settings that it puts in place of the IC's, which it could not read or carry."""
        return board_limits(dict(settings), self.as_dict(), current_gain)

    def check_temperature_windows(self, settings: dict[str, Any]) -> None:
        """Refuse a temperature window that this board would never trip on."""
        try:
            check_fit(settings, self.as_dict())
        except ValueError as error:
            raise CellguardError(f"board {self.name}: {error}") from error
