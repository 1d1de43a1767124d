"""A user's own protection IC, from a TOML file. docs/parts.md has the format."""

import re
from pathlib import Path
from typing import Any, Literal

from cellguard import tomlfile
from cellguard.errors import CellguardError
from cellguard.firmware.rules.settings import DETECTORS, TRAIT_RANGES
from cellguard.parts.defaults import REQUIRED, USUAL_FLAGS, fill_in
from cellguard.parts.figure import Figure, Flag
from cellguard.parts.hysteresis import HYSTERESES, with_releases
from cellguard.parts.millivolts import CURRENTS, RESISTANCE, with_currents
from cellguard.parts.part import CORNERS, FLAGS, NUMBERS, THERMAL, Part, together
from cellguard.parts.shipped import advice, find_shipped, named

_MAX_NAME = 40
_ONE_LINE = re.compile(rf"[^\x00-\x1f\x7f-\x9f\u2028\u2029]{{1,{_MAX_NAME}}}")
_Basis = Literal["datasheet", "derived", "assumed"]
_ENDS = ("min", "typ", "max")
_BOUNDS: dict[str, tuple[float, float]] = {
    **NUMBERS,
    "charger_detect_v": (NUMBERS["charger_detect_v"][0], 0),  # a printed end, which never runs
    "vm_pullup_kohm": (1, 10_000),
    "vm_pulldown_kohm": (1, 10_000),
    "vm_pulldown_ua": (0.1, 1000),
    THERMAL: (0.1, 1000),
    **dict.fromkeys(HYSTERESES, (-0.1, 2)),  # 0 V with a tolerance is printed as below 0
    **dict.fromkeys(CURRENTS, (1, 5000)),
    "charge_overcurrent_mv": (-5000, 5000),  # datasheets print it with either sign
}
_ORDER = {key: place for place, key in enumerate(_BOUNDS)}
# Two ways to give one thing. Either, in a file, replaces both of its base's.
_EITHER = (
    *CURRENTS.items(),
    *((key, release) for key, (_, release, _) in HYSTERESES.items()),
    ("vm_pulldown_ua", "vm_pulldown_kohm"),
)
_MAY_LACK = {THERMAL, *TRAIT_RANGES, *(key for keys in DETECTORS for key in keys)}


def read_part(path: Path, children: tuple[Path, ...] = ()) -> Part:
    """The part that a file describes, checked at every corner. `children` have it as their base."""
    table = tomlfile.read(path)
    tomlfile.check_keys(table, ["name", "base", "source", *_BOUNDS, *FLAGS], path)
    name = _name(table.pop("name", path.stem[:_MAX_NAME]), path)
    source = tomlfile.checked(table.pop("source", ""), str, path, "source")
    base = _base(table.pop("base"), path, children) if "base" in table else None
    flags = {key: _flag(key, table.pop(key), path, source) for key in FLAGS if key in table}
    for one, other in _EITHER:
        if one in table and other in table:
            raise CellguardError(f"{path}: give {other} or {one}, not both")
    absent = _absent(table, path)
    figures = {k: _figure(k, value, path, source) for k, value in table.items() if k not in absent}
    absent |= {key for pair in _EITHER if table.keys() & pair for key in pair} - figures.keys()

    levels = [key for key in CURRENTS if key in figures]
    if levels and RESISTANCE not in figures and not (base and base.has_external_fets):
        raise CellguardError(f"{path}: {levels[0]} needs {RESISTANCE}, of both FETs in series")
    if base:
        figures = {key: row for key, row in base.figures.items() if key not in absent} | figures
    figures = with_releases(with_currents(figures))
    _check_currents(figures, path)
    if not base:
        for key in REQUIRED:
            if key not in figures:
                other = " (or overcurrent_mv)" if key == "overcurrent_a" else ""
                raise CellguardError(f"{path}: {key}{other} is missing: give it, or a base")
        figures = fill_in(figures, absent - figures.keys(), _BOUNDS)

    order = sorted(figures, key=lambda key: (_ORDER[CURRENTS.get(key) or key], key not in CURRENTS))
    flags = {**(base.flags if base else USUAL_FLAGS), **flags}
    part = Part(name, {key: figures[key] for key in order}, flags)
    for corner in sorted(CORNERS, key=lambda corner: corner != "typ"):
        try:
            part.settings(corner)
        except CellguardError as error:
            raise CellguardError(f"{path}: {error}") from error
    return part


