"""What each column holds, by its name and its first values."""

import dataclasses
import itertools
import re
from collections import Counter
from collections.abc import Iterable

import numpy as np

from cellguard.logs.formats.head import Column, Head
from cellguard.logs.samples import CELL_RANGE_V, SHUNT_RANGE_V
from cellguard.logs.words import cells
from cellguard.logs.words.names import Rank, read_name
from cellguard.logs.words.units import OTHER, UNITS, Unit, parse_unit

_CELL_V = re.compile(r"[2-4]([.,]\d+)?")


def describe(head: Head) -> list[Column]:
    columns = [_column(head, index) for index in range(len(head.names))]
    best = min((c.name.rank for c in candidates(columns, "voltage")), default=Rank.DECOY)
    if best is Rank.QUALIFIED:
        _rank_as_ina219(columns)
    return list(map(_as_voltage, columns)) if best >= Rank.ELSEWHERE else columns


def candidates(columns: Iterable[Column], kind: str) -> list[Column]:
    found = [c for c in columns if c.name.kind == kind and c.unit is not OTHER]
    values = "nt" if kind == "time" else "n"
    return [c for c in found if c.sample and cells.kind_of(c.sample[0]) in values]


def _column(head: Head, index: int) -> Column:
    sample = head.column(index)
    if head.name(index).is_reading:  # it may be `unknown` until the sensor answers
        sample = list(itertools.dropwhile(lambda c: cells.kind_of(c) == "s", sample)) or sample
    label, _, suffix = cells.dissect(sample[0]) if sample else ("", "", "")
    unit_index = None
    if index + 1 < len(head.names) and re.search("^$|unit|einheit", head.names[index + 1].lower()):
        beside = Counter(head.column(index + 1)).most_common(1)
        if beside and parse_unit(beside[0][0]):
            suffix, unit_index = beside[0][0], index + 1
    unit = parse_unit(suffix) or parse_unit(head.units[index])
    name = read_name(head.names[index], unit)
    title = "".join(filter(str.isprintable, re.sub(r"\s", " ", head.names[index][:60])))
    title = title or f"column {index + 1}"
    if name.kind == "time" and index in head.quantities:  # such as a device's uptime
        name = name._replace(rank=Rank.DECOY)
    return Column(index, title, name, sample, name.unit, label, unit_index)


def _rank_as_ina219(columns: list[Column]) -> None:
    """Its sketches print a `load voltage` that is the bus's plus the shunt's: the cell's."""
    bus, load, supply, shunt = (
        [column for column in candidates(columns, "voltage") if word in column.name.words]
        for word in ("bus", "load", "supply", "shunt")
    )
    load = load or supply * bool(shunt)  # as pi-ina219 calls it
    if len(bus) == len(load) == 1:
        above_v = _typical_v(load[0]) - _typical_v(bus[0])
        if abs(above_v) < SHUNT_RANGE_V:
            columns[load[0].index] = _ranked(load[0], Rank.PLAIN)
            if shunt or above_v >= 0:
                columns[bus[0].index] = _ranked(bus[0], Rank.DECOY)


def _as_voltage(column: Column) -> Column:
    """A column called just `Battery` is its voltage, if it holds that and no level or index."""
    sample = column.sample[:200]
    if not (column.name.is_just_the_cell and all(map(_CELL_V.fullmatch, sample))):
        return column
    if all(cell.isdecimal() for cell in sample):
        return column
    return _ranked(column, Rank.QUALIFIED)


def _ranked(voltage: Column, rank: Rank) -> Column:
    return dataclasses.replace(voltage, name=voltage.name._replace(kind="voltage", rank=rank))


def _typical(column: Column) -> float:
    values = np.sort(np.abs(column.numbers()))
    return float(values[len(values) * 3 // 4]) if len(values) else 0.0


def voltage_unit(column: Column) -> Unit | None:
    typical = _typical(column)
    for symbol, low_v, high_v in (("v", 0.01, 100), ("mv", 1.5, 20), ("uv", 1.5, 20)):
        if low_v <= typical * UNITS[symbol].scale <= high_v:
            return UNITS[symbol]
    return None


def _typical_v(column: Column) -> float:
    unit = column.unit or voltage_unit(column)
    return _typical(column) * unit.scale if unit else 0.0


def is_cell_like(column: Column) -> bool:
    return CELL_RANGE_V[0] <= _typical_v(column) <= CELL_RANGE_V[1]
