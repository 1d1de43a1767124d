"""A pack through time: the changes still to come, and a record of what it has done."""

import heapq
import itertools
import math
from collections.abc import Callable, Mapping
from typing import Any

from cellguard.firmware.rules.faults import GATES
from cellguard.sim.circuit import Circuit
from cellguard.sim.pack import Pack, Precision, State
from cellguard.sim.stimulus import Stimulus
from cellguard.sim.trace import Envelopes, Sample, extended, view

MAX_SAMPLES = 100_000


class Timeline:
    """`__init__` ends by calling `_applied` and `_sampled`, so a subclass calls it last."""

    def __init__(
        self, circuit: Circuit, stimulus: Stimulus, precision: Precision | None = None
    ) -> None:
        self.pack = Pack(circuit, stimulus, precision)
        self.samples: list[Sample] = []
        self.envelopes: Envelopes = {}  # of the samples that have been thinned
        self._thinned = 0
        self.edges: list[tuple[float, int]] = []  # (time, gates after it)
        self.on_change: Callable[[], None] = lambda: None
        self.next_us = 0.0
        self.max_events: float = math.inf  # past these, a loop that is skipped adds only to a count
        self._agenda: list[tuple[float, int, Mapping[str, Any]]] = []
        self._order = itertools.count()
        self._applied()
        self._sample()

    @property
    def gates(self) -> int:
        return self.pack.outputs & GATES

    def schedule(self, at_us: float, changes: Mapping[str, Any]) -> None:
        heapq.heappush(self._agenda, (at_us, next(self._order), changes))
        self.next_us = min(self.next_us, at_us)
        self.on_change()

    def cancel_scheduled(self) -> None:
        self._agenda.clear()
        self.next_us = self.pack.next_us

    def advance(self, to_us: float) -> None:
        """Run every step and scheduled change that is due by then."""
        pack = self.pack
        while self.next_us <= to_us:
            pack.advance(max(self.next_us, pack.now_us))
            while self._agenda and self._agenda[0][0] <= pack.now_us:
                changes = heapq.heappop(self._agenda)[2]
                pack.apply(pack.stimulus.changed(changes, "bench"), changes)
                self._applied()
            self._sample()

    def set_outputs(self, outputs: int, now_us: float) -> None:
        if outputs == self.pack.outputs:
            return
        self.advance(now_us)
        if outputs & GATES != self.gates:
            self._switching(now_us)
            self.edges.append((now_us, outputs & GATES))
        self.pack.advance(max(now_us, self.pack.now_us))
        self.pack.set_outputs(outputs)
        self._sample()

    @property
    def scheduled_us(self) -> float:
        """When the next change of conditions comes."""
        return self._agenda[0][0] if self._agenda else math.inf

    def repeat(
        self, cycle: tuple[Sample, ...], starts: list[State], period_us: float, times: int
    ) -> None:
        """Skip ahead as in `Pack.repeat`. One sample stands for all of those periods."""
        self.samples[-1] = self.samples[-1]._replace(cycle=cycle)
        self.pack.repeat(starts, period_us, times, max(abs(sample.current_a) for sample in cycle))
        self._sample()

    def envelopes_until(self, end_us: float) -> Envelopes:
        return extended(self.envelopes, self.samples[self._thinned :], end_us)

    def _applied(self) -> None:
        """The pack has a new stimulus."""

    def _switching(self, now_us: float) -> None:
        """A gate is about to move."""

    def _sampled(self, replaced: bool) -> None:
        """There is a new last sample. `replaced`: the one before it lasted no time, and is gone."""

    def _thin(self) -> None:
        """Keep the newer half whole."""
        old, end_us = self.samples[: MAX_SAMPLES // 2], self.samples[MAX_SAMPLES // 2].time_us
        self.envelopes = extended(self.envelopes, old[self._thinned :])
        kept = view(old, old[0].time_us, end_us, MAX_SAMPLES // 4)
        self.samples[: len(old)], self._thinned = kept, len(kept)

    def _sample(self) -> None:
        pack, samples = self.pack, self.samples
        if len(samples) >= MAX_SAMPLES:
            self._thin()
        replaced = bool(samples) and samples[-1].time_us == pack.now_us
        if replaced:
            samples.pop()
        readings = pack.cell_v, pack.current_a, pack.vm_v, pack.temp_c
        samples.append(Sample(pack.now_us, *readings, pack.outputs, pack.load_v))
        self.next_us = min(pack.next_us, self.scheduled_us)
        self._sampled(replaced)
        self.on_change()
