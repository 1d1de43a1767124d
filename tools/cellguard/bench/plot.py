"""A run of the bench as a datasheet's timing chart."""

from pathlib import Path
from typing import TYPE_CHECKING

from cellguard import plotting
from cellguard.bench.bench import Bench
from cellguard.firmware.rules.faults import CHARGE, DISCHARGE
from cellguard.misses import RULES, rules_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_WATCHING = "\nThis board only watches, and cuts nothing. Red is where the IC would have tripped."
_MAX_LABELS = 30
_POINTS = 20_000
_TRACE, _LIMIT, _TRIP = "#1f4e79", "#777777", "#c0392b"


def _limits(axes: "Axes", levels: dict[str, float]) -> None:
    low, high = axes.get_ylim()
    for name, level in levels.items():
        if low <= level <= high:
            axes.axhline(level, color=_LIMIT, linewidth=0.7, linestyle="--")
            side = "bottom" if level in sorted(levels.values())[1::2] else "top"  # pairs lie close
            at = ("axes fraction", "data")
            axes.annotate(name, (1.005, level), xycoords=at, va=side, size=7, color=_LIMIT)


def _steps(axes: "Axes", label: str, times_s: list[float], values: list[float]) -> None:
    axes.step(times_s, [*values, values[-1]], where="post", color=_TRACE, lw=1.2)
    axes.set_ylabel(label, fontsize=9, rotation=0, ha="right", va="center")
    axes.spines[["top", "right"]].set_visible(False)


def draw(bench: Bench, title: str, path: str | Path) -> None:
    samples, settings = bench.trace(most=_POINTS), bench.document["settings"]
    times_s = [(sample.time_us - bench.start_us) / 1e6 for sample in samples]
    figure = plotting.new_figure(10, 7)
    heights = (4, 4, 1, 1) if bench.watching else (4, 4, 3, 1, 1)
    rows = figure.subplots(len(heights), 1, sharex=True, height_ratios=heights)
    cell, current, *vm, charge, discharge = rows  # with no FETs there is no VM
    traces = (
        (cell, "Cell (V)", [sample.cell_v for sample in samples]),
        (current, "Current (A)\ndischarge +", [sample.current_a for sample in samples]),
        *((axes, "VM (V)", [sample.vm_v for sample in samples]) for axes in vm),
    )
    for axes, label, values in traces:
        _steps(axes, label, [*times_s, bench.time_s], values)
    steps = [(sample.time_us, sample.outputs) for sample in samples]  # a skipped loop's too
    decisions = [(bench.start_us, 0), *(bench.decisions() if bench.has_board else steps)]
    edges_s = [(at_us - bench.start_us) / 1e6 for at_us, _ in decisions]
    for axes, name, gate in (charge, "Charge", CHARGE), (discharge, "Discharge", DISCHARGE):
        label = f"{name} gate\nof the IC,\nwere it there" if bench.watching else f"{name}\ngate"
        _steps(axes, label, [*edges_s, bench.time_s], [gates & gate > 0 for _, gates in decisions])
        axes.set(yticks=(0, 1), yticklabels=("off", "on"), ylim=(-0.2, 1.2))
    if max(abs(sample.current_a) for sample in samples) > 5 * settings["overcurrent_a"]:
        current.set_yscale("symlog", linthresh=1)  # or a short would flatten all the rest
        current.yaxis.set_major_formatter("{x:g}")
        current.autoscale()

    voltages = ("overcharge", "overcharge_release", "overdischarge", "overdischarge_release")
    _limits(cell, {name: v for name in voltages if (v := settings[f"{name}_v"])})
    currents = rules_of(settings, ["current_ma"])
    _limits(current, {fault: RULES[fault].limit(settings) for fault in currents})

    # Trips too near to tell apart share one label.
    labels: list[tuple[float, list[str]]] = []
    for event in (event for event in bench.events if event.active):
        if not labels or event.time_s - labels[-1][0] > bench.time_s / 30:
            labels.append((event.time_s, []))
        if event.fault not in labels[-1][1]:
            labels[-1][1].append(event.fault)
    for time_s, faults in labels[:_MAX_LABELS]:
        for axes in rows:
            axes.axvline(time_s, color=_TRIP, linewidth=0.6, alpha=0.5)
        at = ("data", "axes fraction")
        cell.annotate("\n".join(faults), (time_s, 1.02), xycoords=at, rotation=25, size=8, c=_TRIP)

    # The margin keeps an inrush at time 0 clear of the axis.
    discharge.set(xlabel="Time (s)", xlim=(-bench.time_s / 200, bench.time_s))
    figure.suptitle(plotting.literal(title) + _WATCHING * bench.watching, fontsize=11)
    figure.align_ylabels()
    plotting.save(figure, path)
