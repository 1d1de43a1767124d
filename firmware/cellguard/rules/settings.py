"""What a set of settings may hold. The host and the board refuse the same things with this file."""

# The lowest and highest value of each figure. The voltages are what a Li-ion cell survives.
FIGURES = {
    "overcharge_v": (3.4, 4.6),
    "overcharge_release_v": (3.0, 4.6),
    "overdischarge_v": (1.9, 3.5),
    "overdischarge_release_v": (1.9, 3.9),
    "overcurrent_a": (0.01, 200),
    "short_circuit_a": (0.02, 1000),
    "charge_overcurrent_a": (0.01, 200),
    "charger_detect_v": (-2, -0.005),
    "overcharge_delay_ms": (1, 10_000),
    "overdischarge_delay_ms": (1, 10_000),
    "overcurrent_delay_ms": (1, 10_000),
    "short_circuit_delay_us": (1, 5000),
    "charge_overcurrent_delay_ms": (1, 10_000),
    "overtemperature_c": (40, 160),
    "overtemperature_release_c": (20, 155),
    "on_resistance_mohm": (0.5, 1000),
}

# How an IC can differ from the usual one, which has none of these figures.
TRAIT_RANGES = {
    "charger_present_v": (-2, -0.005),
    "zero_volt_inhibit_v": (0.1, 1.8),
    "overload_release_drop_v": (0.5, 2.5),
    "recovery_ms": (0, 10_000),
    "overcharge_recovery_ms": (0, 10_000),
    "overcurrent2_a": (0.01, 1000),
    "overcurrent2_delay_ms": (0.1, 10_000),
    "charger_overvoltage_v": (4.5, 30),
    "charger_overvoltage_release_v": (4.4, 30),
    "overcharge_release_delay_ms": (0.1, 10_000),
    "overdischarge_release_delay_ms": (0.1, 10_000),
    "overcurrent_release_delay_ms": (0.1, 10_000),
    "charge_overcurrent_release_delay_ms": (0.1, 10_000),
}
# All the traits, as the usual IC has them.
TRAITS = dict(
    dict.fromkeys(TRAIT_RANGES),
    overdischarge_self_release=False,
    overcharge_latch=False,
    short_above_overcharge=True,
    reverse_cell=True,
    reverse_charger=True,
)

# The detectors that a part may lack. Each then has None for all of its figures.
DETECTORS = (
    ("charge_overcurrent_a", "charge_overcurrent_delay_ms"),
    ("overtemperature_c", "overtemperature_release_c"),
    ("charger_detect_v",),
    ("overcharge_release_v",),
    ("overcurrent2_a", "overcurrent2_delay_ms"),
    ("charger_overvoltage_v", "charger_overvoltage_release_v"),
)

# What goes beyond the ICs, with the defaults. None leaves a window open, or `sleep` to the board.
OPTIONS = {
    "zero_volt_charging": True,
    "locked_start": False,
    "charge_min_c": None,
    "charge_max_c": None,
    "discharge_min_c": None,
    "discharge_max_c": None,
    "sleep": None,
}
WINDOW_KEYS = ("charge_min_c", "charge_max_c", "discharge_min_c", "discharge_max_c")
_WINDOW_RANGE_C = (-25, 100)
_WINDOW_MIN_WIDTH_C = 10  # room for the hysteresis at both ends

# true = gain * reading + offset, with the largest corrections that a working INA219 could need.
CALIBRATION = {"cell_gain": 1, "cell_offset_v": 0, "current_gain": 1, "current_offset_a": 0}
_CELL_GAIN_RANGE = (0.97, 1.03)
_CELL_OFFSET_RANGE_V = (-0.05, 0.05)
_CURRENT_GAIN_RANGE = (0.8, 1.25)  # solder and leads add to a shunt of a few mΩ
_SHUNT_OFFSET_MAX_MV = 0.5

SHUNT_RANGE_MV = 320
SHUNT_USABLE_MV = 310  # leaves room for the sensor's own error below the clip

