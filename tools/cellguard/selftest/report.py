"""What a selftest found, as data and as text to paste into a bug report."""

import dataclasses
from dataclasses import dataclass
from typing import Any

from cellguard.selftest.probe import Look
from cellguard.text import printable


@dataclass(frozen=True)
class Check:
    name: str
    ok: bool
    seen: str
    advice: str = ""  # of a failure: what was seen, and where to look


@dataclass(frozen=True)
class Report:
    about: dict[str, Any]  # the firmware, the chip, the board and the part
    checks: list[Check]
    not_checked: dict[str, str]  # with the reason
    looks: list[Look]

    @property
    def ok(self) -> bool:
        return all(check.ok for check in self.checks)

    def as_dict(self) -> dict[str, Any]:
        fields = dataclasses.asdict(self)
        about = fields.pop("about")
        return {"ok": self.ok, **about, **fields}

    def text(self) -> str:
        """Plain ASCII, which any bug tracker takes."""
        about = self.about
        passed = [check.name for check in self.checks if check.ok]
        where = " (the virtual Pico, not silicon)" if about["virtual"] else ""
        lines = [
            f"Cellguard {about['version']} selftest: {'passed' if self.ok else 'FAILED'}",
            f"{about['micropython']}{where}",
        ]
        if about["board"]:
            lines.append(f"{about['part']} on {about['board']}, last reset: {about['reset_cause']}")
        if about["watching"]:
            lines.append("watching only: no protection")
        lines.append(f"ok: {', '.join(passed) or 'none'}")
        lines += [f"FAILED {check.name}: {check.seen}" for check in self.checks if not check.ok]
        if self.not_checked:
            lines.append(f"not checked: {', '.join(self.not_checked)}")
        lines += [
            f"{check.name}: {check.seen}"
            for check in self.checks
            if check.ok and check.name in ("lease", "heartbeat", "tick")
        ]
        lines += map(_row, self.looks)
        return "\n".join(map(printable, lines))


def _row(look: Look) -> str:
    volts = {"cell": look.cell_v, "2nd": look.second_v, "VM": look.vm_v, "NTC": look.thermistor_v}
    volts["amplifier"] = look.amplifier_v
    readings = [f"{name} {value:.3f} V" for name, value in volts.items() if value is not None]
    return ", ".join([f"{look.name}: shunt {look.shunt_uv:.0f} uV", *readings, *look.faults])
