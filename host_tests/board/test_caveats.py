"""What `check` says that a board lacks, approximates or cannot read."""

import dataclasses

import pytest

from cellguard.board import load_board
from cellguard.board.budget import budget
from cellguard.board.caveats import caveats, unmeasured
from cellguard.parts import load_part, load_parts


def changed(name, **tables):
    board = load_board(name)
    for table, values in tables.items():
        value = values and dataclasses.replace(getattr(board, table), **values)
        board = dataclasses.replace(board, **{table: value})
    return board


def rules(result, kind):
    return [each.rule for each in result.shortfalls if each.kind == kind]


def row(result, parameter):
    return next(each for each in result.rows if each.parameter == parameter)


def test_the_starters_fixed_short_level_misses_the_early_corner():
    problems = budget("pico-starter", "RY2231B1", "early").problems
    assert problems == ["short_circuit_a can miss its window by 0.795 A"]  # 10.8 A, for 5 ± 5


@pytest.mark.parametrize("corner", ["typ", "late"])
@pytest.mark.parametrize("part", ["RY2231A0", "RY2231B0", "RY2231B1"])
def test_the_starter_is_inside_the_windows_of_the_rules_that_it_has(part, corner):
    result = budget("pico-starter", part, corner)
    assert result.problems == []
    assert len(result.rows) == 7
    assert rules(result, "lacks") == ["reverse_charger", "overtemperature", "reverse_cell"]
    assert rules(result, "approximates") == [
        "short_circuit",
        "the release of an overload",
        "the release of overcharge by a load",
    ]


def test_check_says_how_the_starter_differs(cli):
    result = cli("check", "--board", "pico-starter")
    assert result.status == 0
    assert "short_circuit_delay_us 200 200 to 257.5 100 to 400 ok" in " ".join(result.out.split())
    for words in (
        "a short is a pack below 1.2 V, not 10 A. That takes 5.6 to 19 A",
        "220 mΩ before fuse and wires, against the IC's 55 mΩ. At 0.9 A the load gets 148 mV less",
        "the limit of 1.5 A is the board's and not the IC's. The IC allows 2.18 A",
    ):
        assert words in " ".join(result.out.split())


def test_check_begins_with_what_can_do_damage(cli):
    lines = cli("check", "--board", "pico-starter").out.splitlines()
    assert lines[2:4] == [
        "Warnings: these can damage the cell, the board or your device",
        "- A reversed cell is not detected, and it destroys an INA219 breakout.",
    ]
    assert lines[-1].endswith("The warnings at the top still apply.")
    assert budget("esp32-nolatch", "RY2231B1").warnings[0].startswith("No hardware cuts a short")


@pytest.mark.parametrize("part", ["RY2231B1", "RY2212"])
def test_a_watch_boards_check_never_reads_as_protection(cli, part):
    lines = cli("check", "--board", "pico-watch", "--part", part).out.splitlines()
    assert lines[3].startswith(f"- {lines[-1]}")
    assert lines[-1] == "This board only watches: it cuts nothing, and the cell is not protected."
    assert not any(line.startswith("ok:") for line in lines)
    (check,) = cli("check", "--board", "pico-watch", "--part", part, "--json").json["checks"]
    assert check["watching"] is True
    assert "short_circuit" in [each["rule"] for each in check["shortfalls"]]


def test_what_conform_is_told():
    settings = load_part("RY2231B1").settings()
    assert unmeasured(load_board("pico"), settings) == set()
    assert unmeasured(load_board("pico-starter"), settings) == {
        "load_detect_v",
        "overtemperature_c",
        "overtemperature_release_c",
    }
    (only,) = caveats(load_board("pico"), settings)
    assert "25.8 mΩ before fuse and wires, against the IC's 55 mΩ" in only
    assert "is not protected" in caveats(load_board("pico-watch"), settings)[0]


@pytest.mark.parametrize("board", ["pico", "pico-breakout", "esp32"])
@pytest.mark.parametrize("key", ["charger_detect_v", "charger_present_v"])
def test_a_charger_level_beyond_vms_range_fails(board, key):
    result = budget(board, "RY2231B1", settings={key: -0.7})
    assert any(each.startswith(f"{key} is -0.7 V, which is 0.") for each in result.problems)
    assert result.charger_detect.board_v == -load_board(board).vm.charger_min_v


