"""Draws a netlist's components with schemdraw, and refuses a drawing that is wired otherwise.

Each loose end of a lead or a wire gets the name of its net, or the ground symbol.
"""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import schemdraw
from netlist import Component, check_wiring, islands
from packages import IC_PINS, SUPPLY_PINS
from schemdraw import elements, logic

Point = tuple[float, float]

_FONT_SIZE = 13
_NET_COLOR = "#1a56a8"
_PIN_COLOR = "#b3400c"
_NOTE_COLOR = "#555555"
_NET_NAMES = {"cell": "CELL+", "pack": "PACK+", "vm": "VM", "v5": "5V", "v3": "3V3"}
_POINTS_PER_UNIT = 36
_LABEL_SHIFT = 0.1  # that schemdraw adds
_SIDES = {"left": (-1, 0), "right": (1, 0), "top": (0, 1), "bottom": (0, -1)}
_TEXT_ANCHORS = {-1: "right", 0: "center", 1: "left"}
_P_TYPES = ("BSS84", "AO3401A", "BC557B")
_SYMBOLS = {
    "R": elements.ResistorIEC,
    "C": elements.Capacitor,
    "D": elements.Diode,
    "F": elements.FuseIEC,
    "1.5KE6.8CA": elements.DiodeTVS,
}


def _on(point: Point, start: Point, end: Point) -> bool:
    return all(min(a, b) <= c <= max(a, b) for a, b, c in zip(start, end, point, strict=True))


def _outwards(end: Point, ends: Sequence[Point]) -> str:
    """The side to which this end of a component or a wire points."""
    dx, dy = (sum(end[axis] - other[axis] for other in ends) for axis in (0, 1))
    return max(_SIDES, key=lambda side: _SIDES[side][0] * dx + _SIDES[side][1] * dy)


