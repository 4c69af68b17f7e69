"""A write to a large traced array takes effect as it does in NumPy."""

import numpy as np
import pytest

import verifad as vf

RATES = (np.arange(81.0).reshape(9, 9) % 7 + 1) / 8
WEIGHTS = np.arange(81.0).reshape(9, 9) % 5 + 1

WRITES = [
    "np.fill_diagonal(a, 0)",
    "np.copyto(a, 2 * a, where=RATES > 0.5)",
    "np.put(a[1:], [0, 1], x)",
    "np.putmask(a, RATES > 0.5, x)",
    "a.ravel()[::3] = x",
    "a.T.reshape(-1)[::3] = x",
    "a.T[::-2][0] = x",
    "a.flat[4] = x",
    "a.flat = x",
    "np.asarray(a)[0] = x",
    "np.split(a, 3)[1][0] = x",
    "np.exp(a, out=a, where=RATES > 0.5)",
    "a.cumsum(0, out=a)",
    "np.sum(a * a, 0, out=a[0])",
    "np.add.at(a, ([0, 0], [1, 1]), 1)",
    "b = a.ravel(); b *= x",
    "b = a.ravel(); a *= x; a = b.reshape(9, 9)",
    "b = np.asarray(a); a *= x; a = b",
    "b = a[1:]; np.copyto(a, x * a); a[:-1] = b",
    "(+a)[0] = x",
]
WRITES_TO_COPIES = ["np.einsum('ii->i', a)[:] *= 1 + 1e-8", "a.real[0] = x"]


def model(write, seen):
    def f(x):
        scope = {"np": np, "RATES": RATES, "x": x, "a": x * RATES}
        exec(write, scope)
        seen.append(value := np.sum(scope["a"] * WEIGHTS))
        return value

    return f


@pytest.mark.parametrize("write", WRITES + WRITES_TO_COPIES)
def test_a_write_takes_effect(write):
    f, step = model(write, seen := []), 1e-30
    objects = np.ones(1, object)
    if "real" in write and not np.shares_memory(objects.real, objects):  # as in newer NumPy
        with pytest.raises(vf.TracingError, match=r"write to \.real"):
            vf.taylor(f, 0.8, 1)
        return
    series = vf.taylor(f, 0.8, 1)
    retraced = sum(not isinstance(x, float) for x in seen) > 1
    assert not retraced or write in [*WRITES_TO_COPIES, "a.flat = x"]
    by_complex_step = f(0.8 + step * 1j) if "real" not in write else f(0.8) + f(1) * step * 1j
    expected = [by_complex_step.real, by_complex_step.imag / step]
    assert series.coefficients == pytest.approx(expected, rel=1e-13)


def test_a_write_to_an_imaginary_part_is_refused():
    def f(x):
        z = x * RATES * (1 + 1j)
        z.imag[0] *= 1 + 1e-8
        return z.imag.sum()

    with pytest.raises(vf.TracingError, match=r"write to \.real or \.imag"):
        vf.taylor(f, 0.8, 1)


@pytest.mark.parametrize("precision", ["float64", "ball30"])
def test_a_kernel_that_underflows_loses_its_diagonal(precision):
    pytest.importorskip("flint")

    def f(x):
        kernel = np.exp(-x * np.subtract.outer(np.arange(9.0), np.arange(9.0)) ** 4)
        np.fill_diagonal(kernel, 0)
        return kernel.sum()

    expected = sum(2 * (9 - d) * np.exp(-(d**4)) for d in range(1, 9))
    value = vf.taylor(f, 1, 0, precision=precision).coefficients[0]
    assert float(value) == pytest.approx(expected, rel=1e-14)


def test_an_array_past_the_limit_is_written_as_a_formula_or_not_at_all(monkeypatch):
    monkeypatch.setattr(vf.limits, "SINGLE_ENTRIES", 70)
    f = model("a[1:] *= x", [])
    assert vf.taylor(f, 2, 2).coefficients[2] == pytest.approx(np.sum((RATES * WEIGHTS)[1:]))
    for write in ("np.fill_diagonal(a, 0)", "np.copyto(a[0], 0)"):
        with pytest.raises(vf.InputError, match="one by one"):
            vf.taylor(model(write, []), 2, 1)
