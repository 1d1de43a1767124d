"""Asks firmware/cellguard/link/selftest.py to measure, and gives its answers in volts and amps."""

from dataclasses import dataclass
from typing import Any

from cellguard.board import Board
from cellguard.events import fault_names
from cellguard.firmware.rules.faults import (
    CHARGE,
    DISCHARGE,
    GATES,
    OVERCHARGE,
    OVERDISCHARGE,
    OVERTEMPERATURE,
    SENSOR_FAULT,
)
from cellguard.link.session import Session

# The forced fault that leaves the guard only these gates.
_LEAVING = {GATES: 0, CHARGE: OVERDISCHARGE, DISCHARGE: OVERCHARGE, 0: OVERTEMPERATURE}


@dataclass(frozen=True)
class Look:
    """Mean readings in one state of the gates. An input that the board lacks is None."""

    name: str
    gates: int  # that the guard had on throughout
    faults: tuple[str, ...]
    cell_v: float  # from the INA219
    shunt_uv: float
    vm_v: float | None
    second_v: float | None
    thermistor_v: float | None  # at its pin
    amplifier_v: float | None


class Probe:
    def __init__(self, session: Session, board: Board) -> None:
        self.session, self.board = session, board
        self.looks: list[Look] = []

    def look(self, name: str, gates: int = GATES, pulls: int = 0, settle_ms: int = 10) -> Look:
        """Leave the guard at most these gates for a moment."""
        raw = self.ask("look", _LEAVING[gates], pulls, settle_ms)
        if raw["faults"] & SENSOR_FAULT:  # on an ESP32, one collection can end the lease
            raw = self.ask("look", _LEAVING[gates], pulls, settle_ms)
        vm_pin_v, cell_pin_v, thermistor_v, amplifier_v = (
            None if mv is None else mv / 1000 for mv in raw["pins_mv"]
        )
        board, bus_v = self.board, raw["bus_mv"] / 1000
        vm_v = second_v = None
        if board.vm and vm_pin_v is not None:
            terminal_v = (vm_pin_v - board.vm.zero_v) / board.vm.gain
            vm_v = bus_v - terminal_v if board.reads_pack else terminal_v
        if board.cell and cell_pin_v is not None:
            second_v = (cell_pin_v - board.cell.zero_v) / board.cell.gain
        look = Look(
            name=name,
            gates=raw["gates"],
            faults=tuple(fault_names(raw["faults"])),
            cell_v=bus_v + max(0, raw["shunt_uv"]) / 1e6,
            shunt_uv=raw["shunt_uv"],
            vm_v=vm_v,
            second_v=second_v,
            thermistor_v=None if board.pins.thermistor is None else thermistor_v,
            amplifier_v=amplifier_v,
        )
        self.looks.append(look)
        return look

    def lease_ms(self, heartbeat_pin: int | None, step_v: float, limit_ms: float) -> float | None:
        """How long the pack stays up without the lease: inf past the limit, and None if the guard
        took the gates itself.
        """
        assert self.board.vm
        step_mv = round(step_v * self.board.vm.gain * 1000)
        elapsed_us, driven = self.ask("lease", heartbeat_pin, step_mv, round(limit_ms))
        if not driven:
            return None
        return float("inf") if elapsed_us is None else float(elapsed_us) / 1000

    def ask(self, step: str, *arguments: object) -> Any:
        return self.session.ask("selftest", step, *arguments)[0]
