"""A scenario: what happens to a pack and when, and what the protector should do about it."""

import dataclasses
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cellguard.bench.bench import Bench
from cellguard.board import Board
from cellguard.checks import MAX_RUN_S
from cellguard.errors import CellguardError
from cellguard.events import Event
from cellguard.parts import Part
from cellguard.sim.stimulus import RIVALS
from cellguard.sim.terminals import CHANGES
from cellguard.tomlfile import between

Progress = Callable[[float], None]  # takes the share that is done

_BOARD_FAULTS = ("sensor_fault", "fet_stuck", "body_diode", "board_overtemperature")
_PROGRESS_EVERY_S = 0.1


@dataclass(frozen=True)
class Expectation:
    """An event that must come, after those expected before it."""

    fault: str
    active: bool = True
    after_s: float = between(0, MAX_RUN_S, 0)
    before_s: float = between(0, MAX_RUN_S, MAX_RUN_S)

    def is_met_by(self, event: Event) -> bool:
        same = (event.fault, event.active) == (self.fault, self.active)
        return same and self.after_s <= event.time_s <= self.before_s

    def __str__(self) -> str:
        text = f"{self.fault} {'trips' if self.active else 'releases'}"
        if self.fault in CHANGES:
            text = f"the {self.fault.replace('_', ' ')}"
        text += f" after {self.after_s:g} s" if self.after_s else ""
        return text + (f" before {self.before_s:g} s" if self.before_s < MAX_RUN_S else "")


@dataclass(frozen=True)
class Scenario:
    name: str
    description: str
    duration_s: float
    part: Part
    corner: str
    board: Board
    settings: dict[str, Any]
    start: dict[str, Any]
    steps: list[tuple[float, dict[str, Any]]]
    notes: list[tuple[float, str]]
    expect: list[Expectation]
    never: list[str]
    unmet: str = ""  # what the file `needs` and the part lacks, so that nothing is expected
    engine: str = "host"  # for `sim`, unless it is given an engine or a board

    def run(
        self,
        engine: str = "host",
        image: str | Path | None = None,
        progress: Progress = lambda _fraction: None,
    ) -> Bench:
        """Return the bench as the scenario leaves it."""
        bench = self.prepare(engine, image)
        self.finish(bench, progress)
        return bench

    def finish(
        self,
        bench: Bench,
        progress: Progress,
        until: Callable[[], bool] = bool,
        end_s: float = MAX_RUN_S,
    ) -> None:
        """Run a prepared bench to the end, or to `end_s`, or until `until()` is true."""
        end_s = min(end_s, self.duration_s)
        told_s = time.monotonic()

        def stop() -> bool:
            nonlocal told_s
            if time.monotonic() > told_s + _PROGRESS_EVERY_S:
                progress(bench.time_s / self.duration_s)
                told_s = time.monotonic()
            return until()

        # No loop is skipped across these times, so the events that follow each are listed.
        for stop_s in sorted({end_s, *(one.after_s for one in self.expect)}):
            bench.run(max(0, min(stop_s, end_s) - bench.time_s), stop)
        progress(end_s / self.duration_s)

    def with_value(self, key: str, value: float) -> "Scenario":
        """Wherever the condition is given and is not zero, or else from the start."""
        steps = [(at_s, one | {key: value} if one.get(key) else one) for at_s, one in self.steps]
        at_start = self.start.get(key) or not any(self.values_of(key))
        start = with_changes(self.start, {key: value} if at_start else {})
        return dataclasses.replace(self, start=start, steps=steps)

    def values_of(self, key: str) -> list[Any]:
        """Each that the scenario gives a condition, in order."""
        tables = self.start, *(changes for _, changes in self.steps)
        return [value for table in tables if (value := table.get(key, False)) is not False]

    def prepare(self, engine: str = "host", image: str | Path | None = None) -> Bench:
        """A booted bench with every step scheduled."""
        if engine == "ic" and self.needs_a_board:
            raise CellguardError(
                f"{self.name}: this is about a board's own faults, so use the host or chip engine"
            )
        options = {"settings": self.settings, "image": image, **self.start}
        bench = Bench(self.part, self.corner, self.board, engine, **options)
        for at_s, changes in self.steps:
            bench.set(max(0, at_s - bench.time_s), **changes)
        return bench

    @property
    def needs_a_board(self) -> bool:
        """Whether it breaks one, or expects a fault that no IC has."""
        expects_one = any(one.fault in _BOARD_FAULTS for one in self.expect)
        return expects_one or bool(self.values_of("broken"))

    def failures(
        self, events: Sequence[Event], load_changes: Sequence[tuple[float, str]] = ()
    ) -> list[str]:
        """The expectations that these events, and these changes of the loads, do not meet."""
        changes = (Event(at_s, what, True, True, True) for at_s, what in load_changes)
        events = sorted((*events, *changes), key=lambda event: event.time_s)
        failures, start = [], 0
        for expectation in self.expect:
            found = [i for i in range(start, len(events)) if expectation.is_met_by(events[i])]
            if found:
                start = found[0] + 1
            else:
                failures.append(f"expected that {expectation}, and it did not")
        for fault in self.never:
            if trips := [event for event in events if event.fault == fault and event.active]:
                verb = "came" if fault in CHANGES else "tripped"
                failures.append(f"expected no {fault}, and it {verb} at {trips[0].time_s:g} s")
        return failures


def with_changes(start: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """A new state of the cell replaces the old, whichever way either is given."""
    replaced = [RIVALS.get(key) for key, value in changes.items() if value is not False]
    return {key: value for key, value in start.items() if key not in replaced} | dict(changes)
