"""The unit of a time that is written as a number. A header's word for it is only a claim, which is
held against another clock, the size of a Unix time, the instrument's rate and the cell's charge."""

import re
from typing import NamedTuple

import numpy as np

from cellguard.errors import CellguardError
from cellguard.logs.columns.clock import first_times, is_date
from cellguard.logs.columns.describe import candidates
from cellguard.logs.columns.picker import Picker
from cellguard.logs.current.outline import CAPACITY_RANGE_AH, SURE_SWING_V, Fit, Outline
from cellguard.logs.formats.head import Column
from cellguard.logs.options import EXAMPLE_UNITS
from cellguard.logs.samples import CELL_RANGE_V, Floats, median
from cellguard.logs.words.instruments import NATIVE
from cellguard.logs.words.names import Rank
from cellguard.logs.words.units import DAY_S, UNITS, Unit

Found = tuple[Unit, str] | None  # and how it is known

_SECOND = UNITS["s"]
_DECIMAL_UNITS = [UNITS[symbol] for symbol in ("s", "ms", "us", "ns")]
_TIME_UNITS = [*_DECIMAL_UNITS, *(UNITS[symbol] for symbol in ("min", "h", "d"))]
_UNIX_RANGE_S = (1e9, 4e9)
_RECENT_UNIX_S = (1.4e9, 2e9)  # 2014 to 2033
_SLOWEST_UNIX_STEP_S = 901
_SPREADSHEET_RANGE_D = (30_000, 70_000)
_SLOWEST_BARE_STEP = 5  # more might as well be milliseconds
_LONGEST_UPTIME_S = 365 * DAY_S
_COUNTERS = frozenset({"millis", "micros", "uptime", "boot", "monotonic"})
_FASTEST_AMMETER_HZ = 2.5e6  # a Joulescope takes 2 million samples a second
_FAST_HZ = 1e4
_BLINK_S = 0.005  # shorter than an overcurrent delay, so nobody would record just that
_CYCLE_RANGE_H = (0.1, 1000)
_FLASH_H = 1 / 60
# In Ah and hours. No cell is both this small and this quick, or both this large and this slow.
_TOO_QUICK = (0.02, 0.2)
_TOO_SLOW = (100, 100)


class TimeBase(NamedTuple):
    """Unless it is `proven`, the cell's charge has the last word, in `judge`."""

    column: Column
    proven: bool = True
    question: str | None = None  # to ask if that is silent too. Till then, the unit is seconds
    backwards: bool = False  # the newest row comes first


def settle(picker: Picker, column: Column) -> TimeBase:
    times = column.numbers()
    stated = claim = column.unit if column.unit and column.unit.kind == "time" else None
    claimed, instrument = column, picker.instrument
    if not stated and instrument and (claim := instrument.bare_unit("time")):
        claimed = column.with_unit(claim, instrument.name)
    if len(times) < 2:
        return TimeBase(claimed if claim else column.with_unit(_SECOND, "assumed"))
    for witness in (_by_clock, _by_unix_time, _by_rate, _by_instrument):
        if not (found := witness(picker, column, times, claim)):
            continue
        unit, basis = found
        if unit == claim:
            return TimeBase(claimed)
        if stated:
            picker.remarks.warnings.append(
                f"{column.title!r} is read in {unit.symbol}, not in {stated.symbol} ({basis})."
            )
        return TimeBase(column.with_unit(unit, basis))
    if claim:
        # A cycler may hold a cell that is tiny and quick, and it writes its own header.
        is_cycler = bool(instrument and instrument.marks and claim.scale >= 1)
        return TimeBase(claimed, proven=is_cycler)
    return _without_evidence(column, times)


def ask(problem: str) -> CellguardError:
    return CellguardError(f"{problem}: give --time-unit {EXAMPLE_UNITS['time']}")


def _guess(picker: Picker, doubt: str, used: Unit, *others: Unit) -> None:
    choices = " or ".join(f"--time-unit {unit.symbol}" for unit in (used, *others))
    rivals = ({"time_unit": unit.symbol} for unit in others)
    picker.remarks.guess(f"{doubt}. Give {choices}.", *rivals, warn=True)


def _unix_unit(times: Floats) -> Unit | None:
    low_s, high_s = _UNIX_RANGE_S
    return next(
        (u for u in _DECIMAL_UNITS if len(times) and low_s < times[0] * u.scale < high_s), None
    )


def _fitting(span: float, span_s: float) -> Unit | None:
    return next((u for u in _TIME_UNITS if abs(span * u.scale / span_s - 1) < 0.3), None)


