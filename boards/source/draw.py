"""Writes each hand-built board's pictures, parts list and wiring table.

Run `python boards/source/draw.py` after changing a netlist or a board file.
"""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import layouts
import netlist
import sheets
import small_sheets
from breadboard import Breadboard
from canvas import Canvas
from netlist import Component
from packages import PICO_PINS

from cellguard.board import Board, load_board
from cellguard.parts import shipped_parts
from cellguard.selftest.inputs import resistor_for

BOARDS_DIR = Path(__file__).parents[1]

LOW_SIDE = ("pico", "pico-breakout", "esp32", "esp32-s3", "esp32-nolatch")
# Each one's schematic, its layout, its page in docs/, and the size of its breadboard.
ON_A_BREADBOARD = {
    "pico-watch": (small_sheets.watch, layouts.watch, "watch", "half size or more"),
    "pico-starter": (small_sheets.starter, layouts.starter, "starter", "full size"),
}

# R39 and R40 by short-circuit current, and R41 by delay.
LATCH_LEVELS = {10: ("1.91k", "2.1k"), 20: ("2.43k", "2.21k"), 40: ("3.48k", "2.61k")}
LATCH_DELAYS = {160: "22.6k", 200: "28.7k"}

_MCUS = {
    "rp2040": ("Raspberry Pi Pico", "GP", "VBUS (pin 40)", "3V3 OUT (pin 36)", "AGND (pin 33)"),
    "esp32": ("ESP32 development board", "GPIO", "5V", "3V3", "GND"),
    "esp32s3": ("ESP32-S3 development board", "GPIO", "5V", "3V3", "GND"),
}
_DEVICES = {
    "IRLB3813": "N-MOSFET, TO-220, 30 V, at most 2.6 mΩ at 4.5 V, threshold at least 1.35 V",
    "BSS138": "N-MOSFET, SOT-23, threshold at most 1.5 V (a 2N7000 will not do)",
    "BSS84": "P-MOSFET, SOT-23",
    "AO3401A": "P-MOSFET, SOT-23, threshold at most 1.3 V",
    "2N7000": "N-MOSFET, TO-92",
    "1.5KE6.8CA": "TVS diode, two-way (CA), 1500 W",
    "FUSE_2A": "fast, 5 × 20 mm, in a holder with leads",
    "INA219_BREAKOUT": "as sold: 0.1 Ω shunt (R100), address 0x40, header and screw terminal",
    "BC547B": "NPN, TO-92",
    "BC557B": "PNP, TO-92",
    "1N4148": "signal diode (a Schottky leaks too much)",
    "NTC10K": "NTC thermistor, 10 kΩ, B 3950, both 1 %, rated for 150 °C or more",
    "INA219": "on a breakout, at address 0x40",
    "MCP6022": "dual op-amp, DIP-8, rail to rail, 10 MHz, offset at most 0.5 mV",
    "LM339A": "quad comparator, DIP-14, offset at most 3 mV",
    "74AHCT08": "quad AND, DIP-14. It must be a T type, to take 3.3 V inputs",
    "74HC02": "quad NOR, DIP-14",
}


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *rows))


def _pin_names(board: Board) -> dict[str, str]:
    prefix = _MCUS[board.mcu][1]
    return {f"pin_{job}": f"{prefix}{pin} {job}" for job, pin in board.pins.wired.items()}


def _parts_list(parts: Mapping[str, Component], *extras: Sequence[str]) -> str:
    groups: dict[tuple[str, str], list[str]] = {}
    packages = {part.package: part for part in parts.values()}
    for ref in sorted(packages, key=netlist.in_order):
        part = packages[ref]
        spec = part.spec or _DEVICES[part.value]
        if part.value == "INA219" and "Q12" in parts:
            spec += ", with its own shunt taken off"
        groups.setdefault((part.label, spec), []).append(ref)
    rows = [[", ".join(refs), str(len(refs)), *key] for key, refs in groups.items()]
    rows += [["", *extra] for extra in extras]
    return _table(["Reference", "Count", "Value", "What to buy"], rows)


def _wiring(board: Board, parts: Mapping[str, Component]) -> str:
    def refs(net: str) -> str:
        found = [ref for ref, part in parts.items() if net in part.nets]
        return ", ".join(sorted(found, key=netlist.in_order))

    v5, v3, ground = _MCUS[board.mcu][2:]
    rows = [[*name.split(), refs(net)] for net, name in _pin_names(board).items()]
    rows += [[v5, "5V", refs("v5")], [v3, "3V3", refs("v3")]]
    rows.append([ground, "ground", "every ground symbol, and cell minus at Q1's source lead"])
    outside = (("Cell plus", "cell"), ("Pack plus", "pack"), ("Pack minus", "vm"))
    rows += [[name, "VM" if net == "vm" else f"{net.upper()}+", refs(net)] for name, net in outside]
    return _table(["From", "Signal", "To"], rows)


