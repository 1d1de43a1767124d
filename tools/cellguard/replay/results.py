"""What a replay returns."""

import dataclasses
from dataclasses import dataclass
from typing import Any

from cellguard.events import Event, instant
from cellguard.logs.account import Input
from cellguard.misses import Miss


@dataclass(frozen=True)
class Repeats:
    count: int
    first_s: float
    last_s: float


@dataclass(frozen=True)
class Run:
    """One part at one corner. `misses` are nearest first, and empty after a trip."""

    part: str
    corner: str
    settings: dict[str, Any]
    events: list[Event]
    events_omitted: int
    trips: dict[str, Repeats]
    misses: list[Miss]
    assumed: list[str]
    no_tolerance: list[str]
    unsure: list[str] = dataclasses.field(default_factory=list)  # guesses that decide the verdict

    @property
    def first_trip(self) -> Event | None:
        return self.events[0] if self.events else None

    @property
    def passed(self) -> bool:
        return not self.events

    @property
    def verdict(self) -> str:
        trip = self.first_trip
        outcome = f"{trip.fault} at {instant(trip.time_s)}" if trip else "passes"
        return f"unsure: {outcome}" if self.unsure else outcome

    def as_dict(self) -> dict[str, Any]:
        document = dataclasses.asdict(dataclasses.replace(self, events=[]))
        events = [vars(event).copy() for event in self.events]  # asdict is slow for thousands
        first_trip = events[0] if events else None
        return document | {"passed": self.passed, "first_trip": first_trip, "events": events}


@dataclass(frozen=True)
class Report:
    """`warnings` are about the file, and `notes` are what the recording cannot show."""

    input: Input
    runs: list[Run]
    warnings: list[str]
    notes: list[str]

    @property
    def passed(self) -> bool:
        """No run trips, and none is unsure."""
        return all(run.passed and not run.unsure for run in self.runs)

    def as_dict(self) -> dict[str, Any]:
        return {
            "input": dataclasses.asdict(self.input),
            "runs": [run.as_dict() for run in self.runs],
            "warnings": self.warnings,
            "notes": self.notes,
        }
