"""The linear sigma model for other tools, each given a hand-derived gradient and fixed nodes."""

import shutil
import subprocess
from pathlib import Path
from types import SimpleNamespace

import mpmath
import numpy as np

ORDER = 22


class ByHand:
    """`number` makes a constant from text; `library` has sqrt, exp, log and sum for arrays."""

    def __init__(self, number, library, T, nodes, weights):
        self.library, self.T, self.k2, self.weights = library, T, nodes**2, weights * nodes**2
        root2 = number("2") ** number("0.5")
        self.m2, self.l1, self.l2 = -(number("306.26") ** 2), number("13.49"), number("46.48")
        self.c, self.hq, self.hs = (
            number("4807.84") / root2,
            number("120.73") ** 3,
            number("336.41") ** 3,
        )
        self.yukawas = number("6.5") / 2, number("6.5") / root2

    def gaps(self, q, s, mu):
        exp, thermal = self.library.exp, []
        for sigma, yukawa in zip((q, s), self.yukawas, strict=True):
            energy = self.library.sqrt(self.k2 + sigma * sigma * yukawa**2)
            filling = 1 / (exp((energy - mu) / self.T) + 1) + 1 / (exp((energy + mu) / self.T) + 1)
            thermal.append(sigma * yukawa**2 * self.library.sum(self.weights / energy * filling))
        qq, ss = q * q, s * s
        return (
            q * (self.m2 - self.c * s + self.l1 * ss + (self.l1 + self.l2 / 2) * qq)
            - self.hq
            + 2 * thermal[0],
            s * (self.m2 + self.l1 * qq + (self.l1 + self.l2) * ss)
            - self.c / 2 * qq
            - self.hs
            + thermal[1],
        )

    def potential(self, q, s, mu):
        exp, qq, ss = self.library.exp, q * q, s * s
        total = qq * (
            self.m2 / 2 - self.c / 2 * s + self.l1 / 2 * ss + (self.l1 / 4 + self.l2 / 8) * qq
        )
        total = (
            total + ss * (self.m2 / 2 + (self.l1 + self.l2) / 4 * ss) - self.hq * q - self.hs * s
        )
        for count, square, yukawa in zip((2, 1), (qq, ss), self.yukawas, strict=True):
            energy = self.library.sqrt(self.k2 + square * yukawa**2)
            states = (exp((mu - energy) / self.T) + 1) * (exp((-mu - energy) / self.T) + 1)
            total = total - count * self.T * self.library.sum(
                self.weights * self.library.log(states)
            )
        return total


def with_algopy(T, mu):
    """The paper's basic algorithm: one sweep for each order."""
    import algopy
    from scipy.optimize import fsolve

    dt = np.arcsinh((mu + 45 * T) / 80) / 48
    t = dt * np.arange(1, 49)
    rule = T, 80 * np.sinh(t), 3 / np.pi**2 * dt * 80 * np.cosh(t)
    plain, taylor = ByHand(float, np, *rule), ByHand(float, algopy, *rule)
    root = fsolve(lambda y: plain.gaps(*y, mu), [55, 90], xtol=1e-13, full_output=True)[0]
    columns = [np.imag(plain.gaps(*(root + 1e-30j * unit), mu)) * 1e30 for unit in np.eye(2)]
    inverse, path = np.linalg.inv(np.transpose(columns)), np.zeros((3, ORDER + 1, 1, 1))
    path[:, 0, 0, 0], path[2, 1] = (*root, mu), 1
    for k in range(1, ORDER + 1):
        gaps = taylor.gaps(*map(algopy.UTPM, path[:, : k + 1]))
        path[:2, k, 0, 0] = -inverse @ [gap.data[k].item() for gap in gaps]
    return taylor.potential(*map(algopy.UTPM, path)).data.ravel()


def with_mpmath(T, mu):
    """mpmath.taylor over findroot at 50 digits, on 220 fixed nodes since quad is far slower."""
    mp = mpmath.MPContext()
    mp.dps = 400
    functions = {name: np.frompyfunc(getattr(mp, name), 1, 1) for name in ("sqrt", "exp", "log")}
    dt = mp.asinh(mp.mpf(mu + 135 * T) / 60) / 220
    nodes = np.array([60 * mp.sinh(dt * n) for n in range(1, 221)])
    weights = np.array([3 / mp.pi**2 * dt * 60 * mp.cosh(dt * n) for n in range(1, 221)])
    model = ByHand(mp.mpf, SimpleNamespace(sum=mp.fsum, **functions), T, nodes, weights)
    mp.dps, last = 50, [37.02, 85.99]

    def omega(x):
        last[:] = mp.findroot(
            lambda q, s: model.gaps(q, s, x), tuple(last), verify=False, maxsteps=60
        )
        return model.potential(*last, x)

    return mp.taylor(omega, mu, ORDER, chop=False)


def build_adolc(folder):
    """The program's path, or None without g++ and ADOL-C (Debian: libadolc-dev)."""
    program, source = Path(folder, "adolc_lsm"), Path(__file__).with_name("adolc_lsm.cpp")
    command = ["g++", "-O2", "-std=c++17", source, "-ladolc", "-o", program]
    built = shutil.which("g++") and subprocess.run(command, capture_output=True).returncode == 0
    return program if built else None


def with_adolc(program, points):
    """The seconds by its own clock, and the coefficients by (point, order)."""
    text = "".join(f"{T} {mu}\n" for T, mu in points)
    run = subprocess.run(
        [program], input=text, capture_output=True, text=True, check=True, cwd=program.parent
    )
    *rows, seconds = run.stdout.splitlines()
    return float(seconds), np.loadtxt(rows, ndmin=2)
