"""Reaches the raw REPL through mpremote, with no reset, and gives the board back as it was."""

import contextlib
import re
import sys
from collections.abc import Callable, Iterator

from mpremote.transport import TransportError
from mpremote.transport_serial import SerialTransport

from cellguard.engines.protocol import RAW_PROMPT
from cellguard.link import ports
from cellguard.link.wire import ANSWER_S, LinkError, NoAnswerError, Wire

Notify = Callable[[str], None]

KNOCK = b"\x01"  # enters the raw REPL, or draws an ACK from a program that answers for it
ACK = b"\x06"
_LEAVE = b"\x02"
_CTRL_C = b"\x03"
CTRL_D = b"\x04"
_ROM_BANNER = b"rst:0x"  # what an ESP32 prints as it comes out of reset

# How long a running program gets to answer. It also lets a boot end, which Ctrl-C would cut short.
_PATIENCE_S = 1.5
_VIRTUAL_PATIENCE_S = 0.7
_INTERRUPTS = 4  # one can land in a callback, and a program can catch one
_INTERRUPT_S = 0.5
_BOOT_S = 15.0
_RESET_BOOT_S = 4.0  # after which main.py may be running, and no prompt comes


class _Transport(SerialTransport):  # type: ignore[misc]
    """mpremote waits for ever in places, and elsewhere counts real time. `Wire` does neither."""

    def __init__(self, wire: Wire) -> None:
        super().__init__("loop://")  # it insists on opening a port of its own
        self.serial = wire

    def read_until(self, _least: int, ending: bytes, timeout: float = 0, **_: object) -> bytes:
        return bytes(self.serial.wait_for(ending, timeout_s=timeout or ANSWER_S))


class Repl:
    """`may_restart_main` is for the user of this to clear where compiling would stall the tick."""

    def __init__(self, wire: Wire, notify: Notify) -> None:
        self.wire = wire
        self.notify = notify
        self.stopped_main = False
        self.may_restart_main = True
        self._transport = _Transport(wire)
        self._answered = False

    def knock(self) -> bool:
        """Return True if `cellguard.link` answers, and False at the raw REPL."""
        wire = self.wire
        patience_s = _VIRTUAL_PATIENCE_S if wire.is_virtual else _PATIENCE_S
        try:
            text = wire.exchange(KNOCK, RAW_PROMPT, ACK, _ROM_BANNER, timeout_s=patience_s)
            if text.endswith(_ROM_BANNER):
                self._wait_out_reset()
                text = wire.exchange(KNOCK, RAW_PROMPT, ACK, timeout_s=patience_s)
        except NoAnswerError:
            self.interrupt()
            return False
        self._answered = True
        if text.endswith(ACK):
            return True
        wire.received[:0] = b">"  # mpremote looks for the prompt itself
        return False

    def _wait_out_reset(self) -> None:
        self.notify(
            f"The board reset as {self.wire.name} was opened: its FETs went off while it booted, "
            "and its log and active faults are lost. 10 µF from EN to ground prevents that."
        )
        with contextlib.suppress(NoAnswerError):
            self.wire.wait_for(b">>> ", RAW_PROMPT, timeout_s=_RESET_BOOT_S)

    def interrupt(self) -> None:
        """End whatever runs, and reach the raw REPL."""
        wire, text = self.wire, b""
        for attempt in range(_INTERRUPTS):
            with contextlib.suppress(NoAnswerError):  # a knock sent with it could be dropped
                text += wire.exchange(_CTRL_C, b">>> ", b"\x04>", timeout_s=_INTERRUPT_S / 5)
            with contextlib.suppress(NoAnswerError):
                text += wire.exchange(KNOCK, RAW_PROMPT, timeout_s=_INTERRUPT_S)
                was_running = attempt > 0 or b"KeyboardInterrupt" in text
                break
        else:
            raise LinkError(
                f"no MicroPython prompt on {wire.name}: check that this is the board's port, and "
                f"reset the board if its program catches Ctrl-C. If it is new, "
                f"{ports.GET_MICROPYTHON}"
            )
        wire.sleep(0.02)  # for the prompts of earlier knocks
        wire.received[:] = b">"
        self._answered = True
        if re.search(rb'File "/?main.py"', text):
            self.stopped_main = True
            self.notify("main.py was stopped, to reach the board.")
        elif was_running:
            self.notify("The running program was stopped, to reach the board.")

    def start(self, code: str) -> None:
        """Start code at the raw REPL."""
        try:
            self._transport.exec_raw_no_follow(code)
        except TransportError as error:
            raise self.garbled() from error

    def run(self, code: str, timeout_s: float = 30) -> str:
        """Run code at the raw REPL, and return what it printed."""
        self.start(code)
        printed, error = self._transport.follow(timeout_s)
        if error:
            raise LinkError(f"the board on {self.wire.name} failed with {last_line(error)}")
        return str(printed.decode(errors="replace"))

    def soft_reset(self) -> str:
        """Return what boot.py printed. main.py does not run."""
        self.wire.wait_for(b">")
        self.wire.exchange(CTRL_D, b"soft reboot\r\n")
        text = self.wire.wait_for(RAW_PROMPT, timeout_s=_BOOT_S).removesuffix(RAW_PROMPT)
        self.wire.received[:0] = b">"
        return text.decode(errors="replace").strip()

    def garbled(self) -> LinkError:
        return LinkError(
            f"the line to {self.wire.name} is garbled: close other programs that use the port, "
            "try another cable, and try again"
        )

    def leave(self) -> None:
        if not self._answered:
            return
        self.wire.received.clear()
        note = "Reset the board to start main.py again."
        with contextlib.suppress(LinkError):
            self.wire.write(_LEAVE * 2)  # ends `serve()` if that runs, and then the raw REPL
            if self.stopped_main and self.may_restart_main:
                self.wire.wait_for(b">>> ")
                # A soft reset would also start it, but opens the FETs.
                self.wire.exchange(b"execfile('/main.py')\r", b")\r\n")
                note = "main.py was started from its top."
        if self.stopped_main:
            self.notify(note)


def to_stderr(text: str) -> None:
    print(text, file=sys.stderr)


def last_line(traceback: bytes) -> str:
    return ["no message", *traceback.decode(errors="replace").strip().splitlines()][-1]


@contextlib.contextmanager
def open_repl(port: str | None, notify: Notify) -> Iterator[Repl]:
    name = ports.find_port(port)
    serial = ports.open_port(name)
    with contextlib.ExitStack() as stack:
        stack.callback(ports.close_port, serial)
        repl = Repl(Wire(serial, name), notify)
        stack.callback(repl.leave)
        if ports.is_socket(name):
            repl.wire.greet()
        yield repl
