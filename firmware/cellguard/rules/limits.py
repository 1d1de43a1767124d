"""Turns settings, which have a datasheet's names and units, into the integers that are compared."""

# ruff: noqa: F403, F405  (it names nearly every fault)

from array import array

from .faults import *
from .portable import const
from .settings import WINDOW_KEYS as WINDOW_KEYS  # programs import it from here
from .settings import check_settings

NEVER = const(0x3FFFFFFF)  # the largest integer that a 32-bit MicroPython does not allocate

# The same for every part.
ZERO_VOLT_MV = const(1800)
REVERSE_CELL_MV = const(-300)
REVERSE_CHARGER_MV = const(500)  # VM above the cell
POWER_DOWN_VM_MV = const(1500)
WAKE_MV = const(1300)  # the cell above VM
DIODE_MV = const(750)  # a body diode's drop, for where VM is inferred and not measured
ROOM_DC = const(250)  # and likewise for the temperature
WINDOW_HYSTERESIS_DC = const(30)
ZERO_C_DK = const(2732)
SETTLE_US = const(2000)  # what VM needs after a gate opens, and so the usual delay of a release

# Limits.words. None is negative: charge currents and VM below ground are given by their size, and
# temperatures in tenths of a kelvin. A detector that the part lacks has NEVER.
OVERCHARGE_MV = const(0)
OVERCHARGE_RELEASE_MV = const(1)
OVERDISCHARGE_MV = const(2)
OVERDISCHARGE_RELEASE_MV = const(3)
OVERCURRENT_MA = const(4)
OVERCURRENT2_MA = const(5)
SHORT_CIRCUIT_MA = const(6)
CHARGE_OVERCURRENT_MA = const(7)
LOAD_MV = const(8)
CHARGER_MV = const(9)
EARLY_RELEASE_MV = const(10)
RELEASE_DROP_MV = const(11)
CHARGER_OVERVOLTAGE_MV = const(12)
CHARGER_OVERVOLTAGE_RELEASE_MV = const(13)
ZERO_VOLT_INHIBIT_MV = const(14)
HOT_DK = const(15)
HOT_RELEASE_DK = const(16)
CHARGE_MIN_DK = const(17)
CHARGE_MAX_DK = const(18)
DISCHARGE_MIN_DK = const(19)
DISCHARGE_MAX_DK = const(20)
HOT_FAULT = const(21)
RECOVERIES = const(22)
ZERO_VOLT_CHARGING = const(23)
SELF_RELEASE = const(24)
OVERCHARGE_LATCH = const(25)
SHORT_ABOVE_OVERCHARGE = const(26)
HAS_REVERSE_CELL = const(27)
HAS_REVERSE_CHARGER = const(28)
TRIP_US = const(29)  # then a slot for each delay
RELEASE_US = const(58)
_WORDS = const(87)


