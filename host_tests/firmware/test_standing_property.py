"""What holds on every board, over random closed-loop runs that are seeded.

- A limit that is broken throughout its delay ends with that FET off, until the rule's release.
- No FET moves without an event that says why.
- A load whose peaks are inside the limits moves no FET.
- Once everything is unplugged, the board comes back.
"""

import dataclasses
import itertools
import random
from collections import Counter

import pytest

from cellguard import Bench
from cellguard.board import load_board
from cellguard.parts import load_part
from cellguard.resources import BOARDS_DIR
from cellguard.sim.trace import Sample
from support import true_state
from support.true_state import CHARGE, DISCHARGE

EVERY_BOARD = [path.stem for path in sorted(BOARDS_DIR.glob("*.toml"))]
BOARDS = [name for name in EVERY_BOARD if load_board(name).cuts]
PARTS = ["RY2231B1", "RP2201SOT5", "RY2206", "RY2212", "DW01-P", "DW01A-G", "BQ29700"]
# The longest of the parts' delays, cut short so that a run is too.
QUICK = {"overcharge_delay_ms": 40, "overdischarge_delay_ms": 30}
WINDOWS = {"charge_min_c": 5, "charge_max_c": 45, "discharge_min_c": 0, "discharge_max_c": 60}
IN_STEP_HZ = [500, 1000, 1001, 995, 977, 490, 2000, 10_000, 20_000]
UNPLUGGED = {"load_a": 0, "pulse_a": 0, "charger_a": 0, "short_mohm": None}
STEP_S = 0.08
STEPS = 4
# The faults that hold one FET off. `fet_stuck` and the states hold none, and the others both.
HOLDS = dict.fromkeys(["overcharge", "charge_overcurrent", "charge_temperature"], CHARGE)
HOLDS |= dict.fromkeys(["overdischarge", "overcurrent", "short_circuit"], DISCHARGE)
HOLDS |= {"discharge_temperature": DISCHARGE, "reverse_charger": DISCHARGE}
HOLDS |= dict.fromkeys(["fet_stuck", "power_down", "zero_volt"], 0)


def draw_setup(dice, name):
    """A board, an IC and changes to its settings. Windows need the thermistor on the cell."""
    board, part, changes = load_board(name), load_part(dice.choice(PARTS)), dict(QUICK)
    if part.settings()["charge_overcurrent_a"]:
        changes["charge_overcurrent_delay_ms"] = 20
    if board.thermistor.place != "none" and dice.random() < 0.4:
        on_cell = dataclasses.replace(board.thermistor, place="cell")
        board, changes = dataclasses.replace(board, thermistor=on_cell), changes | WINDOWS
    return board, part, changes


def draw_conditions(dice, part):
    """Mostly near a limit, where a reading that is a little wrong would matter."""
    limit_a = part["overcurrent_a"]
    beyond_v = dice.choice([0.02, 0.04, 0.08, 0.15, 0.3, -0.05])
    cell_v = dice.choice([part["overcharge_v"] + beyond_v, part["overdischarge_v"] - beyond_v, 3.7])
    charge_a = part["charge_overcurrent_a"] * dice.choice([0, 0, 0, 0.3, 1.3])
    has_windows = part.get("charge_min_c") is not None
    return {
        "load_a": limit_a * dice.choice([0, 0, 0, 0.2, 1.2]),
        "charger_a": charge_a,
        "charger_v": dice.choice([4.2, 5.5]),
        "short_mohm": dice.choice([None] * 11 + [10]),
        "temp_c": dice.choice([25] * 11 + ([-5, 2, 50, 65] * 3 if has_windows else [145])),
        "supply_v": dice.choice([cell_v, cell_v, None]),
        "ocv_v": cell_v,
    }


def draw_pulses(dice, part):
    hz = dice.choice(IN_STEP_HZ) if dice.random() < 0.3 else 10 * 2000 ** dice.random()
    return {
        "pulse_a": part["overcurrent_a"] * dice.choice([0, 0.5, 0.9, 0.9, 1.6]),
        "period_ms": 1000 / hz,
        "pulse_ms": 1000 / hz * dice.uniform(0.1, 0.9),
    }


def voltage_margin_v(pulses, board):
    """Pulses in step with the tick leave the voltage to the second reading, which is coarser."""
    laps = max(pulses["period_ms"], 1 / pulses["period_ms"])
    is_in_step = pulses["pulse_ms"] < 1 and abs(laps - round(laps)) < 0.05
    swing_v = pulses["pulse_a"] * board.ina219.shunt_mohm / 1000
    return 0.015 + (min(swing_v, 0.1) if is_in_step else 0)


def assert_each_edge_has_its_event(bench):
    edges = [(at_us - bench.start_us, gates) for at_us, gates in bench.rig.edges]
    for (_, before), (at_us, after) in itertools.pairwise(edges):
        near = [event for event in bench.events if abs(event.time_s * 1e6 - at_us) < 2500]
        for gate in CHARGE, DISCHARGE:
            if (before ^ after) & gate and at_us > 2500:
                opens = bool(before & gate)
                assert any(
                    event.active == opens and HOLDS.get(event.fault, gate) & gate for event in near
                ), f"gates {before} to {after} at {at_us:.0f} µs, beside {near}"


def assert_it_comes_back(bench):
    """A body diode may take seconds to cool. Only a power-down needs a charger, as on the IC."""
    bench.set(**UNPLUGGED, supply_v=3.7, temp_c=25, noise=False)
    bench.run(0.15)
    if "power_down" in bench.status()["faults"]:
        bench.set(charger_a=0.1, charger_v=4.2)
        bench.set(0.05, charger_a=0)
    bench.run(2, until=lambda: bench.charge_on and bench.discharge_on)
    bench.run(0.01)
    assert bench.charge_on and bench.discharge_on, bench.status()["faults"]


