"""The board's end of the bench tools. A program calls `answer()` to keep running while they work.

A request is its CRC-32 in hex, a JSON list of an id, a name and arguments, and a newline. A reply
is one line of JSON an item, in framed pieces so that a program's prints can come between them, and
then a CRC-32 that carries on from the request's. Its first item is an error's text, or null.
An item of bytes is not JSON, but an equals sign and those bytes.
"""

import json
import select
import sys
import time
from binascii import crc32

from .. import service
from ..loop.causes import SELFTEST
from ..setup import store
from ..version import VERSION
from . import recorder

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

# From the host. The first two also enter and leave the raw REPL, so one byte finds either.
_KNOCK = b"\x01"
_LEAVE = b"\x02"
_MORE = b"\x17"  # asks for an ACK before the rest of a long request
# To the host.
_ACK = b"\x06"
_PIECE = b"\x1e"
_END = b"\x1f"
_STOP = b"\x1d"

_MAX_REQUEST_BYTES = 8192
_PIECE_BYTES = 60
# An ESP32 runs no tick while it waits for room in its UART, so each piece gets time to leave.
_PIECE_MS = 0 if sys.platform == "rp2" else 6
_SAMPLES = 32

_poller: "select.poll | None" = None
_request = bytearray()
_written_ms = time.ticks_ms()


def answer() -> None:
    """Answer the bench tools if they have asked anything. It takes all waiting console input."""
    _receive(0)


def serve() -> None:
    """Answer until the host leaves. The host starts this at the REPL."""
    while _receive(1000):
        pass


def _receive(timeout_ms: int) -> bool:
    global _poller
    if not _poller:
        _poller = select.poll()
        _poller.register(sys.stdin, select.POLLIN)
    while any(_poller.ipoll(timeout_ms)):  # which, unlike `poll`, allocates nothing
        byte = sys.stdin.buffer.read(1)
        if byte == b"\n":
            request = bytes(_request)
            _request[:] = b""
            _reply(request)
        elif byte >= b" ":
            if len(_request) < _MAX_REQUEST_BYTES:
                _request.extend(byte)
        elif byte == _LEAVE:
            if service.guard:
                service.guard.history.load_tape(None)
            return False
        elif byte in (_KNOCK, _MORE):
            if byte == _KNOCK:
                _request[:] = b""
            _write(_ACK)
    return True


def _write(data: bytes) -> None:
    global _written_ms
    if _PIECE_MS:  # from the last write, so that making a piece overlaps sending the one before
        since_ms = time.ticks_diff(time.ticks_ms(), _written_ms)
        if 0 <= since_ms < _PIECE_MS:
            time.sleep_ms(_PIECE_MS - since_ms)
        _written_ms = time.ticks_ms()
    sys.stdout.buffer.write(data)


def _reply(request: bytes) -> None:
    crc = crc32(request[8:])
    if request[:8] != f"{crc:08x}".encode():
        _write(_STOP)  # with no checksum, so that the host asks again
        return
    try:
        _, name, *arguments = json.loads(request[8:])
        items = [None] + (_REQUESTS[name](*arguments) or [])
    except ValueError as error:
        items = [str(error)]
    except Exception as error:  # a full filesystem or heap must not end the user's program
        items = [repr(error)]
    waiting = b""
    for item in items:  # one at a time: an ESP32 runs no tick inside `dumps`
        waiting += (b"=" + item if isinstance(item, bytes) else json.dumps(item).encode()) + b"\n"
        while len(waiting) >= _PIECE_BYTES:
            _write(_PIECE + waiting[:_PIECE_BYTES] + _END)
            crc = crc32(waiting[:_PIECE_BYTES], crc)
            waiting = waiting[_PIECE_BYTES:]
    _write(_PIECE + waiting + _END)
    _write(_PIECE + f"{crc32(waiting, crc):08x}".encode() + _END + _STOP)


def _hello() -> list:
    """Every release starts its answer with the first two."""
    return [VERSION, sys.platform, sys.implementation._machine]


def _status(with_settings: bool) -> list:
    status = service.status()
    if not with_settings:
        del status["settings"]
    return [status]


def _apply(changes: dict, settings: dict, save: bool, is_stored: bool = False) -> None:
    """`is_stored` is for going back to what flash still holds, with no write."""
    document = (service.document or {}) | changes
    document["settings"] = document.get("settings", {}) | settings
    service.apply(document, save)
    service.saved = save or is_stored


def _keep(changes: dict) -> None:
    """Store these, without storing settings that are only being tried."""
    stored = None if service.saved else store.load()[0]
    if not stored:
        _apply(changes, {}, True)
        return
    stored.update(changes)
    store.check(stored)
    _apply(changes, {}, False)
    with service.Pause():
        store.save(stored)


def _tested(passed: bool) -> None:
    with service.Pause(SELFTEST):
        _keep({"selftest_passed": passed})


def _measure(with_fets_off: bool) -> list:
    """Pairs of mV and mA, from separate ticks."""
    if with_fets_off:
        with service.Pause():
            time.sleep_ms(5)  # for a conversion that began after the cut
            return _measure(False)
    words = service.running().sensors.words
    samples = []
    for _ in range(_SAMPLES):
        time.sleep_ms(1)
        samples.append(list(words[:2]))
    return samples


def _shot() -> list:
    """The number of events up to the shot, and then its rows."""
    history = service.guard.history if service.guard else None
    return [history.event_count()] + history.shot() if history else [0]


def _readings(since: int) -> list:
    """The status comes first, but is taken last: a trip among these readings shows in it."""
    taken = recorder.take(service.running().history, since)
    return _status(False) + taken


def _selftest(step: str, *arguments: object) -> list:
    from . import selftest  # only on demand: it would take room from every program

    return [selftest.STEPS[step](*arguments)]


_REQUESTS: "dict[str, Callable[..., list | None]]" = {
    "hello": _hello,
    "status": _status,
    "document": lambda: [service.document],
    "events": service.events,
    "shot": _shot,
    "record": lambda: [recorder.start(service.running().history)],
    "readings": _readings,
    "apply": _apply,
    "calibrate": lambda calibration: _keep({"calibration": calibration}),
    "tested": _tested,
    "force": service.force,
    "measure": _measure,
    "selftest": _selftest,
}
