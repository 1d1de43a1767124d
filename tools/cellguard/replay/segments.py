"""Cuts a block into segments, in each of which no part's comparison changes."""

import functools
from collections.abc import Hashable, Iterable, Mapping

import numpy as np

from cellguard.firmware.rules.limits import ROOM_DC
from cellguard.logs.samples import Indices, Times
from cellguard.replay.rows import Levels, Rows, changes

Reading = tuple[int, int, int | None, int, int]  # cell_mv, current_ma, vm_mv, temp_dc, sleep_ua

_FEW_LEVELS = 40  # are quicker to compare one by one than to search
_FEW_CODES = 1 << 16


def merge(thresholds: Iterable[Mapping[str, set[int]]]) -> dict[str, set[int]]:
    merged: dict[str, set[int]] = {}
    for levels in thresholds:
        for signal, some in levels.items():
            merged.setdefault(signal, set()).update(some)
    return merged


class Segments:
    """Segment `i` starts at row `starts[i]`, and every comparison goes as for `kinds[i]`.

    The work is done once for all parts, and only for levels inside the block's range. A current
    that rounds to 0 mA counts for nothing here, and for its microamps in `fine`.
    """

    def __init__(
        self, rows: Rows, thresholds: Mapping[str, set[int]], sleep_ua: Levels | None = None
    ) -> None:
        self.rows = rows
        self._thresholds, self._sleep_ua = thresholds, sleep_ua
        pack_mv = None if rows.vm_mv is None else rows.cell_mv - rows.vm_mv
        self._signals = {**vars(rows), "pack_mv": pack_mv, "sleep_ua": sleep_ua}
        codes = np.zeros(len(rows.time_us), dtype=np.uint8)
        count = 1
        for signal, levels in thresholds.items():
            if (values := self._signals[signal]) is None:
                continue
            low, high = int(values.min()), int(values.max())
            if inside := [level for level in levels if low < level <= high]:
                count *= len(inside) + 1
                codes = codes.astype(np.min_scalar_type(count), copy=False)
                codes *= len(inside) + 1
                if len(inside) > _FEW_LEVELS:
                    codes += np.searchsorted(sorted(inside), values, "right").astype(codes.dtype)
                    continue
                for level in inside:
                    codes += (values >= level).view(np.uint8)
        self.starts = changes(codes)
        codes = codes.take(self.starts).astype(np.intp)
        if count > _FEW_CODES:
            used, codes = np.unique(codes, return_inverse=True)  # type: ignore[assignment]
            count = len(used)
        example = np.full(count, -1)
        example[codes] = self.starts
        self.kinds = (np.cumsum(example >= 0) - 1).take(codes)
        self._examples = example[example >= 0]
        self.readings = [self.reading_at(row) for row in self._examples]  # one for each kind
        self._coarser: dict[tuple[int, ...], tuple[Indices, Indices, Times]] = {}
        self.worth: dict[Hashable, list[int]] = {}  # what to play, for ICs with the same limits

    def coarser(self, own_kinds: tuple[int, ...]) -> tuple[Indices, Indices, Times]:
        """For ICs to which some kinds are the same: their kinds, first rows and edges in µs."""
        if own_kinds not in self._coarser:
            table = np.array(own_kinds, np.min_scalar_type(len(own_kinds)))
            kinds = table.take(self.kinds if any(own_kinds) else self.kinds[:1])
            kept = changes(kinds)
            starts = self.starts.take(kept)
            edges_us = self.rows.time_us.take(np.append(starts, -1))
            self._coarser[own_kinds] = kinds.take(kept).astype(np.intp), starts, edges_us
        return self._coarser[own_kinds]

    @functools.cached_property
    def fine(self) -> "Segments | None":
        """Cut at microamps too, or None if that changes nothing. Noise there makes many segments,
        and they matter only while a FET is off."""
        rows = self.rows
        if rows.current_a is None or rows.vm_mv is not None:
            return None
        asleep = (rows.current_ma == 0) & (rows.current_a > 0)
        if not asleep.any():
            return None
        sleep_ua = np.rint(np.where(asleep, rows.current_a, 0) * 1e6).astype(np.int32)
        return Segments(rows, self._thresholds, sleep_ua)

    def reading_at(self, row: int) -> Reading:
        rows = self.rows
        return (
            rows.cell_mv.item(row),
            rows.current_ma.item(row),
            None if rows.vm_mv is None else rows.vm_mv.item(row),
            ROOM_DC if rows.temp_dc is None else rows.temp_dc.item(row),
            0 if self._sleep_ua is None else self._sleep_ua.item(row),
        )

    def outcomes(self, thresholds: Mapping[str, set[int]]) -> list[tuple[int, ...]]:
        """For each kind, how one part's comparisons go."""
        counts = [
            np.searchsorted(sorted(levels), values[self._examples], side="right").tolist()
            for signal, levels in thresholds.items()
            if (values := self._signals[signal]) is not None
        ]
        return list(zip(*counts, strict=True))
