"""The ESP32's port on the model: what a program, a reset or a poor chip can do to it."""

import dataclasses
import random

import pytest

from cellguard import Bench
from cellguard.board import load_board
from cellguard.engines.protocol import ProgramError
from cellguard.errors import CellguardError


def causes(bench):
    return [(event.fault, event.cause) for event in bench.events if event.active]


def reboot(bench, kind):
    bench.reset(kind)
    bench.run(0.75)


def unwatched_ms(bench):
    return bench.rig.take_unwatched_us(bench.engine.now_us) / 1000


@pytest.mark.parametrize(
    "call", ["lightsleep(200)", "deepsleep(200)", "freq(80_000_000)", "freq(20_000_000)"]
)
def test_no_sleep_or_clock_leaves_a_fet_on_past_the_lease(call):
    bench = Bench(board="esp32", load_a=0.3)
    bench.execute(f"import umachine\numachine.{call}")
    bench.run(1)
    assert bench.discharge_on
    bench.set(load_a=1.4)
    bench.run(0.02)
    assert not bench.discharge_on and causes(bench)[-1] == ("overcurrent", None)
    assert unwatched_ms(bench) < 15.5


@pytest.mark.parametrize("call", ["lightsleep()", "deepsleep()"])
def test_a_sleep_without_end_opens_the_fets(call):
    bench = Bench(board="esp32", load_a=0.3)
    with pytest.raises(ProgramError, match="still asleep"):
        bench.execute(f"import umachine\numachine.{call}")
    assert not (bench.charge_on or bench.discharge_on) and unwatched_ms(bench) < 15.5


def test_a_frozen_sensor_cannot_hide_behind_a_slow_clock():
    bench = Bench(board="esp32", load_a=0.3)
    bench.execute("import machine\nmachine.freq(20_000_000)")
    bench.run(0.1)
    bench.set(broken="ina219_frozen")
    bench.run(0.15)
    assert causes(bench) == [("sensor_fault", "sensor_frozen")]


@pytest.mark.parametrize("code", ["I2C(1)", "Pin(26, Pin.OUT, value=1)", "Pin(23, Pin.OUT).on()"])
def test_a_pin_that_a_program_takes_is_taken_back(code):
    bench = Bench(board="esp32", load_a=1.4)
    bench.run(0.02)
    bench.execute("from machine import I2C, Pin\n" + code)
    bench.run(0.002)
    assert not bench.discharge_on
    assert causes(bench) == [("overcurrent", None), ("sensor_fault", "gate_lost")]
    bench.set(load_a=0)
    bench.run(0.15)
    assert bench.charge_on and bench.discharge_on


def test_a_gate_that_stays_high_loses_its_lease():
    bench = Bench(board="esp32", load_a=0.3)
    mcu = bench.engine.mcu
    mcu.claim_pin = lambda *_: None
    mcu.taken[26] = 1
    bench.set(load_a=1.4)
    bench.run(0.028)
    assert not bench.discharge_on


def test_the_lease_ends_when_the_heartbeat_is_let_go():
    bench = Bench(board="esp32", load_a=0.3)
    bench.execute("from machine import Pin\nPin(27, Pin.IN)")
    bench.run(0.016)
    assert not bench.discharge_on


def test_a_byte_that_the_fifo_skips_costs_one_reading_and_no_fault():
    bench = Bench(board="esp32", load_a=0.3, noise=True)
    i2c, currents_ma = bench.engine.mcu.i2c, []

    def finish_and_skip():
        del i2c.finish
        i2c.finish()
        i2c.received.popleft()

    bench.engine.run(bench.engine.now_us + 5000, lambda: i2c.due_us < 1e9 and len(i2c.sending) == 3)
    i2c.finish = finish_and_skip
    for _ in range(5):
        bench.run(0.001)
        currents_ma.append(bench.engine.guard.sensors.words[1])
    assert "finish" not in vars(i2c) and causes(bench) == []
    assert all(270 < current_ma < 330 for current_ma in currents_ma)


