"""How near a recording or a simulation came to each limit, in size and in time."""

import math
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from cellguard.firmware.rules import faults
from cellguard.firmware.rules.limits import Limits
from cellguard.parts import Part

NONE = -(2**31)  # lower than any level
_CLOSE = 0.8  # of a current limit
_MATTERS = 0.25  # a pass rests on every rule that came this close


class Rule(NamedTuple):
    """`sign` turns the signal so that more is worse."""

    key: str  # of the limit in the settings, where None means that the part lacks the rule
    signal: str
    sign: int
    unit: str
    counts: int  # of the signal, in one unit
    reach: float | None = None  # a gap that is as far from a trip as a third of a current limit
    strict: bool = False  # the limit itself does not trip

    @property
    def side(self) -> tuple[str, int]:
        return self.signal, self.sign

    def limit(self, settings: Mapping[str, Any]) -> Any:
        """As the signal reads it, so a charge current is negative."""
        return settings[self.key] * (self.sign if self.unit == "A" else 1)


RULES = {
    "overcurrent": Rule("overcurrent_a", "current_ma", 1, "A", 1000),
    "overcurrent2": Rule("overcurrent2_a", "current_ma", 1, "A", 1000),
    "short_circuit": Rule("short_circuit_a", "current_ma", 1, "A", 1000),
    "charge_overcurrent": Rule("charge_overcurrent_a", "current_ma", -1, "A", 1000),
    "overcharge": Rule("overcharge_v", "cell_mv", 1, "V", 1000, 0.25, strict=True),
    "overdischarge": Rule("overdischarge_v", "cell_mv", -1, "V", 1000, 0.25, strict=True),
    "overtemperature": Rule("overtemperature_c", "temp_dc", 1, "°C", 10, 25),
}


@dataclass(frozen=True)
class Miss:
    """How near a rule came to a trip. Values are sizes in `unit`, so a charge current is positive.

    If the limit was `crossed`, `duration_s` is the longest time beyond it and `peak` the extreme
    of that time. If not, `held` is the most that lasted the whole delay, and `peak` the extreme.
    """

    fault: str
    unit: str
    limit: float
    delay_s: float
    crossed: bool
    peak: float
    held: float | None
    duration_s: float | None
    closeness: float  # 1 would be a trip


class Envelope:
    """The most that a signal held for each duration, and its longest stay at each level.

    A subclass fills it: `replay` from blocks of rows, and the simulator from its steps.
    """

    def __init__(self) -> None:
        self.peak = NONE
        self.held: dict[int, int] = {}  # by duration in µs
        self.longest: dict[int, tuple[int, int]] = {}  # by level: (µs, the peak in that time)

    def watch(self, duration_us: int, level: int | None = None) -> None:
        self.held.setdefault(duration_us, NONE)
        if level is not None:
            self.longest.setdefault(level, (-1, NONE))


def rules_of(settings: dict[str, Any], signals: Collection[str] | None = None) -> list[str]:
    """The rules that the part has, on these signals or on any."""
    rules = {fault: rule for fault, rule in RULES.items() if settings.get(rule.key) is not None}
    return [fault for fault, rule in rules.items() if signals is None or rule.signal in signals]


def trip_point(fault: str, settings: dict[str, Any]) -> tuple[int, int]:
    """The delay, and the lowest level of the turned signal that runs it."""
    rule = RULES[fault]
    level = rule.sign * round(rule.limit(settings) * rule.counts)
    return Limits(settings).trip_us[getattr(faults, fault.upper())], level + rule.strict


def nearest(settings: dict[str, Any], envelopes: Mapping[tuple[str, int], Envelope]) -> list[Miss]:
    """For a run with no trip, the nearest first.

    A limit that was crossed beats any other, except a current limit that was all but reached.
    """
    found = rules_of(settings, [signal for signal, _ in envelopes])
    misses = [_miss(fault, settings, envelopes[RULES[fault].side]) for fault in found]
    close = _CLOSE if any(miss.crossed for miss in misses) else math.inf

    def rank(miss: Miss) -> tuple[bool, float]:
        return miss.crossed or (miss.unit == "A" and miss.closeness >= close), miss.closeness

    return sorted(misses, key=rank, reverse=True)


def _miss(fault: str, settings: dict[str, Any], envelope: Envelope) -> Miss:
    rule = RULES[fault]
    delay_us, level = trip_point(fault, settings)
    limit = settings[rule.key]

    def size(counts: int) -> float:
        return max(0, counts) / 1000 if rule.unit == "A" else rule.sign * counts / rule.counts

    length_us, peak = envelope.longest[level]
    held = None if envelope.held[delay_us] == NONE else size(envelope.held[delay_us])
    if crossed := length_us >= 0:
        closeness = length_us / delay_us
    else:
        peak = envelope.peak
        reached = (size(peak) + (size(peak) if held is None else held)) / 2
        closeness = math.exp(-abs(limit - reached) / rule.reach) if rule.reach else reached / limit
    duration_s = length_us / 1e6 if crossed else None
    delay_s, closeness = delay_us / 1e6, round(closeness, 6)
    return Miss(fault, rule.unit, limit, delay_s, crossed, size(peak), held, duration_s, closeness)


def rests_on(
    part: Part, corner: str, tripped: str | None, misses: Sequence[Miss]
) -> tuple[list[str], list[str]]:
    """Of the parameters behind a verdict: those assumed, and those with no published tolerance."""
    near = [miss.fault for miss in misses if miss.closeness >= _MATTERS or miss.crossed]
    keys = [
        key
        for fault in ([tripped] if tripped else near)
        for key in part.figures
        if re.fullmatch(rf"{fault}_(delay_)?(v|a|c|ms|us)", key)
    ]
    corners = ("early", "late") if corner == "typ" else (corner,)
    untoleranced = {key for end in corners for key in part.without_tolerance(end)}
    assumed = [key for key in keys if part.figures[key].basis == "assumed"]
    return assumed, [key for key in keys if key in untoleranced]


def duration(seconds: float) -> str:
    for unit, size_s, from_s in (
        ("h", 3600, 7200),
        ("min", 60, 600),
        ("s", 1, 1),
        ("ms", 1e-3, 1e-3),
    ):
        if seconds >= from_s:
            return f"{seconds / size_s:.4g} {unit}"
    return f"{seconds * 1e6:.4g} µs"


def describe(miss: Miss) -> str:
    """As in `0.32 A for 2 ms against 0.2 A for 10 ms`."""
    limit = f"{miss.limit:g} {miss.unit} for {duration(miss.delay_s)}"
    peak = f"{miss.peak:g} {miss.unit}"
    if miss.duration_s is not None:
        return f"{peak} for {duration(miss.duration_s)} against {limit}"
    if miss.held == miss.peak:
        return f"{peak} for {duration(miss.delay_s)} against {limit}"
    return f"at worst {peak} against {limit}"
