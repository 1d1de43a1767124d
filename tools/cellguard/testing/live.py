"""A real board or the virtual Pico, for a test. Nothing here writes to the board's flash."""

import contextlib
import statistics
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from cellguard import link
from cellguard.checks import Checks, checked_us, state_words
from cellguard.errors import CellguardError
from cellguard.events import Event, as_event
from cellguard.firmware.rules.settings import OPTIONS, TRAITS
from cellguard.link.control import check_trip
from cellguard.link.tape import Reading
from cellguard.link.trace import open_trace
from cellguard.parts import Part, load_part

_POLL_S = 0.02


@dataclass(frozen=True, repr=False)
class Recording:
    """Every reading of the board, one each tick. `lost` counts those that it could not send."""

    time_s: list[float]
    cell_v: list[float]
    current_a: list[float]
    lost: int

    @property
    def peak_a(self) -> float:
        return max(self.current_a)

    @property
    def mean_a(self) -> float:
        return statistics.fmean(self.current_a)

    def __repr__(self) -> str:
        currents = f"mean {self.mean_a:.3f} A, peak {self.peak_a:.3f} A"
        return f"<Recording of {len(self.time_s)} readings, {self.lost} lost: {currents}>"


class LiveBoard(Checks):
    """Use it in a `with` block, whose end puts the board back as it was. Times are the board's."""

    has_board = True

    def __init__(self, port: str | None = None) -> None:
        self._port = port
        self._events: list[Event] = []
        self._forced: str | None = None
        self._is_changed = False
        self._ran_s = 0.0  # when the last plain `run` ended

    def __enter__(self) -> Self:
        with contextlib.ExitStack() as stack:
            self._session = session = stack.enter_context(link.connect(self._port))
            self.document = session.document()
            self._updates = link.watch(session, 0)
            self._last = status = next(self._updates).status
            self._ran_s = status["uptime_ms"] / 1000
            stack.callback(self._restore, self.document, status["saved"])
            stack.callback(self._end_forced)
            self._exit = stack.pop_all()
        return self

    def __exit__(self, *_error: object) -> None:
        self._exit.close()

    def use(
        self,
        part: str | Path | Part | None = None,
        corner: str | None = None,
        *,
        settings: Mapping[str, Any] | None = None,
    ) -> None:
        """Behave as this IC until the end of the test. What is not given stays as it is."""
        self._is_changed = True  # first, in case Ctrl-C comes in the middle
        link.change(self._session, settings, load_part(part) if part else None, corner, save=False)
        self.document = self._session.document()

    def force(self, fault: str, seconds: float = 1) -> None:
        """Turn off the FETs of this fault for a time, as `cellguard trip` does."""
        self._forced = check_trip(fault, seconds)
        link.trip(self._session, fault, seconds)

    def run(self, seconds: float, until: Callable[[], bool] | None = None) -> list[Event]:
        """Wait, or stop early once `until()` is true. Return the new events."""
        seen, wire = len(self._events), self._session.wire
        end_s = wire.now_s + checked_us(seconds) / 1e6
        while wire.now_s < end_s and not (until and until()):
            wire.sleep(min(_POLL_S, end_s - wire.now_s))
        now_s = self.time_s
        self._ran_s = self._ran_s if until else now_s
        return self._events[seen:]

    def record(self, seconds: float, csv: str | Path | None = None) -> Recording:
        """Take every reading for this long. `csv` also writes them for `cellguard replay`."""
        duration_s = checked_us(seconds) / 1e6
        readings: list[Reading] = []
        lost = 0
        with open_trace(str(csv), True) if csv else contextlib.nullcontext() as trace:
            for update in link.watch(
                self._session, _POLL_S, every_tick=True, duration_s=duration_s
            ):
                readings += update.readings
                lost += update.readings_lost
                if trace:
                    trace.add(update)
        if not readings:
            raise CellguardError(f"the board gave no valid reading\n{self.report()}")
        return Recording(
            [reading.time_us / 1e6 for reading in readings],
            [reading.cell_mv / 1000 for reading in readings],
            [reading.current_ma / 1000 for reading in readings],
            lost,
        )

    def status(self) -> dict[str, Any]:
        """As `cellguard status --json` prints it. This also fetches the new events."""
        update = next(self._updates, None)
        if update is None:  # it has raised
            raise CellguardError(f"the board on {self._session.wire.name} was lost or restarted")
        if update.events_lost:
            raise CellguardError(f"the board's log overflowed, and {update.events_lost} are lost")
        self._events += map(as_event, update.events)
        self._last = update.status | {"settings": self.settings}
        return self._last

    @property
    def events(self) -> list[Event]:
        """Those since the `with` block began."""
        self.status()
        return self._events

    @property
    def time_s(self) -> float:
        return float(self.status()["uptime_ms"] / 1000)

    @property
    def charge_on(self) -> bool:
        return bool(self.status()["charge"])

    @property
    def discharge_on(self) -> bool:
        return bool(self.status()["discharge"])

    @property
    def cell_v(self) -> float:
        return self._reading("cell_v")

    @property
    def current_a(self) -> float:
        return self._reading("current_a")

    def _reading(self, key: str) -> float:
        if (value := self.status()[key]) is None:
            raise CellguardError(f"the board has no valid reading\n{self.report()}")
        return float(value)

    def _state(self) -> str:
        last = self._last
        if last["cell_v"] is None:
            return "no valid reading"
        words = state_words(last["cell_v"], last["current_a"], last["charge"], last["discharge"])
        return words + " (as the IC would be: this board only watches)" * bool(last["watching"])

    def _known_s(self, now_s: float) -> float:
        return self._ran_s  # its time goes on while the test acts

    def _end_forced(self) -> None:
        if self._forced and self._forced in self._session.status(with_settings=False)["faults"]:
            link.trip(self._session, self._forced, 0.001)  # which replaces the longer one

    def _restore(self, document: dict[str, Any], was_saved: bool) -> None:
        if self._is_changed:
            head = {key: document.get(key, []) for key in ("part", "corner", "by_hand")}
            settings = TRAITS | OPTIONS | document["settings"]
            self._session.ask("apply", head, settings, False, was_saved)
