"""Takes one measurement at a time from a fixture, and judges it against the datasheet."""

from typing import Any

from cellguard.bench.bench import Bench
from cellguard.board.caveats import as_applied, unmeasured
from cellguard.conform.fixture import PHASES_US, Fixture
from cellguard.conform.report import PartReport, Row, Rule
from cellguard.firmware.rules.faults import DISCHARGE
from cellguard.firmware.rules.limits import SETTLE_US
from cellguard.parts.levels import rest_v
from cellguard.parts.windows import kept_within

WIDEST_VM_V = 0.3
SLACK_US = 25_000

_VM_TOLERANCE_V = 0.01
_DIODE_V = -0.45  # from here on a body diode clamps the test source
_LEADS_V = 0.3
_STRONG_A = 5
_CHARGER_V = 7  # enough to drive any of the currents through the pack


class Meter:
    def __init__(self, bench: Bench) -> None:
        self.report = PartReport()
        self.bench = bench
        self.ic_settings: dict[str, Any] = bench.document["settings"]
        own = bench.board.own_limits(self.ic_settings) if bench.has_board else {}
        self.part, self.settings = as_applied(bench.part, own), self.ic_settings | own
        self.rest_v = rest_v(self.settings)
        rest = {"supply_v": self.rest_v, "load_a": 0, "charger_a": 0, "temp_c": 25}
        self.fixture = Fixture(bench, rest | {"vm_v": None, "charger_v": _CHARGER_V})
        self.sensor_lag_us = 1000 * bench.has_board  # an error of 1 ms is one step of a ramp
        self.release_lag_us: float = SETTLE_US + self.sensor_lag_us  # of the last trip
        self._unmeasured = unmeasured(bench.board, self.ic_settings) if bench.has_board else ()

    def can(self, key: str) -> bool:
        """Whether the board has what it takes. If not, the report says so."""
        if key in self._unmeasured and key not in self.report.unmeasured:
            self.report.unmeasured.append(key)
        return key not in self._unmeasured

    def wanted(self, key: str) -> bool:
        return key in self.part.figures and self.can(key)

    def allowed(self, key: str) -> tuple[float, float]:
        return kept_within(key, self.part.figures[key], self.settings[key])

    def span(self, key: str, rising: bool = True) -> tuple[float, float]:
        """Wider than what is allowed, so that a gate which moves at either end fails."""
        low, high = self.allowed(key)
        margin = max((high - low) / 5, abs(high) / 500)
        low, high = max(0, low - margin), high + margin
        return (low, high) if rising else (high, low)

    def delay_us(self, key: str) -> float:
        return float(self.settings[key] or 0) * (1 if key.endswith("_us") else 1000)

    def record(self, key: str, measured: float | None) -> None:
        figure, allowed = self.part.figures[key], self.allowed(key)
        ok = measured is not None and allowed[0] <= measured <= allowed[1]
        shown = None if measured is None else float(f"{measured:.4g}")
        printed = (figure.min, figure.typ, figure.max, figure.basis)
        self.report.rows.append(Row(self.part.name, key, shown, ok, *printed, allowed))

    def rule(self, key: str, question: str, expected: bool, observed: bool) -> None:
        ok = expected == observed
        self.report.rules.append(Rule(self.part.name, key, question, expected, observed, ok))
        self.fixture.recover()

    def trip(self, gate: int, delay_key: str, phase_us: float = 0, **changes: Any) -> float | None:
        release_ms = self.settings.get(delay_key.replace("_delay_ms", "") + "_release_delay_ms")
        release_us = 1000 * release_ms if release_ms else SETTLE_US
        self.release_lag_us = max(release_us, SETTLE_US * self.bench.has_board) + self.sensor_lag_us
        limit_us = 2 * self.delay_us(delay_key) + SLACK_US
        return self.fixture.step(gate, False, limit_us, phase_us, **changes)

    def await_recovery(self) -> None:
        """Sit out the time after a trip in which the part looks for no release."""
        if wait_us := max(map(self.delay_us, ("recovery_ms", "overcharge_recovery_ms"))):
            self.fixture.hold(wait_us)

    def delay(self, key: str, gate: int, **conditions: Any) -> float:
        """Record the delay furthest from its setting over the phases, and return their mean."""
        setting_us = self.delay_us(key)
        if not self.wanted(key):
            return setting_us
        delays_us = []
        for phase_us in PHASES_US if self.bench.has_board else PHASES_US[:1]:
            delays_us.append(self.trip(gate, key, phase_us, **conditions))
            self.fixture.recover()
        found_us = [delay_us for delay_us in delays_us if delay_us is not None]
        worst = None
        if len(found_us) == len(delays_us):
            worst_us = max(found_us, key=lambda delay_us: abs(delay_us - setting_us))
            worst = worst_us / (1 if key.endswith("_us") else 1000)
        self.record(key, worst)
        return sum(found_us) / len(found_us) if found_us else setting_us

    def trip_level(self, key: str, gate: int, source: str, rising: bool, delay_us: float) -> None:
        if self.wanted(key):
            span = self.span(key, rising)
            self.record(key, self.fixture.ramp(gate, False, source, span, delay_us))
            self.await_recovery()

    def release_level(self, key: str, gate: int, source: str, rising: bool) -> None:
        if self.wanted(key):
            span = self.span(key, rising)
            self.record(key, self.fixture.ramp(gate, True, source, span, self.release_lag_us))

    def vm_release_v(self, gate: int, start_v: float, end_v: float) -> float | None:
        """Ramp VM until the gate comes back. It is read at the node, which loads the source."""
        bench, key, span = self.bench, "vm_v", (start_v, end_v)
        bench.set(vm_v=start_v, load_a=0, charger_a=0)
        past_a_diode = gate == DISCHARGE and end_v < _DIODE_V
        if past_a_diode and bench.has_board:  # only a charger has the current for that
            key, span = "charger_v", (bench.cell_v - start_v, bench.cell_v - end_v + _LEADS_V)
            bench.set(vm_v=None, charger_a=_STRONG_A, charger_v=span[0])
        level_v = self.fixture.ramp(gate, True, key, span, self.release_lag_us)
        if level_v is None or (past_a_diode and not bench.has_board):
            return level_v
        then_us = self.fixture.edge_us - self.release_lag_us
        if bench.has_board:
            return self._vm_v(then_us)
        return (self._vm_v(then_us) + self._vm_v(then_us - 1)) / 2  # either side of the last step

    def _vm_v(self, at_us: float) -> float:
        return next(s.vm_v for s in reversed(self.bench.timeline.samples) if s.time_us <= at_us)

    def record_vm(self, key: str, part_v: float, level_v: float | None) -> None:
        sign = 1 if part_v > 0 else -1
        widest_v = WIDEST_VM_V if self.bench.has_board else 0
        ends_v = (
            part_v - sign * _VM_TOLERANCE_V,
            sign * max(abs(part_v) + _VM_TOLERANCE_V, widest_v),
        )
        figure = self.part.figures.get(key)
        least, most = (figure.min, figure.max) if figure else (None, None)
        if self.bench.has_board and least is not None and most is not None:
            ends_v = (least, most)  # a board's ADC is held to the datasheet, where that has ends
        low_v, high_v = sorted(round(end_v, 4) for end_v in ends_v)
        ok = level_v is not None and low_v <= level_v <= high_v
        shown = None if level_v is None else round(level_v, 3)
        self.report.vm_levels.append(
            Row(self.part.name, key, shown, ok, least, part_v, most, "derived", (low_v, high_v))
        )
