"""One row of a datasheet."""

from dataclasses import dataclass, field

_UNITS = {"v": "V", "a": "A", "us": "µs", "ms": "ms", "c": "°C"}


@dataclass(frozen=True)
class Figure:
    """`basis` is datasheet, derived or assumed. Without `typ` there is a `max`."""

    min: float | None
    typ: float | None
    max: float | None
    basis: str
    source: str = field(default="", compare=False)


@dataclass(frozen=True)
class Flag:
    """One of two ways to behave."""

    value: bool
    basis: str
    source: str = field(default="", compare=False)


def unit(key: str) -> str:
    return _UNITS[key.rpartition("_")[2]]


def nominal(key: str, figure: Figure) -> float:
    """The typical value, or else the middle of the window. A level with only a maximum is that."""
    if figure.typ is not None:
        return figure.typ
    assert figure.max is not None
    if figure.min is None and not key.endswith(("_ms", "_us")):
        return figure.max
    return ((figure.min or 0) + figure.max) / 2
