"""Decides what `flash` will do, and refuses what it must. Nothing here changes the board."""

import re
from dataclasses import dataclass

from cellguard import payload
from cellguard.board import Board, load_board
from cellguard.board.pinout import on_chip
from cellguard.errors import CellguardError
from cellguard.firmware.rules.settings import CALIBRATION
from cellguard.firmware.setup import store, tidy
from cellguard.link import documents
from cellguard.link.documents import Document
from cellguard.link.filesystem import MAX_READ_BYTES, Filesystem, digest
from cellguard.link.interpreter import Interpreter
from cellguard.link.values import as_typed
from cellguard.parts import Part
from cellguard.resources import BOOT_PY

BOOT = "/boot.py"
# Without these the package has no `start`, so no mix of old and new modules can run. The compiled
# one goes first: while the source is there, it is the one that counts.
ENTRY_POINTS = (f"{payload.PACKAGE_DIR}/__init__.mpy", f"{payload.PACKAGE_DIR}/__init__.py")

_SHADOWS = ("cellguard", "cellguard.py", "cellguard.mpy")  # in the root, they come before /lib
_STARTS = re.compile(rb"^[^#\n]*(\bcellguard\b[^#\n]*\bstart\b)", re.MULTILINE)
_CODE = re.compile(rb"^\s*[^#\s]", re.MULTILINE)
_ESP32_TEMPLATE = b"# This file is executed on every boot"
_SPARE_BLOCKS = 8  # for the file on its way in, and the folders


@dataclass(frozen=True)
class Request:
    part: Part | None
    corner: str | None
    board: Board | None
    edit_boot: bool
    fresh: bool


@dataclass
class Plan:
    """`remove` and then `write`, in their order."""

    document: Document
    remove: list[str]
    write: dict[str, bytes]
    has_main: bool
    notes: list[str]


def _stored(copies: dict[str, bytes], notes: list[str]) -> Document | None:
    for path, data in copies.items():
        try:
            return store.decode(data)
        except ValueError as error:
            if str(error).startswith("format is"):  # so its checksum was good
                raise CellguardError(
                    f"{path} on the board is from a later Cellguard: upgrade this one, or give "
                    "--fresh to discard its settings and calibration"
                ) from error
            notes.append(f"Replaced {path}, which was not valid ({error}).")
    return None


def _document(
    old: Document | None, request: Request, target: Interpreter, notes: list[str]
) -> Document:
    if not (old or request.part):
        raise CellguardError(
            "the board has no settings yet: give --part (with make, PART=). `cellguard parts` "
            "lists them"
        )
    board = request.board or (
        documents.stored_board(old) if old else load_board(target.reference_board)
    )
    board = on_chip(board, target.mcu)
    if board.mcu != target.mcu:
        raise CellguardError(
            f"board file {board.name} is for an {board.mcu}, and this is an {target.mcu}: "
            f"give --board {target.reference_board}"
        )
    same_part = bool(old and (not request.part or request.part.name == old["part"]))
    corner = request.corner or (None if same_part else "typ")
    new = documents.revise(old, board, request.part, corner, {}, keep_by_hand=same_part)
    if old and (by_hand := documents.by_hand(old)):
        figures = ", ".join(f"{key}={as_typed(value)}" for key, value in by_hand.items())
        notes.append(f"{'Kept' if same_part else 'Dropped, with the old IC,'} your {figures}.")
    if old and old["calibration"] != CALIBRATION:
        kept = new["calibration"] == old["calibration"]
        notes.append("Kept the calibration." if kept else "Dropped the old shunt's calibration.")
    return new


def _boot(theirs: bytes | None, may_edit: bool, notes: list[str]) -> dict[str, bytes]:
    ours = BOOT_PY.read_bytes()
    if theirs is None:
        return {BOOT: ours}
    if _STARTS.search(theirs):
        return {}
    is_stock = not theirs.strip() or (
        theirs.startswith(_ESP32_TEMPLATE) and not _CODE.search(theirs)
    )
    if not (may_edit or is_stock):
        raise CellguardError(
            "the board has a boot.py of its own, which does not start Cellguard, so nothing was "
            "changed. Give --edit-boot to put `import cellguard` and `cellguard.start()` at its "
            "top and keep the rest, or add them yourself"
        )
    if len(theirs) > MAX_READ_BYTES:
        raise CellguardError(f"{BOOT} is over {MAX_READ_BYTES} bytes: too long to edit from here")
    notes.append("Added two lines at the top of boot.py.")
    return {BOOT: ours + b"\n" + theirs}


def _stale(present: dict[str, str], modules: dict[str, bytes]) -> list[str]:
    """Other modules, which could hide ours, mip's list of them, and the folders that they leave."""
    files = [path for path in present if path not in modules and not path.endswith("/")]
    stale = [path for path in files if path.endswith((".py", ".mpy")) or path == tidy.LIST_PATH]
    staying = [*modules, *(path for path in files if path not in stale)]
    folders = [path for path in present if path.endswith("/")]
    return stale + [each for each in folders if not any(path.startswith(each) for path in staying)]


def make_plan(files: Filesystem, target: Interpreter, request: Request) -> Plan:
    notes: list[str] = []
    root = files.names("/")
    if shadow := next((name for name in _SHADOWS if name in root), None):
        raise CellguardError(
            f"/{shadow} on the board would be imported in place of {payload.PACKAGE_DIR}: rename "
            "or remove it with mpremote"
        )
    copies = {path: files.read(path) for path in store.PATHS if path[1:] in root}
    document = _document(None if request.fresh else _stored(copies, notes), request, target, notes)
    boot = _boot(files.read(BOOT) if BOOT[1:] in root else None, request.edit_boot, notes)
    stored = payload.document_files(document)
    settings = {path: data for path, data in stored.items() if copies.get(path) != data}

    modules, present = payload.module_files(target.mcu), files.digests(payload.PACKAGE_DIR)
    stale = _stale(present, modules)
    write = {path: data for path, data in modules.items() if present.get(path) != digest(data)}
    remove, last = [], {}
    if stale or write:
        remove = [path for path in ENTRY_POINTS if path in present]
        remove += [path for path in stale if path not in ENTRY_POINTS]
        write.pop(ENTRY_POINTS[0], None)
        last = {ENTRY_POINTS[0]: modules[ENTRY_POINTS[0]]}
    write |= settings | boot | last

    free, block_bytes = files.free_blocks()
    needed = sum(
        len(data) // block_bytes + 1 for path, data in write.items() if path not in present
    )
    if write and free < needed + _SPARE_BLOCKS:
        raise CellguardError(
            f"the board has {free * block_bytes // 1024} kB free, and this needs "
            f"{(needed + _SPARE_BLOCKS) * block_bytes // 1024} kB: remove some files"
        )
    return Plan(document, remove, write, "main.py" in root, notes)
