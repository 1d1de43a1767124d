"""Puts Cellguard on a board, so that a cut at any moment leaves it off or protected."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any

from serial.tools import list_ports

from cellguard import payload
from cellguard.board import Board, load_board
from cellguard.errors import CellguardError
from cellguard.link import bundle, documents, drives
from cellguard.link.filesystem import Filesystem
from cellguard.link.interpreter import check_interpreter
from cellguard.link.plan import Plan, Request, make_plan
from cellguard.link.ports import OTHER_MAKERS
from cellguard.link.repl import Notify, open_repl, to_stderr
from cellguard.link.session import Session, connect
from cellguard.parts import Part, load_part

# The tick runs on with the gates held off, and so goes on feeding the watchdog. If this fails on a
# broken install, the gates time out at the first write. A program's callback goes first:
# what it would print about the hold would upset the raw REPL.
_HOLD_OFF = """\
import sys
try:
 sys.modules['cellguard.service'].on_event(None)
 sys.modules['cellguard'].paused().__enter__()
except Exception:pass
"""
_UNFINISHED = "The install is not finished, and any FETs may be off: run `cellguard flash` again"
_PICO_VENDORS = (0x2E8A, *OTHER_MAKERS)
_RESTART_S = 30  # Windows can take long over a new serial port
_POLL_S = 0.25


@dataclass(frozen=True)
class Installed:
    port: str
    micropython: str
    written: list[str]
    removed: list[str]
    notes: list[str]
    boot_output: str
    status: dict[str, Any]
    caveats: list[str]

    @property
    def running(self) -> bool:
        """It has valid readings, whether or not those break a limit."""
        return self.status["cell_v"] is not None

    @property
    def protecting(self) -> bool:
        return self.running and not self.status["watching"]


def flash(
    port: str | None = None,
    part: str | Path | Part | None = None,
    corner: str | None = None,
    board: str | Path | Board | None = None,
    *,
    edit_boot: bool = False,
    fresh: bool = False,
    notify: Notify = to_stderr,
    progress: Callable[[float], None] = lambda _fraction: None,
    image: str | Path | None = None,
    may_erase: Callable[[Path], bool] = lambda _drive: False,
) -> Installed:
    """What is not given stays as the board has it, unless `fresh` discards that.

    A Pico in BOOTSEL is taken first. It also gets MicroPython, or `image`, and loses all that it
    held, so `may_erase` is asked with its drive.
    """
    if drive := drives.find_drive(port):
        made = bundle.make_bundle(part, corner, board, image, notify, drives.chip_of(drive))
        if not may_erase(drive):
            raise CellguardError(
                f"the Pico at {drive} is unchanged. To let it be erased, answer y or give --yes. "
                "If it has MicroPython already, plug it in without BOOTSEL to keep its files"
            )
        return _through_drive(drive, made, notify)
    if image:
        raise CellguardError("--image is for --uf2 or a Pico in BOOTSEL, and no Pico is in BOOTSEL")
    the_part, the_board = load_part(part) if part else None, load_board(board) if board else None
    if the_part and the_board:
        payload.make_document(the_board, the_part, corner or "typ")  # before it stops a program
    with open_repl(port, notify) as repl:
        if repl.knock():
            repl.interrupt()
        target = check_interpreter(repl)
        files = Filesystem(repl)
        plan = make_plan(files, target, Request(the_part, corner, the_board, edit_boot, fresh))
        repl.stopped_main = False  # it must not start again over half an install
        try:
            repl.run(_HOLD_OFF)
            _carry_out(files, plan, progress)
            boot_output = repl.soft_reset()
        except CellguardError as error:
            raise CellguardError(f"{error}. {_UNFINISHED}") from error
        except KeyboardInterrupt:
            notify(_UNFINISHED + ".")
            raise
        status = Session(repl, is_answering=False).settled_status()
        repl.stopped_main, repl.may_restart_main = plan.has_main, True
        written = list(plan.write)
        removed = [path for path in plan.remove if path not in written]
        name, caveats = repl.wire.name, documents.caveats(plan.document)
        return Installed(
            name, target.version, written, removed, plan.notes, boot_output, status, caveats
        )


def _pico_ports() -> set[str]:
    return {each.device for each in list_ports.comports() if each.vid in _PICO_VENDORS}


def _through_drive(drive: Path, made: bundle.Bundle, notify: Notify) -> Installed:
    known = _pico_ports()
    notify(f"Copying {len(made.data) // 1024} kB to {drive}.")
    trouble = "its serial port did not appear"
    try:
        bundle.save(made.data, drive / "cellguard.uf2")
    except PermissionError as error:
        raise CellguardError(f"{drive}: {error.strerror}, so the Pico is unchanged") from error
    except OSError as error:  # which is no failure if the drive left on getting the last block
        trouble = f"the copy failed: {error.strerror}"
    end_s = time.monotonic() + _RESTART_S
    while time.monotonic() < end_s:
        time.sleep(_POLL_S)
        for port in _pico_ports() - known:
            try:
                with connect(port, notify) as session:
                    status = session.settled_status()
            except CellguardError as error:  # a new port takes a moment to get its permissions
                trouble = str(error)
                continue
            notes = [f"The Pico was erased, and has the MicroPython for {made.built_for}."]
            caveats = documents.caveats(made.document)
            return Installed(port, made.micropython, made.files, [], notes, "", status, caveats)
    raise CellguardError(
        f"the Pico did not answer after the copy to {drive} ({trouble}). Plug it in again, and run "
        "`cellguard status`, or `cellguard flash` if its drive comes back"
    )


def _carry_out(files: Filesystem, plan: Plan, progress: Callable[[float], None]) -> None:
    for path in plan.remove:
        files.remove(path)
    folders = {above for path in plan.write for above in PurePosixPath(path).parents[:-1]}
    for folder in sorted(folders):
        files.make_folder(str(folder))
    sent_bytes, total_bytes = 0, sum(map(len, plan.write.values()))
    for path, data in plan.write.items():
        files.write(path, data)
        sent_bytes += len(data)
        progress(sent_bytes / total_bytes)
