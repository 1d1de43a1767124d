"""Breaks the state machine and the tick in many small ways, and expects a test to fail for each.

A mutant exists only in the memory of a forked process: no file is changed. Arguments, if any, are
the starts of the mutants' names to try, such as `guard.Guard._step`.
"""

import os
import signal
import sys
import tomllib
from collections import Counter, defaultdict
from pathlib import Path
from typing import Any

import pytest
from _pytest.runner import runtestprotocol
from mutants import Mutant, mutants
from rich.console import Console
from rich.progress import track

from cellguard.engines.host import interpreter
from cellguard.firmware.loop import sampling
from cellguard.firmware.rules import limits, protector
from cellguard.resources import FIRMWARE_DIR

HERE = Path(__file__).parent
TESTS_DIR = HERE.parents[1] / "host_tests" / "firmware"
# Each module's tests. Those by example only, so that no kill rests on what a random search finds.
_RULES = tuple(f"protector/test_{name}.py" for name in ("rules", "overlaps", "start", "traits"))
_TICK = tuple(f"test_guard{name}.py" for name in ("", "_control", "_errors", "_boards", "_view"))
TESTS = {
    "protector": _RULES,
    "limits": (*_RULES, "protector/test_parts.py", "test_constants.py"),
    "sampling": ("test_sampling.py", "test_guard.py"),
    "guard": (*_TICK, "test_sampling.py"),
    "overrule": ("test_guard_control.py",),
    "sensors": ("test_layouts.py", "test_sensors.py", "test_diodes.py", "test_wiring.py"),
    "cell": ("test_layouts.py", "test_cell.py", "test_sensors.py"),
    "wiring": ("test_layouts.py", "test_wiring.py"),
    "diodes": ("test_layouts.py", "test_diodes.py"),
}
TARGETS = tuple(TESTS)
_HOST_IMPORTS = (limits, protector, sampling)  # in the order in which they import each other
TEST_LIMIT_CPU_S = 5  # a mutant that loops for ever counts as killed


def install(mutant: Mutant) -> None:
    """Put it where the host engine loads firmware from, and in the module that the host imports."""
    compiled: Any = interpreter.compiled
    vars(interpreter)["compiled"] = lambda path, rewrite=None: (
        mutant.code if path == mutant.path else compiled(path)
    )
    for module in _HOST_IMPORTS:
        for name in [name for name in vars(module) if not name.startswith("__")]:
            delattr(module, name)
        exec(interpreter.compiled(Path(module.__file__ or "")), vars(module))


def first_failure(tests: list[pytest.Item], mutant: Mutant | None) -> pytest.Item | None:
    """Run the tests in a child, which writes a byte before each."""
    reader, writer = os.pipe()
    if not (child := os.fork()):
        try:
            signal.setitimer(signal.ITIMER_VIRTUAL, TEST_LIMIT_CPU_S)
            if mutant:
                install(mutant)
            for test, following in zip(tests, [*tests[1:], None], strict=True):
                os.write(writer, b".")
                signal.setitimer(signal.ITIMER_VIRTUAL, TEST_LIMIT_CPU_S)
                runtestprotocol(test, log=False, nextitem=following)
            os._exit(0)
        finally:
            os._exit(1)
    os.close(writer)
    with os.fdopen(reader, "rb") as pipe:
        started = len(pipe.read())
    return tests[max(0, started - 1)] if os.waitpid(child, 0)[1] else None


class Runner:
    """A pytest plug-in that collects the tests once, and runs them for each mutant."""

    def __init__(self, chosen: list[Mutant]) -> None:
        self.chosen = chosen
        self.survivors: list[Mutant] = []

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtest_makereport(self, call: pytest.CallInfo[None]) -> None:
        if call.excinfo:
            os._exit(1)  # sooner than have pytest describe it

    def pytest_runtestloop(self, session: pytest.Session) -> bool:
        tests = list(session.items)
        if session.testsfailed or not tests:
            pytest.exit("the tests could not be collected", 2)
        for path in FIRMWARE_DIR.rglob("*.py"):
            interpreter.compiled(path)  # once for all children
        if failed := first_failure(tests, None):
            pytest.exit(f"{failed.nodeid} fails with no mutant", 2)
        kills: dict[str, Counter[pytest.Item]] = defaultdict(Counter)
        for mutant in track(
            self.chosen, "Mutants", console=Console(stderr=True), auto_refresh=False
        ):
            nearby = kills[mutant.scope]
            paths = {TESTS_DIR / name for name in TESTS[mutant.path.stem]}
            own = sorted((test for test in tests if test.path in paths), key=lambda t: -nearby[t])
            if killer := first_failure(own, mutant):
                nearby[killer] += 1
            else:
                self.survivors.append(mutant)
        return True


def main(prefixes: tuple[str, ...]) -> int:
    listed = tomllib.loads((HERE / "equivalent.toml").read_text(encoding="utf-8"))["equivalent"]
    excused = {name for entry in listed for name in entry["mutants"] if name.startswith(prefixes)}
    targets = [t for t in TARGETS if any(t.startswith(p[: len(t)]) for p in prefixes)]
    paths = (next(FIRMWARE_DIR.glob(f"*/{target}.py")) for target in targets)
    every = (mutant for path in paths for mutant in mutants(path))
    runner = Runner([mutant for mutant in every if mutant.name.startswith(prefixes)])
    options = [
        "-qq",
        "--assert=plain",
        "--capture=no",
        "-p",
        "no:cacheprovider",
        "-m",
        "not closed_loop",
    ]
    names = {name for mutant in runner.chosen for name in TESTS[mutant.path.stem]}
    if status := pytest.main([*options, *(str(TESTS_DIR / n) for n in sorted(names))], [runner]):
        return status

    unexplained = [mutant for mutant in runner.survivors if mutant.name not in excused]
    stale = excused - {mutant.name for mutant in runner.survivors}
    for mutant in unexplained:
        print(f"survived, line {mutant.line}: {mutant.name}")
    for name in sorted(stale):
        print(f"listed as equivalent, but killed or gone: {name}")
    for target in targets:
        tried, alive, loose = (
            sum(mutant.path.stem == target for mutant in group)
            for group in (runner.chosen, runner.survivors, unexplained)
        )
        print(
            f"{target}.py: {tried} mutants, {tried - alive} killed, "
            f"{alive - loose} equivalent, {loose} unexplained"
        )
    return 1 if unexplained or stale or not runner.chosen else 0


if __name__ == "__main__":
    sys.exit(main(tuple(sys.argv[1:]) or TARGETS))
