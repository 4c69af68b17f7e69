"""High-order derivatives through root solves and integrals, with the right digits counted.

Write your model as a plain function, with `math`, NumPy and SciPy or with the functions below.
verifad differentiates it, measures the error, and fails with the cause where no derivative exists.

>>> import verifad as vf
>>> root = lambda x: vf.solve(lambda y: y**3 + y - x, guess=0.5)
>>> series = vf.taylor(root, 2, order=2)
>>> series.derivatives.tolist(), bool(series.digits.min() >= 8)
([1.0, 0.25, -0.09375], True)

Calls
-----
taylor              Derivatives of any order by one input, at one point or many
jacobian, hessian   First and second derivatives by an array of parameters
partials            Mixed derivatives of any order by named inputs
verify              The right digits of several methods, finite differences among them
model               A built-in model

Inside your function
--------------------
solve, minimize, stationary     Roots and extrema
integrate, nsum, solve_ivp      Integrals, sums and differential equations
grad, derivative                Derivatives that are part of the model
where, require                  Branches, and the range in which the model is valid
exp, log, sin, ...              Elementary functions; `primitive` declares a new one
linalg, special                 Linear algebra and special functions

Commands
--------
Reports, tables and plots come from the command line. For a function `f(T)` in `model.py`::

    verifad report --model model.py:f --at T=0.5 --order 8
    verifad scan --model model.py:f --at T=0.1:2:40 --order 4 --out scan.csv
    verifad plot scan.csv --out scan.pdf

``verifad --help`` lists the commands. Every error that verifad raises is a `VerifadError`.
"""

from verifad import linalg, special, stand_ins  # noqa: F401 (the last fills in tables)
from verifad.api.expansion import model, taylor
from verifad.api.jacobians import DerivativeArray, hessian, jacobian
from verifad.api.mixed import Partials, partials
from verifad.api.pade import Pade
from verifad.api.series import Series
from verifad.errors import (
    ComputationError,
    InputError,
    PluginError,
    PrecisionWarning,
    RangeError,
    TracingError,
    UndefinedError,
    VerifadError,
)
from verifad.plugin.backend import Backend, Expansion
from verifad.plugin.hooks import hookimpl
from verifad.plugin.model import Model
from verifad.plugin.problem import Problem
from verifad.plugin.section import Curve, Figure, Panel, ReportContext, Section, Table
from verifad.series.implicit import ImplicitSystem
from verifad.tracing.constructs import (
    integrate,
    minimize,
    require,
    solve,
    stationary,
)
from verifad.tracing.elementary import (
    acos,
    acosh,
    asin,
    asinh,
    atan,
    atan2,
    atanh,
    cbrt,
    cos,
    cosh,
    erf,
    erfc,
    exp,
    expm1,
    hypot,
    inf,
    log,
    log1p,
    loggamma,
    logistic,
    maximum,
    minimum,
    pi,
    primitive,
    sin,
    sinh,
    softplus,
    sqrt,
    tan,
    tanh,
)
from verifad.tracing.flow_results import OdeResult
from verifad.tracing.flows import solve_ivp
from verifad.tracing.nsum import nsum
from verifad.tracing.slopes import derivative, grad
from verifad.tracing.traced import where
from verifad.verification.results import Row, Verification
from verifad.verification.verdicts import verify

__version__ = "0.2.0"

__all__ = [  # noqa: RUF022
    # Calls and results
    "taylor", "partials", "jacobian", "hessian", "verify", "model",
    "Series", "Pade", "Partials", "DerivativeArray", "Verification", "Row", "OdeResult",
    # Inside a function
    "solve", "minimize", "stationary", "integrate", "nsum", "solve_ivp", "grad", "derivative",
    "where", "require", "primitive", "linalg", "special",
    "pi", "inf", "sqrt", "cbrt", "exp", "expm1", "log", "log1p", "hypot", "maximum", "minimum",
    "sin", "cos", "tan", "asin", "acos", "atan", "atan2",
    "sinh", "cosh", "tanh", "asinh", "acosh", "atanh",
    "erf", "erfc", "loggamma", "logistic", "softplus",
    # Plugins
    "hookimpl", "Model", "Backend", "Problem", "Expansion", "ImplicitSystem",
    "ReportContext", "Section", "Table", "Figure", "Panel", "Curve",
    # Errors
    "VerifadError", "InputError", "TracingError", "PluginError", "UndefinedError",
    "ComputationError", "RangeError", "PrecisionWarning",
]  # fmt: skip
