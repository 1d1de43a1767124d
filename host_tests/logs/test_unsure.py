"""A verdict that depends on a guess says so, and the options that it names settle it."""

import json
import re

import pytest

from cellguard.replay import replay

HEADER = "Time (s),Voltage (V),Current (A)"


def table(header, row, rows=20):
    return header + "\n" + "".join(f"{row(n)}\n" for n in range(rows))


def burst(n, usual, during):
    return during if n in (4, 5) else usual


def blackout(amps, charge_a=0.5, fall_v=0.1):
    """Unsigned, with no rest: a charge, an hour of discharge, and a charge."""

    def row(n):
        if 15 <= n < 75:
            return f"{n * 60},{3.8 - fall_v * (n - 15) / 60:.3f},{amps}"
        return f"{n * 60},{4.1 + 0.003 * (n % 75):.3f},{charge_a}"

    return table(HEADER, row, 90)


def past_range(word, unit="A"):
    return table(f"t_s,Load ({unit})", lambda n: f"{n},{burst(n, 0.05, word)}")


def small_cell(ma):
    return table("t_s,U (V),current", lambda n: f"{n},{burst(n, 3.9, 3.82)},{burst(n, 0, ma)}")


def scaled(low_v):
    return table("t_s,voltage,voltage_scaled", lambda n: f"{n},3.3,{burst(n, 3.6, low_v)}")


