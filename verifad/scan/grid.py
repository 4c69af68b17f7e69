"""What a scan computes, batch by batch. A batch's rows depend on nothing but the settings."""

import csv
import io
import json
import math
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from fractions import Fraction
from functools import cached_property
from hashlib import sha256
from typing import Any

import numpy as np

from verifad.api.digit_count import digits_text
from verifad.arithmetic import FLOAT64, Arithmetic, Array, arithmetic_named, each, mpfr_with
from verifad.arithmetic.exact import Exact
from verifad.arithmetic.text import all_digits, scientific, spelled
from verifad.engine.batches import Batch, Engine
from verifad.engine.measurement import Measured, Measurement
from verifad.engine.noise import Sampling
from verifad.errors import InputError, VerifadError
from verifad.files import inert
from verifad.plugin.source import ModelSource
from verifad.plugin.target import Target
from verifad.tables import tag

FORMAT = 3
"""It rises whenever a release traces some model to another graph, which has another digest."""
LARGEST_BATCH = 2048  # points
STATUS_COLUMN, DIGITS_COLUMN = "status", "right_digits"
_BATCH_BYTES = 2**22  # of text; each worker has a few batches under way
_PROBES = 16  # points that are tried, if the function raises at the first


@dataclass(frozen=True)
class Axis:
    start: Exact
    step: Exact
    count: int

    def __getitem__(self, index: int) -> Exact:
        return self.start + self.step * Fraction(index) if index else self.start


