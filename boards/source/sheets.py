"""Where each component stands in the schematic. One function draws one block."""

from canvas import Canvas, Point


def _driver(c: Canvas, ref: str, out: Point, pull_down: str = "") -> None:
    """A section of U1, with the resistor that holds its first input low."""
    first, second = c.section(ref, out)
    first_net, second_net = c.parts[ref].nets[:2]
    left = (out[0] - 5.2, first[1])
    c.wire(left, first)
    if pull_down:
        c.down(pull_down, (left[0] + 0.7, left[1]), "left")
    if second_net == first_net:
        c.wire(second, (second[0] - 0.4, first[1]))
    else:
        c.wire(second, (second[0] - 0.4, second[1] - 0.7))


def power(c: Canvas) -> None:
    c.wire((3, -2.2), (12, -2.2))
    c.two("R1", (12, -2.2), (16.5, -2.2))
    c.two("D3", (3.8, -2.2), (3.8, -7), "left")
    c.wire((5, -2.2), (5, -3.2))
    c.two("C10", (5, -3.2), (8, -3.2), "bottom")
    c.two("R45", (8, -3.2), (11, -3.2), "bottom")
    c.note((5, -0.55), "The cell goes on the left, and the load and the charger on the right.")
    c.text((3, -7), "CELL−", "left")
    c.wire((3, -7), (5, -7))
    c.fet("Q1", (7, -7), (5, -7), "bottom")
    c.fet("Q2", (9, -7), (11, -7), "bottom")
    c.wire((7, -7), (9, -7))
    c.wire((11, -7), (13, -7))
    c.wire((12.5, -7), (12.5, -8))
    c.two("R2", (16.5, -7), (13, -7))
    c.text((17.5, -7), "(PACK−)")
    c.note((2.7, -9.4), "Q1 and Q2 share a heat sink, tab to tab. Only this block carries amps.")


def current(c: Canvas) -> None:
    pins = {"IN+": (11, -3), "IN−": (11, -7), "SDA": (14, -5.4), "SCL": (14, -8.4), "VS": (14, -3)}
    c.box("U2", (11, -2.4), (3, 6.6), pins)
    c.label((12.5, -9), "0")
    for y, guard, capacitor in (-3, "Q12", "C2"), (-7, "Q13", "C3"):
        if guard in c.parts:
            c.fet(guard, (2.8, y), (4.8, y), "bottom")
            c.wire((4.8, y), (11, y))
            c.down(capacitor, (6, y))
        else:
            c.wire((2, y), (11, y))
    if "R17" in c.parts:
        c.down("R17", (8.5, -3))
        c.note((12, -0.55), "Take CELL+ and PACK+ from R1's own leads.")
    else:
        c.note((12, -0.55), "R1 and U2 are the breakout.")
    c.wire((14, -3), (14.6, -2.4))
    for ref, bus_y in (("R18", -5.4), ("R19", -8.4)):
        c.wire((14, bus_y), (18, bus_y))
        c.up(ref, (16, bus_y))


def discharge_driver(c: Canvas) -> None:
    _driver(c, "U1A", (10, -3), "R3" if "U5A" not in c.parts else "")
    c.wire((10, -3), (11.5, -3))
    if "U5A" in c.parts:
        c.wire((11, -3), (11, -4.4))
    c.two("R4", (11.5, -3), (14, -3))
    c.wire((14, -3), (16.5, -3))
    c.down("R5", (14.5, -3))
    c.down("C1", (18.5, -5))
    c.supply("U1A", (2.7, -7))


def mcu(c: Canvas) -> None:
    for y, net, text in (
        (-2, "v5", "the MCU board's USB supply (VBUS, 5V or VIN): 4.5 to 5.25 V"),
        (-3, "v3", "the MCU board's 3.3 V output"),
        (-4, "0", "the MCU board's ground. It meets CELL− once, at Q1's source lead"),
    ):
        c.label((2, y), net)
        c.text((2.5, y), text)
    c.note((2.7, -6), "USB ground is CELL−. An earthed charger, load or scope clip on VM")
    c.note((2.7, -6.6), "bridges both FETs, and nothing is protected.")


