"""High-order derivatives through root solves and integrals, with the right digits counted."""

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
    derivative,
    grad,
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
from verifad.tracing.flows import solve_ivp
from verifad.tracing.nsum import nsum
from verifad.tracing.traced import where
from verifad.verification.results import Row, Verification
from verifad.verification.verdicts import verify

__version__ = "0.1.0"

__all__ = [  # noqa: RUF022
    # Calls and results
    "taylor", "partials", "jacobian", "hessian", "verify", "model",
    "Series", "Pade", "Partials", "DerivativeArray", "Verification", "Row",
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
