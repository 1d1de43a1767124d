"""The RP2 port: a hard timer, and where there are gates, the lease and the short path in PIO."""

import sys
from array import array

from machine import ADC, WDT, lightsleep

from ..loop.causes import CLOCK_CHANGED
from ..loop.port import Port
from ..loop.sampling import RAIL_V
from ..loop.sensors import ABSENT
from . import alarms, chip, clocks, gates, multiplexer, watchdog
from .adc import DIE_CHANNEL, Sampler
from .i2c import QueuedBus
from .ticker import Ticker

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Sequence


class WatchPort(Port):
    """Only the INA219, so PIO, DMA and the ADC stay the program's."""

    timer: Ticker
    mv_per_count = RAIL_V * 1000 / 4096
    offset_counts = 15  # the middle of the 10 to 20 that RP2040s show, and assumed for the RP2350
    counts = array("H", (0,))
    slots: "Sequence[int]" = (ABSENT,) * 4

    def __init__(self, board: dict, soft_reset: bool) -> None:
        ina219 = board["ina219"]
        self.reset_cause = "soft_reset" if soft_reset else watchdog.hard_reset_cause()
        self.timer = Ticker(self._revive)
        WDT(timeout=watchdog.TIMEOUT_MS)  # only starts it
        self.poll, self.stale = alarms.poll, alarms.stale  # type: ignore[method-assign]
        self.keep, self.feed = watchdog.keep, watchdog.feed
        self.kept = watchdog.kept()
        self.lost_faults = self.kept is None and self.reset_cause == "reset_pin"
        scl, sda = board["pins"]["scl"], board["pins"]["sda"]
        self.bus: QueuedBus = QueuedBus(ina219["bus"], scl, sda, ina219["address"])
        self._retime()

    def start(self, tick: "Callable[[object], None]") -> None:
        self.timer.start(tick)

    def drive(self, _outputs: int, _allow_diode: int) -> None:
        pass

    def renew(self) -> None:
        pass

    def mend(self) -> None:
        # A clock cannot be set from here, where the program may be in the middle of setting it. And
        # on a slow one the tick would leave no time to do that anywhere else.
        if alarms.changed() == CLOCK_CHANGED:
            self.timer.give_way()

    def sleep(self, duration_ms: int) -> None:
        self.halt(lightsleep, (duration_ms,))

    def halt(self, sleep: "Callable[..., None]", arguments: tuple) -> None:
        """Sleep, with the gates already off. The tick stays stopped until the next `start`."""
        self.timer.deinit()
        self.bus.settle()
        watchdog.enable(False)  # up to MicroPython 1.28, its reset in a sleep locks an RP2040 up
        try:
            sleep(*arguments)
        finally:
            watchdog.enable(True)
            self._retime()

    def _revive(self) -> None:
        self._retime()
        self.start(self.timer.tick)

    def _retime(self) -> None:
        """Set up all that counts in clock cycles."""
        self.problems = clocks.settle() or self.problems
        self.bus.retime()


class GatePort(WatchPort):
    def __init__(self, board: dict, soft_reset: bool) -> None:
        cuts_below = board.get("side") == "high" and not board.get("fast_view")
        self.pio_block = gates.load(board["pins"], cuts_below)
        self.sampler = Sampler(board["pins"], gates.sample_fifo(), multiplexer.SLOTS)
        self.counts, self.slots = self.sampler.counts, self.sampler.slots
        self.renew, self.drive = gates.renew, gates.drive  # type: ignore[method-assign, assignment]
        super().__init__(board, soft_reset)
        self.multiplexer = None
        if board.get("multiplexer"):
            self.multiplexer = shared = multiplexer.Multiplexer(board, self.sampler, self.counts_at)
            self.chore, self.slots, self.hot_slot = shared.turn, shared.slots, shared.hot_slot
        if board.get("fast_view"):
            from .fastview import FastView  # only a board that has one pays for its code

            self.view = FastView(board, self.counts_at)

    def counts_at(self, pin_v: float) -> int:
        return round(pin_v * 1000 / self.mv_per_count) + self.offset_counts

    def start(self, tick: "Callable[[object], None]") -> None:
        self.timer.give_way()
        self.sampler.restart()
        if self.view:
            self.view.settle()
        if self.multiplexer:
            self.multiplexer.fill()
        super().start(tick)

    def mend(self) -> None:
        gates.claim()
        self.sampler.restart()
        super().mend()

    def set_short(self, plain_counts: int, diode_counts: int, delay_us: int) -> None:
        gates.set_short(plain_counts, diode_counts, self.sampler.pace(delay_us))

    def halt(self, sleep: "Callable[..., None]", arguments: tuple) -> None:
        self.timer.deinit()
        self.sampler.stop()
        super().halt(sleep, arguments)

    def _retime(self) -> None:
        super()._retime()
        gates.retime()


def check_chip(board: dict | None) -> None:
    """Raise ValueError unless this chip can run the board, or with None, any board at all."""
    name = sys.implementation._machine
    mcu = name[-6:].lower()  # the RP2350's RISC-V images end otherwise
    if mcu not in ("rp2040", "rp2350"):
        raise ValueError(f"this is a {name}: install the MicroPython for its ARM cores")
    if board and board["mcu"] != mcu:
        raise ValueError(f"the board file is for {board['mcu']}, and this is {mcu}")
    if board and board["switch"] and ADC.CORE_TEMP != DIE_CHANNEL:
        raise ValueError("an RP2350B has no ADC on GP26 to GP28, so it can only watch")


def make_port(board: dict) -> WatchPort:
    """Only a soft reset leaves a pin as we had set it."""
    if board["switch"]:
        return GatePort(board, gates.block_of(board["pins"]["charge_gate"]) is not None)
    return WatchPort(board, chip.function(board["pins"]["sda"]) == chip.FUNCTION_I2C)