def charge_driver(c: Canvas) -> None:
    _driver(c, "U1B", (10, -3), "R6")
    c.wire((10, -3), (11.5, -3))
    if "U5A" in c.parts:
        c.wire((10.5, -3), (10.5, -5))
    c.fet("Q3", (13.5, -3), (11.5, -3), "bottom")
    c.two("R7", (13.5, -3), (16.5, -3))
    c.two("D1", (16.5, -3), (20, -3))
    c.wire((16.5, -3), (16.5, -4.8))
    c.two("D2", (16.5, -4.8), (19, -4.8), "bottom")
    c.wire((19, -4.8), (20.5, -4.8))
    c.two("R8", (19.5, -4.8), (19.5, -9.5), "left")
    collector, emitter = c.bipolar("Q4", (20.5, -4.8))
    c.wire((20, -3), (30.5, -3))
    c.wire(emitter, (emitter[0], -3))
    c.wire(collector, (collector[0], -6.8), (24, -6.8))
    c.two("R9", (collector[0], -6.8), (collector[0], -9.5))
    collector, emitter = c.bipolar("Q5", (24, -6.8))
    c.wire(collector, (collector[0], -3))
    c.wire(emitter, (emitter[0], -9.5))
    c.two("R10", (28.5, -3), (28.5, -9.5))
    c.wire((19.5, -9.5), (30.5, -9.5))
    c.note((2.7, -8), "Q3, D1 and D2 let the gate float with VM, above 5 V or below ground.")
    c.note((2.7, -8.6), "Q4 and Q5 empty it into Q2's own source, with no supply.")


def _pull(c: Canvas, *refs: str) -> None:
    driver, hold, shifter, bleed, upper, lower, pull = refs
    _driver(c, driver, (10, -6), hold)
    c.wire((10, -6), (10.4, -6))
    c.fet(shifter, (12.4, -6), (10.4, -6), "bottom")
    c.wire((12.4, -6), (13.4, -6))
    for ref, drain, source in ((upper, -3.2, -5.2), (lower, -8.8, -6.8)):
        c.wire(c.fet(ref, (17, drain), (17, source), "left"), (13.4, -6))
    c.wire((17, -5.2), (17, -6.8))
    c.two(bleed, (13.4, -6), (17, -6))
    c.wire((17, -2.4), (17, -3.2))
    c.two(pull, (13, -2.4), (17, -2.4))


def pull_up(c: Canvas) -> None:
    _pull(c, "U1C", "R11", "Q6", "R12", "Q7", "Q8", "R13")
    c.wire((17, -6), (19.8, -6))
    c.down("R44", (19.8, -6))


def pull_down(c: Canvas) -> None:
    _pull(c, "U1D", "R14", "Q9", "R15", "Q10", "Q11", "R16")


def vm_input(c: Canvas) -> None:
    plus, minus = c.section("U3A", (14.5, -3.625))
    c.two("R20", (4.5, -3), (8, -3))
    c.wire((8, -3), plus)
    c.two("R21", (8, -3), (8, -7))
    c.wire((8, -7), (5, -7))
    c.up("R22", (5, -7), "left")
    c.down("R23", (5, -7), "left")
    c.wire(minus, (11.5, -6))
    c.two("R24", (15.5, -6), (11.5, -6), "bottom")
    c.down("R25", (11.5, -6), "left")
    c.wire((14.5, -3.625), (16.5, -3.625))
    c.wire((15.5, -3.625), (15.5, -6))
    c.down("C4", (18, -6.5))
    c.supply("U3A", (8, -9.4))


def cell_input(c: Canvas) -> None:
    plus, minus = c.section("U3B", (10.5, -5.625))
    c.two("R26", (2, -5), (5, -5))
    c.wire((5, -5), plus)
    c.up("R27", (5.4, -5))
    c.down("R28", (5.4, -5), "left")
    c.wire(minus, (7.7, -7.4), (11.1, -5.625))
    c.wire((10.5, -5.625), (11.7, -5.625))
    c.up("R29", (17, -3.6))
    c.wire((17, -3.6), (17, -6))
    c.down("TH1", (17, -6), "left")
    c.wire((17, -4.2), (16.2, -4.2))
    if "R30" in c.parts:
        c.wire((17, -6), (19, -6))
        c.down("R30", (19, -6))
    c.note((13.5, -9.4), "TH1 is on the FETs' heat sink.")


