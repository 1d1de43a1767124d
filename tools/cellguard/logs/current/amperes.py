"""Turns a log's current into amperes of discharge, once its unit and its sign are known."""

import re
from collections.abc import Iterable

import numpy as np

from cellguard.errors import CellguardError
from cellguard.logs.columns.picker import Picker
from cellguard.logs.current.polarity import UNSIGNED, Evidence, Finding, lost_sign
from cellguard.logs.current.stretches import Directions, Pieces
from cellguard.logs.formats.head import Column
from cellguard.logs.samples import SHUNT_RANGE_V, Block, Floats, held
from cellguard.logs.words import cells, preamble
from cellguard.logs.words.instruments import FLAGS, NATIVE, direction
from cellguard.plural import count

_STATE_WORDS = {"state", "status", "mode", "md", "command", "type", "instruction", "step", "action"}
_SHUNTS = [{"shunt_mohm": mohm, "current_unit": "V"} for mohm in (100, 10, 1)]
_ONE_WAY = [{"signed": True, "discharge_sign": sign} for sign in ("positive", "negative")]


def state_column(columns: Iterable[Column]) -> Column | None:
    """The one in which a cycler says whether it charges or discharges."""
    for column in columns:
        words = column.name.words
        texts = {cell.lower() for cell in column.sample}
        # Such a flag may only mean that a charger is plugged in, unless it is seen to change.
        if texts <= FLAGS.keys() and {direction(text, words) for text in texts} == {1, -1}:
            return column
        texts = {text for text in texts if cells.kind_of(text) == "s"}
        resting = any(re.fullmatch("r|rest|pause?|idle|ocv", text) for text in texts)
        if words & _STATE_WORDS and (resting or any(map(direction, texts))):
            return column
    return None


