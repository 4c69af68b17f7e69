"""Hold a traced function against itself on floats, where it calls the real SciPy."""

import numpy as np
import pytest

import verifad as vf

_STEP = 2e-3
_SLOPE = np.array([1, -8, 0, 8, -1]) / (12 * _STEP)


def assert_like_original(f, at, tolerance=1e-6):
    """Its values and slopes, for a function with any number of outputs."""

    def flat(x):
        result = f(x)
        parts = result if isinstance(result, tuple) else [result]
        return [entry for part in parts for entry in np.ravel(part)]

    table = np.array([flat(at + k * _STEP) for k in range(-2, 3)], dtype=complex)
    found = np.array([series.derivatives for series in vf.taylor(flat, at, 2)])
    size = abs(table).max()
    assert found[:, 0] == pytest.approx(table[2], rel=tolerance, abs=tolerance * size / 100)
    slopes = _SLOPE @ table
    assert found[:, 1] == pytest.approx(slopes, rel=1000 * tolerance, abs=100 * tolerance * size)
