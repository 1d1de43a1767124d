"""What `sim` and `cellguard.ask` tell a designer: margins, limits, reasons and caveats."""

import itertools
import json
import math
import subprocess
import sys

import pytest
from pytest import approx

from cellguard import CellguardError, ask
from cellguard.resources import SCENARIOS_DIR

BURSTS = {"load_a": 0.1, "pulse_a": 2, "pulse_ms": 0.577, "period_ms": 4.615}
TP4056 = {"charger_kind": "tp4056", "charger_a": 1}
FLAT_LOOP = {"ocv_v": 2.35, "load_w": 0.8, "load_off_v": 2, "load_on_v": 2.5}
HOT = {"supply_v": 3.8, "load_a": 6, "duration_s": 600}


def asked(part="DW01A-G", corner="typ", find=None, **changes):
    (scenario,) = ask.parse("duration_s = 1", part, corner, changes)
    return ask.answer(scenario, find=find).as_dict()


def sets(**changes):
    return [f"--set={key}={value}" for key, value in changes.items()]


def test_a_pattern_at_every_corner_gives_replays_table(cli):
    arguments = "sim", "--part", "DW01[+A]*G", "--corner", "all", *sets(load_uf=10_000)
    runs = cli(*arguments, "--json").json["runs"]
    assert [(run["part"], run["corner"], run["passed"]) for run in runs] == [
        (part, corner, corner != "early")
        for part in ("DW01+G", "DW01A-G")
        for corner in ("early", "typ", "late")
    ]
    out = cli(*arguments).out
    assert "first trip, or nearest miss" in out
    assert "DW01+G, DW01A-G may keep the load off" in out
    assert cli(*arguments, "--plot", "all.png").status == 2


def test_a_short_that_is_nearly_reached_is_nearer_than_a_brief_overload():
    short, overload, *_ = asked(load_uf=10_000)["misses"]
    assert (short["fault"], short["crossed"]) == ("short_circuit", False)
    assert short["peak"] == approx(3.7 / 0.122, abs=0.01)
    assert overload["duration_s"] == approx(1.22e-3 * math.log(30.33 / 3.571), rel=0.01)


def test_the_misses_are_those_of_replay_for_the_same_waveform(cli, tmp_path):
    rows = [f"{n * 0.004 + at},3.7,{a}" for n in range(250) for at, a in ((0, 2), (0.001, 0.1))]
    log = tmp_path / "log.csv"
    log.write_text("time_s,cell_v,current_a\n" + "\n".join(rows))
    options = "--part", "RY2231B1", "--corner", "typ", "--discharge-sign", "positive", "--json"
    (replayed,) = cli("replay", log, *options).json["runs"]
    pulses = {"load_a": 0.1, "pulse_a": 1.9, "pulse_ms": 1, "period_ms": 4}
    simulated = asked("RY2231B1", supply_v=3.7, **pulses)["misses"]
    assert [miss for miss in simulated if miss["unit"] != "°C"] == replayed["misses"]


def test_a_sag_that_only_the_delay_excuses_is_shown_with_the_loads_voltage():
    run = asked("XB8089D0", ocv_v=3.8, cell_mohm=660, lead_mohm=100, rc_mohm=0, **BURSTS)
    assert run["margins"][0] == "overdischarge: 2.414 V for 577 µs against 2.9 V for 40 ms"
    assert run["load_v"] == approx([3.8 - 2.1 * 0.78, 3.8 - 0.1 * 0.78], abs=1e-3)


def test_a_brief_load_within_the_limit_is_told_by_its_peak():
    run = asked("RY2231B1", supply_v=3.7, pulse_a=0.8, pulse_ms=2)
    assert run["margins"][0] == "overcurrent: at worst 0.8 A against 0.9 A for 10 ms"
    assert run["verdict"].endswith("it sees at worst 0.8 A, and the limit is 0.9 A for 10 ms.")


