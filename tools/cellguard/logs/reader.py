"""Reads any log as samples in SI units, and keeps an account of how."""

import contextlib
import dataclasses
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TypeVar

import numpy as np

from cellguard.errors import CellguardError
from cellguard.logs.account import Rival
from cellguard.logs.ahead import read_ahead
from cellguard.logs.columns.headerless import name_columns
from cellguard.logs.columns.picker import Picker
from cellguard.logs.columns.table import Table
from cellguard.logs.current.amperes import Current, state_column
from cellguard.logs.current.outline import Outline
from cellguard.logs.formats.detect import open_format
from cellguard.logs.formats.head import Log
from cellguard.logs.formats.long import widened, with_late_readings
from cellguard.logs.formats.source import open_source
from cellguard.logs.options import Options
from cellguard.logs.samples import CELL_RANGE_V, ROLES, Block, Floats, Samples, held, rounded
from cellguard.logs.timing import sequence
from cellguard.logs.timing.base import ROW_NUMBER, pick_time
from cellguard.logs.timing.unit import judge
from cellguard.logs.words.instruments import NATIVE

ASSUMED_CELL_V = 3.7
_MAX_DURATION_S = 1e10
_NO_READING_V = 1.5  # an input that is not yet connected may float this high
_JUMP_V = 0.5  # in one row. A flat cell that is charged comes up more slowly

T = TypeVar("T")


@dataclasses.dataclass
class Tally:
    """What one pass gave. Ranges are in SI units, with discharge positive."""

    rows: int = 1
    duration_us: int = 0
    repeats: int = 0
    longest_gap_us: int = 0
    ranges: dict[str, tuple[float, float]] = dataclasses.field(default_factory=dict)
    first_reading_s: float | None = None  # if the voltage starts at about 0, and then jumps up

    def add(self, time_s: Floats, samples: Samples) -> None:
        gaps_us = np.diff(samples.time_us)
        self.rows += len(gaps_us)
        self.duration_us += int(samples.time_us[-1] - samples.time_us[0])
        self.repeats += int(np.count_nonzero(time_s[1:] == time_s[:-1]))
        self.longest_gap_us = int(gaps_us.max(initial=self.longest_gap_us))
        cell_v, seen_v = samples.cell_v, self.ranges.get("voltage")
        if cell_v is not None and (seen_v[1] if seen_v else cell_v[0]) < _NO_READING_V:
            row = int(np.argmax(cell_v >= CELL_RANGE_V[0]))
            if row and cell_v[row] - cell_v[row - 1] > _JUMP_V:
                self.first_reading_s = max(int(samples.time_us[row]), 1) / 1e6
        for role, values in zip(ROLES, list(vars(samples).values())[1:], strict=True):
            if values is not None:
                low, high = float(values.min()), float(values.max())
                seen = self.ranges.get(role, (low, high))
                self.ranges[role] = min(low, seen[0]) + 0.0, max(high, seen[1]) + 0.0


