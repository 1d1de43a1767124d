"""The error budget: each threshold's worst case on a board, beside the datasheet's window."""

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

from cellguard.board import caveats, spans
from cellguard.board.blind_spots import blind_spots, warnings
from cellguard.board.boardfile import load_board
from cellguard.board.caveats import OVERVOLTAGE_KEYS, SHORT_KEYS, TEMPERATURE_KEYS, Shortfall
from cellguard.board.levels import VmLevel, level_problems, vm_levels
from cellguard.board.model import Board, Settings, Switch, Vm
from cellguard.board.spans import Span
from cellguard.firmware.loop.sampling import view_short_a
from cellguard.firmware.rules.settings import CALIBRATION
from cellguard.parts import Figure, Part, load_part
from cellguard.parts.figure import unit
from cellguard.parts.levels import rest_v
from cellguard.parts.windows import kept_within, window

_CELL_KEYS = ("overcharge_v", "overcharge_release_v", "overdischarge_v", "overdischarge_release_v")
_CURRENT_KEYS = ("overcurrent_a", "charge_overcurrent_a")


@dataclass(frozen=True)
class Row:
    """One threshold. `low` and `high` are None if the board cannot measure it."""

    parameter: str
    setting: float
    low: float | None
    high: float | None
    window_min: float
    window_max: float
    published: bool  # the datasheet gives both ends of the window
    ok: bool


@dataclass(frozen=True)
class Budget:
    board: str
    part: str
    corner: str
    calibrated: bool
    rows: list[Row]
    shunt_w: float  # at the largest current that does not trip
    shunt_rated_w: float
    load_detect: VmLevel
    charger_detect: VmLevel
    problems: list[str]  # each fails the check
    notes: list[str]
    watching: bool  # the board cuts nothing, so `ok` is only about what it reports
    shortfalls: list[Shortfall]
    series_mohm: float
    part_mohm: float
    warnings: list[str]  # what can do damage
    board_limits: dict[str, float]  # the settings that are the board's and not the IC's

    @property
    def ok(self) -> bool:
        return not self.problems


def _short_spans(
    board: Board, vm: Vm, switch: Switch, values: Settings, corrected: Collection[str]
) -> Iterator[tuple[str, Span | None]]:
    """A level on the pack is no current, so it has no row: it is among the shortfalls."""
    amps, delay_us = (values[key] for key in SHORT_KEYS)
    if not board.has_fast_short:
        yield "short_circuit_a", spans.current_a(board, amps, corrected)
    elif view := board.fast_view:
        level_a = view_short_a(vars(view), dict(values))
        yield "short_circuit_a", spans.short_by_amplifier_a(board, vm, view, level_a)
    elif board.side == "low":
        yield "short_circuit_a", spans.short_across_switch_a(board, vm, switch, amps)
    yield "short_circuit_delay_us", spans.short_delay_us(board, switch, delay_us)


def _spans(
    board: Board, values: Settings, corrected: Collection[str]
) -> Iterator[tuple[str, Span | None]]:
    def given(*keys: str) -> list[tuple[str, float]]:
        return [(key, values[key]) for key in keys if values.get(key) is not None]

    inhibit = () if values["zero_volt_charging"] else ("zero_volt_inhibit_v",)
    for key, volts in given(*_CELL_KEYS, *inhibit):
        yield key, spans.cell_v(board, volts, corrected)
    for key, amps in given(*_CURRENT_KEYS, "overcurrent2_a"):
        yield key, spans.current_a(board, amps, corrected)
    if board.vm and board.switch:
        yield from _short_spans(board, board.vm, board.switch, values, corrected)
        for key, volts in given(*OVERVOLTAGE_KEYS):
            reads = caveats.reads_pack_v(board, board.vm, volts, values["overdischarge_v"])
            yield key, spans.pack_v(board, board.vm, volts) if reads else None
    if board.thermistor.place != "none":
        for key, temp_c in given(*TEMPERATURE_KEYS):
            yield key, spans.temperature_c(board, temp_c)


def _row(
    part: Part, key: str, setting: float, span: Span | None, allowed: Callable[..., Span] = window
) -> Row:
    figure = part.figures.get(key) or Figure(None, setting, None, "derived")
    window_min, window_max = allowed(key, figure, setting)
    published = figure.min is not None and figure.max is not None
    if span is None:
        return Row(key, setting, None, None, window_min, window_max, published, False)
    low, high = (round(end, 6) for end in span)
    ok = window_min <= low and high <= window_max
    return Row(key, setting, low, high, window_min, window_max, published, ok)


def _rows(board: Board, part: Part, settings: Settings, corrected: Collection[str]) -> list[Row]:
    values = dict(settings)
    if board.pins.short is not None:  # its resistors do not follow the settings
        values |= {key: part.nominal(key) for key in SHORT_KEYS}
    return [_row(part, key, values[key], span) for key, span in _spans(board, values, corrected)]


