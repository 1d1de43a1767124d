"""Text as a sketch prints it to a serial monitor. It is written out again as a table, or as JSON
Lines, and read as those are."""

import contextlib
import functools
import itertools
import json
import re
from collections import Counter
from collections.abc import Iterable, Iterator

from cellguard.errors import CellguardError
from cellguard.logs.formats import jsonlines
from cellguard.logs.formats.delimited import Delimited
from cellguard.logs.formats.head import Log, check_width
from cellguard.logs.formats.layout import decode
from cellguard.logs.formats.source import Source, Waste, written
from cellguard.logs.options import Options
from cellguard.logs.words.cells import BEYOND, DIGITS, OVER_RANGE, dissect, is_number
from cellguard.logs.words.names import is_reading, read_name
from cellguard.logs.words.units import parse_unit

Line = tuple[str, str]  # the monitor's time, if it shows one, and what the sketch printed

_STAMP = "Monitor time"
_END = "\0"  # which no line has
_SOME_LINES = 300  # the last of the first lines, which tell what kind of text it is
_ROW_S = 0.5  # lines that are further apart are not one row
_CLOCK = r"(?:\d{4}-\d\d-\d\d[ T])?\d\d?:\d\d:\d\d(?:\.\d+)?"
# The Arduino monitor's `time ->`, a terminal's `[time]`, and ESPHome's `[time][level][tag]:`.
_PREFIX = re.compile(
    rf"(?:\[({_CLOCK})\]|({_CLOCK})(?: -?>|(?= [^\W\d][^:=,;]*[:=])))? ?(?:\[[A-Z]+\]\[.*?\]: ?)?"
)
_ROW = re.compile(r"(^|[,;|\t])\W*\d")  # a cell starts with a number
_COLOUR = re.compile(r"\x1b\[[\d;]*m")
_VALUE = re.compile(
    r"""(?:: Sending state|>>|[:=])\s*["']?"""
    rf"({_CLOCK}|(?:{OVER_RANGE}|{BEYOND}|(?i:nan))(?=[muµ]?[AV]?\W)|{DIGITS}(?<=\d)(?!\d))"
)
_WORD = re.compile(r'"?\s*[:=]\s*([^\s\d,;|]+)(?![^\s,;|])')
_UNNAMED_AMPERES = re.compile(rf"(?<=[\s,;|(]){DIGITS} ?[muµ]?A\b")  # `Battery: 3.9 V 45 mA`
# The INA219_WE, INA226_WE and pi-ina219 libraries' examples say this in a line of its own.
_OVERFLOW = re.compile(r"(?i)(?:current )?(?:overflow|out of range)\b")
_NUMBER = (
    rf"{_CLOCK}(?= )|(?:{OVER_RANGE}|nan)(?!\w|[:=] )"
    r"|[-+]?(?:\d+MARK?\d*|MARK\d+)(?:[eE][-+]?\d+)?(?: ?[muµ]?[AV](?![\w.+-]))?"
)


def open_text(source: Source, options: Options, stack: contextlib.ExitStack) -> Log:
    """Any text. What is a table as it stands is read so, and keeps its columns' numbers."""
    some = list(map(_parted, source.top[-_SOME_LINES:]))
    names = set() if options.numbers else _repeated_names(text for _, text in some)
    is_stamped = 2 * sum(bool(stamp) for stamp, _ in some) > sum(bool(text) for _, text in some)
    # Columns that are given by number, but that no table has, can only mean the bare numbers.
    told = sum(str(each).isdecimal() for each in (options.voltage_column, options.current_column))
    table, printed = None if options.numbers else _table(source), None
    if is_stamped and not options.numbers:
        printed = _table(written((_parted(line)[1] for line in source.top), stack))
        is_named = not told if names else printed and any(printed.head.names)
        if table and (is_named or not re.fullmatch(_CLOCK, table.head.rows[0][0])):
            table = None
    if table and len(table.head.numeric()) >= max(told, len(names)):
        labels = [dissect(cell)[0] for cell in table.head.rows[0]]
        if names <= set(labels) or (table.head.names != labels and table.head.separator != " "):
            return table
    if names:
        source = written(map(json.dumps, _records(_lines(source))), stack)
        return jsonlines.recognise(source) or Delimited(source)
    if printed and len(printed.head.numeric()) >= told:
        source = written(_stamped_last(_lines(source), printed.head.separator), stack)
    elif told or options.numbers:
        source = written(_numbers(_lines(source), options), stack)
    return Delimited(source)


def _table(source: Source) -> Delimited | None:
    with contextlib.suppress(CellguardError):
        return Delimited(source)
    return None


def _parted(line: bytes) -> Line:
    text = _COLOUR.sub("", decode(line)).rstrip("\r")
    prefix = _PREFIX.match(text)
    assert prefix
    return prefix[1] or prefix[2] or "", text[prefix.end() :]


