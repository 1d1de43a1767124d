"""Which hole each leg and wire of the watch and the starter goes in."""

from breadboard import BLACK, GREY, RED, Breadboard, Point
from packages import LEGS, TERMINALS

_BLUE, _GREEN, _ORANGE, _PURPLE, _TEAL = "#1e66d0", "#2e9e44", "#ef7c00", "#8e44ad", "#00939c"


def _notes(b: Breadboard, at: Point, *lines: str) -> None:
    for index, line in enumerate(lines):
        b.text((at[0], at[1] + 0.85 * index), line, 16, anchor="start")


def _breakout(b: Breadboard) -> None:
    """The breakout, and its four wires to the Pico."""
    header = {"SDA": 4, "SCL": 6, "GND": 8, "VCC": 10}
    screws = {"VIN-": 20.5, "VIN+": 23}
    b.rect((2.5, 17.3), (11, 7.2), "#27408b")
    b.text((6.6, 21.2), "U1  INA219 breakout", 17, "white")
    b.text((6.6, 22.2), "Go by the names on yours", 14, "white")
    b.rect((12, 19.5), (1.5, 4.5), "#3fa45b")
    for name, x in header.items():
        b.text((x, 18.9), name, 14, "white")
    for name, y in screws.items():
        b.dot((12.75, y), 0.5, "#d5d8dc")
        b.text((11.8, y), name.replace("-", "−"), 14, "white", "end")
    places = {n: (x, 18) for n, x in header.items()} | {n: (12.75, y) for n, y in screws.items()}
    b.module("U1", {name: places[name] for name in TERMINALS["INA219_BREAKOUT"]})
    b.wire("j5", "U1 VCC", _ORANGE, (5, -3.7), (-1.5, -3.7), (-1.5, 16.5), (10, 16.5))
    b.wire("a8", "U1 GND", BLACK, (8, 16))
    b.wire("a6", "U1 SDA", _BLUE, (6, 14.7), (4, 14.7))
    b.wire("a7", "U1 SCL", _GREEN, (7, 15.5), (6, 15.5))


def _cell(b: Breadboard, x: int) -> None:
    """With its plus end at column x, and its minus lead to the rail."""
    b.rect((x, 22), (8, 2), "#dfe8f5", 0.4)
    b.text((x + 4, 23), "Li-ion cell", 17)
    b.text((x + 0.8, 23), "+", 24, RED)
    b.text((x + 7.2, 23), "−", 24)
    b.terminal("cell +", (x, 23), "cell")
    b.terminal("cell -", (x + 8, 23), "0")
    b.wire("cell -", f"bottom{x + 9}", BLACK, (x + 9, 23), amps=True)


def _prototype(b: Breadboard, x: int) -> None:
    """With its plus terminal at column x, and its minus lead to the rail."""
    b.rect((x - 1, 16.5), (7, 3.2), "#eeeeee")
    b.text((x + 2.5, 18.2), "Your prototype", 17)
    b.text((x + 2.5, 19), "and its charger", 14)
    b.text((x, 17.3), "+", 24, RED)
    b.text((x + 5, 17.3), "−", 24)
    b.terminal("prototype +", (x, 16.5), "pack")
    b.terminal("prototype -", (x + 5, 16.5), "0")
    b.wire("prototype -", f"bottom{x + 5}", BLACK, amps=True)


def watch(b: Breadboard) -> str:
    b.text((-1.5, -5.3), "pico-watch: it only watches, and cuts nothing", 24, anchor="start")
    b.base(30)
    b.pico(8, 18, 36)
    _breakout(b)
    b.wire("a18", "bottom18", BLACK)
    _prototype(b, 20)
    b.wire("U1 VIN-", "prototype +", RED, (16, 20.5), (16, 15.3), (20, 15.3), amps=True)
    _cell(b, 19)
    b.wire("cell +", "U1 VIN+", RED, amps=True)
    _notes(
        b,
        (-1.5, 26),
        "Keep the cell's own protection, or a fuse at its plus end. Connect the cell last.",
        "Check its polarity with a meter: a reversed cell destroys the INA219.",
        "Thick wires carry the load. Wires that cross are not joined.",
    )
    return b.svg((-2.5, -6.5), (35, 35.5))


