import math

import numpy as np
import pytest

import verifad as vf

integrate = pytest.importorskip("scipy.integrate")


def test_odeint_with_a_filled_array_and_moving_times():
    def slopes(y, t, w):
        found = np.zeros(2)
        found[0], found[1] = y[1], -w * w * y[0]
        return found

    swing = lambda T: integrate.odeint(slopes, [1, 0], np.linspace(0, T, 3), args=(2,))[:, 0].sum()
    expected = [1 + math.cos(1) + math.cos(2), -math.sin(1) - 2 * math.sin(2)]
    assert vf.taylor(swing, 1, 1).derivatives == pytest.approx(expected, rel=1e-12)


def test_solve_ivp_means_the_exact_solution_whatever_the_options():
    def half_life(k):
        def half(t, y, k):
            return y[0] - 0.5

        half.terminal = True
        options = {"method": "BDF", "rtol": 1e-2, "vectorized": True, "dense_output": True}
        found = integrate.solve_ivp(
            lambda t, y, k: -k * y, (0, 9), [1.0], events=half, args=(k,), **options
        )
        return found.t[-1] if found.status == 1 and found.success else 0

    assert vf.taylor(half_life, 1, 2).derivatives == pytest.approx(
        np.array([1, -1, 2]) * math.log(2), rel=1e-12
    )


@pytest.mark.parametrize("use", [lambda s: s.y[0].max(), lambda s: s.y[0] @ np.gradient(s.t)])
def test_what_depends_on_scipys_steps_is_refused(use):
    def f(w):
        return use(integrate.solve_ivp(lambda t, y: [y[1], -w * y[0]], (0, 3), [0.0, 1.0]))

    with pytest.raises(vf.VerifadError, match="pass t_eval"):
        vf.taylor(f, 1.2, 1)
