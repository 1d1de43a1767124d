"""Programs beside the protector on a Pico. Each engine boots once for all of these."""

import json

import pytest
from pytest import approx

from cellguard import Bench
from cellguard.conform.programs import DEEP_STACK
from cellguard.engines.protocol import ProgramError
from support.chip import CHIP, story

pytestmark = pytest.mark.xdist_group("programs")

INTERRUPTS_OFF = (
    "import machine, time\nwas = machine.disable_irq()\n"
    "for _ in range(20): time.sleep_us(500)\nmachine.enable_irq(was)"
)


@pytest.fixture(scope="module", params=["host", CHIP])
def board(request):
    return Bench(engine=request.param, supply_v=3.7, load_a=0.3, noise=True)


@pytest.fixture
def bench(board):
    board.run(0.3, until=lambda: board.charge_on and board.discharge_on)
    board.run(0.003)
    assert board.charge_on and board.discharge_on
    board.rig.take_unwatched_us(board.engine.now_us)
    return board


def upset(bench, program):
    """Return the events up to the load's return, and the longest time unwatched in ms."""
    seen = len(bench.events)
    bench.execute(program)
    bench.run(0.006)
    bench.run(0.16, until=lambda: bench.discharge_on)
    bench.run(0.002)
    assert bench.charge_on and bench.discharge_on
    return story(bench.events[seen:]), bench.rig.take_unwatched_us(bench.engine.now_us) / 1000


def only(cause):
    return [("sensor_fault", True, cause), ("sensor_fault", False, None)]


def test_a_sleep_that_stops_the_crystal_is_woken_by_the_gates(bench):
    events, unwatched_ms = upset(bench, "import umachine\numachine.lightsleep()")
    assert events == only("clock_changed")
    assert 6 < unwatched_ms < 10


def test_a_timed_sleep_past_the_stand_in_ends_at_the_next_tick(bench):
    events, unwatched_ms = upset(bench, "import umachine\numachine.lightsleep(1000)")
    assert events == only("clock_changed")
    assert unwatched_ms < 4


def test_a_sleep_opens_the_fets_first_and_outlasts_the_watchdog(bench):
    start_s, uptime_ms = bench.time_s, bench.status()["uptime_ms"]
    events, unwatched_ms = upset(bench, "import machine\nmachine.lightsleep(3500)")
    assert events == only("sleep")
    assert unwatched_ms < 1.5
    assert bench.time_s - start_s == approx(3.62, abs=0.05)
    assert bench.status()["uptime_ms"] - uptime_ms == approx(3620, abs=50)


def test_a_slow_clock_is_refused(bench):
    with pytest.raises(ProgramError, match="needs a clock of 100000000 Hz or more"):
        bench.execute("import machine\nmachine.freq(48_000_000)")
    assert bench.execute("machine.lightsleep(1)\nprint(machine.freq())") == "125000000\n"
    assert bench.run(0.01) == []


def test_the_lease_keeps_its_length_on_another_clock(bench):
    assert upset(bench, "import machine\nmachine.freq(100_000_000)")[0] == only("clock_changed")
    assert bench.execute("print(machine.freq())") == "100000000\n"
    events, unwatched_ms = upset(bench, INTERRUPTS_OFF)
    assert events == only("tick_stopped")
    assert 4.2 < unwatched_ms < 4.7


def test_a_clock_too_slow_for_the_tick_is_put_back(bench):
    events, unwatched_ms = upset(bench, "import umachine\numachine.freq(18_000_000)")
    assert events == only("clock_changed")
    assert unwatched_ms < 10
    assert bench.execute("print(umachine.freq())") == "125000000\n"
    assert "18000000 Hz is too slow" in bench.status()["problems"][0]


@pytest.mark.parametrize(
    "program",
    [
        "SPI(0, sck=Pin(18), mosi=Pin(19))",  # its MISO is the charge gate
        "SPI(1, miso=Pin(12))",  # a pull
        "Pin(26, Pin.OUT, value=1)",  # VM, which then reads as a short
    ],
)
def test_a_pin_that_a_program_takes_is_named_and_is_no_short(bench, program):
    events, unwatched_ms = upset(bench, f"from machine import SPI, Pin\n{program}")
    assert events == only("gate_lost")
    assert unwatched_ms < 2


def test_a_tick_that_a_deep_stack_stopped_shows_and_comes_back(bench):
    program = f"import cellguard, time\n{DEEP_STACK}was = cellguard.status()"
    events, unwatched_ms = upset(bench, program)
    assert events == only("tick_stopped")
    assert unwatched_ms < 4.7
    status = json.loads(bench.execute("import json\nprint(json.dumps(was))"))
    assert (status["faults"], status["cause"]) == (["sensor_fault"], "tick_stopped")
    assert (status["charge"], status["discharge"]) == (False, False)
    assert bench.status()["reset_cause"] == "power_on"


