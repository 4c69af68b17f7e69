"""Each of the machine's operations, on one to five limbs, against gmpy2 in many more bits."""

import math
from functools import cache

import gmpy2
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

pytest.importorskip("llvmlite")

from verifad.arithmetic import FLOAT64, limbs_of
from verifad.arithmetic.limbs import smallest
from verifad.compiler import native
from verifad.compiler.assembly import Assembler
from verifad.compiler.instructions import ELEMENTWISE, Shape
from verifad.compiler.kernel import Kernel

EXACT = {
    "add": lambda x, y: x + y,
    "sub": lambda x, y: x - y,
    "mul": lambda x, y: x * y,
    "div": lambda x, y: x / y,
    "abs": abs,
    "less": lambda x, y: gmpy2.mpfr(x < y),
    "equal": lambda x, y: gmpy2.mpfr(x == y),
    "pow": lambda x, y: x**y,
    **{
        name: getattr(gmpy2, name)
        for name in ("sqrt", "exp", "expm1", "log", "log1p", "sin", "cos", "atan2", "floor")
    },
}
ULPS = 3
every_count = pytest.mark.parametrize("count", [1, 2, 3, 4, 5])


@pytest.fixture(autouse=True)
def _many_bits():
    with gmpy2.context(precision=2400), np.errstate(all="ignore"):
        yield


def arithmetic_of(count):
    return FLOAT64 if count == 1 else limbs_of(count)


@cache
def kernel(name, count):
    assembler = Assembler()
    operands = [assembler.input(i, Shape()) for i in range(ELEMENTWISE[name])]
    code = assembler.finish({"result": [assembler.emit(name, *operands)]})
    return Kernel(code, {}, arithmetic_of(count))


def computed(name, count, *columns):
    """The arguments as they were rounded, and the exact sum of each result's limbs."""
    arithmetic = arithmetic_of(count)
    arrays = [arithmetic.array([gmpy2.mpfr(x) for x in column]) for column in columns]
    limbs = kernel(name, count).run(dict(enumerate(arrays)), (), len(arrays[0])).limbs("result")[0]
    arguments = zip(*map(arithmetic.to_mpfr, arrays), strict=True)
    return [tuple(map(gmpy2.mpfr, x)) for x in arguments], list(map(gmpy2.fsum, limbs.tolist()))


def check(name, count, *columns):
    """A result is right to a few units of its last bit, or else plainly out of range."""
    least, unit = smallest(count) if count > 1 else 2.0**-1022, 2.0 ** -arithmetic_of(count).bits
    for arguments, result in zip(*computed(name, count, *columns), strict=True):
        true = EXACT[name](*arguments)
        thin = count > 1 and any(0 < abs(x) < least for x in arguments)
        if not gmpy2.is_finite(true) or abs(true) > 2**1024:
            assert not gmpy2.is_finite(result), arguments
        elif 0 < abs(true) < least or (name == "exp" and not true):
            assert not abs(result) >= 2 * least, arguments
            assert result != 0 or count == 1, arguments
        elif gmpy2.is_finite(result) or not (thin or abs(true) > 2**1023):
            assert abs(result - true) <= ULPS * unit * abs(true), arguments


def numbers(lowest, highest):
    """Dense, sparse and nearly whole significands of any length up to that of five limbs."""
    sparse = st.lists(st.tuples(st.integers(0, 259), st.sampled_from([1, -1])), max_size=4).map(
        lambda bits: 2**260 + sum(sign << bit for bit, sign in dict(bits).items())
    )
    dense = st.binary(min_size=33, max_size=33).map(lambda b: 2**260 | int.from_bytes(b) >> 4)
    return st.builds(
        lambda sign, whole, exponent: sign * gmpy2.mpq(whole, 2**260) * gmpy2.mpq(2) ** exponent,
        st.sampled_from([1, -1]),
        sparse | dense,
        st.integers(lowest, highest),
    )


def batches(*columns):
    return st.lists(st.tuples(*columns), min_size=9, max_size=9).map(
        lambda rows: list(zip(*rows, strict=True))
    )


@every_count
@settings(max_examples=20)
@given(batches(numbers(-60, 60), numbers(-60, 60)) | batches(*[numbers(-600, 1000)] * 2))
def test_two_operands(count, columns):
    for name in ("add", "sub", "mul", "div", "less", "equal"):
        check(name, count, *columns)


@every_count
@settings(max_examples=20)
@given(batches(numbers(-9, 9), numbers(-270, -1)))
def test_cancellation(count, columns):
    x, gaps = columns
    near = [a * (1 + gap) for a, gap in zip(x, gaps, strict=True)]
    for name in ("sub", "less", "equal", "div"):
        check(name, count, x, near)
    check("add", count, x, [-b for b in near])
    check("log", count, [1 + gap for gap in gaps])
    check("log1p", count, [abs(gap) - 1 for gap in gaps])


@every_count
@settings(max_examples=20)
@given(batches(numbers(-4, 10)) | batches(numbers(-600, 1000)))
def test_functions(count, columns):
    for name in ("abs", "sqrt", "exp", "expm1", "log", "log1p"):
        check(name, count, *columns)


@every_count
@settings(max_examples=20)
@given(batches(numbers(-40, 12), numbers(-40, 12)))
def test_angles(count, columns):
    for name in ("sin", "cos", "floor"):
        check(name, count, columns[0])
    check("atan2", count, *columns)


@every_count
def test_the_sine_near_its_zeros(count):
    multiples = [gmpy2.const_pi() * n / 2 + 2.0**-gap for n in (1, 2, 7, 1000) for gap in (9, 30)]
    check("sin", count, multiples)
    check("cos", count, multiples)


@every_count
@settings(max_examples=20)
@given(batches(numbers(-1, 0).map(abs), numbers(-9, -1)))
def test_powers(count, columns):
    check("pow", count, *columns)


@every_count
def test_the_ends_of_the_range(count):
    powers = [
        sign * n
        for n in (0, 1, 30, 400, 600, 708.4, 709.7, 709.9, 745, 800, 1e9)
        for sign in (1, -1)
    ]
    for name in ("exp", "expm1", "sqrt", "log", "log1p"):
        check(name, count, [*powers, 1.7e308, math.nan, *[5e-324, 1e-310] * (count == 1)])
    check("div", count, [1, 0, 0, 1e-180, 1e200], [0, 0, 1, 1e180, 1e-180])
    check("mul", count, [1e-180, 1e200, 0], [1e-180, 1e200, 1e-180])


def test_infinities_in_float64():
    for name in ("exp", "expm1", "log", "log1p", "sqrt"):
        with np.errstate(invalid="ignore"):
            expected = getattr(np, name)([math.inf, -math.inf, 0, -1])
        results = computed(name, 1, [math.inf, -math.inf, 0, -1])[1]
        assert np.allclose(np.array(results, dtype=float), expected, 1e-15, 0, equal_nan=True)


@pytest.mark.parametrize("count", [1, 3])
def test_without_a_fused_multiply_add(count, monkeypatch):
    monkeypatch.setattr(native, "processor", lambda: ("generic", ""))
    monkeypatch.setattr(native, "machine", cache(native.machine.__wrapped__))
    monkeypatch.setattr(native, "function", cache(native.function.__wrapped__))
    monkeypatch.setitem(globals(), "kernel", kernel.__wrapped__)
    x, y = ([gmpy2.sqrt(n) * n ** (n % 5 - 3) for n in range(low, low + 40)] for low in (2, 50))
    for name in EXACT.keys() - {"pow"}:
        check(name, count, *(x, y)[: ELEMENTWISE[name]])
