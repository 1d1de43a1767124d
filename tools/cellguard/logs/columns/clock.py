"""Times written as `hh:mm:ss` or as dates."""

import re
from typing import Protocol

import numpy as np
import polars as pl

from cellguard.errors import CellguardError
from cellguard.logs.formats.head import Column
from cellguard.logs.options import Options
from cellguard.logs.samples import Floats
from cellguard.logs.words.cells import DATE, kind_of
from cellguard.logs.words.units import DAY_S, UNITS

_STOPWATCH = (
    r"^(?P<sign>-)?(?:(?P<d>\d+)(?: ?d(?:ays?)?,? *|\.| +))?"
    r"(?:(?P<h>\d+):)??(?P<m>\d+):(?P<s>\d\d?)"
    r"(?:[.,](?P<fraction>\d+)|:(?P<ms>\d{3}))? ?(?P<half>[AaPp])?(?:[Mm]|Z)?$"
)
_DATE_TIME = re.compile(
    r"(\w+?)([-/. ])(\w+?)([-/.]|,? )(\d{1,4})"
    r"(?:([ T_,-]+)\d\d?([:.-])\d\d?(\7\d\d?)?([.,:]\d+)?( ?[AaPp][Mm])?( ?(?:Z|UTC|[+-][\d:]+))?)?"
)
# A weekday, C's ctime, and a fraction after a comma or a colon.
_REWRITES = (
    (r"^(?:Mon|Tue|Wed|Thu|Fri|Sat|Sun),? ", ""),
    (r"([A-Za-z]{3}) +(\d\d?) ([\d:.]{8,}) (\d{4})$", "${1} ${2} ${4} ${3}"),
    (r"( \d\d?:\d\d:\d\d|T\d\d:\d\d:\d\d)[,:]", "${1}."),
)


class Clock(Protocol):
    def seconds(self, cells: pl.Series) -> Floats:
        """Seconds from any fixed start, and NaN for a cell that is no time."""


def new_clock(column: Column, options: Options) -> Clock | None:
    """What reads the column, unless it holds plain numbers."""
    if not column.is_clock:
        return None
    sample = max((cell for cell in column.sample[:20] if kind_of(cell) == "t"), key=len)
    if is_date(sample):
        return Calendar(sample, options.date_order)
    hours_first = sample.count(":") == 1 and column.unit is UNITS["min"]
    return Stopwatch(sample, 60 if hours_first else 1)


def first_times(column: Column, options: Options) -> Floats:
    """The first rows' times, in seconds for a clock and otherwise as written."""
    try:
        clock = new_clock(column, options)
        if not clock:
            return column.numbers()
        times = clock.seconds(pl.Series(column.sample, dtype=pl.String))
    except CellguardError:
        return np.zeros(0)  # the reader says why, if this column is all there is
    return np.asarray(times[np.isfinite(times)])


def is_date(cell: str) -> bool:
    return re.match(DATE, cell) is not None


class Stopwatch:
    """A duration or a time of day. `last_field_s` is 60 when `12:30` means hours and minutes."""

    def __init__(self, sample: str, last_field_s: float) -> None:
        self._scale = last_field_s
        self._period_s = DAY_S if sample.count(":") > 1 or last_field_s > 1 else 3600
        self._last_s = np.nan
        self._wrapped_s = 0.0

    def seconds(self, cells: pl.Series) -> Floats:
        fields = cells.str.splitn(":", 3).struct.unnest().cast(pl.Float64, strict=False)
        hours, minutes, seconds = fields
        total = hours * 3600 + minutes * 60 + seconds
        if total.has_nulls() or cells.str.contains(r"^-|\..*:").any():
            total = _spelled_seconds(cells) * self._scale
        times_s = total.to_numpy(writable=True)
        known = np.isfinite(times_s)
        times_s[~known] = np.nan
        if known.any():
            times_s[known] = self._unwrap(times_s[known])
        return times_s

    def _unwrap(self, times_s: Floats) -> Floats:
        """A time of day starts again at midnight."""
        before_s = np.append(self._last_s, times_s[:-1])
        wraps = (before_s < self._period_s) & (before_s - times_s > self._period_s * 0.9)
        wrapped_s = self._wrapped_s + np.cumsum(wraps) * self._period_s
        self._last_s, self._wrapped_s = times_s[-1], wrapped_s[-1]
        return times_s + wrapped_s