def _to_92(b: Breadboard, x: float, y: float) -> None:
    b.rect((x, y), (3, 2), BLACK, 0.3)
    b.text((x + 1.5, y + 1), "2N7000", 14, "white")
    for index, leg in enumerate(LEGS["2N7000"]):
        b.line([(x + 0.5 + index, y + 2.1), (x + 0.5 + index, y + 3.3)], GREY, 4)
        b.text((x + 0.5 + index, y + 3.9), leg, 16)
    lines = "Q3 and Q4: flat face towards you,", "legs down, as on the breadboard."
    _notes(b, (x + 3.8, y + 0.5), *lines, "A BS170 is the other way round.")


def _sot_23(b: Breadboard, x: float, y: float) -> None:
    pads = ((2.5, -1), (0.5, -1), (1.5, 1))  # pins 1 to 3 from above, as on the breadboard
    for leg, (dx, way) in zip(LEGS["AO3401A"], pads, strict=True):
        b.line([(x + dx, y + 2), (x + dx, y + 2 + 1.2 * way)], GREY, 9)
        b.text((x + dx, y + 2 + 1.9 * way), leg, 16)
    b.rect((x, y + 1.3), (3, 1.4), BLACK, 0.1)
    b.text((x + 1.5, y + 2), "AO3401A", 14, "white")
    lines = (
        "Q1 and Q2 from above, each on a six-pin",
        "SOT-23 adapter. The single leg is towards you.",
    )
    _notes(b, (x + 3.8, y + 0.5), *lines, "Trace each leg to its pin with a meter.")


def _starter_parts(b: Breadboard) -> None:
    b.sot_23("Q1", 28)
    b.sot_23("Q2", 34)
    b.to_92("Q3", "g22")
    b.to_92("Q4", "g39")
    b.two("R1", "h30", "h34")
    b.two("R2", "i36", "i28")
    b.two("R3", "i23", "i27")
    b.two("R4", "i40", "i44")
    b.two("R5", "e51", "f51")
    b.two("R6", "i51", "i55")
    b.two("R7", "f49", "e49")
    b.two("R8", "e56", "f56")
    b.two("R9", "i56", "i60")
    b.two("C1", "g51", "g55")
    b.two("C2", "g56", "g60")
    b.two("D1", "h45", "h49")


def _starter_wires(b: Breadboard) -> None:
    for column in 8, 22, 27, 39, 44, 55, 60:
        b.wire(f"j{column}", f"top{column}", BLACK)
    b.wire("a18", "bottom18", BLACK)
    signals = (
        (15, 23, _BLUE),
        (14, 40, _GREEN),
        (12, 45, _PURPLE),
        (10, 51, _TEAL),
        (9, 56, _ORANGE),
    )
    for lane, (start, end, color) in enumerate(signals):
        y = -3.7 - 0.6 * lane
        b.wire(f"j{start}", f"j{end}", color, (start, y), (end, y))
    b.wire("f24", "g30", _BLUE, (26.5, 4), (26.5, 3))
    b.wire("f41", "g36", _GREEN, (37.5, 4), (37.5, 3))
    b.wire("c35", "c49", _TEAL)
    b.wire("d49", "d51", _TEAL)
    b.wire("j28", "j34", RED, amps=True)


def starter(b: Breadboard) -> str:
    b.text((-1.5, -7.5), "pico-starter: for loads up to about 1 A", 24, anchor="start")
    b.base(60)
    b.pico(8, 18, 33, 36)
    _starter_parts(b)
    _starter_wires(b)
    _breakout(b)
    b.wire("U1 VIN-", "a29", RED, (29, 20.5), amps=True)
    b.wire("U1 VIN+", "a56", _ORANGE, (12.75, 25.3), (56, 25.3))
    _prototype(b, 35)
    b.wire("a35", "prototype +", RED, amps=True)
    b.rect((23, 22.5), (5, 1), "#f7f7f7", 0.4)
    b.text((25.5, 23), f"F1 {b.parts['F1'].label}", 14)
    b.module("F1", {"in": (28, 23), "out": (23, 23)})
    b.wire("F1 out", "U1 VIN+", RED, amps=True)
    _cell(b, 33)
    b.wire("cell +", "F1 in", RED, amps=True)
    _to_92(b, -1, 27)
    _sot_23(b, 14.5, 27)
    _notes(
        b,
        (33, 27.5),
        "Connect the cell last. Check its polarity with a meter: reversed, it destroys the INA219.",
        "Thick wires carry the load: keep them short. Wires that cross are not joined.",
        "Any hole of a − rail will do. If your rails are split in the middle, bridge the gaps.",
        "The Pico's circles have its pin numbers, which are not its GP numbers.",
        "G is the gate, S the source and D the drain.",
    )
    return b.svg((-2.5, -8.7), (65, 41))
