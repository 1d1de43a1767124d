"""What a board cannot see: first what can do damage, and then what only moves a limit."""

from collections.abc import Iterator

from cellguard.board.caveats import WATCH_ONLY, Shortfall, pulldown_notes
from cellguard.board.model import Board, FastView, Settings
from cellguard.firmware.loop.sampling import BOARD_HOT_DC, diode_limit_ma, view_level_a

SELFTEST_FIRST = (
    "Run `cellguard selftest` before you connect your device. If the INA219's VIN+ and VIN- are "
    "swapped, the board reads a load as a charge, and its current limits do not protect the cell."
)

_REVERSALS = {
    "reverse_cell": "A reversed cell is not detected, and it destroys an INA219 breakout.",
    "reverse_charger": "A reversed charger is not detected as such. Check its polarity first.",
}
_UNSENSED = {
    "none": "There is no thermistor",
    "cell": "The thermistor is on the cell",
    "fets": "The thermistor lags the FETs",
}


def warnings(board: Board, shortfalls: list[Shortfall]) -> Iterator[str]:
    """What can burn the cell, the board or the device, with the worst first."""
    lacking = {each.rule for each in shortfalls if each.kind == "lacks"}
    if not board.cuts:
        rated_a = (board.ina219.shunt_w * 1000 / board.ina219.shunt_mohm) ** 0.5
        yield f"{WATCH_ONLY} A current above {rated_a:.2g} A can burn the shunt."
    elif not board.has_fast_short:
        yield "No hardware cuts a short circuit, so one lasts for milliseconds. Fit a fuse."
    yield from pulldown_notes(board)
    yield from (text for rule, text in _REVERSALS.items() if rule in lacking)
    if board.cuts:
        yield SELFTEST_FIRST
        if board.thermistor.place == "none":
            yield "Nothing measures the temperature of the FETs or the cell."


def _pulsed_loads(board: Board, settings: Settings) -> str:
    text = (
        "Pulses in step with the 1 ms control loop can move a voltage limit by "
        f"{board.ina219.shunt_mohm:g} mV for each amp of their height"
    )
    if board.cell is None:
        return f"{text}, and no second reading checks the INA219."
    range_v = settings["overcharge_v"] - settings["overdischarge_v"]
    most_mv = board.cell.error_mv + range_v * board.cell.tolerance_pct * 10
    return f"{text}. The second reading bounds that at {most_mv:.0f} mV."


def _dips(view: FastView, settings: Settings) -> str:
    def dip_a(limit_a: float, sign: int) -> float:
        """The current that a dip must fall below, with every error against it."""
        level_a = view_level_a(vars(view), limit_a, sign)
        return max(0, level_a * (1 - view.tolerance_pct / 100) - view.error_a)

    text = f"A dip of 25 µs below {dip_a(settings['overcurrent_a'], 1):.3g} A"
    if charge_a := settings["charge_overcurrent_a"]:
        text += f", or {dip_a(charge_a, -1):.3g} A of charge,"
    return f"{text} restarts the delay. A shallower one may not, so the board may trip early."


def _heat(board: Board, settings: Settings) -> Iterator[str]:
    place = board.thermistor.place
    if place == "fets" and not board.thermistor.lags:
        yield "The thermistor watches the FETs and their body diodes."
    else:
        yield (
            f"{_UNSENSED[place]}, "
            f"so a mean of more than {diode_limit_ma(board.as_dict()) / 1000:.2g} A in a body "
            "diode opens both FETs, as body_diode."
        )
    if place == "cell" and board.multiplexer:
        yield "The board's own thermistor still opens both FETs, as board_overtemperature."
    if place != "none" and settings["overtemperature_c"] is None:
        yield (
            "The IC has no overtemperature. The board opens both FETs at "
            f"{BOARD_HOT_DC / 10:g} °C, as board_overtemperature."
        )


def blind_spots(board: Board, settings: Settings) -> Iterator[str]:
    yield _pulsed_loads(board, settings)
    if board.fast_view:
        yield _dips(board.fast_view, settings)
    if board.cuts:
        yield from _heat(board, settings)