def _base(base: object, path: Path, children: tuple[Path, ...]) -> Part:
    if shipped := find_shipped(str(base)):
        return shipped
    file = path.parent / str(base)
    if not tomlfile.is_file(file):
        raise CellguardError(
            f"{path}: base is {base!r}, which is no IC or part file: {advice(str(base))}"
        )
    children = (*children, path.resolve())
    if file.resolve() in children:
        raise CellguardError(f"{path}: base is {base!r}, which leads back to this file")
    if len(children) > tomlfile.MAX_BASES:
        raise CellguardError(f"{path}: more than the limit of {tomlfile.MAX_BASES} chained bases")
    return read_part(file, children)


def _absent(table: dict[str, Any], path: Path) -> set[str]:
    """The keys that `false` takes away, with what goes with them."""
    absent: set[str] = set()
    for key in (key for key, value in table.items() if value is False):
        if CURRENTS.get(key, key) not in _MAY_LACK:
            raise CellguardError(f"{path}: {key} is false, but no IC can do without it")
        absent |= set(together(CURRENTS.get(key, key)))
    absent |= {level for level, current in CURRENTS.items() if current in absent}
    for key in absent:
        if table.get(key, False) is not False:
            raise CellguardError(f"{path}: {key} is given, for a detector that is set to false")
    return absent


def _name(name: object, path: Path) -> str:
    if not (isinstance(name, str) and name.strip() and _ONE_LINE.fullmatch(name)):
        raise CellguardError(
            f"{path}: name is {name!r}: it must be one line of 1 to {_MAX_NAME} characters"
        )
    name = name.strip()
    # Output and a board's status must not pass it off as the shipped part.
    return f"{name} (modified)" if named(name.partition("@")[0]) else name


def _origin(key: str, row: dict[str, Any], path: Path, source: str) -> tuple[str, str]:
    """The row's basis and its source, which is the file's unless it gives one."""
    basis = tomlfile.checked(row.get("basis", "datasheet"), _Basis, path, f"{key}.basis")
    return basis, tomlfile.checked(row.get("source", source), str, path, f"{key}.source")


def _flag(key: str, value: object, path: Path, source: str) -> Flag:
    row: dict[str, Any] = value if isinstance(value, dict) else {"value": value}
    tomlfile.check_keys(row, ("value", "basis", "source"), path, f"{key}.")
    if not isinstance(row.get("value"), bool):
        raise CellguardError(f"{path}: {key} is {value!r}: it must be true or false")
    return Flag(row["value"], *_origin(key, row, path, source))


def _figure(key: str, value: Any, path: Path, source: str) -> Figure:
    if isinstance(value, list) and len(value) == len(_ENDS):
        value = dict(zip(_ENDS, value, strict=True))
    row = value if isinstance(value, dict) else {"typ": value}
    tomlfile.check_keys(row, (*_ENDS, "basis", "source"), path, f"{key}.")
    if "typ" not in row and "max" not in row:
        raise CellguardError(f"{path}: {key}.typ is missing: give it, or at least a max")
    low, high = _BOUNDS[key]
    for end in _ENDS:
        number = row.get(end, low)
        if type(number) not in (int, float) or not low <= number <= high:
            where, forms = f"{key}.{end}", ""
            if row is not value:
                where, forms = key, ", or [min, typ, max], or a table of those"
            raise CellguardError(
                f"{path}: {where} is {number!r}: it must be a number from {low} to {high}{forms}"
            )
    least, usual, most = (float(row[end]) if end in row else None for end in _ENDS)
    numbers = [row[end] for end in _ENDS if end in row]
    if key in CURRENTS and min(numbers) <= 0 <= max(numbers):
        raise CellguardError(f"{path}: {key} must keep one sign")
    if max(numbers) < 0 and numbers != sorted(numbers):  # in order of size, not of sign
        least, most, numbers = most, least, numbers[::-1]
    if numbers != sorted(numbers):
        raise CellguardError(f"{path}: {key} must keep min <= typ <= max")
    return Figure(least, usual, most, *_origin(key, row, path, source))


def _check_currents(figures: dict[str, Figure], path: Path) -> None:
    for level in (level for level in CURRENTS if level in figures):
        figure, (low, high) = figures[CURRENTS[level]], _BOUNDS[CURRENTS[level]]
        for amps in figure.min, figure.typ, figure.max:
            if amps is not None and not low <= amps <= high:
                raise CellguardError(
                    f"{path}: {level} over {RESISTANCE} gives {amps:g} A: "
                    f"it must be from {low} to {high} A"
                )
