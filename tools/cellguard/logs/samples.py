"""What a log is read as."""

from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Times = NDArray[np.int64]
Indices = NDArray[np.intp]
Whole = TypeVar("Whole", np.int32, np.int64)
Block = dict[str, Floats]  # rows by role, in the log's own units

ROLES = ("voltage", "current", "vm", "temperature")
CELL_RANGE_V = (2.0, 4.9)
MAX_CELL_V = 5.0
BELOW_ZERO_V = -0.1  # more than an offset
MAX_CELL_A = 500
SHUNT_RANGE_V = 0.33  # of an INA219
_PIECE_ROWS = 1 << 15


@dataclass(frozen=True)
class Samples:
    """Rows that each hold until the next. Time counts from the first row of the log and never
    falls, discharge is positive, and a quantity that the log lacks is None."""

    time_us: Times
    cell_v: Floats | None
    current_a: Floats | None
    vm_v: Floats | None
    temp_c: Floats | None


def rounded(values: Floats, factor: float, kind: type[Whole]) -> NDArray[Whole]:
    """In pieces that stay in the CPU's cache, which is much quicker than all at once."""
    whole = np.empty(len(values), kind)
    for start in range(0, len(values), _PIECE_ROWS):
        scaled = values[start : start + _PIECE_ROWS] * factor
        whole[start : start + _PIECE_ROWS] = np.rint(scaled, out=scaled)
    return whole


def held(values: Floats, known: NDArray[np.bool_], first: float) -> Floats:
    """Each row that is not known keeps the value before it."""
    return np.asarray(np.append(first, values[known])[np.cumsum(known)])


def median(values: Floats) -> float:
    """numpy's own first loads its masked arrays, which takes as long as a million rows do."""
    ordered = np.sort(values)
    return float(ordered[len(values) // 2] + ordered[(len(values) - 1) // 2]) / 2
