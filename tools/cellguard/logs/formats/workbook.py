"""Excel workbooks. The sheet that holds the log is written out as text, and read as any text is,
so that titles, unit rows and summary rows work alike."""

import contextlib
import datetime
import functools
import io
import itertools
import re
import tempfile
import warnings
import zipfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import IO, Any

from cellguard.errors import CellguardError
from cellguard.logs.formats.delimited import Delimited
from cellguard.logs.formats.head import MAX_COLUMNS, Log
from cellguard.logs.formats.layout import Layout, find_layout, meaning
from cellguard.logs.formats.source import TOP_LINES, Source, reading
from cellguard.logs.options import Options
from cellguard.logs.words.names import plain

Sheet = Callable[[], Iterator[Sequence[Any]]]

MAX_SHEETS = 100
MAX_HELD_BYTES = 100_000_000  # of what a library keeps whole: shared text, styles, an .xls
_MAX_ROWS = 1 << 20
_MAX_SQUEEZE = 200  # a sheet of readings packs to a tenth or so
_FULL_ROWS = 65_000  # from here on, an export may go on in another sheet
_DAY_ZERO = datetime.datetime(1899, 12, 31)


def open_xlsx(
    path: Path, archive: zipfile.ZipFile, options: Options, stack: contextlib.ExitStack
) -> Log:
    import openpyxl

    for file in archive.infolist():
        streamed = "worksheets/" in file.filename and file.filename.endswith(".xml")
        limit = max(MAX_HELD_BYTES, file.compress_size * _MAX_SQUEEZE * streamed)
        if file.file_size > limit and file.filename.endswith((".xml", ".rels")):
            raise CellguardError(
                f"{file.filename} unpacks to more than the limit of {limit:,} bytes: "
                "save the sheet as CSV"
            )

    def rows(sheet: Any) -> Any:
        sheet.reset_dimensions()  # some writers state them wrongly
        return sheet.iter_rows(values_only=True)

    with _reading():
        stream = stack.enter_context(path.open("rb"))  # by name, it would insist on the suffix
        book = openpyxl.load_workbook(stream, read_only=True, data_only=True, keep_links=False)
        sheets = {sheet.title: functools.partial(rows, sheet) for sheet in book.worksheets}
        return _open(sheets, options, stack)


def open_xls(source: Source, options: Options, stack: contextlib.ExitStack) -> Log:
    import xlrd

    def value(cell: Any) -> Any:
        if cell.ctype != xlrd.XL_CELL_DATE:
            return None if cell.ctype == xlrd.XL_CELL_ERROR else cell.value
        moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
        return moment.time() if cell.value < 1 else moment

    def rows(name: str) -> Iterator[list[Any]]:
        sheet = book.sheet_by_name(name)
        book.unload_sheet(name)
        return ([value(cell) for cell in row] for row in sheet.get_rows())

    path = source.as_file(stack)
    if path.stat().st_size > MAX_HELD_BYTES:
        raise CellguardError(f"an .xls has a limit of {MAX_HELD_BYTES:,} bytes: save it as .xlsx")
    with _reading():
        book = xlrd.open_workbook(path, io.StringIO(), on_demand=True, ragged_rows=True)
        stack.callback(book.release_resources)
        sheets = {name: functools.partial(rows, name) for name in book.sheet_names()}
        return _open(sheets, options, stack)


@contextlib.contextmanager
def _reading() -> Iterator[None]:
    # Both libraries let any error of their parsers through.
    with (
        reading("this spreadsheet cannot be read ({}): save it as CSV", (Exception,)),
        warnings.catch_warnings(action="ignore"),
    ):
        yield


