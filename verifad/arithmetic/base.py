"""What every scalar type provides. All operations act on NumPy arrays of its scalars."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any, TypeAlias

import gmpy2
import numpy as np
from numpy.typing import NDArray

from verifad.errors import UndefinedError

Array: TypeAlias = NDArray[Any]

MPFR_EXPONENT = 2**30 - 1
SHORT_SUM = 64
"""So few terms can be added in any way: their roundings stay below what perturbed runs show."""
SPARE_SUM_BITS = 64


def bits_for(digits: int) -> int:
    return round((digits + 1) * math.log2(10))


def each(function: Any, *arrays: Any) -> Array:
    """Apply a scalar function elementwise, giving an object array."""
    return np.asarray(np.frompyfunc(function, len(arrays), 1)(*arrays), dtype=object)


class Arithmetic(ABC):
    """One scalar type at one precision. Compute only inside `active()`."""

    name: str
    bits: int
    dtype: Any = object
    max_exponent: float = MPFR_EXPONENT
    """Magnitudes from 2**-max_exponent to 2**max_exponent keep all their bits."""
    rigorous = False
    limbs = 0
    """How many float64 make a number in compiled code; 0 if it has none."""

    @property
    def native(self) -> bool:
        return self.dtype is not object

    @property
    def digits(self) -> int:
        return (
            int(self.bits * math.log10(2)) if self.native else round(self.bits * math.log10(2)) - 1
        )

    @abstractmethod
    def active(self) -> AbstractContextManager[Any]:
        """Set any ambient state for the duration of a block."""

    @abstractmethod
    def scalar(self, value: Any) -> Any:
        """Round an int, a Fraction, a ComplexFraction, an mpfr or an mpc."""

    @abstractmethod
    def to_mpfr(self, x: Array) -> Array:
        """The same values as gmpy2 numbers, through which arithmetics exchange them."""

    @abstractmethod
    def pi(self) -> Any: ...

    @abstractmethod
    def nan(self) -> Any: ...

    @abstractmethod
    def call(self, name: str, *args: Array) -> Array:
        """An elementary function. Outside its real domain a real argument gives NaN."""

    @abstractmethod
    def finite(self, x: Array) -> Array: ...

    @abstractmethod
    def log2(self, x: Array) -> Array:
        """log2|x| in float64: sizes of any magnitude, for decisions."""

    @abstractmethod
    def is_complex(self, x: Array) -> bool: ...

    def may_have_left_range(self) -> bool:
        """False if it can tell that nothing has under- or overflowed, or met a pole, since it
        became active."""
        return True

    def array(self, values: Any) -> Array:
        rounded = each(self.scalar, np.asarray(values, dtype=object))
        return np.array(rounded.tolist()).reshape(rounded.shape) if self.native else rounded

    def convert(self, x: Array, source: "Arithmetic") -> Array:
        return x if source is self else self.array(source.to_mpfr(x))

    def split(self, x: Array) -> Array:
        """The limbs on a new last axis, for compiled code."""
        return x[..., None]

    def join(self, parts: Array) -> Array:
        return parts[..., 0]

    def power_of_two(self, exponent: float) -> Any:
        whole = math.floor(exponent)
        two = self.scalar(2)
        return two**whole if whole >= 0 else 1 / two**-whole

    def zeros(self, shape: tuple[int, ...]) -> Array:
        return np.full(shape, self.scalar(0), dtype=self.dtype)

    def nans(self) -> Array:
        """NaN as an array that broadcasts against any other."""
        return np.array(self.nan(), dtype=self.dtype)

    def real(self, x: Array) -> Array:
        return each(lambda value: value.real, x) if self.is_complex(x) else x

    def conjugate(self, x: Array) -> Array:
        if self.native:
            return x.conj()
        return each(lambda z: z.conjugate() if z.imag != 0 else z, x)

    def floor(self, x: Array) -> Array:
        self.require_real(x)
        if self.native:
            return np.floor(x)
        return self.array(each(gmpy2.context(precision=self.bits).floor, self.to_mpfr(x)))

    def positive(self, x: Array) -> Array:
        return self.real(x) > 0

    def divide(self, x: Array, y: Array) -> Array:
        return x / y

    def dot(self, x: Array, y: Array) -> Array:
        """Sum of products over the first axis: the hot kernel of every recurrence."""
        return np.einsum("j...,j...->...", x, y)

    def sum(self, x: Array, axis: int = -1) -> Array:
        """The axis stays, with one entry."""
        if x.shape[axis] <= SHORT_SUM:
            return x.sum(axis, keepdims=True)
        terms = x.swapaxes(axis, -1)
        return self.rounded_once(lambda x: x.sum(-1, keepdims=True), terms).swapaxes(axis, -1)

    def rounded_once(self, add: Callable[[Array], Array], x: Array) -> Array:
        """`add(x)` forms sums along the last axis. Their partial sums are kept from rounding,
        since such errors can all have one sign."""
        return add(x)

    def by_sign(self, switch: Array, negative: Array, zero: Array, positive: Array) -> Array:
        """Choose among three arrays by the sign of `switch`; NaN where it has none."""
        self.require_real(switch)
        rest = np.where(switch == 0, zero, self.nans())
        return np.where(switch < 0, negative, np.where(switch > 0, positive, rest))

    def require_real(self, switch: Array) -> None:
        if self.is_complex(switch):
            raise UndefinedError(
                "abs, maximum, minimum and comparisons are not analytic for complex values"
            )

    def decay(self, x: Array) -> Array:
        """exp(-x) where x has a positive real part, else exp(x): it never overflows."""
        return self.call(
            "exp", np.where(self.positive(x), -x, x) if self.is_complex(x) else -abs(x)
        )

    def logistic(self, x: Array, decay: Array) -> Array:
        return self.divide(np.where(self.positive(x), 1, decay), decay + 1)

    def complement(self, logistic: Array, x: Array, decay: Array) -> Array:
        return self.divide(np.where(self.positive(x), decay, 1), decay + 1)

    def softplus(self, x: Array, decay: Array) -> Array:
        linear = x
        if self.is_complex(x):  # on the principal branch of log(1 + exp(x))
            real = self.real(x)
            linear = real + self.call("log", self.call("exp", x - real))
        return self.call("log1p", decay) + np.where(self.positive(x), linear, 0)

    def same(self, a: Array, b: Array) -> bool:
        """Equal, with NaN equal to itself."""
        return a.shape == b.shape and bool(
            ((a == b) | (a != a) & (b != b)).all() or np.shares_memory(a, b)
        )

    @property
    def balls(self) -> "Enclosing":
        assert isinstance(self, Enclosing)
        return self

    def __repr__(self) -> str:
        return f"<arithmetic {self.name}>"


class Enclosing(Arithmetic):
    """An arithmetic whose scalars are balls that provably hold the true value."""

    rigorous = True

    @abstractmethod
    def radii(self, x: Array) -> Array: ...

    @abstractmethod
    def sizes(self, x: Array) -> tuple[Array, Array]: ...

    @abstractmethod
    def widened(self, x: Array) -> Array: ...

    @abstractmethod
    def covering(self, count: int, infinite: bool) -> Array: ...

    @abstractmethod
    def call_rule(self, rule: Any, *args: Array) -> Array: ...

    @abstractmethod
    def eigensystem(self, matrix: Array) -> Array: ...

    @abstractmethod
    def general_eigensystem(self, matrix: Array) -> Array: ...

    @abstractmethod
    def exponential(self, matrix: Array) -> Array: ...

    @abstractmethod
    def describe(self, z: Any) -> tuple[str, str]: ...


def stacked(arrays: list[Array], count: int) -> Array:
    """One row of `count` lanes from each array, which has that many entries or one."""
    rows = [array if array.ndim == 1 else array.ravel() for array in arrays]
    if count == 1:
        return np.concatenate(rows)[:, None]
    result = np.empty((len(rows), count), np.result_type(*{row.dtype for row in rows}))
    for index, row in enumerate(rows):
        result[index] = row
    return result
