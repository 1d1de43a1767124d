"""Reads scenario files."""

import dataclasses
import os
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from cellguard import tomlfile
from cellguard.bench.formula import Formulas, Table
from cellguard.bench.script import Expectation, Scenario, with_changes
from cellguard.board import Board, load_board
from cellguard.checks import MAX_RUN_S
from cellguard.errors import CellguardError
from cellguard.firmware.rules.faults import NAMES
from cellguard.parts import (
    CORNERS,
    DEFAULT_PART,
    Part,
    at_resistance,
    load_part,
    load_parts,
    split_resistance,
)
from cellguard.resources import SCENARIOS_DIR
from cellguard.sim.recording import load_recording
from cellguard.sim.stimulus import Stimulus
from cellguard.sim.terminals import CHANGES
from cellguard.tomlfile import between

_UNWRITTEN = {"duration_s": 2, "engine": "ic"}  # with no file. It outlasts any shipped IC's delays


@dataclass(frozen=True)
class _Length:
    duration_s: float = between(0.001, MAX_RUN_S)


@dataclass(frozen=True)
class _File:
    duration_s: object = None  # it may be a formula, so `_Length` checks it for each part
    description: str = ""
    part: str = DEFAULT_PART
    corner: Literal["early", "typ", "late"] = "typ"
    board: str = "pico"
    engine: Literal["host", "chip", "ic"] = "host"
    needs: str = ""
    settings: dict[str, Any] = field(default_factory=dict)
    let: dict[str, Any] = field(default_factory=dict)
    start: dict[str, Any] = field(default_factory=dict)
    step: list[dict[str, Any]] = field(default_factory=list)
    expect: list[dict[str, Any]] = field(default_factory=list)
    never: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class _StepHead:
    at_s: float = between(0, MAX_RUN_S)
    note: str = ""


def _named(path: Path, key: str, load: Callable[[], Any]) -> Any:
    try:
        return load()
    except CellguardError as error:
        raise CellguardError(f"{path}: {key}: {error}") from error


def load_scenario(
    name: str | Path, part: str | None = None, corner: str | None = None, board: str | None = None
) -> Scenario:
    """A shipped scenario by its name, or a file. The arguments replace what the file says."""
    scenario, *others = load_scenarios(name, part, corner, board)
    if others:
        raise CellguardError("load_scenario takes one part and one corner: use load_scenarios")
    return scenario


def load_scenarios(
    name: str | Path | None,
    part: str | None = None,
    corner: str | None = None,
    board: str | None = None,
    changes: Mapping[str, Any] | None = None,
) -> list[Scenario]:
    """One for each part of a pattern, and each corner of `all`. With no name, only `changes`.

    Those are starting conditions, settings or `duration_s`.
    """
    path = Path("--set") if name is None else tomlfile.find(name, SCENARIOS_DIR, "scenario")
    table = _UNWRITTEN if name is None else tomlfile.read(path)
    return _each(_changed_file(table, path, changes), path, part, corner, board)


def parse(
    text: str,
    part: str | None = None,
    corner: str | None = None,
    changes: Mapping[str, Any] | None = None,
) -> list[Scenario]:
    """The same for a scenario's text, which may come from anyone, and so can name no file."""
    path = Path("scenario")
    file = _changed_file(tomlfile.parse(text.encode(errors="replace"), path), path, changes)
    if any("load_file" in table for table in (file.start, *file.step)):
        raise CellguardError(f"{path}: load_file needs a file: use `cellguard sim` for that")
    for key, name in ("part", file.part), ("part", part or ""), ("board", file.board):
        if re.search(r"[/\\:]", name):
            raise CellguardError(f"{path}: {key} is {name!r}: here it must be a shipped one")
    return _each(file, path, part, corner, None, Path(os.devnull))  # which holds no files