def _mean_step(times: Floats) -> float:
    return float(times[-1] - times[0]) / (len(times) - 1)


def _by_clock(picker: Picker, column: Column, times: Floats, claim: Unit | None) -> Found:
    span = float(times[-1] - times[0])
    for other in picker.columns:
        if other.index == column.index or not (found := _as_clock(picker, other)):
            continue
        clock_s, sure = found
        if len(clock_s) != len(times) or (span_s := float(clock_s[-1] - clock_s[0])) <= 0:
            continue
        unit = _fitting(span, span_s)
        # A pause, or a step's time, makes two clocks differ without either being wrong.
        shares = (times - times[0]) / (span or 1) - (clock_s - clock_s[0]) / span_s
        in_step = span > 0 and len(set(clock_s)) >= 4 and np.ptp(shares) <= 0.4
        if unit and (claim in (None, unit) or (in_step and sure)):
            return unit, f"to agree with {other.title!r}"
        if claim and in_step and (unit or not 0.5 < span * claim.scale / span_s < 2):
            own = f"{column.title!r} runs for {span * claim.scale:g} s"
            conflict = f"{own} while {other.title!r} runs for {span_s:g} s"
            if unit:
                raise ask(conflict)
            advice = f"Give --time-unit {claim.symbol}, or --time-column {other.index + 1}."
            rival = {"time_column": other.index + 1}
            picker.remarks.guess(f"{conflict}. {advice}", rival, warn=True)
    return None


def _as_clock(picker: Picker, column: Column) -> tuple[Floats, bool] | None:
    """A column's seconds, and whether they rest on more than a header's word."""
    if not column.sample or (column.name.kind and column.name.rank is Rank.DECOY):
        return None
    if column.is_clock:
        first = column.sample[0]
        is_plain = is_date(first) or first.count(":") > 1 or "." in first  # `10:30` is not
        return (first_times(column, picker.options), True) if is_plain else None
    if column.name.kind != "time":
        return None
    times = column.numbers()
    if (unit := _unix_unit(times)) and column.unit in (None, unit):
        return times * unit.scale, True
    return (times * column.unit.scale, False) if column.unit else None


def _by_unix_time(picker: Picker, column: Column, times: Floats, claim: Unit | None) -> Found:
    unit, step = _unix_unit(times), median(np.diff(times))
    if not unit:
        return None
    if claim and (claim == unit or times[0] * claim.scale > _LONGEST_UPTIME_S):
        return unit, "Unix time"
    if step * unit.scale >= _SLOWEST_UNIX_STEP_S:
        return None
    if claim and _COUNTERS.intersection(re.findall("[a-z]+", column.title.lower())):
        return None
    # A counter of milliseconds is as large after three weeks, but it goes up by whole ones.
    if not claim or (step < 1 and unit == _SECOND):
        return unit, "Unix time"
    is_recent = _RECENT_UNIX_S[0] < times[0] * unit.scale < _RECENT_UNIX_S[1]
    if is_recent and (step <= _SLOWEST_BARE_STEP or times[0] * claim.scale > DAY_S):
        raise ask(f"{column.title!r} is as large as a Unix time in {unit.symbol}")
    return None


def _by_rate(picker: Picker, column: Column, times: Floats, claim: Unit | None) -> Found:
    if (step := _mean_step(times)) <= 0 or not (interval_s := picker.interval_s()):
        return None
    unit = _fitting(step, interval_s)
    # Rows cannot come faster than samples, but they may be thinned out.
    if unit and (not claim or unit.scale >= claim.scale):
        return unit, f"to agree with the stated interval of {interval_s:g} s"
    if unit or (not claim and step == 1):
        conflict = f"goes up by {step:g} a row, and the file states {interval_s:g} s"
        raise CellguardError(f"{ask(f'{column.title!r} {conflict}')}, or --sample-rate")
    return None


def _by_instrument(picker: Picker, column: Column, times: Floats, claim: Unit | None) -> Found:
    instrument, step = picker.instrument, _mean_step(times)
    if not claim or claim.scale >= 1 or step <= 0:
        return None
    rows_hz = 1 / (step * claim.scale)
    if not (instrument and instrument.fastest_hz):
        # A scope is faster, but it would not count such a time in milliseconds.
        if claim is UNITS["ms"] and candidates(picker.columns, "current"):
            doubt = f"by {column.title!r}, it has {rows_hz:,.0f} rows a second"
            if rows_hz > _FASTEST_AMMETER_HZ:
                raise ask(doubt)
            if rows_hz > _FAST_HZ and len(times) / rows_hz < _BLINK_S:
                _guess(picker, f"Check --time-unit: {doubt}", claim, _SECOND)
        return None
    name, fastest_hz = instrument.name, instrument.fastest_hz
    if rows_hz > 2 * fastest_hz:
        return _SECOND, f"{name} takes at most {fastest_hz:,g} samples a second"
    if not instrument.honest:
        doubt = f"{name} may write seconds under {column.title!r}"
        samples = np.diff(times) * claim.scale * fastest_hz
        if not np.allclose(samples, np.rint(samples), rtol=0, atol=1e-3):  # the computer's clock
            raise ask(doubt)
        if rows_hz < fastest_hz / 1.5:
            _guess(picker, doubt, claim, _SECOND)
    return None


