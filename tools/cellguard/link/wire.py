"""An open port on which every wait ends, timed by the board's own clock.

The virtual Pico is far slower than a real one, and slower still on a busy computer. So a client
greets it, and it then sends a mark for every 10 ms of emulated time. The same timeouts serve both.
"""

import time
from typing import Any

from cellguard.errors import CellguardError

GREETING = b"#\x16clock\x16"
MARK = b"\x16"
MARK_S = 0.01
BUSY = b"busy: another client is connected\r\n"

ANSWER_S = 5.0
_GREETING_S = 3.0
_NO_MARK_S = 30.0  # of real time
_POLL_S = 0.002
_MAX_READ_BYTES = 4096
_MAX_BYTES = 1 << 20


class LinkError(CellguardError):
    """The board went quiet or away, or what it sent was damaged."""


class NoAnswerError(LinkError):
    """A wait ran out, and the port is still open."""


class Wire:
    """Also has the few methods of a pyserial port that mpremote's transport calls."""

    def __init__(self, serial: Any, name: str) -> None:
        self.name = name
        self.is_virtual = False
        self.received = bytearray()
        self._serial = serial
        self._marks = 0
        self._marked_at_s = 0.0
        serial.timeout = 0
        serial.write_timeout = ANSWER_S

    def greet(self) -> None:
        """Find out if the other end of a socket is the virtual Pico."""
        self.write(GREETING)
        end_s = time.monotonic() + _GREETING_S
        while time.monotonic() < end_s and not self.is_virtual:
            self._fill()
            if BUSY in self.received:
                raise LinkError(f"{self.name} is busy: end the other command that is using it")
            if MARK in self.received:
                self.is_virtual, self._marked_at_s = True, time.monotonic()
                self.received[:] = self.received.replace(MARK, b"")

    @property
    def now_s(self) -> float:
        return self._marks * MARK_S if self.is_virtual else time.monotonic()

    def wait_for(self, *endings: bytes, timeout_s: float = ANSWER_S) -> bytes:
        """Take everything up to and including the first of these to arrive."""
        end_s = self._deadline_s(timeout_s)
        while True:
            ends = [at + len(each) for each in endings if (at := self.received.find(each)) >= 0]
            if ends:
                return self._take(min(ends))
            self._wait(end_s)

    def exchange(self, data: bytes, *endings: bytes, timeout_s: float = ANSWER_S) -> bytes:
        self.write(data)
        return self.wait_for(*endings, timeout_s=timeout_s)

    def sleep(self, duration_s: float) -> None:
        end_s = self.now_s + duration_s
        while self.now_s < end_s:
            self._fill()

    def read(self, size: int) -> bytes:
        end_s = self._deadline_s(ANSWER_S)
        while len(self.received) < size:
            self._wait(end_s)
        return self._take(size)

    def inWaiting(self) -> int:
        return len(self.received)

    def write(self, data: bytes) -> None:
        try:
            self._serial.write(data)
        except OSError as error:
            raise self._lost(error) from error

    def _take(self, size: int) -> bytes:
        data = bytes(self.received[:size])
        del self.received[:size]
        return data

    def _deadline_s(self, timeout_s: float) -> float:
        # Marks that gathered while this computer was busy elsewhere are not time spent waiting.
        for _ in range(_MAX_BYTES // _MAX_READ_BYTES):
            if not (self.is_virtual and self._serial.in_waiting):
                break
            try:
                self._fill()
            except LinkError:
                break  # the answer may be in already; if not, the wait fails in the same way
        return self.now_s + timeout_s

    def _wait(self, end_s: float) -> None:
        if self.now_s > end_s:
            raise NoAnswerError(
                f"the board on {self.name} stopped answering: check the cable, and try again"
            )
        self._fill()

    def _fill(self) -> None:
        try:
            data = self._serial.read(_MAX_READ_BYTES)
        except OSError as error:
            raise self._lost(error) from error
        if not data:
            time.sleep(_POLL_S)
        if self.is_virtual:
            if MARK in data:
                self._marks += data.count(MARK)
                self._marked_at_s = time.monotonic()
            elif time.monotonic() > self._marked_at_s + _NO_MARK_S:
                raise LinkError(f"the virtual Pico on {self.name} has stopped: start it again")
            data = data.replace(MARK, b"")
        self.received += data
        del self.received[:-_MAX_BYTES]

    def _lost(self, error: Exception) -> LinkError:
        return LinkError(
            f"lost the connection to {self.name} ({error}): check the cable, and try again"
        )