class Limits:
    """Raises ValueError for an unknown key or an absurd value, unless they are `checked` already.

    A board that cannot resolve the part's small VM levels gives the smallest that it can.
    After changing an attribute, call `pack` before a Protector is given them.
    """

    def __init__(
        self, settings: dict, load_min_mv: int = 1, charger_min_mv: int = 1, checked: bool = False
    ) -> None:
        if not checked:
            check_settings(settings, True)

        def scaled(key: str, absent: int = NEVER, factor: int = 1000) -> int:
            value = settings.get(key)
            return absent if value is None else round(value * factor)

        self.overcharge_mv = scaled("overcharge_v")
        self.overcharge_release_mv = scaled("overcharge_release_v", 0)
        self.overdischarge_mv = scaled("overdischarge_v")
        self.overdischarge_release_mv = scaled("overdischarge_release_v")
        self.overcurrent_ma = scaled("overcurrent_a")
        self.overcurrent2_ma = scaled("overcurrent2_a")
        self.short_circuit_ma = scaled("short_circuit_a")
        self.charge_overcurrent_ma = -scaled("charge_overcurrent_a")

        load_mv = round(settings["overcurrent_a"] * settings["on_resistance_mohm"])
        charger_mv = scaled("charger_present_v", scaled("charger_detect_v", -load_mv))
        self.load_mv = max(load_mv, load_min_mv)
        self.charger_mv = min(charger_mv, -charger_min_mv)
        self.early_release_mv = min(scaled("charger_detect_v", -NEVER), -charger_min_mv)
        self.release_drop_mv = scaled("overload_release_drop_v")
        self.charger_overvoltage_mv = scaled("charger_overvoltage_v")
        self.charger_overvoltage_release_mv = scaled("charger_overvoltage_release_v")
        self.zero_volt_inhibit_mv = scaled("zero_volt_inhibit_v", ZERO_VOLT_MV)

        self.hot_fault = OVERTEMPERATURE
        self.overtemperature_dc = scaled("overtemperature_c", NEVER, 10)
        self.overtemperature_release_dc = scaled("overtemperature_release_c", NEVER, 10)
        self.windows_dc = tuple(
            scaled(key, NEVER if "max" in key else -NEVER, 10) for key in WINDOW_KEYS
        )

        self.zero_volt_charging = settings.get("zero_volt_charging", True)
        self.locked_start = settings.get("locked_start", False)
        self.self_release = settings.get("overdischarge_self_release", False)
        self.overcharge_latch = settings.get("overcharge_latch", False)
        self.short_above_overcharge = settings.get("short_above_overcharge", True)
        self.reverse_cell = settings.get("reverse_cell", True)
        self.reverse_charger = settings.get("reverse_charger", True)

        self.trip_us = {
            OVERCHARGE: scaled("overcharge_delay_ms"),
            OVERDISCHARGE: scaled("overdischarge_delay_ms"),
            OVERCURRENT: scaled("overcurrent_delay_ms"),
            OVERCURRENT2: scaled("overcurrent2_delay_ms"),
            SHORT_CIRCUIT: scaled("short_circuit_delay_us", NEVER, 1),
            CHARGE_OVERCURRENT: scaled("charge_overcurrent_delay_ms"),
            OVERTEMPERATURE: 10_000,
            BOARD_OVERTEMPERATURE: 10_000,
            CHARGE_TEMPERATURE: 10_000,
            DISCHARGE_TEMPERATURE: 10_000,
            REVERSE_CHARGER: 2_000,
            SENSOR_FAULT: 3_000,  # rides out a garbled transfer, and ends before the lease
            FET_STUCK: 50_000,
        }
        self.release_us = release_us = {1 << index: SETTLE_US for index in range(len(NAMES))}
        release_us[OVERCHARGE] = scaled("overcharge_release_delay_ms", SETTLE_US)
        release_us[OVERDISCHARGE] = scaled("overdischarge_release_delay_ms", SETTLE_US)
        release_us[OVERCURRENT] = scaled("overcurrent_release_delay_ms", SETTLE_US)
        release_us[SHORT_CIRCUIT] = release_us[OVERCURRENT]
        release_us[CHARGE_OVERCURRENT] = scaled("charge_overcurrent_release_delay_ms", SETTLE_US)
        release_us[SENSOR_FAULT] = release_us[FET_STUCK] = 100_000
        release_us[BODY_DIODE] = 1_000_000
        # A release's own delay follows the wait, and counts towards the time to recovery.
        for wait, key, held in (
            (RECOVERY, "recovery_ms", RECOVERS),
            (OVERCHARGE_RECOVERY, "overcharge_recovery_ms", OVERCHARGE),
        ):
            if recovery_us := scaled(key, 0):
                wait_us = recovery_us - min(release_us[bit] for bit in release_us if bit & held)
                if wait_us > 0:
                    self.trip_us[wait] = wait_us
        self.pack()

    def pack(self) -> None:
        """Lay the limits out as `words`, which machine code reads without a look-up."""
        temperatures_dc = (self.overtemperature_dc, self.overtemperature_release_dc)
        words = [
            self.overcharge_mv,
            self.overcharge_release_mv,
            self.overdischarge_mv,
            self.overdischarge_release_mv,
            self.overcurrent_ma,
            self.overcurrent2_ma,
            self.short_circuit_ma,
            -self.charge_overcurrent_ma,
            self.load_mv,
            -self.charger_mv,
            -self.early_release_mv,
            self.release_drop_mv,
            self.charger_overvoltage_mv,
            self.charger_overvoltage_release_mv,
            self.zero_volt_inhibit_mv,
        ]
        words += [min(max(dc + ZERO_C_DK, 0), NEVER) for dc in temperatures_dc + self.windows_dc]
        words += [
            self.hot_fault,
            sum(self.trip_us) & (RECOVERY | OVERCHARGE_RECOVERY),
            self.zero_volt_charging,
            self.self_release,
            self.overcharge_latch,
            self.short_above_overcharge,
            self.reverse_cell,
            self.reverse_charger,
        ]
        words += [0] * (_WORDS - TRIP_US)
        for first, delays_us in (TRIP_US, self.trip_us), (RELEASE_US, self.release_us):
            for fault, delay_us in delays_us.items():
                words[first + fault % DELAY_SLOTS] = min(delay_us, NEVER)
        self.words = array("i", words)
