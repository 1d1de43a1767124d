"""What a log is read as."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Times = NDArray[np.int64]
Indices = NDArray[np.intp]
Block = dict[str, Floats]  # rows by role, in the log's own units

ROLES = ("voltage", "current", "vm", "temperature")
CELL_RANGE_V = (2.0, 4.9)
MAX_CELL_V = 5.0
BELOW_ZERO_V = -0.1  # more than an offset
MAX_CELL_A = 500
SHUNT_RANGE_V = 0.33  # of an INA219


@dataclass(frozen=True)
class Samples:
    """Rows that each hold until the next. Time counts from the first row of the log and never
    falls, discharge is positive, and a quantity that the log lacks is None."""

    time_us: Times
    cell_v: Floats | None
    current_a: Floats | None
    vm_v: Floats | None
    temp_c: Floats | None


def median(values: Floats) -> float:
    """numpy's own first loads its masked arrays, which takes as long as a million rows do."""
    ordered = np.sort(values)
    return float(ordered[len(values) // 2] + ordered[(len(values) - 1) // 2]) / 2
