"""The tick's cost on an emulated Pico with its flash cache, against a plain polling loop's."""

import argparse
import itertools
import statistics
from collections import defaultdict
from pathlib import Path
from typing import Any

from rp2040py.gpio_pin import GPIOPinState
from tick_profile import Profiler

from cellguard import payload
from cellguard.board import Board, load_board
from cellguard.cli.common import print_table
from cellguard.engines.chip import image
from cellguard.engines.chip.cache import MISS_CYCLES, add_flash_cache
from cellguard.engines.chip.engine import ChipEngine
from cellguard.engines.chip.meter import Tick, TickMeter
from cellguard.errors import CellguardError
from cellguard.firmware.loop.entries import decode
from cellguard.firmware.rules.faults import GATES
from cellguard.parts import load_part
from cellguard.resources import SCENARIOS_DIR
from cellguard.sim.rig import Rig
from cellguard.sim.stimulus import Stimulus

_PART = "RY2231B1"
_OTHER_BOARDS = ("pico-carrier", "pico-starter", "pico-watch")
_BASELINE = Path(__file__).parent / "baseline" / "main.py"
_BASELINE_BUSY_PIN = 2
_WINDOWS_C = {"charge_min_c": 0, "charge_max_c": 45, "discharge_min_c": -20, "discharge_max_c": 60}
# A tick takes as long whatever its delays are, and waiting them out is slow here.
_SHORT_DELAYS_MS = {
    "overcharge_delay_ms": 15,
    "overdischarge_delay_ms": 15,
    "charge_overcurrent_delay_ms": 15,
}

# (ms, changes): each kind of trip and release, some in the same tick as another change.
_FAULTS: tuple[tuple[int, dict[str, Any]], ...] = (
    (14, {"load_a": 1.5}),
    (6, {"load_a": 0}),
    (5, {"load_a": 30}),
    (6, {"load_a": 0}),
    (6, {"supply_v": 1.5}),
    (20, {"load_a": 1.5, "temp_c": 140}),
    (10, {"supply_v": 3.7, "load_a": 0, "temp_c": 25, "charger_a": 0.5}),
    (20, {"supply_v": 4.4, "charger_a": 3, "charger_v": 6}),
    (10, {"supply_v": 3.7, "charger_a": 0, "load_a": 0.1}),
    (10, {"cell_reversed": True}),
    (10, {"cell_reversed": False}),
)
# The polling loop is spared this one, at which it only raises.
_BUS_FAULT = ((7, {"broken": "sda_low"}), (3, {"broken": None}))
_RECOVERY_US = 110_000

_COUNT_LOOPS = """import time
def count():
    loops = 0
    start = time.ticks_us()
    while time.ticks_diff(time.ticks_us(), start) < 30000:
        loops += 1
    return loops
print(count())"""
_HEAP_BYTES = "import gc\ngc.collect()\nprint(gc.mem_alloc())"
_ALLOCATED_BYTES = """import gc, time
def grown(wait_ms):
    gc.collect()
    before = gc.mem_alloc()
    time.sleep_ms(wait_ms)
    return gc.mem_alloc() - before
print(grown({wait_ms}))"""
_COLLECT = """import gc
lists = None
for _ in range(2500):
    lists = [lists]
for _ in range(4):
    gc.collect()
lists = None"""
_BUSY = """import json, math, re, time
def work(duration_ms):
    pattern = re.compile("([a-z]+)=([0-9]+)")
    start, turn = time.ticks_ms(), 0
    while time.ticks_diff(time.ticks_ms(), start) < duration_ms:
        turn += 1
        text = json.dumps({"value": math.sin(turn) * 1.5, "label": "turn=%d" % turn})
        eval(pattern.match(json.loads(text)["label"]).group(2) + " * 2.5")"""
_LISTEN = "import cellguard\ncellguard.on_event(lambda event: None)"
_LEAD_IN_US = 15_000  # for the program to start
_LONGEST_SHOWN = 4


def _boot(board: Board, files: dict[str, bytes], cached: bool = True) -> tuple[Rig, ChipEngine]:
    rig = Rig(board, Stimulus(supply_v=3.7, noise=True))
    engine = ChipEngine(rig, files, image.find())
    if cached:
        add_flash_cache(engine)
    return rig, engine


def _files(board: Board, part: str = _PART, windows: bool = False) -> dict[str, bytes]:
    changes = _SHORT_DELAYS_MS | (_WINDOWS_C if windows else {})
    return payload.all_files(payload.make_document(board, load_part(part), changes=changes))


def _watch_busy_pin(engine: ChipEngine) -> list[Tick]:
    ticks: list[Tick] = []
    starts_us: list[float] = []

    def on_edge(state: GPIOPinState, _before: GPIOPinState) -> None:
        if state == GPIOPinState.HIGH:
            starts_us.append(engine.now_us)
        elif starts_us:
            ticks.append(Tick(starts_us[-1], engine.now_us - starts_us[-1]))

    engine.mcu.gpio[_BASELINE_BUSY_PIN].add_listener(on_edge)
    return ticks


def _schedule_faults(rig: Rig, start_us: float, ours: bool) -> float:
    for length_ms, changes in _FAULTS + (_BUS_FAULT if ours else ()):
        rig.schedule(start_us, changes)
        start_us += length_ms * 1000
    return start_us


def _run_busy(rig: Rig, engine: ChipEngine, ticks: list[Tick], ours: bool) -> list[Tick]:
    """The ticks of every trip and release, beside a program that keeps emptying the flash cache."""
    start_us = engine.now_us + _LEAD_IN_US
    end_us = _schedule_faults(rig, start_us, ours)
    engine.execute(f"work({round(end_us - engine.now_us) // 1000})")
    return [tick for tick in ticks if start_us <= tick.start_us < end_us]


