"""What a finished pass found: the log's ranges, and its flaws in plain words."""

from collections.abc import Iterator

import numpy as np

from cellguard.logs.account import Input, Taken
from cellguard.logs.options import flag
from cellguard.logs.reader import Reader
from cellguard.logs.samples import BELOW_ZERO_V, CELL_RANGE_V, MAX_CELL_A, MAX_CELL_V, ROLES, median
from cellguard.plural import count

# The option that says what such a reading stands for, and the worst that it could.
_OVER_RANGE = {"current": ("over_range_a", (1000, -1000)), "voltage": ("over_range_v", (10, 0))}


def summarise(reader: Reader) -> Input:
    """Also completes the reader's remarks."""
    tally, flaws, current = reader.tally, reader.flaws, reader.current
    ranges = {role: (_tidy(low), _tidy(high)) for role, (low, high) in tally.ranges.items()}
    intervals = tally.rows - 1 - tally.repeats
    columns = reader.columns | ({"current": current.column} if current else {})
    sign = current.sign if current else None
    log = Input(
        rows=tally.rows,
        duration_s=tally.duration_us / 1e6,
        cell_v=ranges.get("voltage"),
        current_a=ranges.get("current"),
        vm_v=ranges.get("vm"),
        temp_c=ranges.get("temperature"),
        interval_s=_tidy(tally.duration_us / 1e6 / intervals) if intervals else None,
        longest_interval_s=tally.longest_gap_us / 1e6,
        columns={
            role: Taken(column.title, column.index + 1, column.unit.symbol, column.basis)
            for role, column in columns.items()
            if column.unit
        },
        discharge_sign=sign.sign if sign else None,
        discharge_sign_basis=sign.basis if sign else None,
        assumed_cell_v=reader.assumed_cell_v,
        skipped_rows=flaws["lines"] + flaws["strays"] + reader.picker.head.rows_above,
    )
    reader.remarks.warnings += _warnings(reader, log)
    reader.remarks.notes[:0] = _notes(reader, log)
    _guess_readings(reader, log)
    _guess_times(reader, log)
    return log


def _tidy(value: float) -> float:
    """Without the last digits that a change of unit leaves."""
    return float(f"{value:.12g}")


def _warnings(reader: Reader, log: Input) -> Iterator[str]:
    flaws = reader.flaws
    if lines := log.skipped_rows - flaws["strays"]:
        lacking = f"with no usable time and reading{flaws.such('lines')}"
        yield f"Skipped {count(lines, 'line')} {lacking}."
    if flaws["strays"]:
        yield f"Skipped {count(flaws['strays'], 'row')} whose time jumps back or ahead."
    for role in ROLES:
        if gaps := max(flaws[f"{role} gaps"], flaws[role]):
            cells = f"{count(gaps, 'cell')} with no number{flaws.such(role)}"
            yield f"{log.columns[role].name!r} has {cells}: the reading before holds."
    if flaws["doubles"]:
        yield f"{count(flaws['doubles'], 'reading')} gave way to another of the same name and time."
    low_v, high_v = log.cell_v or CELL_RANGE_V
    if not (CELL_RANGE_V[0] <= high_v < MAX_CELL_V and low_v > BELOW_ZERO_V):
        advice = "Check --voltage-column and --voltage-unit."
        yield f"{low_v:g} to {high_v:g} V is not one Li-ion cell. {advice}"
    if log.current_a and (peak_a := max(map(abs, log.current_a))) > MAX_CELL_A:
        yield f"{peak_a:g} A is not one Li-ion cell. Check --current-unit."


def _guess_readings(reader: Reader, log: Input) -> None:
    flaws, options, guess = reader.flaws, reader.options, reader.remarks.guess
    for role in ROLES:
        option, worst = _OVER_RANGE.get(role, ("", ()))
        over, is_given = f"{role} over range", getattr(options, option, None) is not None
        if flaws[over] and not (is_given or options.skip_over_range):
            guess(
                f"{log.columns[role].name!r} has {count(flaws[over], 'reading')} that may be past "
                f"the instrument's range{flaws.such(over)}, and the reading before holds. Give "
                + f"{flag(option)} with the value to use, or " * bool(option)
                + "--skip-over-range if that is right.",
                *({option: value} for value in worst),
                warn=not flaws[role],  # which has its own warning
            )
    if flaws["wide"] and options.to_s is None:
        guess(
            f"Later lines have more columns than the header{flaws.such('wide')}, and are skipped. "
            "Name every column in the header, or end the replay before those lines with --to-s."
        )
    if flaws["unnamed current"] and not log.current_a and options.current_column is None:
        guess(
            f"Later lines have a current that the first lines lack{flaws.such('unnamed current')}. "
            "Name it in the header, or give --current-column none to leave it out."
        )
    if (first_s := reader.tally.first_reading_s) and options.from_s is None:
        guess(
            "The voltage starts near 0 V and then jumps, as it does before a meter has a reading. "
            f"Give --from-s {first_s:.12g} to start after that, or --from-s 0 to keep it.",
            {"from_s": first_s},
        )


def _guess_times(reader: Reader, log: Input) -> None:
    """A program that stamps samples as they arrive gives a whole transfer one time, or almost."""
    instrument, time = reader.picker.instrument, reader.columns.get("time")
    repeats, rate_hz = reader.tally.repeats, 0.0
    if repeats > max(2, log.rows / 3):
        doubt = f"{count(repeats, 'row')} repeat the time before, so a pulse among them is missed"
        rate_hz = (log.rows - 1) / (log.duration_s or 1)
    elif time and instrument and instrument.fastest_hz and not instrument.honest:
        doubt = "The times come in bunches, so a pulse may seem longer or shorter than it was"
        steps = np.diff(time.numbers())
        rate_hz = instrument.fastest_hz * (len(steps) >= 100 and median(steps) <= steps.mean() / 10)
    if rate_hz:
        reader.remarks.guess(
            f"{doubt}. If the rows are evenly spaced, give --sample-rate {rate_hz:g}. If they are "
            "from several channels, split the file.",
            {"sample_rate": rate_hz, "time_column": None},
            warn=True,
        )


def _notes(reader: Reader, log: Input) -> Iterator[str]:
    """What the log lacks, and what was left out of it."""
    if log.assumed_cell_v is not None:
        yield (
            f"The log has no voltage, so the cell is assumed to stay at {log.assumed_cell_v:g} V "
            "(--cell-v): a sag to over-discharge cannot show."
        )
    if not log.current_a:
        yield "The log has no current, so no current limit is tested."
    voltage = reader.columns.get("voltage")
    if voltage and reader.options.voltage_column is None and reader.picker.is_channel(voltage):
        yield f"{voltage.title!r} is taken to be the cell's, as it stays in a cell's range."
    if "watching" in reader.picker.head.names:
        yield "It was recorded by a board that only watches, so nothing was cut."
