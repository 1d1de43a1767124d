"""Where each component stands in the schematics of the watch and the starter."""

from canvas import Canvas, Point


def _breakout(c: Canvas, left: Point) -> Point:
    """In the plus lead, from `left`. Return where that lead goes on."""
    x, y = left
    pins = {
        "VIN+": left,
        "VIN−": (x + 4, y),
        "SDA": (x, y - 1.4),
        "SCL": (x, y - 2.4),
        "VCC": (x + 4, y - 1.4),
        "GND": (x + 4, y - 2.4),
    }
    c.box("U1", (x, y + 0.6), (4, 3.6), pins)
    c.wire(pins["SDA"], (x - 0.6, y - 1.4))
    c.wire(pins["SCL"], (x - 0.6, y - 2.4))
    c.wire(pins["VCC"], (x + 4.6, y - 1.4))
    c.wire(pins["GND"], (x + 4.6, y - 3))
    return pins["VIN−"]


def _heading(c: Canvas, title: str) -> None:
    c.text((0, 1.7), title, size=16)  # a larger one runs off the watch's page in a wide font
    c.note((0, 0.7), "Orange labels are the Pico's pins. 3V3 is its pin 36.")
    c.note((0, 0.1), "Ground is one wire: CELL−, PACK− and the Pico's ground.")


def watch(c: Canvas, title: str) -> str:
    _heading(c, title)
    c.wire((2, -3), (6, -3))
    c.wire(_breakout(c, (6, -3)), (14, -3))
    return c.svg()


def _switch(c: Canvas, x: float, way: int, *refs: str) -> None:
    """A FET whose source is at x and whose drain is that way, and what drives it."""
    fet, pull_up, driver, pull_down = refs
    gate_x, gate_y = c.fet(fet, (x + 2 * way, -3), (x, -3), "bottom")
    inner = x - 1.2 * way
    c.two(pull_up, (inner, -6.5), (inner, -3), "left" if way > 0 else "right")
    c.wire((inner, -6.5), (gate_x, -6.5))
    c.wire((gate_x, gate_y), (gate_x, -7.5))
    side = "right" if way > 0 else "left"
    _, pin_y = gate = c.fet(driver, (gate_x, -7.5), (gate_x, -9.5), side)
    c.wire(gate, (gate_x + 3.4 * way, pin_y))
    c.down(pull_down, (gate_x + 2.4 * way, pin_y), side)


def _divider(c: Canvas, x: float, *refs: str) -> None:
    upper, lower, capacitor = refs
    c.two(upper, (x, -13.5), (x, -16), "left")
    c.two(lower, (x, -16), (x, -18.5), "left")
    c.wire((x, -16), (x + 3, -16))
    c.two(capacitor, (x + 1.8, -16), (x + 1.8, -18.5))


def starter(c: Canvas, title: str) -> str:
    _heading(c, title)
    c.two("F1", (2, -3), (5, -3))
    c.wire((5, -3), (8, -3))
    c.wire((6, -3), (6, -2.2))
    c.wire(_breakout(c, (8, -3)), (15.5, -3))
    _switch(c, 17.5, -1, "Q1", "R1", "Q3", "R3")
    c.wire((17.5, -3), (24.5, -3))
    _switch(c, 24.5, 1, "Q2", "R2", "Q4", "R4")
    c.wire((26.5, -3), (31, -3))
    c.note((14.8, -0.9), "Blocks a charge")
    c.note((23.5, -0.9), "Blocks a discharge")
    _divider(c, 4, "R8", "R9", "C2")
    _divider(c, 13, "R5", "R6", "C1")
    c.two("D1", (25, -16), (28, -16))
    c.two("R7", (28, -16), (31, -16))
    c.note((2.5, -20), "The second cell reading")
    c.note((11.5, -20), "The pack's voltage")
    c.note((22, -20), "The probe, which finds that an overload is gone")
    return c.svg()
