"""A wrongly built board behind the real firmware. ngspice solves its netlist at rest, for each
state of the MCU's pins that the firmware comes to read in.

Every node leaks to ground through 1 GΩ, so one that floats is at 0 V.
"""

import functools
import math
import os
import re
import subprocess
import tempfile
from pathlib import Path
from typing import NamedTuple

from cellguard import payload
from cellguard.engines.host.engine import HostEngine
from cellguard.parts import load_part
from cellguard.selftest import selftest
from cellguard.selftest.inputs import resistor_ohm
from cellguard.sim.rig import Rig
from cellguard.sim.stimulus import Stimulus
from support.assembly import MCU, SOUND
from support.selftest_session import EngineSession

_DRIVEN = ("charge_gate", "discharge_gate", "vm_pullup", "vm_pulldown")  # in the order of the bits
_SELECTS = ("select_low", "select_high")
_LEVELS = ("charge_level", "discharge_level")
_COMPARATORS = ("charge_over", "discharge_over")
_READ = ("vm", "cell", "thermistor", "current", "short", "sda", "scl", *_COMPARATORS)
_RAILS = {"3V3": (3.3, 0.1), "5V": (5, 0.1), "VREF": (3.3, 200)}
_OP_AMPS = ("MCP6022", "MCP6024")
_GROUND = MCU, "ground"
_GPIO_IN = 0xD0000004
# A heartbeat keeps this node empty. A fault on the others takes a run in time to judge.
_AGE = "age"
_LEASE_NETS = {"pin_heartbeat", "beat", _AGE, "age_return", "half", "lease", "enable"}
# Where Newton's method fails, the circuit is left to settle: for a second, or failing that for
# less, in finer steps.
_ATTEMPTS = ("optran 1 1 1 2m 1 0", "optran 1 1 1 2u 10m 0", "optran 1 1 1 1u 200u 0")
_BEATS_MS = (1, 2, 3)
_LEASE_RUN_MS = 25
_MOST_STEPS = 3000


class State(NamedTuple):
    outputs: int
    leased: bool
    loaded: bool
    selected: int = 0  # the multiplexer's input
    levels_v: tuple = (0, 0)  # the means of the two PWM pins


class Solution(NamedTuple):
    """As the MCU and the INA219 see it, rounded so that like faults compare equal."""

    pins_v: tuple  # in the order of _READ
    shunt_v: float
    bus_v: float


class Ngspice:
    """One process for many decks, since starting it takes longer than solving one."""

    def __init__(self):
        self._process = subprocess.Popen(
            ["ngspice", "-n", "-p"],
            env={key: value for key, value in os.environ.items() if key != "DISPLAY"},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )
        self._folder = tempfile.TemporaryDirectory()
        self._send("set num_threads=1", "set numdgt=9", "set nobreak")

    def run(self, deck, *commands):
        path = Path(self._folder.name, "deck.cir")
        path.write_text("\n".join([*deck, ".end", ""]), encoding="utf-8")
        return self._send(f"source '{path}'", *commands, "delete all", "destroy all", "remcirc")

    def close(self):
        self._process.communicate("quit\n")
        self._folder.cleanup()

    def _send(self, *commands):
        print(*commands, "echo DONE", sep="\n", file=self._process.stdin, flush=True)
        lines = []
        while (line := self._process.stdout.readline()) != "DONE\n":
            assert line, "".join(lines)
            lines.append(line)
        return "".join(lines)


