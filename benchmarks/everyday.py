"""Everyday jobs beside the tool that one would otherwise take, first calls and repeated ones.

Each job runs in a fresh process on one core. verifad's times include its errors; the peers give
none. A job whose peer is not installed is skipped.
"""

import os

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
os.environ["VERIFAD_THREADS"] = "1"
os.environ["XLA_FLAGS"] = "--xla_cpu_multi_thread_eigen=false"

import argparse
import itertools
import multiprocessing
import sys
import time
from contextlib import suppress
from functools import cache, partial

import mpmath
import numpy as np
from scipy import integrate, optimize, special
from tabulate import tabulate

import verifad as vf

_REPEATS = 7
_AGREEMENT = 1e-3  # Differences have no more digits to offer.
_GRID = np.linspace(0.1, 3, 100_000)


def load_jax():
    import jax

    jax.config.update("jax_enable_x64", True)
    return jax


def jet_of(f, order):
    """JAX's compiled derivative of this order."""
    jax = load_jax()
    from jax.experimental.jet import jet

    def derivative(x):
        direction = [jax.numpy.full_like(x, k == 0) for k in range(order)]
        return jet(f, (x,), (direction,))[1][-1]

    return jax.jit(derivative)


def formula(f, order):
    """`f` takes the module of its functions, and then x."""
    theirs = jet_of(partial(f, load_jax().numpy), order)
    return lambda: vf.taylor(partial(f, np), _GRID, order).derivatives[order], lambda: theirs(_GRID)


def kepler(points):
    """JAX gets Newton steps from a root that is held constant; each doubles the right orders."""
    jax, mean_anomalies = load_jax(), np.linspace(0.1, 3, points)

    def stepped(E, M, steps):
        for _ in range(steps):
            E -= (E - 0.3 * jax.numpy.sin(E) - M) / (1 - 0.3 * jax.numpy.cos(E))
        return E

    def anomaly(M):
        return vf.solve(lambda E: E - 0.3 * np.sin(E) - M, guess=M)

    theirs = jax.jit(lambda M: jet_of(partial(stepped, stepped(M, M, 5), steps=4), 8)(M))
    return lambda: vf.taylor(anomaly, mean_anomalies, 8).derivatives[8], partial(
        theirs, mean_anomalies
    )


def differences(ours, plain, x, step):
    """The fourth derivative; the peer's is that of the polynomial through nine values."""
    offsets = np.arange(-4, 5)
    weights = 24 * np.linalg.inv(np.vander(offsets, increasing=True))[4] / step**4
    return (
        lambda: vf.taylor(ours, x, 4).derivatives[4],
        lambda: weights @ np.array([plain(x + offset * step) for offset in offsets]),
    )


def bessel_and_gamma():
    def f(x):
        return special.j0(x) * special.gamma(x)

    return differences(f, f, np.linspace(1, 6, 2000), 0.02)


def lowest_band():
    A, B = (M + M.T for M in np.random.default_rng(0).normal(size=(2, 8, 8)))
    return differences(
        lambda k: np.linalg.eigvalsh(A + np.cos(k) * B)[0],
        lambda k: np.linalg.eigvalsh(A + np.multiply.outer(np.cos(k), B))[:, 0],
        np.linspace(0.1, 3, 2000),
        0.01,
    )


def fermi_gas():
    def ours(T):
        def density(mu):
            return vf.integrate(lambda k: k * k * vf.logistic((mu - k * k) / T), 0, vf.inf)

        return vf.solve(lambda mu: density(mu) - 1, guess=1)

    def plain(T):
        def density(mu):
            return integrate.quad(
                lambda k: k * k * special.expit((mu - k * k) / T), 0, 12, epsabs=0, epsrel=1e-12
            )[0]

        return optimize.brentq(lambda mu: density(mu) - 1, -5, 5, xtol=1e-14)

    return differences(ours, np.vectorize(plain), np.linspace(0.4, 2, 200), 0.02)


def angle(w):
    """Of a damped pendulum, after 20 units of time."""

    def swing(t, y):
        return [y[1], -w * w * np.sin(y[0]) - 0.1 * y[1]]

    options = {"method": "DOP853", "rtol": 1e-12, "atol": 1e-12}
    return integrate.solve_ivp(swing, (0, 20), [2.0, 0.0], **options).y[0, -1]


def with_new_frequencies(call):
    """verifad remembers its last solutions, so each call gets points that it has not seen."""
    shifts = itertools.count()
    return lambda: call(np.linspace(1, 2, 20) + 1e-3 * next(shifts))


def pendulum(theirs):
    ours = with_new_frequencies(lambda w: vf.taylor(angle, w, 4).derivatives[4])
    return ours, with_new_frequencies(theirs)


def pendulum_by_differences():
    return pendulum(lambda w: differences(None, np.vectorize(angle), w, 0.005)[1]())


