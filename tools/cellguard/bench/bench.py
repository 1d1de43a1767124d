"""The firmware, or the IC itself, on a simulated pack, driven from Python."""

import bisect
import dataclasses
import json
import math
from collections import Counter
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, get_args

from cellguard import payload
from cellguard.board import Board, load_board
from cellguard.checks import MAX_RUN_S, Checks, checked_us, state_words
from cellguard.engines.ic.circuit import IcCircuit, precision_for
from cellguard.engines.ic.engine import IcEngine
from cellguard.engines.protocol import Engine, Reset
from cellguard.errors import CellguardError
from cellguard.events import Event, as_event
from cellguard.firmware.loop.entries import decode
from cellguard.firmware.rules.faults import CHARGE, DISCHARGE, HOLDS_CHARGE, HOLDS_DISCHARGE, NAMES
from cellguard.misses import Miss, nearest
from cellguard.parts import DEFAULT_PART, Part, load_part
from cellguard.sim.recording import load_recording, names_a_recording
from cellguard.sim.rig import Rig
from cellguard.sim.stimulus import Stimulus
from cellguard.sim.timeline import Timeline
from cellguard.sim.trace import Sample, envelopes_for, view

ENGINES = ("host", "chip", "ic")

BOOT_LIMIT_US = 5e6
_SECOND_GATE_US = 2500  # the discharge gate follows the charge gate by a tick
# A gate's edge belongs to an event if it is this near the tick that logs it. Hardware cuts come
# before that tick, and the tick's own switching after its start.
_EDGE_BEFORE_US = 1200
_EDGE_AFTER_US = 900


