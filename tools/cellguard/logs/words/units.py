"""Units in their usual spellings."""

import functools
import re
import unicodedata
from typing import NamedTuple

DAY_S = 86400


class Unit(NamedTuple):
    """`kind` is time, voltage, current or temperature. SI value = scale * reading + offset."""

    kind: str
    symbol: str
    scale: float = 1.0
    offset: float = 0.0


# No mega: `MA` and `MV` are capitals for milli. `æ` is a DOS code page's µ, read as Windows'.
_PREFIXES = {
    ("", 1.0): [""],
    ("m", 1e-3): ["m", "milli", "mili"],
    ("µ", 1e-6): ["u", "μ", "æ", "âμ", "micro", "mikro"],
    ("n", 1e-9): ["n", "nano"],
    ("p", 1e-12): ["p", "pico"],
}
_BASES = {
    ("time", "s"): "s sec secs second seconds sek sekunden seg segundos secondes 秒 с",  # noqa: RUF001
    ("voltage", "V"): "v volt volts vdc dcv voltdc voltios в",
    ("current", "A"): "a amp amps ampere amperes ampère adc dca ampdc amperios а",  # noqa: RUF001
}
UNITS = {
    prefix + spelling: Unit(kind, symbol_prefix + symbol, scale)
    for (kind, symbol), spellings in _BASES.items()
    for spelling in spellings.split()
    for (symbol_prefix, scale), prefixes in _PREFIXES.items()
    for prefix in prefixes
}
for _spellings, _unit in (
    ("millis мс", UNITS["ms"]),
    ("micros", UNITS["us"]),
    ("nanos", UNITS["ns"]),
    ("мв", UNITS["mv"]),
    ("ма", UNITS["ma"]),
    ("min mins minute minutes minuten", Unit("time", "min", 60)),
    ("h hr hrs hour hours std stunden", Unit("time", "h", 3600)),
    ("d day days", Unit("time", "d", DAY_S)),
    ("c °c degc degreesc celsius oc â°c", Unit("temperature", "°C")),
    ("f °f degf fahrenheit", Unit("temperature", "°F", 5 / 9, -160 / 9)),
    ("k kelvin", Unit("temperature", "K", 1, -273.15)),
):
    UNITS |= dict.fromkeys(_spellings.split(), _unit)

# Units of what a log holds beside time, voltage and current: charge, power, rates, raw counts.
OTHER = Unit("other", "")
_OTHER = re.compile(
    r"[mμuk]?(a[.·*-]?h(rs?)?|w[.·*-]?(h(rs?)?)?|watts?|j|ohms?|ω|hz|va|coulombs?)|%|pct|percent"
    r"|counts?|cnt|lsb|[mμu]?[avwc]h?/[a-z].{0,4}"
)


def fold(text: str) -> str:
    """One spelling for µ and μ, full-width brackets, ℃ and letter case."""
    return unicodedata.normalize("NFKC", text).lower()


@functools.lru_cache(maxsize=4096)
def parse_unit(text: str) -> Unit | None:
    text = re.sub(r"[\s()\[\]{}]|\.$", "", re.sub(r"^\W*in ", "", fold(text)))
    return UNITS.get(text) or (OTHER if _OTHER.fullmatch(text) else None)
