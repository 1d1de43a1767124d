"""The tick: sensors, then the state machine, then the gates, then the log.

Nothing that `tick` reaches may allocate. A gate stays on only while healthy ticks renew its lease.
What runs in every tick is viper code over arrays, because one attribute load takes 2 µs or more.
Viper miscompiles `~x`, and `-x` of a local, so `a ^ a & b` stands for `a & ~b`.
"""

# ruff: noqa: ANN201, ANN202  (viper refuses `-> None`)

from array import array
from time import ticks_us as _ticks_us

import micropython
from micropython import const

from ..rules.faults import CHARGE, DISCHARGE, GATES, POWER_DOWN, SENSOR_FAULT, SHORT_CIRCUIT
from ..rules.limits import NEVER, Limits
from ..rules.protector import EXCUSED, FAULTS, STARTED, Protector
from ..rules.protector import OUTPUTS as WANTED
from .causes import (
    ADC_STOPPED,
    CLOCK_CHANGED,
    FAST_PATH,
    FORCED,
    GATE_LOST,
    KEPT,
    MASK,
    SENSOR_RESET,
    TICK_EXCEPTION,
    TICK_STOPPED,
    WAITING,
)
from .history import History
from .overrule import Overrule, schedule
from .port import UNWATCHED_US
from .sampling import board_limits, jitter_us, sampled_limits, short_levels_mv
from .sensors import Sensors

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from ..viper import ptr32
    from .port import Port

# The stubs make ticks opaque, but viper has to subtract them itself.
ticks_us: "Callable[[], int]" = _ticks_us  # type: ignore[assignment]

_TICKS_MASK = const(0x3FFFFFFF)  # ticks wrap at 2**30
_SLEEP_MS = const(500)
# Kept above the faults until the first valid reading, so that a reset before it is still a start.
_UNSTARTED = const(1 << 23)
_WARY = const(1 << 22)

# Guard.words
LAST_US = const(0)
_LOCKED = const(1)  # the program is changing something, and the tick stands back
OUTPUTS = const(2)  # as driven
_UNSETTLED = const(3)  # drive them again, though they have not changed
_LOGGED = const(4)
CAUSE = const(5)  # of the sensor fault
HELD_BY = const(6)  # a cause that keeps the FETs off until it is taken back
_DENIED = const(7)  # gates that a forced fault or sleep holds off
OVERRULED = const(8)  # there is a forced fault or a sleep to start or end
MAY_SLEEP = const(9)
UNTOLD = const(10)  # the listener has yet to hear of an entry
_CUT = const(11)  # hardware reports a short only once, so it waits here in case the tick is aborted
_TICK_US = const(12)
_MIN_GAP_US = const(13)  # missed ticks are replayed back to back, with no conversion between
_MAX_GAP_US = const(14)
_HAS_VIEW = const(15)
_HAS_CHORE = const(16)
_START = const(17)  # _UNSTARTED and _WARY, while they are kept

# Viper cannot bind an exception to a local. This makes room for it, since the tick cannot.
_caught: "BaseException | None" = None