SIGN = ["--discharge-sign", "positive"]
SCOPE = ["--voltage-column", "2", "--current-column", "3"]
SALEAE = table(
    "Time [s],Channel 0,Channel 1", lambda n: f"{n},{burst(n, 3.9, 3.7)},{burst(n, 0.004, 0.125)}"
)
# The log, the options that it needs anyway, and the verdict after each answer.
GUESSES = {
    "a discharge between two charges": (
        blackout(1.0, charge_a=1.5),
        [],
        {"--unsigned": "overcurrent", "--signed": None},
    ),
    **{
        f"past the range as {word}": (
            past_range(word),
            [],
            {
                "--over-range-a 2": "overcurrent",
                "--over-range-a 0.5": None,
                "--skip-over-range": None,
            },
        )
        for word in ("∞", "-∞", "inf", "9.9E+37", "-9.9E37", "OL", "O.L", "ovf", "OVLD", ">0.400")
    },
    **{
        f"past the range as {word}": (past_range(word), [], {"--over-range-a 2": "overcurrent"})
        for word in ("0.L", "O/L", "OVR", "1.#INF00", "<-0.4", "Out of range")
    },
    **{
        f"{word}, which may be past the range": (
            past_range(word),
            [],
            {"--over-range-a 2": "overcurrent", "--skip-over-range": None},
        )
        for word in ("----", "+++++", "ERR", "HIGH")
    },
    **{
        f"a sketch prints {line!r}": (
            table("", lambda n, x=line: f"t: {n} s\nU: 3.7 V\n{burst(n, 'Current: 45 mA', x)}"),
            SIGN,
            {"--over-range-a 2": "overcurrent", "--skip-over-range": None},
        )
        for line in (
            "Current: ovfmA",
            "Current: ERR",
            "Current = ---- mA, Power: 0 mW",
            "Current: >400 mA",
            "Current: 400 mA\nOverflow! Choose higher PGAIN",
            "Current out of range (overflow), for gain 0.04V",
        )
    },
    "past the range, with a unit": (
        past_range("ovf mA", "mA"),
        [],
        {"--over-range-a 2": "overcurrent"},
    ),
    "past the range in a legacy code page": (
        past_range("∞").encode("gbk"),
        [],
        {"--over-range-a 2": "overcurrent"},
    ),
    "past the range from the first row": (
        table("t_s,Load (A)", lambda n: f"{n},{'OL' if n < 12 else 0.05}"),
        [],
        {"--over-range-a 2": "overcurrent", "--skip-over-range": None},
    ),
    "past the range in JSON": (
        table("", lambda n: json.dumps({"t_s": n, "load_a": burst(n, 0.05, float("inf"))})),
        [],
        {"--over-range-a 2": "overcurrent"},
    ),
    "past the range in a long table": (
        table("t_s,name,value", lambda n: f"{n},voltage,3.7\n{n},current_a,{burst(n, 0.1, 'ovf')}"),
        SIGN,
        {"--over-range-a 2": "overcurrent"},
    ),
    "past the range in a sketch's text": (
        table("", lambda n: f"10:00:{n:02}.000 -> Current: {burst(n, 45, 'ovf')} mA"),
        SIGN,
        {"--over-range-a 2": "overcurrent"},
    ),
    "a voltage past the range": (
        table("t_s,U (V)", lambda n: f"{n},{burst(n, 3.9, 'OL')}"),
        [],
        {"--over-range-v 4.5": "overcharge", "--skip-over-range": None},
    ),
    "17 mA or 17 A": (
        small_cell(17),
        [],
        {"--current-unit mA": None, "--current-unit A": "short_circuit"},
    ),
    "a unit by the capacity": (
        table("t_s,U (V),current", lambda n: f"{n * 60},{4.1 - n / 40:.3f},17"),
        [],
        {"--current-unit mA": None},
    ),
    "a scope's volts": (
        SALEAE,
        SCOPE,
        {"--shunt-mohm 100": "overcurrent", "--current-unit A": None},
    ),
    "a shunt's volts with no header": (
        SALEAE.partition("\n")[2],
        [*SCOPE, "--time-column", "1", "--time-unit", "s"],
        {"--shunt-mohm 100 --current-unit V": "overcurrent", "--current-unit A": None},
    ),
    "a scope's channel that was given a name": (
        "Record Length,20\n" + SALEAE.replace("Channel 1", "Current"),
        SCOPE,
        {"--shunt-mohm 100": "overcurrent", "--current-unit A": None},
    ),
    "two voltages": (
        scaled(2.2),
        [],
        {"--voltage-column 2": None, "--voltage-column 3": "overdischarge"},
    ),
    "two currents": (
        table("t_s,Current (A),Current scaled (A)", lambda n: f"{n},0.1,{burst(n, 0.1, 1.2)}"),
        SIGN,
        {"--current-column 2": None, "--current-column 3": "overcurrent"},
    ),
    "a column that the header lacks": (
        table("t_s,U (V)", lambda n: f"{n},3.7" + ",1.5" * (n > 14)),
        [],
        {"--to-s 14": None},
    ),
    "a column that the header lacks, beside a current": (
        table("t_s,Load (A)", lambda n: f"{n}," + ("1.5,22" if n > 14 else "0.1")),
        [],
        {"--to-s 14": None},
    ),
    "a current with its unit that the header lacks": (
        table("t_s,U (V)", lambda n: f"{n},3.7" + ",1500mA" * (n > 14)),
        [],
        {"--current-column none": None},
    ),
    "two currents beside a voltage": (
        table("t_s,U (V),I (A),I scaled (A)", lambda n: f"{n},3.7,0.1,{burst(n, 0.1, 1.2)}"),
        SIGN,
        {"--current-column 3": None, "--current-column 4": "overcurrent"},
    ),
    "one name twice in a line": (
        table("", lambda n: f"10:00:{n:02}.000 -> Current: {burst(n, 0.1, 1.2)} A, Current: 0.1 A"),
        SIGN,
        {"--current-column 1": "overcurrent", "--current-column 2": None},
    ),
    "a first row of 0 V": (
        table("t_s,U (V)", lambda n: f"{n / 2},{3.9 if n > 2 else 0.003}"),
        [],
        {"--from-s 1.5": None, "--from-s 0": "overdischarge"},
    ),
    "a sag in seconds or milliseconds": (
        table("t,vbat", lambda n: f"{n * 2},{burst(n, 3.8, 2.3)}"),
        [],
        {"--time-unit ms": None, "--time-unit s": "overdischarge"},
    ),
    "a coarse clock": (
        table("t_s,Load (A)", lambda n: f"{n // 10},{burst(n, 0.1, 1.2)}", 41),
        [],
        {"--sample-rate 10": "overcurrent"},
    ),
    "a temperature that would trip": (
        table("t_s,U (V),Temp (C),n", lambda n: f"{n},3.7,{burst(n, 25, 160)},1"),
        [],
        {"--temperature-column 3": "overtemperature", "--temperature-column none": None},
    ),
}


