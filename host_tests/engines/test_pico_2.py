"""The RP2350 on the host engine. The addresses here are from pico-sdk 2.2.0's headers."""

import pytest
from pytest import approx

from cellguard import Bench
from cellguard.engines.host.rp2_chips import CHIPS
from cellguard.engines.protocol import ProgramError
from support.chip import story
from support.datasheets import assert_conforms


@pytest.fixture
def pico_2(tmp_path):
    def write(base, more="switch.gate_pulldown_kohm = 4.7"):
        path = tmp_path / f"{base}-2.toml"
        path.write_text(f'base = "{base}"\nmcu = "rp2350"\n{more}')
        return path

    return write


def test_it_meets_the_datasheet(cli, pico_2):
    result = cli("conform", "--board", pico_2("pico"), "--part", "RY2212", "--json")
    assert result.status == 0
    assert_conforms("RY2212", result.json["rows"])


@pytest.mark.long
@pytest.mark.parametrize("base", ["pico", "pico-starter", "pico-carrier"])
def test_no_fault_leaves_a_fet_unwatched(cli, pico_2, base):
    result = cli("conform", "--faults", "--board", pico_2(base), "--json")
    assert result.status == 0
    assert {"sleep", "tick_stopped", "pin_taken"} < {each["name"] for each in result.json["faults"]}


def test_the_watch_trips(pico_2):
    bench = Bench(board=pico_2("pico-watch", ""), load_a=0.3)
    bench.set(load_a=1.5)
    assert story(bench.run(0.015)) == [("overcurrent", True, None)]


def test_the_carrier_sets_each_register_at_its_address_and_no_other(pico_2):
    bench = Bench(board=pico_2("pico-carrier"))
    bench.run(0.01)
    registers = dict(bench.engine.mcu.registers)
    expected = {
        0x40010040: 0x10000,  # CLK_SYS_DIV
        0x4001006C: 0x800,  # CLK_ADC_CTRL
        0x40010070: 0x10000,  # CLK_ADC_DIV
        0x40010084: 0xFF,  # CLK_SYS_RESUS_CTRL
        0x400280A4: 7,  # GPIO20_CTRL: PIO 1
        0x400282E0: 0x220000,  # DORMANT_WAKE_INTE2: GP20 and GP21 high
        0x40038054: 0x56,  # GP20's pad, not isolated
        0x400A0008: 0x1000009,  # the ADC's FCS
        0x400A8024: 4095,  # PWM CH1_TOP
        0x503000C8: 5000 << 16,  # SM0_CLKDIV, from 150 MHz
        0x50300168: 0,  # GPIOBASE
        0x50300170: 0,  # IRQ0_INTE
        0xD0000038: 0x424240,  # GPIO_OE_SET
    }
    assert {at: registers.get(at) for at in expected} == expected
    assert 0xD0000030 in registers  # GPIO_OE, which the tick checks
    blocks = {0x40010, 0x40028, 0x40038, 0x40050, 0x40090, 0x400A0, 0x400A8, 0x400D8, 0x40100}
    assert {at >> 12 for at in registers} == blocks | {0x50200, 0x50300, 0xD0000}


@pytest.mark.parametrize(
    "program",
    [
        "mem32[0x40038048] |= 1 << 8",  # isolates the discharge gate's pad
        "mem32[0x4002808C] |= 3 << 12",  # forces its output high
        "mem32[0x4002808C] |= 2 << 14",  # disables its output
    ],
)
def test_a_gate_that_a_program_overrides_is_taken_back(pico_2, program):
    bench = Bench(board=pico_2("pico"))
    bench.execute(f"from machine import mem32\n{program}")
    assert story(bench.run(0.003)) == [("sensor_fault", True, "gate_lost")]
    registers = bench.engine.mcu.registers
    assert (registers[0x40038048], registers[0x4002808C]) == (0x56, 7)


def test_the_watchdog_takes_3_s_and_each_reset_is_named(pico_2):
    bench = Bench(board=pico_2("pico"), load_a=0.3)
    mcu = bench.engine.mcu
    assert bench.status()["reset_cause"] == "power_on"
    bench.execute("from cellguard.rp2 import watchdog\nwatchdog.feed()")
    assert mcu.watchdog_due_us - mcu.now_us == approx(3e6)
    bench.reset("pin")
    assert bench.status()["reset_cause"] == "reset_pin"
    bench.engine.files.clear()  # the old watchdog must not end a slow start after a soft reset
    bench.reset("soft")
    bench.run(5)
    assert mcu.reset_kind == "soft"


def test_a_slow_clock_goes_back_to_150_mhz_and_a_stuck_bus_is_freed(pico_2):
    bench = Bench(board=pico_2("pico"))
    bench.execute("import umachine\numachine.freq(48_000_000)")
    bench.run(0.2)
    assert bench.execute("print(umachine.freq())") == "150000000\n"
    bench.set(broken="sda_mid_byte")
    bench.run(0.2)
    assert (bench.rig.ina219.holds_sda, bench.discharge_on) == (False, True)


@pytest.mark.parametrize(
    ("machine", "words"),
    [
        ("Raspberry Pi Pico2 with RP2350-RISCV", "RISCV: install the MicroPython for its ARM"),
        ("Raspberry Pi Pico with RP2040", "the board file is for rp2350, and this is rp2040"),
    ],
)
def test_another_chip_drives_no_pin_and_saves_nothing(monkeypatch, pico_2, machine, words):
    monkeypatch.setattr(CHIPS["rp2350"], "machine", machine)
    bench = Bench(board=pico_2("pico"))
    assert words in bench.status()["problems"][0]
    bench.engine.files.clear()
    with pytest.raises(ProgramError, match=words):
        bench.execute(f"from cellguard import service\nservice.apply({bench.document!r}, True)")
    assert (bench.engine.files, bench.rig.edges) == ({}, [])


def test_an_rp2350b_gets_no_board_with_gates(pico_2):
    bench = Bench(board=pico_2("pico"))
    program = "import umachine\numachine.ADC.CORE_TEMP = 8\nfrom cellguard import service\n"
    bench.engine.files.clear()
    with pytest.raises(ProgramError, match="RP2350B has no ADC on GP26"):
        bench.execute(program + f"service.apply({bench.document!r}, True)")
    assert bench.engine.files == {}


@pytest.mark.parametrize(("value", "refused"), [(8.2, False), (10, True), ("false", True)])
def test_check_holds_the_gates_pull_downs_to_erratum_e9(cli, pico_2, value, refused):
    board = pico_2("pico", f"switch.gate_pulldown_kohm = {value}")
    result = cli("check", "--board", board, "--part", "RY2231B1")
    assert (result.status == 2) == refused
    assert "8.2 kΩ or less" in " ".join((result.out + result.err).split())