@pytest.mark.parametrize(
    ("record", "kept"), [(b"CG\x02\x00", 2), (b"CG\x02\x01\x81", 0x810102), (b"other", None)]
)
def test_the_kept_faults_have_24_bits_and_the_releases_record_is_read(record, kept):
    bench = Bench(board="esp32")
    bench.execute(f"import machine\nmachine.RTC().memory({record!r})")
    reboot(bench, "soft")
    port = bench.engine.guard.port
    assert (port.kept, port.lost_faults) == (kept, kept is None)
    port.keep(0xABCDEF)
    assert bench.execute("import machine\nprint(machine.RTC().memory().hex())") == "4347efcdab\n"


@pytest.mark.parametrize("reference_v", [1.0, 1.1, 1.2])
@pytest.mark.parametrize("supply_v", [3.1, 4.2])
def test_a_classic_chip_with_no_calibration_protects_and_says_so(reference_v, supply_v):
    bench = Bench(board="esp32", supply_v=supply_v, noise=True)
    bench.engine.mcu.reference_v = reference_v
    reboot(bench, "power")
    status = bench.status()
    assert status["adc_error_pct"] == 10 and "no calibration" in status["problems"][0]
    assert (status["faults"], status["error"]) == ([], None) and abs(status["temp_c"] - 25) < 12
    for upset, rest in (
        ({"load_a": 1.4}, {"load_a": 0}),
        ({"supply_v": 4.4}, {"supply_v": 4.0}),
        ({"charger_a": 3, "charger_v": 5}, {"charger_a": 0}),
        ({"temp_c": 140}, {"temp_c": 25}),
        ({"broken": "thermistor_open"}, {"broken": None}),
    ):
        bench.set(**upset)
        bench.run(0.15)
        assert not (bench.charge_on and bench.discharge_on), upset
        bench.set(**rest)
        bench.run(0.12)
        assert bench.charge_on and bench.discharge_on, upset
    assert len(causes(bench)) == 5


@pytest.mark.parametrize(
    ("board", "chip", "words"),
    [
        ("esp32-s3", {"reference_v": 1.1}, "has no calibration"),
        ("esp32", {"machine": "Generic ESP32S3 module with ESP32S3"}, "is for esp32, and this"),
        ("esp32-s3", {"machine": "Generic ESP32 module with ESP32"}, "is for esp32s3, and this"),
        ("esp32", {"machine": "ESP32C3 module with ESP32C3"}, "with ESP32C3"),
        ("esp32", {"machine": "LOLIN_S2_MINI with ESP32-S2FN4R2"}, "ESP32-S2"),
        ("esp32-c3-watch", {"machine": "ESP32C6 module with ESP32C6"}, "with ESP32C6"),
    ],
)
def test_a_chip_that_cannot_protect_says_why_once(board, chip, words):
    bench = Bench(board=board)
    vars(bench.engine.mcu).update(chip)
    bench.reset("power")
    bench.run(10)
    assert bench.engine._printed.getvalue().count(words) == 1
    assert bench.engine.mcu.reset_kind == "power" and bench.engine.mcu.levels == {}
    assert words in bench.status()["problems"][0]


@pytest.mark.parametrize(
    ("board", "sda", "scl"),
    [("esp32-watch", 21, 22), ("esp32-s3-watch", 8, 9), ("esp32-c3-watch", 6, 7)],
)
def test_a_watch_board_reports_and_drives_nothing(board, sda, scl):
    bench = Bench(board=board, load_a=0.3)
    bench.run(0.05)
    assert bench.status()["watching"] and abs(bench.status()["current_a"] - 0.3) < 0.01
    bench.set(load_a=1.4)
    bench.run(0.02)
    assert causes(bench) == [("overcurrent", None)]
    assert set(bench.engine.mcu.levels) == {sda, scl}


@pytest.mark.parametrize("name", ["esp32", "esp32-s3"])
def test_the_second_controller_serves_too(name):
    board = load_board(name)
    board = dataclasses.replace(board, ina219=dataclasses.replace(board.ina219, bus=1))
    bench = Bench(board=board, load_a=0.3)
    bench.run(0.02)
    assert bench.discharge_on and abs(bench.status()["current_a"] - 0.3) < 0.01


