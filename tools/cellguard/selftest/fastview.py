"""The checks of the comparator path: its amplifier, and its two comparators."""

from cellguard.board.model import FastView
from cellguard.selftest.inputs import ADC_STEP_V, GAIN_SHARE, amps
from cellguard.selftest.probe import Look, Probe
from cellguard.selftest.verdicts import Verdicts

_ZERO_ERROR_V = 0.02  # the ADC's offset, and its reference against the rail
_LEVEL_STEP_V = 0.04  # to either side of the zero


def check_fast_view(verdicts: Verdicts, probe: Probe, on: Look, off: Look) -> None:
    view = probe.board.fast_view
    if not view or not _check_amplifier(verdicts, probe, view, on, off):
        return
    if wrong := _not_switching(probe, view, _LEVEL_STEP_V):
        seen = f"a comparator does not follow its level: {' and '.join(wrong)}"
        verdicts.failed("comparators", seen, "", *(f"{side}_over" for side in wrong))
        return
    verdicts.passed("comparators", "both switch as their levels pass the amplifier")

    # The ADC's own offset is as large as the error that matters, so the comparators measure it.
    if wrong := _not_switching(probe, view, view.error_a * view.v_per_a):
        seen = f"with no current, the amplifier is more than {view.error_a:g} A from its zero"
        hint = "Pulsed loads and loads near the limit would trip when they should not."
        blocks = "amplifier", *(f"{side}_over" for side in wrong)
        verdicts.failed("amplifier_zero", seen, hint, *blocks)
    else:
        verdicts.passed("amplifier_zero", f"it is within {view.error_a:g} A at both comparators")


def _check_amplifier(verdicts: Verdicts, probe: Probe, view: FastView, on: Look, off: Look) -> bool:
    assert on.amplifier_v is not None and off.amplifier_v is not None
    rise_v = on.amplifier_v - off.amplifier_v
    due_v = amps(probe.board, on.shunt_uv - off.shunt_uv) * view.v_per_a
    seen = (
        f"the amplifier rests at {off.amplifier_v:.3f} V, and the load adds {rise_v * 1e3:.1f} mV"
    )
    rests = abs(off.amplifier_v - view.zero_v) <= _ZERO_ERROR_V
    rises = abs(rise_v - due_v) <= GAIN_SHARE * due_v + ADC_STEP_V
    hint = (
        f"That should be {view.zero_v:.3f} V and {due_v * 1000:.1f} mV. A short is cut in time "
        "only through this amplifier."
    )
    return verdicts.judge("amplifier", rests and rises, seen, hint, "amplifier", "sense")


def _not_switching(probe: Probe, view: FastView, step_v: float) -> list[str]:
    """The comparators that do not switch between this far below the zero and this far above."""
    # For each level, whether the charge's and the discharge's are high with no current.
    below, above = probe.ask("comparators", (view.zero_v - step_v, view.zero_v + step_v))
    follows = {"charge": above[0] and not below[0], "discharge": below[1] and not above[1]}
    return [side for side in follows if not follows[side]]
