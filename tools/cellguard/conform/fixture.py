"""A test fixture around the bench: steps, ramps and pulses in, and gate edges out."""

from collections.abc import Callable, Mapping
from typing import Any

from cellguard.bench.bench import Bench
from cellguard.firmware.rules.faults import DISCHARGE, GATES

# Where in the tick a stimulus lands.
PHASES_US = (0, 335, 670)

_TICK_US = 1000
_RAMP_STEPS = 120  # one each tick
_RECOVERY_US = 150_000
_SETTLE_US = 5000
_RELEASE_US = 2000
_WAKE_A = 0.05
_SEARCH_STEPS = 8


def applied_settings(bench: Bench) -> dict[str, Any]:
    """The IC's, with a board's own limits in place of those that it cannot reach."""
    settings: dict[str, Any] = bench.document["settings"]
    return settings | (bench.board.own_limits(settings) if bench.has_board else {})


class Fixture:
    """It goes by the gates, or on a board that only watches by what the IC's would be.

    None means that the gate never moved.
    """

    def __init__(self, bench: Bench, rest: Mapping[str, Any]) -> None:
        self.bench = bench
        self.settings = applied_settings(bench)
        self._rest = rest

    @property
    def now_us(self) -> float:
        return self.bench.engine.now_us

    @property
    def gates(self) -> int:
        decisions = self.bench.decisions()
        return decisions[-1][1] if decisions else 0

    @property
    def edge_us(self) -> float:
        """When they last moved."""
        return self.bench.decisions()[-1][0]

    def next_phase_us(self, phase_us: float) -> float:
        """The next time that is this far into the bench's own millisecond."""
        return self.now_us + (self.bench.start_us + phase_us - self.now_us) % _TICK_US

    def wait_for(self, gates: int, on: bool, until_us: float) -> float | None:
        """When these gates were all on, or all off."""
        wanted = gates if on else 0
        self.bench.engine.run(until_us, lambda: self.gates & gates == wanted)
        return self.edge_us if self.gates & gates == wanted and self.bench.decisions() else None

    def hold(self, duration_us: float, **conditions: Any) -> None:
        self.bench.set(**conditions)
        self.bench.run(duration_us / 1e6)

    def recover(self) -> None:
        """Back to rest with both gates on. Grounding VM, or a charger, wakes a power-down."""
        self.bench.timeline.cancel_scheduled()
        settings = self.settings
        waits = [key for key in settings if key.endswith(("recovery_ms", "release_delay_ms"))]
        least_ms = max(settings[key] or 0 for key in waits)
        limit_us = _RECOVERY_US + least_ms * 1000
        if settings["overcharge_release_v"] is None:  # only a load ends its overcharge
            self.hold(_SETTLE_US + least_ms * 1000, **{**self._rest, "load_a": _WAKE_A})
        self.bench.set(**{**self._rest, "vm_v": 0})
        if self.bench.watching and self.wait_for(GATES, True, self.now_us + _SETTLE_US * 4) is None:
            self.bench.set(load_a=0, charger_a=_WAKE_A)  # it has no VM
        self.wait_for(GATES, True, self.now_us + limit_us)
        self.hold(_SETTLE_US, **self._rest)

    def step(
        self, gate: int, on: bool, limit_us: float, phase_us: float = 0, **conditions: Any
    ) -> float | None:
        """The time from a change until the gate is as asked."""
        if bool(self.gates & gate) == on:
            return None
        start_us = self.next_phase_us(phase_us)
        self.bench.timeline.schedule(start_us, conditions)
        edge_us = self.wait_for(gate, on, start_us + limit_us)
        return None if edge_us is None else edge_us - start_us

    def ramp(
        self, gate: int, on: bool, key: str, span: tuple[float, float], delay_us: float
    ) -> float | None:
        """The level that a ramp had one delay before the gate moved."""

        def found_us() -> float | None:
            return self.edge_us if bool(self.gates & gate) == on else None

        if bool(self.gates & gate) == on:
            return None
        return self._ramp(key, span, delay_us, found_us)

    def ramp_to_event(
        self, fault: str, active: bool, key: str, span: tuple[float, float]
    ) -> float | None:
        """The same for a fault whose gate is off already. Its delay is a few steps at most."""
        bench, seen = self.bench, len(self.bench.events)

        def found_us() -> float | None:
            for event in bench.events[seen:]:
                if (event.fault, event.active) == (fault, active):
                    return bench.start_us + event.time_s * 1e6
            return None

        return self._ramp(key, span, 0 if active else _RELEASE_US, found_us)

    def _ramp(
        self,
        key: str,
        span: tuple[float, float],
        delay_us: float,
        found_us: Callable[[], float | None],
    ) -> float | None:
        first, last = span
        start_us = self.next_phase_us(0)
        for step in range(_RAMP_STEPS + 1):
            level = first + (last - first) * step / _RAMP_STEPS
            self.bench.timeline.schedule(start_us + step * _TICK_US, {key: level})
        end_us = start_us + (_RAMP_STEPS + 5) * _TICK_US + delay_us
        self.bench.engine.run(end_us, lambda: found_us() is not None)
        self.bench.timeline.cancel_scheduled()
        if (edge_us := found_us()) is None:
            return None
        steps = (edge_us - delay_us - start_us) / _TICK_US
        steps -= 0 if self.bench.has_board else 0.5  # exact, so it lies between the last two
        return first + (last - first) * min(max(0, steps), _RAMP_STEPS) / _RAMP_STEPS

    def pulse_cuts(self, current_a: float, length_us: float) -> bool:
        start_us = self.next_phase_us(0)
        self.bench.timeline.schedule(start_us, {"load_a": current_a})
        self.bench.timeline.schedule(start_us + length_us, {"load_a": 0})
        cut = self.wait_for(DISCHARGE, False, start_us + length_us + 3 * _TICK_US) is not None
        if cut:
            self.recover()
        return cut


def search(passes: Callable[[float], bool], low: float, high: float) -> float | None:
    """The least value that passes, by halving. None if even the highest fails."""
    found = None
    for _ in range(_SEARCH_STEPS):
        middle = (low + high) / 2
        if passes(middle):
            found = high = middle
        else:
            low = middle
    return found