def _changed_file(table: Table, path: Path, changes: Mapping[str, Any] | None) -> _File:
    file, changes = tomlfile.build(_File, table, path), dict(changes or {})
    duration_s = changes.pop("duration_s", file.duration_s)
    usual = load_part(DEFAULT_PART).settings()
    settings = file.settings | {key: changes.pop(key) for key in usual if key in changes}
    start = with_changes(file.start, changes)
    return dataclasses.replace(file, duration_s=duration_s, settings=settings, start=start)


def _each(
    file: _File,
    path: Path,
    part: str | None,
    corner: str | None,
    board: str | None,
    folder: Path | None = None,
) -> list[Scenario]:
    """Without a `folder`, the file's names are beside it, and the arguments' in the current one."""
    bare, mohm = split_resistance(part or "")
    beside = folder or path.parent
    if part and bare:
        parts = load_parts(part, folder or Path())
    else:  # a resistance with no name is for the file's own part
        parts = _named(path, "part", lambda: load_parts(at_resistance(file.part, mohm), beside))
    if board:
        the_board = load_board(board)
    else:
        the_board = _named(path, "board", lambda: load_board(file.board, beside))
    corners = CORNERS if corner == "all" else [corner or file.corner]
    return [_scenario(file, path, one, end, the_board) for one in parts for end in corners]


def _scenario(file: _File, path: Path, part: Part, corner: str, board: Board) -> Scenario:
    settings = _named(path, "settings", lambda: part.settings(corner, **file.settings))
    formulas = Formulas(part, settings, path)
    for key, formula in file.let.items():
        formulas.names[key] = formulas.value(formula, f"let.{key}")
    length = {} if file.duration_s is None else {"duration_s": file.duration_s}
    duration_s = formulas.build(_Length, length).duration_s

    needed = formulas.needed(file.expect, "expect")
    expect = [formulas.build(Expectation, one, at) for at, one in needed]
    for key, faults in ("expect.fault", [e.fault for e in expect]), ("never", file.never):
        for fault in faults:
            if fault not in (allowed := NAMES + CHANGES):
                raise CellguardError(f"{path}: {key} is {fault!r}; allowed: {', '.join(allowed)}")
    applies = not file.needs or formulas.value(file.needs, "needs")

    stimulus = Stimulus()

    def conditions(table: Table, at: str) -> Table:
        """Each table builds on the last, so they must come in the order of time."""
        nonlocal stimulus
        changes = formulas.worked_out(Stimulus, table, at)
        if isinstance(changes.get("load_file"), str):
            changes["load_file"] = str(path.parent / changes["load_file"])
        stimulus = stimulus.changed(changes, path, at)
        _named(path, at[:-1], lambda: load_recording(stimulus))
        return changes

    start, steps, notes = conditions(file.start, "start."), [], []
    for head, at, table in _in_order(file.step, formulas, path, duration_s):
        changes = conditions(table, at)
        steps.append((head.at_s, changes))
        notes.append((head.at_s, head.note or ", ".join(f"{k} = {v}" for k, v in changes.items())))
    return Scenario(
        name=path.stem,
        description=file.description,
        duration_s=duration_s,
        part=part,
        corner=corner,
        board=board,
        settings=file.settings,
        start=start,
        steps=steps,
        notes=notes,
        expect=expect if applies else [],
        never=file.never if applies else [],
        engine=file.engine,
        unmet="" if applies else file.needs,
    )


def _in_order(
    steps: list[Table], formulas: Formulas, path: Path, duration_s: float
) -> list[tuple[_StepHead, str, Table]]:
    timed = []
    for at, step in formulas.needed(steps, "step"):
        tomlfile.check_keys(step, ["at_s", "note", "needs", *vars(Stimulus())], path, at)
        given: Table = {key: step.pop(key) for key in ("at_s", "note") if key in step}
        head = formulas.build(_StepHead, given, at)
        if head.at_s > duration_s:
            raise CellguardError(
                f"{path}: {at}at_s is {head.at_s:g}: it must be within duration_s, {duration_s:g}"
            )
        timed.append((head, at, step))
    return sorted(timed, key=lambda one: one[0].at_s)


def shipped_scenarios() -> list[str]:
    return sorted(path.stem for path in SCENARIOS_DIR.glob("*.toml"))
