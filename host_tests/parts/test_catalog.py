"""The shipped parts, against figures typed out from their datasheets, and the ways to name them."""

import subprocess
import sys

import pytest

from cellguard.errors import CellguardError
from cellguard.parts import CORNERS, catalog, find_shipped, load_part, load_parts

KEYS = (
    "overcharge_v",
    "overcharge_release_v",
    "overdischarge_v",
    "overdischarge_release_v",
    "overcurrent_a",
    "short_circuit_a",
    "charge_overcurrent_a",
    "overcharge_delay_ms",
    "overdischarge_delay_ms",
    "overcurrent_delay_ms",
    "short_circuit_delay_us",
    "overtemperature_c",
)
DW01_A = (150 / 42, 1350 / 42, None)
TYPICAL = {
    "DW01-P": (4.25, 4.05, 2.4, 3.0, *DW01_A, 80, 40, 10, 250, None),
    "DW01+G": (4.3, 4.1, 2.4, 3.0, *DW01_A, 80, 40, 10, 5, None),
    "DW01-G": (4.25, 4.05, 2.4, 3.0, *DW01_A, 80, 40, 10, 5, None),
    "DW01A-G": (4.3, 4.1, 2.4, 3.0, *DW01_A, 80, 40, 10, 5, None),
    "DW01A-HM": (4.3, 4.1, 2.4, 3.0, 150 / 42, 1200 / 42, None, 80, 40, 10, 5, None),
    "FS312F-G": (4.25, 4.145, 2.9, 3.0, *DW01_A, 200, 40, 10, 5, None),
    "XB8089D0": (4.25, 4.1, 2.9, 3.0, 10, 40, 6, 130, 40, 10, 75, 120),
    "XB5358D0": (4.25, 4.1, 2.9, 3.0, 3.3, 20, 2.667, 130, 40, 10, 75, 120),
    "BQ29700": (4.275, 4.175, 2.8, 2.9, 100 / 42, 500 / 42, 100 / 42, 1250, 144, 20, 250, None),
    "BQ29701": (4.28, 4.18, 2.3, 2.4, 125 / 42, 500 / 42, 100 / 42, 1250, 144, 8, 250, None),
    "BQ29702": (4.35, 4.25, 2.8, 2.9, 160 / 42, 300 / 42, 155 / 42, 1000, 96, 16, 250, None),
    "BQ29706": (3.85, 3.75, 2.5, 2.6, 200 / 42, 600 / 42, 150 / 42, 1250, 144, 8, 250, None),
    "AP9101C-AA": (4.375, 4.175, 2.5, 2.9, 150 / 42, 700 / 42, 150 / 42, 1000, 115, 10, 320, None),
    "AP9101C-AK": (4.25, 4.05, 2.4, 3.0, 150 / 42, 700 / 42, 150 / 42, 1000, 115, 10, 320, None),
    "AP9101C-AN": (4.225, 4.025, 3.2, 3.4, 60 / 42, 450 / 42, 60 / 42, 1000, 115, 10, 320, None),
    "AP9101C-BR": (4.28, 4.08, 3.0, 3.3, 80 / 42, 500 / 42, 80 / 42, 1000, 115, 10, 320, None),
    "IP3005A": (4.28, 4.1, 2.5, 3.0, 7, 15, 4.8, 320, 80, 10, 600, None),
    "IP3005B": (4.42, 4.2, 2.5, 3.0, 7, 15, 4.8, 320, 80, 10, 600, None),
}


def names(pattern):
    return [part.name for part in load_parts(pattern)]


def those_with(key, value):
    return [part.name for part in catalog() if part.settings()[key] is value]


@pytest.mark.parametrize("name", TYPICAL)
def test_the_typical_figures(name):
    settings = load_part(name).settings()
    assert [settings[key] for key in KEYS] == pytest.approx(TYPICAL[name], abs=6e-4)


@pytest.mark.parametrize("code", ["AA", "AK", "AN", "BR"])
def test_an_ap9101ca_differs_only_in_waking_by_itself(code):
    asleep, awake = (load_part(f"AP9101{kind}-{code}").settings() for kind in ("C", "CA"))
    assert awake == asleep | {"overdischarge_self_release": True} != asleep


