"""The checks of what a board measures: the INA219, the cell, the current and the temperature."""

from collections.abc import Mapping
from typing import Any

from cellguard.board import Board
from cellguard.selftest.probe import Look, Probe
from cellguard.selftest.verdicts import Verdicts

OFFSET_UV = 250  # the INA219's worst offset is 200, and a step is 20
STEP_UV = 60  # the least change that counts as a current
ADC_STEP_V = 0.0032  # the same for the ADC: 4 counts
GAIN_SHARE = 0.2  # a 5 % resistor, the shunt, and a breadboard's contacts

_INA219_ERROR_V = 0.04
_ROOM_C = (0, 50)
_RESISTORS = {100: "0.25", 47: "0.5", 22: "1", 10: "2", 4.7: "5"}  # and their watts at 4.2 V
_NOMINAL_V = 3.7
_BUS_TROUBLE = {
    "i2c_stuck": ("SDA or SCL is held low", "A wire may be in the wrong row."),
    "sensor_frozen": ("it answers, and does not convert", "Is it an INA219, and not an INA226?"),
    "sensor_reset": ("it keeps losing its settings", "Its supply may be loose."),
}


def resistor_ohm(board: Board) -> float:
    """The lightest common load that shows clearly. With no FETs to open, the offset counts."""
    needed_a = amps(board, 2.5 * STEP_UV if board.cuts else 2 * OFFSET_UV)
    if board.fast_view:
        needed_a = max(needed_a, 1.5 * ADC_STEP_V / board.fast_view.v_per_a)
    return next((ohm for ohm in _RESISTORS if ohm * needed_a <= _NOMINAL_V), min(_RESISTORS))


def resistor_for(board: Board) -> str:
    ohm = resistor_ohm(board)
    return f"a resistor of {ohm:g} ohms, {_RESISTORS[ohm]} W"


def amps(board: Board, shunt_uv: float) -> float:
    return shunt_uv / board.ina219.shunt_mohm / 1000


def check_ina219(verdicts: Verdicts, probe: Probe, cause: str | None) -> bool:
    address = probe.board.ina219.address
    if cause in _BUS_TROUBLE:
        return verdicts.failed("ina219", *_BUS_TROUBLE[cause], "bus")
    if cause != "i2c_nack":
        return verdicts.passed("ina219", f"answers at {address:#x}")
    found = probe.ask("scan")
    if address in found:
        seen = f"the INA219 at {address:#x} answers only at times"
        hint = "A contact may be loose. If you have just fixed one, reset the board."
    elif found:
        seen = f"a chip answers at {found[0]:#x}, and the board file has {address:#x}"
        hint = (
            "The INA219's A0 and A1 pads set its address: change them, or put "
            f"`address = {found[0]:#x}` under [ina219] in a board file and flash that."
        )
    else:
        seen = "no INA219 answers at any address from 0x40 to 0x4f"
        hint = "A wire is missing, or SDA and SCL are exchanged."
    return verdicts.failed("ina219", seen, hint, "bus")


def check_cell(verdicts: Verdicts, board: Board, look: Look, settings: Mapping[str, Any]) -> bool:
    low_v, high_v = settings["overdischarge_v"], settings["overcharge_v"]
    seen = f"the INA219 reads the cell as {look.cell_v:.2f} V"
    if low_v <= look.cell_v <= high_v:
        return verdicts.passed("cell", seen)
    if look.second_v is not None and low_v <= look.second_v <= high_v:
        seen += f", and the second input as {look.second_v:.2f} V"
        return verdicts.failed("cell", seen, "", "sense", "cell")
    hint = f"Use a cell or a supply between {low_v:g} and {high_v:g} V, the right way round."
    return verdicts.failed("cell", seen, hint, "cell", "sense")


def check_cell_input(verdicts: Verdicts, board: Board, look: Look) -> None:
    if not board.cell or look.second_v is None:
        return
    allowed_v = board.cell.error_mv / 1000 + look.cell_v * board.cell.tolerance_pct / 100
    seen = f"the second input reads {look.second_v:.2f} V, and the INA219 {look.cell_v:.2f} V"
    agree = abs(look.second_v - look.cell_v) <= allowed_v + _INA219_ERROR_V
    verdicts.judge("cell_input", agree, seen, "", "cell_input", "multiplexer", "sense", "cell")


def check_thermistor(verdicts: Verdicts, board: Board, look: Look) -> None:
    if look.thermistor_v is None:
        return
    cold_v, warm_v = map(board.thermistor.pin_v, _ROOM_C)
    seen = f"the thermistor's pin is at {look.thermistor_v:.2f} V"
    shared = board.cell if board.multiplexer else None
    if (
        shared
        and look.second_v is not None
        and (abs(shared.zero_v + shared.gain * look.second_v - look.thermistor_v) < ADC_STEP_V)
    ):
        hint = "That may be chance: warm the thermistor with a finger, and try again."
        verdicts.failed("thermistor", f"{seen}, the same as the cell's input", hint, "multiplexer")
    elif warm_v <= look.thermistor_v <= cold_v:
        verdicts.passed("thermistor", f"{seen}, as in a room")
    else:
        hint = f"From {_ROOM_C[0]} to {_ROOM_C[1]} C it would be {cold_v:.2f} to {warm_v:.2f} V."
        verdicts.failed("thermistor", seen, hint, "thermistor", "multiplexer")


def fail_load(verdicts: Verdicts, board: Board) -> bool:
    hint = (
        f"Put {resistor_for(board)} across the pack. If it is there, a wire is missing, or its "
        "current takes a way round the board."
    )
    return verdicts.failed("load", "no load shows", hint, "path", "sense", "vm_input")


def fail_direction(verdicts: Verdicts, seen: str) -> bool:
    hint = (
        "Unless a charger is attached, IN+ and IN- are exchanged: IN+ goes towards the cell. Reset "
        "the board once they are right."
    )
    return verdicts.failed("sense_direction", seen, hint, "sense")


def check_current(
    verdicts: Verdicts, board: Board, shunt_uv: float, pack_v: float, load_ohm: float | None
) -> bool:
    """`shunt_uv` is what the load adds."""
    current_a = amps(board, shunt_uv)
    if current_a < 0:
        return fail_direction(verdicts, f"the load reads as a charge of {-current_a * 1000:.0f} mA")
    seen = f"the load reads as {current_a * 1000:.0f} mA, or {pack_v / current_a:.3g} ohms"
    verdicts.passed("sense_direction", seen)
    if load_ohm is None:
        return True
    expected_a = pack_v / load_ohm
    unsure_a = amps(board, STEP_UV / 2 if board.cuts else OFFSET_UV)
    seen = f"{load_ohm:g} ohms should take {expected_a * 1000:.0f} mA: {current_a * 1000:.0f} read"
    agree = abs(current_a - expected_a) <= GAIN_SHARE * expected_a + unsure_a
    hint = (
        f"The shunt acts as {shunt_uv / expected_a / 1000:.3g} milliohms, and the board file has "
        f"{board.ina219.shunt_mohm:g}. Or the load is not that resistor alone."
    )
    return verdicts.judge("shunt", agree, seen, hint, "sense", "path", "discharge")
