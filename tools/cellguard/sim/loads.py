"""The loads that change by themselves: pulses, a capacitor, a motor and a converter's lock-out."""

import bisect
import math
from collections.abc import Sequence
from typing import Generic, NamedTuple, TypeVar

from cellguard.sim.cell import settle
from cellguard.sim.stimulus import Stimulus

T = TypeVar("T")

ROUNDING_US = 1e-3  # added to a time, so that it cannot land just before an edge
LEAST_OHM = 1e-4  # in place of a resistance of zero, which the solver cannot divide by

_MOTOR_RATED_V = 3.7
_LOCKOUT_KNEE_V = 0.002  # the solver needs a slope, however steep
_LOCKOUT_DELAY_US = 100


class Debounced(Generic[T]):
    """A state that gives way to another once that has been wanted, unbroken, for a time."""

    def __init__(self, state: T) -> None:
        self.state = self.wanted = state
        self.due_us = math.inf

    def want(self, state: T, now_us: float, delay_us: float) -> None:
        if state != self.wanted:
            self.wanted = state
            self.due_us = math.inf if state == self.state else now_us + delay_us

    def update(self, now_us: float) -> bool:
        """Whether the state has just changed."""
        if now_us < self.due_us:
            return False
        self.state, self.due_us = self.wanted, math.inf
        return True


class Waveform(NamedTuple):
    """A current in steps. A row holds until the next, and the last time only ends the waveform."""

    times_us: Sequence[float] = (0,)
    currents_a: Sequence[float] = ()
    period_us: float = 0  # its length, if it repeats
    start_us: float = 0

    def at(self, now_us: float) -> tuple[float, float, float]:
        """The current now, when it next changes, and how far the waveform has played."""
        times_us, currents_a, period_us, start_us = self
        played_us = now_us + ROUNDING_US - start_us
        if period_us:
            periods, played_us = divmod(played_us, period_us)
            start_us += periods * period_us
        if played_us >= times_us[-1]:
            return 0, math.inf, times_us[-1]
        row = bisect.bisect_right(times_us, played_us)
        return currents_a[row - 1], start_us + times_us[row], played_us


def pulses(stimulus: Stimulus) -> Waveform:
    if not stimulus.pulse_a:
        return Waveform()
    width_us, period_us = stimulus.pulse_ms * 1000, (stimulus.period_ms or 0) * 1000
    if not period_us:
        return Waveform((0, width_us), (stimulus.pulse_a,))
    return Waveform((0, min(width_us, period_us), period_us), (stimulus.pulse_a, 0), period_us)


class Capacitor:
    """`current_a` is its mean over the coming step."""

    def __init__(self) -> None:
        self.size_uf = self.stored_v = self.current_a = 0.0
        self.filling = False  # for the first time

    def apply(self, stimulus: Stimulus) -> None:
        self._esr_ohm = max(stimulus.load_esr_mohm / 1000, LEAST_OHM)
        if stimulus.load_uf != self.size_uf:
            self.size_uf, self.stored_v, self.current_a = stimulus.load_uf, 0.0, 0.0
            self.filling = True

    def siemens(self, step_us: float, source_ohm: float | None = None) -> float:
        """What it acts as over a step, in series with `stored_v`.

        Fed through a known resistance, it takes exactly the charge of the exponential. Otherwise
        this is backward Euler, which is stable in any circuit.
        """
        if not self.size_uf:
            return 0
        step_ohm = step_us / self.size_uf
        if source_ohm is not None:
            taus = step_ohm / (self._esr_ohm + source_ohm)
            step_ohm *= -1 / math.expm1(-taus) - 1 / taus if taus > 1e-5 else 0.5
        return 1 / (self._esr_ohm + step_ohm)


class Motor:
    """A brushed motor against a steady torque: a winding, and a back EMF that follows its speed."""

    def __init__(self) -> None:
        self.siemens = self.emf_v = 0.0

    def apply(self, stimulus: Stimulus) -> None:
        self._stimulus = stimulus
        self.siemens = stimulus.motor_stall_a / _MOTOR_RATED_V
        if stimulus.motor_stalled or not self.siemens:
            self.emf_v = 0.0

    def current_a(self, load_v: float) -> float:
        return max(0.0, load_v - self.emf_v) * self.siemens

    def integrate(self, current_a: float, elapsed_s: float) -> None:
        stimulus = self._stimulus
        if not stimulus.motor_stalled:
            steady_v = self.emf_v + (current_a - stimulus.motor_run_a) / self.siemens
            emf_v = settle(self.emf_v, steady_v, elapsed_s, stimulus.motor_start_ms / 1000)
            self.emf_v = max(0.0, emf_v)


def lockout_share(stimulus: Stimulus, load_v: float) -> float:
    """How much of their current the loads take. At the level itself, what holds the pack there."""
    return min(1.0, max(0.0, (load_v - stimulus.load_off_v) / _LOCKOUT_KNEE_V))


def watch_lockout(
    running: Debounced[bool], stimulus: Stimulus, load_v: float, now_us: float
) -> None:
    """A converter with hysteresis stops when it cannot have all that it wants, and starts later."""
    holds = lockout_share(stimulus, load_v) == 1
    if running.state:
        running.want(holds, now_us, _LOCKOUT_DELAY_US)
    else:
        starts = holds and load_v >= (stimulus.load_on_v or 0)
        running.want(starts, now_us, stimulus.load_start_ms * 1000)
