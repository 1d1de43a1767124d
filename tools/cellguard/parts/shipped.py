"""The table of parts that ships with Cellguard."""

import csv
import fnmatch
import functools
import re

from cellguard.parts.figure import Figure, Flag
from cellguard.parts.millivolts import with_currents
from cellguard.parts.part import FLAGS, Part
from cellguard.resources import PARTS_CSV

_DEFAULTS = 7  # what `all` means, which users' scripts rely on
_WITH_RESISTANCE = re.compile(r"(.*)@([-+.e\d]+|nan|inf)(?:mohm)?", re.IGNORECASE)


@functools.cache
def _rows() -> dict[str, list[list[str]]]:
    """By the part's name. A part with a base starts with the rows of that."""
    rows: dict[str, list[list[str]]] = {}
    with PARTS_CSV.open(newline="", encoding="utf-8") as file:
        _header, *lines = csv.reader(file)
    for name, *row in lines:
        key, _, typ, *_ = row
        rows.setdefault(name, []).extend(rows[typ] if key == "base" else [row])
    return rows


@functools.cache
def _part(name: str) -> Part:
    figures, flags = {}, {}
    for key, *ends, basis, source in _rows()[name]:
        if key in FLAGS:
            flags[key] = Flag(ends[1] == "true", basis, source)
        else:
            low, typ, high = (float(end) if end else None for end in ends)
            figures[key] = Figure(low, typ, high, basis, source)
    return Part(name, with_currents(figures), flags)


def catalog() -> list[Part]:
    """Every shipped part."""
    return matching("*")


def shipped_parts() -> list[Part]:
    """The RY and RP parts."""
    return [_part(name) for name in list(_rows())[:_DEFAULTS]]


def named(name: str) -> Part | None:
    return next((_part(each) for each in _rows() if each.upper() == name.upper()), None)


def matching(pattern: str) -> list[Part]:
    """By a shell pattern, in any letter case."""
    return [_part(name) for name in _rows() if fnmatch.fnmatchcase(name.upper(), pattern.upper())]


def advice(name: str) -> str:
    """What a name that is no part's could mean."""
    import difflib  # `replay` starts sooner without it

    def plain(text: str) -> str:
        return re.sub("[^A-Z0-9]", "", text.upper())

    wanted, names = plain(name[:100]), list(_rows())
    near = [n for n in names if len(wanted) > 1 and (wanted in plain(n) or plain(n) in wanted)]
    near = near or [
        n for n in names if difflib.SequenceMatcher(None, wanted, plain(n)).ratio() >= 0.7
    ]
    if near:
        return f"it could mean {', '.join(near)}"
    return f"give a part file, or one of {', '.join(names)}"


def at_resistance(name: str, mohm: float | None) -> str:
    """The name that gives a part other FETs, if a resistance is given."""
    return name if mohm is None else f"{split_resistance(name)[0]}@{mohm:g}"


def split_resistance(name: str) -> tuple[str, float | None]:
    if found := _WITH_RESISTANCE.fullmatch(name):
        try:
            return found[1], float(found[2])
        except ValueError:
            pass
    return name, None


def find_shipped(name: str) -> Part | None:
    """The shipped part that calls itself this."""
    bare, mohm = split_resistance(name)
    part = named(bare)
    if part and mohm is not None:
        return part.with_fets(mohm) if part.has_external_fets else None
    return part