class Circuit:
    """Newton's method starts from the `sound` circuit's solution, which makes it far quicker."""

    def __init__(self, assembly, fault, ngspice, sound=None):
        self.board = assembly.board
        self.load_ohm = resistor_ohm(self.board)
        self._assembly, self._fault = assembly, fault
        self._nets = {
            leg: fault.rewired.get(leg, net) or f"loose{index}"
            for index, (leg, net) in enumerate(assembly.nets.items())
        }
        # An IC with no ground is dead, which its model shows only when it has no supply.
        for supply, ground in assembly.grounds.items():
            if self._nets[ground] != "0":
                self._nets[supply] = "0"
        # An op-amp with its inputs exchanged would balance there, as no real one can.
        moved = [assembly.kinds.get(ref) for ref, _ in fault.rewired]
        is_unstable = any(moved.count(kind) > 1 for kind in _OP_AMPS)
        self._ngspice, self._sound = ngspice, None if is_unstable else sound
        self.volts = functools.cache(self._volts)
        self.lease_us = self._lease_us()

    @property
    def ina219_is_wired(self):
        nets, legs = self._nets, self._assembly.mcu_legs
        wanted = {"sda": legs["sda"], "scl": legs["scl"], "vs": (MCU, "3V3"), "ground": _GROUND}
        return all(nets[self._assembly.ina219[name]] == nets[leg] for name, leg in wanted.items())

    def _guess(self, state):
        volts = self._sound.volts(state) if self._sound else {}
        return [f".nodeset v({net})={v}" for net, v in volts.items()]

    def _operating_point(self, deck):
        for attempt in _ATTEMPTS:
            log = self._ngspice.run(deck, attempt, "op", "print allv")
            if not re.search("error|abort", log, re.IGNORECASE):
                return {net: float(v) for net, v in re.findall(r"(?m)^([\w.]+) = (\S+)$", log)}
        raise AssertionError(log)

    def _volts(self, state):
        deck = self._deck(state) + self._guess(state)
        if "short" in self._assembly.mcu_legs:
            # A latch has two states at rest. It is held clear, and let go if it pulls against that.
            volts = self._operating_point([*deck, "Rclear pin_short 0 1"])
            if volts["pin_short"] < 0.01:
                return volts
            deck.append(".nodeset v(pin_short)=3.3")
        return self._operating_point(deck)

    def solve(self, state):
        volts = self.volts(state) | {"0": 0}

        def at(leg):
            return volts[self._nets[leg]] - volts[self._nets[_GROUND]]

        legs = self._assembly.mcu_legs
        pins_v = [round(min(max(at(legs[job]), 0), 3.3), 3) if job in legs else 0 for job in _READ]
        plus_v, minus_v = (at(self._assembly.ina219[name]) for name in ("inp", "inn"))
        return Solution(tuple(pins_v), round(plus_v - minus_v, 5), round(minus_v, 3))

    def _deck(self, state, heartbeat=0):
        assembly, net = self._assembly, self._nets
        ground, legs = net[_GROUND], assembly.mcu_legs
        lines = ["assembly", assembly.models, ".options rshunt=1e9 abstol=1e-10 vntol=1e-5"]
        for element in assembly.elements:
            lines.append(" ".join([element.name, *map(net.get, element.legs), element.value]))
        if self._fault.joined:
            lines.append(f"Rjoined {' '.join(map(net.get, self._fault.joined))} 10m")
        load_ohm = self.load_ohm if state.loaded else 1e12
        lines += [
            f"Vcell ocv {net['cell', 'minus']} 3.7",
            f"Rcell ocv {net['cell', 'plus']} 50m",
            f"Rload {net['pack', 'plus']} {net['pack', 'minus']} {load_ohm}",
        ]
        if state.leased and "heartbeat" in legs:
            lines.append(f"Rheld {_AGE} 0 1")

        # Each pin of the MCU is a source behind a resistance. The bus idles on its pull-ups.
        pins = dict.fromkeys(_READ, (0, 1e9)) | dict.fromkeys(("sda", "scl"), (3.3, 50e3))
        for jobs, bits in (_DRIVEN, state.outputs), (_SELECTS, state.selected):
            pins |= {job: (3.3 * (bits >> at & 1), 50) for at, job in enumerate(jobs)}
        pins |= {job: (v, 50) for job, v in zip(_LEVELS, state.levels_v, strict=True)}
        pins |= {"heartbeat": (heartbeat, 50), "short_clear": (0, 50)}
        sources = [(job, legs[job], *pins[job]) for job in sorted(legs)]
        sources += [(name, (MCU, name), *_RAILS[name]) for name in _RAILS if (MCU, name) in net]
        for name, leg, volts, ohm in sources:
            lines.append(f"Vmcu_{name} mcu_{name} {ground} {volts}")
            lines.append(f"Rmcu_{name} mcu_{name} {net[leg]} {ohm}")
        return lines

    def _lease_us(self):
        """How long a gate stays on after a heartbeat."""
        assembly, fault = self._assembly, self._fault
        if "heartbeat" not in assembly.mcu_legs:
            return math.inf
        legs = {*fault.rewired, *fault.joined}
        legs.update(*(each.legs for each in assembly.elements if legs & set(each.legs)))
        touched = {assembly.nets[leg] for leg in legs}
        if not touched & _LEASE_NETS:
            return (self.board.lease.min_ms + self.board.lease.max_ms) * 500
        beats = " ".join(f"{at}m 0 {at}.0001m 3.3 {at}.005m 3.3 {at}.0051m 0" for at in _BEATS_MS)
        plus, minus = (f"v({self._nets['pack', end]})" for end in ("plus", "minus"))
        state = State(3, False, True)
        deck = [*self._deck(state, f"PWL(0 0 {beats})"), *self._guess(state)]
        log = self._ngspice.run(
            deck,
            "option method=gear",
            f"stop after {_MOST_STEPS}",
            f"tran 100u {_LEASE_RUN_MS}m",
            f"print {plus}-{minus}".replace("v(0)", "0"),
        )
        rows = [(float(s), float(v)) for s, v in re.findall(r"(?m)^\d+\t(\S+)\t(\S+)", log)]
        if len(rows) >= _MOST_STEPS:
            return 0  # it oscillates, and holds no gate on
        assert rows and math.isclose(rows[-1][0], _LEASE_RUN_MS / 1000), log[-2000:]
        # From just before the last beat, since a lease that is too short has ended by then.
        last_s = _BEATS_MS[-1] / 1000
        ended_s = next((s for s, pack_v in rows if s > last_s - 2e-4 and pack_v < 1.85), math.inf)
        return max(0, ended_s - last_s) * 1e6