def test_endless_recursion_at_any_phase_is_only_the_programs_error(bench):
    program = """import time
def endless():
    endless()
for pause_us in range(0, 1000, 37):
    time.sleep_us(500)
    time.sleep_us(pause_us)
    try:
        endless()
    except RuntimeError:
        pass
print("alive")"""
    assert bench.execute(program) == "alive\n"
    assert bench.status()["reset_cause"] == "power_on"


def test_the_stand_ins_are_classes_that_a_program_can_test_for_and_extend(bench):
    program = """import machine, rp2, umachine
class Volts(machine.ADC):
    def __init__(self, pin, scale):
        super().__init__(pin)
        self.scale = scale
    def read(self):
        return self.read_u16() * self.scale
class Bus(machine.I2C):
    pass
adc, bus = Volts(machine.Pin(27), 3.3 / 65535), Bus(1, freq=100_000)
print(isinstance(adc, machine.ADC), isinstance(adc, umachine.ADC), round(adc.read(), 1))
print(isinstance(machine.I2C(1), machine.I2C), isinstance(bus, umachine.I2C), type(bus) is Bus)
print(isinstance(rp2.StateMachine(0), rp2.StateMachine), isinstance(rp2.PIO(0), rp2.PIO))
print(isinstance(rp2.PIO(0).state_machine(1), rp2.StateMachine), machine.ADC.CORE_TEMP)"""
    assert bench.execute(program) == "True True 2.4\nTrue True True\nTrue True\nTrue 4\n"
    with pytest.raises(ProgramError, match=r"Cellguard uses I2C\(0\)"):
        bench.execute("Bus(0)")
    assert bench.run(0.005) == []


def test_a_star_import_brings_only_the_real_modules_names(bench):
    program = """import machine, umachine
def public(module):
    return sorted(name for name in dir(module) if name[0] != "_")
ours = machine
from machine import *
print(machine is ours, I2C is ours.I2C, public(ours) == public(umachine), ours.__name__)"""
    assert bench.execute(program) == "True True True machine\n"


@pytest.mark.parametrize(
    ("program", "words"),
    [
        ("machine.ADC(machine.Pin(2))", "Pin doesn't have ADC capabilities"),
        ("machine.ADC(22)", "Pin doesn't have ADC capabilities"),
        ("machine.ADC(29)", "samples only GP26 to GP28"),
        ("rp2.PIO(1).state_machine(0)", "Cellguard uses PIO 1: use state machines 0 to 3"),
        ("rp2.PIO(1).remove_program()\nrp2.PIO(1).add_program(rp2.asm_pio()(f))", "ENOMEM"),
    ],
)
def test_what_a_program_cannot_have_gives_an_error(bench, program, words):
    with pytest.raises(ProgramError, match=words):
        bench.execute(f"import machine, rp2\ndef f():\n    nop()\n{program}")
    assert bench.run(0.005) == []


@pytest.mark.parametrize("scale", [1.1, 0.9])
def test_the_ina219s_slowest_and_fastest_conversions(bench, scale):
    bench.rig.ina219.conversion_scale = scale
    assert bench.run(0.06) == []
    assert bench.rig.take_unwatched_us(bench.engine.now_us) < 1400
    for _ in range(4):  # each turn ends at another phase of the tick
        start_s = bench.time_s
        bench.set(load_a=1.0)
        (trip,) = bench.run(0.0133)
        assert (trip.fault, trip.time_s - start_s) == ("overcurrent", approx(0.011, abs=0.001))
        bench.set(load_a=0)
        bench.run(0.006)
    bench.rig.ina219.conversion_scale = 1
    bench.set(load_a=0.3)


def test_a_program_that_exits_ends_in_a_soft_reset(bench):
    assert bench.execute("import sys\nleft = 1\nprint('bye')\nsys.exit()") == "bye\n"
    assert bench.execute("print('left' in globals())") == "False\n"
    assert bench.status()["reset_cause"] == "soft_reset"


def test_with_no_wake_the_chip_halts_with_its_gates_on(bench):
    """What the engines would have to show, were the gates not to wake it. So it comes last."""
    with pytest.raises(ProgramError, match="runs nothing until it is reset"):
        bench.execute("import umachine\numachine.mem32[0x40014168] = 0\numachine.lightsleep()")
    bench.set(short_mohm=5)
    assert bench.run(4) == []
    assert bench.discharge_on
    assert bench.current_a > 100
