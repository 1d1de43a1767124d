"""The readings before the last trip, like a scope's single shot."""

from pathlib import Path

from cellguard import plotting
from cellguard.link.records import Log

_TRACE, _LIMIT, _TRIP = "#1f4e79", "#777777", "#c0392b"
_LEAST_SPAN = 0.1  # volts or amps, so that one step of the sensor does not fill a row
# The row that a fault's limit belongs in, and the sign that it has there.
_LIMITS = {
    "overcharge": ("cell_v", 1),
    "overdischarge": ("cell_v", 1),
    "overcurrent": ("current_a", 1),
    "short_circuit": ("current_a", 1),
    "charge_overcurrent": ("current_a", -1),
}
_ROWS = {
    "cell_v": "Cell (V)",
    "current_a": "Current (A)\ndischarge +",
    "vm_v": "VM (V)",
    "charge": "Charge\ngate",
    "discharge": "Discharge\ngate",
}
_WATCHED_ROWS = {"charge": "Charge\nwould be", "discharge": "Discharge\nwould be"}
_HEIGHTS = {"cell_v": 4, "current_a": 4, "vm_v": 3, "charge": 1, "discharge": 1}


def draw_shot(log: Log, path: str | Path) -> None:
    times_ms = [sample["time_s"] * 1000 for sample in log.shot]
    end_ms = max(1, -times_ms[0] / 30)
    figure = plotting.new_figure(9, 6)
    watching = log.status["watching"]
    labels = _ROWS | (_WATCHED_ROWS if watching else {})
    keys = [key for key in _ROWS if log.shot[0][key] is not None]
    grid = figure.subplots(len(keys), 1, sharex=True, height_ratios=[_HEIGHTS[k] for k in keys])
    rows, trip = dict(zip(keys, grid, strict=True)), log.trip
    for key, axes in rows.items():
        values = [float(sample[key]) for sample in log.shot]
        if key in ("charge", "discharge"):
            after = float(trip[key]) if trip else values[-1]
            # A tick records the gates as it found them.
            axes.step([*times_ms, end_ms], [*values, after], where="pre", color=_TRACE, lw=1.2)
            axes.set(yticks=(0, 1), yticklabels=("off", "on"), ylim=(-0.2, 1.2))
        else:
            axes.plot(times_ms, values, ".-", color=_TRACE, lw=0.8, markersize=3)
            if max(values) - min(values) < _LEAST_SPAN:
                axes.update_datalim([(0, values[0] + side * _LEAST_SPAN / 2) for side in (-1, 1)])
                axes.autoscale()
        axes.axvline(0, color=_TRIP, linewidth=0.8)
        axes.set_ylabel(labels[key], fontsize=9, rotation=0, ha="right", va="center")
        axes.spines[["top", "right"]].set_visible(False)

    title = f"{log.status['part']}: the last trip"
    if trip:
        cause = f" ({trip['cause']})" if trip["cause"] else ""
        title = f"{log.status['part']}: {trip['fault']}{cause} at {trip['time_s']:.3f} s"
        if trip["fault"] in _LIMITS and trip["cause"] != "forced" and trip["limit"] is not None:
            key, sign = _LIMITS[trip["fault"]]
            level = sign * trip["limit"]
            rows[key].axhline(level, color=_LIMIT, linewidth=0.8, linestyle="--")
            at = ("axes fraction", "data")
            rows[key].annotate(f"limit {level:g}", (0.01, level), xycoords=at, va="bottom", size=8)
    grid[-1].set(xlabel="Time from the trip (ms)", xlim=(times_ms[0] - 1, end_ms))
    note = "\nIt would have tripped: this board only watches, and cut nothing" if watching else ""
    figure.suptitle(plotting.literal(title) + note, fontsize=11)
    figure.align_ylabels()
    plotting.save(figure, path)