class Bench(Checks):
    """A powered-up board, or with `engine="ic"` the IC in its place.

    Time 0 is its first decision. Keyword arguments are as for `set`.
    """

    def __init__(
        self,
        part: str | Path | Part = DEFAULT_PART,
        corner: str = "typ",
        board: str | Path | Board = "pico",
        engine: str = "host",
        *,
        settings: Mapping[str, Any] | None = None,
        image: str | Path | None = None,
        **conditions: Any,
    ) -> None:
        if engine not in ENGINES:
            raise CellguardError(f"no engine {engine!r}: give one of {', '.join(ENGINES)}")
        self.part, self.board = load_part(part), load_board(board)
        self.has_board = engine != "ic"
        self.watching = self.has_board and not self.board.cuts
        self.warnings: list[str] = []
        self._events: list[Event] = []
        self._entries_read = 0
        self._planned, changes = Stimulus(), dict(settings or {})
        self._plan(conditions, "Bench")
        # What plays once waits for the boot, which would swallow it.
        once = ("load_file",) if self._planned.period_ms else ("load_file", "pulse_a")
        waiting = {key: conditions.pop(key) for key in once if key in conditions}
        stimulus = Stimulus().changed(conditions, "Bench")
        self.timeline: Timeline
        self.engine: Engine
        if self.has_board:
            self.document = payload.make_document(self.board, self.part, corner, changes)
            self.timeline = Rig(self.board, stimulus)
            self.engine = self._boot(engine, image)
            self.start_us = self._first_decision_us()
            self.engine.run(self.start_us + _SECOND_GATE_US)
        else:
            running = self.part.settings(corner, **changes)
            self.document = {"part": self.part.name, "corner": corner, "settings": running}
            self.timeline = Timeline(
                IcCircuit(self.part, running), stimulus, precision_for(running)
            )
            self.engine = ic = IcEngine(self.timeline, running)
            self.start_us, self._events = 0.0, ic.events
        self.timeline.envelopes = envelopes_for(self.document["settings"])
        self.timeline.pack.terminals.forget()  # the load has no power while a board boots
        if waiting:
            self.set(**waiting)

    @property
    def rig(self) -> Rig:
        """The timeline of a board, which has pins and sensors too."""
        if not isinstance(self.timeline, Rig):
            raise CellguardError("the ic engine has no board: use host or chip")
        return self.timeline

    def _plan(self, conditions: Mapping[str, Any], source: str) -> None:
        """Refuse bad conditions now, and not when their time comes."""
        planned = self._planned.changed(conditions, source)
        if planned.broken and not self.has_board:
            raise CellguardError(f"broken is {planned.broken!r}, but the ic engine has no board")
        if names_a_recording(conditions):
            _, warnings = load_recording(planned)
            self.warnings += [words for words in warnings if words not in self.warnings]
        self._planned = planned

    def _first_decision_us(self) -> float:
        """When a gate first moves or a fault is logged. With no gates, once it has readings."""
        rig, engine = self.rig, self.engine
        readings_us: list[float] = []
        on_read = rig.ina219.on_shunt_read
        if self.watching:
            rig.ina219.on_shunt_read = readings_us.append
        engine.run(BOOT_LIMIT_US, lambda: bool(rig.edges or engine.entries or readings_us))
        rig.ina219.on_shunt_read = on_read
        if self.watching:
            engine.run(engine.now_us + _SECOND_GATE_US, lambda: bool(engine.entries))
            return engine.entries[0][0] if engine.entries else engine.now_us
        return rig.edges[0][0] if rig.edges else engine.now_us

    def _boot(self, engine: str, image: str | Path | None) -> Engine:
        if engine == "host":
            from cellguard.engines.host.engine import HostEngine

            files = payload.document_files(self.document)
            return HostEngine(self.rig, files, self.document["settings"])
        from cellguard.engines.chip.image import find

        path = find(image)  # first, for its message if the emulator is not installed
        from cellguard.engines.chip.engine import ChipEngine

        return ChipEngine(self.rig, payload.all_files(self.document), path)

    def set(self, after_s: float = 0, **conditions: Any) -> None:
        """Change the cell, the loads or the charger, now or after a time."""
        at_us = self.engine.now_us + checked_us(after_s)
        self._plan(conditions, "Bench.set")
        self.timeline.schedule(at_us, conditions)
        self.timeline.advance(self.engine.now_us)

    def run(self, seconds: float, until: Callable[[], bool] | None = None) -> list[Event]:
        """Let time pass, or stop early once `until()` is true. Return the new events."""
        seen = len(self.events)
        self.engine.run(self.engine.now_us + checked_us(seconds), until)
        return self.events[seen:]

    def execute(self, code: str) -> str:
        """Run a program beside the protector, as at the REPL. Return what it printed."""
        return self.engine.execute(code)

    def status(self) -> dict[str, Any]:
        """The board's `cellguard.status()`. On the chip engine, asking takes emulated time."""
        if isinstance(self.engine, IcEngine):
            return self.document | self.engine.status() | {"watching": False}
        code = "import cellguard, json\nprint(json.dumps(cellguard.status()))"
        return dict(json.loads(self.execute(code).splitlines()[-1]))

    def reset(self, kind: Reset = "power") -> None:
        """Start a `power`, `pin`, `soft` or `mpremote` reset. The board boots as time passes."""
        if kind not in get_args(Reset):
            raise CellguardError(f"no reset {kind!r}: give one of {', '.join(get_args(Reset))}")
        self.engine.reset(kind)

    @property
    def time_s(self) -> float:
        return (self.engine.now_us - self.start_us) / 1e6

    @property
    def charge_on(self) -> bool:
        """A board that only watches has no FETs, so both ways are always on."""
        return self.watching or bool(self.timeline.gates & CHARGE)

    @property
    def discharge_on(self) -> bool:
        return self.watching or bool(self.timeline.gates & DISCHARGE)

    @property
    def cell_v(self) -> float:
        return self.timeline.pack.cell_v

    @property
    def current_a(self) -> float:
        return self.timeline.pack.current_a

    @property
    def vm_v(self) -> float:
        return self.timeline.pack.vm_v

    @property
    def load_v(self) -> float:
        """The voltage at the far end of the leads."""
        return self.timeline.pack.load_v

    @property
    def load_range_v(self) -> tuple[float, float]:
        """The lowest and highest `load_v` so far, but not while a capacitor first fills."""
        terminals = self.timeline.pack.terminals
        return min(terminals.lowest_v, self.load_v), max(terminals.highest_v, self.load_v)

    @property
    def locked_out(self) -> bool:
        """Whether a converter's lock-out has ever stopped the load, or kept it from starting."""
        return self.timeline.pack.terminals.locked_out

    def misses(self) -> list[Miss]:
        """How near the pack has come to each limit, the nearest first."""
        envelopes = self.timeline.envelopes_until(self.engine.now_us)
        return nearest(self.document["settings"], envelopes)

    @property
    def events(self) -> list[Event]:
        """All that the firmware has logged, timed at the gate's edge where there is one."""
        has_thermistor = self.board.thermistor.place != "none"
        for tick_us, entry in self.engine.entries[self._entries_read :]:
            settings = self.document["settings"]
            for logged in decode(entry, settings, has_thermistor, self.board.own_limits(settings)):
                event = as_event(logged)
                time_s = max(0, round(self._edge_us(event, tick_us) - self.start_us)) / 1e6
                self._events.append(dataclasses.replace(event, time_s=time_s))
        self._entries_read = len(self.engine.entries)
        return self._events

    def load_changes(self) -> list[tuple[float, str]]:
        """What a converter or a charger did by itself, with the time in seconds."""
        terminals = self.timeline.pack.terminals
        changes = sorted(terminals.converter_changes + terminals.charger_changes)
        return [
            (round(us - self.start_us) / 1e6, what) for us, what in changes if us >= self.start_us
        ]

    def omitted(self) -> Counter[str]:
        """How many of each kind `load_changes` and `events` leave out of a long loop."""
        return self.timeline.pack.terminals.omitted

    def decisions(self) -> list[tuple[float, int]]:
        """(The engine's time, the gates from then on). A board that watches gives the IC's."""
        if not self.watching:
            return self.timeline.edges
        decisions = [(self.start_us, CHARGE | DISCHARGE)]
        for event in self.events:
            gates = event.charge * CHARGE | event.discharge * DISCHARGE
            if gates != decisions[-1][1]:
                decisions.append((self.start_us + event.time_s * 1e6, gates))
        return decisions

    def trace(
        self, from_s: float = 0, to_s: float = MAX_RUN_S, most: int = 500_000
    ) -> list[Sample]:
        """The true state of the pack at each of its steps, or its peaks if there are too many."""
        end_us = min(self.start_us + to_s * 1e6, self.engine.now_us)
        return view(self.timeline.samples, min(self.start_us + from_s * 1e6, end_us), end_us, most)

    def _edge_us(self, event: Event, tick_us: float) -> float:
        fault = 1 << NAMES.index(event.fault) if event.fault in NAMES else -1  # a self-test's step
        gates = bool(fault & HOLDS_CHARGE) * CHARGE | bool(fault & HOLDS_DISCHARGE) * DISCHARGE
        previous_us = self._events[-1].time_s * 1e6 + self.start_us if self._events else -math.inf
        edges = self.rig.edges
        first = max(1, bisect.bisect(edges, (tick_us - _EDGE_BEFORE_US,)))
        for index in reversed(range(first, bisect.bisect(edges, (tick_us + _EDGE_AFTER_US,)))):
            (edge_us, after), before = edges[index], edges[index - 1][1]
            if gates & (before & ~after if event.active else after & ~before):
                return max(edge_us, previous_us)
        return max(tick_us, previous_us)

    def _state(self) -> str:
        return state_words(self.cell_v, self.current_a, self.charge_on, self.discharge_on)
