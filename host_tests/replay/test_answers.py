"""What replay says of a recording that it reads without trouble."""

import json
from pathlib import Path

import pytest

from cellguard.replay import replay

EXAMPLES = Path(__file__).parents[2] / "docs" / "examples"
NATIVE = "time_s,cell_v,current_a\n"
BURST = NATIVE + "0,3.7,0.01\n1,3.7,0.32\n1.002,3.7,0.01\n2,3.7,0.01\n"
OVERLOAD = NATIVE + "0,3.7,0\n1,3.7,1\n2,3.7,0\n3,3.7,0\n"


def events(result):
    (run,) = result.json["runs"]
    keys = ("time_s", "fault", "active", "charge", "discharge")
    return [tuple(event[key] for key in keys) for event in run["events"]]


TIMELINES = {
    "overcharge, released by a load": (
        "0,3.7,0\n1,4.4,-1\n2,4.25,0\n3,4.25,0.1\n4,4.25,0.1",
        [(1.08, "overcharge", True, False, True), (3.002, "overcharge", False, True, True)],
    ),
    "an overcurrent holds while any load does": (
        "0,3.7,0\n1,3.7,9\n2,3.7,0.001\n3,3.7,0\n4,3.7,0",
        [(1.01, "overcurrent", True, True, False), (3.002, "overcurrent", False, True, True)],
    ),
    "a short after an overload is cut at once": (
        "0,3.7,0\n1,3.7,10\n1.005,3.7,40\n2,3.7,40",
        [(1.005, "short_circuit", True, True, False)],
    ),
    "a short": ("0,3.7,0\n1,3.7,40\n2,3.7,40", [(1.00016, "short_circuit", True, True, False)]),
    "a charge overcurrent holds until the charger goes": (
        "0,3.7,0\n1,3.7,-8\n2,3.7,-0.1\n3,3.7,0\n4,3.7,0",
        [
            (1.08, "charge_overcurrent", True, False, True),
            (3.002, "charge_overcurrent", False, True, True),
        ],
    ),
    "a flat cell that rebounds waits for a charger": (
        "0,3.7,1\n1,2.3,1\n2,3.2,0\n3,3.2,-0.5\n4,3.2,-0.5",
        [
            (1.06, "overdischarge", True, True, False),
            (1.06, "power_down", True, True, False),
            (3.0, "power_down", False, True, False),
            (3.002, "overdischarge", False, True, True),
        ],
    ),
    "one microsecond too short": ("0,3.7,0\n1,3.7,9\n1.009999,3.7,0\n2,3.7,0", []),
    "the last row ends the trace": ("0,3.7,0\n1,3.7,9", []),
    "a first reading past a limit": ("50,4.4,0", [(0, "overcharge", True, False, True)]),
    "a repeated time": ("0,3.7,0\n1,3.7,9\n1,3.7,0\n2,3.7,0", []),
}


@pytest.mark.parametrize("name", TIMELINES)
def test_timelines(replay_log, name):
    rows, expected = TIMELINES[name]
    assert events(replay_log(NATIVE + rows, "--part", "ry2206")) == expected


def test_vm_and_temperature_go_in_as_they_stand(replay_log):
    text = "time_s,cell_v,current_a,vm_v,temp_c\n"
    text += "0,3.7,0,0,25\n1,3.7,0,4.3,25\n2,3.7,0,0,130\n3,3.7,0,0,25"
    assert events(replay_log(text, "--part", "RY2206")) == [
        (1.002, "reverse_charger", True, True, False),
        (2.002, "reverse_charger", False, True, True),
        (2.01, "overtemperature", True, False, False),
    ]


def test_empty_native_columns_are_missing_ones(replay_log):
    result = replay_log("time_s,cell_v,current_a,vm_v,temp_c\n0,3.7,0,,\n1,3.7,0,,\n")
    assert (result.json["input"]["vm_v"], result.json["input"]["temp_c"]) == (None, None)
    assert result.err == ""


def test_another_logs_temperature_is_used_only_when_asked(replay_log):
    text = "t_s,U (V),Temp (°F)\n0,3.7,77\n1,3.7,266\n2,3.7,266\n"
    result = replay_log(text, "--part", "RY2206")
    assert events(result) == []
    assert "--temperature-column" in result.json["notes"][1]
    result = replay_log(text, "--part", "RY2206", "--temperature-column", 3)
    assert events(result) == [(1.01, "overtemperature", True, False, False)]


def test_json_has_the_typical_corner_unless_asked_for_all(replay_log):
    runs = replay_log(OVERLOAD).json["runs"]
    assert [run["corner"] for run in runs] == ["typ"] * 7
    runs = replay_log(OVERLOAD, "--corner", "all", "--part", "RY2231B1").json["runs"]
    first_s = [run["first_trip"] and run["first_trip"]["time_s"] for run in runs]
    assert first_s == [1.005, 1.01, None]


