"""Blocks of rows, as they pass from the reader to the state machine."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from cellguard.logs.samples import Floats, Samples, Times, rounded

Levels = NDArray[np.int32]

_MAX_LEVEL = 1e9  # so that a difference of two fits 32 bits


@dataclass(frozen=True)
class Rows:
    """The state machine's integers. A block starts with the last row of the one before."""

    time_us: Times
    cell_mv: Levels
    current_ma: Levels
    vm_mv: Levels | None
    temp_dc: Levels | None
    current_a: Floats | None = None  # as recorded, for a current that rounds to 0 mA


def as_rows(samples: Samples, assumed_cell_v: float | None) -> Rows:
    def steady(level: int) -> Levels:
        return np.full(len(samples.time_us), level, dtype=np.int32)

    cell_v, current_a = samples.cell_v, samples.current_a
    return Rows(
        samples.time_us,
        steady(round((assumed_cell_v or 0) * 1000)) if cell_v is None else _levels(cell_v, 1000),
        steady(0) if current_a is None else _levels(current_a, 1000),
        None if samples.vm_v is None else _levels(samples.vm_v, 1000),
        None if samples.temp_c is None else _levels(samples.temp_c, 10),
        current_a,
    )


def _levels(values: Floats, factor: int) -> Levels:
    most = _MAX_LEVEL / factor
    if max(values.max(), -values.min()) > most:
        values = values.clip(-most, most)
    return rounded(values, factor, np.int32)


def changes(values: NDArray[np.generic]) -> NDArray[np.intp]:
    """The first row, and each row that differs from the one before."""
    changed = np.ones(len(values), dtype=bool)
    np.not_equal(values[1:], values[:-1], out=changed[1:])
    return np.flatnonzero(changed)


def stretches(beyond: NDArray[np.bool_]) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """For each unbroken stretch of true rows, its first row and the row at whose time it ends."""
    edges = changes(beyond)[0 if beyond[0] else 1 :]
    if len(edges) % 2:
        edges = np.append(edges, len(beyond) - 1)
    return edges[0::2], edges[1::2]
