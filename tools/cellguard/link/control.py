"""Changes what a running board does: its settings, or a forced fault."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from cellguard.board import Board, load_board
from cellguard.board.pinout import on_chip
from cellguard.errors import CellguardError
from cellguard.firmware.rules.faults import HOLDS_CHARGE, HOLDS_DISCHARGE, NAMES
from cellguard.firmware.rules.settings import OPTIONS, TRAITS
from cellguard.firmware.setup import store
from cellguard.link import documents
from cellguard.link.session import Session, bad_copies
from cellguard.parts import Part, load_part

FORCIBLE = [n for i, n in enumerate(NAMES) if (HOLDS_CHARGE | HOLDS_DISCHARGE) >> i & 1]
TRIP_RANGE_S = (0.001, 600)


@dataclass(frozen=True)
class Change:
    changed: dict[str, tuple[Any, Any]]  # each setting, and the part and corner, before and after
    by_hand: list[str]  # figures that are not the part's own
    wrote_flash: bool
    status: dict[str, Any]


def _flat(document: documents.Document | None) -> dict[str, Any]:
    if not document:
        return {}
    head = {"part": document["part"], "corner": document["corner"]}
    return {**head, **TRAITS, **OPTIONS, **document["settings"]}


def _same(old: object, new: object) -> bool:
    if isinstance(old, float | int) and isinstance(new, float):
        return abs(old - new) <= 1e-6 * abs(new)  # the board rounds to single precision
    return old == new


def change(
    session: Session,
    settings: Mapping[str, Any] | None = None,
    part: str | Part | None = None,
    corner: str | None = None,
    *,
    save: bool = True,
    board: str | Board | None = None,
) -> Change:
    """Naming a part drops the figures that were set by hand. Saving opens the FETs for a moment.

    `board` is for one that has no settings yet.
    """
    status = session.status(with_settings=False)
    # With no part and a good copy, it has not started, and its settings must not be replaced.
    has_none = status["part"] is None and len(bad_copies(status)) == len(store.PATHS)
    old = None if has_none else session.document()
    if old and board:
        raise CellguardError("the board file cannot change while it runs: use `flash --board`")
    if not (old or board):
        raise CellguardError("the board has no valid settings: give part=PART and --board")
    the_board = (
        documents.stored_board(old) if old else on_chip(load_board(board or ""), session.mcu)
    )
    the_part = load_part(part) if part else None
    new = documents.revise(old, the_board, the_part, corner, settings or {}, keep_by_hand=not part)

    before = _flat(old)
    changed = {k: (before.get(k), v) for k, v in _flat(new).items() if not _same(before.get(k), v)}
    by_hand = new.get("by_hand", [])
    differs = bool(changed) or not old or by_hand != old.get("by_hand", [])
    wrote_flash = save and (differs or not status["saved"] or bool(bad_copies(status)))
    if differs or wrote_flash:
        head = {"part": new["part"], "corner": new["corner"], "by_hand": by_hand}
        values = {key: value for key, value in new["settings"].items() if key in changed}
        session.ask("apply", head if old else new, values, save)
    return Change(changed, by_hand, wrote_flash, session.settled_status())


def check_trip(fault: str, duration_s: float) -> str:
    """The fault's proper name."""
    name = fault.lower().replace("-", "_")
    if name not in FORCIBLE:
        raise CellguardError(f"cannot force {fault!r}: give one of {', '.join(FORCIBLE)}")
    low_s, high_s = TRIP_RANGE_S
    if not low_s <= duration_s <= high_s:
        raise CellguardError(f"the time is {duration_s:g} s: give {low_s:g} to {high_s:g} s")
    return name


def trip(session: Session, fault: str, duration_s: float) -> list[str]:
    """Start a forced fault, which the board ends by itself. Return the FETs that it holds off."""
    name = check_trip(fault, duration_s)
    session.ask("force", name, round(duration_s * 1000))
    bit = 1 << NAMES.index(name)
    holds = {"charge": HOLDS_CHARGE, "discharge": HOLDS_DISCHARGE}
    return [fet for fet, faults in holds.items() if faults & bit]