def _without_evidence(column: Column, times: Floats) -> TimeBase:
    step = median(np.diff(times))
    serial = _SPREADSHEET_RANGE_D[0] < times[0] < _SPREADSHEET_RANGE_D[1] and step < 0.01
    if serial and "date" in column.name.words:
        return TimeBase(column.with_unit(UNITS["d"], "a spreadsheet's dates"))
    doubtful = serial or step > _SLOWEST_BARE_STEP or times[0] >= _UNIX_RANGE_S[0]
    question = f"{column.title!r} has no unit, and goes up by {step:g} a row"
    is_asked = doubtful or column.name.words & {"tick", "ticks"}
    return TimeBase(column.with_unit(_SECOND, "assumed"), False, question if is_asked else None)


def judge(picker: Picker, base: TimeBase, outline: Outline, in_amperes: bool) -> Column:
    """The time after a whole pass. Raises if it cannot stand."""
    column = base.column
    fit = outline.fit(CELL_RANGE_V, 0.85, with_ohm=True)
    # The voltage must fall far, and with no jump, which would be somebody turning a knob.
    falls = (
        fit and fit.rows >= 8 and fit.capacity_ah > 0 and fit.swing_v >= max(0.1, fit.jump_v / 0.4)
    )
    if fit and falls and (found := _by_charge(picker, column, fit, in_amperes)):
        return found
    if base.question:
        raise ask(base.question)
    if column.basis == "assumed":
        # A counter of milliseconds goes up by whole numbers too.
        doubt = f"{column.title!r} has no unit and is taken as seconds"
        if median(np.diff(column.numbers())) >= 1:
            _guess(picker, doubt, _SECOND, UNITS["ms"])
        else:
            picker.remarks.warnings.append(f"{doubt}. Give --time-unit if it is not.")
    return column


def _by_charge(picker: Picker, column: Column, fit: Fit, in_amperes: bool) -> Column | None:
    """The unit must give the cell a real capacity, and a real time in which it empties."""
    used, title = column.unit or _SECOND, repr(column.title)
    sizes = np.array((fit.capacity_ah if in_amperes else np.nan, fit.cycle_h))
    low, high = np.transpose((CAPACITY_RANGE_AH, _CYCLE_RANGE_H))
    scaled = {unit: sizes * unit.scale / used.scale for unit in _TIME_UNITS}
    real = [unit for unit, size in scaled.items() if np.all((low <= size) & (size <= high))]
    decimal = [unit for unit in real if unit in _DECIMAL_UNITS[:3]]
    longer = [u for u in real if u.symbol in ("min", "h") and fit.cycle_h < _CYCLE_RANGE_H[0]]
    is_bare, is_sure = column.basis == "assumed", fit.swing_v >= SURE_SWING_V
    if is_bare and decimal and is_sure:
        basis = f"which makes the cell about {scaled[decimal[0]][0]:.2g} Ah"
        taken = f"{title} has no unit and is taken in {decimal[0].symbol}, {basis}."
        picker.remarks.warnings.append(taken)
        return column.with_unit(decimal[0], basis)
    impossible = np.all(sizes < _TOO_QUICK) or np.all(sizes > _TOO_SLOW)
    doubt = f"with {title} in {used.symbol}, the cell empties in {sizes[1] * 3600:.3g} s"
    if is_sure and ((decimal and impossible) or (is_bare and longer)):
        raise ask(f"{doubt} and holds {sizes[0]:.2g} Ah")
    # A capacitor or a bench supply does that too, and so may a trace made up for a test.
    flash = fit.cycle_h < _FLASH_H and used.scale < 1
    is_odd = (decimal and impossible) or (is_sure and (longer or flash or impossible))
    if is_odd and not is_bare and picker.instrument is not NATIVE:
        others = decimal + longer or [_SECOND if used.scale < 1 else UNITS["ms"]]
        _guess(picker, f"Check --time-unit if this is a cell: {doubt}", used, *others)
    return None