def lease(c: Canvas) -> None:
    c.wire((4.7, -7), (5.2, -7))
    c.down("R31", (5.2, -7), "left")
    c.two("C5", (5.2, -7), (8, -7))
    c.down("R32", (8, -7), "left")
    c.wire((8, -7), c.fet("Q14", (10.5, -5.6), (10.5, -7.6), "left"))
    c.up("R33", (10.5, -5.6), "left")
    c.down("C6", (14, -5.6))
    plus, minus = c.section("U4A", (24, -4.975))
    c.wire((10.5, -5.6), minus)
    c.wire((17, plus[1]), plus)
    c.wire((20.5, plus[1]), (20.5, -2.2))
    c.two("R36", (25, -2.2), (20.5, -2.2))
    c.wire((25, -2.2), (25, -4.975))
    c.wire((24, -4.975), (28.5, -4.975))
    c.up("R37", (26.5, -4.975))
    c.up("R34", (33, -5))
    c.down("R35", (33, -5))
    c.wire((33, -5), (35, -5))
    c.down("C7", (39, -4))
    c.supply("U4A", (17, -8.2), " Unused sections: + to ground, − to HALF, output open.")
    c.note((17, -8.8), "Each rising edge empties C6. LEASE falls when C6 is half full.")


def latch(c: Canvas) -> None:
    plus, minus = c.section("U4B", (12.5, -3.625))
    c.wire(plus, (8.5, -2.6))
    c.wire((5.5, minus[1]), minus)
    c.up("R38", (5.5, minus[1]), "left")
    c.two("R39", (5.5, minus[1]), (5.5, -7), "left")
    c.wire((5.5, -7), (8.8, -7))
    c.down("R40", (8.8, -7))
    c.fet("Q15", (5.5, -7), (5.5, -9), "left")
    plus, minus = c.section("U4C", (21, -4.25))
    c.wire((12.5, -3.625), plus)
    c.up("R41", (14.5, -3.625))
    c.down("C8", (14.5, -3.625))
    c.wire(minus, (18, -5.8))
    c.up("R42", (22.5, -4.25))

    set_input, set_feedback = c.section("U5A", (28.5, -4.6))
    clear_feedback, clear_input = c.section("U5B", (34, -4.95))
    c.wire((21, -4.25), set_input)
    c.wire((28.5, -4.6), clear_feedback)
    c.wire((34, -4.95), (35, -4.95))
    c.wire(set_feedback, (25, -5.8))
    c.wire(clear_input, (30.5, -7), (32, -7))
    c.down("R43", (30.5, -7))
    c.down("C9", (39, -7))

    first, second = c.section("U5C", (20, -11))
    c.wire((14, first[1]), first)
    c.down("R3", (14.8, first[1]), "left")
    c.wire(second, (second[0] - 0.4, first[1]))
    first, second = c.section("U5D", (26, -11.35))
    c.wire((20, -11), first)
    c.wire(second, (22.5, -12.5))
    c.wire((26, -11.35), (26.6, -11.35))
    c.supply("U5A", (31, -12.2))
    c.note((31, -12.8), "R39, R40 and R41 depend on the IC: these are for 10 A, 200 µs.")


def draw(c: Canvas, title: str) -> str:
    c.text((0, 1.7), title, size=20)
    c.note((0, 0.7), "Labels with the same name are joined. Orange ones are MCU pins.")
    blocks = [
        (power, (0, 0), (22, 10), "Power path"),
        (current, (22, 0), (22, 10), "Current and cell voltage"),
        (discharge_driver, (0, -10), (22, 8), "Discharge gate"),
        (charge_driver, (0, -18), (44, 10.5), "Charge gate"),
        (pull_up, (0, -28.5), (22, 10), "VM pull-up"),
        (pull_down, (22, -28.5), (22, 10), "VM pull-down"),
        (vm_input, (0, -38.5), (22, 10), "VM input"),
        (cell_input, (22, -38.5), (22, 10), "Second cell reading, and thermistor"),
        (mcu, (22, -10), (22, 8), "MCU"),
    ]
    if "U4A" in c.parts:
        blocks.append((lease, (0, -48.5), (44, 10.2), "Gate timeout"))
    if "U5A" in c.parts:
        blocks.append((latch, (0, -58.7), (44, 14), "Short-circuit latch"))
    for function, origin, size, name in blocks:
        c.block(origin, size, name)
        function(c)
    return c.svg()
