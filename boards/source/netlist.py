"""Reads a board's netlist, which is where every value and connection is stated."""

import re
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass
from pathlib import Path

_SCALES = {"p": 1e-12, "n": 1e-9, "u": 1e-6, "m": 1e-3, "": 1, "k": 1e3, "Meg": 1e6}
_PREFIXES = {"u": "µ", "Meg": "M"}
_DEFAULT_SPECS = {"R": "1 %", "C": "ceramic"}
_LABELS = {"FUSE_2A": "2 A fuse", "INA219_BREAKOUT": "INA219 breakout"}


class MiswiredError(Exception):
    """A drawing and the netlist differ."""


@dataclass(frozen=True)
class Component:
    """A resistor, a capacitor, a device, or one section of an IC, such as U1A."""

    ref: str
    nets: tuple[str, ...]
    value: str  # as SPICE writes it, or the device's type
    spec: str

    @property
    def package(self) -> str:
        return self.ref.rstrip("ABCD")

    @property
    def label(self) -> str:
        unit = {"R": "Ω", "C": "F"}.get(self.ref[0])
        return with_unit(self.value, unit) if unit else _LABELS.get(self.value, self.value)


def in_order(ref: str) -> tuple[str, int]:
    """The key that sorts R2 before R10."""
    return re.sub(r"\d.*", "", ref), int(re.sub(r"\D", "", ref) or 0)


def _split(value: str) -> tuple[str, str]:
    digits = value.rstrip("pnumkMeg")
    return digits, value.removeprefix(digits)


def number(value: str) -> float:
    digits, prefix = _split(value)
    return float(digits) * _SCALES[prefix]


def with_unit(value: str, unit: str) -> str:
    digits, prefix = _split(value)
    return f"{digits} {_PREFIXES.get(prefix, prefix)}{unit}"


def _lines(path: Path) -> list[str]:
    lines = []
    for line in path.read_text(encoding="utf-8").splitlines():
        included = line.removeprefix(".include ")
        lines += _lines(path.parent / included) if included != line else [line]
    return lines


def read(path: Path) -> dict[str, Component]:
    """The components by reference. A 0 V source is a wire: its first net becomes its second."""
    text = re.sub(r"(?ms)^\.subckt.*?^\.ends", "", "\n".join(_lines(path)))
    for name, value in re.findall(r"(\w+)=(\S+)", " ".join(re.findall(r"(?m)^\.param.*", text))):
        text = text.replace(f"{{{name}}}", value)
    wires = dict(re.findall(r"(?m)^V\w+ (\w+) (\w+) 0$", text))
    components = {}
    for line in re.findall(r"(?m)^[RCX].*", text):
        element, _, spec = line.partition(" ; ")
        name, *nets, value = element.split()
        ref = name.removeprefix("X")
        spec = spec or _DEFAULT_SPECS.get(name[0], "")
        components[ref] = Component(ref, tuple(wires.get(net, net) for net in nets), value, spec)
    return components


def islands(joins: Iterable[tuple[object, object]]) -> Callable[[object], object]:
    """A function that gives the same result for all places that are joined."""
    parents: dict[object, object] = {}

    def root(item: object) -> object:
        return root(parents[item]) if item in parents else item

    for a, b in joins:
        if root(a) != root(b):
            parents[root(a)] = root(b)
    return root


def check_wiring(
    missing: Collection[str],
    joins: Iterable[tuple[object, object]],
    found: Iterable[tuple[str, object, str]],
) -> None:
    """Refuse a drawing unless its joined places are exactly the nets.

    `found` has each terminal's owner, its place, and the net that it should be on.
    """
    if missing:
        raise MiswiredError(f"not drawn: {', '.join(sorted(missing))}")
    root = islands(joins)
    net_of: dict[object, str] = {}
    island_of: dict[str, object] = {}
    for what, place, net in found:
        if (other := net_of.setdefault(root(place), net)) != net:
            raise MiswiredError(f"{what}: {net} is drawn joined to {other}")
        if island_of.setdefault(net, root(place)) != root(place):
            raise MiswiredError(f"{what}: {net} is drawn in two pieces")
