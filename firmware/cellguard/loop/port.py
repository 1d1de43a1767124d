"""What the tick needs from an MCU. Each port fills this in."""

from array import array

from micropython import const

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Sequence
    from typing import Any

    from .ina219 import Bus

TICK_HZ = const(1000)
UNWATCHED_US = const(20_000)  # stands in for the lease, on a board that has none


class Port:
    tick_us = 1_000_000 // TICK_HZ
    min_gap_pct = 90  # of that: a tick that comes sooner would find no conversion ready
    problems: "Sequence[str]" = ()  # for `status`
    adc_error_pct = 0  # of its gain, beyond what the board file allows for
    timer: "Any"  # its `deinit` stops the tick
    bus: "Bus"
    counts: array  # the latest ADC samples
    slots: "Sequence[int]"  # where VM, the cell, the thermistor and the die are in `counts`
    hot_slot = 0  # of a flag in `counts` from a second thermistor, on the FETs
    chore: "Any" = None  # ends each tick
    view: "Any" = None  # a fast view of the current, as in rp2/fastview.py
    mv_per_count: float
    offset_counts: int
    reset_cause: str
    kept: int | None  # the faults from before the reset; None at power-on
    lost_faults: bool  # a reset that was not a power-on has wiped them

    # Brings `counts` up to date. Returns a cause, with FAST_PATH if hardware has cut a short.
    poll: "Callable[[], int]"
    # Sets the gates and pull resistors, and whether the short detector allows for a body diode.
    drive: "Callable[[int, int], None]"
    # Extends the lease on the gates.
    renew: "Callable[[], None]"
    # The lease ends the gates; the watchdog only restarts. So it can outlast a flash erase.
    feed: "Callable[[], None]"
    # Stores the faults where a reset does not clear them, and not in flash.
    keep: "Callable[[int], None]"
    start: "Callable[[Callable[[object], None]], None]"
    sleep: "Callable[[int], None]"

    def stale(self) -> bool:
        """Whether the tick has stopped unasked."""
        return False

    def mend(self) -> None:
        """Take back the gates and the ADC from whatever has upset them."""

    def set_short(self, plain_counts: int, diode_counts: int, delay_us: int) -> None:
        """Set the short detector, where it is not set by resistors."""
