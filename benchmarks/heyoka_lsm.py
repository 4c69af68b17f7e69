"""The linear sigma model for heyoka, which compiles Taylor arithmetic but has no solve or integral.

It is given a fixed rule, derivatives by hand, one good start, and the implicit function as an
ordinary differential equation in mu.
"""

import heyoka
import mpmath
import numpy as np

ORDER = 22
_TOLERANCE = "8e-19"  # heyoka takes its order from this
_mp = mpmath.MPContext()
_mp.prec = 200


def _equations(number, nodes, scale, reach):
    """Newton's step for (q, s), and the derivatives by mu of (q, s, mu, 1/T, omega)."""
    D, root2 = _mp.mpf, _mp.sqrt(2)
    q, s, mu, beta, omega = heyoka.make_vars("q", "s", "mu", "beta", "omega")
    m2, l1, l2, c, hq, hs = (
        heyoka.expression(number(x))
        for x in (
            *(-(D("306.26") ** 2), D("13.49"), D("46.48"), D("4807.84") / root2),
            *(D("120.73") ** 3, D("336.41") ** 3),
        )
    )
    dt = _mp.asinh(D(reach) / scale) / nodes
    squares = [(scale * _mp.sinh(n * dt)) ** 2 for n in range(1, nodes + 1)]
    weights = [3 / _mp.pi**2 * dt * _mp.sqrt(k2 + scale**2) * k2 for k2 in squares]

    def quarks(sigma, yukawa):
        """One flavour's potential by sigma, twice by sigma, by sigma and mu, and by mu."""
        y2, rows = heyoka.expression(number(yukawa**2)), []
        mass2 = y2 * sigma * sigma
        for k2, weight in zip(map(number, squares), map(number, weights), strict=True):
            energy = heyoka.sqrt(k2 + mass2)
            up, down = heyoka.sigmoid((mu - energy) * beta), heyoka.sigmoid(-(mu + energy) * beta)
            rise, fall, measure = up - up * up, down - down * down, weight / energy
            scalar = measure * (up + down)
            curvature = (scalar / energy + measure * beta * (rise + fall)) / energy
            rows.append((scalar, curvature, measure * (rise - fall), weight * (up - down)))
        scalar, curvature, mixed, density = map(heyoka.sum, map(list, zip(*rows, strict=True)))
        slope = y2 * sigma
        return slope * scalar, y2 * (scalar - mass2 * curvature), slope * beta * mixed, -density

    light, strange = quarks(q, D("6.5") / 2), quarks(s, D("6.5") / root2)
    qq, ss, quartic = q * q, s * s, l1 + l2 / 2.0
    by_q = q * (m2 - c * s + l1 * ss + quartic * qq) - hq + 2.0 * light[0]
    by_s = s * (m2 + l1 * qq + (l1 + l2) * ss) - c / 2.0 * qq - hs + strange[0]
    by_qq = m2 - c * s + l1 * ss + 3.0 * quartic * qq + 2.0 * light[1]
    by_ss = m2 + l1 * qq + 3.0 * (l1 + l2) * ss + strange[1]
    by_qs = q * (2.0 * l1 * s - c)
    determinant = by_qq * by_ss - by_qs * by_qs

    def against(a, b):
        return [(by_qs * b - by_ss * a) / determinant, (by_qs * a - by_qq * b) / determinant]

    rates = [*against(2.0 * light[2], strange[2]), *map(heyoka.expression, (1.0, 0.0))]
    system = [*zip((q, s, mu, beta), rates, strict=True), (omega, 2.0 * light[3] + strange[3])]
    return against(by_q, by_s), system


def for_batches():
    """(temperatures, mu) -> omega's coefficients by (order, point), without order 0."""
    step, system = _equations(float, 48, 40, 45 * 183)
    newton = heyoka.cfunc(step, [name for name, _ in system[:4]], compact_mode=True)
    width = 2 * heyoka.recommended_simd_size()
    ode = heyoka.taylor_adaptive_batch(
        system, np.zeros((5, width)), tol=float(_TOLERANCE), compact_mode=True
    )
    assert ode.order == ORDER

    def expand(T, mu):
        start = np.interp(T + 8e-4 * mu**2, [165, 183, 202], [70, 37, 12])
        state = np.array([start, np.full(len(T), 86.0), np.full(len(T), float(mu)), 1 / T])
        for _ in range(20):
            state[:2] += (move := newton(state))
            if abs(move).max() < 1e-7:
                break
        state, series = np.pad(state, ((0, 1), (0, -len(T) % width)), "edge"), []
        for start in range(0, len(T), width):
            ode.state[:] = state[:, start : start + width]
            ode.step([0.0] * width, write_tc=True)
            series.append(ode.tc[4].copy())
        return np.hstack(series)[:, : len(T)]

    return expand


def for_170_bits():
    """() -> omega's coefficients at (183, 0), without order 0."""

    def number(x):
        return heyoka.real(str(x), 170)

    options = {"fp_type": heyoka.real, "prec": 170, "compact_mode": True}
    step, system = _equations(number, 220, 60, 135 * 183)
    newton = heyoka.cfunc(step, [name for name, _ in system[:4]], **options)
    ode = heyoka.taylor_adaptive(system, [number(0)] * 5, tol=number(_TOLERANCE), **options)
    assert ode.order == ORDER

    def expand():
        state = np.array([number(x) for x in ("37.02", "85.99", 0, 1 / _mp.mpf(183))])
        for _ in range(5):
            state[:2] += newton(state)
        ode.state[:4] = state
        ode.step(number(0), write_tc=True)
        return ode.tc[4].copy()

    return expand
