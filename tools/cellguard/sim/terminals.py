"""What hangs on the far end of the leads: loads, a capacitor, a short and a charger."""

import math
from collections import Counter
from collections.abc import Collection, Hashable

from cellguard.sim.charger import Charger, regulated_a
from cellguard.sim.loads import Capacitor, Debounced, Motor, lockout_share, pulses, watch_lockout
from cellguard.sim.recording import load_recording, names_a_recording
from cellguard.sim.stimulus import Stimulus

MAX_CHANGES = 10_000  # of the converter, and as many of the charger
_LAST_CHANGES = 1000
LOCKS_OUT = "converter_locks_out"
_STATES = {True: "converter_starts", False: LOCKS_OUT}
_PHASES = {"precharge": "charger_precharges", "charge": "charger_charges", "done": "charger_ends"}
CHANGES = (*_STATES.values(), *_PHASES.values())

_CURRENT_LOAD_MIN_V = 0.1  # below these, a load behaves as a resistor
_POWER_LOAD_MIN_V = 2.0
_FULL_A = 0.001  # a capacitor that takes less has filled


class Terminals:
    """`edge_us` is when they next change by themselves. The pack then calls `restart`."""

    def __init__(self, stimulus: Stimulus) -> None:
        self.stimulus = stimulus
        self.edge_us = self.timed_edge_us = math.inf
        self.converter_changes: list[tuple[float, str]] = []
        self.charger_changes: list[tuple[float, str]] = []
        self.omitted: Counter[str] = Counter()
        self.charger, self.capacitor, self.motor = Charger(), Capacitor(), Motor()
        self.running = Debounced(stimulus.load_on_v is None)
        self._pulses, self._recording = pulses(stimulus), load_recording(stimulus)[0]
        self._load_v = self._motor_a = self._load_a = self._recorded_charge_a = 0.0
        self.apply(stimulus, (), 0)
        self.forget()

    def forget(self) -> None:
        """Start the record of what the load has met afresh."""
        self.lowest_v, self.highest_v, self.locked_out = math.inf, -math.inf, False

    @property
    def memo(self) -> Hashable:
        """Under one stimulus, the same memo means the same currents. None promises nothing."""
        if self.is_fast or self.stimulus.load_file:
            return None
        return self._load_a, self.running.state, self.charger.limit_a

    @property
    def period_us(self) -> float:
        """Of the pulses, or else of the recording. 0 if neither repeats."""
        return self._pulses.period_us or self._recording.period_us

    @property
    def phase(self) -> Hashable:
        """What the loads and the charger are doing, and are about to do."""
        running, charging = self.running, self.charger.phase
        states = running.state, running.wanted, charging.state, charging.wanted
        return self._load_a, *states, self.locked_out, self.capacitor.filling

    def beat(self, now_us: float) -> Hashable:
        """Where the pulses and the recording are in their periods."""
        pulse_a, edge_us, _ = self._pulses.at(now_us)
        _, _, played_us = self._recording.at(now_us)
        return pulse_a, round(edge_us - now_us, 1), round(played_us, 1)

    def apply(self, stimulus: Stimulus, named: Collection[str], now_us: float) -> None:
        before, self.stimulus = self.stimulus, stimulus
        # Whether the pack needs steps of microseconds to follow them.
        self.is_fast = bool(stimulus.load_uf or stimulus.motor_stall_a)
        for each in self.charger, self.capacitor, self.motor:
            each.apply(stimulus)
        if stimulus.load_on_v is None:
            self.running = Debounced(True)
        # A new width alone keeps a train's phase, but for a single pulse it is another one.
        another = "pulse_a" in named or ("pulse_ms" in named and not stimulus.period_ms)
        another |= (stimulus.pulse_a, stimulus.period_ms) != (before.pulse_a, before.period_ms)
        start_us = now_us if another else self._pulses.start_us
        self._pulses = pulses(stimulus)._replace(start_us=start_us)
        if names_a_recording(named):
            self._recording = load_recording(stimulus)[0]._replace(start_us=now_us)
        period_us = self._recording.times_us[-1] if stimulus.load_file_repeat else 0
        self._recording = self._recording._replace(period_us=period_us)

    def restart(self, now_us: float) -> None:
        pulse_a, pulse_edge_us, _ = self._pulses.at(now_us)
        recorded_a, row_us, _ = self._recording.at(now_us)
        recorded_a *= self.stimulus.load_file_scale
        self.timed_edge_us = min(pulse_edge_us, row_us)
        self._load_a = self.stimulus.load_a + pulse_a + max(recorded_a, 0)
        self._recorded_charge_a = max(-recorded_a, 0)
        if self.running.update(now_us):
            self._note(self.converter_changes, now_us, _STATES[self.running.state])
            self.locked_out |= not self.running.state
        if self.charger.update(now_us):
            self._note(self.charger_changes, now_us, _PHASES[self.charger.phase.state])
        self.edge_us = min(self.timed_edge_us, self.running.due_us, self.charger.phase.due_us)

    def _note(self, changes: list[tuple[float, str]], now_us: float, what: str) -> None:
        """A full list keeps its start and its end."""
        if len(changes) >= MAX_CHANGES:
            self.omitted[changes.pop(-_LAST_CHANGES)[1]] += 1
        changes.append((now_us, what))

    def settle(self, load_v: float, now_us: float) -> None:
        """The pack is solved, and holds this voltage for the coming step."""
        self._load_v = load_v
        if self.motor.siemens:
            self._motor_a = self._share(load_v) * self.motor.current_a(load_v)
        if self.stimulus.load_on_v is not None:
            watch_lockout(self.running, self.stimulus, load_v, now_us)
        self.charger.watch(load_v, now_us)
        self.edge_us = min(self.timed_edge_us, self.running.due_us, self.charger.phase.due_us)

    def integrate(self, elapsed_s: float) -> None:
        capacitor, stimulus, load_v = self.capacitor, self.stimulus, self._load_v
        if capacitor.size_uf:
            capacitor.stored_v += capacitor.current_a * elapsed_s / (capacitor.size_uf * 1e-6)
        if self.motor.siemens:
            self.motor.integrate(self._motor_a, elapsed_s)
        if capacitor.filling and capacitor.current_a > _FULL_A:
            return  # a voltage that is still on its way up is no sag
        capacitor.filling = False
        self.lowest_v, self.highest_v = min(self.lowest_v, load_v), max(self.highest_v, load_v)
        if stimulus.load_on_v is not None:
            self.locked_out |= not self.running.state and load_v < stimulus.load_on_v
        elif stimulus.load_off_v:
            self.locked_out |= lockout_share(stimulus, load_v) < 1

    def loads_a(self, load_v: float, constant_a: float) -> float:
        """What the loads draw, when those of constant current ask for so much."""
        stimulus = self.stimulus
        current_a = load_v / stimulus.load_ohm if stimulus.load_ohm else 0.0
        if load_v > 0:
            current_a += constant_a * min(1, load_v / _CURRENT_LOAD_MIN_V)
            if stimulus.load_w:
                current_a += stimulus.load_w * load_v / max(load_v, _POWER_LOAD_MIN_V) ** 2
            if self.motor.siemens:
                current_a += self.motor.current_a(load_v)
        return current_a * self._share(load_v)

    def current_a(self, load_v: float) -> float:
        """From plus to minus, through everything but the capacitor."""
        stimulus, current_a = self.stimulus, self.loads_a(load_v, self._load_a)
        if stimulus.short_mohm:
            current_a += load_v * 1000 / stimulus.short_mohm
        if stimulus.charger_a:
            current_a -= self.charger.current_a(load_v)
        if self._recorded_charge_a:
            current_a -= regulated_a(self._recorded_charge_a, stimulus, load_v)
        return current_a

    def _share(self, load_v: float) -> float:
        if not self.running.state:
            return 0
        return lockout_share(self.stimulus, load_v) if self.stimulus.load_off_v else 1
