"""Large requests on several cores."""

import threading

import numpy as np
import pytest

import verifad as vf
from verifad import threads

JOBS = {
    "a formula": lambda: vf.taylor(lambda x: x**3 / np.expm1(x), np.linspace(0.1, 3, 40_000), 9),
    "an integral": lambda: vf.taylor(
        lambda x: vf.integrate(lambda t: np.exp(-x * t * t), 0, 1), np.linspace(1, 3, 30_000), 8
    ),
}


@pytest.fixture(autouse=True)
def _three_cores(monkeypatch):
    monkeypatch.setattr(threads, "cores", lambda: 3)
    monkeypatch.delenv(threads.LIMIT, raising=False)


@pytest.mark.parametrize("job", JOBS)
def test_the_bits_are_those_of_one_core(job, monkeypatch):
    several = JOBS[job]()
    monkeypatch.setenv(threads.LIMIT, "1")
    one = JOBS[job]()
    assert np.array_equal(one.coefficients, several.coefficients)
    assert np.array_equal(one.error, several.error)


@pytest.mark.parametrize(("limit", "count"), [("", 3), ("2", 2), ("9", 3)])
def test_the_limit(limit, count, monkeypatch):
    monkeypatch.setenv(threads.LIMIT, limit)
    barrier = threading.Barrier(count)

    def task():
        barrier.wait(timeout=20)
        return threading.get_ident()

    assert len(set(threads.in_threads([task] * 6))) == count


@pytest.mark.parametrize("limit", ["0", "many", "-1", "1.5"])
def test_a_bad_limit(limit, monkeypatch):
    monkeypatch.setenv(threads.LIMIT, limit)
    with pytest.raises(vf.InputError, match="VERIFAD_THREADS"):
        threads.in_threads([int, int])


def test_the_first_error_is_raised():
    with pytest.raises(ZeroDivisionError):
        threads.in_threads([int, lambda: 1 / 0, lambda: [][0], int])