def _median_and_worst_us(ticks: list[Tick]) -> tuple[float, float]:
    lengths_us = [tick.length_us for tick in ticks]
    return statistics.median(lengths_us), max(lengths_us)


def _measure(board: Board, files: dict[str, bytes], ours: bool, idle: tuple[int, int]) -> list[str]:
    rig, engine = _boot(board, files)
    ticks = TickMeter(engine).ticks if ours else _watch_busy_pin(engine)
    engine.run(5e6, lambda: rig.gates == GATES)
    boot_ms = engine.now_us / 1000
    heap_kib = (int(engine.execute(_HEAP_BYTES)) - idle[0]) / 1024
    share_pct = int(engine.execute(_COUNT_LOOPS)) / idle[1] * 100

    ticks.clear()
    engine.run(engine.now_us + 50_000)
    idle_us, _ = _median_and_worst_us(ticks)

    # The faults start after the program's own collection, and end before it looks again.
    wait_ms = round(_schedule_faults(rig, engine.now_us + 50_000, ours) - engine.now_us) // 1000
    allocated = int(engine.execute(_ALLOCATED_BYTES.format(wait_ms=wait_ms))) / wait_ms
    if ours:  # a callback adds to the tick, but what it allocates is the program's
        engine.execute(_LISTEN)
    engine.execute(_BUSY)
    engine.run(engine.now_us + _RECOVERY_US)
    busy_us = _median_and_worst_us(_run_busy(rig, engine, ticks, ours))

    engine.run(engine.now_us + _RECOVERY_US)
    ticks.clear()
    engine.execute(_COLLECT)
    gaps_us = [b.start_us - a.start_us for a, b in itertools.pairwise(ticks)]
    jitter_us = max(abs(gap_us - 1000) for gap_us in gaps_us)
    figures = (*busy_us, idle_us, jitter_us, allocated, share_pct, heap_kib, boot_ms)
    return [f"{figure:,.0f}" for figure in figures]


def _compare() -> None:
    pico = load_board("pico")
    _, blank = _boot(pico, {"/main.py": b""})
    idle = int(blank.execute(_HEAP_BYTES)), int(blank.execute(_COUNT_LOOPS))
    ours = _measure(pico, _files(pico), True, idle)
    board = load_board(SCENARIOS_DIR / "boards" / "cell-thermistor.toml")
    windows = _measure(board, _files(board, windows=True), True, idle)
    baseline = _measure(pico, {"/main.py": _BASELINE.read_bytes()}, False, idle)
    names = (
        "Median tick beside a busy program (µs)",
        "Worst tick beside it, trips included (µs)",
        "Median tick with no program (µs)",
        "Jitter under garbage collection (µs)",
        "Allocated in a tick (bytes)",
        "CPU left to a program (%)",
        "Heap in use (KiB)",
        "Power-on to protecting (ms)",
    )
    header = ("", "Cellguard", "With temperature windows", "Polling loop")
    print_table(header, list(zip(names, ours, windows, baseline, strict=True)), "lrrr")


def _one_board(name: str, part: str = _PART, windows: bool = False, profile: bool = False) -> None:
    board = load_board(name)
    rig, engine = _boot(board, _files(board, part, windows), cached=False)
    ticks = TickMeter(engine).ticks
    engine.execute(_LISTEN)
    engine.execute(_BUSY)
    profiler = Profiler(engine) if profile else None
    add_flash_cache(engine)
    ticks = sorted(_run_busy(rig, engine, ticks, True), key=lambda tick: -tick.length_us)
    median_us, worst_us = _median_and_worst_us(ticks)
    print(f"{board.name} beside a busy program: median {median_us:.0f} µs, worst {worst_us:.0f} µs")
    if profiler:
        shown = [ticks[len(ticks) // 2], *ticks[:_LONGEST_SHOWN]]
        shares = [profiler.shares_us(tick) for tick in shown]
        functions = dict.fromkeys(function for share in shares for function in share)
        rows = [(f, *(f"{share[f]:.0f}" for share in shares)) for f in functions]
        rows.append(("Total", *(f"{tick.length_us:.0f}" for tick in shown)))
        header = ("µs in", "Median", *(f"Longest {n + 1}" for n in range(_LONGEST_SHOWN)))
        print_table(header, rows, "l" + "r" * len(shown))
        for number, tick in enumerate(shown[1:], 1):
            print(f"Longest {number} logged: {_logged(engine, tick)}")


def _logged(engine: ChipEngine, tick: Tick) -> str:
    entries = (e for at_us, e in engine.entries if 0 <= at_us - tick.start_us <= tick.length_us)
    events = [event for entry in entries for event in decode(entry, defaultdict(int), False)]
    return " ".join("-+"[event["active"]] + event["fault"] for event in events) or "nothing"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--board", help="time only this board, which is much quicker")
    parser.add_argument("--part", default=_PART, help="with --board")
    parser.add_argument("--windows", action="store_true", help="with --board: temperature windows")
    parser.add_argument("--profile", action="store_true", help="with --board: time each function")
    args = parser.parse_args()
    print(f"MicroPython 1.27 on an emulated RP2040 at 125 MHz, {MISS_CYCLES} cycles a cache miss")
    if args.board:
        _one_board(args.board, args.part, args.windows, args.profile)
        return
    _compare()
    for name in _OTHER_BOARDS:
        _one_board(name)


if __name__ == "__main__":
    try:
        main()
    except CellguardError as error:
        raise SystemExit(f"The tick was not measured: {error}") from error
