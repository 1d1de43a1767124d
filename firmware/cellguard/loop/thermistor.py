"""An NTC's curve as a table, so that the tick needs no logarithm."""

from math import exp, log

from micropython import const

from .sampling import RAIL_V

_SHORTED_C = const(175)
_SUPPLY_MV = RAIL_V * 1000


def _pin_mv(ntc: dict, temp_c: float) -> float:
    kohm = ntc["r25_kohm"] * exp(ntc["beta_k"] * (1 / (temp_c + 273.15) - 1 / 298.15))
    if ntc["parallel_kohm"]:
        kohm = 1 / (1 / kohm + 1 / ntc["parallel_kohm"])
    return _SUPPLY_MV * kohm / (kohm + ntc["pullup_kohm"])


def table(ntc: dict, mv_per_count: float, offset_counts: int) -> list:
    """The counts of an open and a shorted one, then tenths of a kelvin at every 64th count."""
    words = [
        round(_pin_mv(ntc, temp_c) / mv_per_count) + offset_counts
        for temp_c in (ntc["min_c"], _SHORTED_C)
    ]
    r25_kohm, beta_k = ntc["r25_kohm"], ntc["beta_k"]
    leak = 1 / ntc["parallel_kohm"] if ntc["parallel_kohm"] else 0
    for counts in range(0, 4097, 64):
        pin_mv = max(1, (counts - offset_counts) * mv_per_count)
        per_kohm = max(1e-5, (_SUPPLY_MV / pin_mv - 1) / ntc["pullup_kohm"] - leak)
        words.append(round(10 / max(0.001, 1 / 298.15 - log(per_kohm * r25_kohm) / beta_k)))
    return words
