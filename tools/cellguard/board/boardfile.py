"""Reads a board file, and refuses one that the firmware could not protect with."""

from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import Any

from cellguard import tomlfile
from cellguard.board.model import Board
from cellguard.board.pinout import MCUS, pin_objections
from cellguard.errors import CellguardError
from cellguard.firmware.rules.protector import REVERSE_CELL_MV, WAKE_MV
from cellguard.firmware.rules.settings import FIGURES
from cellguard.resources import BOARDS_DIR

_LOW_PACK_V = WAKE_MV / 1000  # under which the pack is powered down


def _read_with_base(path: Path, depth: int = 0) -> dict[str, Any]:
    table = tomlfile.read(path)
    table.setdefault("name", path.stem)
    base_name = table.pop("base", None)
    if base_name is None:
        return table
    if not isinstance(base_name, str) or depth >= tomlfile.MAX_BASES:
        raise CellguardError(
            f"{path}: base must name another board, at most {tomlfile.MAX_BASES} deep, "
            "and never lead back"
        )
    base_path = tomlfile.find(base_name, BOARDS_DIR, f"board, as base of {path},", path.parent)
    merged = _read_with_base(base_path, depth + 1)
    if table.get("thermistor") is False:
        table["thermistor"] = {"place": "none"}
    for key, value in table.items():
        both_tables = isinstance(value, dict) and isinstance(merged.get(key), dict)
        merged[key] = merged[key] | value if both_tables else value
    return merged


def _side_objections(board: Board) -> Iterator[str]:
    vm, switch = board.vm, board.switch
    if not (vm and switch):
        return
    if vm.differential and not (board.side == "high" and board.fast_view):
        yield 'vm.differential is only for a board with side = "high" and a [fast_view]'
    high_only = {
        "vm.probe_v": vm.probe_v,
        "vm.open_pack_v": vm.open_pack_v,
        "switch.short_pack_v": switch.short_pack_v,
        "switch.fuse_mohm": switch.fuse_mohm or None,
        "switch.bypass_kohm": switch.bypass_kohm,
        "switch.min_gate_v": switch.min_gate_v,
    }
    for key, value in high_only.items():
        if value is not None and board.side == "low":
            yield f'{key} is only for a board with side = "high"'
    if vm.probe_v is not None and vm.open_pack_v is None:
        yield (
            "vm.open_pack_v is missing: a probe from vm.probe_v cannot lift the pack "
            "to the cell, so no overload would release"
        )


def _value_objections(board: Board) -> Iterator[str]:
    """To a circuit that puts a limit where the ADC cannot see it, so that it never trips."""
    vm, cell, ntc = board.vm, board.cell, board.thermistor
    full_v = FIGURES["overcharge_v"][1]
    needed = []
    if vm and board.switch:
        what, levels_v = "VM", (-vm.charger_min_v, vm.max_v)
        if board.reads_pack:
            what, levels_v = "the pack", (board.switch.short_pack_v or _LOW_PACK_V, vm.max_v)
        needed += [
            ("vm.gain and vm.zero_v", f"{what} at {volts:g} V", vm.zero_v + vm.gain * volts)
            for volts in levels_v
        ]
    if cell:  # a plain divider makes no claim to see a reversed cell
        lowest_v = REVERSE_CELL_MV / 1000 if cell.zero_v else FIGURES["overdischarge_v"][0]
        needed += [
            ("cell.gain and cell.zero_v", f"a cell at {volts:g} V", cell.zero_v + cell.gain * volts)
            for volts in (lowest_v, full_v)
        ]
    if ntc.place != "none":
        keys = "thermistor.min_c, pullup_kohm and parallel_kohm"
        needed.append((keys, f"{ntc.min_c:g} °C", ntc.pin_v(ntc.min_c)))
    low_v, high_v = MCUS[board.mcu].adc_range_v
    for keys, what, pin_v in needed:
        if not low_v < pin_v < high_v:
            yield (
                f"{keys} give {pin_v:.2f} V at the pin for {what}: "
                f"the ADC reads only from {low_v:g} to {high_v:g} V"
            )
    if board.lease.min_ms > board.lease.max_ms:
        yield (
            f"lease.min_ms is {board.lease.min_ms:g}: "
            f"it must be at most lease.max_ms, which is {board.lease.max_ms:g}"
        )


def load_board(name: str | Path | Board = "pico", relative_to: Path = Path()) -> Board:
    """A shipped board by its name, or a board file."""
    if isinstance(name, Board):
        return name
    path = tomlfile.find(name, BOARDS_DIR, "board", relative_to)
    board = tomlfile.build(Board, _read_with_base(path), path)
    for first in chain(pin_objections(board), _side_objections(board), _value_objections(board)):
        raise CellguardError(f"{path}: {first}")
    return board
