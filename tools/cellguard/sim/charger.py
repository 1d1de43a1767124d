"""A CC/CV charger, and the precharge and termination that a TP4056 puts around one."""

from typing import Literal

from cellguard.sim.loads import LEAST_OHM, Debounced
from cellguard.sim.stimulus import Stimulus

Phase = Literal["precharge", "charge", "done"]

PHASE_DELAY_US = 1800
# With less than this, no cell is there. A real one blinks, and its capacitor holds the voltage.
_NO_CELL_A = 0.001
_PRECHARGE_BELOW_V = 2.9
_PRECHARGE_HYSTERESIS_V = 0.08
_RECHARGE_DROP_V = 0.15  # below `charger_v`
_SHARES = {"precharge": 0.13, "charge": 1, "done": 0}  # of `charger_a`
END_SHARE = 0.1


def regulated_a(limit_a: float, stimulus: Stimulus, load_v: float) -> float:
    output_ohm = max(stimulus.charger_mohm / 1000, LEAST_OHM)
    return min(max((stimulus.charger_v - load_v) / output_ohm, 0), limit_a)


class Charger:
    """It knows only its own end of the leads, so a body diode's drop adds to the cell."""

    def __init__(self) -> None:
        self.phase: Debounced[Phase] = Debounced("charge")
        self.is_tp4056 = False  # any other stays in "charge"
        self.limit_a = 0.0

    def apply(self, stimulus: Stimulus) -> None:
        self._stimulus, self._sign = stimulus, -1 if stimulus.charger_reversed else 1
        is_tp4056 = stimulus.charger_kind == "tp4056" and stimulus.charger_a > 0
        if is_tp4056 != self.is_tp4056:  # plugged in, or taken away
            self.phase = Debounced("precharge" if is_tp4056 else "charge")
        self.is_tp4056 = is_tp4056

    def update(self, now_us: float) -> bool:
        """Whether the phase has just changed."""
        changed = self.phase.update(now_us)
        self.limit_a = self._stimulus.charger_a * _SHARES[self.phase.state]
        return changed

    def current_a(self, load_v: float) -> float:
        """Into pack plus."""
        return self._sign * regulated_a(self.limit_a, self._stimulus, self._sign * load_v)

    def watch(self, load_v: float, now_us: float) -> None:
        if self.is_tp4056:
            self.phase.want(self._next_phase(load_v), now_us, PHASE_DELAY_US)

    def _next_phase(self, load_v: float) -> Phase:
        stimulus, phase, output_v = self._stimulus, self.phase.state, self._sign * load_v
        if phase == "done":
            return "charge" if output_v < stimulus.charger_v - _RECHARGE_DROP_V else "done"
        if output_v < _PRECHARGE_BELOW_V - (_PRECHARGE_HYSTERESIS_V if phase == "charge" else 0):
            return "precharge"
        tapered = _NO_CELL_A < abs(self.current_a(load_v)) < END_SHARE * stimulus.charger_a
        return "done" if tapered and phase == "charge" else "charge"
