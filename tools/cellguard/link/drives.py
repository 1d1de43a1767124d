"""Finds the drive that a Pico shows in BOOTSEL, on Linux, macOS and Windows."""

import contextlib
import ctypes
import re
import string
import sys
from pathlib import Path

from cellguard.errors import CellguardError

_LINUX_MOUNTS = Path("/proc/mounts")
_LINUX_LABELS = Path("/dev/disk/by-label")
_MACOS_VOLUMES = Path("/Volumes")
_WINDOWS_REMOVABLE = 2
_WINDOWS_NO_DIALOG = 1  # a card reader with no card would otherwise ask for one

# A boot ROM uses the same word as its drive's label and as its Board-ID.
_CHIPS = {"RPI-RP2": "rp2040", "RP2350": "rp2350"}
_BOARD_ID = re.compile(rb"^Board-ID: *(\S+)", re.MULTILINE)


def _mounted() -> list[Path]:
    """Where such a drive could be. No network drive is among them: a look at one can hang."""
    if sys.platform == "win32":
        kernel = ctypes.windll.kernel32
        kernel.SetErrorMode(kernel.GetErrorMode() | _WINDOWS_NO_DIALOG)
        roots = [f"{letter}:\\" for letter in string.ascii_uppercase[2:]]
        return [Path(root) for root in roots if kernel.GetDriveTypeW(root) == _WINDOWS_REMOVABLE]
    if sys.platform == "darwin":
        names = ("RP*", "NO NAME*")  # macOS 15 can miss the label
        return sorted(folder for name in names for folder in _MACOS_VOLUMES.glob(name))
    lines = _LINUX_MOUNTS.read_text(errors="surrogateescape").splitlines()
    return [
        Path(re.sub(r"\\([0-7]{3})", lambda octal: chr(int(octal[1], 8)), place))
        for _, place, kind, *_ in (line.split(" ") for line in lines)
        if kind in ("vfat", "msdos")
    ]


def chip_of(folder: Path) -> str | None:
    """The MCU, if this is the drive of a Pico in BOOTSEL."""
    with contextlib.suppress(OSError, ValueError), (folder / "INFO_UF2.TXT").open("rb") as file:
        if match := _BOARD_ID.search(file.read(512)):
            return _CHIPS.get(match[1].decode(errors="replace"))
    return None


def find_drive(port: str | None) -> Path | None:
    """The drive that `port` names, or with no `port` that of the one Pico in BOOTSEL, if any."""
    if port is not None:
        return Path(port) if port and chip_of(Path(port)) else None
    picos = []
    with contextlib.suppress(OSError):
        picos = [folder for folder in _mounted() if chip_of(folder)]
    if len(picos) > 1:
        listing = ", ".join(map(str, picos))
        raise CellguardError(f"{len(picos)} Picos are in BOOTSEL: give --port, one of {listing}")
    if picos:
        return picos[0]
    for label in _CHIPS:
        if (_LINUX_LABELS / label).exists():
            raise CellguardError(
                "a Pico is in BOOTSEL, and its drive is not mounted: open it in the file manager, "
                f"or run `udisksctl mount -b {_LINUX_LABELS / label}`"
            )
    return None
