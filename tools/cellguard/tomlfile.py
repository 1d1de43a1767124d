"""Reads part, board and scenario files, with errors that name the file, the key and the choices."""

import codecs
import dataclasses
import difflib
import numbers
import re
import reprlib
import tomllib
import types
import typing
import unicodedata
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TypeVar

from cellguard.errors import CellguardError

FORMAT = 1
MAX_BASES = 8  # in one chain of files
MAX_BYTES = 1_000_000
MAX_KEY_PARTS = 8  # tomllib's memory goes with the square of this
MAX_DEEP_KEYS = 2000  # of three parts or more
MAX_WORD = 1000

# Each may also end with the file or the line, so that one pass will do for broken text too.
_TEXT_OR_COMMENT = re.compile(
    r'"""(?:[^"\\]|\\.?|"(?!""))*+"{0,5}|"(?:[^"\\\n]|\\.?)*+"?'
    r"|'''(?:[^']|'(?!''))*+'{0,5}|'[^'\n]*+'?|#[^\n]*+",
    re.DOTALL,
)
_DEEP_KEY = re.compile(r"(?:\.[^.\n=,\[\]{}]*+){2,}")

T = TypeVar("T")
Bounds = tuple[float, float]


def between(low: float, high: float, default: Any = dataclasses.MISSING) -> Any:
    """A dataclass field for a number that `build` keeps within these bounds."""
    return dataclasses.field(default=default, metadata={"bounds": (low, high)})


def find(name: str | Path, shipped_dir: Path, kind: str, relative_to: Path = Path()) -> Path:
    """The shipped file of that name, in any letter case, or else the user's own."""
    shipped = {path.stem: path for path in sorted(shipped_dir.glob("*.toml"))}
    if isinstance(name, str) and name.lower() in shipped:
        return shipped[name.lower()]
    if is_file(relative_to / name):
        return relative_to / name
    raise CellguardError(f"no {kind} {str(name)!r}: give a file, or one of {', '.join(shipped)}")


def is_file(path: Path) -> bool:
    """Like Path.is_file, but false for a name that the system refuses to look up."""
    try:
        return path.is_file()
    except (OSError, ValueError):
        return False


def _decode(data: bytes) -> str:
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16")
    if b"\0" in data[:2]:  # UTF-16 without its mark
        return data.decode("utf-16-be" if data[0] == 0 else "utf-16-le")
    return data.decode("utf-8-sig")


def _check_syntax(text: str, path: Path) -> None:
    """Refuse what tomllib would be slow to read, or would not explain."""
    bare = _TEXT_OR_COMMENT.sub(lambda found: "_" + "\n" * found[0].count("\n"), text)

    def refuse(found: re.Match[str], problem: str) -> CellguardError:
        line = bare.count("\n", 0, found.start()) + 1
        return CellguardError(f"{path}: line {line} has {problem}")

    if odd := re.search(r"[^\0-\x7f]", bare):  # from a word processor or a web page, as a rule
        name = unicodedata.name(odd[0], "character").lower()
        advice = (
            "type a plain space" if odd[0].isspace() else "retype it, or quote it if it is text"
        )
        raise refuse(
            odd, f"a {name} (U+{ord(odd[0]):04X}), which is not valid TOML there: {advice}"
        )
    for number, key in enumerate(_DEEP_KEY.finditer(bare)):
        if key[0].count(".") >= MAX_KEY_PARTS:
            raise refuse(key, f"a dotted key of more than the limit of {MAX_KEY_PARTS} parts")
        if number == MAX_DEEP_KEYS:
            raise refuse(key, f"one more than the limit of {MAX_DEEP_KEYS:,} long dotted keys")
    if word := re.search(rf"\b\w{{{MAX_WORD + 1}}}", bare):
        raise refuse(word, f"a key or a number longer than the limit of {MAX_WORD:,} characters")


