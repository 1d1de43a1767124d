"""Which columns to replay, and in what units."""

import dataclasses
import itertools
import re
from collections.abc import Callable, Sequence

import numpy as np

from cellguard.errors import CellguardError
from cellguard.logs.account import Remarks
from cellguard.logs.columns.describe import candidates, describe, is_cell_like, voltage_unit
from cellguard.logs.columns.native import in_other_words
from cellguard.logs.formats.head import Column, Head
from cellguard.logs.options import EXAMPLE_UNITS, Options
from cellguard.logs.samples import BELOW_ZERO_V, CELL_RANGE_V, MAX_CELL_V, ROLES
from cellguard.logs.words import cells, preamble
from cellguard.logs.words.instruments import NATIVE, NATIVE_NAMES, RETYPED, recognise
from cellguard.logs.words.names import AVERAGED, Rank, plain
from cellguard.logs.words.units import UNITS, fold

_HOT_C = 100
_LOGIC_LOW_V = 0.8  # a cell stays above it even under a short
_CHANNEL = re.compile(r"\b(ch|chan|c|math|analog|ai)[ _]?\d|channel|^ampl|^\d$")


class Picker:
    """Picks the column for each role. What it passes over goes into `remarks`."""

    def __init__(self, head: Head, options: Options) -> None:
        self.head = head
        self.options = options
        self.instrument = head.instrument or recognise(head.names)
        self.remarks = Remarks(list(head.warnings))
        self._marks = cells.decimal_marks(cell for row in head.rows[:200] for cell in row)
        self.columns = describe(head)
        self._native, unused_vm = in_other_words(self.columns)
        if unused_vm and options.vm_column is None:
            self.remarks.warnings.append(
                f"{unused_vm.title!r} is not used. Give --vm-column if it is the protector's VM."
            )
        if "vm" in self._native:
            self.instrument = self.instrument or RETYPED

    def interval_s(self, vague: bool = False) -> float | None:
        """How far apart the preamble says that the rows are."""
        si_units = bool(self.instrument and self.instrument.bare_unit("current"))
        return preamble.interval_s(self.head.preamble, si_units, vague)

    def refuse(self, problem: str, advice: str) -> CellguardError:
        listing = [
            f"{column.index + 1} {column.title!r}"
            if self.head.names[column.index]
            else f"{column.index + 1} ({column.sample[0][:30]!r})"
            for column in self.columns
            if column.sample
        ]
        shown = ", ".join(listing[:40]) + (", ..." if len(listing) > 40 else "")
        return CellguardError(f"{problem}: give {advice}. Its columns are {shown}")

    def given(self, role: str) -> Column | None:
        """The column that the user names, or that a native trace has, for this role."""
        wanted = getattr(self.options, f"{role}_column")
        if wanted is None and self.instrument is NATIVE:
            found = [c for c in self.columns if fold(c.title) == NATIVE_NAMES[role] and c.sample]
        elif wanted is None or str(wanted).lower() == "none":
            return None
        else:
            found = self._called(str(wanted).strip())
            if not found:
                raise self.refuse(f"no column {wanted!r}", f"--{role}-column a name or a number")
        if len(found) > 1 and any(column.sample != found[0].sample for column in found):
            problem = f"more than one column is called {found[0].title!r}"
            raise self.refuse(problem, f"--{role}-column its number")
        return self.prepared(found[0]) if found else None

    def _called(self, text: str) -> list[Column]:
        """By its number, or by its name as the file or a message shows it."""
        told = [str(getattr(self.options, f"{role}_column")) for role in ROLES]
        # A scope may call its channels 1 and 2, after the time, which no reading can mean.
        by_name = "1" in told and "1" in self.head.names[1:]
        if text.isdecimal() and not by_name and 0 < int(text[:9]) <= len(self.columns):
            return [self.columns[int(text[:9]) - 1]]
        names, units = self.head.names, self.head.units
        spellings: tuple[Callable[[Column], list[str]], ...] = (
            lambda column: [names[column.index]],
            lambda column: [column.title],
            lambda c: [f"{names[c.index]} {a}{units[c.index]}{b}" for a, b in ("()", "[]", "  ")],
            lambda column: [units[column.index]],
            lambda column: [f"{names[column.index - 1]} + {names[column.index]}"],  # date and time
        )
        keys: tuple[Callable[[str], str], ...] = (str, plain)
        for spell, key in itertools.product(spellings, keys):
            if found := [c for c in self.columns if key(text) in filter(None, map(key, spell(c)))]:
                return found
        return []

    def prepared(self, column: Column) -> Column:
        """With its decimal mark: by its own numbers if they show it, else by the file's."""
        marks = cells.decimal_marks(column.sample) or self._marks
        decimal = next(iter(marks)) if len(marks) == 1 else None
        separator = self.head.separator
        if self.options.decimal:
            decimal = "comma" if self.options.decimal == "comma" else "point"
        elif not marks:
            thousand = cells.first_grouped(column.sample, "point")
            if thousand and separator != ";":
                raise CellguardError(
                    f"the comma in {thousand!r} ({column.title}) may mark decimals or thousands: "
                    "give --decimal comma or --decimal point"
                )
            decimal = "point" if separator == "," else None
        return dataclasses.replace(column, decimal=decimal)

    def readings(self) -> dict[str, Column]:
        """The columns for the roles other than time. Only a current may still lack its unit."""
        found: dict[str, Column] = {}
        for role in ROLES:
            if column := self._measured(role, found.get("voltage")):
                found[role] = column
        return found

    def _measured(self, role: str, voltage: Column | None) -> Column | None:
        column = self.given(role)
        if not column and getattr(self.options, f"{role}_column") is None:
            column = self._guess(role, voltage)
        if not column:
            return None
        kind = self.options.kind(role)
        if unit := self.options.unit(role):
            return column.with_unit(unit, "given")
        advice = f"--{role}-unit {EXAMPLE_UNITS[kind]}"
        if column.unit and column.unit.kind != kind:
            if role == "current" and column.unit.kind == "voltage":
                advice = "--shunt-mohm if it is the voltage across a shunt or from a probe"
            raise CellguardError(f"{column.title!r} is not in a unit of {kind}: give {advice}")
        if column.unit:
            return column
        if self.instrument and (unit := self.instrument.bare_unit(kind)):
            return column.with_unit(unit, self.instrument.name)
        if role == "current" and kind == "voltage" and self.is_channel(column):
            return column.with_unit(UNITS["v"], "as a scope's channel")
        if role == "voltage" and (unit := voltage_unit(column)):
            return column.with_unit(unit, "from its size")
        if kind == "current":
            return column
        raise CellguardError(f"{column.title!r} has no unit: give {advice}")

    def _guess(self, role: str, voltage: Column | None) -> Column | None:
        if role in self._native or role == "vm":
            return self.prepared(self._native[role]) if role in self._native else None
        shunt = self.given("current") if role == "voltage" else None
        taken = [column.index for column in (shunt, *self._native.values()) if column]
        found = [column for column in candidates(self.columns, role) if column.index not in taken]
        found.sort(key=lambda column: column.name.rank)
        if role == "temperature" and found:
            self._pass_over_temperature(found[0])
            return None
        rivals = self._not_of_another(voltage, found) if voltage else found
        found = self._beside(voltage, found) if voltage else found
        if not found:
            return None
        if role == "current" and self.options.shunt_mohm:
            raise self.refuse("--shunt-mohm needs the shunt's column", "--current-column")
        best = [self.prepared(c) for c in found if c.name.rank == found[0].name.rank]
        if role == "current" and best[0].name.rank is Rank.DECOY:
            raise self._doubt(role, best[0])
        chosen = self._guess_voltage(best) if role == "voltage" else self._only(role, best)
        if not chosen:
            return None
        for other in found + [column for column in rivals if column not in found]:
            is_rival = other.index != chosen.index and other.name.may_replace(chosen.name)
            if is_rival and (role == "current" or is_cell_like(other)):
                self.remarks.guess(
                    f"{chosen.title!r} is taken as the cell's {role}, but {other.title!r} could "
                    f"be. Give --{role}-column {chosen.index + 1} for the first, or "
                    f"--{role}-column {other.index + 1} for the second.",
                    {f"{role}_column": other.index + 1},
                )
        return chosen

    def _pass_over_temperature(self, column: Column) -> None:
        sentence = (
            f"{column.title!r} is taken to be the cell's or the room's, and is not used: the FETs "
            "stay at 25 °C. Give --temperature-column if it is theirs"
        )
        if column.unit in (None, UNITS["c"]) and 1 < column.numbers().max(initial=0) / _HOT_C < 2:
            rival = {"temperature_column": column.index + 1, "temperature_unit": "C"}
            self.remarks.guess(f"{sentence}, or --temperature-column none.", rival, warn=True)
        else:
            self.remarks.notes.append(f"{sentence}.")

    def _beside(self, voltage: Column, currents: list[Column]) -> list[Column]:
        """Of several devices' currents, those that may go with this voltage."""
        own = [column for column in currents if column.name.owner == voltage.name.owner]
        is_device = not voltage.name.owner & {"charge", "discharge"}
        if own and is_device and own[0].name.rank == currents[0].name.rank:
            return own
        if not self.head.quantities:
            return currents
        kept = self._not_of_another(voltage, currents)
        if currents and not kept:
            self.remarks.warnings.append(
                f"{currents[0].title!r} goes with another voltage, and is not used. "
                "Give --current-column if it is the cell's."
            )
        return kept

    def _not_of_another(self, voltage: Column, currents: list[Column]) -> list[Column]:
        others = {c.name.owner for c in candidates(self.columns, "voltage")} - {voltage.name.owner}
        return [column for column in currents if column.name.owner not in others]

    def _guess_voltage(self, best: list[Column]) -> Column | None:
        rank = best[0].name.rank
        cell_like = [column for column in best if is_cell_like(column)]
        if len(best) > 1 and all(map(self.is_channel, best)):
            raise self.refuse(
                "a scope's channels do not say what they measure",
                "--voltage-column, and --current-column with --shunt-mohm",
            )
        if self.is_channel(best[0]) and rank < Rank.ELSEWHERE:
            return self._only("voltage", cell_like or best)  # the reader watches its range
        if rank >= Rank.ELSEWHERE and not cell_like:
            self.remarks.warnings.append(
                f"{best[0].title!r} is not taken to be the cell's voltage. "
                "Give --voltage-column if it is."
            )
            return None
        if rank >= Rank.ELSEWHERE or (rank is Rank.QUALIFIED and not cell_like):
            raise self._doubt("voltage", (cell_like or best)[0])
        return self._only("voltage", cell_like or best)

    def is_channel(self, column: Column, lone: bool = False) -> bool:
        """Whether it is a scope's input, which may have been on anything."""
        if column.name.rank is Rank.NAMED:
            return False
        # A supply or a cycler has a `CH1 Voltage` too, but beside a current.
        title = fold(column.title)
        named = _CHANNEL.search(title) and (lone or "voltage" not in column.name.words)
        named = named or (lone and title == "volt")
        return bool(named or preamble.is_from_scope(self.head.preamble))

    def refuse_a_signal(self, column: Column, low_v: float, high_v: float, lone: bool) -> None:
        """A voltage that nothing calls the cell's must behave as a cell's does."""
        lone = lone and column.name.rank is not Rank.NAMED
        if self.is_channel(column, lone):
            plausible = low_v > _LOGIC_LOW_V and CELL_RANGE_V[0] <= high_v < MAX_CELL_V
        else:
            plausible = low_v > BELOW_ZERO_V or not lone
        if not plausible:
            raise self.refuse(
                f"{column.title!r} goes from {low_v:g} to {high_v:g} V, as no cell does",
                "--voltage-column if it is the cell's all the same, or --current-column with "
                "--shunt-mohm if it is a shunt's",
            )

    def _doubt(self, role: str, column: Column) -> CellguardError:
        problem = f"{column.title!r} may not be the cell's measured {role}"
        other = candidates(self.columns, "current" if role == "voltage" else "voltage")
        return self.refuse(problem, f"--{role}-column" + ", with a column or `none`" * bool(other))

    def _only(self, role: str, best: Sequence[Column]) -> Column:
        """Columns that tie must say the same, as one in amperes and one in milliamperes do."""
        first, *others = [column for column in best if not column.name.words & AVERAGED] or best
        for other in others:
            a, b = (column.numbers() * column.scale for column in (first, other))
            if len(a) != len(b) or not a.any() or not np.allclose(a, b, rtol=1e-3, atol=6e-4):
                problem = f"both {first.title!r} and {other.title!r} could be the {role}"
                raise self.refuse(problem, f"--{role}-column")
        return first