# (lower, higher, whether they may be equal)
_ORDER = (
    ("overcharge_release_v", "overcharge_v", True),
    ("overdischarge_v", "overdischarge_release_v", True),
    ("overdischarge_release_v", "overcharge_release_v", False),
    ("overdischarge_release_v", "overcharge_v", False),
    ("overcurrent_a", "short_circuit_a", False),
    ("overtemperature_release_c", "overtemperature_c", False),
    ("overcurrent_a", "overcurrent2_a", False),
    ("overcurrent2_a", "short_circuit_a", False),
    ("overcurrent2_delay_ms", "overcurrent_delay_ms", False),
    ("charger_overvoltage_release_v", "charger_overvoltage_v", False),
)


def _check_number(key: str, value: object, bounds: tuple) -> None:
    low, high = bounds
    if isinstance(value, bool) or not isinstance(value, (int, float)) or not low <= value <= high:
        raise ValueError(f"{key} is {value}: it must be a number from {low} to {high}")


def check_settings(settings: dict, may_omit: bool = False) -> None:
    """Raise ValueError, with the reason, unless these settings make sense together.

    A detector that the IC lacks has None. With `may_omit`, its keys can be left out instead.
    """
    for key, value in settings.items():
        if key in WINDOW_KEYS or key in TRAIT_RANGES:
            if value is not None:
                _check_number(key, value, TRAIT_RANGES.get(key, _WINDOW_RANGE_C))
        elif key in OPTIONS or key in TRAITS:
            if not isinstance(value, bool) and value is not OPTIONS.get(key, False):
                raise ValueError(f"{key} is {value}: it must be true or false")
        elif key not in FIGURES:
            known = ", ".join(sorted(list(FIGURES) + list(TRAITS) + list(OPTIONS)))
            raise ValueError(f"unknown setting {key}: the settings are {known}")
    lacking: tuple = ()
    for keys in DETECTORS:
        given = [key for key in keys if settings.get(key) is not None]
        if not given:
            lacking += keys
        elif len(given) < len(keys):
            raise ValueError(" and ".join(keys) + " go together: give both, or neither")
    for key, bounds in FIGURES.items():
        if key not in lacking or not (may_omit or key in settings):
            _check_number(key, settings.get(key), bounds)
    if "overcharge_release_v" in lacking and not settings.get("overcharge_latch"):
        raise ValueError("only an IC with overcharge_latch = true can lack overcharge_release_v")
    for lower, higher, may_equal in _ORDER:
        low, high = settings.get(lower), settings.get(higher)
        if low is not None and high is not None and (low > high or (low == high and not may_equal)):
            other = ", or equal to it" if may_equal else ""
            raise ValueError(f"{lower} ({low}) must be below {higher} ({high}){other}")
    for lower, higher in (WINDOW_KEYS[:2], WINDOW_KEYS[2:]):
        low, high = settings.get(lower), settings.get(higher)
        if low is not None and high is not None and high - low < _WINDOW_MIN_WIDTH_C:
            raise ValueError(f"{lower} must be at least {_WINDOW_MIN_WIDTH_C} below {higher}")


def check_calibration(calibration: dict, board: dict) -> None:
    """Raise ValueError for a correction too large to be anything but a mistake."""
    offset_a = _SHUNT_OFFSET_MAX_MV / board["ina219"]["shunt_mohm"]
    ranges = {
        "cell_gain": _CELL_GAIN_RANGE,
        "cell_offset_v": _CELL_OFFSET_RANGE_V,
        "current_gain": _CURRENT_GAIN_RANGE,
        "current_offset_a": (-offset_a, offset_a),
    }
    for key, bounds in ranges.items():
        _check_number(key, calibration.get(key), bounds)


def path_mohm(board: dict) -> float:
    """Of the switch, with both FETs on."""
    return 2 * board["switch"]["fet_mohm"] + board["switch"]["ballast_mohm"]


def reads_pack(board: dict) -> bool:
    """Whether the `vm` input has the pack's voltage, and not VM itself."""
    return board.get("side") == "high" and not (board["vm"] or {}).get("differential")


def check_fit(settings: dict, board: dict) -> None:
    """Raise ValueError for a temperature window that this board would never trip on."""
    thermistor = board["thermistor"]
    for key in WINDOW_KEYS:
        value = settings.get(key)
        if value is not None and thermistor["place"] != "cell":
            raise ValueError(f'{key} needs a board whose thermistor has place = "cell"')
        if value is not None and value <= thermistor["min_c"]:
            raise ValueError(f"{key} is {value:g}: this board reads to {thermistor['min_c']:g} C")
