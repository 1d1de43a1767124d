"""How a board differs from the IC: the rules that it lacks or approximates, and its resistance."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Literal

from cellguard.board import spans
from cellguard.board.model import Board, Settings, Switch, Vm
from cellguard.board.pinout import E9_RULE, MCUS
from cellguard.firmware.loop.sampling import lowest_vm_mv
from cellguard.firmware.rules.limits import REVERSE_CELL_MV, REVERSE_CHARGER_MV
from cellguard.firmware.rules.settings import SHUNT_USABLE_MV
from cellguard.parts import Figure, Part

WATCH_ONLY = "This board only watches: it cuts nothing, and the cell is not protected."

_KINDS = ("lowers", "lacks", "approximates")
TEMPERATURE_KEYS = ("overtemperature_c", "overtemperature_release_c")
SHORT_KEYS = ("short_circuit_a", "short_circuit_delay_us")
_VM_LEVELS = ("load_detect_v", "charger_detect_v", "charger_present_v", "overload_release_drop_v")
OVERVOLTAGE_KEYS = ("charger_overvoltage_v", "charger_overvoltage_release_v")


@dataclass(frozen=True)
class Shortfall:
    kind: Literal["lowers", "lacks", "approximates"]
    rule: str
    why: str
    unmeasured: tuple[str, ...] = ()  # the parameters that mean nothing on this board

    def __str__(self) -> str:
        return f"{self.kind.capitalize()} {self.rule}: {self.why}."


def _reads(board: Board, zero_v: float, gain: float, volts: float) -> bool:
    low_v, high_v = MCUS[board.mcu].adc_range_v
    return low_v < zero_v + gain * volts < high_v


def reads_pack_v(board: Board, vm: Vm, volts: float, cell_v: float) -> bool:
    """Whether the board can tell that a charger holds the pack at this voltage."""
    if board.reads_pack:
        return volts <= vm.max_v
    return (cell_v - volts) * 1000 >= lowest_vm_mv(board.as_dict())


def _of_watching(board: Board, settings: Settings) -> Iterator[Shortfall]:
    range_a = SHUNT_USABLE_MV / board.ina219.shunt_mohm
    if settings["short_circuit_a"] > range_a:
        why = f"the shunt reads only to {range_a:.3g} A, so a short is reported as overcurrent"
        yield Shortfall("lacks", "short_circuit", why, SHORT_KEYS)
    else:
        why = "it is seen only if it lasts for 2 ms"
        yield Shortfall("approximates", "short_circuit", why, SHORT_KEYS)
    why = (
        f"with no FET to show them, a load or a charger is any current above "
        f"{spans.leak_ma(board):.3g} mA, and the current goes on after a trip"
    )
    levels: tuple[str, ...] = _VM_LEVELS
    if not settings.get("overdischarge_self_release"):  # any charger releases it early
        levels += ("overdischarge_release_v",)
    yield Shortfall("approximates", "every release, and power_down", why, levels)
    yield Shortfall("lacks", "reverse_charger", "a reversed charger looks like a load")
    if settings.get("charger_overvoltage_v"):
        why = "the charger's voltage never differs from the cell's"
        yield Shortfall("lacks", "charger_overvoltage", why, OVERVOLTAGE_KEYS)


def _of_the_short(board: Board, vm: Vm, switch: Switch, settings: Settings) -> Iterator[Shortfall]:
    if board.side == "high" and board.has_fast_short and not board.fast_view:
        level_v = spans.short_pack_v(board, settings)
        low_a, high_a = spans.short_below_pack_a(board, vm, switch, settings)
        why = (
            f"a short is a pack below {level_v:g} V, not {settings['short_circuit_a']:.3g} A. That "
            f"takes {low_a:.2g} to {high_a:.2g} A, by the cell's voltage, and less as the cell sags"
        )
        is_too_large = "overcurrent_a" in board.own_limits(settings)  # so its short is, too
        yield Shortfall("approximates", "short_circuit", why, ("short_circuit_a",) * is_too_large)
    if board.has_fast_short and not settings.get("short_above_overcharge", True):
        why = "hardware cuts one above overcharge_v too, where the IC waits for the cell to sag"
        yield Shortfall("approximates", "short_circuit", why, ("short_above_overcharge",))


def _of_the_releases(board: Board, vm: Vm, settings: Settings) -> Iterator[Shortfall]:
    rule = "the release of an overload"
    if vm.open_pack_v:
        why = (
            f"it comes when the probe lifts the pack to {vm.open_pack_v:g} V, so a load that "
            "draws nothing at that voltage is tried again and again"
        )
        yield Shortfall("approximates", rule, why, ("load_detect_v",))
    elif vm.pulldown_kohm is None and board.side == "high":
        why = "no probe lifts the pack, so it takes a charger"
        yield Shortfall("lacks", "the release of an overload by taking the load off", why)
    elif vm.pulldown_kohm is None:
        why = "with no pull-down, the least load or the gate's own resistor holds it off"
        yield Shortfall("approximates", rule, why)
    if vm.load_by_current:
        why = f"the load must draw {spans.leak_ma(board):.3g} mA"
        yield Shortfall("approximates", "the release of overcharge by a load", why)
    if vm.pullup_kohm is None and board.side == "low":
        why = "with no pull-up it needs a load, so a cell that rebounds unloaded is released"
        yield Shortfall("approximates", "power_down", why)
    lowest_v, detect_v = lowest_vm_mv(board.as_dict()) / 1000, settings["charger_detect_v"]
    if detect_v is not None and detect_v < lowest_v:
        why = (
            f"charger_detect_v is {detect_v:g} V, and VM reads only to {lowest_v:.2f} V. "
            "The release waits for overdischarge_release_v"
        )
        yield Shortfall("lacks", "the early release of overdischarge", why, ("charger_detect_v",))


def _of_the_charger(board: Board, vm: Vm, settings: Settings) -> Iterator[Shortfall]:
    beyond_v = (REVERSE_CHARGER_MV + vm.error_mv) / 1000
    if board.reads_pack and not _reads(board, vm.zero_v, vm.gain, -beyond_v):
        why = "it reads no negative pack, and cuts a reversed charger only as an overload"
        yield Shortfall("lacks", "reverse_charger", why)
    elif not board.reads_pack and settings["overcharge_v"] + beyond_v > vm.max_v:
        why = (
            f"VM reads only to {vm.max_v:g} V, so not with a cell over {vm.max_v - beyond_v:.2f} V"
        )
        yield Shortfall("approximates", "reverse_charger", why)
    level_v = settings.get("charger_overvoltage_v")
    if level_v and not reads_pack_v(board, vm, level_v, settings["overdischarge_v"]):
        why = f"it cannot read a pack of {level_v:g} V. Overcharge and the charge limit still apply"
        yield Shortfall("lacks", "charger_overvoltage", why, OVERVOLTAGE_KEYS)


def _of_its_own_limits(board: Board, settings: Settings, gain: float) -> Iterator[Shortfall]:
    own = board.own_limits(settings, gain)
    for key in "overcurrent_a", "overcurrent2_a", "short_circuit_a", "charge_overcurrent_a":
        if key in own:
            ic = "has no such limit" if settings[key] is None else f"allows {settings[key]:.3g} A"
            why = (
                f"the limit of {own[key]:g} A is the board's and not the IC's. The IC {ic}, and "
                "the board cannot read or carry more"
            )
            yield Shortfall("lowers", key.removesuffix("_a"), why)


def shortfalls(board: Board, settings: Settings, current_gain: float = 1) -> list[Shortfall]:
    """The limits that it lowers, then what it lacks, and then what it approximates."""
    found = list(_of_its_own_limits(board, settings, current_gain))
    if board.vm and board.switch:
        found += _of_the_short(board, board.vm, board.switch, settings)
        found += _of_the_releases(board, board.vm, settings)
        found += _of_the_charger(board, board.vm, settings)
    else:
        found += _of_watching(board, settings)
    if board.thermistor.place == "none" and settings["overtemperature_c"] is not None:
        why = "it has no thermistor"
        found.append(Shortfall("lacks", "overtemperature", why, TEMPERATURE_KEYS))
    cell = board.cell
    if not (cell and _reads(board, cell.zero_v, cell.gain, REVERSE_CELL_MV / 1000)):
        why = "it reads no negative cell, and one destroys an INA219 breakout"
        found.append(Shortfall("lacks", "reverse_cell", why))
    return sorted(found, key=lambda each: _KINDS.index(each.kind))


def unmeasured(board: Board, settings: Settings) -> set[str]:
    """The figures, and `load_detect_v`, that belong to a rule which this board does otherwise."""
    return {key for each in shortfalls(board, settings) for key in each.unmeasured}


def as_applied(part: Part, own: Mapping[str, float]) -> Part:
    """The IC with the board's own limits in place of its parameters, so that those are judged."""
    figures = {key: Figure(None, value, None, "board") for key, value in own.items()}
    return replace(part, figures={**part.figures, **figures})


