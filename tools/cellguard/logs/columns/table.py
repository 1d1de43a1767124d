"""Turns a log's frames into arrays of numbers, one for each role."""

from collections.abc import Iterator, Mapping

import numpy as np
import polars as pl

from cellguard.logs.columns.clock import new_clock
from cellguard.logs.formats.head import Column, Flaws, Log
from cellguard.logs.options import Options
from cellguard.logs.samples import Block, Floats
from cellguard.logs.words import cells
from cellguard.logs.words.instruments import direction


class Table:
    """One pass over a log. A missing value is NaN, and a reading past the instrument's range is
    infinite. `flaws` counts both."""

    def __init__(
        self, log: Log, columns: Mapping[str, Column], state: Column | None, options: Options
    ) -> None:
        self.flaws = Flaws()
        self._log = log
        self._columns = columns
        self._state = state
        self._words_are_overloads = options.over_range_a is not None
        self._clock = new_clock(columns["time"], options) if "time" in columns else None

    def blocks(self) -> Iterator[Block]:
        numbers = dict(self._columns)
        others = [self._state.index] if self._state else []
        if self._clock:
            time = numbers.pop("time")
            others += [time.index] if time.date_index is None else [time.index, time.date_index]
        for frame in self._log.frames(numbers.values(), others, self.flaws):
            if frame.height:
                yield self._arrays(frame)

    def _arrays(self, frame: pl.DataFrame) -> Block:
        arrays: Block = {}
        for role, column in self._columns.items():
            if role == "time" and self._clock:
                text = cells.as_text(frame[str(column.index)])
                if column.date_index is not None:
                    text = cells.as_text(frame[str(column.date_index)]) + " " + text
                arrays[role] = self._clock.seconds(text)
            else:
                arrays[role] = self._numbers(frame, role, column, arrays.get("time"))
        if self._state:
            states = cells.as_text(frame[str(self._state.index)]).fill_null("")
            words = self._state.name.words
            directions = {state: float(direction(state, words)) for state in states.unique()}
            arrays["direction"] = states.replace_strict(directions).to_numpy()
        return arrays

    def _numbers(
        self, frame: pl.DataFrame, role: str, column: Column, times: Floats | None
    ) -> Floats:
        series = frame[str(column.index)]
        if not series.dtype.is_numeric() or column.unit_index is not None:
            text = cells.as_text(series)
            if column.unit_index is not None:
                text += cells.as_text(frame[str(column.unit_index)]).fill_null("")
            series = column.parse(text)
            # A line with no time is counted later, as a line.
            timed = role != "time" if times is None else pl.Series(~np.isnan(times))
            # No list can hold every meter's word for an overload, so any word may be one.
            if role == "current" and times is not None:
                words = series.is_null() & ~text.str.contains(cells.NO_READING) & timed
                if self._words_are_overloads:
                    series = series.set(words.fill_null(False), np.inf)
                else:
                    self.flaws.add("current over range", text.filter(words))
            self.flaws.add(role, text.filter(series.is_null() & text.is_not_null() & timed))
        values = series.cast(pl.Float64).to_numpy()
        if not -cells.OVERLOAD <= values.min() <= values.max() <= cells.OVERLOAD:  # or NaN
            overloaded = np.abs(values) > cells.OVERLOAD
            self.flaws.add(f"{role} over range", frame[str(column.index)].filter(overloaded))
            values = np.where(overloaded, np.nan if role == "time" else np.inf, values)
        return values