class Current:
    """The evidence may come late in a log, so the first pass goes by what is known so far."""

    def __init__(self, column: Column, picker: Picker) -> None:
        self._stated = self.column = column
        self._picker, self._options = picker, picker.options
        signed = self._options.signed or (picker.instrument and picker.instrument.signed)
        self._listed = [] if signed else preamble.steps(picker.head.preamble)
        self._may_be_unsigned = not (signed or "load" in column.name.words)
        self._evidence = Evidence()
        self._settled = False
        self._directions: Directions | None = None
        self._last_direction = 1.0
        self.sign: Finding | None = None

    @property
    def rests_on_time(self) -> bool:
        """Whether its unit came from the cell's capacity, and so cannot vouch for the time's."""
        return not self._stated.unit and not len(self._evidence.steps())

    def amperes(self, row: int, time_s: Floats, cell_v: Floats | None, block: Block) -> Floats:
        current, direction = block["current"], block.get("direction")
        if cell_v is None and self._listed:  # the list alone then gives the directions
            cell_v = np.zeros(len(current))
        if not self._settled and self._picker.instrument is not NATIVE:
            self._evidence.add(row, time_s, cell_v, block)
        if not self.sign:
            try:
                self.column, self.sign = self._with_unit(), self._sign()
            except CellguardError:
                if cell_v is None and direction is None:
                    raise  # no later row can settle it
                self.sign = Finding("positive", "")
        scale = self.column.scale * 1000 / (self._options.shunt_mohm or 1000)
        if self._directions:
            direction = self._directions.at(np.arange(len(current)) + row).astype(float)
        elif self.sign.sign == UNSIGNED and direction is not None:
            # A row that ends a step, or rests, keeps the direction of the step before it.
            direction = held(direction, direction != 0, self._last_direction if row else 1.0)
            self._last_direction = direction[-1]
        else:
            scale *= -1 if self.sign.sign == "negative" else 1
            return current if scale == 1 else current * scale
        return np.asarray(np.abs(current) * direction * scale)

    def reconsider(self) -> bool:
        """After a whole pass: whether it read the current wrongly. Raises if it cannot be read."""
        if self._settled or not self.sign:
            return False
        used = self.column.unit, self.sign.sign
        self._settled, pieces, evidence = True, None, self._evidence
        is_unsigned = self._may_be_unsigned and evidence.is_one_way() and not evidence.from_states()
        current = evidence.outline.columns()[2]
        if len(current) > 3 and current.any() and (is_unsigned or self._options.unsigned):
            pieces = Pieces(evidence.outline, self._listed)
            self._directions = pieces.strict() if self._options.unsigned else pieces.directions()
        elif self._options.unsigned and evidence.peak:
            raise CellguardError("--unsigned needs a voltage, and four rows or more")
        self.column, self.sign = self._with_unit(), self._sign()
        if self.sign.doubt:
            self._picker.remarks.warnings.append(self.sign.doubt)
        if pieces and not self._options.unsigned:
            self._guess_directions(pieces, self.sign)
        return bool(self._directions) or used != (self.column.unit, self.sign.sign)

    def _with_unit(self) -> Column:
        column = self._stated
        if column.unit:
            return column
        # It may hold volts if it is a scope's, has another name, or has none and is small.
        is_unknown = bool(column.name.words) or self._evidence.peak < SHUNT_RANGE_V
        is_channel = self._picker.is_channel(column)
        is_probe = is_channel or (is_unknown and column.name.kind != "current")
        shunt = "--shunt-mohm" if is_channel else "--shunt-mohm with --current-unit V"
        probe = f", or {shunt} if it is the voltage across a shunt" * is_probe
        if not (found := self._evidence.unit()):
            raise CellguardError(
                f"{column.title!r} has no unit: give --current-unit A, mA or uA{probe}"
            )
        unit, basis, others = found
        if self._settled and (others or is_probe):
            choices = " or ".join(f"--current-unit {each.symbol}" for each in (unit, *others))
            self._picker.remarks.guess(
                f"{column.title!r} has no unit, and is taken in {unit.symbol}. "
                f"Give {choices}{probe}.",
                *({"current_unit": other.symbol} for other in others),
                *_SHUNTS * is_probe,
            )
        return column.with_unit(unit, basis)

    def _sign(self) -> Finding:
        title, given, evidence = self.column.title, self._options.discharge_sign, self._evidence
        if self._directions and self._directions.clear:
            return self._by_stretch(self._directions)
        lost, self._directions = bool(self._directions), None
        stated = evidence.from_states()
        if stated and stated.sign == UNSIGNED and not self._options.signed:
            return stated  # no choice of sign can fix it
        listed = set(self._listed) - {0} if evidence.is_one_way() and not stated else set()
        # The list may be of a whole programme, and the rows only of its start.
        both = f"its steps both charge and discharge, but {title!r} has one sign"
        doubt = f"It is read as going one way, though {both}." if len(listed) == 2 else None
        if lost:
            doubt = f"{title!r} seems to both charge and discharge with one sign."
        if given:
            return Finding(given, "as given", doubt)
        try:
            found = evidence.sign(title, self._picker.instrument, self.column.name.words, lost)
        except CellguardError:
            if len(listed) == 2:
                raise lost_sign(both) from None
            if lost or not listed:
                raise
            is_positive = (listed == {1}) == evidence.is_positive
            return Finding("positive" if is_positive else "negative", "from the listed steps")
        return found._replace(doubt=found.doubt or doubt)

    def _by_stretch(self, directions: Directions) -> Finding:
        if directions.listed:
            return Finding(UNSIGNED, "so the listed steps give the direction")
        doubt = (
            f"{self.column.title!r} has one sign, but the voltage shows both charge and discharge. "
            f"It is read as changing direction {count(len(directions.starts) - 1, 'time')}."
        )
        basis = "so the voltage gives each stretch its direction"
        return Finding(UNSIGNED, basis, None if self._options.unsigned else doubt)

    def _guess_directions(self, pieces: Pieces, sign: Finding) -> None:
        way = 1 if (sign.sign == "positive") == self._evidence.is_positive else -1
        used = self._directions or Directions(np.zeros(1, np.intp), np.array([way]))
        is_doubted = bool(sign.doubt and not self._directions)
        # Where the voltage shows nothing, either direction may be right.
        rivals = [*_ONE_WAY] if used.silent or (is_doubted and self._listed) else []
        if is_doubted or (not used.listed and pieces.contradict(used)):
            rivals.append({"unsigned": True})
        if rivals:
            self._picker.remarks.guess(
                f"{self.column.title!r} has one sign, and in places the voltage does not confirm "
                "the direction that is taken. Give --unsigned to go by the voltage alone, or "
                "--signed if the current has one direction throughout.",
                *rivals,
            )
