"""Loads the rest of the firmware, quickly and with little waste of memory, and starts it."""

import gc
import sys

from .setup import tidy
from .setup.listing import Listing

# Between collections, which take some 10 ms each. Garbage between the modules would leave only
# holes: on a Pico W too small for the log, and on an ESP32 at the cost of its radio.
_GARBAGE_BYTES = (48 if sys.platform == "rp2" else 2) * 1024


def run() -> None:
    if service := sys.modules.get("cellguard.service"):
        service.start()
        return
    if sys.platform == "esp32":
        from .esp32 import heap

        _anchor = heap.grow()
    threshold = gc.threshold()
    gc.threshold(_GARBAGE_BYTES)
    try:
        _load()
    finally:
        gc.threshold(threshold)


def _load() -> None:
    tidy.after_mip()
    with Listing():
        from . import service

        if sys.platform != "rp2":  # loading it later would hold up a soft tick, and end the lease
            from . import link  # noqa: F401
    service.start()
