"""Serves the chip engine's console on a loopback port, for the bench tools and for mpremote."""

import contextlib
import socket
import time
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from cellguard.engines.chip.engine import ChipEngine
from cellguard.engines.protocol import RAW_PROMPT
from cellguard.errors import CellguardError
from cellguard.link.repl import CTRL_D
from cellguard.link.wire import BUSY, GREETING, MARK, MARK_S
from cellguard.sim.rig import Rig

HOST = "127.0.0.1"
ERASE_US = 45_000  # a typical sector erase

_SLICE_US = 1000
_BOOT_TICKS = 10  # boot.py has ended by then
_BOOT_LIMIT_US = 1e6  # for a boot that shows no sign of its end
_PROMPT_LIMIT_US = 10e6
_MAX_HELD_BYTES = 1 << 16
_MAX_UNSENT_BYTES = 1 << 20
_TURN_AWAY_S = 0.5
_REBOOT = b"MPY: soft reboot\r\n"
_ENTER_RAW = b"\r\x03\r\x01"  # as mpremote sends it


def reserve(port: int) -> socket.socket:
    """Take the port before the long boot, so that a busy one is refused at once."""
    if not 0 <= port < 65536:
        raise CellguardError(f"--listen is {port}: give a port up to 65535, or 0 for a free one")
    listener = socket.socket()
    try:
        if not hasattr(socket, "SO_EXCLUSIVEADDRUSE"):  # on Windows, reuse would share the port
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind((HOST, port))
    except OSError as error:
        listener.close()
        raise _refused(port, error) from error
    return listener


def _refused(port: int, error: OSError) -> CellguardError:
    return CellguardError(f"cannot listen on port {port} ({error.strerror}): try --listen 0")


def _turn_away(connection: socket.socket) -> None:
    with connection:
        connection.settimeout(_TURN_AWAY_S)
        with contextlib.suppress(TimeoutError):
            connection.recv(4096)  # first, or pyserial would flush the answer as it opens
        connection.sendall(BUSY)


class _Client:
    def __init__(self, connection: socket.socket) -> None:
        connection.setblocking(False)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.connection = connection
        self.is_new = True  # so its next bytes may be the greeting
        self.next_mark_us: float | None = None
        self.unsent = bytearray()