class BrokenRig(Rig):
    """The pack model behind it is at rest, and nothing reads it."""

    def __init__(self, circuit):
        self.loaded = True
        self.asked = {}  # all that the firmware has learnt of the circuit
        self._circuit, self._mcu, self._beat_us = circuit, None, -math.inf
        super().__init__(circuit.board, Stimulus(supply_v=3.7))
        pins = vars(self.board.pins)
        self._jobs = {pins[job]: at for at, job in reversed(list(enumerate(_READ)))}

    def attach(self, mcu):
        """The netlist takes over from the MCU model's own lease circuit, latch and comparators."""
        self._mcu, pins = mcu, self.board.pins
        read_pin, write_pin = mcu.read_pin, mcu.write_pin

        def read(number):
            return self._pin_v(number) > 1.65 if number == pins.short else read_pin(number)

        def write(number, level):
            write_pin(number, level)
            self.set_pins(mcu._level, mcu.now_us)

        mcu.read_pin = read
        if self.board.mcu != "rp2040":  # whose model tells the rig by itself
            mcu.write_pin = write
        if self.board.fast_view:
            self._level_v, mcu._view = mcu._view._level_v, None
        if min(self._pin_v(pins.sda), self._pin_v(pins.scl)) < 1:
            self.ina219.set_broken("sda_low", 0)
        elif not self._circuit.ina219_is_wired:
            self.ina219.set_broken("ina219_unplugged", 0)

    def set_pins(self, is_high, now_us):
        was_high = self._heartbeat
        super().set_pins(is_high, now_us)
        if self._heartbeat and not was_high:
            self._beat_us = now_us

    def _solution(self):
        mcu, pins, outputs = self._mcu, self.board.pins, self._asked
        if self.board.mcu != "rp2040":
            levels = (mcu._level(getattr(pins, job)) for job in _DRIVEN)
            outputs = sum(1 << bit for bit, level in enumerate(levels) if level)
        leased = pins.heartbeat is None or mcu.now_us - self._beat_us < self._circuit.lease_us
        state = State(outputs, leased, self.loaded, self._selected)
        if self.board.fast_view:
            state = state._replace(
                levels_v=tuple(self._level_v(getattr(pins, job)) for job in _LEVELS)
            )
        if state not in self.asked:
            self.asked[state] = self._circuit.solve(state)
        return self.asked[state]

    def _pin_v(self, pin):
        return self._solution().pins_v[self._jobs[pin]] if pin in self._jobs else 0

    def rp2040_counts(self, channel, at_us=math.inf):
        if channel > 2:  # the die's temperature, once a round
            if self.board.fast_view:
                pins = [getattr(self.board.pins, job) for job in _COMPARATORS]
                self._mcu.registers[_GPIO_IN] = sum(1 << p for p in pins if self._pin_v(p) > 1.65)
            return super().rp2040_counts(channel, at_us)
        return min(4095, round(self._pin_v(26 + channel) * 4096 / 3.3) + 15)

    def esp32_v(self, pin):
        self._pins_v = {pin: self._pin_v(pin)}
        return super().esp32_v(pin)

    def ina219_inputs(self, _start_us, _end_us):
        return self._solution()[1:]


class Workshop:
    """Runs the whole selftest, as a user at a terminal would, on one board broken in many ways."""

    def __init__(self, assembly, ngspice):
        self._assembly, self._ngspice = assembly, ngspice
        self._document = payload.make_document(assembly.board, load_part("RY2231B1"))
        self._sound = Circuit(assembly, SOUND, ngspice)
        self._runs = []

    def report(self, fault):
        circuit = Circuit(self._assembly, fault, self._ngspice, self._sound)
        # The firmware cannot tell two faults apart that give it the same readings.
        key = circuit.ina219_is_wired, round(circuit.lease_us / 500, 0)
        for known, asked, report in self._runs:
            if known == key and all(circuit.solve(state) == asked[state] for state in asked):
                return report
        rig = BrokenRig(circuit)
        report = self._run(rig)
        self._runs.append((key, rig.asked, report))
        return report

    def _run(self, rig):
        engine = HostEngine(rig, payload.document_files(self._document), self._document["settings"])
        engine.skip = False
        rig.attach(engine.mcu)

        def ask(request):
            rig.loaded = "resistor off" not in request
            return True

        return selftest(EngineSession(engine), resistor_ohm(rig.board), ask)
