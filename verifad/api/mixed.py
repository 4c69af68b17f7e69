"""`vf.partials`."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, overload

from verifad import limits
from verifad.api.digit_count import Counted, digits_text
from verifad.api.display import Tabular
from verifad.api.expansion import (
    ToDict,
    ToNumber,
    ToSequence,
    naming_the_point,
    warn_of_long_floats,
)
from verifad.api.numbers import Numbers
from verifad.arithmetic import FLOAT64, Array, arithmetic_named
from verifad.arithmetic.ambient import isolated
from verifad.engine.partials import Mixed, require_few
from verifad.errors import InputError
from verifad.plugin.model import Model
from verifad.plugin.target import Target
from verifad.series import mixed


class _ByIndex(Mapping[tuple[int, ...], Any]):
    def __init__(self, rows: dict[tuple[int, ...], int], read: Callable[[int], Any]) -> None:
        self._rows, self._read = rows, read

    @isolated
    def __getitem__(self, index: Any) -> Any:
        key = index if isinstance(index, tuple) else (index,)
        if key not in self._rows:
            last = next(reversed(self._rows))
            raise KeyError(f"{index}: give {len(last)} counts with a sum of at most {sum(last)}")
        return self._read(self._rows[key])

    def __iter__(self) -> Iterator[tuple[int, ...]]:
        return iter(self._rows)

    def __len__(self) -> int:
        return len(self._rows)

    def __repr__(self) -> str:
        return repr(dict(self))


class Partials(Tabular, _ByIndex):
    """The mixed derivatives of one output of a function, as `partials` returns them.

    It is a mapping from counts to derivatives: ``p[2, 1]`` is the derivative twice by ``wrt[0]``
    and once by ``wrt[1]``. With several points, each is an array. Print it to see a table.

    Attributes
    ----------
    error : mapping
        The absolute error of each derivative, as in ``p.error[2, 1]``.
    digits : mapping
        The number of right digits of each, as in ``p.digits[2, 1]``.
    wrt : tuple of str
        The names of the inputs, in the order of the counts.
    order : int
        The highest sum of the counts.
    precision : str
        The arithmetic of the numbers.

    Examples
    --------
    >>> import verifad as vf
    >>> p = vf.partials(lambda x, y: x * y**2, {"x": 3, "y": 2}, order=2, wrt=["x", "y"])
    >>> float(p[0, 0]), float(p[0, 1]), float(p[1, 1])
    (12.0, 12.0, 4.0)
    >>> bool(p.digits[1, 1] > 15)
    True
    """

    # A pickle of format 1 has neither.
    _errors: Numbers | None = None
    _digits: Array | None = None

    def __init__(
        self,
        derivatives: Numbers,
        wrt: tuple[str, ...],
        order: int,
        errors: Numbers | None = None,
        digits: Array | None = None,
    ) -> None:
        self.wrt, self.order, self.precision = wrt, order, derivatives.precision
        self._derivatives, self._errors, self._digits = derivatives, errors, digits
        self._rows = {index: row for row, index in enumerate(mixed.all_indices(len(wrt), order))}

    def _read(self, row: int) -> Any:
        return _row(self._derivatives, row).public("derivatives")[0]

    @property
    def error(self) -> Mapping[tuple[int, ...], Any] | None:
        """Each derivative's absolute error, by the same indices."""
        if (errors := self._errors) is None:
            return None
        return _ByIndex(self._rows, lambda row: _row(errors, row).public_errors()[0])

    @property
    def digits(self) -> Mapping[tuple[int, ...], Any] | None:
        """Each derivative's right digits, by the same indices."""
        return None if self._digits is None else _ByIndex(self._rows, self._digits.__getitem__)

    def _table(self) -> tuple[str, list[str], list[list[Any]]]:
        values = self._derivatives.values.reshape(len(self), -1)
        texts = replace(self._derivatives, values=values[:, 0]).text()
        title = f"Partial derivatives to total order {self.order} in {self.precision}"
        title += f", at the first of {values.shape[1]} points" if values.shape[1] > 1 else ""
        columns = [*self.wrt, "derivative"]
        rows = [[*index, text] for index, text in zip(self, texts, strict=True)]
        if self._digits is not None and not self._derivatives.arithmetic.rigorous:
            columns.append("digits")
            for row, digits in zip(rows, self._digits.reshape(len(self), -1), strict=True):
                row.append(digits_text(digits[0]))
        return title, columns, rows


def _row(numbers: Numbers, row: int) -> Numbers:
    return Numbers.of(numbers.arithmetic, numbers.values[row, None], numbers.arithmetic)


@overload
def partials(
    f: Model, at: Any, order: int, *, wrt: Sequence[str], precision: str | None = None
) -> Any: ...
@overload
def partials(
    f: ToNumber, at: Any, order: int, *, wrt: Sequence[str], precision: str | None = None
) -> Partials: ...
@overload
def partials(
    f: ToDict, at: Any, order: int, *, wrt: Sequence[str], precision: str | None = None
) -> dict[Any, Partials]: ...
@overload
def partials(
    f: ToSequence, at: Any, order: int, *, wrt: Sequence[str], precision: str | None = None
) -> tuple[Partials, ...]: ...
@overload
def partials(
    f: Callable[..., Any], at: Any, order: int, *, wrt: Sequence[str], precision: str | None = None
) -> Any: ...
@isolated
def partials(
    f: Callable[..., Any], at: Any, order: int, *, wrt: Sequence[str], precision: str | None = None
) -> Partials | dict[Any, Partials] | tuple[Partials, ...]:
    """Compute all the mixed derivatives of a function by several named inputs.

    Parameters
    ----------
    f : callable or Model
        A function of numbers, as for `taylor`.
    at : dict
        The value of each input. Arrays give many points at once.
    order : int
        The highest total order: 2 gives the value, the gradient and all second derivatives.
    wrt : sequence of str
        The names of the inputs to differentiate by.
    precision : str, default "float64"
        The arithmetic of the results, such as "mp50". They have all its digits, since verifad
        works in as many more as it needs.

    Returns
    -------
    Partials
        A mapping in which ``p[2, 1]`` is the derivative twice by ``wrt[0]`` and once by ``wrt[1]``.
        If `f` returns a dict or a tuple, the result is a dict or tuple of them.

    Raises
    ------
    UndefinedError, ComputationError, TracingError
        As `taylor` does.

    See Also
    --------
    hessian : Faster for the second derivatives by many parameters.

    Examples
    --------
    >>> import verifad as vf
    >>> p = vf.partials(lambda x, y: x**3 * y**2, {"x": 1, "y": 2}, order=3, wrt=["x", "y"])
    >>> float(p[2, 1])
    24.0
    """
    names = (wrt,) if isinstance(wrt, str) else tuple(wrt)
    if not names or len(set(names)) < len(names):
        raise InputError("wrt must name at least one input, and none twice")
    order = limits.whole("the order", order, 0, limits.ORDER)
    require_few(len(names), order)
    arithmetic = FLOAT64 if precision is None else arithmetic_named(precision)
    target = Target(f, at, dict.fromkeys(names, 1))
    if arithmetic.bits > 53:
        warn_of_long_floats(target)
    with naming_the_point(target):
        method = Mixed(target.request(order), arithmetic.bits)
        if arithmetic.rigorous:
            found = Counted.enclosed(arithmetic, method.enclosed(arithmetic))
        else:
            found = Counted.confirmed(arithmetic, method.confirmed())
    return target.layout.pack(
        [
            Partials(p.values, names, order, p.errors, p.digits)
            for p in found.by_output(target.shape)
        ]
    )