class Server:
    """One client at a time, as on a serial port. A reset of the board does not disconnect it.

    mpremote gives a boot 10 s, and an emulated one takes longer. But it waits without limit for the
    answer to its next command. So it is sent the raw prompt ahead of time, that command is held
    until the board has truly booted, and the board's own prompt is then dropped.
    """

    def __init__(
        self,
        engine: ChipEngine,
        rig: Rig,
        listener: socket.socket,
        steps: Sequence[tuple[float, Mapping[str, Any]]] = (),
    ) -> None:
        """`steps` are timed from the first tick."""
        self.url = f"socket://{HOST}:{listener.getsockname()[1]}"
        self._engine, self._rig, self._listener, self._steps = engine, rig, listener, steps
        self._client: _Client | None = None
        self._held = bytearray()
        self._sent_tail = b""
        self._owed: deque[bytes] = deque()  # input for which a client has had its prompt
        self._prompt_due_us: float | None = None
        self._swallowed = bytearray()
        self._boot_began_us: float | None = 0.0
        self._boot_ticks = 0
        engine.erase_us = ERASE_US
        engine.on_tick = self._on_tick

    def boot(self) -> None:
        """Run until the board is up, and only then take connections."""
        while self._boot_began_us is not None:
            self._step()
        try:
            self._listener.listen()
            self._listener.setblocking(False)
        except OSError as error:
            raise _refused(self._listener.getsockname()[1], error) from error

    def serve(self, on_gates: Callable[[float, int], None]) -> None:
        """Run for ever. `on_gates` gets the time in seconds and the gates after each edge."""
        due_s = time.monotonic()
        while True:
            self._step()
            for time_us, gates in self._rig.edges:
                on_gates(time_us / 1e6, gates)
            # Nothing else reads these here, and they would grow for as long as this runs.
            self._rig.edges.clear()
            self._engine.entries.clear()
            due_s = max(due_s + _SLICE_US / 1e6, time.monotonic() - 0.02)
            time.sleep(max(0, due_s - time.monotonic()))
            self._exchange()

    def _on_tick(self) -> None:
        self._boot_ticks += 1
        for at_s, changes in self._steps:
            self._rig.schedule(self._engine.now_us + at_s * 1e6, changes)
        self._steps = ()

    def _step(self) -> None:
        engine = self._engine
        self._feed()
        engine.run(engine.now_us + _SLICE_US)
        output = engine.console.take()
        tail = bytes(self._swallowed[-32:]) if self._prompt_due_us else self._sent_tail
        self._follow_boot(tail + output, len(output))
        if self._prompt_due_us:
            output = self._swallow(output)
        self._send(output)

    def _follow_boot(self, text: bytes, new_bytes: int) -> None:
        engine = self._engine
        if _REBOOT in text[max(0, len(text) - new_bytes - len(_REBOOT) + 1) :]:
            self._boot_began_us, self._boot_ticks = engine.now_us, 0
        if not engine.console.connected:
            self._boot_began_us, self._boot_ticks = engine.now_us, 0
        elif self._boot_began_us is not None and (
            (new_bytes and text.endswith((RAW_PROMPT, b">>> ")))
            or self._boot_ticks >= _BOOT_TICKS
            or engine.now_us > self._boot_began_us + _BOOT_LIMIT_US
        ):
            self._boot_began_us = None

    def _feed(self) -> None:
        """Input waits out a boot: the chance of a Ctrl-C in boot.py would be 60 times as great."""
        booting = self._boot_began_us is not None
        if self._client and self._client.next_mark_us is None:
            if self._held == CTRL_D and self._sent_tail.endswith(RAW_PROMPT):
                self._promise(b"OK\r\n" + _REBOOT)
            elif self._held.endswith(_ENTER_RAW) and (booting or self._prompt_due_us):
                self._promise(b"")
        if booting or self._prompt_due_us:
            return
        if self._owed:
            self._engine.console.write(self._owed.popleft())
            self._prompt_due_us = self._engine.now_us + _PROMPT_LIMIT_US
        elif self._held:
            self._engine.console.write(bytes(self._held))
            self._held.clear()

    def _promise(self, text: bytes) -> None:
        self._owed.append(bytes(self._held))
        self._held.clear()
        self._send(text + RAW_PROMPT)

    def _swallow(self, output: bytes) -> bytes:
        self._swallowed += output
        _, prompt, rest = self._swallowed.partition(RAW_PROMPT)
        if not prompt:
            if self._engine.now_us < (self._prompt_due_us or 0):
                return b""
            self._owed.clear()  # the promise cannot be kept, and the client must not wait for ever
            self._held.clear()
            self._drop_client()
        self._swallowed.clear()
        self._prompt_due_us = None
        return bytes(rest)

    def _send(self, data: bytes) -> None:
        self._sent_tail = (self._sent_tail + data)[-32:]
        if client := self._client:
            client.unsent += data if client.next_mark_us is None else data.replace(MARK, b"")
            del client.unsent[:-_MAX_UNSENT_BYTES]

    def _exchange(self) -> None:
        if self._client:
            try:
                self._talk(self._client)
            except OSError:
                self._drop_client()
        with contextlib.suppress(OSError):  # most often, nobody is waiting
            connection, _ = self._listener.accept()
            if self._client:
                _turn_away(connection)
            else:
                self._client = _Client(connection)

    def _talk(self, client: _Client) -> None:
        with contextlib.suppress(BlockingIOError):
            while len(self._held) < _MAX_HELD_BYTES:
                if not (data := client.connection.recv(4096)):
                    raise ConnectionError
                if client.is_new and data.startswith(GREETING):
                    data, client.next_mark_us = data.removeprefix(GREETING), self._engine.now_us
                client.is_new = False
                self._held += data
        while client.next_mark_us is not None and client.next_mark_us <= self._engine.now_us:
            client.unsent += MARK
            client.next_mark_us += MARK_S * 1e6
        if client.unsent:
            with contextlib.suppress(BlockingIOError):
                del client.unsent[: client.connection.send(client.unsent)]

    def _drop_client(self) -> None:
        if self._client:
            self._client.connection.close()
            self._client = None
