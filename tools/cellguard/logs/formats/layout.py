"""Finds the table in the first lines of a log: its separator, header, units and rows."""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from cellguard.errors import CellguardError
from cellguard.logs.formats.head import MAX_COLUMNS, Head, check_width
from cellguard.logs.formats.source import TOP_LINES
from cellguard.logs.words.cells import PADDING, dissect, kind_of
from cellguard.logs.words.names import Name, Rank, read_name
from cellguard.logs.words.units import parse_unit

_HEAD_CELLS = 12_000  # of numbers: enough to know the table, and quick
_SEPARATORS = ("\t", ";", ",", "|", " ")
_CODE_PAGES = ("cp1252", "gb18030", "cp932", "cp1251")
_VALUES = "nt"

# In a line that spaces separate, a label keeps its value and a name keeps its unit.
SPACED_CELL = r'"[^"]*"|[^\s:=]+[:=]\s+\S+|\S+'
_SPACED_NAME = re.compile(r'"[^"]*"|\S+(?:\s+[(\[][^)\]]*[)\]])?')
_SETTING = re.compile(
    r"([^:=]{1,60}[:=] *\d+|\d+\.\d+)[\d.]* ?[^\d\s]{0,6}"
)  # `Rate: 5 Hz`, `0.2us`


@dataclass(frozen=True, kw_only=True)
class Layout(Head):
    wrapped: str  # the quotes or brackets that each whole line is in
    first_line: int
    width: int  # of the usual row
    min_width: int
    indent: int  # leading cells that only the rows of another table fill


def decode(line: bytes) -> str:
    """Only names matter here, so take the code page in which most of them mean something."""
    try:
        return line.decode()
    except UnicodeDecodeError:
        readings = [line.decode(page, "replace") for page in _CODE_PAGES]
    return max(readings, key=lambda text: sum(meaning(re.split("[,;\t]", text[:2000]))))


def meaning(names: Sequence[str], units: Sequence[str] = ()) -> tuple[int, int]:
    """How many of time, voltage and current these names offer, and how many with a unit."""
    known = [name for name in _read_names(names, units) if name.kind != "temperature"]
    return len({name.kind for name in known}), len({name.kind for name in known if name.unit})


def _read_names(names: Sequence[str], units: Sequence[str]) -> list[Name]:
    pairs = zip(names, _padded(list(units), len(names)), strict=True)
    read = (read_name(name, parse_unit(unit) if unit else None) for name, unit in pairs)
    return [name for name in read if name.rank < Rank.DECOY]


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        cells = re.findall(SPACED_CELL, line)
    elif '"' in line and len(line) < csv.field_size_limit() and not line.startswith("{"):
        cells = next(
            csv.reader([line.replace("\r", "")], delimiter=separator, skipinitialspace=True)
        )
    else:
        cells = line.split(separator)
    return [cell.strip(PADDING) for cell in cells[: MAX_COLUMNS + 1]]


