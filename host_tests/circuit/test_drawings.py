"""The schematic, the parts list, the netlist and the board file say the same."""

import dataclasses
import re
from itertools import pairwise

import draw
import netlist
import packages
import pytest
from netlist import MiswiredError

from cellguard.board import load_board
from cellguard.resources import BOARDS_DIR

every_board = pytest.mark.parametrize("name", [*draw.LOW_SIDE, *draw.ON_A_BREADBOARD])
STALE = "run `python boards/source/draw.py`"


def read(name):
    return netlist.read(BOARDS_DIR / name / "netlist.cir")


def shipped(name, file):
    return (BOARDS_DIR / name / file).read_text(encoding="utf-8")


def texts(svg):
    return re.findall(r">([^<>]+)</tspan>", svg)


@every_board
def test_the_shipped_files_follow_from_the_netlist(name):
    for file, fresh in draw.files(load_board(name), read(name)).items():
        text = shipped(name, file)
        if file == "schematic.svg":  # its exact shapes depend on schemdraw's version
            assert texts(text) == texts(fresh), STALE
            assert text.count("<path") == fresh.count("<path"), STALE
        else:
            assert text == fresh, STALE


@every_board
def test_the_schematic_and_the_parts_list_show_the_same_values(name):
    drawn = texts(shipped(name, "schematic.svg"))
    on_schematic = {
        ref.rstrip("ABCD"): value
        for ref, value in pairwise(drawn)
        if re.fullmatch(r"(R|C|D|F|Q|U|TH)\d+[A-D]?", ref)
    }
    rows = re.findall(r"(?m)^\| ([A-Z][^|]*) \| \d+ \| ([^|]+) \|", shipped(name, "README.md"))
    assert on_schematic == {ref: value for refs, value in rows for ref in refs.split(", ")}
    assert "U1" in on_schematic


@pytest.mark.parametrize("name", draw.LOW_SIDE)
def test_the_netlist_has_the_board_files_values(name):
    board, parts = load_board(name), read(name)
    ohm = {ref: netlist.number(part.value) for ref, part in parts.items() if ref[0] == "R"}
    assert ohm["R1"] * 1000 == pytest.approx(board.ina219.shunt_mohm)
    assert ohm["R2"] * 1000 == pytest.approx(board.switch.ballast_mohm)
    assert ohm["R13"] / 1000 == board.vm.pullup_kohm
    assert ohm["R16"] / 1000 == board.vm.pulldown_kohm
    assert ohm["R29"] / 1000 == board.thermistor.pullup_kohm
    assert ohm.get("R30", 0) / 1000 == (board.thermistor.parallel_kohm or 0)
    bleed_kohm = 1 / (1 / ohm["R8"] + 1 / ohm["R10"]) / 1000
    assert bleed_kohm == pytest.approx(board.switch.gate_bleed_kohm, rel=0.01)


@every_board
def test_the_netlist_has_the_board_files_pins(name):
    board, parts = load_board(name), read(name)
    nets = {net for part in parts.values() for net in part.nets if net.startswith("pin_")}
    assert nets == {f"pin_{job}" for job, pin in vars(board.pins).items() if pin is not None}


@pytest.mark.parametrize(
    ("ref", "nets", "message"),
    [
        ("D1", ("charge_g", "feed"), "D1|joined"),
        ("Q2", ("source", "charge_g", "drains"), "joined|two pieces"),
        ("R17", ("in_n", "0"), "joined|two pieces"),
        ("R99", ("vm", "0"), "not drawn: R99"),
    ],
)
def test_a_drawing_that_differs_from_the_netlist_is_refused(ref, nets, message):
    parts = read("pico")
    parts[ref] = dataclasses.replace(parts.get(ref, parts["R17"]), ref=ref, nets=nets)
    with pytest.raises(MiswiredError, match=message):
        draw.files(load_board("pico"), parts)


def test_a_loose_end_is_named_by_the_netlist():
    parts = read("pico")
    parts["C1"] = dataclasses.replace(parts["C1"], nets=("spare", "0"))
    assert "SPARE" in texts(draw.files(load_board("pico"), parts)["schematic.svg"])


def test_a_breadboard_that_differs_from_the_board_file_is_refused():
    board = load_board("pico-starter")
    moved = dataclasses.replace(board, pins=dataclasses.replace(board.pins, vm_pulldown=19))
    with pytest.raises(MiswiredError, match=r"Pico pin 29|pin_vm_pulldown"):
        draw.files(moved, read("pico-starter"))


def test_a_breadboard_with_a_transistor_turned_round_is_refused(monkeypatch):
    monkeypatch.setitem(packages.LEGS, "2N7000", ("D", "G", "S"))
    with pytest.raises(MiswiredError, match=r"joined|two pieces"):
        draw.files(load_board("pico-starter"), read("pico-starter"))


def test_the_steps_give_the_picos_pin_numbers_and_each_leg():
    page = shipped("pico-starter", "README.md")
    for step in (
        "| Q3 2N7000 | S in g22, G in g23, D in g24 |",
        "| Q2 AO3401A | on its adapter, across the gap: G in f36, S in f34, D in e35 |",
        "| wire | j15 (Pico pin 26, GP20) to j23 |",
        "| wire | j10 (Pico pin 31, GP26) to j51 |",
        "| wire | j5 (Pico pin 36, 3V3) to U1 VCC |",
        "| wire | a6 (Pico pin 6, GP4) to U1 SDA |",
    ):
        assert step in page


def test_the_shopping_list_has_what_is_not_in_the_netlist():
    page = shipped("pico-starter", "README.md")
    for thing in "cell holder", "100 ohms, 0.25 W", "USB cable", "SOT-23 adapters", "pin headers":
        assert thing in page


@pytest.mark.parametrize("name", ["pico", "pico-breakout", "pico-starter", "pico-carrier"])
def test_the_gate_pins_have_the_pull_downs_that_a_pico_2_needs(name):
    for gate in "pin_charge_gate", "pin_discharge_gate":
        assert [part.value for part in read(name).values() if part.nets == (gate, "0")] == ["4.7k"]
    assert load_board(name).switch.gate_pulldown_kohm == 4.7


def test_the_parts_list_gives_the_latch_for_every_ic():
    page = shipped("esp32", "README.md")
    assert len(re.findall(r"(?m)^\| R[YP]2\w+ \| \d+ A \|", page)) == 7
    assert "| RY2231B1 | 10 A | 200 µs | 1.91 kΩ | 2.1 kΩ | 28.7 kΩ |" in page
    assert [read("esp32")[ref].value for ref in ("R39", "R40", "R41")] == ["1.91k", "2.1k", "28.7k"]