@pytest.fixture
def run_of(replay_log, tmp_path):
    """For an IC that trips at 0.9 A of discharge, and at 2 A of charge."""
    (tmp_path / "ic.toml").write_text('base = "RY2231B1"\ncharge_overcurrent_a = 2')

    def run_of(text, *options):
        result = replay_log(text, "--part", tmp_path / "ic.toml", "--fail-on-trip", *options)
        assert result.status < 2, result.err
        return result.json["runs"][0], result

    return run_of


@pytest.mark.parametrize("name", GUESSES)
@pytest.mark.usefixtures("any_block_size")
def test_the_guess_is_named_and_each_answer_settles_it(run_of, name):
    text, options, answers = GUESSES[name]
    run, result = run_of(text, *options)
    (sentence,) = run["unsure"]
    assert (result.status, result.err.count(sentence)) == (1, 1)
    for answer, fault in answers.items():
        assert answer.split()[0] in re.findall(r"--[\w-]+", sentence)
        run, result = run_of(text, *options, *answer.split())
        assert (run["unsure"], (run["first_trip"] or {}).get("fault")) == ([], fault), answer
        assert result.status == bool(fault)


QUIET = {
    "a light discharge between two charges": blackout(0.3),
    "both voltages are safe": scaled(3.5),
    "too little in either unit": small_cell(0.5).replace("3.82", "3.89"),
    "a unit with no rival": small_cell(1.2).replace("3.82", "3.7"),
    "a rail beside the battery": scaled(2.2).replace("voltage,voltage_scaled", "vbat,mcu_voltage"),
    "a cell that is charged from 0 V": table("t_s,Cell (V)", lambda n: f"{n},{n / 5}"),
}


@pytest.mark.parametrize("name", QUIET)
def test_the_same_verdict_either_way_is_quiet(run_of, name):
    run, result = run_of(QUIET[name])
    assert (run["unsure"], result.err) == ([], "")


@pytest.mark.parametrize("word", ["unavailable", "unknown", "0.0x5"])
def test_a_missing_or_garbled_reading_is_no_overload(run_of, word):
    run, result = run_of(past_range(word))
    assert (run["passed"], run["unsure"]) == (True, [])
    assert f"2 cells with no number, such as {word!r}" in result.err


def test_a_reading_past_the_range_that_no_delay_could_see(run_of):
    run, _ = run_of("t_us,Load (A)\n0,0.1\n10,OL\n20,0.1\n9999,0.1\n")
    assert (run["passed"], run["unsure"]) == (True, [])


def test_only_the_runs_that_it_decides_are_marked(replay_log, tmp_path):
    text = table("t_s,Current (A),Current scaled (A)", lambda n: f"{n},0.1,{burst(n, 0.1, 1.0)}")
    out = replay_log(text, *SIGN, text=True).out
    lines = [" ".join(line.split()) for line in out.splitlines()]
    assert "RY2231B1 unsure: passes unsure: passes passes" in lines
    assert "RY2206 passes passes passes" in lines
    assert out.count("Unsure: 'Current (A)' is taken as the cell's current") == 1
    report = replay(tmp_path / "log.csv", "RY2231B1", discharge_sign="positive")
    assert (report.runs[0].passed, report.passed) == (True, False)
    assert replay(tmp_path / "log.csv", "RY2206", discharge_sign="positive").passed


