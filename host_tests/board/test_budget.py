from pathlib import Path

import pytest

from cellguard import link
from cellguard.board import load_board
from cellguard.board.budget import budget
from cellguard.parts import load_part

EXAMPLES = Path(__file__).parents[2] / "docs" / "examples"
PARTS = ("RY2231A0", "RY2231B0", "RY2231B1", "RP2201SOT5", "RY2203", "RY2206", "RY2212")
UNCALIBRATED = {"cell_gain": 1, "cell_offset_v": 0, "current_gain": 1, "current_offset_a": 0}


def row(result, parameter):
    return next(each for each in result.rows if each.parameter == parameter)


def span(result, parameter):
    return row(result, parameter).low, row(result, parameter).high


def failing(result):
    return [each.parameter for each in result.rows if not each.ok]


@pytest.fixture
def changed(tmp_path):
    def write(text, base="pico"):
        (tmp_path / "mine.toml").write_text(f'base = "{base}"\n{text}\n', encoding="utf-8")
        return tmp_path / "mine.toml"

    return write


@pytest.mark.parametrize("corner", ["early", "typ", "late"])
@pytest.mark.parametrize("part", PARTS)
def test_the_pico_serves_every_part(part, corner):
    result = budget("pico", part, corner)
    assert result.problems == []
    assert len(result.rows) == 10


def test_the_sums():
    result = budget("pico", "RY2231A0")
    # 8 mV step, 1 mV rounding, 0.2 mV shunt offset, 0.5 %
    assert span(result, "overcharge_v") == pytest.approx((4.1908 / 1.005, 4.2092 / 0.995))
    # 200 µV offset and 20 µV step on 5 mΩ, 0.5 % and 1 %
    assert span(result, "overcurrent_a") == pytest.approx((0.156 / 1.015, 0.244 / 0.985), abs=1e-6)
    # 208 mV, 29 mV offset, 3.4 % gain, 20.8 mΩ within 14 %
    assert span(result, "short_circuit_a") == pytest.approx(
        (179 / 1.034 / 20.8 / 1.14, 237 / 0.966 / 20.8 / 0.86)
    )
    assert span(result, "short_circuit_delay_us") == (200, 216.5)
    assert span(result, "overtemperature_c") == pytest.approx((125.2, 135.0), abs=0.1)
    assert (result.load_detect.part_v, result.load_detect.board_v) == (0.011, 0.2)
    assert (result.charger_detect.part_v, result.charger_detect.board_v) == (-0.12, -0.12)
    assert budget("pico", "RY2212").shunt_w == pytest.approx((16.044 / 0.985) ** 2 * 0.005)


@pytest.mark.parametrize(
    ("part", "corner", "parameter", "window", "published"),
    [
        ("RY2231A0", "typ", "overcurrent_a", (0.15, 0.25), True),
        ("RY2231A0", "early", "overcharge_v", (4.1, 4.2), True),
        ("RY2206", "typ", "overcurrent_a", (8.55, 9.45), False),
        ("RY2206", "typ", "short_circuit_a", (30, 50), False),
        ("RY2206", "typ", "charge_overcurrent_a", (5.357, 7.875), False),
    ],
)
def test_windows(part, corner, parameter, window, published):
    found = row(budget("pico", part, corner), parameter)
    assert ((found.window_min, found.window_max), found.published) == (window, published)


def test_calibration_tightens_what_the_ina219_reads_and_nothing_else():
    before, after = budget("pico", "RY2231A0"), budget("pico", "RY2231A0", calibrated=True)
    assert span(after, "overcurrent_a") == pytest.approx((0.192 / 1.005, 0.208 / 0.995), abs=1e-6)
    assert span(after, "overcharge_v") == pytest.approx((4.183 / 1.001, 4.217 / 0.999))
    for old, new in zip(before.rows[:6], after.rows[:6], strict=True):
        assert old.low < new.low < new.high < old.high
    assert before.rows[6:] == after.rows[6:]


def test_only_the_corrections_that_were_made_count():
    plain = budget("pico", "RY2231A0")
    assert budget("pico", "RY2231A0", calibrated=UNCALIBRATED) == plain
    volts_only = budget("pico", "RY2231A0", calibrated=UNCALIBRATED | {"cell_gain": 1.002})
    assert span(volts_only, "overcharge_v") != span(plain, "overcharge_v")
    assert span(volts_only, "overcurrent_a") == span(plain, "overcurrent_a")


@pytest.mark.parametrize("part", PARTS)
@pytest.mark.parametrize("board", ["esp32", "esp32-s3"])
def test_the_esp32_misses_only_the_temperatures(board, part):
    result = budget(board, part)
    assert failing(result) == ["overtemperature_c", "overtemperature_release_c"]
    assert len(result.problems) == 2