def _spelled_seconds(cells: pl.Series) -> pl.Series:
    def field(name: str) -> pl.Expr:
        return pl.col(name).cast(pl.Float64).fill_null(0)

    afternoon = pl.col("half").str.to_lowercase() == "p"
    hours = pl.coalesce(field("h") % 12 + 12 * afternoon.cast(pl.Float64), field("h"))
    fraction = ("0." + pl.coalesce("fraction", "ms")).cast(pl.Float64).fill_null(0)
    total = (field("d") * 24 + hours) * 3600 + field("m") * 60 + pl.col("s").cast(pl.Float64)
    sign = pl.when(pl.col("sign").is_null()).then(1).otherwise(-1)
    fields = cells.str.extract_groups("(?-u)" + _STOPWATCH).struct.unnest()
    return fields.select((total + fraction) * sign).to_series()


class Calendar:
    """Dates. Every order of day and month stays possible until the log rules it out."""

    def __init__(self, sample: str, order: str | None) -> None:
        self._rewrites = [pair for pair in _REWRITES if re.search(pair[0], sample)]
        self._formats = _date_formats(self._rewrite(pl.Series([sample]))[0], order)
        self._first_us: dict[str, int] = {}
        self._last_s = 0.0

    def seconds(self, cells: pl.Series) -> Floats:
        cells = self._rewrite(cells)
        readings = {form: self._read(cells, form) for form in self._formats}
        unread = {form: int(np.isnan(times_s).sum()) for form, times_s in readings.items()}
        self._formats = [form for form in readings if unread[form] == min(unread.values())]
        first, *others = (readings[form] for form in self._formats)
        if not all(np.array_equal(first, other, equal_nan=True) for other in others):
            # The date changed. The right order makes that a night, and a wrong one a month.
            self._formats = [form for form in self._formats if self._is_unbroken(readings[form])]
            if not self._formats:
                raise CellguardError(
                    f"a date such as {cells.drop_nulls()[0]!r} can be read in more than one way: "
                    "give --date-order dmy, mdy or ymd"
                )
        times_s = readings[self._formats[0]]
        self._last_s = float(np.fmax.reduce(times_s, initial=self._last_s))
        return times_s

    def _rewrite(self, cells: pl.Series) -> pl.Series:
        for pattern, usual in self._rewrites:
            cells = cells.str.replace(pattern, usual)
        return cells

    def _read(self, cells: pl.Series, form: str) -> Floats:
        times_us = cells.str.to_datetime(form, time_unit="us", strict=False, cache=False)
        times_us = times_us.dt.epoch("us")
        if form not in self._first_us and times_us.count():
            self._first_us[form] = times_us.drop_nulls()[0]
        return (times_us - self._first_us.get(form, 0)).cast(pl.Float64).to_numpy() / 1e6

    def _is_unbroken(self, times_s: Floats) -> bool:
        steps_s = np.diff(times_s[~np.isnan(times_s)], prepend=self._last_s)
        return bool(np.all(np.abs(steps_s) < DAY_S))


def _date_formats(sample: str, order: str | None) -> list[str]:
    match = _DATE_TIME.fullmatch(sample)
    if not match:
        raise CellguardError(
            f"cannot read a time such as {sample!r}: give --time-column or --sample-rate"
        )
    a, gap_1, b, gap_2, c, gap, colon, seconds, _, half, zone = match.groups()
    clock = ""
    if gap:
        clock = f"{gap}{'%I' if half else '%H'}{colon}%M" + (f"{colon}%S%.f" if seconds else "")
        clock += re.sub("[A-Za-z]+", "%p", half or "") + re.sub("[+-].*", "%#z", zone or "")

    def code(field: str, text: str) -> str | None:
        if not text.isdigit():
            return ("%b" if len(text) == 3 else "%B") if field == "m" else None
        if len(text) == 4:
            return "%Y" if field == "y" else None
        return f"%{field}"

    formats = {}
    for fields in ("mdy", "dmy", "ymd"):
        x, y, z = map(code, fields, (a, b, c))
        if x and y and z:
            formats[fields] = f"{x}{gap_1}{y}{gap_2}{z}{clock}"
    if not formats or (order and order not in formats):
        raise CellguardError(
            f"cannot read {sample!r} as a date: give --date-order or --time-column"
        )
    return [formats[order]] if order else list(formats.values())
