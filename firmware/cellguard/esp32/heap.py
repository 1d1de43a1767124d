"""Grows the Python heap by what Cellguard needs, so that MicroPython does not double it.

Doubling, and then doubling again, leaves ESP-IDF too little for Wi-Fi on a classic ESP32 or a C3.
But a new area is never larger than the IDF's largest free block. So this holds the rest of that
block while it makes the heap grow, and then gives the rest back.
"""

import gc
import io

from esp32 import HEAP_DATA, idf_heap_info
from micropython import const

_AREA_BYTES = const(42 * 1024)
_FIRST_HEAP_BYTES = const(56 * 1024)
_PLENTY_BYTES = const(200 * 1024)  # an S3 or PSRAM: doubling does no harm
_PIECE_BYTES = const(1024)  # more than the held area has to spare
_PIECES = const(64)  # more than fit in the first area, which is 64 kB on a C3


def grow() -> object:
    """Return something in the new area, which MicroPython gives back when it is empty."""
    regions = idf_heap_info(HEAP_DATA)
    held_bytes = max(region[2] for region in regions) - _AREA_BYTES
    if held_bytes < _FIRST_HEAP_BYTES or sum(region[1] for region in regions) > _PLENTY_BYTES:
        return None
    pieces: list = [None] * _PIECES
    # Unlike a bytearray, this is freed for certain: a stale pointer cannot keep it.
    with io.BytesIO(held_bytes):  # type: ignore[arg-type]
        for index in range(len(pieces)):
            pieces[index] = (None,) * (_PIECE_BYTES // 4)
    last = pieces.pop()
    pieces.clear()
    gc.collect()
    return last
