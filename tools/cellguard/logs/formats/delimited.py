"""Text with separators: read fast where the rows are regular, and else carefully."""

import re
from collections.abc import Collection, Iterator

import numpy as np
import polars as pl

from cellguard.logs.ahead import map_ahead
from cellguard.logs.formats.head import Column, Flaws, indices
from cellguard.logs.formats.layout import SPACED_CELL, Layout, find_layout
from cellguard.logs.formats.source import POLARS_ERRORS, Source, Waste, lines_of
from cellguard.logs.words import cells

_THREADS = 3  # with one block at a time, polars leaves the cores idle at its start and its end
_NEITHER_QUOTE_NOR_END = bytes(set(range(256)) - set(b'"\n'))


class Delimited:
    def __init__(self, source: Source) -> None:
        self._source = source
        self.fraction_read = source.fraction_read
        self.head = find_layout(source.top)

    def frames(
        self, numbers: Collection[Column], others: Collection[int], flaws: Flaws
    ) -> Iterator[pl.DataFrame]:
        parser, waste = _Parser(self.head, numbers, others, flaws), Waste()
        for block, frame in map_ahead(parser.read_quickly, self._blocks(), _THREADS):
            frame = parser.read_odd(block) if frame is None else frame
            waste.add(block, _count_rows(frame))
            yield frame

    def _blocks(self) -> Iterator[bytes]:
        skip = self.head.first_line
        for block in self._source.blocks():
            if skip:
                *lines, block = block.split(b"\n", skip)
                skip -= len(lines)
            if not skip:
                yield block


class _Parser:
    def __init__(
        self, layout: Layout, numbers: Collection[Column], others: Collection[int], flaws: Flaws
    ) -> None:
        self._layout, self._flaws = layout, flaws
        self._numbers = {column.index for column in numbers}
        self._texts = set(others)
        self._wanted = indices(numbers, others)
        # A summary row often has a word where the others have their number.
        first = [] if 0 in self._numbers else layout.column(0)
        self._numbered = len(first) > 1 and all(map(cells.is_number, first))
        marks = {column.decimal for column in numbers} - {None}
        self._has_blanks = False  # looking for `N/A` takes time, so wait until a block needs it
        self._decimal_comma = marks == {"comma"}
        self._may_be_regular = len(marks) < 2 and not (
            layout.wrapped
            or layout.indent
            or any(c.label or c.unit_index is not None for c in numbers)
            or any(cells.first_grouped(c.sample, c.decimal) for c in numbers)
        )

    def read_quickly(self, block: bytes) -> tuple[bytes, pl.DataFrame | None]:
        """The block, and its rows if all are regular. It counts no flaws, so any thread may ask."""
        if not self._may_be_regular:
            return block, None
        if self._layout.separator == " ":
            block = _single_spaced(block)
        return block, self._read_regular(block)

    def read_odd(self, block: bytes) -> pl.DataFrame:
        if not self._may_be_regular:
            return self._read_carefully(block)
        self._has_blanks = True
        # A few odd lines should not slow down all that came with them.
        usual, odd = _without_short_lines(block, self._layout)
        frame = self._read_regular(usual) if usual else None
        if frame is None:
            return self._read_carefully(block)
        self._flaws.add("lines", self._lines(odd))
        return frame

    def _read_regular(self, block: bytes) -> pl.DataFrame | None:
        """None unless every line is as wide as usual, with numbers where they belong."""
        layout = self._layout
        numbers = self._numbers | ({0} - self._texts if self._numbered else set())
        kinds = [pl.Float64 if index in numbers else pl.String for index in range(layout.width)]
        wanted = self._wanted
        if wanted[-1] >= layout.width or _has_stray_quote(block):
            return None
        try:
            frame = pl.scan_csv(
                block,
                has_header=False,
                separator=layout.separator,
                schema={str(index): kind for index, kind in enumerate(kinds)},
                decimal_comma=self._decimal_comma,
                null_values=list(cells.BLANKS) if self._has_blanks else None,
                encoding="utf8-lossy" if self._texts else "utf8",
            )
            table = frame.select(map(str, sorted(numbers.union(wanted)))).collect()
        except POLARS_ERRORS:
            return None
        # polars refuses a long line if it reads every column, and fills a short one with nulls.
        if table.width < layout.width or table[:, -1].has_nulls():
            separators = np.count_nonzero(np.frombuffer(block, np.uint8) == ord(layout.separator))
            if separators != table.height * (layout.width - 1):
                return None
        return table

    def _read_carefully(self, block: bytes) -> pl.DataFrame:
        layout = self._layout
        lines = self._lines(block)
        cut_off = len(lines) and not block.endswith(b"\n")
        rows = self._split(lines, quoted=b'"' in block)

        def cell(index: int) -> pl.Series:
            return cells.as_text(rows.list.get(index, null_on_oob=True))

        fits = rows.list.len() >= layout.min_width
        if cut_off and rows.list.len()[-1] < layout.width:
            fits[-1] = False  # its last number may have lost digits
        extra = cell(len(layout.names))
        wide = cells.to_numbers(extra, None).is_not_null()
        # Two lines may run together, but three such lines in a row have gained a column.
        amperes = extra.str.contains(r"\d ?[muµ]?A$")
        for flaw, gained in (("wide", wide), ("unnamed current", amperes)):
            self._flaws.add(flaw, lines.filter(gained & gained.shift(1) & gained.shift(2)))
        fits &= ~wide
        for index in range(layout.indent):
            fits &= cell(index).is_null()
        if self._numbered:
            fits &= ~cell(0).str.contains(r"^[^\d]*$").fill_null(False)
        self._flaws.add("lines", lines.filter(~fits))
        rows = rows.filter(fits)
        return pl.DataFrame({str(index): cell(index) for index in self._wanted})

    def _lines(self, block: bytes) -> pl.Series:
        """Those that are not blank."""
        lines = lines_of(block)
        return lines.filter(lines.str.strip_chars(cells.PADDING + self._layout.separator) != "")

    def _split(self, lines: pl.Series, quoted: bool) -> pl.Series:
        separator = self._layout.separator
        if self._layout.wrapped:
            return lines.str.strip_chars(self._layout.wrapped).str.split(separator)
        if separator == " ":
            return lines.str.extract_all(SPACED_CELL)
        if not quoted:
            return lines.str.split(separator)
        mark = re.escape(separator).replace("\\\t", r"\t")
        rows = (lines + separator).str.extract_all(rf'(?:"[^"]*"|[^{mark}])*{mark}')
        return rows.list.eval(pl.element().str.strip_suffix(separator))


