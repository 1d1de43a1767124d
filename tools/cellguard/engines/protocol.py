"""What the bench needs from an engine, and what those that run the firmware share."""

from collections.abc import Callable, Sequence
from typing import Literal, Protocol

from cellguard.board import Board
from cellguard.errors import CellguardError
from cellguard.firmware.loop.entries import ENTRIES, ENTRY_WORDS, HEADER_WORDS
from cellguard.firmware.rules.faults import CHARGE, DISCHARGE, PULL_DOWN, PULL_UP

Reset = Literal["power", "pin", "soft", "mpremote"]
Entry = tuple[float, list[int]]  # the engine's time in µs, and the words that the firmware logged

# A sector erase at its slowest. It typically takes 45 ms.
FLASH_ERASE_US = 400_000
PROGRAM_LIMIT_US = 20e6  # for one `execute`
RAW_PROMPT = b"raw REPL; CTRL-B to exit\r\n>"
HALTED = "the chip is asleep or in BOOTSEL, and runs nothing until it is reset"

_WRITTEN_WORD = 3  # of the log's header


class ProgramError(CellguardError):
    """Code given to `execute` raised an exception on the board."""


class Engine(Protocol):
    entries: list[Entry]

    @property
    def now_us(self) -> float: ...

    def run(self, until_us: float, stop: Callable[[], bool] | None = None) -> None:
        """Run to that time, or until `stop`, which is asked at least once a tick."""

    def execute(
        self, code: str, interrupt_after_us: float | None = None, unread_us: float = 0
    ) -> str:
        """Run code as at the REPL, with a Ctrl-C on the way if asked. Return what it printed.

        For the first `unread_us`, the port is open and nothing reads it.
        """

    def reset(self, kind: Reset) -> None:
        """Start a reset: a power cycle, the button, or Ctrl-D at the plain or the raw REPL."""

    def write_file(self, path: str, data: bytes) -> None:
        """Change a file in flash behind the firmware's back. Follow this with a reset."""


def output_pins(board: Board) -> dict[int, int]:
    """Those that the board has, by their bits in the state machine's outputs."""
    pins = board.pins
    numbers = pins.charge_gate, pins.discharge_gate, pins.vm_pullup, pins.vm_pulldown
    by_bit = zip((CHARGE, DISCHARGE, PULL_UP, PULL_DOWN), numbers, strict=True)
    return {bit: pin for bit, pin in by_bit if pin is not None}


def new_entries(log: Sequence[int], read: int, tick_us: float) -> list[Entry]:
    """What the words of the firmware's log hold after the first `read` entries."""
    starts = (HEADER_WORDS + n % ENTRIES * ENTRY_WORDS for n in range(read, log[_WRITTEN_WORD]))
    return [(tick_us, list(log[at : at + ENTRY_WORDS])) for at in starts]