def test_which_parts_differ_from_the_usual():
    bq = ["BQ29700", "BQ29701", "BQ29702", "BQ29706"]
    assert those_with("overcharge_latch", True) == those_with("short_above_overcharge", False) == bq
    assert those_with("zero_volt_charging", False) == ["DW01+G", "DW01-G", "DW01A-G"]
    waking = ["DW01A-G", "DW01A-HM", *names("AP9101CA-*")]
    assert those_with("overdischarge_self_release", True) == waking


def test_every_figure_has_its_document_and_every_corner_holds_together():
    for part in catalog():
        assert all(row.source for row in (*part.figures.values(), *part.flags.values()))
        early, typical, late = (part.settings(corner)["overcharge_v"] for corner in CORNERS)
        assert early < typical < late


def test_all_stays_the_ry_and_rp_parts_and_patterns_reach_the_rest():
    assert names("ALL") == names("*")[:7] == [*names("RY2231*"), "RP2201SOT5", *names("RY22[01]?")]
    assert len(names("*")) == 29
    assert names("dw01*") == ["DW01-P", "DW01+G", "DW01-G", "DW01A-G", "DW01A-HM"]
    assert load_part("xb8*").name == "XB8089D0"
    with pytest.raises(CellguardError, match="more than one IC: give one of IP3005A, IP3005B"):
        load_part("IP*")


@pytest.mark.parametrize(
    ("name", "meant"),
    [
        ("dw01", "DW01-P, DW01+G, DW01-G, DW01A-G, DW01A-HM"),
        ("DW01A", "DW01A-G, DW01A-HM"),
        ("dw01p", "DW01-P"),
        ("BQ29700DSER", "BQ29700"),
        ("XB8089A", "XB8089D0"),
    ],
)
def test_a_near_miss_lists_what_it_could_mean(cli, name, meant):
    result = cli("parts", name)
    assert result.status == 2
    assert result.err.rstrip().endswith(f"it could mean {meant}")


def test_the_list_has_every_part_within_100_columns(cli):
    lines = cli("parts").out.splitlines()
    assert max(map(len, lines)) <= 100
    assert set(names("*")) <= {line.split()[0] for line in lines if line}


@pytest.mark.parametrize(
    "options",
    [
        ("--part", "dw01-p", "--on-resistance-mohm", "30"),
        ("--on-resistance-mohm", "30", "--part", "dw01-p"),
        ("--part", "DW01-P@30mOhm"),
    ],
)
def test_one_option_changes_the_fets(cli, options):
    rows = cli("conform", "--engine", "ic", *options, "--json").json["rows"]
    measured = {row["parameter"]: row["measured"] for row in rows}
    assert rows[0]["part"] == "DW01-P@30mOhm"
    assert (measured["overcurrent_a"], measured["short_circuit_a"]) == pytest.approx((5, 45), 0.01)


def test_the_resistance_as_a_setting_moves_the_currents_too():
    assert load_part("BQ29700").settings(on_resistance_mohm=20)["charge_overcurrent_a"] == 5
    assert find_shipped("BQ29700@20mOhm").settings("early")["charge_overcurrent_a"] == 4.5


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("RY2206@30", "the FETs are inside the IC"),
        ("DW01-P@0", "on_resistance_mohm is 0.0: it must be a number from 0.5"),
        ("DW01-P@nan", "on_resistance_mohm is nan"),
        ("@30", "name that too"),
    ],
)
def test_a_bad_resistance_is_refused(name, words):
    with pytest.raises(CellguardError, match=words):
        load_parts(name)


def test_a_base_may_name_its_fets(tmp_path):
    (tmp_path / "mine.toml").write_text('base = "DW01-P@25"\n', encoding="utf-8")
    assert load_part(tmp_path / "mine.toml").settings()["overcurrent_a"] == 6


def test_the_shipped_parts_load_without_the_readers_of_files():
    code = "import sys, cellguard.parts\ncellguard.parts.load_parts('all')\nprint(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"cellguard.board", "cellguard.tomlfile", "cellguard.parts.partfile"} & {*loaded}