def _lines(source: Source) -> Iterator[Line]:
    waste = Waste()
    for block in source.blocks():
        waste.add(block, len(re.findall(rb"\d.*", block)))
        yield from map(_parted, block.removesuffix(b"\n").split(b"\n"))


@functools.lru_cache(maxsize=4096)
def _between(text: str) -> tuple[str, str]:
    """The text after a value as its unit, and the name of the next value."""
    *before, name = re.split(r"[,;|\t]", text)
    unit, _, rest = (before[0] if before else name).strip(" \"'}").partition(" ")
    if not (parse_unit(unit) and (before or rest)):
        return "", name.strip(" \"'{>")
    return unit, (name if before else rest).strip(" \"'{>")


def _pairs(text: str) -> dict[str, str]:
    """`name: value unit`, any number of times. A line that starts with a number has none."""
    first, *parts = _VALUE.split(text[:4000] + ";")
    if _ROW.search(first):
        return {}
    pairs: dict[str, str] = {}
    name = _between(";" + first)[1]
    for value, after in zip(parts[::2], parts[1::2], strict=True):
        unit, following = _between(_UNNAMED_AMPERES.sub(";", after))
        name += f" {len(pairs) + 1}" * (name in pairs)  # a second sensor's
        pairs[name] = "" if value.lower() == "nan" else f"{value} {unit}".strip()
        is_cell = unit == "V" and re.match(r"[0-4]\b", value)  # and no range, as `32 V, 2 A` is
        if is_cell and (amperes := _UNNAMED_AMPERES.search(after)):
            pairs[f"{name} current"] = amperes[0]
        name = following
    return pairs


def _words(text: str, names: Iterable[str]) -> dict[str, str]:
    """What stands in place of a known name's number, as in `Current: ERR`."""
    afters = {name: text.partition(name)[2] for name in names if name}
    return {name: word[1] for name, after in afters.items() if (word := _WORD.match(after))}


def _repeated_names(texts: Iterable[str]) -> set[str]:
    """The names that come again, if their readings outnumber the rows of any table."""
    names: Counter[str] = Counter()
    readings, rows = set(), 0
    for text in texts:
        pairs = _pairs(text)
        names.update(pairs.keys())
        readings |= {name for name, value in pairs.items() if is_reading(name, value)}
        rows += not pairs and bool(_ROW.search(text))
    repeated = {name for name in names if names[name] > 1}
    return repeated if sum(names[name] for name in repeated & readings) > rows else set()


def _records(lines: Iterable[Line]) -> Iterator[dict[str, str]]:
    """A row ends where a name comes again or the time moves on. A reading holds until the next."""
    held: dict[str, str] = {}
    row: dict[str, str] = {}
    since = ""
    for stamp, text in itertools.chain(lines, [("", _END)]):
        pairs = _words(text, held) | _pairs(text)
        if stamp and text.startswith("'"):  # ESPHome's uptime is a sensor, which rows may lack
            pairs = {name: value for name, value in pairs.items() if not _is_time(name)}
        is_later = stamp and since and abs(_seconds(stamp) - _seconds(since)) > _ROW_S
        if text == _END or is_later or row.keys() & pairs.keys():
            if any(map(is_reading, row, row.values())):
                yield held | row | ({_STAMP: since} if since else {})
            held |= {name: value for name, value in row.items() if not _is_time(name)}
            row = {}
        since = since if row else stamp
        row |= pairs
        if not pairs and _OVERFLOW.match(text):
            row |= {name: "overflow" for name in held | row if read_name(name).kind == "current"}
        check_width(len(held) + len(row))


def _is_time(name: str) -> bool:
    return read_name(name).kind == "time"


def _seconds(stamp: str) -> float:
    hours, minutes, seconds = stamp.split(":")
    return int(hours[-2:]) * 3600 + int(minutes) * 60 + float(seconds)


def _stamped_last(lines: Iterable[Line], separator: str) -> Iterator[str]:
    """The time goes last, so that the sketch's own columns keep their numbers."""
    for stamp, text in lines:
        cells = text.split(separator.strip(" ") or None)
        is_row = any(is_number(cell.strip()) for cell in cells)
        yield text and f'{text}{separator}"{stamp if is_row else _STAMP}"'


def _numbers(lines: Iterable[Line], options: Options) -> Iterator[str]:
    """Each number of a line as a column. A line with no digit may be the header."""
    number = re.compile(_NUMBER.replace("MARK", "," if options.decimal == "comma" else r"\."))
    for stamp, text in lines:
        if re.search(r"\d", text):
            yield "\t".join(filter(None, [*number.findall(text), stamp]))
        else:
            yield re.sub("[:,;|]", "\t", text) + f"\t{_STAMP}" * bool(stamp and text)