def test_the_first_filling_of_a_capacitor_is_no_sag():
    assert asked(load_uf=100, load_a=1)["load_v"][0] == approx(3.607, abs=2e-3)


@pytest.mark.parametrize(
    ("part", "conditions", "limit_uf"),
    [
        ("DW01A-G", {"ocv_v": 4.1, "cell_mohm": 40}, 343.3),  # t / (R ln(V / R I))
        ("DW01A-G", {"ocv_v": 4.2, "cell_mohm": 10, "load_esr_mohm": 0}, 104.4),
        ("RY2231B1", {"lead_mohm": 100}, 1874.9),
    ],
)
def test_the_largest_capacitor_is_that_of_the_formula(part, conditions, limit_uf):
    found = asked(part, find="load_uf", **conditions)["found"]
    assert (found["condition"], found["fault"], found["others"]) == ("load_uf", "short_circuit", [])
    assert found["passes_at"] < found["trips_at"] <= 1.01 * found["passes_at"]
    assert found["trips_at"] == approx(limit_uf, rel=0.005)


def test_find_changes_a_condition_where_a_step_gives_it(cli, tmp_path):
    path = tmp_path / "late.toml"
    path.write_text(
        "duration_s = 0.2\nnever = ['overcurrent']\n"
        "[[step]]\nat_s = 0.1\npulse_a = 2\npulse_ms = 50\n"
    )
    result = cli("sim", path, "--find", "pulse_ms", "--corner", "all", "--json")
    assert (result.status, result.json["engine"]) == (0, "ic")
    assert [run["found"]["trips_at"] for run in result.json["runs"]] == [5, 10, 20]


def test_a_lock_out_fails_and_a_second_limit_is_told(cli):
    weak = "sim", "modem", "--set", "cell_mohm=400", "--find", "load_uf"
    found = cli(*weak, "--json").json["runs"][0]["found"]
    assert found["fault"] == "converter_locks_out"
    assert found["trips_at"] < found["passes_at"]
    assert [other["fault"] for other in found["others"]] == ["overcurrent"]
    assert found["text"].startswith("load_uf has 2 limits")


def test_a_lock_out_with_no_hysteresis_fails_too():
    found = asked(find="load_a", supply_v=3.7, lead_mohm=458, load_off_v=3.2)["found"]
    assert (found["fault"], found["trips_at"]) == ("converter_locks_out", approx(1, rel=0.01))


def test_find_says_when_there_is_no_limit(cli):
    never = asked("DW01-P", find="ambient_c")["found"]
    always = asked(find="lead_mohm", ocv_v=2)["found"]
    assert (never["passes_at"], never["trips_at"], never["fault"]) == (150, None, None)
    assert (always["passes_at"], always["trips_at"], always["fault"]) == (None, 0, "overdischarge")
    assert "No limit of ambient_c" in cli("sim", "--part", "DW01-P", "--find", "ambient_c").out


def test_find_says_how_long_it_looked(cli):
    assert "Each try lasts 2 s" in cli("sim", "--find", "load_a").out


def test_a_surge_that_only_blocks_charging_is_no_trip():
    run = asked(cell_mohm=400, load_uf=100)
    assert [event["fault"] for event in run["events"]] == ["zero_volt_block"] * 2
    assert run["passed"] and "not counted as a trip" in run["notes"][0]


def test_set_replaces_the_files_cell_its_length_and_a_setting(cli):
    changes = sets(soc=1, duration_s=0.01, locked_start="true")
    document = cli("sim", "plug_in", *changes, "--json").json
    assert document["input"]["duration_s"] == 0.01
    assert document["input"]["cell_v"] == [4.2, 4.2]
    assert document["runs"][0]["events"][0]["fault"] == "locked_start"


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("--set", "load_a"), "write KEY=VALUE"),
        (("--set", "lod_a=1"), "did you mean load_a?"),
        (("--set", "load_a=-1"), "load_a is -1: it must be a number from 0"),
        (("--find", "load_uF"), "did you mean load_uf?"),
        (("--find", "chemistry"), "unknown key chemistry; allowed: soc"),
    ],
)
def test_a_bad_question_is_exit_2(cli, arguments, words):
    result = cli("sim", *arguments)
    assert result.status == 2 and words in result.err


