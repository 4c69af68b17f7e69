"""`math` and `cmath`."""

import math
import operator
from collections.abc import Callable, Iterable
from functools import partial, reduce
from typing import Any

import numpy as np

from verifad import special
from verifad.expression.graph import ZERO
from verifad.expression.mirror import IMAGINARY_UNIT
from verifad.tracing import elementary
from verifad.tracing.arrays import as_array
from verifad.tracing.handlers import may_be_caught
from verifad.tracing.proxies import holds_traced
from verifad.tracing.recording import as_node
from verifad.tracing.tables import STAND_INS, UFUNCS, StandIn, Use
from verifad.tracing.traced import Traced, elementwise

Function = Callable[..., Any]
_OF_BOTH = "sqrt exp sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh".split()  # noqa: SIM905
_AS_IN_NUMPY = """exp2 log2 log10 fabs floor ceil trunc fmod copysign degrees radians isnan isinf
isfinite""".split()  # noqa: SIM905
# Where the original raises a ValueError.
_OUTSIDE: dict[str, Function] = {
    "sqrt": lambda x: x < 0,
    **dict.fromkeys(["log", "log2", "log10"], lambda x: x <= 0),
    **dict.fromkeys(["asin", "acos"], lambda x: (x < -1) | (x > 1)),
    "log1p": lambda x: x <= -1,
    "acosh": lambda x: x < 1,
    "atanh": lambda x: (x <= -1) | (x >= 1),
}

as_complex = elementwise(lambda x: x if x.is_complex else x + IMAGINARY_UNIT * ZERO)


def scalar(x: Any) -> Any:
    """The entry of an array that has only one."""
    if not isinstance(x, np.ndarray):
        return x
    if x.size != 1:
        raise TypeError("only an array with one entry can be converted to a scalar")
    return x.reshape(-1)[0]


def exact(x: Any) -> Any:
    """A number or an array as a traced one, so that Python's arithmetic does not round it."""
    if np.ndim(x):
        return as_array(x if holds_traced(x) else np.asarray(x)) * 1
    return Traced(as_node(x[()] if isinstance(x, np.ndarray) else x))


def _log(x: Any, base: Any = None) -> Any:
    return elementary.log(x) if base is None else elementary.log(x) / elementary.log(base)


def _hypot(*sides: Any) -> Any:
    return abs(sides[0]) if len(sides) == 1 else reduce(elementary.hypot, sides)


def _is_close(a: Any, b: Any, *, rel_tol: Any = 1e-9, abs_tol: Any = 0) -> Any:
    a, b = Traced(as_node(a)), Traced(as_node(b))
    bound = elementary.maximum(rel_tol * elementary.maximum(abs(a), abs(b)), abs_tol)
    return abs(a - b) <= bound


def _of_scalars(name: str, function: Function) -> Function:
    def own(*args: Any, **options: Any) -> Any:
        numbers = list(map(scalar, args))
        if name in _OUTSIDE and may_be_caught() and _OUTSIDE[name](numbers[0]):
            raise ValueError("math domain error")
        return function(*numbers, **options)

    return own


def _of_complex(function: Function) -> Function:
    return lambda z, *others: function(as_complex(scalar(z)), *others)


def _of_many(module: Any, name: str, combine: Function) -> Function:
    """The items may come from a generator, which cannot be looked into beforehand."""

    def own(items: Iterable[Any]) -> Any:
        given = list(items)
        return combine(given) if holds_traced(given) else getattr(module, name)(given)

    return own


def _distance(p: Any, q: Any) -> Any:
    return _hypot(*(UFUNCS["subtract"](a, b) for a, b in zip(p, q, strict=True)))


def _fill_tables() -> None:

    own = [*_OF_BOTH, "expm1", "log1p", "cbrt", "atan2", "erf", "erfc"]
    real: dict[str, Function] = {
        **{name: getattr(elementary, name) for name in own},
        **{name: UFUNCS[name] for name in _AS_IN_NUMPY},
        "log": _log,
        "pow": UFUNCS["power"],
        "hypot": _hypot,
        "gamma": special.gamma,
        "lgamma": elementary.loggamma,
        "isclose": _is_close,
        "ldexp": lambda x, n: x * UFUNCS["power"](2, operator.index(n)),
    }
    STAND_INS["math"] = {name: StandIn(_of_scalars(name, x)) for name, x in real.items()}
    STAND_INS["math"]["dist"] = StandIn(_distance)
    total = partial(sum, start=Traced(ZERO))
    STAND_INS["math"]["fsum"] = StandIn(_of_many(math, "fsum", total), Use.ALWAYS)
    complex_ones: dict[str, Function] = {
        **{name: _of_complex(getattr(elementary, name)) for name in _OF_BOTH},
        **{name: UFUNCS[name] for name in ("isnan", "isinf", "isfinite")},
        "log": lambda z, base=None: _log(as_complex(z), None if base is None else as_complex(base)),
        "log10": _of_complex(UFUNCS["log10"]),
        "phase": UFUNCS["angle"],
        "polar": lambda z: (abs(z), UFUNCS["angle"](z)),
        "rect": lambda r, phi: elementary.exp(UFUNCS["multiply"](phi, 1j)) * r,
        "isclose": _is_close,
    }
    STAND_INS["cmath"] = {name: StandIn(x) for name, x in complex_ones.items()}


_fill_tables()