@pytest.mark.parametrize(
    "text",
    [
        "".join(
            json.dumps({"t_s": n, "v": 3.7} | ({"x": {"load_a": n % 2 * 1.5}} if n > 2049 else {}))
            + "\n"
            for n in range(2060)
        ),
        table(
            "t_s,U (V),Load current (A)",
            lambda n: f"{n},3.7,{n % 2 * 1.5 if n > 2049 else ''}",
            2060,
        ),
        table(
            "time_s,cell_v,current_a", lambda n: f"{n},3.7,{n % 2 * 1.5 if n > 2049 else ''}", 2060
        ),
        table("", lambda n: f"t: {n} s\nU: 3.7 V" + f"\nLoad: {n % 2 * 1.5} A" * (n > 2049), 2060),
    ],
    ids=["json", "csv", "native", "serial"],
)
def test_a_current_that_starts_late_is_read(run_of, monkeypatch, text):
    monkeypatch.setattr("cellguard.logs.formats.source.BLOCK_BYTES", 9000)
    run, _ = run_of(text)
    assert run["first_trip"]["time_s"] == 2051.01


@pytest.mark.parametrize(
    "text",
    [
        table("", lambda n: json.dumps({"t_s": n, "v": 3.7, "load_a": n % 2 * 2 if n else "none"})),
        table("", lambda n: f"t: {n} s\nU: 3.7 V\nLoad: {n % 2 * 2 if n else 'nan'} A"),
    ],
    ids=["json", "serial"],
)
def test_a_current_that_starts_with_a_word_is_read(run_of, text):
    assert run_of(text)[0]["first_trip"]["fault"] == "overcurrent"


def test_a_current_that_is_a_word_for_long_is_not_dropped(replay_log):
    text = table("t_s,U (V),Load (A)", lambda n: f"{n},3.7,{2 if n > 2049 else 'unknown'}", 2060)
    result = replay_log(text)
    assert (result.status, "2,050 cells of 'Load (A)'" in result.err) == (2, True)


@pytest.mark.parametrize(
    ("cell", "shunt"), [("load", ""), ("load", "shuntvoltage"), ("supply", "shuntvoltage")]
)
def test_an_ina219s_load_voltage_is_the_cell(run_of, cell, shunt):
    header = f"millis,busvoltage,{cell}voltage,current_mA,{shunt}"
    run, result = run_of(
        table(header, lambda n: f"{n}00,{burst(n, '3,3,4,1', '2.75,2.83,800,80')}")
    )
    assert (run["passed"], run["unsure"], result.json["input"]["cell_v"]) == (True, [], [2.83, 3])


@pytest.mark.parametrize(
    ("span", "duration_s", "current_a", "trip_s"),
    [
        ("--from-s 6", 13, [0.1, 0.1], None),
        ("--to-s 4", 4, [0.1, 1.2], None),
        ("--to-s 3.5", 3.5, [0.1, 0.1], None),
        ("--from-s 5.5 --to-s 7.25", 1.75, [0.1, 1.2], 5.51),
        ("--from-s 4.2 --to-s 4.205", 0.005, [1.2, 1.2], None),
        ("--to-s 99", 19, [0.1, 1.2], 4.01),
    ],
)
@pytest.mark.usefixtures("any_block_size")
def test_a_span_of_time(run_of, span, duration_s, current_a, trip_s):
    run, result = run_of(
        table("t_s,Load (A)", lambda n: f"{n + 50},{burst(n, 0.1, 1.2)}"), *span.split()
    )
    log = result.json["input"]
    assert (log["duration_s"], log["current_a"]) == (duration_s, current_a)
    assert (run["first_trip"] or {}).get("time_s") == trip_s


@pytest.mark.parametrize(
    ("options", "advice"),
    [
        ("--from-s 19", "it ends at 19 s"),
        ("--from-s 3 --to-s 3", "must be later"),
        ("--signed --unsigned", "not both"),
        ("--over-range-a nan", "--over-range-a is nan"),
    ],
)
def test_bad_options(replay_log, options, advice):
    result = replay_log(scaled(3.5), *options.split())
    assert (result.status, advice in result.err) == (2, True)