def _find_separator(lines: Sequence[str]) -> str:
    """The one that leaves the most digits in cells that make sense."""
    filled = [line[:4000] for line in lines if re.search(r"\w", line)]
    some = filled[:: len(filled) // 30 + 1] + filled[-5:]

    def sense(separator: str) -> int:
        rows = [cells for line in some if len(cells := _split(line, separator)) > 1]
        values = "".join(cell for cells in rows for cell in cells if kind_of(cell) in _VALUES)
        return sum(map(str.isdigit, values))

    scores = {separator: sense(separator) for separator in _SEPARATORS}
    return max(scores, key=lambda separator: scores[separator]) if any(scores.values()) else ";"


def _is_unit_row(cells: Sequence[str]) -> bool:
    texts = [cell for cell in cells if kind_of(cell) == "s"]
    units = [cell for cell in texts if parse_unit(cell) or re.match(r"[(\[]|h+:mm", cell)]
    units = [cell for cell in units if not re.match(r"\w\s*[(\[]", cell)]  # `U (V)` is no µV
    return bool(units) and 2 * len(units) >= len(texts)


def _as_header(line: str, separator: str, shape: str) -> list[str] | None:
    """The line's names, if it has one for every column of values."""
    line = re.sub(r"^\s*(?:#+|//|%|~) *(?=[^\t;,])", "", line)
    ways = [_split(line, other) for other in (separator, *_SEPARATORS) if other != " "]
    spaced = [re.split(r"\s{2,}|\t", line.strip()), _SPACED_NAME.findall(line), line.split()]
    ways = spaced + ways if separator == " " else ways + spaced
    needed = [index for index, kind in enumerate(shape) if kind in _VALUES]
    for number, way in enumerate(ways):
        names = [name.strip(PADDING) for name in way]
        if separator == " " and len(names) == len(shape) - 1 and "tt" in shape:
            names.insert(shape.index("tt"), "date")  # one name over a date and a time
        own = number == 0 and separator != " "
        if len(names) <= needed[-1] or not (own or len(names) == len(shape)):
            continue
        kinds = [kind_of(names[index]) for index in needed]
        if own and "t" in kinds:
            return None  # a row with a word in it, however else it may split
        numbered = kinds[0] == "s" and all(re.fullmatch(r"[1-8]", names[i]) for i in needed[1:])
        if numbered or (2 * kinds.count("s") >= len(kinds) and "t" not in kinds):
            return names
    return None


def _find_header(
    lines: Sequence[str], candidates: Sequence[int], separator: str, shape: str
) -> tuple[int, list[str], list[str]] | None:
    """The last line of the header, the names and the units."""
    found: list[tuple[int, list[str], list[str]]] = []
    for number in candidates:
        cells = _split(re.sub(r"^# *", "", lines[number]), separator)
        follows = found and not "".join(lines[found[-1][0] + 1 : number]).strip(separator + " \r")
        if follows and _is_unit_row(cells) and not found[-1][2]:
            found[-1] = (number, found[-1][1], cells)
        elif names := _as_header(lines[number], separator, shape):
            found.append((number, names, []))
    if not found:
        return None

    def merit(header: tuple[int, list[str], list[str]]) -> tuple[bool, int]:
        names = ["" if _SETTING.fullmatch(name) else name for name in header[1]]
        kinds = {name.kind for name in _read_names(names, header[2])}
        telling = "time" in kinds or (header is found[-1] and kinds >= {"voltage", "current"})
        return telling, min(
            2, sum(meaning(names, header[2])) + bool(header[2])
        )  # then the nearest wins

    best = max(reversed(found), key=merit)
    last, names, units = next(header for header in found if header[1] == best[1])
    if units and names[0].lower() == "source":  # a scope's last setting, and then its header
        names = [units[0], *names[1:]]
    # A scope may list its channels' units in the preamble.
    for row in (row for _, *rows in found for row in rows if row):
        if row[0].lower() == "vertical units" and row not in (names, units):
            listed = ["s", *(cell.rpartition(":")[2] for cell in row[1:])]
            pairs = itertools.zip_longest(units, listed, fillvalue="")
            units = [own if parse_unit(own) else other or own for own, other in pairs]
    return last, names, units


def _weight(shape: str, lines: int) -> float:
    """A preamble may outnumber the rows of a short log, but it has fewer values a line."""
    values = min(8, sum(map(shape.count, _VALUES)))
    is_setting = shape[:1] == "s" and values == 1
    return (lines - 0.9) * values**2 / (4 if is_setting else 1)


def _wrapping(lines: Sequence[str]) -> str:
    for marks in ('""', "[]", "()"):
        inside = f"[^{re.escape(marks)}]*"
        whole = re.compile(f"{re.escape(marks[0])}(?={inside}[,;\t]){inside}{re.escape(marks[1])}")
        found = list(filter(whole.fullmatch, lines))
        if 2 * len(found) > sum(map(bool, lines)) and re.search(r"[;\t.]|,.*,", found[-1]):
            return marks
    return ""


def find_layout(top: Sequence[bytes]) -> Layout:
    lines = [decode(line).rstrip("\r") for line in top]
    if not any(line.strip() for line in lines):
        blank = f"the first {TOP_LINES:,} lines are empty, which is the limit"
        raise CellguardError(blank if len(lines) == TOP_LINES else "the file is empty")
    wrapped = _wrapping(lines)
    lines = [line.strip(wrapped) for line in lines]
    separator = _find_separator(lines)

    table, shapes = [], []
    budget = _HEAD_CELLS
    for line in lines:
        cells = _split(line, separator)
        table.append(cells)
        shapes.append("".join(map(kind_of, cells)))
        budget -= shapes[-1].count("n")
        if budget < 0 and len(table) > 50:
            break
    shape, lines_like_it = max(Counter(shapes).items(), key=lambda item: _weight(*item))
    check_width(len(shape))
    if not _weight(shape, lines_like_it):
        raise CellguardError(
            f"no rows of numbers in the first {TOP_LINES:,} lines: give --numbers if they stand "
            "among other text"
        )

    def is_data(other: str) -> bool:
        kinds = [b for a, b in zip(shape, other, strict=False) if a in _VALUES]
        known = sum(a == b for a, b in zip(shape, other, strict=False) if a in _VALUES)
        return "s" not in kinds and 2 * known >= sum(map(shape.count, _VALUES))

    like_data = {other: is_data(other) for other in set(shapes)}
    usual = [number for number, other in enumerate(shapes) if other == shape]
    above = range(usual[len(usual) // 2])
    candidates = [n for n in above if "s" in shapes[n] and not like_data[shapes[n]]]
    header = _find_header(lines, candidates, separator, shape)
    last, names, units = header or (
        next(n for n, s in enumerate(shapes) if like_data[s]) - 1,
        [],
        [],
    )
    if not header:
        names = [dissect(cell)[0] for cell in table[usual[0]]]
    indent = len(shape) - len(shape.lstrip("e")) if header else 0
    indent = next((index for index in range(indent) if names[index]), indent)

    width = max(len(shape), len(names))
    data = [n for n in range(last + 1, len(table)) if like_data[shapes[n]]]
    data = [n for n in data if not any(table[n][:indent])]
    if not data:
        raise CellguardError(f"no rows of numbers under the header in line {last + 1}")
    lengths = sorted(len(shapes[n].rstrip("es")) for n in data)
    return Layout(
        separator=separator,
        wrapped=wrapped,
        first_line=last + 1,
        names=_padded(names, width),
        units=_padded(units, width),
        rows=[_padded(table[n], width) for n in data],
        preamble=lines[: last + 1],
        width=len(shape),
        min_width=lengths[len(lengths) // 4],
        indent=indent,
        rows_above=sum(number < last for number in usual),
    )


def _padded(cells: list[str], width: int) -> list[str]:
    return (cells + [""] * width)[:width]
