"""Injects a fault, and measures from the pins how long a FET stayed on with nothing protecting."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from cellguard.bench.bench import Bench
from cellguard.board import Board
from cellguard.conform.fixture import PHASES_US, Fixture, applied_settings
from cellguard.conform.injections import FAULTS, HARMLESS, HARMLESS_ON_RP2040, LIMITS_MS
from cellguard.firmware.rules.faults import DISCHARGE, GATES
from cellguard.parts import Part
from cellguard.parts.levels import overload_a, rest_v
from cellguard.parts.windows import DELAY_TOLERANCES

_SETTLE_US = 20_000
_RECOVERY_US = 2e6  # less than a watchdog takes


@dataclass(frozen=True)
class FaultReport:
    """`recovered`: both gates came back by themselves, and an overload then tripped on time."""

    name: str
    unwatched_ms: float
    limit_ms: int
    recovered: bool
    ok: bool
    load_interrupted: bool
    causes: list[str]  # as the firmware named them
    causes_missing: list[str]
    injections: int
    false_faults: list[str]  # that were logged, and never were


def why_not(name: str, board: Board) -> str | None:
    """Why this fault cannot be injected into this board, or None if it can."""
    variants = FAULTS[name]
    return None if any(v.needs.is_met(board) for v in variants) else variants[0].needs.otherwise


def _protects(fixture: Fixture) -> bool:
    settings = fixture.settings
    limit_us = (settings["overcurrent_delay_ms"] + DELAY_TOLERANCES["ms"]) * 1000
    load_a = overload_a(settings)
    tripped = fixture.step(DISCHARGE, False, limit_us, load_a=load_a) is not None
    fixture.bench.set(load_a=0)  # even the light load would keep it latched
    fixture.wait_for(GATES, True, fixture.now_us + _SETTLE_US)
    fixture.recover()
    return tripped and fixture.bench.rig.gates == GATES


def inject_fault(
    name: str,
    part: Part,
    corner: str,
    board: Board,
    engine: str = "host",
    image: str | Path | None = None,
    progress: Callable[[float], None] = lambda _fraction: None,
) -> FaultReport:
    """On a board of its own, so that no result depends on the faults before it."""
    supply_v = rest_v(part.settings(corner))
    bench = Bench(part, corner, board, engine, image=image, supply_v=supply_v, noise=True)
    return measure_fault(bench, name, progress)


def measure_fault(
    bench: Bench, name: str, progress: Callable[[float], None] = lambda _fraction: None
) -> FaultReport:
    """Every variant of the fault, at several phases of the tick, under a light load."""
    settings, board = applied_settings(bench), bench.board
    rest = {"supply_v": rest_v(settings), "load_a": settings["overcurrent_a"] / 4, "vm_v": None}
    fixture = Fixture(bench, rest)
    bench.set(**rest)
    variants = [variant for variant in FAULTS[name] if variant.needs.is_met(board)]
    runs = [(variant, phase) for variant in variants for phase in PHASES_US[: variant.phases]]
    unwatched_us, recovered, interrupted = 0.0, True, False
    causes: set[str] = set()
    missing: set[str] = set()
    false_faults: set[str] = set()
    bench.run(_SETTLE_US / 1e6)
    bench.rig.take_unwatched_us(fixture.now_us)
    for done, (variant, phase_us) in enumerate(runs, 1):
        events, edges = len(bench.events), len(bench.rig.edges)
        found = variant.inject(fixture, phase_us)
        bench.run(_SETTLE_US / 1e6)
        interrupted |= len(bench.rig.edges) > edges
        back = fixture.wait_for(GATES, True, fixture.now_us + _RECOVERY_US) is not None
        bench.run(_SETTLE_US / 1e6)
        at_pins_us = bench.rig.take_unwatched_us(fixture.now_us)
        unwatched_us = max(unwatched_us, found if isinstance(found, float) else at_pins_us)
        tripped = {event.fault for event in bench.events[events:]} - {"sensor_fault"}
        named = {event.cause for event in bench.events[events:] if event.cause}
        named |= {found} if isinstance(found, str) else set()
        if variant.trips:
            named |= tripped
        else:
            false_faults |= tripped
        causes |= named
        if variant.cause and variant.cause not in named:
            missing.add(variant.cause)
        recovered &= back and _protects(fixture)
        progress(done / len(runs))

    limit = LIMITS_MS.get(name, 10 if board.is_rp2 else 20)
    harmless = name in HARMLESS or (board.is_rp2 and name in HARMLESS_ON_RP2040)
    blameless = not (missing or false_faults or (harmless and interrupted))
    return FaultReport(
        name=name,
        unwatched_ms=round(unwatched_us / 1000, 2),
        limit_ms=limit,
        recovered=recovered,
        ok=unwatched_us <= limit * 1000 and recovered and blameless,
        load_interrupted=interrupted,
        causes=sorted(causes),
        causes_missing=sorted(missing),
        injections=len(runs),
        false_faults=sorted(false_faults),
    )