class Guard:
    def __init__(self, port: "Port", document: dict) -> None:
        board = document["board"]
        limits = Limits(document["settings"], checked=True)  # until `configure` adapts them
        self.port = port
        kept, wary = port.kept, port.lost_faults
        if kept and kept & _UNSTARTED:
            wary, kept = bool(kept & _WARY), None
        start = _UNSTARTED | _WARY * wary if kept is None else 0
        port.keep(kept or start)
        self.protector = protector = Protector(limits, kept, wary)
        self.sensors = sensors = Sensors(port, board, protector.compare)
        self.overrule = Overrule(jitter_us(port.tick_us), self._sleep)
        self.history = history = History(sensors.words)
        self.forced = 0
        self.error: BaseException | None = None
        self.notify: Callable[[None], None] | None = None
        self.words = words = array("i", [0] * _START + [start])
        words[_TICK_US] = port.tick_us
        words[_MIN_GAP_US] = port.tick_us * port.min_gap_pct // 100
        words[_MAX_GAP_US] = NEVER if board["switch"] else UNWATCHED_US
        words[_HAS_CHORE] = port.chore is not None
        if view := port.view:
            view.attach(sensors.ina219.words, protector.words)
            words[_HAS_VIEW] = 1
        # Unpacking a tuple takes as long as one look-up, and taking a bound method allocates.
        look = view and view.look
        self._stages = (port.poll, sensors.read, look, protector.elapse, port.drive, port.renew)
        failures = (protector.blind, protector.trip, self._unhealthy)
        self._reports: tuple = failures + (history.sample, self._log, self._tell, port.chore)
        self._stores = (words, port.keep, history.record)
        self._step_now: tuple = (self._step, words, protector.words, ticks_us)
        self.configure(document)
        if protector.faults:
            self._log(protector.faults, 0, KEPT, 0)

    def start(self) -> None:
        self.words[LAST_US] = ticks_us()
        self.port.start(self.tick)

    @micropython.viper
    def tick(self, _timer: object):
        global _caught
        step, words, protector_words, now_us = self._step_now
        try:
            step(words, protector_words, now_us())
        except KeyboardInterrupt:
            pass  # Ctrl-C hit the tick instead of the program; the next tick takes over
        except BaseException as _caught:  # one that escaped would stop the timer for good
            self.error = _caught
            self._fail(TICK_EXCEPTION)

    @micropython.viper
    def _step(self, words: ptr32, machine: ptr32, now_us: int):
        poll, read, look, elapse, drive, renew = self._stages
        blind, trip, unhealthy, sample, log, tell, chore = self._reports
        elapsed_us = now_us - words[LAST_US] & _TICKS_MASK
        if elapsed_us < words[_MIN_GAP_US] or words[_LOCKED]:
            return
        words[LAST_US] = now_us
        before = words[OUTPUTS]
        gates = before & int(GATES)

        # Sensors. A valid set of readings goes straight on to the state machine's `compare`.
        alarms = int(poll()) | words[_CUT]
        words[_CUT] = alarms & int(FAST_PATH)
        alarm = int(TICK_STOPPED) if elapsed_us > words[_MAX_GAP_US] else alarms & int(MASK)
        unread = int(read(before, elapsed_us))
        if words[_HAS_VIEW] and not (unread or words[_CUT]):
            unread = int(look(elapsed_us))

        # The state machine. One reading cannot speak for a gap that outlasted the lease.
        if unread and unread != int(WAITING):
            machine[int(EXCUSED)] = 0
            blind()
        elapse(words[_TICK_US] if alarm else elapsed_us)
        if words[_CUT] and unread != int(ADC_STOPPED):  # a slipped stream showed another channel
            trip(SHORT_CIRCUIT)
        words[_CUT] = 0
        if alarm == int(TICK_STOPPED) and not (gates or words[_LOGGED] & int(SENSOR_FAULT)):
            alarm = 0  # nothing was on lease, and no run of good readings is broken
        cause = int(unhealthy(unread, alarm)) if unread or alarm or words[HELD_BY] else 0
        faults, wanted = machine[int(FAULTS)], machine[int(WANTED)]

        # The gates.
        if words[OVERRULED] or (words[MAY_SLEEP] and faults & int(POWER_DOWN)):
            self._overrule(faults, wanted, elapsed_us)
        wanted ^= wanted & words[_DENIED]
        if wanted != before or words[_UNSETTLED]:
            # The charge FET is the slower one, and until it conducts VM sits a diode drop high.
            # So it goes first, and the short detector allows for the diode until the next tick.
            outputs = wanted
            if wanted & int(CHARGE) and not gates:
                outputs ^= wanted & int(DISCHARGE)
            drive(outputs, 0 if outputs & gates & int(CHARGE) else 1)
            words[OUTPUTS] = outputs
            words[_UNSETTLED] = outputs & (outputs ^ gates) & int(CHARGE)
        # After the gates are set, or a lease that had lapsed would switch the old ones back on.
        if not cause or not wanted & int(GATES):
            renew()

        # The log.
        if int(sample(elapsed_us, gates, 0 if unread else 1)):
            self.port.feed()  # also in a sensor fault, which a reset would not fix
        if words[_START] and machine[int(STARTED)]:
            words[_START] = 0
            self.port.keep(faults)
        if faults != words[_LOGGED]:
            log(faults, wanted, words[CAUSE] | alarms & int(FAST_PATH), gates ^ gates & wanted)
        elif words[UNTOLD]:  # a tick later, since one with an entry is long enough
            tell()
        if words[_HAS_CHORE]:
            chore()

    @micropython.viper
    def _unhealthy(self, unread: int, alarm: int) -> int:
        """Return the cause that counts. One that does not wait for a second sighting trips."""
        words = ptr32(self.words)
        if unread == int(ADC_STOPPED) or alarm == int(GATE_LOST) or alarm == int(CLOCK_CHANGED):
            self.port.mend()
        cause = words[HELD_BY] if words[HELD_BY] else alarm if alarm else unread
        if not words[_LOGGED] & int(SENSOR_FAULT) and cause != int(WAITING):
            words[CAUSE] = cause
        if cause >= int(SENSOR_RESET):
            self.protector.trip(SENSOR_FAULT)
        return cause

    @micropython.viper
    def _fail(self, cause: int):
        words = ptr32(self.words)
        gates = words[OUTPUTS] & int(GATES)
        words[OUTPUTS] = words[OUTPUTS] ^ gates
        self.port.drive(words[OUTPUTS], 1)  # first, in case the rest raises again
        self._unhealthy(0, cause)
        faults = int(self.protector.faults)
        if faults != words[_LOGGED]:
            self._log(faults, 0, words[CAUSE], gates)
        elif words[UNTOLD]:
            self._tell()

    @micropython.viper
    def _overrule(self, faults: int, wanted: int, elapsed_us: int):
        words, overrule = ptr32(self.words), self.overrule
        drowsy = faults & int(POWER_DOWN) if words[MAY_SLEEP] else 0
        denied = int(overrule.denied(drowsy, elapsed_us))
        forced, before = int(overrule.forced), int(self.forced)
        if forced != before:
            tripped = words[OUTPUTS] & denied
            outputs = wanted ^ wanted & denied
            self.history.record(forced ^ before, forced, outputs, overrule.cause, tripped)
            self.forced = forced
            words[UNTOLD] = 1
        words[_DENIED] = denied
        words[OVERRULED] = forced | drowsy

    @micropython.viper
    def _log(self, faults: int, outputs: int, cause: int, tripped: int):
        own_words, keep, record = self._stores
        words = ptr32(own_words)
        keep(faults | words[_START])
        record(faults ^ words[_LOGGED], faults, outputs, cause, tripped)
        words[_LOGGED] = faults
        words[UNTOLD] = 1

    @micropython.viper
    def _tell(self):
        notify = self.notify
        if not notify or schedule(notify):
            ptr32(self.words)[UNTOLD] = 0

    # The rest is for the program's side, between two ticks.

    def configure(self, document: dict) -> None:
        """Change the settings. Active faults stay active."""
        settings, board = document["settings"], document["board"]
        own = board_limits(settings, board, document["calibration"]["current_gain"])
        limits = sampled_limits(settings, board, self.port.tick_us, own)
        settings = dict(settings, **own)
        copies = self.sensors.levels(document["calibration"], limits)
        plain_counts = diode_counts = 0
        if view := self.port.view:
            view.use(settings)
            plain_counts = diode_counts = view.short_counts(settings)
        elif board["switch"]:
            plain_counts, diode_counts = map(
                self.sensors.vm_counts, short_levels_mv(settings, board)
            )
        delay_us = round(settings["short_circuit_delay_us"])
        sleep = settings.get("sleep")
        if sleep is None:
            sleep = board["supply"] == "cell"
        try:
            self.words[_LOCKED] = 1  # nothing below allocates, so no collection can prolong this
            self.protector.limits = limits
            for words, first, levels in copies:
                for index in range(len(levels)):
                    words[first + index] = levels[index]
            self.port.set_short(plain_counts, diode_counts, delay_us)
            self.words[_UNSETTLED] = 1
            self.words[MAY_SLEEP] = sleep
        finally:
            self.words[_LOCKED] = 0
        self.board_limits = own
        self.history.use(settings, own)

    def force(self, fault: int, duration_us: int, cause: int = FORCED) -> None:
        """Hold off the FETs of a fault for a time. The state machine carries on underneath."""
        self.overrule.cause = cause
        self.overrule.force(fault, duration_us)
        self.words[OVERRULED] = 1

    def hold(self, cause: int) -> None:
        """Turn both FETs off now, and keep them off until HELD_BY is cleared."""
        try:
            self.words[_LOCKED] = 1
            self.words[HELD_BY] = cause
            self._fail(cause)
        finally:
            self.words[_LOCKED] = 0

    def _sleep(self, _: None) -> None:
        """One nap in power_down, with both FETs already off."""
        if not self.overrule.asleep or self.words[OUTPUTS] & GATES:
            return
        self.port.timer.deinit()
        try:
            self.sensors.ina219.power_down()
            self.port.sleep(_SLEEP_MS)
        finally:
            self.history.sample(ticks_us() - self.words[LAST_US] & _TICKS_MASK, 0, 0)
            self.overrule.look()
            self.start()
