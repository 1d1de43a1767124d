"""What `sim` says beyond the events: the IC's verdict, the loads, and a board that only watches."""

import pytest

from cellguard import Bench
from cellguard.bench.compare import differences
from cellguard.bench.scenario import load_scenario
from cellguard.events import Event


def events(*times_s, fault="overcurrent"):
    return [Event(time_s, fault, n % 2 == 0, True, n % 2 == 1) for n, time_s in enumerate(times_s)]


@pytest.mark.parametrize(
    ("board", "ic", "words"),
    [
        ((0.011, 0.023), (0.01, 0.022), None),
        ((500,), (505,), None),
        ((), (999.998,), None),  # the board's would have come just after the end
        ((0.02,), (0.01,), "trips at 0.020000 s on the board, and at 0.010000 s on the IC"),
        ((), (999,), "trips never on the board, and at 999.000000 s on the IC"),
        ((1, 2), (1,), "releases at 2.000000 s on the board, and never on the IC"),
        ((1, 2, 3), (1, 2), "trips again at 3.000000 s on the board, and never on the IC"),
    ],
)
def test_what_counts_as_a_difference(board, ic, words):
    expected = [f"overcurrent {words}"] if words else []
    assert differences(events(*board), events(*ic), 1000) == expected


def test_sim_says_when_the_board_trips_on_pwm_that_the_ic_passes(cli):
    result = cli("sim", "pwm")
    assert result.status == 0
    assert "This run differs from the IC's" in result.out
    assert "on the board, and at 0.130000 s on the IC" in result.out
    assert len(cli("sim", "pwm", "--json").json["differs_from_ic"]) == 1


def test_sim_says_when_they_agree_and_compares_nothing_that_no_ic_has(cli):
    assert "The IC itself does the same." in cli("sim", "overcurrent").out
    assert cli("sim", "overcurrent", "--json").json["differs_from_ic"] == []
    assert cli("sim", "sensor_fault", "--json").json["differs_from_ic"] is None
    assert cli("sim", "sensor_fault", "--engine", "ic").status == 2


def test_the_ic_engine_names_no_board_and_needs_none_that_fits(cli, tmp_path):
    options = ("--part", "RY2212", "--board", "pico-breakout", "--engine", "ic")
    result = cli("sim", *options, "--json", "--plot", tmp_path / "ic.svg")
    assert (result.status, result.json["board"], result.json["engine"]) == (0, None, "ic")
    assert "breakout" not in (tmp_path / "ic.svg").read_text()


def test_a_part_without_the_rule_is_told_so_and_does_not_trip(cli):
    result = cli("sim", "overtemperature", "--part", "DW01-P", "--engine", "ic")
    assert result.status == 0
    assert "Nothing is expected of DW01-P: the scenario needs overtemperature_c." in result.out
    assert "0 trips" in result.out and "Every expectation" not in result.out


def test_a_rule_that_the_board_lacks_fails_with_the_reason(cli):
    result = cli("sim", "overtemperature", "--board", "pico-starter")
    assert result.status == 1
    assert "Board pico-starter: Lacks overtemperature: it has no thermistor." in result.out


def test_the_resistance_alone_is_for_the_files_own_part(cli):
    result = cli("sim", "rebound", "--on-resistance-mohm", "30", "--engine", "ic", "--json")
    assert result.json["runs"][0]["part"] == "DW01A-G@30mOhm"


def test_a_brown_out_loop_shows_though_nothing_trips(cli):
    changes = cli("sim", "brownout", "--engine", "ic", "--json").json["load_changes"]
    stops_s = [one["time_s"] for one in changes if one["what"] == "converter_locks_out"]
    assert stops_s[:3] == [0.0501, 0.0702, 0.0903]
    assert "0.070200 s    The converter locks out" in cli("sim", "brownout", "--engine", "ic").out


