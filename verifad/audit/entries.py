"""Turn a table into the values to check, or say which line is ambiguous and why."""

import math
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any

from verifad import limits
from verifad.arithmetic.exact import Exact, exact
from verifad.audit.columns import Vocabulary, matching
from verifad.audit.layout import OWN_ERROR, Layout
from verifad.audit.lines import Line
from verifad.audit.remarks import Stated
from verifad.audit.table import Table
from verifad.errors import InputError
from verifad.tables import cells
from verifad.tables.cells import Number
from verifad.tables.tag import Description, described, wrt_text

_GAPS = ("", "-", "--", "–", "—", "?")
_FAILED = "left out the points of the scan whose status is not ok, on lines"


@dataclass(frozen=True)
class Entry:
    line: int
    at: Mapping[str, Exact]
    wrt: Any
    """As for `taylor`; for a mixed partial, the names of the inputs."""
    output: str
    orders: tuple[int, ...]
    is_coefficient: bool
    text: str
    number: Number | None
    """None for a NaN."""
    claimed_digits: Fraction | None = None

    @property
    def is_mixed(self) -> bool:
        return isinstance(self.wrt, tuple)


@dataclass
class Reading:
    """The command's options, which come before a table's remarks; and what was passed over."""

    words: Vocabulary
    at: Mapping[str, Exact]
    wrt: Any
    output: str | None
    coefficients: bool
    ignored: Sequence[str]
    assumes_output: bool = False
    notes: dict[str, list[str]] = field(default_factory=dict)

    def entries(self, table: Table) -> list[Entry]:
        layouts = [Layout(block, self.words, self.ignored) for block in table.blocks]
        numeric = (
            (line, row[place])
            for block, layout in zip(table.blocks, layouts, strict=True)
            for line, row in block.rows
            for place, column in layout.columns.items()
            if column.role in ("input", "order", "value", "error", "digits")
        )
        self._mark = cells.decimal_mark(numeric, table.blocks[0].delimiter)
        listed = [{x.columns[place].name for place in x.places("input")} for x in layouts]
        self._stated = Stated(self.words, set.intersection(*listed))
        remarks = deque(sorted(table.remarks))
        found: list[Entry] = []
        for block, layout in zip(table.blocks, layouts, strict=True):
            self._note("left out the columns of text", *layout.skipped)
            self._note("left out the columns that were added to the scan", *layout.added)
            self._note("the model states no unit, so none is converted", *layout.unknown_units)
            for line, row in block.rows:
                while remarks and remarks[0].number <= line:
                    self._read(remarks.popleft())
                try:
                    found += self._row(layout, line, row)
                except InputError as error:
                    raise InputError(f"line {line}: {error}") from None
        if not found:
            cause = ": no row has the status ok" if _FAILED in self.notes else ""
            raise InputError(f"the table has no value to check{cause}")
        for remark in remarks:
            self._read(remark)
            if self._stated.at.keys() - self.at.keys() - found[-1].at.keys():
                raise InputError(f"line {remark.number} sets an input after the rows: move it up")
        return found

    def _read(self, remark: Line) -> None:
        if not self._stated.read(remark):
            self._note("passed over the remarks on lines", remark.number)
        for name in self._stated.at.keys() & self.at.keys():
            stated = self._stated.at[name]
            if cells.size_of(self.at[name] + stated.value * Fraction(-1)) > stated.place / 2:
                raise InputError(f"line {remark.number} gives {name} another value than --at")

    def _note(self, what: str, *items: object) -> None:
        for item in items:
            self.notes.setdefault(what, []).append(str(item))

    def _row(self, layout: Layout, line: int, row: list[str]) -> Iterator[Entry]:
        if any(row[place].lower() not in ("ok", "") for place in layout.places("status")):
            self._note(_FAILED, line)
            return
        at, first = self._inputs(layout, row), None
        recorded = next((described(row[x]) for x in layout.places("tag")), None)
        if recorded:
            at |= self._fixed_inputs(recorded, at)
        orders = {layout.columns[x].name: self._order(row[x]) for x in layout.places("order")}
        wrt = tuple(orders) if len(orders) > 1 else next(iter(orders), "")
        wrt = wrt or self._direction(recorded)
        claims = [self._real("right_digits", row[x]) for x in layout.places("digits") if row[x]]
        values, by_default = layout.places("value"), self.coefficients or self._stated.coefficients
        for place in values:
            column, text = layout.columns[place], row[place]
            if text in _GAPS and len(values) > 1:
                self._note("left out the empty cells on lines", line)
                continue
            entry = Entry(
                line,
                at,
                wrt,
                column.output or self._output(layout, row),
                tuple(orders.values()) or (self._order(str(column.order)),),
                column.kind == "coefficient" if column.kind else by_default,
                text,
                self._value(layout, row, place),
                min(claims, default=None),
            )
            yield _with_error_of(first, entry) if first else entry
            first = first or entry

    def _inputs(self, layout: Layout, row: list[str]) -> dict[str, Exact]:
        names = {layout.columns[place].name: row[place] for place in layout.places("input")}
        if twice := names.keys() & self.at.keys():
            raise InputError(f"{min(twice)} is both a column and in --at")
        own = {name: self._plain(name, text).value for name, text in names.items()}
        return {name: x.value for name, x in self._stated.at.items() if name not in self.at} | own

    def _fixed_inputs(self, recorded: Description, own: Mapping[str, Exact]) -> dict[str, Exact]:
        """Those of a scan that have no column."""
        fixed = {}
        for name, text in recorded.inputs.items():
            if name in own:
                continue
            if name in self.at:
                if text and exact(text) != self.at[name]:
                    raise InputError(f"the scan was made at {name}={text}: leave it out of --at")
            elif text:
                fixed[name] = exact(text)
            else:
                raise InputError(f"the scan varies {name}, but its column is missing")
        return fixed

    def _direction(self, recorded: Description | None) -> Any:
        if not recorded:
            return self._stated.wrt if self.wrt is None else self.wrt
        weights = {name: exact(weight) for name, weight in recorded.wrt.items()}
        asked = {self.wrt: 1} if isinstance(self.wrt, str) else self.wrt or weights
        if {name: weight for name, weight in asked.items() if weight} != weights:
            raise InputError(f"the scan was made with --wrt {wrt_text(recorded.wrt)}")
        return weights

    def _output(self, layout: Layout, row: list[str]) -> str:
        named = [row[x].lstrip("'") for x in layout.places("output")]
        name = next(iter(named), self.output or self._stated.output)
        self.assumes_output |= name is None
        found = self.words.outputs[:1] if name is None else matching(name, self.words.outputs)
        if len(found) != 1:
            raise InputError(f"the output {name!r} is not one of {', '.join(self.words.outputs)}")
        return found[0]

    def _value(self, layout: Layout, row: list[str], place: int) -> Number | None:
        if cells.is_not_finite(row[place]):
            return None
        value = self._number(layout.columns[place].bare_title, row[place])
        beside = layout.errors.get(place)
        if beside is None or row[beside] in _GAPS or cells.is_not_finite(row[beside]):
            return value
        if value.error is not None:
            raise InputError(f"{row[place]} has an error of its own, and one in a column")
        text = row[beside].lstrip("± ")
        if (error := self._real("the error", text.rstrip(" %"))) < 0:
            raise InputError("the error must not be negative")
        if layout.columns[beside].title == OWN_ERROR:
            error += value.place  # it is of the number before that was printed
        fraction = Fraction(1, 100) if text.endswith("%") else layout.columns[beside].fraction
        return replace(
            value, error=error * fraction * cells.size_of(value.value) if fraction else error
        )

    def _order(self, text: str) -> int:
        order = self._real("order", text)
        if order.denominator != 1 or not 0 <= order <= limits.ORDER:
            raise InputError(
                f"the order must be a whole number from 0 to {limits.ORDER}, not {text}"
            )
        return int(order)

    def _number(self, column: str, text: str) -> Number:
        if (found := cells.number(text, self._mark)) is None:
            raise InputError(f"{column} is {cells.not_a_number(text)}")
        return found

    def _plain(self, column: str, text: str) -> Number:
        if (found := self._number(column, text)).error is not None:
            raise InputError(f"{column} is {text}, but only a value can have an error")
        return found

    def _real(self, column: str, text: str) -> Fraction:
        if not isinstance(value := self._plain(column, text).value, Fraction):
            raise InputError(f"{column} is {text}, not a real number")
        return value


def _with_error_of(first: Entry, entry: Entry) -> Entry:
    """A coefficient's error serves the derivative beside it."""
    is_twin = first.is_coefficient and (first.output, first.orders) == (entry.output, entry.orders)
    if is_twin and first.number and first.number.error and entry.number and not entry.number.error:
        error = first.number.error * math.prod(map(math.factorial, entry.orders))
        return replace(entry, number=replace(entry.number, error=error))
    return entry