def read(path: Path) -> dict[str, Any]:
    """The file's tables, less the `format` key, which is checked here."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise CellguardError(f"{path}: {error.strerror}") from error
    return parse(data, path)


def parse(data: bytes, path: Path) -> dict[str, Any]:
    """The same for a file's contents. `path` only names it in errors."""
    if len(data) > MAX_BYTES:
        raise CellguardError(f"{path}: larger than the limit of {MAX_BYTES:,} bytes")
    try:
        text = _decode(data).replace("\r\n", "\n").replace("\r", "\n")
        _check_syntax(text, path)
        table = tomllib.loads(text)
    except UnicodeDecodeError as error:
        line = error.object.count(b"\n", 0, error.start) + 1
        cause = f" (line {line} has a no-break space)" * (error.object[error.start] == 0xA0)
        raise CellguardError(
            f"{path}: not UTF-8 or UTF-16 text{cause}: save it as UTF-8"
        ) from error
    except RecursionError as error:
        raise CellguardError(f"{path}: not valid TOML: it is nested too deeply") from error
    except ValueError as error:
        raise CellguardError(f"{path}: not valid TOML: {error}") from error
    version = table.pop("format", FORMAT)
    if version != FORMAT or isinstance(version, bool):
        raise CellguardError(f"{path}: format is {version!r}: this release reads format {FORMAT}")
    return table


def check_keys(table: Iterable[str], allowed: Iterable[str], source: object, at: str = "") -> None:
    """Refuse a key that is not allowed, so that a typing error never passes for a default."""
    allowed = list(allowed)
    for key in table:
        if key not in allowed:
            close = difflib.get_close_matches(key, allowed, n=1)
            hint = f" (did you mean {close[0]}?)" if close else ""
            shown = key if key.isprintable() and len(key) < 100 else reprlib.repr(key)
            raise CellguardError(
                f"{source}: unknown key {at}{shown}{hint}; allowed: {', '.join(allowed)}"
            )


def build(cls: type[T], table: Mapping[str, Any], source: object, at: str = "") -> T:
    """A dataclass from a table, checked against its annotations and its `between` bounds."""
    fields = {field.name: field for field in dataclasses.fields(cls)}  # type: ignore[arg-type]
    check_keys(table, fields, source, at)
    values = {}
    for name, field in fields.items():
        bounds = field.metadata.get("bounds")
        if name in table:
            values[name] = checked(table[name], field.type, source, at + name, bounds)
        elif field.default is field.default_factory is dataclasses.MISSING:
            allowed = _describe(field.type, bounds)
            raise CellguardError(f"{source}: {at}{name} is missing: it must be {allowed}")
    return cls(**values)


def _without_none(kind: Any) -> Any:
    optional = typing.get_origin(kind) in (types.UnionType, typing.Union)
    return typing.get_args(kind)[0] if optional else kind


def _describe(kind: Any, bounds: Bounds | None) -> str:
    kind = _without_none(kind)
    if typing.get_origin(kind) is typing.Literal:
        return "one of " + ", ".join(repr(choice) for choice in typing.get_args(kind))
    words = {int: "a whole number", float: "a number", bool: "true or false", str: "text"}
    text = (words | {list: "a list"}).get(typing.get_origin(kind) or kind, "a table")
    return f"{text} from {bounds[0]:g} to {bounds[1]:g}" if bounds else text


def checked(value: Any, kind: Any, source: object, key: str, bounds: Bounds | None = None) -> Any:
    """The value of this key, if it is of that type."""
    plain = _without_none(kind)
    if plain is not kind and (value is None or (value is False and plain is not bool)):
        return None  # TOML has no null, so `false` takes a thing away
    origin = typing.get_origin(plain) or plain
    if dataclasses.is_dataclass(plain) and isinstance(value, dict):
        return build(typing.cast(type, plain), value, source, f"{key}.")
    if origin is list and isinstance(value, list):
        (item,) = typing.get_args(plain)
        return [checked(v, item, source, f"{key}[{i}]") for i, v in enumerate(value, 1)]
    if origin is typing.Literal:
        valid = value in typing.get_args(plain)
    elif origin in (int, float):
        if isinstance(value, numbers.Real) and not isinstance(value, bool):  # numpy's too
            value = int(value) if isinstance(value, numbers.Integral) else float(value)
        valid = isinstance(value, (int, origin)) and not isinstance(value, bool)
        valid = valid and (bounds is None or bounds[0] <= value <= bounds[1])
    else:
        valid = isinstance(value, origin)
    if not valid:
        raise CellguardError(f"{source}: {key} is {value!r}: it must be {_describe(kind, bounds)}")
    return value
