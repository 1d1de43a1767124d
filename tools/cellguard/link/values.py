"""Values as people type them: 1.5, 1,5, 1500mA, off."""

import difflib
import math
import re
from collections.abc import Sequence
from typing import Any

from cellguard.errors import CellguardError
from cellguard.firmware.rules.limits import WINDOW_KEYS
from cellguard.firmware.rules.settings import DETECTORS, FIGURES, OPTIONS, TRAIT_RANGES, TRAITS

DEFAULT = "default"  # takes a figure back to the part's own

_OHMS = {"": 1, "m": 1e-3, "milli": 1e-3}
# Spellings, casefolded. Nothing here comes in mega, so MA and MV are taken as milli.
_KINDS: dict[str, dict[str, float]] = {
    "a voltage": {"v": 1, "volt": 1, "volts": 1, "mv": 1e-3},
    "a current": {"a": 1, "amp": 1, "amps": 1, "ma": 1e-3},
    "a time": {"s": 1, "sec": 1, "ms": 1e-3, "msec": 1e-3, "us": 1e-6, "μs": 1e-6, "min": 60},
    "a temperature": {"c": 1, "°c": 1, "ºc": 1, "degc": 1, "℃": 1},
    "a resistance": {p + ohm: size for p, size in _OHMS.items() for ohm in ("ohm", "ohms", "ω")},
}
_SHOWN = {"v": "V", "a": "A", "c": "°C", "mohm": "mΩ", "us": "µs"}
_QUANTITY = re.compile(r"([-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[-+]?\d{1,3})?)\s*(\S*)", re.ASCII)
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
_MAX_CHARACTERS = 64
_SWITCHES = {
    **dict.fromkeys(("true", "on", "yes", "1"), True),
    **dict.fromkeys(("false", "off", "no", "0"), False),
}
_WINDOW_C = (-100, 200)  # only to tell a decimal comma from a thousands separator
_RANGES: dict[str, Any] = FIGURES | TRAIT_RANGES | dict.fromkeys(WINDOW_KEYS, _WINDOW_C)
_OPTIONAL = {*WINDOW_KEYS, *TRAIT_RANGES, *(key for keys in DETECTORS for key in keys)}


def quantity(name: str, text: str, unit: str, plausible: tuple[float, float]) -> float:
    """The value in `unit`, which a bare number is taken to have.

    1,500 could be either of two numbers. It is the one that is plausible, if only one is.
    """
    kind, sizes = next(item for item in _KINDS.items() if unit in item[1])
    typed = " ".join(text.replace("−", "-").casefold().split())
    match = _QUANTITY.fullmatch(typed) if len(typed) <= _MAX_CHARACTERS else None
    if not match or (match[2] or unit) not in sizes:
        raise CellguardError(
            f"{name} is {text[:_MAX_CHARACTERS]!r}: give {kind}, as a number in "
            f"{_SHOWN.get(unit, unit)} or with its unit"
        )
    scale = sizes[match[2] or unit] / sizes[unit]
    value = float(f"{float(match[1].replace(',', '.')) * scale:.7g}")
    if not math.isfinite(value):
        raise CellguardError(f"{name} is {text!r}, which is out of all range")
    if _MAYBE_THOUSANDS.fullmatch(match[1]):
        large = float(f"{value * 1000:.7g}")
        fits = [each for each in (value, large) if plausible[0] <= each <= plausible[1]]
        if len(fits) == 2:
            raise CellguardError(
                f"{name} is {text!r}, which could be {value:g} or {large:g} "
                f"{_SHOWN.get(unit, unit)}: write it with a point or with no separator"
            )
        return fits[0] if fits else value
    return value


def _setting(key: str, text: str) -> Any:
    word = text.strip().casefold()
    if word == DEFAULT:
        return DEFAULT
    if key in _RANGES:
        if word in ("none", "off") and key in _OPTIONAL:
            return None
        return quantity(key, text, key.rpartition("_")[2], _RANGES[key])
    if word == "none" and OPTIONS.get(key, False) is None:
        return None
    if word not in _SWITCHES:
        raise CellguardError(f"{key} is {text!r}: give on, off or {DEFAULT}")
    return _SWITCHES[word]


def as_typed(value: object) -> str:
    """A setting as `set` would take it."""
    if isinstance(value, bool):
        return "on" if value else "off"
    return "none" if value is None else f"{value:g}" if isinstance(value, float) else str(value)


def _pairs(words: Sequence[str]) -> list[str]:
    """Put together again what the shell split at spaces: `key = 1500 mA`."""
    pairs: list[str] = []
    for word, following in zip(words, [*words[1:], ""], strict=True):
        begins = following.startswith("=") or ("=" in word and not word.startswith("="))
        if begins or not pairs:
            pairs.append(word)
        else:
            pairs[-1] += " " + word
    return pairs


def parse_assignments(words: Sequence[str]) -> dict[str, Any]:
    """KEY=VALUE words as values. `part` and `corner` stay text."""
    keys = ["part", "corner", *FIGURES, *TRAITS, *OPTIONS]
    values: dict[str, Any] = {}
    for pair in _pairs(words) if words else ():
        name, equals, text = pair.partition("=")
        key = name.strip().lower().replace("-", "_")
        if not equals or not text.strip():
            raise CellguardError(f"{pair!r} has no value: write KEY=VALUE, as in overcurrent_a=1.5")
        if key not in keys:
            near = difflib.get_close_matches(key[:_MAX_CHARACTERS], keys, 1)
            hint = f"did you mean {near[0]}? " if near else ""
            raise CellguardError(f"unknown setting {name!r}: {hint}The keys are {', '.join(keys)}")
        if key in values:
            raise CellguardError(f"{key} is given twice")
        values[key] = text.strip() if key in keys[:2] else _setting(key, text)
    return values