def pendulum_by_heyoka():
    """Its variational equations, which the first call derives and compiles."""
    import heyoka

    @cache
    def integrator():
        x, v = heyoka.make_vars("x", "v")
        w = heyoka.par[0]
        equations = [(x, v), (v, -w * w * heyoka.sin(x) - 0.1 * v)]
        found = heyoka.taylor_adaptive(heyoka.var_ode_sys(equations, [w], order=4), [2.0, 0.0])
        return found, found.state.copy()

    def fourth_derivative(w):
        found, start = integrator()
        found.time, found.state[:], found.pars[0] = 0.0, start, w
        found.propagate_until(20.0)
        return found.state[found.get_vslice(order=4, component=0)][0]

    with suppress(AttributeError):  # Older versions keep no compiled code between processes.
        heyoka.llvm_state.set_diskcache_enabled(False)
    return pendulum(lambda points: [fourth_derivative(w) for w in points])


def hessian(f, x):
    jax = load_jax()
    theirs = jax.jit(jax.hessian(partial(f, jax.numpy)))
    return lambda: vf.hessian(partial(f, np), x).derivatives, partial(theirs, x)


def likelihood():
    random = np.random.default_rng(0)
    X, y = random.normal(size=(2000, 12)), random.integers(2, size=2000).astype(float)
    return hessian(lambda m, b: m.sum(y * (X @ b) - m.log1p(m.exp(X @ b))), np.full(12, 0.1))


def valley():
    def f(m, x):
        return m.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2) + m.log(x @ x)

    return hessian(f, np.linspace(1.1, 6, 50))


def one_point():
    return (
        lambda: vf.taylor(lambda x: np.exp(np.sin(x)), 0.3, 10).coefficients[10],
        lambda: float(mpmath.taylor(lambda x: mpmath.exp(mpmath.sin(x)), 0.3, 10)[10]),
    )


# The job, its peer, and the most that verifad may take in units of the peer's time: in the first
# call, and in a repeated one.
JOBS = {
    "exp(sin x), 100,000 points, order 4": (
        partial(formula, lambda m, x: m.exp(m.sin(x)), 4), "JAX", None, 8,
    ),
    "Morse potential, likewise, order 12": (
        partial(formula, lambda m, x: (1 - m.exp(1.3 * (1 - x))) ** 2, 12), "JAX", None, 3,
    ),
    "Planck's law, likewise, order 12": (
        partial(formula, lambda m, x: x**3 / m.expm1(x), 12), "JAX", None, 20,
    ),
    "A Green's function, likewise, order 8": (
        partial(formula, lambda m, w: 1 / (w + 0.1j - 1 / (w - 0.5 + 0.1j)), 8), "JAX", None, 5,
    ),
    "Kepler's equation, 1,000 points, order 8": (partial(kepler, 1000), "JAX", None, 5),
    "Kepler's equation, 100,000 points": (partial(kepler, 100_000), "JAX", None, 1),
    "J0(x) Gamma(x), 2,000 points, order 4": (bessel_and_gamma, "differences", None, 20),
    "Lowest of 8 eigenvalues, likewise": (lowest_band, "differences", None, 3),
    "Fermi gas, 200 points, order 4": (fermi_gas, "differences", None, 0.02),
    "Pendulum's ODE, 20 points, order 4": (pendulum_by_differences, "differences", None, 0.25),
    "Pendulum's ODE, likewise": (pendulum_by_heyoka, "heyoka", None, None),
    "Hessian of a likelihood, 12 parameters": (likelihood, "JAX", 1, None),
    "Hessian of a valley, 50 parameters": (valley, "JAX", 1, None),
    "exp(sin x), one point, order 10": (one_point, "mpmath", None, 1),
}  # fmt: skip


def clocked(call):
    start = time.process_time()
    result = np.asarray(call())
    return time.process_time() - start, result


def measured(name):
    """The seconds by (first or repeated, verifad or peer). The two take turns."""
    calls = JOBS[name][0]()
    (own_first, ours), (their_first, theirs) = map(clocked, calls)
    if not np.median(abs(ours - theirs) / (abs(ours) + 1e-300)) < _AGREEMENT:
        raise ValueError(f"the results of {name!r} differ")
    laps = [[clocked(call)[0] for call in calls] for _ in range(_REPEATS)]
    return [(own_first, their_first), np.min(laps, axis=0)]


def row(name):
    _, peer, *limits = JOBS[name]
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        try:
            times = pool.apply(measured, [name])
        except ModuleNotFoundError as error:
            return [name, f"skipped: no {error.name}", "", "", ""]
    cells, verdict = [], ""
    for (ours, theirs), limit in zip(times, limits, strict=True):
        cells.append(f"{1000 * ours:,.1f} / {1000 * theirs:,.1f} = {ours / theirs:.2g}")
        if limit:
            verdict = f"≤ {limit}: {'met' if ours <= limit * theirs else 'MISSED'}"
    return [name, peer, *cells, verdict]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("word", nargs="?", default="", help="only the jobs with this in their name")
    word = parser.parse_args().word
    rows = [row(name) for name in JOBS if word in name]
    print(tabulate(rows, ["job", "peer", "first, ms", "repeated, ms", "target"], "pipe"))
    return any("MISSED" in x[-1] for x in rows)


if __name__ == "__main__":
    sys.exit(main())
