"""Expected values and comparisons, all in mpmath."""

import json
import struct
import sys
import types
from pathlib import Path

import mpmath
import numpy as np

import verifad as vf

ROOT = Path(__file__).parents[1]
DATA = ROOT / "tests" / "data"
CASES = json.loads((DATA / "models.json").read_text())
SATURATION_22 = 2.034544534691e-47  # coefficient 22 of p at T = 507, by an independent series
mp = mpmath.MPContext()
mp.dps = 130


def to_float(x):
    """As compiled code takes its argument, so that no trace gets through."""
    return struct.unpack("d", struct.pack("d", x))[0]


def black_box(f):
    return lambda x: f(to_float(x))


def numpys_array(items):
    """`np.array`, by a way that no stand-in can take."""
    return sys.modules["numpy"].array(items)


def losing_parts(items):
    """The parts of an array as older NumPy gives them, which takes objects for real numbers."""
    array = numpys_array(items)
    if array.dtype != object:
        return array
    return types.SimpleNamespace(real=array, imag=array * 0)


def number(x):
    """Any result, with all its bits; of a ball, its midpoint."""
    if type(x).__name__ == "arb":
        x = x.mid().str(200, radius=False)
    if isinstance(x, str | int):
        return mp.mpmathify(x)
    if type(x).__name__ == "mpf":
        return mp.make_mpf(x._mpf_)
    if np.iscomplexobj(x) or "mpc" in type(x).__name__:
        return mp.mpc(number(x.real), number(x.imag))
    top, bottom = x.as_integer_ratio()
    return mp.mpf(int(top)) / int(bottom)


def epsilon(precision):
    if precision.startswith("float64x"):
        return mp.mpf(2) ** (1 - 52 * int(precision[-1]))
    if precision.startswith("mp"):
        return mp.mpf(10) ** -int(precision.lstrip("mpfr"))
    return number(np.finfo(precision).eps)


def worst_error(values, expected):
    """Relative; where zero is expected, relative to the neighbours."""
    expected, worst = [number(e) for e in expected], 0
    for k, (value, true) in enumerate(zip(values, expected, strict=True)):
        around = [abs(e) for e in expected[max(k - 1, 0) : k + 2] if e]
        worst = max(worst, abs(number(value) - true) / (abs(true) or min(around, default=1)))
    return worst


def by_differences(f, at, order, digits=40):
    """Taylor coefficients by mpmath's own differences, which avoid the point itself."""
    with mp.workdps(digits + 20):
        x = mp.mpmathify(at)
        unit = abs(x) or 1
        scaled = mp.taylor(lambda t: f(x + unit * t), 0, order, singular=True, chop=False)
        floor = max(map(abs, scaled)) * mp.mpf(10) ** -(digits + 15)
        return [c / unit**k if abs(c) > floor else mp.zero for k, c in enumerate(scaled)]


def model_of(case):
    return vf.model("lsm", "sigma600") if case["model"] == "lsm600" else vf.model(case["model"])


def case_id(case):
    return "-".join([case["model"], *case["at"].values(), case["wrt"]])


def kepler(e):
    return vf.solve(lambda E: E - e * vf.sin(E) - 1, guess=1)


def kepler_by_mpmath(e):
    return mp.findroot(lambda E: E - e * mp.sin(E) - 1, 1)


def lambert(x):
    return vf.solve(lambda w: w * vf.exp(w) - x, guess=0)


def lambert_coefficients(order):
    return [mp.zero] + [mp.mpf(-k) ** (k - 1) / mp.factorial(k) for k in range(1, order + 1)]


def polar_coefficients(order):
    return {
        "z2": by_differences(lambda x: mp.sqrt(25 - x * x), 4, order, 105),
        "z4": by_differences(lambda x: mp.acos(x / 5), 4, order, 105),
    }


def plugin(**hooks):
    module = types.ModuleType("plugin")
    vars(module).update({name: vf.hookimpl(hook) for name, hook in hooks.items()})
    return module
