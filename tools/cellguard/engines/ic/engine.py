"""Runs the state machine in continuous time: it sees every step of the pack, and has no tick."""

from collections.abc import Callable, Hashable
from typing import Any, NoReturn

from cellguard.engines.ic.cycles import Cycles
from cellguard.engines.protocol import Entry, Reset
from cellguard.errors import CellguardError
from cellguard.events import Event, events_between, fault_names
from cellguard.firmware.rules.protector import (
    CHARGE,
    DELAY_SLOTS,
    DISCHARGE,
    LEFT_US,
    NAMES,
    NEVER,
    TIMING,
    Limits,
    Protector,
)
from cellguard.sim.loads import ROUNDING_US
from cellguard.sim.timeline import Timeline


class IcEngine:
    """It has `events`, timed to the microsecond, where the others have a log's `entries`.

    With `skip` off, every period of a load that repeats is played.
    """

    def __init__(self, timeline: Timeline, settings: dict[str, Any]) -> None:
        self.entries: list[Entry] = []
        self.events: list[Event] = []
        self.now_us = 0.0
        self._timeline, self._settings = timeline, settings
        self._clock_us = 0.0  # the state machine's, which moves in whole microseconds
        self.skip = True
        self._cycles = Cycles(self, timeline)
        self.reset("power")

    def run(self, until_us: float, stop: Callable[[], bool] | None = None) -> None:
        self._settle()
        while self.now_us < until_us and not (stop and stop()):
            self.step(until_us)
            if self.skip and self._timeline.pack.restarted_us == self.now_us:
                self._cycles.at_edge(until_us, stop or bool)

    def step(self, until_us: float) -> None:
        """Go to the pack's next step, or to the end of a delay if that is sooner."""
        timeline, protector = self._timeline, self.protector
        now_us = min(until_us, max(timeline.next_us, self.now_us))
        if protector.words[TIMING]:
            if (delay_us := protector.next_us()) != NEVER:
                now_us = min(now_us, max(self._clock_us + delay_us, self.now_us))
            elapsed_us = int(now_us - self._clock_us + ROUNDING_US)
            protector.elapse(elapsed_us)
            self._clock_us += elapsed_us
        if not protector.words[TIMING]:
            self._clock_us = now_us  # so the next delay counts from the very crossing
        self.now_us = now_us
        self._note_events()
        timeline.advance(now_us)
        self._settle()

    def catch_up(self) -> None:
        """The pack has jumped whole periods, over which every delay stands where it stood."""
        self._clock_us += self._timeline.pack.now_us - self.now_us
        self.now_us = self._timeline.pack.now_us
        self._settle()

    def phase(self) -> Hashable:
        return self.protector.faults, self.protector.words[TIMING]

    def delays_us(self) -> list[int]:
        """What is left of each delay that runs."""
        words = self.protector.words
        running = (1 << bit for bit in range(DELAY_SLOTS) if words[TIMING] >> bit & 1)
        return [words[LEFT_US + delay % DELAY_SLOTS] for delay in running]

    def reset(self, kind: Reset) -> None:
        if kind != "power":
            self._refuse(f"{kind} reset")
        self.protector, self._faults = Protector(Limits(self._settings)), 0
        self._timeline.set_outputs(0, self.now_us)
        self._sense()
        self._settle()

    def status(self) -> dict[str, Any]:
        return {"faults": fault_names(self._faults), **self._state()}

    def execute(
        self, code: str, interrupt_after_us: float | None = None, unread_us: float = 0
    ) -> str:
        self._refuse("REPL")

    def write_file(self, path: str, data: bytes) -> None:
        self._refuse("flash")

    def _refuse(self, thing: str) -> NoReturn:
        raise CellguardError(f"the ic engine has no MCU, and so no {thing}: use host or chip")

    def _settle(self) -> None:
        """A gate that moves changes the readings, which can move a gate at once."""
        timeline, protector = self._timeline, self.protector
        for _ in NAMES:
            timeline.set_outputs(protector.outputs, self.now_us)
            self._sense()
            if protector.outputs == timeline.pack.outputs:
                return

    def _sense(self) -> None:
        pack = self._timeline.pack
        vm_v, test_v = pack.vm_v, pack.stimulus.vm_v
        if test_v is not None and test_v < vm_v < 0:
            vm_v = test_v  # a datasheet's test circuit has no body diode to clamp it
        self._readings = readings = (
            round(pack.cell_v * 1000),
            round(pack.current_a * 1000),
            round(vm_v * 1000),
            round(pack.temp_c * 10),
        )
        self.protector.sense(*readings)
        self._note_events()

    def _state(self) -> dict[str, Any]:
        cell_mv, current_ma, vm_mv, temp_dc = self._readings
        return {
            "charge": bool(self.protector.outputs & CHARGE),
            "discharge": bool(self.protector.outputs & DISCHARGE),
            "cell_v": cell_mv / 1000,
            "current_a": current_ma / 1000,
            "vm_v": vm_mv / 1000,
            "temp_c": temp_dc / 10,
        }

    def _note_events(self) -> None:
        before, self._faults = self._faults, self.protector.faults
        if before != self._faults:
            time_s, state = round(self.now_us) / 1e6, self._state()
            self.events += events_between(before, self._faults, time_s, state, self._settings)
