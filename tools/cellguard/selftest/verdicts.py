"""Gathers the checks of one run, and adds to each failure where to look."""

from collections.abc import Callable

from cellguard.board import Board
from cellguard.selftest.report import Check
from cellguard.selftest.suspects import where_to_look


class Verdicts:
    """Each verdict returns whether the check passed."""

    def __init__(self, board: Board, on_check: Callable[[Check], None]) -> None:
        self.checks: list[Check] = []
        self._board, self._on_check = board, on_check

    @property
    def ok(self) -> bool:
        return all(check.ok for check in self.checks)

    def judge(self, name: str, ok: bool, seen: str, hint: str = "", *blocks: str) -> bool:
        """`hint` and `blocks` are for a failure. The blocks are suspects.py's, likeliest first."""
        advice = ""
        if not ok:
            sentences = f"{seen[0].upper()}{seen[1:]}.", hint, where_to_look(self._board, blocks)
            advice = " ".join(filter(None, sentences))
        self.checks.append(Check(name, ok, seen, advice))
        self._on_check(self.checks[-1])
        return ok

    def passed(self, name: str, seen: str) -> bool:
        return self.judge(name, True, seen)

    def failed(self, name: str, seen: str, hint: str, *blocks: str) -> bool:
        return self.judge(name, False, seen, hint, *blocks)
