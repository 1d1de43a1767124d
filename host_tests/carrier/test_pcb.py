"""The KiCad project: its checks find each kind of mistake, and what ships is current."""

import csv
import dataclasses
import json
import re
import shutil
import zipfile
from pathlib import Path

import netlist
import numpy as np
import pcb
import pytest
from carrier import kicad, schematic
from matplotlib.image import imread

from cellguard.board import load_board

FOLDER = pcb.PROJECT.parent
COMPONENTS = netlist.read(FOLDER / "netlist.cir")

pytestmark = pytest.mark.xdist_group("pcb")


@pytest.fixture(scope="module")
def project():
    if missing := kicad.missing_tool():
        pytest.skip(missing)
    return pcb.PROJECT


@pytest.fixture
def copy(project, tmp_path):
    (tmp_path / "source").symlink_to(FOLDER.with_name("source"))  # for the netlist's models
    return shutil.copytree(FOLDER, tmp_path / "copy") / project.name


@pytest.fixture(scope="module")
def symbols(project):
    return schematic.read(kicad.schematic_netlist(project))


@pytest.fixture(scope="module")
def board(project):
    return kicad.on_board(pcb.BOARD_SCRIPT, project)


@pytest.fixture(scope="module")
def copper(project):
    return kicad.on_board(Path(__file__).with_name("copper.py"), project)


def rows(folder, name):
    with (folder / name).open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def edit(path, pattern, replacement):
    text, count = re.subn(pattern, replacement, path.read_text(encoding="utf-8"))
    assert count
    path.write_text(text, encoding="utf-8")


def changed(symbols, ref, **changes):
    return symbols | {ref: dataclasses.replace(symbols[ref], **changes)}


def test_the_sockets_carry_the_board_files_pins():
    header = """0 1 - 2 3 4 5 - 6 7 8 9 - 10 11 12 13 - 14 15
        16 17 - 18 19 20 21 - 22 run 26 27 - 28 vref v3 enable - vsys v5"""
    jobs = {str(pin): job for job, pin in vars(load_board("pico-carrier").pins).items()}
    jobs["28"] = "cell"
    expected = {"-": "0", "vref": "vref", "v3": "v3", "v5": "v5"}
    expected |= {pin: f"pin_{job}" for pin, job in jobs.items()}
    nets = [*COMPONENTS["J6"].nets, *COMPONENTS["J7"].nets]
    assert nets == [expected.get(name, f"nc{pin}") for pin, name in enumerate(header.split(), 1)]


def test_the_battery_socket_has_a_fuse_of_its_own():
    plus, minus = COMPONENTS["J3"].nets
    assert minus == "0"
    assert [ref for ref, part in COMPONENTS.items() if plus in part.nets] == ["J3", "F2"]


def test_every_component_is_listed_by_a_real_name_and_placed():
    refs = {ref for ref in COMPONENTS if not ref.startswith("TP")}
    listed = rows(FOLDER, "parts.csv")
    assert sorted(ref for row in listed for ref in row["Designator"].split(",")) == sorted(refs)
    assert {row["Designator"] for row in rows(FOLDER, "placement.csv")} == refs
    assert all(row["Manufacturer"] and row["MPN"] for row in listed)
    assert all(re.search(r"\d", row["Comment"]) for row in listed)
    assert all(row["Checked"] or row["Not checked"] for row in listed)


def test_the_design_rules_are_those_of_a_low_cost_fab():
    rules = json.loads(pcb.PROJECT.read_text(encoding="utf-8"))["board"]["design_settings"]["rules"]
    assert (rules["min_clearance"], rules["min_track_width"]) == (0.15, 0.15)
    assert (rules["min_through_hole_diameter"], rules["min_via_diameter"]) == (0.3, 0.6)


def test_a_missing_tool_is_named(monkeypatch, tmp_path):
    monkeypatch.setattr(kicad, "_EESCHEMA_DO", tmp_path)
    monkeypatch.setenv("PATH", str(tmp_path))
    assert re.match(r"needs .*xdotool.*: `apt install kicad ", kicad.missing_tool())


def test_plus_is_on_the_left_of_every_connector(copper):
    """As on Adafruit's and SparkFun's battery sockets, seen with the opening towards the reader."""
    assert copper["plus_is_left"] == {"J1": True, "J2": True, "J3": True}


def test_the_assembly_drawing_marks_every_diode_but_the_two_way_ones(project, tmp_path):
    (tmp_path / "unmarked.py").write_text(
        "import json, runpy, sys, pcbnew\n"
        "has_direction = runpy.run_path(sys.argv[2])['has_direction']\n"
        "board = pcbnew.LoadBoard(sys.argv[1])\n"
        "print(json.dumps({f.GetReference(): has_direction(f) for f in board.GetFootprints()}))"
    )
    marked = kicad.on_board(tmp_path / "unmarked.py", project, pcb.BOARD_SCRIPT)
    assert sorted(ref for ref in marked if ref[0] in "DJQU" and not marked[ref]) == ["D1", "D2"]


def test_the_shunt_has_kelvin_connections(copper):
    assert copper["kelvin"] == {"R13": ["Q5.3", "R1.1", "R13.1"], "R14": ["Q6.3", "R1.2", "R14.1"]}


