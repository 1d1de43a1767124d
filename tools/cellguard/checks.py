"""What `Ic`, `Bench` and `LiveBoard` share: assertions that say what happened, and a report."""

import abc
import warnings
from collections.abc import Callable, Sequence
from typing import Any

from cellguard import tomlfile
from cellguard.errors import CellguardError
from cellguard.events import Event, explain, fets, instant
from cellguard.firmware.rules.faults import NAMES
from cellguard.misses import Miss, describe, duration
from cellguard.parts import Part
from cellguard.text import printable

MAX_RUN_S = 30 * 86_400
# An inrush can start this fault for a moment, which cuts no load. A cell that stays so low trips
# overdischarge too.
SURGE_FAULT = "zero_volt_block"

_LAG_S = 0.003  # a simulated board hands over this long after its start, or after an event
_SHOWN_EVENTS = 20


def checked_us(seconds: float) -> float:
    if isinstance(seconds, bool | str | None) or not 0 <= seconds <= MAX_RUN_S:
        raise CellguardError(f"a time of {seconds!r} s is outside 0 to {MAX_RUN_S} s")
    return float(seconds) * 1e6


class Checks(abc.ABC):
    """Each assertion lets time pass, and judges every event since the assertion before it."""

    part: Part
    document: dict[str, Any]  # with `part`, `corner` and `settings`
    has_board: bool
    _judged = 0

    @abc.abstractmethod
    def run(self, seconds: float, until: Callable[[], bool] | None = None) -> list[Event]: ...

    @property
    @abc.abstractmethod
    def events(self) -> list[Event]: ...

    @property
    @abc.abstractmethod
    def time_s(self) -> float: ...

    @abc.abstractmethod
    def status(self) -> dict[str, Any]: ...

    @property
    def faults(self) -> set[str]:
        """The names of the faults that are active now."""
        return set(self.status()["faults"])

    @property
    def settings(self) -> dict[str, Any]:
        """The IC's limits and delays at this corner, by the names that `cellguard parts` prints."""
        return dict(self.document["settings"])

    def misses(self) -> Sequence[Miss]:
        """How near each rule came to a trip, the nearest first."""
        return []

    def assert_no_trip(self, seconds: float = 0) -> None:
        """Fail if a fault other than a surge's trips in this time, or any is active at its end."""
        __tracebackhide__ = True
        if trip := self._wait(seconds, lambda event: event.active and event.fault != SURGE_FAULT):
            raise self._failure(f"expected no trip, but {trip}")
        if self.events and (faults := self.faults):
            raise self._failure(f"expected no trip, but {', '.join(sorted(faults))} is active")

    def assert_trips(self, fault: str, within_s: float, *, after_s: float = 0) -> Event:
        """Run until this fault trips. Fail unless that takes from `after_s` to `within_s`."""
        __tracebackhide__ = True
        event = self._expect(fault, True, after_s, within_s)
        if not self.has_board and fault.startswith("reverse_") and (why := self.part.caveat(fault)):
            warnings.warn(why, stacklevel=2)
        return event

    def assert_releases(self, fault: str, within_s: float, *, after_s: float = 0) -> Event:
        """The same, for the end of a fault."""
        __tracebackhide__ = True
        return self._expect(fault, False, after_s, within_s)

    def report(self) -> str:
        """The timeline, and the nearest miss if nothing has tripped."""
        events, lines = self.events, [repr(self)]
        if len(events) > _SHOWN_EVENTS:
            lines.append(f"The last {_SHOWN_EVENTS} of {len(events)} events:")
        for event in events[-_SHOWN_EVENTS:]:
            words = explain(event, self.document["settings"])
            lines.append(f"{event.time_s:12.6f} s  {event.fault} [{fets(event)}]: {words}")
        if not events:
            lines.append("Nothing has tripped.")
            lines += [f"Nearest miss: {m.fault}, {describe(m)}." for m in self.misses()[:1]]
        return "\n".join(lines)

    def __repr__(self) -> str:
        name = f"{printable(self.document['part'])} {self.document['corner']}"
        return f"<{type(self).__name__} {name} at {instant(self.time_s)}: {self._state()}>"

    @abc.abstractmethod
    def _state(self) -> str:
        """The readings and the FETs, in a few words."""

    def _known_s(self, now_s: float) -> float:
        """An event before this time is too old to follow from what the test has just done."""
        return now_s - _LAG_S

    def _wait(self, seconds: float, wanted: Callable[[Event], bool]) -> Event | None:
        self.run(seconds, lambda: any(map(wanted, self.events[self._judged :])))
        for event in self.events[self._judged :]:
            self._judged += 1
            if wanted(event):
                return event
        return None

    def _expect(self, fault: str, active: bool, after_s: float, within_s: float) -> Event:
        __tracebackhide__ = True
        tomlfile.check_keys([str(fault)], NAMES, "the fault to wait for")
        if checked_us(after_s) > checked_us(within_s):
            raise CellguardError(f"after_s is {after_s:g}: it must be at most within_s")
        start_s = self.time_s
        known_s = self._known_s(start_s)
        event = self._wait(within_s, lambda each: (each.fault, each.active) == (fault, active))
        span = f"after {duration(after_s)} and " if after_s else ""
        verb = "trip" if active else "release"
        expected = f"expected {fault} to {verb} {span}within {duration(within_s)}"
        if event is None:
            raise self._failure(f"{expected}, but it did not")
        if event.time_s < known_s:
            raise self._failure(f"{expected}, but it already had, at {instant(event.time_s)}")
        took_s = max(0, round(event.time_s - start_s, 6))
        if not round(after_s, 6) <= took_s <= round(within_s, 6):
            raise self._failure(f"{expected}, but it took {duration(took_s)}")
        return event

    def _failure(self, words: str) -> AssertionError:
        return AssertionError(f"{words}\n{self.report()}")


def state_words(cell_v: float, current_a: float, charge_on: bool, discharge_on: bool) -> str:
    charge, discharge = ("on" if is_on else "off" for is_on in (charge_on, discharge_on))
    return f"{cell_v:.3f} V, {current_a:.3f} A, charge {charge}, discharge {discharge}"