def _misses(board: Board, part: Part, values: Settings, skipped: Collection[str]) -> list[Row]:
    """The rest of what `conform` measures. These have a row only if they fail."""
    delays = [key for key, value in values.items() if key.endswith("_ms") and value]
    found = {key: spans.delay_ms(values[key], "_release_" in key) for key in delays}
    switch = board.switch
    if switch and board.reads_pack and not board.fast_view:
        level_v = spans.short_pack_v(board, values)
        found["short_circuit_a"] = ((rest_v(values) - level_v) * 1000 / board.series_mohm,) * 2
    if switch and board.has_fast_short and board.pins.short is None:
        # The detector counts samples, and a long delay has coarse ones. The circuit's own lag is
        # left to the delay's main row.
        low_us, high_us = spans.short_delay_us(board, switch, values["short_circuit_delay_us"])
        found["short_circuit_delay_us"] = low_us, high_us - switch.off_us
    rows = [
        _row(part, key, values[key], span, window if "_release_" in key else kept_within)
        for key, span in found.items()
        if key not in skipped
    ]
    return [row for row in rows if not row.ok]


def _level_misses(board: Board, part: Part) -> Iterator[str]:
    for key in "charger_detect_v", "charger_present_v":
        least_v = part.figures[key].min if key in part.figures else None
        if board.vm and least_v is not None and -board.vm.charger_min_v < least_v:
            yield (
                f"{key} misses its window, which ends at {least_v:g} V: the board needs "
                f"{-board.vm.charger_min_v:g} V to see a charger"
            )


def _miss(board: Board, row: Row) -> str:
    if row.low is None or row.high is None:
        if row.parameter in OVERVOLTAGE_KEYS:
            return f"{row.parameter} is beyond what the VM input reads"
        return f"{row.parameter} is beyond what the shunt measures"
    by = max(row.window_min - row.low, row.high - row.window_max)
    if row.parameter == "short_circuit_delay_us" and not board.has_fast_short:
        return (
            f"with no latch, the control loop cuts a short after up to {row.high:g} µs, which "
            f"misses the short-circuit window by {by:g} µs. While the interpreter stalls, only "
            f"the gate timeout cuts it, after up to {board.lease.max_ms:g} ms"
        )
    return f"{row.parameter} can miss its window by {by:.3g} {unit(row.parameter)}"


def _notes(board: Board, part: Part, corner: str, rows: list[Row]) -> Iterator[str]:
    of_the_ic = [key for key, figure in part.figures.items() if figure.basis != "board"]
    own = [row for row in rows if row.parameter in of_the_ic]
    keys = [row.parameter for row in own]
    if typical := [key for key in keys if key in part.without_tolerance(corner)]:
        yield f"No {corner} value is published, so typical is used: {', '.join(typical)}."
    if chosen := [key for key in keys if key in part.without_typical(corner)]:
        yield f"No typical value is published, so one in the window is used: {', '.join(chosen)}."
    if any(row.setting != part.nominal(row.parameter) for row in own):
        yield "A window is moved by as much as its setting differs from the typical value."
    if board.pins.short is not None:
        yield "The latch is taken as fitted for this IC's typical short-circuit level and delay."
    if assumed := [key for key in keys if part.figures[key].basis == "assumed"]:
        yield f"Assumed, not from the datasheet: {', '.join(assumed)}."


def budget(
    board: str | Path | Board,
    part: str | Path | Part,
    corner: str = "typ",
    *,
    calibrated: bool | Mapping[str, float] = False,
    settings: Settings | None = None,
) -> Budget:
    """What this board can and cannot do for this part.

    `calibrated` is True for a full calibration, or a board's stored one, of which only the
    corrections that were made count. `settings` replaces the corner's figures.
    """
    board, part = load_board(board), load_part(part)
    values = part.settings(corner, **(settings or {}))
    calibration = CALIBRATION | ({} if isinstance(calibrated, bool) else dict(calibrated))
    corrected = {k for k in CALIBRATION if calibrated is True or calibration[k] != CALIBRATION[k]}
    own = board.own_limits(values, calibration["current_gain"])
    part = caveats.as_applied(part, own)
    rows = _rows(board, part, values | own, corrected)
    settled = caveats.unmeasured(board, values) | {row.parameter for row in rows if not row.ok}
    rows += _misses(board, part, values | own, settled)
    problems = [_miss(board, row) for row in rows if not row.ok]
    largest_a = max(row.high or row.setting for row in rows if row.parameter in _CURRENT_KEYS)
    shunt_w = largest_a**2 * board.ina219.shunt_mohm / 1000
    if shunt_w > board.ina219.shunt_w:  # the board's own limit leaves no room for the offset
        problems.append(
            f"the shunt takes {shunt_w:.3g} W at {largest_a:.3g} A, "
            f"but is rated for {board.ina219.shunt_w:g} W"
        )
    differences = caveats.shortfalls(board, values, calibration["current_gain"])
    load, charger = vm_levels(board, values)
    notes = [*_notes(board, part, corner, rows), caveats.resistance(board, values)]
    return Budget(
        board=board.name,
        part=part.name,
        corner=corner,
        calibrated=bool(corrected),
        rows=rows,
        shunt_w=round(shunt_w, 6),
        shunt_rated_w=board.ina219.shunt_w,
        load_detect=load,
        charger_detect=charger,
        problems=[*problems, *level_problems(board, values), *_level_misses(board, part)],
        notes=[*notes, *blind_spots(board, values | own)],
        watching=not board.cuts,
        shortfalls=differences,
        series_mohm=board.series_mohm,
        part_mohm=values["on_resistance_mohm"],
        warnings=list(warnings(board, differences)),
        board_limits=own,
    )
