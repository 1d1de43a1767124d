"""Single cells: whether one holds a value, and the numbers in a column of them."""

import math
import re
from collections.abc import Iterable
from typing import Literal

import polars as pl

from cellguard.logs.words.units import UNITS, Unit, parse_unit

Decimal = Literal["point", "comma"]

OVERLOAD = 1e30  # meters write 9.9E37 for a reading out of range
BLANKS = ("", "N/A", "n/a", "NA", "#N/A", "NaN", "nan", "NAN", "null", "NULL", "None", "-", "--")
PADDING = " \t\r\"'{}\u00a0\ufeff="  # `="1.5"` is how a spreadsheet keeps text

# The regular expressions here suit both Python and polars.
_LABEL = r"""(?:([^\d\s:=+.,"-][^:="]*)"?\s*[:=]\s*"?)?"""
OVER_RANGE = (
    r"[-+−]?(?:∞|\.?[O0][./]?L\.?|1\.#INF0*"
    r"|(?i:inf(?:inity)?|ov[fr]|ovld?|ofl|over(?:load|flow|[ _-]?range)?|out ?of ?range))"
)
NO_READING = r"\d|(?i)^(?:unavailable|unknown|undefined|none|null|nan)\b"  # or a garbled one
DIGITS = r"[-+−]?(?:\d+(?:[.,' \u00a0\u202f’]\d{3})*(?:[.,]\d*)?|[.,]\d+)(?:[eE][-+]?\d+)?"  # noqa: RUF001
BEYOND = r"(?:>|<-)[\d.,]*\d|-?\ufffd+"  # `>2.0`, or a legacy code page's ∞
_QUANTITY = rf"^{_LABEL}({OVER_RANGE}|{DIGITS}|{BEYOND})\s*([^\d\s.,:/+-][^\d.,:/]{{0,11}})?$"
_BOOKKEEPING = r"^\((\d[\d.,]*)\)$|^(\d[\d.,]*)-$"  # how a spreadsheet may show a negative
_NUMBER = re.compile(_QUANTITY)
_MONTH = "(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[A-Za-z]*"
DATE = (
    rf"(?:[A-Z][a-z]{{2}},? )?(?:\d{{1,4}}[-/.](?:\d\d?|{_MONTH})[-/.]\d{{1,4}}"
    rf"|\d\d? {_MONTH},? \d{{2,4}}|{_MONTH} +\d\d?,? (?:[\d:.]{{8,}} )?\d{{4}})"
)
_CLOCK = re.compile(rf"(?:{DATE}(?:[ T_,-].{{0,30}})?|-?[\d. ]*(?:d|days?)?,? *\d+:\d\d?.{{0,20}})")

_ALIKE = str.maketrans("23456789", "1" * 8)  # so that many cells have one shape
_GROUPED = {
    "point": re.compile(r"^[-+]?[1-9]\d{0,2}(?:,\d{3})+(?:\.\d*)?$"),
    "comma": re.compile(r"^[-+]?[1-9]\d{0,2}(?:\.\d{3})+(?:,\d*)?$"),
}


def kind_of(cell: str) -> str:
    """`n` for a number, `t` for a date or a time, `e` for an empty cell and `s` for text."""
    if cell.lstrip("-").replace(".", "", 1).isdecimal():
        return "n"
    if cell in BLANKS:
        return "e"
    if len(cell) > 80:
        return "s"
    match = _NUMBER.match(re.sub(_BOOKKEEPING, r"\1\2", cell))
    if match and (not match[3] or parse_unit(match[3])):
        return "t" if re.fullmatch(r"\d\d?\.\d\d?\.\d{4}", cell) else "n"
    return "t" if _CLOCK.fullmatch(cell) else "s"


def is_number(cell: str) -> bool:
    """One in digits. A word such as `OL` or `INF` may as well be a name or a state."""
    return kind_of(cell) == "n" and any(map(str.isdigit, cell))


def dissect(cell: str) -> tuple[str, str, str]:
    """`I=12.5 mA` as its label, digits and unit."""
    match = _NUMBER.match(cell)
    return ((match[1] or "").strip(), match[2], match[3] or "") if match else ("", "", "")


def decimal_marks(cells: Iterable[str]) -> set[Decimal]:
    """The marks that these numbers prove. `1,234` proves nothing, as it may be a thousand."""
    marks: set[Decimal] = set()
    for shape in {cell.translate(_ALIKE) for cell in cells}:
        digits = dissect(shape)[1]
        last = max(digits.rfind("."), digits.rfind(","))
        if last >= 0 and not re.fullmatch(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}", digits):
            repeated = digits.count(digits[last]) > 1
            marks.add("point" if (digits[last] == ".") != repeated else "comma")
    return marks


def first_grouped(cells: Iterable[str], decimal: Decimal | None) -> str | None:
    """One with a mark between its thousands."""
    return next(filter(_GROUPED[decimal].match, cells), None) if decimal else None


def as_text(cells: pl.Series) -> pl.Series:
    """Without padding, and null where blank."""
    text = cells.cast(pl.String).str.strip_chars(PADDING)
    return text.set(text.is_in(BLANKS), None)


def to_numbers(
    cells: pl.Series, decimal: Decimal | None, unit: Unit | None = None, label: str = ""
) -> pl.Series:
    """Null where a cell is no such number, and infinite where it is past the instrument's range.
    A cell with its own unit is converted to `unit`."""
    if label:
        return _spelled(cells, decimal, unit, label)
    plain = cells
    if decimal == "comma":  # a point is then left for the slow way
        plain = cells.str.replace(".", "?", literal=True).str.replace(",", ".", literal=True)
    numbers = plain.cast(pl.Float64, strict=False)
    if numbers.null_count() == cells.null_count():
        return numbers
    odd = (numbers.is_null() & cells.is_not_null()).arg_true()
    return numbers.scatter(odd, _spelled(cells.gather(odd), decimal, unit, label))


def _spelled(cells: pl.Series, decimal: Decimal | None, unit: Unit | None, label: str) -> pl.Series:
    cells = cells.str.normalize("NFKC").str.replace(_BOOKKEEPING, "-${1}${2}")
    labels, digits, suffixes = cells.str.extract_groups(_QUANTITY).struct.unnest()
    digits = digits.str.replace("−", "-").str.replace_all("[' \u00a0\u202f’]", "")  # noqa: RUF001
    if decimal:
        ungrouped = digits.str.replace_all("," if decimal == "point" else ".", "", literal=True)
        digits = ungrouped.zip_with(digits.str.contains(_GROUPED[decimal].pattern), digits)
    numbers = digits.str.replace(",", ".").cast(pl.Float64, strict=False)
    numbers = numbers.set(digits.str.contains(f"{BEYOND}|{OVER_RANGE}").fill_null(False), math.inf)
    factors: dict[str, float | None] = {"": 1.0}
    for suffix in suffixes.drop_nulls().unique():
        # A legacy code page's µ is all that is lost in a unit when the data is read as UTF-8.
        own = parse_unit(re.sub("\ufffd+", "°" if suffix[-1] in "CF" else "u", suffix))
        if own and unit and own.kind == unit.kind and own in UNITS.values():
            factors[suffix] = own.scale / unit.scale
    numbers *= suffixes.fill_null("").replace_strict(factors, default=None, return_dtype=pl.Float64)
    return numbers.set(labels.fill_null("").str.strip_chars() != label, None)
