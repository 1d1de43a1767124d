"""The checks of a board that cuts: its FETs, the input on the pack, the lease and the pulls.

They speak of VM on either side: near 0 through the FETs, a diode's drop with only the charge FET
off, and the cell's voltage once the load is cut.
"""

import math

from cellguard.firmware.rules.faults import CHARGE, DISCHARGE, GATES, PULL_DOWN, PULL_UP
from cellguard.selftest import inputs
from cellguard.selftest.inputs import OFFSET_UV, STEP_UV, amps
from cellguard.selftest.probe import Look, Probe
from cellguard.selftest.verdicts import Verdicts

_DIODE_MIN_V = 0.2
_DIODE_MAX_V = 1.3
_DIODE_V_PER_DECADE = 0.15
_LIGHT_LOAD_A = 0.1
_LEAST_LOAD_MA = 2  # well above what a board's own gate resistors take
_WIRING_V = 0.03
_LIFTED_V = 1.5  # what `power_down` needs of VM
_PULL_UP_STEP_V = 0.3  # on a board where an open VM rests high anyway
_PULL_DOWN_STEP_V = 1.0
_UNLOADED_SETTLE_MS = 100  # only a pull resistor moves the pack's capacitance
_MCU_LEASE_LIMIT_MS = 8  # PIO takes 4.6, and a gate may never be unwatched for 10
_LAG_MS = 3  # until a tick has read the pack, and the step has seen that

_PATH = ("discharge", "charge", "path", "lease", "latch", "vm_input")
_SHORT = (
    "The pack fell when the gates came on: the load is a short, or a FET does not conduct. If the "
    "fault is an old one, take the load off and put it back."
)
_SEEN_SHORT = "Either the load is a short, or the amplifier reads one."
_NO_CUT = (
    "Unless a charger is attached, THIS BOARD DOES NOT PROTECT. The discharge FET is shorted or "
    "turned round, its gate is held on, or the current has a way round it, such as a shared ground."
)
_BLOCKS_OF_CAUSE = {
    "cell_mismatch": ("cell_input", "sense"),
    "fast_view": ("amplifier", "discharge_over", "charge_over"),
}
# What to say of each fault that holds a FET off. The first that is active counts.
_HELD: dict[str, tuple[str, tuple[str, ...]]] = {
    "reverse_cell": ("The cell reads as reversed.", ("cell", "cell_input")),
    "overdischarge": ("It lasts until the cell is above its release voltage.", ("cell", "sense")),
    "overcharge": ("It lasts until the cell is below its release voltage.", ("cell", "sense")),
    "short_circuit": (_SHORT, _PATH),
    "overcurrent": ("Use a lighter load.", ("sense", "path")),
    "reverse_charger": ("Take any charger off.", ("vm_input",)),
    "charger_overvoltage": ("Take any charger off.", ("vm_input",)),
    "locked_start": ("Attach a charger for a moment, or set `locked_start=off`.", ()),
}


