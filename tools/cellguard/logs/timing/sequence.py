"""Puts rows in the order of time and fills their gaps, however the log was cut into blocks."""

from collections import Counter
from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from cellguard.errors import CellguardError
from cellguard.logs.formats.head import FRAME_ROWS
from cellguard.logs.samples import Block, held

_LOOKAHEAD = 3  # a stray row shows only beside the rows after it
_MAX_STRAYS = 2  # in a row. More means that the clock started again
_HALF_US_S = 5e-7  # a time that is printed is rounded to 1 µs
MAX_SORTED_ROWS = 5_000_000


def in_sequence(
    blocks: Iterable[Block], flaws: Counter[str], time_scale_s: float
) -> Iterator[Block]:
    """Whole rows with no step back in time. Each block starts with the last row before it."""
    kept: Block = {}  # the last row that was passed on, then those still to be judged
    passed = 0
    for block in blocks:
        if kept:
            block = {role: np.concatenate((kept[role], block[role])) for role in block}
        ready = len(block["time"]) - _LOOKAHEAD
        if ready <= passed:
            kept = block
            continue
        rows = _without_strays(block, passed, ready, flaws, time_scale_s)
        kept = {role: np.append(rows[role][-1:], block[role][ready:]) for role in block}
        if len(rows["time"]):
            passed = 1
            yield rows
    if kept:
        yield _without_strays(kept, passed, len(kept["time"]), flaws, time_scale_s)


def within(block: Block, from_s: float | None, to_s: float | None) -> Block:
    """The rows that hold in that span, cut to it. Empty if there are none."""
    time_s, start_s, end_s = block["time"], from_s or -np.inf, to_s or np.inf
    if time_s[-1] <= start_s or time_s[0] >= end_s:
        return {}
    if start_s < time_s[0] and time_s[-1] <= end_s:
        return block
    first = max(int(time_s.searchsorted(start_s + _HALF_US_S, "right")) - 1, 0)
    rows = np.arange(first, min(int(time_s.searchsorted(end_s - _HALF_US_S)) + 1, len(time_s)))
    time_s = time_s[rows].clip(start_s, end_s)
    rows[-1] -= block["time"][rows[-1]] > end_s + _HALF_US_S  # it only marks the end
    return _take(block, rows) | {"time": time_s}


def newest_last(blocks: Iterable[Block]) -> Iterator[Block]:
    for block in reversed(_all_of(blocks)):
        yield _take(block, slice(None, None, -1))


def merged(blocks: Iterable[Block], flaws: Counter[str]) -> Iterator[Block]:
    """Rows of one reading each, in any order, as a row for each time. A reading holds."""
    kept = _all_of(blocks)
    series = {}
    for role in kept[0].keys() - {"time"} if kept else ():
        values = np.concatenate([block.pop(role) for block in kept])
        known = values != 0 if role == "direction" else ~np.isnan(values)
        if "time" in kept[0]:
            time = np.concatenate([block["time"] for block in kept])[known]
        else:
            time = np.arange(np.count_nonzero(known), dtype=np.float64)
        order = np.argsort(time, kind="stable")[: np.count_nonzero(~np.isnan(time))]
        flaws["lines"] += len(time) - len(order)
        if not len(order):
            if role == "direction":
                continue
            return
        time, values = time[order], values[known][order]
        if role != "direction":
            flaws["doubles"] += int(
                np.count_nonzero((np.diff(time) == 0) & (values[1:] != values[:-1]))
            )
        series[role] = time, values
    if not series:
        return
    times = np.unique(np.concatenate([time for time, _ in series.values()]))
    for part in np.array_split(times, len(times) // FRAME_ROWS + 1):
        yield {"time": part} | {
            role: values[np.maximum(time.searchsorted(part, "right") - 1, 0)]
            for role, (time, values) in series.items()
        }


def _all_of(blocks: Iterable[Block]) -> list[Block]:
    kept, rows = [], 0
    for block in blocks:
        kept.append(block)
        rows += len(next(iter(block.values())))
        if rows > MAX_SORTED_ROWS:
            raise CellguardError(
                f"more than the limit of {MAX_SORTED_ROWS:,} rows must be put in order: split it"
            )
    return kept


def _take(block: Block, rows: NDArray[np.bool_ | np.intp] | slice) -> Block:
    return {role: values[rows] for role, values in block.items()}


def complete(blocks: Iterable[Block], flaws: Counter[str], firsts: Block) -> Iterator[Block]:
    """A row needs a time and a reading. A missing reading keeps the one before. `firsts` has the
    first readings of each column, for one that starts late."""
    last: dict[str, float] = {}
    count = 0
    for block in blocks:
        if "time" not in block:
            rows = len(next(iter(block.values())))
            block["time"] = np.arange(count, count + rows, dtype=np.float64)
            count += rows
        gaps = {role: np.isnan(values) for role, values in block.items()}
        if any(gap.any() for gap in gaps.values()):
            readings = [gaps[role] for role in ("voltage", "current") if role in gaps]
            usable = ~(gaps["time"] | np.logical_and.reduce(readings))
            flaws["lines"] += int(np.count_nonzero(~usable))
            if not usable.any():
                continue
            block = _take(block, usable)
            for role in block.keys() & firsts.keys():
                known = ~np.isnan(block[role])
                flaws[f"{role} gaps"] += int(np.count_nonzero(~known))
                first = [last[role]] if last else [*block[role][known][:1], *firsts[role][:1]]
                if not first:
                    raise CellguardError(
                        f"the {role} column has no number: give --{role}-column, with a column or "
                        "`none`"
                    )
                block[role] = held(block[role], known, first[0])
        last = {role: values[-1] for role, values in block.items()}
        yield block


def _without_strays(
    block: Block, passed: int, ready: int, flaws: Counter[str], time_scale_s: float
) -> Block:
    """The first `ready` rows, less those whose time is out of line with their neighbours'."""
    time = block["time"]
    if not np.any(time[1:] < time[:-1]):
        return _take(block, slice(ready))
    # A row far ahead of the next two, which go on from the one before it, is the stray itself.
    ahead = np.zeros(len(time), dtype=bool)
    ahead[1:-2] = (time[1:-2] > time[3:]) & (time[3:] >= time[2:-1]) & (time[2:-1] >= time[:-3])
    latest = np.maximum.accumulate(np.where(ahead, -np.inf, time))
    behind = time < latest
    window = np.ones(_MAX_STRAYS + 1, dtype=int)
    restarts = np.flatnonzero(np.convolve(behind, window)[_MAX_STRAYS:] > _MAX_STRAYS)
    if len(restarts) and restarts[0] < ready:
        back_s = (latest[restarts[0]] - time[restarts[0]]) * time_scale_s
        raise CellguardError(
            f"the time goes back by {back_s:g} s and stays there, so it is a step's time or this "
            "is more than one recording: give --time-column or --sample-rate, or split the file"
        )
    keep = ~(ahead | behind)[:ready]
    flaws["strays"] += int(np.count_nonzero(~keep[passed:]))
    return _take(_take(block, slice(ready)), keep)