@pytest.mark.parametrize(
    ("conditions", "words"),
    [
        ({"load_a": 0.15}, "The charge never ends: the load's 0.15 A"),
        ({"pulse_a": 0.4, "pulse_ms": 0.5, "period_ms": 1}, "never ends: the load's 0.2 A"),
        ({"ocv_v": 2.35, "load_w": 0.8}, "takes all of the charger's precharge current, 0.13 A"),
        ({"load_a": 1.2}, "takes all of the charger's charge current, 1 A"),
        (FLAT_LOOP | {"load_uf": 1000}, "takes all of the charger's precharge current"),
        (FLAT_LOOP, None),  # it charges while the load waits to start
        (FLAT_LOOP | {"ocv_v": 4.2, "load_on_v": 4.5}, None),  # the cell is full
        ({"load_a": 0.05}, None),
        ({"pulse_a": 0.4, "pulse_ms": 5, "period_ms": 10}, None),  # it ends between two pulses
        ({"load_a": 0.15, "charger_kind": "cc_cv"}, None),
    ],
)
def test_it_says_why_a_charge_does_not_start_or_end(conditions, words):
    notes = asked(**TP4056 | conditions)["notes"]
    assert [words in note for note in notes] == [True] * bool(words)


@pytest.mark.parametrize("engine", ["ic", "host"])
@pytest.mark.parametrize(
    ("load_a", "words"), [(0.15, "never ends"), (1.2, "does not charge"), (0.05, None)]
)
def test_it_says_so_once_of_a_charger_that_is_unplugged_before_the_end(engine, load_a, words):
    steps = ", ".join(f"{{ at_s = 0.{n}, charger_a = {1 - n % 2} }}" for n in (1, 2, 3))
    text = f"duration_s = 0.4\nstep = [{steps}]"
    (scenario,) = ask.parse(text, "DW01A-G", changes=TP4056 | {"load_a": load_a})
    assert [words in note for note in ask.answer(scenario, engine).notes] == [True] * bool(words)


def test_an_expectation_can_name_the_end_of_a_charge():
    text = "duration_s = 60\nnever = ['charger_precharges']\n[[expect]]\nfault = 'charger_ends'"
    failures = [
        ask.answer(*ask.parse(text, changes=TP4056 | {"soc": 1, "load_a": load_a})).failures
        for load_a in (0.05, 0.5)
    ]
    assert failures == [[], ["expected that the charger ends, and it did not"]]


@pytest.mark.parametrize(
    ("words", "part", "conditions", "matters"),
    [
        ("reversed cell", "DW01A-G", {"cell_reversed": True}, True),
        ("reversed cell", "DW01A-G", {"cell_reversed": False}, False),
        ("reversed cell", "DW01A-G", {"supply_v": -3.7}, True),
        ("reversed charger", "DW01A-G", {"charger_reversed": True}, False),
        ("reversed cell", "XB8089D0", {"cell_reversed": True}, False),
        ("reversed charger", "DW01A-G", {"charger_reversed": True, "charger_a": 1}, True),
        ("locked_start", "DW01A-G", {"load_a": 0.05}, True),
        ("locked_start", "DW01A-G", {"load_a": 0.05, "charger_a": 0.5}, False),
        ("locked_start", "DW01A-G", {"load_a": 0.05, "locked_start": True}, False),
        ("locked_start", "DW01A-G", {}, False),
        ("250 °C/W", "XB8089D0", HOT, True),
        ("°C/W", "XB8089D0", HOT | {"load_a": 3}, False),
        ("°C/W", "XB8089D0", HOT | {"duration_s": 5}, False),
        ("°C/W", "XB8089D0", HOT | {"thermal_c_per_w": 50}, False),
        ("°C/W", "XB8089D0", {"temp_c": 100}, False),
        ("°C/W", "XB8089D0", HOT | {"load_a": 1, "find": "load_a"}, True),
        ("cell_mohm", "XB5358D0", {"ambient_c": -20, "load_a": 2}, True),
        ("cell_mohm", "XB5358D0", {"temp_c": -20, "load_a": 2}, True),
        ("cell_mohm", "XB5358D0", {"ambient_c": 20, "load_a": 2}, False),
        ("cell_mohm", "XB5358D0", {"ambient_c": -20, "load_a": 0}, False),
        ("cell_mohm", "XB5358D0", {"ambient_c": -20, "load_a": 2, "supply_v": 3.6}, False),
    ],
)
def test_a_caveat_comes_only_where_it_matters(words, part, conditions, matters):
    assert any(words in warning for warning in asked(part, **conditions)["warnings"]) is matters