def _open(sheets: Mapping[str, Sheet], options: Options, stack: contextlib.ExitStack) -> Log:
    headers = _candidates(sheets, options)
    folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
    copies = {
        name: stack.enter_context((folder / str(number)).open("w+b"))
        for number, name in enumerate(headers)
    }
    heights = {name: _write(sheets[name](), copies[name]) for name in headers}
    longest = max(heights, key=lambda name: heights[name])
    first, *later = alike = [name for name in headers if headers[name] == headers[longest]]
    if any(heights[name] < _FULL_ROWS for name in alike[:-1]):
        raise CellguardError(f"more than one sheet holds a log: give --sheet {_listed(alike)}")
    text = copies[first]
    for name in later:
        copies[name].seek(0)
        text.writelines(itertools.islice(copies[name], _layout(sheets[name]).first_line, None))
    log = Delimited(Source(text, text.tell()))
    if others := [name for name in headers if name not in alike]:
        log.head.warnings.append(
            f"Sheet {first!r} is read, as the longest. Give --sheet for {_listed(others)}."
        )
    return log


def _candidates(sheets: Mapping[str, Sheet], options: Options) -> dict[str, list[str]]:
    """The headers of the sheets that look most like a log."""
    if (wanted := options.sheet) is not None:
        found = [name for name in sheets if name == wanted]
        found = found or [name for name in sheets if plain(name) == plain(str(wanted))]
        found = found or [name for n, name in enumerate(sheets, 1) if str(n) == str(wanted)]
        if not found:
            raise CellguardError(f"no sheet {wanted!r}: give --sheet {_listed(list(sheets))}")
        return {found[0]: []}
    if len(sheets) > MAX_SHEETS:
        raise CellguardError(f"more than the limit of {MAX_SHEETS} sheets: give --sheet")
    headers, merits = {}, {}
    for name, sheet in sheets.items():
        with contextlib.suppress(CellguardError):
            layout = _layout(sheet)
            headers[name], merits[name] = layout.names, meaning(layout.names, layout.units)[0]
    if not headers:
        raise CellguardError("no sheet has rows of numbers")
    enough = min(2, max(merits.values()))
    return {name: header for name, header in headers.items() if merits[name] >= enough}


def _listed(names: Sequence[str]) -> str:
    return " or ".join(map(repr, names[:20])) + " ..." * (len(names) > 20)


def _layout(sheet: Sheet) -> Layout:
    top = io.BytesIO()
    _write(itertools.islice(sheet(), TOP_LINES), top)
    return find_layout(top.getvalue().splitlines())


def _write(rows: Iterator[Sequence[Any]], file: IO[bytes]) -> int:
    """Returns how many rows are not empty."""
    height = width = 0
    for row in itertools.islice(rows, _MAX_ROWS):
        row = row[: MAX_COLUMNS + 1]
        beside_time = any(isinstance(cell, datetime.time) for cell in row)
        if line := "\t".join([_text(cell, beside_time) for cell in row]).rstrip("\t"):
            # A row leaves out its last cells if they are empty, and would pass for a cut line.
            width = max(width, line.count("\t"))
            line += "\t" * (width - line.count("\t"))
            file.write(line.encode(errors="replace") + b"\n")
            height += 1
    return height


def _text(cell: Any, beside_time: bool) -> str:
    if isinstance(cell, float):
        text = repr(cell).removesuffix(".0")
        return text + "0" if text[-4:-3] == "." and "e" not in text else text  # not a thousand
    if isinstance(cell, datetime.datetime):
        if cell.year > 1904:
            is_day = beside_time and cell.time() == datetime.time()
            return cell.date().isoformat() if is_day else cell.isoformat(" ", "microseconds")
        cell -= _DAY_ZERO  # a duration of over a day, in the format of a time
    if isinstance(cell, datetime.timedelta):
        minutes, seconds = divmod(abs(cell.total_seconds()), 60)
        return f"{'-' * (cell.days < 0)}{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    if isinstance(cell, datetime.time):
        return cell.isoformat("microseconds")
    return "" if cell is None else re.sub(r'[\x00-\x1f"]+', " ", str(cell))
