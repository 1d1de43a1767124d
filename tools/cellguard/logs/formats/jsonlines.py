"""JSON Lines: an object a line. A nested value is a column such as `battery.voltage`."""

import json
import re
from collections.abc import Collection, Iterator, Sequence
from typing import Any

import polars as pl

from cellguard.errors import CellguardError
from cellguard.logs.formats.head import Column, Flaws, Head, check_width, indices
from cellguard.logs.formats.source import POLARS_ERRORS, TOP_LINES, Source, Waste, lines_of
from cellguard.logs.words import cells
from cellguard.logs.words.names import is_reading

Path = tuple[str, ...]

_MAX_DEPTH = 8
# Numbers keep their text, so that a long one loses no digit and costs no time.
_DECODER = json.JSONDecoder(parse_int=str, parse_float=str, parse_constant=str)


class JsonLines:
    """Its columns are the keys of the first lines, and any voltage or current that comes later."""

    def __init__(self, source: Source, records: Sequence[dict[Path, str]]) -> None:
        self._source = source
        self.fraction_read = source.fraction_read
        early = {path for record in records for path in record}
        late: dict[Path, str] = {}
        for path, value in (pair for pair in _readings(source) if pair[0] not in early):
            late.setdefault(path, value)
        records = [*records, late] if late else records
        self._paths = list(dict.fromkeys(path for record in records for path in record))
        check_width(len(self._paths))
        first, *later = records
        settings = [path for path in first if not any(path in record for record in later)]
        self.head = Head(
            preamble=[f"{path[-1]}: {first[path]}" for path in settings],
            names=[".".join(path) for path in self._paths],
            units=[""] * len(self._paths),
            rows=[[record.get(path, "") for path in self._paths] for record in records],
        )

    def frames(
        self, numbers: Collection[Column], others: Collection[int], flaws: Flaws
    ) -> Iterator[pl.DataFrame]:
        wanted = {str(index): self._paths[index] for index in indices(numbers, others)}
        for block in self._source.blocks():
            try:
                frame = _read_regular(block, wanted)
            except POLARS_ERRORS:
                frame = _read_carefully(block, wanted, flaws)
            yield frame


def recognise(source: Source) -> JsonLines | None:
    lines = [line for line in source.top if line.strip()]
    records = [record for record in map(_record, lines) if record]
    if 2 * len(records) > len(lines):
        return JsonLines(source, records)
    if re.match(rb'\s*\[\s*\{\s*"', b"".join(lines[:3])):
        raise CellguardError(
            "this is one JSON array: give it an object a line, as `jq -c .[]` does"
        )
    return None


def _readings(source: Source) -> Iterator[tuple[Path, str]]:
    """From one line for each set of keys, so that the whole file is soon searched."""
    waste = Waste()
    for block in source.blocks():
        lines = lines_of(block)
        waste.add(block, int(lines.str.contains('": *["\\d.-]').sum()))
        keys = lines.str.replace_all(r': *(?:"[^"]*"|[-\d.][^,{}]*)', "")
        for line in lines.filter(keys.is_first_distinct()).head(TOP_LINES):
            pairs = (_record(line.encode()) or {}).items()
            yield from (pair for pair in pairs if is_reading(".".join(pair[0]), pair[1]))


def _record(line: bytes) -> dict[Path, str] | None:
    line = line.strip(b"[], \t\r\x1e")  # an array with an object a line will do
    if not line.startswith(b"{"):
        return None
    try:
        return dict(_leaves(_DECODER.decode(line.decode(errors="replace")), ()))
    except (ValueError, RecursionError):
        return None


def _leaves(value: Any, path: Path) -> Iterator[tuple[Path, str]]:
    if isinstance(value, list):
        value = {str(index): item for index, item in enumerate(value[:16])}
    if isinstance(value, dict):
        for key, item in value.items() if len(path) < _MAX_DEPTH else ():
            yield from _leaves(item, (*path, _encodable(key)))
    elif isinstance(value, bool):
        yield path, str(value).lower()
    elif value is not None:
        yield path, _encodable(value).strip(cells.PADDING)


def _encodable(text: str) -> str:
    """JSON can spell half of a surrogate pair."""
    return text if text.isascii() else text.encode(errors="replace").decode()


def _read_regular(block: bytes, wanted: dict[str, Path]) -> pl.DataFrame:
    def schema(paths: Collection[Path]) -> dict[str, Any]:
        below = {key: [p[1:] for p in paths if p[0] == key and p[1:]] for key, *_ in paths}
        return {key: pl.Struct(schema(rest)) if rest else pl.String for key, rest in below.items()}

    table = pl.read_ndjson(block, schema=schema(wanted.values()))
    columns = {}
    for name, (first, *rest) in wanted.items():
        columns[name] = table.get_column(first)
        for key in rest:
            columns[name] = columns[name].struct.field(key)
    return pl.DataFrame(columns)


def _read_carefully(block: bytes, wanted: dict[str, Path], flaws: Flaws) -> pl.DataFrame:
    rows, broken = [], []
    for line in block.split(b"\n"):
        if record := _record(line):
            rows.append([record.get(path) for path in wanted.values()])
        elif line.strip(b"[], \t\r"):
            broken.append(line[:200].decode(errors="replace"))
    flaws.add("lines", pl.Series(broken))
    return pl.DataFrame(rows, dict.fromkeys(wanted, pl.String), orient="row")