def resistance(board: Board, settings: Settings) -> str:
    """How its series resistance compares with the IC's."""
    ic_mohm = settings["on_resistance_mohm"]
    limit_a = board.own_limits(settings).get("overcurrent_a", settings["overcurrent_a"])
    less_mv = (board.series_mohm - ic_mohm) * limit_a
    return (
        f"Series resistance: {board.series_mohm:.3g} mΩ before fuse and wires, against the IC's "
        f"{ic_mohm:g} mΩ. At {limit_a:.3g} A the load gets {abs(less_mv):.0f} mV "
        f"{'less' if less_mv > 0 else 'more'}."
    )


def pulldown_notes(board: Board) -> list[str]:
    """A circuit that was built for an RP2040 may have weaker ones than its board file now has."""
    if board.mcu != "rp2350" or not board.switch:
        return []
    kohm = board.switch.gate_pulldown_kohm
    return [f"{E9_RULE}. The board file says {kohm:g} kΩ: check that your circuit has that."]


def caveats(board: Board, settings: Settings, current_gain: float = 1) -> list[str]:
    """All of it, as sentences."""
    lines = pulldown_notes(board)
    lines += [*map(str, shortfalls(board, settings, current_gain)), resistance(board, settings)]
    return lines if board.cuts else [WATCH_ONLY, *lines]
