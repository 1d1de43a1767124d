"""Requests to a board that runs Cellguard. firmware/cellguard/link/ describes the protocol."""

import contextlib
import json
import random
import re
from binascii import crc32
from collections.abc import Iterator
from typing import Any

from cellguard.engines.protocol import RAW_PROMPT
from cellguard.errors import CellguardError
from cellguard.firmware import VERSION
from cellguard.firmware.setup import store
from cellguard.link.interpreter import check_chip, check_interpreter
from cellguard.link.repl import (
    ACK,
    KNOCK,
    Notify,
    Repl,
    last_line,
    open_repl,
    to_stderr,
)
from cellguard.link.wire import ANSWER_S, LinkError, NoAnswerError

_MORE = b"\x17"
_STOP = b"\x1d"
_PIECES = re.compile(b"\x1e([^\x1e\x1f]*)\x1f")
_BYTES = b"="  # starts a line of a reply that is not JSON
_ENDED = b"\x04>"  # the raw REPL's prompt after a program
_PART_BYTES = 200  # an ESP32 holds 260 bytes of input while its program is busy
_ATTEMPTS = 3
_SETTLE_S = 0.6
_SLOW_REQUESTS = ("apply", "calibrate", "tested", "selftest")  # flash writes and long steps
_SLOW_ANSWER_S = 15.0
_SERVE = "from cellguard.link import serve;serve()"


def _float(text: str) -> float:
    return float(f"{float(text):.7g}")  # a board's floats have no more digits


def _item(line: bytes) -> Any:
    if line.startswith(_BYTES):
        return line.removeprefix(_BYTES)
    return json.loads(line.decode(errors="replace"), parse_float=_float)


def checked_status(status: dict[str, Any]) -> dict[str, Any]:
    """With no readings while they are not valid."""
    if "sensor_fault" in status["faults"] and status["cause"]:
        return status | dict.fromkeys(("cell_v", "current_a", "vm_v", "temp_c"))
    return status


def bad_copies(status: dict[str, Any]) -> list[str]:
    """Those of its problems that saving the settings mends."""
    return [problem for problem in status["problems"] if problem.startswith(store.PATHS)]


class Session:
    def __init__(self, repl: Repl, is_answering: bool) -> None:
        self.wire, self._repl = repl.wire, repl
        if not is_answering:
            self._serve()
        version, platform, *more = self.ask("hello")
        self.mcu = check_chip(more[0], self.wire.name) if more and platform == "rp2" else ""
        # An ESP32 runs no tick while it compiles, so its gates would time out.
        repl.may_restart_main = platform == "rp2"
        if version != VERSION:
            raise CellguardError(
                f"the board on {self.wire.name} has Cellguard {version}, and this is {VERSION}: "
                "run `cellguard flash`, which keeps its settings"
            )

    def _serve(self) -> None:
        for attempts_left in reversed(range(_ATTEMPTS)):
            try:
                self._repl.start(_SERVE)
                text = self.wire.exchange(KNOCK, ACK, _ENDED)
                break
            except LinkError:  # a callback's print is enough to upset the raw REPL
                if not attempts_left:
                    raise
                self._repl.interrupt()
        if not text.endswith(ACK):
            reason = last_line(text.removesuffix(_ENDED).strip(b"\x04"))
            self._repl.interrupt()
            check_interpreter(self._repl)  # no `flash` would help a chip that is not supported
            if reason.endswith("no module named 'cellguard'"):
                raise CellguardError(
                    f"the board on {self.wire.name} has no Cellguard: run `cellguard flash --part "
                    "PART`"
                )
            raise CellguardError(
                f"Cellguard on {self.wire.name} is incomplete or of another version ({reason}): "
                "run `cellguard flash`, which keeps its settings"
            )

    def ask(self, name: str, *arguments: object) -> list[Any]:
        """The items of the reply. A damaged exchange is repeated, which every request allows."""
        timeout_s = _SLOW_ANSWER_S if name in _SLOW_REQUESTS else ANSWER_S
        error: LinkError = self._repl.garbled()
        for attempt in range(_ATTEMPTS):
            try:
                if attempt:
                    self._resynchronise()
                items = self._exchange([random.getrandbits(20), name, *arguments], timeout_s)
            except NoAnswerError as silence:
                error = silence
                continue
            if items is None:
                error = self._repl.garbled()
            elif items[0] is None:
                return items[1:]
            else:
                raise CellguardError(f"the board refused: {items[0]}")
        raise error

    def _resynchronise(self) -> None:
        self.wire.received.clear()
        if self.wire.exchange(KNOCK, ACK, RAW_PROMPT, timeout_s=2).endswith(RAW_PROMPT):
            raise LinkError(
                f"the board on {self.wire.name} restarted, or its program ended: try again. "
                "`cellguard log` gives the cause of the last reset"
            )

    def _exchange(self, request: list[object], timeout_s: float) -> list[Any] | None:
        body = json.dumps(request, separators=(",", ":"), ensure_ascii=False, allow_nan=False)
        data = body.encode(errors="replace")
        crc = crc32(data)
        data = b"%08x%s" % (crc, data)
        while len(data) > _PART_BYTES:
            self.wire.exchange(data[:_PART_BYTES] + _MORE, ACK)
            data = data[_PART_BYTES:]
        pieces = self.wire.exchange(data + b"\n", _STOP, timeout_s=timeout_s)
        reply = b"".join(_PIECES.findall(pieces))
        if reply[-8:] != b"%08x" % crc32(reply[:-8], crc):
            return None
        return [_item(line) for line in reply[:-8].splitlines()]

    def status(self, with_settings: bool = True) -> dict[str, Any]:
        """As the board's `cellguard.status()`, but with no readings while they are not valid.

        If it is `watching`, its `charge` and `discharge` are what the IC would have done.
        """
        return checked_status(self.ask("status", with_settings)[0])

    def settled_status(self) -> dict[str, Any]:
        """The status once the board has had time to recover from a boot or a flash write."""
        end_s = self.wire.now_s + _SETTLE_S
        while self.wire.now_s < end_s:
            status = self.status(with_settings=False)
            if status["cell_v"] is not None and "sensor_fault" not in status["faults"]:
                break
            self.wire.sleep(0.05)
        return self.status()

    def document(self) -> dict[str, Any]:
        """The board, part, settings and calibration in force."""
        document: dict[str, Any] | None = self.ask("document")[0]
        if not document:
            raise CellguardError(f"{self.wire.name}: {why_idle(self.status())}")
        return document

    def events(self, since: int = 0) -> list[dict[str, Any]]:
        events = self.ask("events", since)
        return [event | {"time_s": event["time_ms"] / 1000} for event in events]


def why_idle(status: dict[str, Any]) -> str:
    """What to do about a board that has Cellguard and does not protect."""
    if status["problems"] and not bad_copies(status):
        return f"Cellguard could not start ({'; '.join(status['problems'])})"
    if status["problems"]:
        return (
            f"any FETs are off, with no valid settings ({'; '.join(status['problems'])})"
            ": run `cellguard flash --part PART` or `cellguard set part=PART --board BOARD`"
        )
    return (
        "any FETs are off, since Cellguard did not start: reset the board, check that boot.py "
        "calls cellguard.start(), or run `cellguard flash`"
    )


@contextlib.contextmanager
def connect(port: str | None = None, notify: Notify = to_stderr) -> Iterator[Session]:
    """Reach a board with no reset. `notify` is told when its program has to be stopped for that."""
    with open_repl(port, notify) as repl:
        yield Session(repl, is_answering=repl.knock())