@pytest.mark.parametrize("mcu", ["esp32", "esp32-s3"])
def test_the_documented_resistors_make_an_esp32_pass(changed, mcu):
    example = (EXAMPLES / "esp32-close-temperature.toml").read_text(encoding="utf-8")
    assert budget(changed(example.partition('base = "esp32"')[2], mcu), "RY2231B1").problems == []


def test_the_latch_does_not_follow_the_corner():
    assert row(budget("esp32", "RY2231B1", "early"), "short_circuit_a").setting == 10


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ("ina219.shunt_mohm = 2", "overcurrent_a can miss its window by 0.0647 A"),
        ("switch.tolerance_pct = 100", "short_circuit_a can miss"),
        ("vm.load_min_v = 0.05", "passes for a load"),
        ("vm.pulldown_kohm = 100", "passes for a load"),
        ("vm.rest_v = -0.1", "passes for a charger"),
        ("cell.tolerance_pct = 5", "two cell readings can differ by 291 mV"),
        ("thermistor.pullup_kohm = 1000", "overtemperature_c can miss"),
    ],
)
def test_a_poor_board_fails(changed, text, problem):
    result = budget(changed(text), "RY2231A0")
    assert not result.ok
    assert any(problem in each for each in result.problems), result.problems


def test_the_ina219s_offset_can_take_a_small_shunt_past_its_rating(changed):
    result = budget(changed("ina219 = { shunt_mohm = 1, shunt_w = 0.1 }"), "DW01-P")
    assert "the shunt takes 0.103 W at 10.2 A, but is rated for 0.1 W" in result.problems


def test_no_thermistor_is_said(changed):
    result = budget(changed('pins.thermistor = false\nthermistor.place = "none"'), "RY2206")
    assert result.ok and len(result.rows) == 8
    assert list(map(str, result.shortfalls)) == ["Lacks overtemperature: it has no thermistor."]


def test_check_prints_the_table(cli):
    result = cli("check", "--part", "ry2212", "--corner", "late")
    assert result.status == 0
    assert "overcurrent_a 16 15.72 to 16.29 15.2 to 16.8 ~ ok" in " ".join(result.out.split())
    assert "Shunt: 1.3 W at the limit, rated 3 W." in result.out
    assert "A charger is VM below -0.1 V, widened from -0.048 V." in result.out
    assert "No late value is published, so typical is used: overcurrent_a" in result.out


def test_check_says_by_how_much_a_board_without_the_latch_misses(cli):
    result = cli("check", "--board", "esp32-nolatch", "--part", "RY2206")
    assert result.status == 1
    assert "misses the short-circuit window by 2680 µs" in result.out
    assert "after up to 15 ms" in result.out


def test_check_json(cli):
    result = cli("check", "--board", "pico-starter", "--part", "DW01*", "--json", "--calibrated")
    assert (result.status, result.json["ok"]) == (1, False)
    assert [each["ok"] for each in result.json["checks"]] == [True] + [False] * 4
    first = result.json["checks"][0]
    assert (first["part"], first["calibrated"]) == ("DW01-P", True)
    assert first["board_limits"]["overcurrent_a"] == 1.5
    assert first["rows"][4] == {
        "parameter": "overcurrent_a",
        "setting": 1.5,
        "low": 1.490547,
        "high": 1.509548,
        "window_min": 1.425,
        "window_max": 1.575,
        "published": False,
        "ok": True,
    }


@pytest.mark.parametrize(
    ("args", "message"),
    [
        (["--board", "uno"], "no board 'uno'"),
        (["--part", "DW01"], "no IC 'DW01'"),
        (["--board", "pico", "--port", "COM3"], "not both"),
    ],
)
def test_check_refuses_bad_input(cli, args, message):
    result = cli("check", "--json", *args)
    assert (result.status, result.out) == (2, "")
    assert message in result.err


@pytest.mark.parametrize(("name", "published"), [("RY2231B1", True), ("my own", False)])
def test_check_takes_a_live_boards_setup(cli, monkeypatch, name, published):
    document = {
        "part": name,
        "corner": "late",
        "settings": load_part("RY2231B1").settings("late", overcurrent_a=1.5),
        "calibration": UNCALIBRATED | {"current_gain": 1.01},
    }
    setups = {"COM3": (load_board("pico-breakout"), document)}
    monkeypatch.setattr(link, "read_setup", setups.get)
    (check,) = cli("check", "--port", "COM3", "--json").json["checks"]
    assert [check[key] for key in ("board", "part", "corner")] == ["pico-breakout", name, "late"]
    assert check["calibrated"]
    assert (check["rows"][4]["setting"], check["rows"][4]["published"]) == (1.5, published)

    (other,) = cli("check", "--port", "COM3", "--part", "RY2231A0", "--json").json["checks"]
    assert (other["rows"][4]["setting"], other["calibrated"]) == (0.25, True)