def test_the_high_side_reads_that_level():
    result = budget("pico-starter", "RY2231B1", settings={"charger_detect_v": -0.7})
    assert result.ok and result.charger_detect.board_v == -0.7


def test_a_level_that_only_picks_the_early_release_is_named_as_lacking():
    result = budget("pico", "DW01-P")
    assert rules(result, "lacks") == ["the early release of overdischarge"]
    assert "VM reads only to -0.47 V" in result.shortfalls[1].why


def test_a_charger_overvoltage_needs_the_high_side():
    levels = {"charger_overvoltage_v": 8, "charger_overvoltage_release_v": 7.3}
    low = budget("pico", "RY2231B1", settings=levels)
    assert "charger_overvoltage_v is beyond what the VM input reads" in low.problems
    assert rules(low, "lacks") == ["charger_overvoltage"]
    high = row(budget("pico-starter", "RY2231B1", settings=levels), "charger_overvoltage_v")
    assert (high.low, high.high) == pytest.approx((7.639, 8.395), abs=0.001)


@pytest.mark.parametrize(
    ("board", "settings", "problem"),
    [
        ("pico", {"zero_volt_charging": False, "zero_volt_inhibit_v": 0.75}, "by 0.513 V"),
        ("pico", {"overcurrent_a": 5, "on_resistance_mohm": 900}, "would release under its load"),
    ],
)
def test_no_other_level_passes_silently(board, settings, problem):
    problems = budget(board, "RY2231B1", settings=settings).problems
    assert any(problem in each for each in problems), problems


def test_a_delay_that_the_tick_cannot_keep_says_by_how_much(tmp_path):
    path = tmp_path / "quick.toml"
    path.write_text('base = "RY2231B1"\novercurrent_delay_ms = [1.8, 2, 2.2]', encoding="utf-8")
    assert budget("pico", path).problems == ["overcurrent_delay_ms can miss its window by 1.8 ms"]


def test_a_narrow_window_is_missed_by_a_stated_amount_and_still_fits():
    assert "overcharge_v can miss its window by 0.0207 V" in budget("pico", "BQ29700").problems
    load_board("pico").check_temperature_windows(load_part("BQ29700").settings())


def test_an_absent_detector_has_no_row():
    result = budget("pico", "DW01-P")
    assert not [each for each in result.rows if each.parameter.startswith("overtemp")]
    assert any("130 °C, as board_overtemperature" in note for note in result.notes)
    assert row(result, "short_circuit_delay_us").window_max == 500


@pytest.mark.parametrize("board", ["pico", "pico-starter", "pico-watch", "esp32-nolatch"])
def test_every_shipped_part_can_be_checked(board):
    for part in load_parts("*"):
        result = budget(board, part, "late")
        assert len(result.rows) >= 5
        assert sum(not each.ok for each in result.rows) <= len(result.problems)


@pytest.mark.parametrize(
    ("board", "words"),
    [
        (changed("pico"), "The second reading bounds that at 78 mV"),
        (changed("pico", cell=None), "5 mV for each amp of their height, and no second reading"),
        (changed("pico"), "The thermistor watches the FETs and their body diodes"),
        (changed("pico", thermistor={"place": "cell"}), "more than 2.5 A in a body diode"),
    ],
)
def test_the_notes(board, words):
    assert any(words in note for note in budget(board, "RY2231B1").notes)


def test_absent_pulls_are_named():
    bare = changed("pico", vm={"pullup_kohm": None, "pulldown_kohm": None})
    result = budget(bare, "RY2231B1")
    assert rules(result, "approximates") == ["the release of an overload", "power_down"]


@pytest.mark.parametrize(
    ("tables", "problem"),
    [
        ({"vm": {"open_pack_v": 2.6}}, "the probe lifts an open pack to only 2.69 V"),
        ({"vm": {"load_min_v": 0.2}}, "passes for a load"),
        ({"vm": {"charger_min_v": 0.2}}, "passes for a charger"),
        ({"switch": {"short_pack_v": 2, "fet_mohm": 300}}, "can pass for a short"),
    ],
)
def test_a_poor_high_side_board_fails(tables, problem):
    problems = budget(changed("pico-starter", **tables), "RY2231B1").problems
    assert any(problem in each for each in problems), problems