def test_16_a_warms_no_neck_of_copper_by_more_than_15_degrees(copper):
    """IPC-2221's curve for an outer conductor, which takes square mils."""
    assert len(copper["necks_mm2"]) == 6
    for net, mm2 in copper["necks_mm2"].items():
        assert (16 / 0.048 / (mm2 * 1550) ** 0.725) ** (1 / 0.44) < 15, net


@pytest.mark.long
def test_the_project_passes_and_the_shipped_exports_are_current(project, tmp_path, capsys):
    assert pcb.check_and_export(project, tmp_path), capsys.readouterr().out
    for name in "parts.csv", "placement.csv", "schematic.pdf":
        is_current = (tmp_path / name).read_bytes() == (FOLDER / name).read_bytes()
        assert is_current, f"{name} is stale: run `make pcb`"
    made, shipped = (zipfile.ZipFile(at / "pico-carrier-gerbers.zip") for at in (tmp_path, FOLDER))
    with made, shipped:
        assert made.namelist() == shipped.namelist() and len(made.namelist()) == 12
        assert [name for name in made.namelist() if made.read(name) != shipped.read(name)] == []
    for name in "top.png", "bottom.png":
        assert np.abs(imread(tmp_path / name) - imread(FOLDER / name)).max() < 0.25, name
    assert (tmp_path / "assembly.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.long
def test_a_resistor_that_is_changed_by_hand_is_kept_and_exported(copy):
    for name in "gates.kicad_sch", "pico-carrier.kicad_sch", "pico-carrier.kicad_pcb":
        edit(copy.with_name(name), r'"68k"', '"62k"')
    edit(copy.with_name("gates.kicad_sch"), "0768KL", "0762KL")
    edit(copy.with_name("netlist.cir"), "age 68k", "age 62k")
    sources = {path: path.read_bytes() for path in copy.parent.glob("*.kicad_*")}
    assert pcb.check_and_export(copy, copy.parent)
    assert all(path.read_bytes() == before for path, before in sources.items())
    (row,) = (row for row in rows(copy.parent, "parts.csv") if row["Designator"] == "R10")
    assert (row["Comment"], row["MPN"]) == ("62k", "RC0603FR-0762KL")


@pytest.mark.long
def test_a_loose_pin_and_bad_tracks_are_found_and_nothing_is_exported(copy, tmp_path, capsys):
    edit(copy.with_name("gates.kicad_sch"), r"  \(no_connect .*\n", "")
    edit(copy.with_suffix(".kicad_pcb"), r"  \(segment .*\(net 7\).*\n", "")
    edit(copy.with_suffix(".kicad_pcb"), r"\(width 0\.2\)( .*\(net 8\))", r"(width 0.14)\1")
    assert not pcb.check_and_export(copy, tmp_path)
    printed = capsys.readouterr().out
    for finding in "[pin_not_connected]", "[unconnected_items]", "[track_width]":
        assert finding in printed
    assert {path.name for path in tmp_path.iterdir()} == {"copy", "source"}


@pytest.mark.long
@pytest.mark.parametrize(
    ("ref", "changes", "board_says", "spice_says"),
    [
        ("R10", {"value": "62k"}, "R10's value is 62k in", "R10 is 62k in the schematic, and 68k"),
        ("R10", {"value": "big"}, "R10's value is big in", "R10 is big in the schematic, and 68k"),
        ("R2", {"value": "4k7"}, "R2's value is 4k7 in", None),
        ("Q3", {"value": "2N7002"}, "Q3's value is 2N7002", "Q3 is 2N7002 in the schematic"),
        ("R10", {"footprint": "a:b"}, "R10's footprint is a:b", None),
        ("R10", {"links": []}, "R10's footprint is not linked", None),
        ("D1", {"nets": {"1": "PACK", "2": "GND"}}, "D1's net at pin 1", "D1 pin 1: on PACK"),
        ("D1", {"nets": {"1": "LOOSE", "2": "GND"}}, "D1's net at pin 1", "D1 pin 1: on LOOSE"),
    ],
)
def test_a_change_to_the_schematic_alone_is_named(
    symbols, board, ref, changes, board_says, spice_says
):
    edited = changed(symbols, ref, **changes)
    (finding,) = schematic.against_board(edited, board["footprints"])
    assert finding.startswith(board_says)
    findings = list(schematic.against_spice(edited, COMPONENTS))
    assert [text[: len(spice_says)] for text in findings] == [spice_says] * bool(spice_says)


@pytest.mark.long
def test_a_missing_component_and_a_stale_number_are_named(symbols, board):
    fewer = {ref: symbol for ref, symbol in symbols.items() if ref != "C7"}
    assert [*schematic.against_board(fewer, board["footprints"])] == [
        "C7 is in the board, and not in the schematic"
    ]
    assert [*schematic.against_spice(fewer, COMPONENTS)] == [
        "C7 is in netlist.cir, and not in the schematic"
    ]
    assert [*schematic.against_itself(changed(symbols, "R4", value="2M"))] == [
        "R4 and R32 differ, and both have the MPN RC0603FR-071ML"
    ]