def test_a_long_loop_is_shortened_and_hides_no_other_fault(cli, tmp_path):
    (tmp_path / "loop.toml").write_text(
        "duration_s = 4\n[start]\npulse_a = 2\npulse_ms = 15\nperiod_ms = 20\n"
        "[[step]]\nat_s = 3\npulse_a = 0\ntemp_c = 140\n"
    )
    out = cli("sim", tmp_path / "loop.toml", "--engine", "ic").out
    assert "overcurrent trips or releases 291 more times up to 2.99 s" in out
    assert "3.010000 s    overtemperature" in out
    assert len(out.splitlines()) < 20


@pytest.mark.parametrize("engine", ["ic", "host"])
def test_what_plays_once_is_not_lost_in_the_boot(engine, tmp_path):
    log = tmp_path / "log.csv"
    log.write_text("time_s,cell_v,current_a\n0,3.6,2\n0.013,3.7,0\n0.02,3.7,0\n")
    for load in {"pulse_a": 2, "pulse_ms": 13}, {"load_file": log}:
        events = Bench(engine=engine, **load).run(0.05)
        assert [(event.fault, event.active) for event in events] == [
            ("overcurrent", True),
            ("overcurrent", False),
        ]


def test_a_recording_played_again_keeps_its_options(tmp_path):
    (tmp_path / "log.csv").write_text("a,b\n0,2000\n20,0\n30,0\n")
    columns = {"time_column": "a", "current_column": "b", "discharge_sign": "positive"}
    options = columns | {"time_unit": "ms", "current_unit": "mA"}
    bench = Bench(engine="ic")
    bench.set(after_s=0.1, load_file=tmp_path / "log.csv", load_file_options=options)
    bench.set(after_s=0.2, load_file=tmp_path / "log.csv")
    assert [event.time_s for event in bench.run(0.3) if event.active] == [0.11, 0.21]


def test_a_formula_takes_the_typical_figure_or_the_running_one(tmp_path):
    path = tmp_path / "mine.toml"
    path.write_text(
        'duration_s = "2 * late_s"\ncorner = "late"\n[let]\nlate_s = "run.overcurrent_delay_s"\n'
        '[[step]]\nat_s = "overcurrent_delay_s"\nload_a = "max(1, 2*run.overcurrent_a + -1)"\n'
        '[[step]]\nneeds = "overcurrent2_a or overcurrent_a > 5"\nat_s = "overcurrent2_delay_s"\n'
    )
    scenario = load_scenario(path)
    assert (scenario.duration_s, scenario.steps) == (0.04, [(0.01, {"load_a": 1.4})])


def test_control_characters_reach_neither_the_terminal_nor_the_plot(cli, tmp_path):
    path, plot = tmp_path / "a\x1b[31m.toml", tmp_path / "plot.svg"
    path.write_text(
        'duration_s = 0.01\ndescription = "\\u001b[2J"\n[[step]]\nat_s = 0\nnote = "\\u0007\\r"\n'
    )
    result = cli("sim", path, "--engine", "ic", "--plot", plot)
    assert result.status == 0
    assert not set("\x1b\x07\r") & set(result.out + plot.read_text())


def test_every_output_of_a_watch_board_says_that_it_only_watches(cli, tmp_path):
    plot = tmp_path / "watch.svg"
    text = cli("sim", "overcurrent", "--board", "pico-watch", "--plot", plot).out
    assert "only watches" in text and "only watches" in plot.read_text()
    assert "overcurrent [the IC would have discharge off]" in text
    assert "Nothing was cut" in text and "discharge off." not in text
    document = cli("sim", "overcurrent", "--board", "pico-watch", "--json").json
    assert (document["watching"], document["failures"]) == (True, [])


def test_a_watch_board_tells_of_a_trip_and_leaves_the_load_on():
    bench = Bench(board="pico-watch")
    bench.set(after_s=0.02, load_a=1.5)
    (event,) = bench.run(0.1)
    assert (event.fault, event.discharge) == ("overcurrent", False)
    assert event.time_s == pytest.approx(0.034, abs=0.002)
    assert (bench.watching, bench.discharge_on) == (True, True)
    assert bench.current_a == pytest.approx(1.5)
