"""The protection ICs, by their name, by a pattern or from a file."""

from pathlib import Path

from cellguard.errors import CellguardError
from cellguard.parts.figure import Figure
from cellguard.parts.part import CORNERS, Part
from cellguard.parts.shipped import (
    advice,
    at_resistance,
    catalog,
    find_shipped,
    matching,
    shipped_parts,
    split_resistance,
)

DEFAULT_PART = "RY2231B1"

__all__ = [
    "CORNERS",
    "DEFAULT_PART",
    "Figure",
    "Part",
    "at_resistance",
    "catalog",
    "find_shipped",
    "load_part",
    "load_parts",
    "shipped_parts",
    "split_resistance",
]


def load_part(name: str | Path | Part, relative_to: Path = Path()) -> Part:
    """Like `load_parts`, where only one will do."""
    part, *others = load_parts(name, relative_to)
    if others:
        names = ", ".join(one.name for one in (part, *others))
        raise CellguardError(f"{str(name)!r} is more than one IC: give one of {names}")
    return part


def load_parts(name: str | Path | Part, relative_to: Path = Path()) -> list[Part]:
    """A shipped part in any letter case, a part file, a pattern, or `all`: the RY and RP parts.

    `@30` after any of them is the resistance of external FETs, in mΩ.
    """
    if isinstance(name, Part):
        return [name]
    name = str(name)
    if part := find_shipped(name):
        return [part]
    if name.lower() == "all":
        return shipped_parts()
    from cellguard import tomlfile  # `replay` starts sooner without these
    from cellguard.parts import partfile

    if tomlfile.is_file(relative_to / name):
        return [partfile.read_part(relative_to / name)]
    bare, mohm = split_resistance(name)
    if mohm is None:
        if parts := matching(name):
            return parts
        raise CellguardError(f"no IC {name!r}: {advice(name)}")
    if not bare:
        raise CellguardError("the FETs' resistance belongs to an IC: name that too, with --part")
    parts = load_parts(bare, relative_to)
    if not any(part.has_external_fets for part in parts):
        raise CellguardError(f"{bare}: the FETs are inside the IC, so their resistance is fixed")
    return [part.with_fets(mohm) if part.has_external_fets else part for part in parts]
