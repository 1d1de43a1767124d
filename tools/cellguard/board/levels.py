"""The levels that release a fault or raise a false one, and whether a board can tell them apart."""

from collections.abc import Iterator
from dataclasses import dataclass

from cellguard.board import spans
from cellguard.board.model import SCHOTTKY_KNEE_V, Board, Settings, Switch, Vm
from cellguard.board.spans import Span
from cellguard.firmware.loop.sampling import lowest_vm_mv, sampled_limits
from cellguard.firmware.rules.limits import Limits

_BODY_KNEE_V = 0.3  # at microamps


@dataclass(frozen=True)
class VmLevel:
    """A level of VM that the board may have to move."""

    part_v: float
    board_v: float


def vm_levels(board: Board, values: Settings) -> tuple[VmLevel, VmLevel]:
    """What counts as a load, and as a charger."""
    ideal, sampled = Limits(dict(values)), sampled_limits(dict(values), board.as_dict())
    load_v = round(values["overcurrent_a"] * values["on_resistance_mohm"] / 1000, 4)
    load = VmLevel(load_v, max(load_v, board.vm.load_min_v if board.vm else 0))
    return load, VmLevel(ideal.charger_mv / 1000, sampled.charger_mv / 1000)


def _open_pack_v(board: Board, vm: Vm, switch: Switch, full_v: float) -> Span:
    """What VM can read with nothing attached and a FET off."""
    error_v = vm.error_mv / 1000
    if vm.differential:  # the amplifier's own current flows through the probe and the bypass
        own_ua = (full_v - vm.rest_v) * 1000 / vm.sense_kohm
        path_kohm = (vm.pulldown_kohm or 0) + (switch.bypass_kohm or 0)
        knee_v = SCHOTTKY_KNEE_V if switch.bypass_kohm else _BODY_KNEE_V
        return -error_v, error_v + knee_v + own_ua * path_kohm / 1000
    if board.side == "high":  # only the divider works against a probe that is fed from the cell
        probe_kohm = 0 if vm.open_pack_v else vm.pulldown_kohm or 0
        return -error_v, error_v + full_v * probe_kohm / (probe_kohm + vm.sense_kohm)
    # With the pull-down on, the charge gate's resistor feeds VM as well.
    per_kohm = 1 / vm.sense_kohm + 1 / switch.gate_bleed_kohm
    per_kohm += 1 / vm.pulldown_kohm if vm.pulldown_kohm else 0
    pulled_v = (vm.rest_v / vm.sense_kohm + switch.gate_v / switch.gate_bleed_kohm) / per_kohm
    return vm.rest_v - error_v, max(vm.rest_v, pulled_v) * (1 + vm.tolerance_pct / 100) + error_v


def _vm_problems(board: Board, vm: Vm, switch: Switch, values: Settings) -> Iterator[str]:
    """What would keep a fault from releasing, or release it wrongly."""
    load, charger = vm_levels(board, values)
    low_v, high_v = _open_pack_v(board, vm, switch, values["overcharge_v"])
    if high_v >= load.board_v:
        advice = "raise vm.load_min_v, or lower the" if vm.pulldown_kohm else "fit a"
        yield (
            f"an open pack can read {high_v:.3f} V on VM, which passes for a load: "
            f"{advice} pull-down"
        )
    if low_v <= charger.board_v:
        yield (
            f"an open pack can read {low_v:.3f} V on VM, which passes for a charger: "
            "raise vm.charger_min_v"
        )
    if load.board_v >= values["overdischarge_v"]:
        yield (
            f"a load is VM above {load.board_v:g} V, which a flat cell cannot give, so an overload "
            "would release under its load: check overcurrent_a and on_resistance_mohm"
        )
    lowest_v = lowest_vm_mv(board.as_dict()) / 1000
    if charger.part_v < lowest_v and (values["charge_overcurrent_a"] or values["overcharge_latch"]):
        key = "charger_present_v" if values["charger_present_v"] else "charger_detect_v"
        yield (
            f"{key} is {charger.part_v:g} V, which is {lowest_v - charger.part_v:.2f} V beyond "
            f"what VM reads: the board takes {charger.board_v:g} V for a charger instead"
        )


def _high_side_problems(board: Board, vm: Vm, switch: Switch, values: Settings) -> Iterator[str]:
    if vm.probe_v and vm.open_pack_v and vm.pulldown_kohm:
        lifted_v = vm.probe_v * vm.sense_kohm / (vm.sense_kohm + vm.pulldown_kohm)
        if lifted_v <= spans.pack_v(board, vm, vm.open_pack_v)[1]:
            yield (
                f"the probe lifts an open pack to only {lifted_v:.2f} V, so an overload may never "
                "release: lower vm.open_pack_v"
            )
    low_a = spans.short_below_pack_a(board, vm, switch, values)[0]
    limit_a = (dict(values) | board.own_limits(values))["overcurrent_a"]
    if board.has_fast_short and low_a <= limit_a:
        yield f"on a flat cell a legal load of {low_a:.2g} A can pass for a short"


def level_problems(board: Board, values: Settings) -> Iterator[str]:
    if board.vm and board.switch:
        yield from _vm_problems(board, board.vm, board.switch, values)
        if board.reads_pack and not board.fast_view:
            yield from _high_side_problems(board, board.vm, board.switch, values)
    if cell := board.cell:
        apart_mv = spans.readings_apart_v(cell, values["overcharge_v"]) * 1000
        if apart_mv >= cell.mismatch_mv:
            yield (
                f"the two cell readings can differ by {apart_mv:.0f} mV, and {cell.mismatch_mv:g} "
                "mV is a sensor fault: fit closer resistors at the cell input"
            )