class Switch:
    """`on` and `off` are the looks with both gates left to the guard, and with neither."""

    def __init__(self, verdicts: Verdicts, probe: Probe, on: Look, off: Look) -> None:
        assert probe.board.vm
        self._verdicts, self._probe, self._board = verdicts, probe, probe.board
        self._vm = probe.board.vm
        self._on, self._off = on, off
        self._load_uv = on.shunt_uv - off.shunt_uv
        self._least_uv = max(STEP_UV, _LEAST_LOAD_MA * self._board.ina219.shunt_mohm)

    def check_loaded(self, load_ohm: float | None) -> None:
        """Each check leans on those before it, so the first failure ends them."""
        if not (self._check_zero() and self._check_gates()):
            return
        if self._load_uv <= -self._least_uv:  # ahead of the FETs, whose checks a charger misleads
            self._check_current(load_ohm)
            return
        blocked = self._probe.look("discharge off", CHARGE)
        if not (self._check_load(blocked) and self._check_discharge(blocked)):
            return
        if self._check_current(load_ohm) and self._check_vm(blocked) and self._check_charge():
            self._check_leases()

    def is_loaded(self) -> bool:
        return self._probe.look("no load").shunt_uv - self._off.shunt_uv >= self._least_uv

    def check_pulls(self) -> None:
        """With the load off, and so with nothing else to hold VM."""
        pins, verdicts = self._board.pins, self._verdicts

        def vm_v(name: str, pulls: int) -> float:
            return _vm_v(self._probe.look(name, 0, pulls, _UNLOADED_SETTLE_MS))

        pull_up = 0 if pins.vm_pullup is None else PULL_UP
        lifted_v = vm_v("open, pulled up" if pull_up else "open", pull_up)
        if pull_up:
            resting_v = vm_v("open", 0)
            seen = f"with no load, it takes VM from {resting_v:.2f} to {lifted_v:.2f} V"
            stuck_on = self._board.side == "low" and resting_v > _LIFTED_V
            lifts = not stuck_on and lifted_v >= max(_LIFTED_V, resting_v + _PULL_UP_STEP_V)
            if not verdicts.judge("pull_up", lifts, seen, "", "pull_up", "pull_down", "charge"):
                return
        if pins.vm_pulldown is not None:
            pulled_v = vm_v("open, pulled down", pull_up | PULL_DOWN)
            seen = f"with no load, it takes VM from {lifted_v:.2f} to {pulled_v:.2f} V"
            pulls = lifted_v - pulled_v >= max(_PULL_DOWN_STEP_V, self._vm.open_pack_v or 0)
            hint = "An overload would not release as it should."
            verdicts.judge("pull_down", pulls, seen, hint, "pull_down", "pull_up")

    def _is_cut(self, look: Look) -> bool:
        allowed_v = self._vm.error_mv / 1000 + look.cell_v * self._vm.tolerance_pct / 100
        return abs(_vm_v(look) - look.cell_v) <= allowed_v + _WIRING_V

    def _check_zero(self) -> bool:
        off = self._off
        seen = (
            f"the current reads {amps(self._board, off.shunt_uv) * 1000:.0f} mA with both FETs off"
        )
        if abs(off.shunt_uv) <= OFFSET_UV:
            return self._verdicts.passed("current_zero", seen)
        if off.shunt_uv > 0 and not self._is_cut(off):  # so it may be a true current
            if self._on.gates == GATES:
                return True  # the check of the FET will say more
            blocks = "discharge", "pull_down", "pull_up", "sense"
            return self._verdicts.failed("current_zero", seen, _NO_CUT, *blocks)
        hint = "A sense lead may be open, or a load or a charger attached ahead of the FETs."
        return self._verdicts.failed("current_zero", seen, hint, "sense", "path", "charge")

    def _check_gates(self) -> bool:
        faults = self._on.faults
        if self._on.gates == GATES:
            return self._verdicts.passed("gates", "the firmware has both on")
        cause = self._probe.session.status(with_settings=False)["cause"]
        seen = f"the firmware holds a FET off for {', '.join(faults) or 'a fault that has ended'}"
        seen += f" ({cause})" if cause else ""
        if cause == "sense_swapped" or "charge_overcurrent" in faults:
            return inputs.fail_direction(self._verdicts, seen)
        if cause in _BLOCKS_OF_CAUSE:
            return self._verdicts.failed("gates", seen, "", *_BLOCKS_OF_CAUSE[cause])
        if any("temperature" in fault for fault in faults):
            return self._verdicts.failed("gates", seen, "Let it cool.", "thermistor")
        other = "`cellguard log` says more. Stop any program on the board, and try again.", ()
        hint, blocks = next((_HELD[fault] for fault in _HELD if fault in faults), other)
        if blocks == _PATH and self._board.fast_view:  # whose short detector reads the amplifier
            hint, blocks = _SEEN_SHORT, ("amplifier", "sense", "path")
        return self._verdicts.failed("gates", seen, hint, *blocks)

    def _check_load(self, blocked: Look) -> bool:
        """Any sign of one will do, even a sign of a fault, which the next checks then name."""
        on, off = self._on, self._off
        if (
            abs(self._load_uv) >= self._least_uv
            or abs(on.shunt_uv) > OFFSET_UV + STEP_UV
            or (self._board.side == "low" and self._is_cut(off))  # only a load lifts VM so far
            or _vm_v(off) - _vm_v(blocked) > _DIODE_MIN_V
            or _vm_v(on) > _LIFTED_V
        ):
            return self._verdicts.passed("load", "a load shows")
        return inputs.fail_load(self._verdicts, self._board)

    def _check_discharge(self, blocked: Look) -> bool:
        on, off, verdicts = self._on, self._off, self._verdicts
        if self._is_cut(on) and abs(self._load_uv) < self._least_uv:
            seen = "the pack stays down with both gates on"
            return verdicts.failed("discharge_fet", seen, "A FET does not conduct.", *_PATH)
        current_stops = (
            abs(on.shunt_uv - blocked.shunt_uv) >= STEP_UV
            and abs(blocked.shunt_uv - off.shunt_uv) < STEP_UV / 2
            and abs(blocked.shunt_uv) <= OFFSET_UV
        )
        if current_stops or (self._is_cut(blocked) and not self._is_cut(on)):
            return verdicts.passed("discharge_fet", "it cuts the load, and gives it back")
        seen = f"the load stays on with the discharge gate off: VM is {_vm_v(blocked):.2f} V"
        if self._is_cut(off):
            hint = "The charge gate cuts it instead: the gates' wires or the FETs are exchanged."
            return verdicts.failed("discharge_fet", seen, hint, "discharge", "charge")
        return verdicts.failed("discharge_fet", seen, _NO_CUT, "discharge", "path", "latch")

    def _check_current(self, load_ohm: float | None) -> bool:
        if abs(self._load_uv) < self._least_uv:
            seen = "the FET switches the pack, and the shunt shows no current"
            hint = f"If the load is lighter, use {inputs.resistor_for(self._board)}."
            return self._verdicts.failed(
                "sense_direction", seen, hint, "sense", "path", "discharge"
            )
        pack_v = self._on.cell_v - self._path_v()
        return inputs.check_current(self._verdicts, self._board, self._load_uv, pack_v, load_ohm)

    def _path_v(self) -> float:
        return amps(self._board, self._load_uv) * self._board.path_mohm / 1000

    def _check_vm(self, blocked: Look) -> bool:
        on_v, cut_v = _vm_v(self._on), _vm_v(blocked)
        allowed_v = self._vm.error_mv / 1000 + 2 * self._path_v() + _WIRING_V
        seen = f"VM is {on_v:.2f} V through the FETs, and {cut_v:.2f} V of {blocked.cell_v:.2f} cut"
        if self._is_cut(blocked) and abs(on_v) <= allowed_v:
            return self._verdicts.passed("vm_input", seen)
        if self._is_cut(blocked) and on_v > 0:
            hint = "A drop like a diode's means that the charge FET does not turn on."
            blocks = "charge", "vm_input", "discharge", "path", "latch"
            return self._verdicts.failed("vm_input", seen, hint, *blocks)
        return self._verdicts.failed("vm_input", seen, "", "vm_input")

    def _check_charge(self) -> bool:
        """With no charger, the sign that it is off is its body diode's drop."""
        look = self._probe.look("charge off", DISCHARGE)
        drop_v = _vm_v(look) - _vm_v(self._on)
        if look.gates != DISCHARGE or self._is_cut(look):
            seen = "the load is cut with only the charge gate off"
            hint = "The FET may be turned round. If that tripped a fault, take the load off."
            return self._verdicts.failed("charge_fet", seen, hint, "charge", "discharge", "latch")
        seen = f"with the charge gate off, the drop rises by {drop_v:.2f} V"
        if _DIODE_MIN_V <= drop_v <= self._diode_max_v():
            return self._verdicts.passed("charge_fet", f"{seen}, across its body diode")
        hint = (
            "THIS BOARD DOES NOT STOP A CHARGE. The FET is shorted or turned round, or its gate is "
            "held on."
        )
        return self._verdicts.failed("charge_fet", seen, hint, "charge")

    def _diode_max_v(self) -> float:
        """On the high side, a FET that is turned round passes the load too, as a follower. All that
        tells it from a diode is that its threshold is higher.
        """
        assert self._board.switch
        if self._board.side == "low":
            return _DIODE_MAX_V
        decades = math.log10(max(1, amps(self._board, self._load_uv) / _LIGHT_LOAD_A))
        return self._board.switch.diode_v + _DIODE_V_PER_DECADE * decades

    def _check_leases(self) -> None:
        board = self._board
        if board.is_rp2:
            self._check_lease("lease", None, 0, _MCU_LEASE_LIMIT_MS)
        if board.pins.heartbeat is not None:
            name = "heartbeat" if board.is_rp2 else "lease"
            least_ms, most_ms = board.lease.min_ms - _LAG_MS, board.lease.max_ms + _LAG_MS
            self._check_lease(name, board.pins.heartbeat, least_ms, most_ms)

    def _check_lease(self, name: str, pin: int | None, least_ms: float, most_ms: float) -> bool:
        half_v = self._on.cell_v / 2
        lasted_ms = self._probe.lease_ms(pin, half_v, most_ms)
        if lasted_ms is None:
            lasted_ms = self._probe.lease_ms(pin, half_v, most_ms)
        blocks = () if pin is None else ("lease", "discharge", "charge")
        if lasted_ms is None:
            hint = "`cellguard log` names the fault. Use a steady load, and try again."
            return self._verdicts.failed(name, "a fault turned the gates off first", hint, *blocks)
        if lasted_ms == math.inf:
            seen = f"the gate timeout has not cut the load after {most_ms:g} ms"
            hint = "A FET WOULD STAY ON IF THE FIRMWARE STOPPED."
            if pin is None:
                hint += " A program may have changed PIO 1 or `machine.freq`: reset the board."
            return self._verdicts.failed(name, seen, hint, *blocks)
        seen = f"the gate timeout cuts the load after about {lasted_ms:.0f} ms"
        hint = "That is too soon for the board file."
        return self._verdicts.judge(name, lasted_ms >= least_ms, seen, hint, *blocks)


def _vm_v(look: Look) -> float:
    assert look.vm_v is not None
    return look.vm_v