class Reader:
    """One way to read a log."""

    def __init__(self, log: Log, options: Options) -> None:
        self._log = log
        self.fraction_read = log.fraction_read
        self.picker = picker = Picker(log.head, options)
        name_columns(picker)
        self.options, self.remarks = picker.options, picker.remarks
        self.columns = picker.readings()
        if not self.columns.keys() & {"voltage", "current"}:
            raise picker.refuse(
                "no column is plainly a voltage or a current"
                if any(log.head.names)
                else "it has no header",
                "--time-column, --voltage-column and --current-column for those that it has, "
                "with --numbers if one column holds several",
            )
        if "voltage" in self.columns and options.cell_v is not None:
            raise CellguardError("the log has a voltage: give --voltage-column none with --cell-v")
        cell_v = ASSUMED_CELL_V if options.cell_v is None else options.cell_v
        self.assumed_cell_v = None if "voltage" in self.columns else cell_v
        self._firsts = {role: column.numbers() for role, column in self.columns.items()}
        self._time = pick_time(picker)
        time = self._time.column if self._time else None
        if time:
            self.columns = {"time": time, **self.columns}
        used = [column.index for column in self.columns.values()]
        if len(set(used)) < len(used) or (time and time.date_index in used):
            raise picker.refuse("one column is taken twice", "each its own, or `none`")
        current = self.columns.get("current")
        self.current = Current(current, picker) if current else None
        unused = (column for column in picker.columns if column.index not in used)
        self._state = state_column(unused) if current and picker.instrument is not NATIVE else None

    def rival(self, changes: Rival) -> "Reader":
        return Reader(self._log, dataclasses.replace(self.options, **changes))

    def read(self, consume: Callable[[Iterator[Samples]], T]) -> T:
        """The current's sign and the units may show only late in a log. So `consume` gets it as far
        as they are known, and again if that was wrong. Returns its last result."""
        while True:
            read = {role: c for role, c in self.columns.items() if c.index != ROW_NUMBER}
            self._table = Table(self._log, read, self._state, self.options)
            self.flaws, self.tally = self._table.flaws, Tally()
            self._outline = Outline()
            self._in_range: dict[str, float] = {}
            result = consume(self._samples())
            if not self._reconsider():
                return result

    def _samples(self) -> Iterator[Samples]:
        """One pass, in blocks. Each starts with the last row of the one before."""
        time, flaws = self.columns.get("time"), self.flaws
        scale_s = 1 / (self.options.sample_rate or 1)
        if time and not time.is_clock:
            scale_s = time.scale
        start, row = None, 0
        with contextlib.closing(read_ahead(self._table.blocks())) as read:
            blocks: Iterator[Block] = read
            if self._log.head.quantities:
                blocks = sequence.merged(read, flaws)
            elif self._time and self._time.backwards:
                blocks = sequence.newest_last(read)
            blocks = sequence.complete(blocks, flaws, self._firsts)
            for block in sequence.in_sequence(blocks, flaws, scale_s):
                start = block["time"][0] if start is None else start
                time_s = block["time"] - start
                time_s *= scale_s
                rows = {"time": time_s, **self._in_si(row, time_s, block)}
                row += len(time_s) - 1
                if rows := sequence.within(rows, self.options.from_s, self.options.to_s):
                    time_us = rounded(rows["time"], 1e6, np.int64)
                    samples = Samples(time_us, *map(rows.get, ROLES))
                    self.tally.add(rows["time"], samples)
                    yield samples
        if start is None:
            raise CellguardError("no row has both a time and a reading")
        if not self.tally.ranges:
            raise CellguardError(f"it ends at {time_s[-1]:g} s: give an earlier --from-s")
        self._refuse_many_flaws(max(2, (row + 1) / 4))

    def _in_si(self, row: int, time_s: Floats, block: Block) -> Block:
        if time_s[-1] > _MAX_DURATION_S:
            raise CellguardError(f"it lasts {time_s[-1]:g} s: give --time-column or --time-unit")
        values, over = {}, {}
        for role in block.keys() & ROLES:
            if self.flaws[f"{role} over range"]:
                over[role] = np.isinf(block[role])
                first = self._in_range.get(role, [*self._firsts[role][:1], 0.0][0])
                block[role] = held(block[role], ~over[role], first)
            self._in_range[role] = block[role][-1]
            if role != "current":
                values[role] = self.columns[role].in_si(block[role])
        if self.current:
            values["current"] = self.current.amperes(row, time_s, values.get("voltage"), block)
        if "voltage" in values and self._time and not self._time.proven:
            # With no current, the load is taken to be steady.
            current_a = values["current"] if self.current else np.ones(len(time_s))
            self._outline.add(row, time_s, values["voltage"], current_a)
        given = {"current": self.options.over_range_a, "voltage": self.options.over_range_v}
        for role in over:
            if (value := given.get(role)) is not None:
                values[role] = np.where(over[role], value, values[role])
        return values

    def _refuse_many_flaws(self, too_many: float) -> None:
        """A few are accidents. Many mean that the log is not what it was taken for."""
        flaws = self.flaws
        if flaws["strays"] > too_many:
            raise CellguardError(
                f"the time jumps in {flaws['strays']:,} rows: give --time-column or --sample-rate"
            )
        for role, column in self.columns.items():
            if flaws[role] > too_many and not self._log.head.quantities:
                raise CellguardError(
                    f"{flaws[role]:,} cells of {column.title!r} are not numbers, such "
                    f"as {flaws.examples[role]!r}: fix them, or give --{role}-column"
                )

    def _reconsider(self) -> bool:
        """After a whole pass: whether it must be read again. Raises if it cannot be read."""
        time, current = self._time, self.current
        if (voltage := self.columns.get("voltage")) and self.options.voltage_column is None:
            self.picker.refuse_a_signal(voltage, *self.tally.ranges["voltage"], lone=not current)
        if current and current.reconsider():
            return True
        if not time or time.proven:
            return False
        in_amperes = bool(current and not current.rests_on_time)
        column = judge(self.picker, time, self._outline, in_amperes)
        self._time, self.columns["time"] = time._replace(proven=True, question=None), column
        return column.unit != time.column.unit


def name_of(log: str | Path) -> str:
    return "standard input" if log == "-" else str(log)


@contextlib.contextmanager
def open_log(log: str | Path, options: Options) -> Iterator[Reader]:
    """A file, or standard input for `-`. Every error while it is open names it."""
    try:
        with open_source(log) as source, contextlib.ExitStack() as stack:
            table = with_late_readings(open_format(source, options, stack))
            yield Reader(widened(table, options), options)
    except CellguardError as error:
        raise CellguardError(f"{name_of(log)}: {error}") from error
