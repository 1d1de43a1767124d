"""Writes what a board reads as a native trace, which `replay` takes with no options."""

import contextlib
import csv
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TextIO

from cellguard.errors import CellguardError
from cellguard.link.records import Update
from cellguard.link.tape import Reading

STANDARD_OUTPUT = "-"


class Trace:
    """A row a look, or a row a reading. Each update is flushed, so the file is always whole."""

    def __init__(self, file: TextIO, name: str, every_tick: bool) -> None:
        self.rows = 0
        self.lost = 0
        self.was_cut = False  # a FET was off for some of it
        self.duration_s = self.longest_gap_s = self._last_s = 0.0
        self._file, self._name, self._every_tick = file, name, every_tick
        self._writer: csv.DictWriter[str]
        self._writer = csv.DictWriter(file, [], extrasaction="ignore", lineterminator="\n")
        self._waiting: list[dict[str, Any]] = []  # until a valid status has shown the columns
        self._status: dict[str, Any] = {}  # the last valid one, for what a reading lacks

    def add(self, update: Update) -> None:
        events = update.events if self._status else []  # the first are from before the recording
        states = [update.status, *events]
        self.was_cut |= not all(state["charge"] and state["discharge"] for state in states)
        is_valid = update.status["cell_v"] is not None
        if is_valid:
            self._status = update.status | {"watching": int(update.status["watching"])}
        if self._every_tick:
            self.lost += update.readings_lost
            self._waiting += map(_row, update.readings)
        elif is_valid and update.is_due:
            self._waiting.append({"time_s": update.status["uptime_ms"] / 1000})
        try:
            if self._status:
                self._write_waiting()
        except BrokenPipeError:
            raise
        except OSError as error:
            raise CellguardError(f"{self._name}: {error.strerror}") from error

    def _write_waiting(self) -> None:
        if not self._writer.fieldnames:
            self._writer.fieldnames = _columns(self._status)
            self._writer.writeheader()
        rows, self._waiting = self._waiting, []
        for row in rows:
            self._writer.writerow(self._status | row)
            gap_s = round(row["time_s"] - self._last_s, 6) if self.rows else 0.0
            self.longest_gap_s = max(self.longest_gap_s, gap_s)
            self.duration_s += gap_s
            self._last_s = row["time_s"]
            self.rows += 1
        self._file.flush()


def _columns(status: dict[str, Any]) -> list[str]:
    """A board that only watches measures no VM, and says what it is in a column of ones."""
    measured = ["temp_c"] if status["temp_c"] is not None else []
    more = [*measured, "watching"] if status["watching"] else ["vm_v", *measured]
    return ["time_s", "cell_v", "current_a", *more]


def _row(reading: Reading) -> dict[str, Any]:
    return {
        "time_s": reading.time_us / 1e6,
        "cell_v": reading.cell_mv / 1000,
        "current_a": reading.current_ma / 1000,
        "vm_v": reading.vm_mv / 1000,
    }


@contextlib.contextmanager
def open_trace(name: str, every_tick: bool) -> Iterator[Trace]:
    if name == STANDARD_OUTPUT:
        yield Trace(sys.stdout, name, every_tick)
        return
    try:
        file = Path(name).open("w", encoding="utf-8", newline="")  # noqa: SIM115
    except OSError as error:
        raise CellguardError(f"{name}: {error.strerror}") from error
    try:
        yield Trace(file, name, every_tick)
    finally:
        with contextlib.suppress(OSError):  # the write has reported it
            file.close()
