"""What a run cannot show, and why something did not happen. Each speaks only where it matters."""

from cellguard.bench.bench import Bench
from cellguard.bench.script import Progress, Scenario
from cellguard.board.caveats import WATCH_ONLY
from cellguard.checks import SURGE_FAULT
from cellguard.events import Event
from cellguard.misses import Miss, duration
from cellguard.sim.charger import END_SHARE, PHASE_DELAY_US
from cellguard.sim.stimulus import Stimulus

_COLD_C = 10
_LOADS = ("load_a", "load_ohm", "load_w", "load_uf", "pulse_a", "motor_stall_a", "load_file")


def trips(bench: Bench) -> list[Event]:
    """The events that decide the verdict. An inrush that only blocks charging cuts no load."""
    events = bench.events
    if any(event.fault == "overdischarge" for event in events):
        return events
    return [event for event in events if event.fault != SURGE_FAULT]


def warnings(scenario: Scenario, bench: Bench) -> list[str]:
    """Where the real IC, or the real cell, may not do what the run shows."""
    part, start = scenario.part, scenario.start
    found: list[str | None] = [*[WATCH_ONLY] * bench.watching, *bench.warnings]
    if scenario.unmet:
        needs = scenario.unmet.replace("run.", "")
        found.append(f"Nothing is expected of {part.name}: the scenario needs {needs}.")
    if scenario.values_of("cell_reversed") or min(scenario.values_of("supply_v"), default=0) < 0:
        found.append(part.caveat("reverse_cell"))
    if scenario.values_of("charger_reversed") and any(scenario.values_of("charger_a")):
        found.append(part.caveat("reverse_charger"))
    powers_a_load = any(map(start.get, _LOADS)) and not start.get("charger_a")
    if powers_a_load and not trips(bench):
        found.append(part.caveat("may_start_locked"))
    coldest_c = min([_COLD_C, *scenario.values_of("ambient_c"), *scenario.values_of("temp_c")])
    loaded = any(any(scenario.values_of(key)) for key in (*_LOADS, "short_mohm", "charger_a"))
    if coldest_c < _COLD_C and loaded and bench.timeline.pack.stimulus.supply_v is None:
        found.append(
            f"The cold changes nothing in the simulated cell. At {coldest_c:g} °C a real one has "
            "more resistance and less capacity: set cell_mohm and capacity_ah to their cold values."
        )
    return [words for words in found if words]


def heat(scenario: Scenario, ic: Bench, progress: Progress) -> list[str]:
    """Whether the IC would overheat if it were cooled only as well as its datasheet says."""
    part, usual = scenario.part, ic.timeline.pack.circuit.thermal_c_per_w
    hot = next((miss for miss in ic.misses() if miss.fault == "overtemperature"), None)
    if not hot or hot.crossed or "thermal_c_per_w" not in part.figures:
        return []
    if scenario.values_of("thermal_c_per_w"):
        return []
    given = part.nominal("thermal_c_per_w")
    coldest_c = min([Stimulus.ambient_c, *scenario.values_of("ambient_c")])
    if coldest_c + (hot.peak + 0.1 - coldest_c) * given / usual < hot.limit:
        return []  # the rise is in proportion, so there is no need to try
    hotter = scenario.with_value("thermal_c_per_w", given)
    bench = hotter.prepare("ic")
    hotter.finish(bench, progress, lambda: hot.fault in bench.status()["faults"])
    return [
        f"The run cools {part.name} by {usual:g} °C/W, as on a lot of copper. At its datasheet's "
        f"{given:g} °C/W, overtemperature trips after {duration(event.time_s)}. "
        "Set thermal_c_per_w to the value for your board."
        for event in bench.events
        if event.fault == hot.fault
    ]


def reasons(bench: Bench, misses: list[Miss]) -> list[str]:
    """Why something that one would expect did not happen."""
    found = []
    if len(trips(bench)) < len(bench.events):
        found.append(
            "A surge pulls the cell so low that zero_volt_block stops charging for a moment. That "
            "cuts no load, so it is not counted as a trip."
        )
    return found + [
        f"The pack was past the {miss.fault} limit for the IC's whole delay, but this board is too "
        "slow to see it. Use --engine ic to judge the IC."
        for miss in misses
        if bench.has_board and miss.crossed and miss.closeness >= 1
    ]


def charging(bench: Bench) -> list[str]:
    """Why the charger that is attached now does not charge the cell, or does not end."""
    terminals = bench.timeline.pack.terminals
    stimulus, charger = terminals.stimulus, terminals.charger
    if not charger.limit_a or stimulus.charger_reversed:
        return []
    looping = stimulus.load_on_v is not None and bench.locked_out
    if looping and not _starves(bench):
        return []
    period_ms = stimulus.period_ms or 0
    pulses_a = stimulus.pulse_a * min(1, stimulus.pulse_ms / period_ms) if period_ms else 0
    mean_a = terminals.loads_a(bench.load_v, stimulus.load_a + pulses_a)
    if looping or mean_a > 0.99 * charger.limit_a:
        what = "precharge" if charger.phase.state == "precharge" else "charge"
        return [
            f"The cell does not charge: the load takes all of the charger's {what} current, "
            f"{charger.limit_a:.3g} A."
        ]
    pauses = (period_ms - stimulus.pulse_ms) * 1000 > PHASE_DELAY_US  # long enough to end in
    least_a = terminals.loads_a(bench.load_v, stimulus.load_a) if pauses else mean_a
    if charger.is_tp4056 and least_a >= (end_a := END_SHARE * stimulus.charger_a):
        return [
            f"The charge never ends: the load's {least_a:.3g} A keeps the charger above its end "
            f"current of {end_a:.3g} A, so it holds a full cell at {stimulus.charger_v:g} V."
        ]
    return []


def _starves(bench: Bench) -> bool:
    """Whether a load that starts and stops leaves the cell nothing, even in its pauses."""
    terminals = bench.timeline.pack.terminals
    least_a, full_v = 0.01 * terminals.charger.limit_a, 0.95 * terminals.stimulus.charger_v
    samples = bench.trace(0.9 * bench.time_s, most=100)
    return all(-sample.current_a < least_a and sample.load_v < full_v for sample in samples)