class Canvas:
    """Coordinates count from `origin`, which each block of the drawing sets."""

    def __init__(self, parts: Mapping[str, Component], pin_names: Mapping[str, str]) -> None:
        self.parts = parts
        self.origin: Point = (0, 0)
        self._pin_names = pin_names
        self._drawing = schemdraw.Drawing(canvas="svg", show=False)
        self._drawing.config(fontsize=_FONT_SIZE, lw=1.3, bgcolor="white", margin=0.4)
        self._terminals: dict[str, list[Point]] = {}
        self._segments: list[tuple[Point, Point]] = []

    def _at(self, point: Point) -> Point:
        return round(point[0] + self.origin[0], 2), round(point[1] + self.origin[1], 2)

    def _place(self, ref: str, element: elements.Element, *anchors: str) -> list[Point]:
        self._drawing.add(element)
        x, y = self.origin
        points = [(element.absanchors[a][0] - x, element.absanchors[a][1] - y) for a in anchors]
        self._terminals[ref] = [self._at(point) for point in points]
        return points

    def text(
        self, point: Point, text: str, side: str = "right", color: str = "black", size: float = 0
    ) -> None:
        """Each line is set on its baseline, which every SVG viewer puts in the same place."""
        dx, dy = _SIDES[side]
        size = size or _FONT_SIZE
        height = 1.15 * size / _POINTS_PER_UNIT
        lines = text.splitlines()
        top = point[1] + 0.17 * dy + height * len(lines) * (dy + 1) / 2
        style: dict[str, Any] = {
            "halign": _TEXT_ANCHORS[dx],
            "valign": "base",
            "fontsize": size,
            "color": color,
        }
        for index, line in enumerate(lines):
            x, y = point[0] + 0.2 * dx, top - height * (index + 0.8)
            at = self._at((x - _LABEL_SHIFT, y - _LABEL_SHIFT))
            self._drawing.add(elements.Label().at(at).right().label(line, "center", 0, **style))

    def note(self, point: Point, text: str) -> None:
        self.text(point, text, color=_NOTE_COLOR)

    def block(self, origin: Point, size: Point, title: str) -> None:
        """A frame whose top left corner becomes the origin."""
        self.origin = origin
        frame = elements.Rect((0, 0), (size[0], -size[1])).at(origin).right()
        self._drawing.add(frame.color("#bbbbbb").linewidth(0.8))
        self.text((0.2, -0.55), title, size=17)

    def _name(self, ref: str, start: Point, end: Point, side: str, clearance: float) -> None:
        dx, dy = _SIDES[side]
        at = ((start[0] + end[0]) / 2 + clearance * dx, (start[1] + end[1]) / 2 + clearance * dy)
        self.text(at, f"{ref}\n{self.parts[ref].label}", side)

    def two(self, ref: str, start: Point, end: Point, side: str = "") -> None:
        """A part with two leads, in the netlist's order. `side` is where its name goes."""
        symbol = _SYMBOLS.get(self.parts[ref].value, _SYMBOLS.get(ref[0], elements.Thermistor))()
        self._place(ref, symbol.endpoints(self._at(start), self._at(end)), "start", "end")
        side = side or ("right" if start[0] == end[0] else "top")
        self._name(ref, start, end, side, 0.25 if ref[0] in _SYMBOLS else 0.5)

    def down(self, ref: str, top: Point, side: str = "") -> None:
        self.two(ref, top, (top[0], top[1] - 2), side)

    def up(self, ref: str, bottom: Point, side: str = "") -> None:
        self.two(ref, (bottom[0], bottom[1] + 2), bottom, side)

    def fet(self, ref: str, drain: Point, source: Point, gate_side: str) -> Point:
        """Drain and source are 2 apart. Return the gate."""
        p_type = self.parts[ref].value in _P_TYPES
        symbol = (elements.PMos if p_type else elements.NMos)(diode=True).scale(1.2)
        first, last = (source, drain) if p_type else (drain, source)
        way = (round((last[0] - first[0]) / 2), round((last[1] - first[1]) / 2))
        angle, usual = {
            (0, -1): (0, "left"),
            (1, 0): (90, "bottom"),
            (0, 1): (180, "right"),
            (-1, 0): (270, "top"),
        }[way]
        symbol.at(self._at(first)).theta(angle)
        if gate_side != usual:
            symbol.reverse()
        _, gate, _ = self._place(ref, symbol, "drain", "gate", "source")
        side = {"left": "right", "right": "left", "top": "bottom", "bottom": "top"}[gate_side]
        self._name(ref, drain, source, side, 0.5)
        return gate

    def bipolar(self, ref: str, base: Point) -> tuple[Point, Point]:
        """Return the collector and the emitter."""
        symbol = elements.BjtPnp if self.parts[ref].value in _P_TYPES else elements.BjtNpn
        element = symbol(circle=True).at(self._at(base)).right()
        collector, _, emitter = self._place(ref, element, "collector", "base", "emitter")
        self._name(ref, collector, emitter, "right", 0.3)
        return collector, emitter

    def section(self, ref: str, out: Point) -> tuple[Point, Point]:
        """A gate or an amplifier, pointing right. Return its inputs; an amplifier's + is first."""
        kind = self.parts[ref].value
        if is_gate := kind.startswith("74"):
            element = (logic.And if kind.endswith("08") else logic.Nor)().scale(1.4)
        else:
            element = elements.Opamp().flip()
        element.right().anchor("out").at(self._at(out))
        points = self._place(ref, element, *(("in1", "in2") if is_gate else ("in2", "in1")), "out")
        shifts = (0.1, 0.1, 0.1) if is_gate else (-0.2, -0.2, 0.2)
        for (x, y), pin, shift in zip(points, IC_PINS[kind][ref[-1]], shifts, strict=True):
            self.text((x + shift, y - 0.08), str(pin), "top", _NOTE_COLOR, 10)
        above = (out[0] - (1.3 if is_gate else 0.4), out[1])
        self._name(ref, above, above, "top", 0.7)
        return points[0], points[1]

    def box(self, ref: str, corner: Point, size: Point, pins: Mapping[str, Point]) -> None:
        """An IC as a rectangle, with its pins in the netlist's order on its sides."""
        self._drawing.add(elements.Rect((0, 0), (size[0], -size[1])).at(self._at(corner)).right())
        self._name(ref, corner, (corner[0] + size[0], corner[1]), "top", 0)
        for name, point in pins.items():
            self.text(point, name, "right" if point[0] == corner[0] else "left")
        self._terminals[ref] = [self._at(point) for point in pins.values()]

    def supply(self, ref: str, point: Point, extra: str = "") -> None:
        """Say where an IC's supply pins go."""
        part = self.parts[ref]
        plus, minus = SUPPLY_PINS[part.value]
        rail = _NET_NAMES[part.nets[-1]]
        self.note(point, f"{part.package}: pin {plus} to {rail}, pin {minus} to ground.{extra}")

    def wire(self, *points: Point) -> None:
        """Goes across, then up or down, from each point to the next."""
        for start, end in pairwise(map(self._at, points)):
            for a, b in pairwise((start, (end[0], start[1]), end)):
                if a != b:
                    self._segments.append((a, b))
                    self._drawing.add(elements.Line().endpoints(a, b))

    def label(self, point: Point, net: str, side: str = "left") -> None:
        if net == "0":
            self._drawing.add(elements.Ground().at(self._at(point)).right())
            return
        self._drawing.add(elements.Dot(open=True).at(self._at(point)).color(_NET_COLOR))
        name = self._pin_names.get(net) or _NET_NAMES.get(net, net.upper())
        self.text(point, name, side, _PIN_COLOR if net in self._pin_names else _NET_COLOR)

    def _finish(self) -> None:
        """Label the loose ends, put a dot on each junction, and check the whole."""
        self.origin = 0, 0
        groups: list[Sequence[Point]] = [*self._terminals.values(), *self._segments]
        owners = {point: ends for ends in groups for point in ends}
        joins: list[tuple[object, object]] = [
            (point, start)
            for start, end in self._segments
            for point in owners
            if _on(point, start, end)
        ]
        found = [
            (ref, point, net)
            for ref, terminals in self._terminals.items()
            for point, net in zip(terminals, self.parts[ref].nets, strict=False)
        ]
        island = islands(joins)
        nets = {island(point): net for _, point, net in found}
        for point, ends in owners.items():
            passing = sum(_on(point, *s) and point not in s for s in self._segments)
            branches = sum(point in group for group in groups) + 2 * passing
            if branches == 1:
                self.label(point, nets[island(point)], _outwards(point, ends))
                joins.append((point, nets[island(point)]))
            elif branches > 2:
                self._drawing.add(elements.Dot().at(point))
        check_wiring(self.parts.keys() - self._terminals.keys(), joins, found)

    def svg(self) -> str:
        self._finish()
        head, _, body = self._drawing.get_imagedata("svg").decode().partition(">")
        # Some viewers ignore a background colour, and show black lines on a dark page.
        paper = '<rect x="-50%" y="-50%" width="200%" height="200%" fill="white" />'
        return f"{head}>{paper}{body}\n"
