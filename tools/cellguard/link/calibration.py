"""Corrects a board's readings against a meter: true = gain * reading + offset."""

from dataclasses import dataclass
from statistics import fmean
from typing import Any

from cellguard.errors import CellguardError
from cellguard.firmware.rules.settings import CALIBRATION
from cellguard.firmware.setup import store
from cellguard.link.session import Session

CELL_RANGE_V = (1.8, 5.0)

_MIN_SHUNT_MV = 1.0  # 50 of the INA219's steps
_STEADY_V = 0.025
_STEADY_SHUNT_MV = 0.1
_STEADY_SHARE = 0.04
_WORST_OFFSET_MV = 0.5
_WORST_GAIN = 0.25


@dataclass(frozen=True)
class Calibration:
    calibration: dict[str, float]
    cell_v: float | None  # what the board read before
    current_a: float | None
    status: dict[str, Any]


def _implausible(reason: object) -> CellguardError:
    return CellguardError(
        f"the correction is implausible, and nothing was stored: {reason}. Check the meter, the "
        "sign (discharge is positive) and the shunt in the board file"
    )


def _measure(session: Session, with_fets_off: bool = False) -> tuple[list[float], list[float]]:
    """Readings of the cell in volts, and of the current in amps."""
    samples = session.ask("measure", with_fets_off)
    return [mv / 1000 for mv, _ in samples], [ma / 1000 for _, ma in samples]


def _check_steady(name: str, readings: list[float], allowed: float, unit: str) -> None:
    low, high = min(readings), max(readings)
    if high - low > allowed:
        raise CellguardError(
            f"the {name} is not steady ({low:g} to {high:g} {unit}): use a constant load"
        )


def _check_current(known_a: float, read_a: float, shunt_mohm: float) -> None:
    """Refuse what can be refused before the FETs are opened."""
    if 0 < abs(known_a) * shunt_mohm < _MIN_SHUNT_MV:
        raise CellguardError(
            f"{known_a:g} A is too small to find the gain of a {shunt_mohm:g} mΩ shunt: use "
            f"{_MIN_SHUNT_MV / shunt_mohm:.2g} A or more, or 0 for the offset alone"
        )
    if abs(read_a - known_a) > _WORST_GAIN * abs(known_a) + _WORST_OFFSET_MV / shunt_mohm:
        raise _implausible(f"the board reads {read_a:.3f} A, against your {known_a:g} A")


def _check(document: dict[str, Any], calibration: dict[str, float]) -> None:
    try:
        store.check(document | {"calibration": calibration})
    except ValueError as error:
        raise _implausible(error) from error


def calibrate(
    session: Session, cell_v: float | None = None, current_a: float | None = None
) -> Calibration:
    """Measure now, and store. The current's offset is read with both FETs open.

    A board that only watches cannot stop the current. Only a current of 0 finds its offset.
    """
    if cell_v is None and current_a is None:
        raise CellguardError("give a voltage, a current or both")
    if cell_v is not None and not CELL_RANGE_V[0] <= cell_v <= CELL_RANGE_V[1]:
        raise _implausible(f"{cell_v:g} V is not from {CELL_RANGE_V[0]:g} to {CELL_RANGE_V[1]:g} V")
    document = session.document()
    old, shunt_mohm = document["calibration"], document["board"]["ina219"]["shunt_mohm"]
    status = session.settled_status()
    if status["cell_v"] is None:
        raise CellguardError("the board has no valid readings: `cellguard status` says why")
    cuts = not status["watching"]
    if current_a and cuts and not status[fet := "discharge" if current_a > 0 else "charge"]:
        raise CellguardError(
            f"the {fet} FET is off ({', '.join(status['faults'])}), so that current cannot flow: "
            "calibrate once it is on again"
        )
    cells_v, currents_a = _measure(session)
    read_v, read_a = fmean(cells_v), fmean(currents_a)

    def raw_a(reading_a: float) -> float:
        return float((reading_a - old["current_offset_a"]) / old["current_gain"])

    new = dict(old)
    if cell_v is not None:
        _check_steady("voltage", cells_v, _STEADY_V, "V")
        # The INA219's error in voltage is one of gain, and one point cannot give an offset too.
        raw_v = (read_v - old["cell_offset_v"]) / old["cell_gain"]
        if raw_v <= 0:
            raise _implausible(f"the board reads {read_v:.3f} V, against your {cell_v:g} V")
        new |= {"cell_gain": round(cell_v / raw_v, 6), "cell_offset_v": 0}
        _check(document, new)
    if current_a is not None:
        allowed_a = max(_STEADY_SHUNT_MV / shunt_mohm, _STEADY_SHARE * abs(read_a))
        _check_steady("current", currents_a, allowed_a, "A")
        _check_current(current_a, raw_a(read_a), shunt_mohm)
        zero_a = raw_a(read_a)
        if current_a:
            zero_a = raw_a(fmean(_measure(session, with_fets_off=True)[1]) if cuts else 0)
            if (span_a := raw_a(read_a) - zero_a) == 0:
                raise _implausible("the current is the same with the FETs off")
            new["current_gain"] = round(current_a / span_a, 6)
        new["current_offset_a"] = round(-zero_a * new["current_gain"], 6) or 0
        _check(document, new)
    session.ask("calibrate", new)
    return Calibration(new, round(read_v, 4), round(read_a, 4), session.settled_status())


def reset_calibration(session: Session) -> Calibration:
    session.document()  # for its message, if there is none
    session.ask("calibrate", CALIBRATION)
    return Calibration(dict(CALIBRATION), None, None, session.settled_status())