@dataclass(frozen=True)
class Scan:
    source: ModelSource
    axes: dict[str, Axis]
    """The last one varies fastest."""
    wrt: Any
    order: int
    precision: str | None
    """None for float64, raised where it leaves too few digits."""
    chunk: int
    version: int = FORMAT
    """Version 1 has no column of digits, and its tag knows the model by its file's text."""
    description: str = ""
    """What follows the digests in each tag. The files of earlier releases have none."""

    def __getstate__(self) -> dict[str, Any]:
        """A worker must find out for itself what the model is."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @property
    def count(self) -> int:
        return math.prod(axis.count for axis in self.axes.values())

    @property
    def arithmetic(self) -> Arithmetic:
        return FLOAT64 if self.precision is None else arithmetic_named(self.precision)

    def target(self, rows: range) -> Target:
        places = np.unravel_index(
            np.array(rows), [axis.count for axis in self.axes.values()] or [1]
        )
        at = {
            name: np.array([axis[i] for i in place.tolist()], dtype=object)
            if axis.count > 1
            else axis.start
            for (name, axis), place in zip(self.axes.items(), places, strict=False)
        }
        return Target(self.source.load(), at, self.wrt)

    @cached_property
    def probe(self) -> Target:
        """The first point at which the function can be traced."""
        rows = np.unique(np.linspace(0, self.count - 1, _PROBES).astype(int)).tolist()
        for row in rows:
            with suppress(VerifadError):
                if (target := self.target(range(row, row + 1))).traceable:
                    return target
        return self.target(range(1))

    @cached_property
    def batch(self) -> int:
        """The points that are computed together: a chunk, unless that would take much memory."""
        cells = len(self.probe.trace.layout.names) * (self.order + 1)
        fitting = _BATCH_BYTES // (cells * (self.arithmetic.digits + 8))
        return max(1, min(self.chunk, LARGEST_BATCH, fitting))

    def rows_of(self, batch: int) -> range:
        return range(batch * self.batch, min((batch + 1) * self.batch, self.count))

    def tag(self, batch: int) -> str:
        """What ends each row: the version, digests of the settings and of the model, and words."""
        settings = self.tag_with(self.chunk)
        if self.version == 1:
            return settings
        return f"{settings}-{self.model_digest(batch)}{self.description}"

    def described(self) -> "Scan":
        """With the description that lets `plot` and `check` know what its numbers are."""
        model, first = self.source.load(), self.target(range(1))
        at = first.at(0)
        inputs = {name: spelled(at[name]) for name in (*self.axes, *first.label(0))}
        inputs |= {name: "" for name, axis in self.axes.items() if axis.count > 1}
        layout = self.probe.trace.layout
        names = {layout.names[0]: model.name} if layout.kind is object else {}
        words = tag.Description(
            first.direction_text(), inputs, layout.names, model.units, model.preset or "", names
        )
        return replace(self, description=words.text())

    def tag_with(self, chunk: int) -> str:
        return f"v{self.version}-{_digest([*self._settings, chunk])}"

    def model_digest(self, batch: int) -> str:
        """Of the graph and its inputs. With a Python `if`, the graph depends on the points."""
        trace, graph = self.probe.trace, None
        with suppress(VerifadError):
            own = self.target(self.rows_of(batch)).trace if trace.has_paths else trace
            graph = own.graph.fingerprint
        return _digest([graph, sorted(self._first_inputs.items())])

    @cached_property
    def _first_inputs(self) -> dict[str, str]:
        return self.target(range(1)).inputs_text(0)

    @cached_property
    def _settings(self) -> list[Any]:
        axes = [(name, spelled(a.start), spelled(a.step), a.count) for name, a in self.axes.items()]
        shared = [axes, self.target(range(1)).direction_text(), self.order]
        if self.version > 1:
            return [*shared, self.precision]
        model = [self.source.name, self.source.digest, self._first_inputs]
        return [*model, *shared, self.precision or "float64"]

    def header(self) -> str:
        return _lines([self.columns()])[0]

    def columns(self) -> list[str]:
        suffixes = ["", "_radius"] if self.arithmetic.rigorous else [""]
        outputs = self.probe.trace.layout.names
        numbers = [
            f"{name}_{k}{suffix}"
            for name in outputs
            for k in range(self.order + 1)
            for suffix in suffixes
        ]
        names = (*self.axes, STATUS_COLUMN, *numbers, *self._digits(DIGITS_COLUMN), tag.COLUMN)
        columns = list(map(column_title, names))
        if len(set(columns)) < len(columns):
            raise InputError(
                "two columns of the scan would have the same name: rename an input or an output"
            )
        return columns

    def _digits(self, cell: str) -> list[str]:
        return [cell] if self.version > 1 else []

    def labels(self, row: int) -> list[str]:
        labels = []
        for axis in reversed(self.axes.values()):
            row, index = divmod(row, axis.count)
            text = spelled(axis[index])
            if "/" in text:
                bits = self.arithmetic.bits + 8
                text = scientific(mpfr_with(bits).scalar(axis[index]), all_digits(bits))
            labels.append(text)
        return labels[::-1]

    def compute(self, batch: int) -> list[str]:
        """Its lines."""
        rows, table, last = self.rows_of(batch), [], self.tag(batch)
        found = self.expand(rows)
        fewest = found.digits.min((0, 1))
        for lane, values in enumerate(found.values.reshape(-1, len(rows)).T):
            if lane in found.failures:
                status = inert(" ".join(str(found.failures[lane]).split()))
                cells = [""] * (len(values) * (1 + self.arithmetic.rigorous)) + self._digits("")
            else:
                status, cells = "ok", self._cells(values) + self._digits(digits_text(fewest[lane]))
            table.append([*self.labels(rows[lane]), status, *cells, last])
        return _lines(table)

    def expand(self, rows: range) -> Measured:
        try:
            request = self.target(rows).request(self.order)
        except InputError as error:  # the function raises on every path that these points take
            if not isinstance(error.__cause__ or error, ArithmeticError | ValueError):
                raise
            empty = np.zeros((len(self.probe.layout.names), self.order + 1, len(rows)))
            cause = InputError(str(error.__cause__ or error))
            return Measured(empty, empty, empty, dict.fromkeys(range(len(rows)), cause))

        def expand(sampling: Sampling | None) -> Batch:
            return Engine(self.arithmetic, tolerant=True, sampling=sampling).expand(request)

        raising = self.precision is None
        return Measurement(request, self.arithmetic, raising, tolerant=True).of(expand)

    def _cells(self, values: Array) -> list[str]:
        """With a fixed number of digits, which shows when another program has cut some."""
        arithmetic = self.arithmetic
        if arithmetic is FLOAT64 and values.dtype == np.float64:
            spell = "%.16e".__mod__ if self.version > 1 else repr
            return list(map(spell, values.tolist()))
        if arithmetic.rigorous:
            return [text for value in values for text in arithmetic.balls.describe(value)]
        digits = all_digits(arithmetic.bits)
        return each(lambda value: scientific(value, digits), arithmetic.to_mpfr(values)).tolist()


@dataclass
class Tally:
    rows: int = 0
    failed: int = 0
    fewest_digits: float = math.inf

    def add(self, scan: Scan, cells: list[str]) -> None:
        self.rows += 1
        if cells[len(scan.axes)].lower() != "ok":
            self.failed += 1
        elif scan.version > 1:
            self.fewest_digits = min(self.fewest_digits, float(cells[-2]))


def column_title(name: str) -> str:
    return " ".join(inert(name).splitlines())


def default_chunk(target: Target, order: int, arithmetic: Arithmetic) -> int:
    """Enough points to vectorise over, and few enough to save often and to share out."""
    fitting = Engine(arithmetic).fitting(target.request(order))
    return min(4 * fitting, LARGEST_BATCH) if arithmetic.native else min(fitting, 16)


def _digest(content: Any) -> str:
    return sha256(json.dumps(content).encode()).hexdigest()[:12]


def _lines(rows: list[list[str]]) -> list[str]:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue().splitlines(keepends=True)