def test_the_datasheets_cooling_overheats_at_the_time_of_the_formula():
    trip = asked("XB8089D0", thermal_c_per_w=250, **HOT)["first_trip"]
    assert trip["fault"] == "overtemperature"
    assert trip["time_s"] == approx(20 * math.log(180 / (205 - 120)), rel=0.01)


def test_a_board_that_is_too_slow_for_the_delay_says_so(cli):
    assert "too slow" in cli("sim", "plug_in", "--board", "pico", "--json").json["notes"][0]


@pytest.mark.parametrize(
    "text",
    [
        "[start]\nload_file = '{log}'",
        "[[step]]\nat_s = 0\nload_file = '{log}'",
        "part = '{part}'",
        "part = 'mine.toml'",
        "part = 'mine.toml@30'",
        "board = '{board}'",
        "board = 'board.toml'",
    ],
)
def test_a_scenarios_text_can_name_no_file(text, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    part, board = tmp_path / "mine.toml", tmp_path / "board.toml"
    part.write_text('base = "DW01-P"')
    board.write_text('base = "pico"')
    log = SCENARIOS_DIR / "recordings" / "modem.csv"
    with pytest.raises(CellguardError, match=r"needs a file|a shipped one|no IC|no board"):
        ask.parse("duration_s = 1\n" + text.format(log=log, part=part, board=board))


def test_a_form_gets_each_condition_with_its_unit_and_limits():
    found = {each["name"]: each for each in ask.conditions()}
    wanted = {"unit": "mΩ", "group": "load", "kind": "number", "min": 0, "default": 30}
    assert wanted.items() <= found["load_esr_mohm"].items()
    assert found["thermal_c_per_w"]["unit"] == "°C/W"
    assert found["charger_kind"]["choices"] == ["cc_cv", "tp4056"]
    assert not {"load_file", "broken", "noise"} & set(found)


def test_every_question_is_answered_with_the_standard_library_alone():
    code = f"""
import sys
sys.modules |= dict.fromkeys(["numpy", "polars", "rich", "matplotlib"])
from cellguard.cli import main
sys.exit(any(main(["sim", name]) for name in {ask.QUESTIONS}))
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, encoding="utf-8")
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout.count("the IC itself") == 6


def test_a_trace_is_bounded_and_zooms_into_a_skipped_stretch():
    one = ask.answer(*ask.parse("duration_s = 3600", "DW01-P", changes=BURSTS))
    whole, zoomed = one.trace(points=1000), one.trace(1846, 1846.002)  # the 400,000th burst
    assert 400 < len(whole["time_s"]) <= 1010
    assert (whole["time_s"][-1], max(whole["current_a"])) == (3600, 2.1)
    rows = list(zip(zoomed["time_s"], zoomed["current_a"], strict=True))
    fall_s = next(after[0] for before, after in itertools.pairwise(rows) if after[1] < before[1])
    assert fall_s == approx(1846.000577, abs=1e-6, rel=0)
    json.dumps([whole, one.as_dict()], allow_nan=False)
