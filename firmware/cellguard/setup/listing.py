"""Speeds up the imports at boot, during which the FETs are off.

For each module MicroPython asks the filesystem after a folder, a .py and an .mpy, and littlefs
reads every folder on the way anew each time. This answers those questions from one listing.
"""

import sys

from .tidy import FOLDER, list_files

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

# Each import of a built-in module first searches for a file of its name, for 5 ms, unless it is in
# `sys.modules`. Many of our modules import these.
_BUILT_IN = ("array", "machine", "time")
_ENOENT = 2


class Listing:
    """Inside `with`, it is mounted over the package, which can then only be imported from."""

    def __enter__(self) -> None:
        self._added: list = []
        try:
            import vfs

            for name in _BUILT_IN:
                module = __import__(name)
                if name not in sys.modules:
                    sys.modules[name] = module
                    self._added.append(name)
            self._kinds = list_files(FOLDER)
            vfs.mount(self, FOLDER)  # type: ignore[call-overload]
            self._umount: Any = vfs.umount
        except Exception:  # as for a frozen package: the imports work without it
            self._umount = None

    def __exit__(self, *_: object) -> None:
        if self._umount:
            self._umount(self)
        for name in self._added:  # a program may yet bring a file of that name
            del sys.modules[name]

    # What MicroPython calls.

    def mount(self, *_: object) -> None:
        pass

    umount = mount

    def stat(self, path: str) -> tuple:
        if kind := self._kinds.get(FOLDER + path):
            return (kind,) + (0,) * 9
        raise OSError(_ENOENT)

    def open(self, path: str, mode: str) -> "Any":
        return open("/" + FOLDER + path, mode)  # a second slash gets past this mount
