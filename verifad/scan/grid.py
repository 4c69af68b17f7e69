"""What a scan computes, chunk by chunk. A chunk's rows depend on nothing but the settings."""

import csv
import io
import json
import math
from dataclasses import dataclass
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
from verifad.engine.noise import Shaking
from verifad.engine.request import Request
from verifad.errors import InputError
from verifad.files import inert
from verifad.plugin.source import ModelSource
from verifad.plugin.target import Target

FORMAT = 2
MOST_BY_DEFAULT = 2048  # points in a chunk
DIGITS_COLUMN = "right_digits"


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
    """Version 1 has no column of digits, and its tag does not tell None from float64."""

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
    def tag(self) -> str:
        """The format's version and a digest of the settings, repeated on every row."""
        return self.tag_with(self.chunk)

    def tag_with(self, chunk: int) -> str:
        digest = sha256(json.dumps([*self._settings, chunk]).encode()).hexdigest()
        return f"v{self.version}-{digest[:12]}"

    @cached_property
    def _settings(self) -> list[Any]:
        target = self.target(range(1))
        axes = [(name, spelled(a.start), spelled(a.step), a.count) for name, a in self.axes.items()]
        return [
            self.source.name,
            self.source.digest,
            target.inputs_text(0),
            axes,
            target.direction_text(),
            self.order,
            self.precision or ("float64" if self.version == 1 else None),
        ]

    def header(self) -> str:
        suffixes = ["", "_radius"] if self.arithmetic.rigorous else [""]
        outputs = self.target(range(1)).trace.layout.names
        numbers = [
            f"{name}_{k}{suffix}"
            for name in outputs
            for k in range(self.order + 1)
            for suffix in suffixes
        ]
        columns = [
            " ".join(inert(column).splitlines())
            for column in (*self.axes, "status", *numbers, *self._digits(DIGITS_COLUMN), "scan")
        ]
        if len(set(columns)) < len(columns):
            raise InputError(
                "two columns of the scan would have the same name: rename an input or an output"
            )
        return _lines([columns])[0]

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

    def compute(self, chunk: int) -> list[str]:
        """The lines of one chunk."""
        rows = range(chunk * self.chunk, min((chunk + 1) * self.chunk, self.count))
        found, table = self._expand(self.target(rows).request(self.order)), []
        fewest = found.digits.min((0, 1))
        for lane, values in enumerate(found.values.reshape(-1, len(rows)).T):
            if lane in found.failures:
                status = inert(" ".join(str(found.failures[lane]).split()))
                cells = [""] * (len(values) * (1 + self.arithmetic.rigorous)) + self._digits("")
            else:
                status = "ok"
                cells = _cells(self.arithmetic, values) + self._digits(digits_text(fewest[lane]))
            table.append([*self.labels(rows[lane]), status, *cells, self.tag])
        return _lines(table)

    def _expand(self, request: Request) -> Measured:
        def expand(shaking: Shaking | None) -> Batch:
            return Engine(self.arithmetic, tolerant=True, shaking=shaking).expand(request)

        raising = self.precision is None
        return Measurement(request, self.arithmetic, raising, tolerant=True).of(expand)


def default_chunk(target: Target, order: int, arithmetic: Arithmetic) -> int:
    """Enough points to vectorise over, and few enough to save often and to share out."""
    fitting = Engine(arithmetic).fitting(target.request(order))
    return min(4 * fitting, MOST_BY_DEFAULT) if arithmetic.native else min(fitting, 16)


def _cells(arithmetic: Arithmetic, values: Array) -> list[str]:
    if arithmetic is FLOAT64 and values.dtype == np.float64:
        return list(map(repr, values.tolist()))
    if arithmetic.rigorous:
        return [text for value in values for text in arithmetic.balls.describe(value)]
    digits = all_digits(arithmetic.bits)
    return each(lambda value: scientific(value, digits), arithmetic.to_mpfr(values)).tolist()


def _lines(rows: list[list[str]]) -> list[str]:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue().splitlines(keepends=True)