def _count_rows(frame: pl.DataFrame) -> int:
    """Those with a digit in the column that has most."""
    return max(
        column.count() if column.dtype.is_numeric() else int(column.str.contains("[0-9]").sum())
        for column in frame
    )


def _has_stray_quote(block: bytes) -> bool:
    """polars would take the lines up to the next quote for one cell."""
    if b'"' not in block:
        return False
    return b'"' in block.translate(None, _NEITHER_QUOTE_NOR_END).replace(b'""', b"")


def _without_short_lines(block: bytes, layout: Layout) -> tuple[bytes, bytes]:
    """The block less the lines with too few cells to be rows, and those lines."""
    if not block.endswith(b"\n"):
        return b"", b""
    data = np.frombuffer(block, np.uint8)
    ends = np.flatnonzero(data == ord("\n")) + 1
    before = np.flatnonzero(data == ord(layout.separator)).searchsorted(ends)
    short = np.diff(before, prepend=0) + 1 < layout.min_width
    in_short = np.repeat(short, np.diff(ends, prepend=0))
    return data[~in_short].tobytes(), data[in_short].tobytes()


def _single_spaced(block: bytes) -> bytes:
    """Columns that white space lines up, with one space between them and none at the ends."""
    data = np.frombuffer(b"\n" + block.replace(b"\t", b" ").replace(b"\r", b" "), np.uint8)
    space = data == ord(" ")
    data = data[~(space & np.append(space[1:] | (data[1:] == ord("\n")), True))]
    return bytes(data).replace(b"\n ", b"\n")[1:]
