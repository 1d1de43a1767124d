"""Which column is the log's time, and in what unit."""

import dataclasses
import re

import numpy as np
import polars as pl

from cellguard.errors import CellguardError
from cellguard.logs.columns.clock import first_times, is_date
from cellguard.logs.columns.describe import candidates
from cellguard.logs.columns.picker import Picker
from cellguard.logs.formats.head import Column
from cellguard.logs.samples import median
from cellguard.logs.timing.unit import TimeBase, settle
from cellguard.logs.words import cells
from cellguard.logs.words.names import Rank, read_name
from cellguard.logs.words.units import UNITS, Unit

ROW_NUMBER = -1  # in place of a column's index

_COUNTING = re.compile(
    r"(sample|index|idx|point|sequence|seq|record|reading)s?(n[or]|num.*|id|index)?|n|n[or]|x|"
)


def pick_time(picker: Picker) -> TimeBase | None:
    """None when the rows are evenly spaced, by `sample_rate`."""
    if picker.options.sample_rate:
        return None
    column = picker.given("time") or _guess(picker)
    interval_s = _scope_increment_s(picker) or picker.interval_s()
    unit = picker.options.unit("time")
    if not column or (_counts_rows(column) and not unit):
        if not interval_s and (interval_s := picker.interval_s(vague=True)):
            picker.remarks.warnings.append(
                f"By the preamble's rate or period, the rows are {interval_s:g} s apart. "
                "Give --sample-rate if that is not theirs."
            )
        if interval_s:
            return TimeBase(_in_steps(picker, column, interval_s))
    if not column:
        raise picker.refuse("no column is plainly the time", "--time-column or --sample-rate")
    column = _with_date(picker, column) if column.is_clock else column
    backwards = _runs_backwards(picker, column)
    if column.is_clock:
        return TimeBase(_as_clock(picker, column), backwards=backwards)
    if unit:
        return TimeBase(column.with_unit(unit, "given"), backwards=backwards)
    if backwards:  # so that every clock runs forwards
        picker.columns, column = list(map(_turned, picker.columns)), _turned(column)
    return settle(picker, column)._replace(backwards=backwards)


def _runs_backwards(picker: Picker, column: Column) -> bool:
    """Whether the newest row comes first."""
    times = first_times(column, picker.options)
    return bool(len(times) > 2 and times[-1] < times[0] and not np.any(np.diff(times) > 0))


def _turned(column: Column) -> Column:
    return dataclasses.replace(column, sample=column.sample[::-1])


def _counts_rows(column: Column) -> bool:
    if column.unit or not _COUNTING.fullmatch(re.sub(r"[\W_]", "", column.title.lower())):
        return False
    steps = np.diff(column.numbers())
    return len(steps) > 0 and bool(np.all(steps % 1 == 0) and median(steps) >= 1)


def _in_steps(picker: Picker, column: Column | None, interval_s: float) -> Column:
    """The sample's number, which shows any that were left out, or else the row's."""
    column = column or next(filter(_counts_rows, map(picker.prepared, picker.columns[:2])), None)
    column = column or Column(ROW_NUMBER, "row number", read_name(""), [])
    return column.with_unit(Unit("time", f"steps of {interval_s:g} s", interval_s), "stated")


def _scope_increment_s(picker: Picker) -> float | None:
    """Some scopes number the samples, and put their spacing under the name `Increment`."""
    for name, below in zip(picker.head.names, picker.head.units, strict=True):
        if name.lower() == "increment" and cells.kind_of(below) == "n":
            (step_s,) = cells.to_numbers(pl.Series([below]), None)
            if step_s and step_s > 0:
                return float(step_s)
    return None


def _guess(picker: Picker) -> Column | None:
    unnamed = [c for c in picker.columns if not c.name.kind and c.sample and c.is_clock]
    unnamed = [c for c in unnamed if is_date(c.sample[0]) or not c.name.words]
    named = [c for c in candidates(picker.columns, "time") if c.name.rank < Rank.DECOY]
    found = {column.index: picker.prepared(column) for column in named + unnamed}
    if not found:
        return None
    steps = {i: np.diff(first_times(column, picker.options)) for i, column in found.items()}
    most_ticks = max(np.count_nonzero(step) for step in steps.values())

    def doubts(column: Column) -> tuple[object, ...]:
        step = steps[column.index]
        backwards = _runs_backwards(picker, column)
        elapsed = np.cumsum(-step if backwards else step)
        behind = elapsed < np.maximum.accumulate(np.maximum(elapsed, 0)) - 1e-9
        restarts = bool(np.any(behind[1:] & behind[:-1]) or behind.sum() > max(2, len(step) / 4))
        coarse = np.count_nonzero(step) < 0.7 * most_ticks
        bare = not (column.unit or column.is_clock)
        return restarts, backwards, coarse, column.name.rank, bare, is_date(column.sample[0])

    return min(found.values(), key=doubts)


def _with_date(picker: Picker, column: Column) -> Column:
    """A time of day, joined to the date in the column next to it."""
    if is_date(column.sample[0]) or column.name.rank is Rank.NAMED:
        return column
    for index in (column.index - 1, column.index + 1):
        dates = picker.columns[index].sample if 0 <= index < len(picker.columns) else []
        if dates and is_date(dates[0]) and ":" not in dates[0]:
            sample = [f"{row[index]} {row[column.index]}" for row in picker.head.rows]
            sample = [cell for cell in sample if cell.strip()]
            title = f"{picker.columns[index].title} + {column.title}"
            return dataclasses.replace(column, title=title, sample=sample, date_index=index)
    return column


def _as_clock(picker: Picker, column: Column) -> Column:
    sample = column.sample[0]
    if is_date(sample) or sample.count(":") > 1:
        return column.with_unit(Unit("time", "dates" if is_date(sample) else "hh:mm:ss"), "stated")
    heading = (column.title + picker.head.units[column.index]).lower()
    unit = picker.options.unit("time")
    if not unit and ("m:s" in heading or "." in sample or "," in sample):
        unit = UNITS["s"]
    elif not unit and "h:m" in heading:
        unit = UNITS["min"]
    if unit not in (UNITS["s"], UNITS["min"]):
        raise CellguardError(
            f"{sample!r} in {column.title!r} may be mm:ss or hh:mm: "
            "give --time-unit s or --time-unit min, for its last field"
        )
    assert unit
    return column.with_unit(unit, "of its last field")
