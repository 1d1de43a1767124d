"""Reads the firmware's log from the emulated RAM, as a debugger would, at no cost to the board."""

import re

from cellguard.engines.protocol import Entry, new_entries
from cellguard.firmware.loop.entries import MARK

_MARK = re.compile(re.escape(MARK.to_bytes(4, "little")))
_UPTIME = slice(1, 3)


class LogProbe:
    """Old logs and copies lie around in the heap. The live one is the one whose clock runs."""

    def __init__(self, ram: memoryview) -> None:
        self.entries: list[Entry] = []
        self._words = memoryview(ram).cast("i")
        self._tick_us = 0.0
        self._candidates: dict[int, tuple[int, ...]] = {}
        self._at: int | None = None
        self._read = 0
        self._uptime: tuple[int, ...] = ()
        self._uptime_at_tick: tuple[int, ...] = ()

    def on_tick(self, now_us: float) -> None:
        """Call this early in each tick, before it logs anything."""
        self.collect()
        if self._at is None or self._uptime == self._uptime_at_tick:
            self._search()
            self.collect()
        else:
            self._candidates.clear()
        self._tick_us, self._uptime_at_tick = now_us, self._uptime

    def collect(self) -> None:
        if self._at is None:
            return
        log = self._words[self._at :]
        uptime = tuple(log[_UPTIME])
        if log[0] != MARK or uptime < self._uptime:  # the firmware has started again
            self._follow(None)
            return
        entries = new_entries(log, self._read, self._tick_us)
        self.entries += entries
        self._read += len(entries)
        self._uptime = uptime

    def _follow(self, at: int | None) -> None:
        self._at, self._read = at, 0
        self._uptime = self._uptime_at_tick = ()

    def _search(self) -> None:
        before = self._candidates
        found = (match.start() for match in _MARK.finditer(self._words))
        starts = (byte // 4 for byte in found if byte % 4 == 0)
        self._candidates = {at: tuple(self._words[at:][_UPTIME]) for at in starts}
        for at, uptime in self._candidates.items():
            if uptime > before.get(at, uptime) and at != self._at:
                self._follow(at)
