"""The order of the checks, and the two moments at which a user is asked to move the resistor."""

import dataclasses
import math
import statistics
from collections.abc import Callable, Mapping
from typing import Any

from cellguard.board import Board
from cellguard.errors import CellguardError
from cellguard.link.documents import stored_board
from cellguard.link.session import Session, why_idle
from cellguard.selftest import inputs
from cellguard.selftest.fastview import check_fast_view
from cellguard.selftest.probe import Probe
from cellguard.selftest.report import Check, Report
from cellguard.selftest.switch import Switch
from cellguard.selftest.verdicts import Verdicts

LOAD_RANGE_OHM = (0.1, 100_000)

_RATE_SHARE = 0.1
_MOST_PERIODS = 3  # a longer gap is a sensor fault
_UNLOADED = ("pull_up", "pull_down")

Ask = Callable[[str], bool]


def selftest(
    session: Session,
    load_ohm: float | None = None,
    ask: Ask | None = None,
    on_check: Callable[[Check], None] = lambda _check: None,
) -> Report:
    """Test a board that has a cell, and a resistor across its pack. Its FETs open for moments.

    `load_ohm` is that resistor, by which to check the shunt. `ask(text)` has a user put it on or
    take it off, and returns False to skip that. Without `ask` the resistor has to be on already,
    and the checks that need it off are left out.
    """
    low_ohm, high_ohm = LOAD_RANGE_OHM
    if load_ohm is not None and not low_ohm <= load_ohm <= high_ohm:
        raise CellguardError(f"the load is {load_ohm:g} ohms: give {low_ohm:g} to {high_ohm:g}")
    status = session.status(with_settings=False)
    release, machine = session.ask("selftest", "about")[0]
    about = {k: status.get(k) for k in ("version", "board", "part", "reset_cause", "watching")}
    about["micropython"] = f"MicroPython {'.'.join(map(str, release))} on {machine}"
    about["virtual"] = session.wire.is_virtual
    if status["part"] is None:
        check = Check("settings", False, "protection is not running", why_idle(status))
        on_check(check)
        return Report(about, [check], {}, [])

    document = session.document()
    board = stored_board(document)
    probe = Probe(session, _with_adc_error(board, status.get("adc_error_pct", 0)))
    verdicts = Verdicts(board, on_check)
    if ask:
        ask(f"Take any charger and load off, and put {inputs.resistor_for(board)} across the pack.")
    switch = _check_loaded(verdicts, probe, document["settings"], load_ohm)
    why_not = dict.fromkeys(_UNLOADED, "it needs the load off, which is asked for at a terminal")
    if load_ohm is None:
        why_not["shunt"] = "it needs the resistor's value"
    names = _names(board)
    wanted = switch and verdicts.ok and any(name in names for name in _UNLOADED)
    if switch and wanted and ask and ask("Take the resistor off, for the last checks."):
        if switch.is_loaded():
            why_not |= dict.fromkeys(_UNLOADED, "the load was still on")
        else:
            switch.check_pulls()
            why_not = {name: why for name, why in why_not.items() if name not in _UNLOADED}
    done = {check.name for check in verdicts.checks}
    left = {
        name: why_not.get(name, "a check before it failed") for name in names if name not in done
    }
    if verdicts.ok != status["selftest_passed"]:  # for `flash` and `status`, which warn until then
        session.ask("tested", verdicts.ok)
        session.settled_status()
    return Report(about, verdicts.checks, left, probe.looks)


def _with_adc_error(board: Board, error_pct: float) -> Board:
    """An ADC with no calibration adds to each input's error."""

    def widened(network: Any) -> Any:
        return network and dataclasses.replace(
            network,
            tolerance_pct=network.tolerance_pct + error_pct,
            error_mv=network.error_mv + 10 * error_pct * network.zero_v / network.gain,
        )

    return dataclasses.replace(board, vm=widened(board.vm), cell=widened(board.cell))


def _names(board: Board) -> list[str]:
    """The checks that apply to this board."""
    pins = board.pins
    applies = {
        "ina219": True,
        "cell": True,
        "cell_input": board.cell is not None,
        "thermistor": pins.thermistor is not None,
        **dict.fromkeys(("current_zero", "gates"), board.cuts),
        "load": True,
        "discharge_fet": board.cuts,
        **dict.fromkeys(("sense_direction", "shunt"), True),
        **dict.fromkeys(("vm_input", "charge_fet", "lease"), board.cuts),
        "heartbeat": board.is_rp2 and pins.heartbeat is not None,
        **dict.fromkeys(
            ("amplifier", "comparators", "amplifier_zero"), board.fast_view is not None
        ),
        "tick": True,
        "pull_up": pins.vm_pullup is not None,
        "pull_down": pins.vm_pulldown is not None,
    }
    return [name for name in applies if applies[name]]


def _check_loaded(
    verdicts: Verdicts, probe: Probe, settings: Mapping[str, Any], load_ohm: float | None
) -> Switch | None:
    board = probe.board
    on = probe.look("on" if board.cuts else "watching")
    if not inputs.check_ina219(verdicts, probe, probe.session.status(with_settings=False)["cause"]):
        return None
    off = probe.look("both off", 0) if board.cuts else on
    if inputs.check_cell(verdicts, board, off, settings):
        inputs.check_cell_input(verdicts, board, off)
    inputs.check_thermistor(verdicts, board, off)
    switch = None
    if verdicts.ok and board.cuts:
        switch = Switch(verdicts, probe, on, off)
        switch.check_loaded(load_ohm)
        if verdicts.ok:
            check_fast_view(verdicts, probe, on, off)
    elif verdicts.ok and abs(on.shunt_uv) <= inputs.OFFSET_UV:
        inputs.fail_load(verdicts, board)
    elif verdicts.ok:
        verdicts.passed("load", "a load shows")
        inputs.check_current(verdicts, board, on.shunt_uv, on.cell_v, load_ohm)
    _check_tick(verdicts, probe)
    return switch


def _check_tick(verdicts: Verdicts, probe: Probe) -> bool:
    period_us, lengths_us, gaps_us = probe.ask("ticks")
    hint = (
        "Stop any program on the board, reset it, and try again. If it stays, report it as a bug."
    )
    if not gaps_us:
        return verdicts.failed("tick", "the control loop does not run", hint)
    mean_us = statistics.fmean(gaps_us)
    seen = (
        f"takes {statistics.median(lengths_us):.0f} us, at most {max(lengths_us)}; "
        f"comes every {mean_us:.0f} us, at most {max(gaps_us)}"
    )
    on_time = math.isclose(mean_us, period_us, rel_tol=_RATE_SHARE)
    if on_time and max(gaps_us) < _MOST_PERIODS * period_us:
        return verdicts.passed("tick", seen)
    return verdicts.failed(
        "tick", f"the control loop {seen}", f"It is due every {period_us} us. {hint}"
    )