def test_text_has_the_table_of_parts_by_corners(replay_log):
    lines = [" ".join(line.split()) for line in replay_log(OVERLOAD, text=True).out.splitlines()]
    assert "IC early typ late" in lines
    assert "RY2231B1 overcurrent at 1.005 s overcurrent at 1.01 s passes" in lines
    assert "RY2231B1 typ overcurrent at 1.01 s: 1.000 A, limit 0.9 A" in lines
    assert "current 'current_a' in A: 0 to 1 A" in lines
    assert "Samples 1 s apart say nothing of a 10 ms delay" in " ".join(lines)
    assert "no longer reflects" in " ".join(lines)


def test_the_nearest_miss_in_size_and_time(replay_log):
    out = replay_log(BURST, text=True).out
    assert "overcurrent: 0.32 A for 2 ms against 0.2 A for 10 ms" in out
    assert "overcurrent: at worst 0.32 A against 0.9 A for 10 ms" in out


def test_a_log_with_no_voltage_assumes_one(replay_log):
    text = "time_s,current_a\n0,0.1\n1,0.1\n"
    result = replay_log(text, "--part", "RY2206")
    assert result.json["input"]["cell_v"] is None
    assert "3.7 V" in result.json["notes"][0]
    assert events(replay_log(text, "--part", "RY2206", "--cell-v", 2.2))[0][:2] == (
        0,
        "overdischarge",
    )


def test_verdicts_are_marked(replay_log):
    runs = {
        run["part"]: run for run in replay_log(NATIVE + "0,3.7,-3\n1,3.7,6\n2,3.7,0\n").json["runs"]
    }
    assert runs["RY2231A0"]["assumed"] == ["charge_overcurrent_a"]
    assert "overcurrent_a" in runs["RY2206"]["no_tolerance"]
    assert runs["RP2201SOT5"]["assumed"] == runs["RP2201SOT5"]["no_tolerance"] == []


def test_fail_on_trip_judges_the_corner_that_was_asked_for(replay_log):
    text = NATIVE + "0,3.7,0.7\n1,3.7,0.7\n"
    options = ["--part", "RY2231B1", "--fail-on-trip"]
    assert replay_log(text, *options, text=True).status == 0
    assert replay_log(text, *options, "--corner", "all", text=True).status == 1
    assert replay_log(text, "--corner", "all").status == 0


def test_thousands_of_trips_are_summed_up(replay_log):
    text = "time_s,cell_v,current_a,vm_v\n0,3.7,10,0\n120,3.7,0,0\n"
    out = replay_log(text, "--part", "RY2206", text=True).out
    assert "10,000 overcurrent" in out
    assert len(out.splitlines()) < 40
    (run,) = replay_log(text, "--part", "RY2206").json["runs"]
    assert (len(run["events"]), run["events_omitted"]) == (2000, 18_000)


@pytest.mark.parametrize(
    "text", [BURST, OVERLOAD, "time_s,cell_v\n0,4.4\n", "time_s,current_a\n0,0\n1,-3\n"]
)
@pytest.mark.long
def test_plots(replay_log, tmp_path, text):
    part = tmp_path / "part.toml"
    part.write_text('name = "_$x^$"\nbase = "RY2231B1"')
    assert replay_log(text, "--part", part, "--plot", tmp_path / "a.svg", text=True).status == 0
    assert "$x^" in (tmp_path / "a.svg").read_text()


def test_from_python():
    shares = []
    parts = ["RY2231A0", EXAMPLES / "my_part.toml"]
    report = replay(EXAMPLES / "tracker.csv", parts, "early", progress=shares.append)
    assert [(run.part, run.passed) for run in report.runs] == [
        ("RY2231A0", False),
        ("My protector", True),
    ]
    assert not report.passed
    assert shares[-1] == 1


def test_real_recordings(cli, real_logs):
    for name, expected in json.loads((real_logs / "expected.json").read_text()).items():
        document = cli("replay", real_logs / name, "--json").json
        assert document["input"]["duration_s"] == pytest.approx(expected["duration_s"], abs=1e-3)
        for key in ("cell_v", "current_a"):
            assert document["input"][key] == pytest.approx(expected[key], abs=1e-4), name
        trips = {run["part"]: run["first_trip"] for run in document["runs"]}
        for part, trip in expected["first_trip"].items():
            found = trips[part] and {key: trips[part][key] for key in ("fault", "time_s")}
            assert found == pytest.approx(trip, abs=1e-6), (name, part)