def run(name, seed):
    """Anything may happen. Return how often each rule had to cut."""
    dice = random.Random(f"{name} {seed}")
    board, part, changes = draw_setup(dice, name)
    settings = part.settings(**changes)
    applied = settings | board.own_limits(settings)
    pulses = draw_pulses(dice, applied)
    cell_mohm = dice.choice([10, 50, 250]) / max(1, applied["overcurrent_a"] / 3)
    bench = Bench(
        part, board=board, settings=changes, noise=dice.random() < 0.5, cell_mohm=cell_mohm
    )
    bench.set(after_s=dice.random() / 1000, **pulses)
    for _ in range(STEPS):
        bench.set(after_s=dice.random() / 1000, **draw_conditions(dice, applied))
        bench.run(STEP_S)

    late_us = 12_000 if pulses["pulse_a"] else true_state.SAMPLING_US
    cuts = Counter()
    for rule in true_state.rules(settings, board, voltage_margin_v(pulses, board), late_us):
        cuts[rule.name] += true_state.judge(rule, bench.trace(), bench.engine.now_us)
    assert_it_comes_back(bench)
    assert_each_edge_has_its_event(bench)
    return cuts


def run_within_the_limits(name, seed):
    """Pulses beside a charger, with the cell's peaks at times only a margin from a limit."""
    dice = random.Random(f"legal {name} {seed}")
    board, part, changes = draw_setup(dice, name)
    settings = part.settings(**changes)
    settings |= board.own_limits(settings)
    least_a = 0.4 / board.ina219.shunt_mohm
    load_a, charge_a = (
        settings[key] * 0.95 - least_a for key in ("overcurrent_a", "charge_overcurrent_a")
    )
    charger_a = charge_a * dice.choice([0, 0.1, dice.random(), 1])
    peak_a = load_a * dice.choice([dice.random(), 1])
    pulses = draw_pulses(dice, settings) | {"pulse_a": peak_a + charger_a}
    swing_v = pulses["pulse_a"] * board.ina219.shunt_mohm / 1000
    cell_ohm = min(dice.choice([0.01, 0.05, 0.25, 0.45]), 0.6 / pulses["pulse_a"])
    source_ohm = cell_ohm + (board.switch.fuse_mohm / 1000 if board.cuts else 0)
    lowest_v = settings["overdischarge_v"] + peak_a * source_ohm + 0.015 + swing_v
    highest_v = settings["overcharge_v"] - charger_a * source_ohm - 0.015 - swing_v
    bench = Bench(
        part,
        board=board,
        settings=changes,
        noise=dice.random() < 0.5,
        temp_c=dice.uniform(8, 42),
        ocv_v=dice.choice([lowest_v, highest_v, dice.uniform(lowest_v, highest_v)]),
        cell_mohm=cell_ohm * 1000,
        rc_mohm=0,
        capacity_ah=1000,
    )
    charger_s = dice.choice([0, 0.03])
    bench.set(charger_s, charger_a=charger_a, charger_v=5.5)
    bench.set(charger_s + dice.choice([0, dice.random() / 50]), **pulses)
    edges = len(bench.rig.edges)
    assert (bench.run(0.2), bench.rig.edges[edges:]) == ([], [])


@pytest.mark.parametrize("name", BOARDS)
def test_no_limit_is_missed_each_move_is_logged_and_the_board_comes_back(name):
    assert (run(name, 0) + run(name, 1)).total()


@pytest.mark.parametrize("name", EVERY_BOARD)
def test_a_legal_load_is_left_alone(name):
    for seed in range(2):
        run_within_the_limits(name, seed)


@pytest.mark.parametrize(
    "runs", [pytest.param(12, marks=pytest.mark.long), pytest.param(150, marks=pytest.mark.slow)]
)
@pytest.mark.parametrize("name", EVERY_BOARD)
def test_the_same_over_many_more_runs(name, runs):
    for seed in range(2, runs):
        run_within_the_limits(name, seed)
    if name in BOARDS:
        cuts = sum((run(name, seed) for seed in range(2, runs)), Counter())
        faults = ("overcharge", "overdischarge", "overcurrent")
        assert min(cuts[fault] for fault in faults) >= runs // 30, cuts
        assert cuts["overcharge"] and cuts["overdischarge"], cuts


def trace(*rows):
    return [Sample(ms * 1000, cell_v, 0, 0, 25, outputs) for ms, cell_v, outputs in rows]


@pytest.mark.parametrize(
    ("rows", "complaint"),
    [
        ([(0, 4.4, 3), (132, 4.4, 2), (150, 4.0, 2), (153, 4.0, 3)], None),
        ([(0, 4.4, 3), (133, 4.4, 2)], "on, and broken since"),
        ([(0, 4.4, 3), (130, 4.4, 2), (150, 4.2, 2), (153, 4.2, 3)], "on again with no release"),
    ],
)
def test_the_judge_objects_to_a_late_cut_and_an_early_release(rows, complaint):
    settings = load_part("RY2231B1").settings()
    overcharge = true_state.rules(settings, load_board("pico"), 0.015, 4000)[0]
    if complaint:
        with pytest.raises(AssertionError, match=complaint):
            true_state.judge(overcharge, trace(*rows), 200_000)
    else:
        assert true_state.judge(overcharge, trace(*rows), 200_000) == 1


@pytest.mark.parametrize(("name", "seed"), [("pico-breakout", 131), ("pico-w", 137)])
def test_runs_that_once_failed(name, seed):
    """A clipped current hid an overcharge. And a window's cut must not count as another rule's."""
    assert run(name, seed).total()