def test_status_shows_a_tick_that_has_stopped():
    bench = Bench(board="esp32")
    bench.execute("import umachine\numachine.Timer(3).deinit()")
    bench.run(0.02)
    status = bench.status()
    assert (status["cause"], status["discharge"]) == ("tick_stopped", False)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('base = "esp32"\nmcu = "esp32c3"', "ESP32-C3 can only watch"),
        ('base = "esp32-c3-watch"\nina219.bus = 1', "has one I2C bus"),
        ('base = "esp32-c3-watch"\npins.sda = 12', "belongs to the flash"),
    ],
)
def test_a_board_file_that_a_c3_cannot_serve_is_refused(text, words, tmp_path):
    (tmp_path / "mine.toml").write_text(f"format = 1\n{text}\n")
    with pytest.raises(CellguardError, match=words):
        load_board(tmp_path / "mine.toml")


def test_a_board_for_another_chip_of_the_family_is_not_saved():
    bench, other = Bench(board="esp32"), Bench(board="esp32-s3").document
    bench.engine.files.clear()
    bench.reset()
    with pytest.raises(CellguardError, match="the board file is for esp32s3, and this is a"):
        bench.execute(f"from cellguard import service\nservice.apply({other!r}, True)")
    assert bench.engine.files == {}


@pytest.mark.parametrize(("board", "bus"), [("esp32-c3-watch", 1), ("esp32", 2)])
def test_an_i2c_bus_that_the_chip_lacks_is_refused(board, bus):
    with pytest.raises(ProgramError, match=rf"I2C\({bus}\) doesn't exist"):
        Bench(board=board).execute(f"from machine import I2C\nI2C({bus})")


def test_the_c3s_firmware_refuses_a_switch_too():
    check = Bench(board="esp32-c3-watch").engine._interpreter.modules["cellguard.esp32.chip"].check
    with pytest.raises(ValueError, match="can only watch"):
        check(load_board("esp32").as_dict() | {"mcu": "esp32c3"})


def test_the_fifo_is_read_with_interrupts_masked():
    bench = Bench(board="esp32", load_a=0.3, noise=True)
    bench.run(0.01)
    assert bench.engine.mcu.unmasked_fifo_reads == 0 and bench.engine.mcu.interrupts_on


def test_naps_do_not_start_the_timer_again():
    """Each start counts towards a reset of its group."""
    bench = Bench(board="esp32")
    bench.execute("""from cellguard import service
for _ in range(3):
    service.guard.port.timer.deinit()
    service.guard.start()""")
    assert bench.engine.mcu._timer_starts == [0, 1]


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("board", ["esp32", "esp32-s3", "esp32-c3-watch"])
def test_nothing_that_an_earlier_program_left_upsets_a_start(board, seed):
    bench, dice = Bench(board=board, load_a=0.3), random.Random(seed)
    bench.reset("soft")
    mcu = bench.engine.mcu
    mcu.held = {pin: dice.getrandbits(1) for pin in range(49) if dice.random() < 0.5}
    mcu.taken = {pin: dice.getrandbits(1) for pin in range(49)}  # by another peripheral
    mcu.levels = {pin: dice.getrandbits(1) for pin in range(49)}
    if board == "esp32":  # the DACs, and touch sensing
        mcu.registers = {at: dice.getrandbits(32) for at in (0x3FF48484, 0x3FF48488, 0x3FF4888C)}
    mcu.mhz, mcu.adc_bits = dice.choice((20, 80)), dice.choice((0, 9, 10))
    mcu._timer_starts, mcu.rtc_memory = [255, 255], b""
    mcu.i2c._registers = {index: dice.getrandbits(32) for index in range(40)}
    mcu.i2c.received += dice.randbytes(3)
    mcu.i2c.sending += dice.randbytes(5)
    bench.run(0.75)
    assert causes(bench) == [] and bench.status()["faults"] == []
    assert mcu.mhz == (160 if "c3" in board else 240) and bench.discharge_on
    bench.set(load_a=1.4)
    bench.run(0.012)
    assert causes(bench) == [("overcurrent", None)]
    assert "watch" in board or not bench.discharge_on