def _latch_values() -> str:
    rows = []
    for part in shipped_parts():
        current_a = round(part.nominal("short_circuit_a"))
        delay_us = round(part.nominal("short_circuit_delay_us"))
        values = (*LATCH_LEVELS[current_a], LATCH_DELAYS[delay_us])
        ohms = [netlist.with_unit(value, "Ω") for value in values]
        rows.append([part.name, f"{current_a} A", f"{delay_us} µs", *ohms])
    return _table(["IC", "Short circuit", "Delay", "R39", "R40", "R41"], rows)


def _heading(board: Board, page: str) -> list[str]:
    return [
        f"# {board.name}",
        f"{board.description}. It has been simulated and never built: read\n"
        f"[its page of the manual](../../docs/{page}.md) first. `boards/source/draw.py` writes "
        "this page\nand its pictures from [the netlist](netlist.cir) and "
        f"[the board file](../{board.name}.toml).",
    ]


def _low_side_files(board: Board, parts: Mapping[str, Component]) -> dict[str, str]:
    extras = (
        ("1", _MCUS[board.mcu][0], "with MicroPython"),
        ("1", "heat sink", "for Q1 and Q2 together, 20 °C/W or better"),
        ("1", "fuse", "at the cell's plus terminal, rated for the cell and the wire"),
    )
    sections = [*_heading(board, "low-side"), "![Schematic](schematic.svg)"]
    sections += ["## Parts list", _parts_list(parts, *extras)]
    if board.pins.short is not None:
        sections += ["## Latch values", _latch_values()]
    return {
        "schematic.svg": sheets.draw(Canvas(parts, _pin_names(board)), board.description),
        "README.md": "\n\n".join([*sections, "## Wiring", _wiring(board, parts)]) + "\n",
    }


def _breadboard_files(board: Board, parts: Mapping[str, Component]) -> dict[str, str]:
    sheet, layout, page, size = ON_A_BREADBOARD[board.name]
    nets = {f"GP{pin}": f"pin_{job}" for job, pin in board.pins.wired.items()}
    breadboard = Breadboard(parts, nets)
    picture = layout(breadboard)
    names = {nets[name]: f"{name}, pin {pin}" for pin, name in PICO_PINS.items() if name in nets}
    wires = [what for what, _ in breadboard.wire_steps]
    extras = [
        ("1", _MCUS[board.mcu][0], "or a Pico W or Pico 2, with headers"),
        ("1", "USB cable", "micro-B, with data wires"),
        ("1", "breadboard", size),
        (str(wires.count("wire")), "jumper wires", "four with a socket, for U1's header"),
        (str(wires.count("thick wire")), "thick wires", "solid, 0.6 mm (22 AWG)"),
        ("1", "Li-ion cell", "such as an 18650"),
        ("1", "cell holder", "with leads, for the size of your cell"),
        ("1", "test resistor", f"{resistor_for(board)}, as the load for `cellguard selftest`"),
    ]
    if adapters := sum(part.value == "AO3401A" for part in parts.values()):
        kind = "six pins in two rows 7.62 mm apart, such as SparkFun's BOB-00717"
        extras.append((str(adapters), "SOT-23 adapters", kind))
        extras.append((str(2 * adapters), "pin headers", "three pins, 2.54 mm, for the adapters"))
    pico = ("Pico", "USB to the left, pin 1 in c1, pin 40 in h1")
    sections = [
        *_heading(board, page),
        "![On a breadboard](breadboard.svg)",
        "![Schematic](schematic.svg)",
        "## Shopping list",
        _parts_list(parts, *extras),
        "## Hole by hole",
        "Build it with USB unplugged, and connect the cell's plus lead last.",
        _table(["What", "Where"], [pico, *breadboard.part_steps, *breadboard.wire_steps]),
    ]
    return {
        "breadboard.svg": picture,
        "schematic.svg": sheet(Canvas(parts, names), board.description),
        "README.md": "\n\n".join(sections) + "\n",
    }


def files(board: Board, parts: Mapping[str, Component]) -> dict[str, str]:
    """The text of each file in the board's folder, but the netlist."""
    return (_low_side_files if board.name in LOW_SIDE else _breadboard_files)(board, parts)


def main() -> None:
    for name in (*ON_A_BREADBOARD, *LOW_SIDE):
        folder = BOARDS_DIR / name
        for file, text in files(load_board(name), netlist.read(folder / "netlist.cir")).items():
            (folder / file).write_text(text, encoding="utf-8", newline="\n")


if __name__ == "__main__":
    main()
