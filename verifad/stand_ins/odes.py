"""SciPy's solvers of differential equations: each call is the exact solution."""

from functools import cached_property
from typing import Any

import numpy as np

from verifad.stand_ins.solvers import Function, as_tuple, flat_entries, solver, with_arguments
from verifad.tracing.arrays import wrapped
from verifad.tracing.flow_results import OdeResult
from verifad.tracing.flows import solved
from verifad.tracing.non_finite import no_value
from verifad.tracing.recording import current
from verifad.tracing.traced import Traced

_MODULE = "scipy.integrate"
_OPTIONS = (
    *("method", "dense_output", "rtol", "atol", "first_step", "max_step", "min_step"),
    *("jac", "jac_sparsity", "lband", "uband"),
)
_OPTIONS_OF_ODEINT = (
    *("Dfun", "col_deriv", "ml", "mu", "rtol", "atol", "tcrit", "h0", "hmax", "hmin", "ixpr"),
    *("mxstep", "mxhnil", "mxordn", "mxords", "printmessg"),
)
_OWN_STEPS = (
    "the result depends on the steps that SciPy would take between the first and the last time: "
    "pass t_eval to solve_ivp, or use its sol"
)


class _Result(OdeResult):
    """Without `t_eval`, SciPy gives its own steps. One entry without a value stands for them, so
    that a sum or a maximum over them is refused."""

    def _with_gap(self, ends: Any) -> Any:
        if self._solved.wanted is not None:
            return ends
        gap = Traced(no_value(_OWN_STEPS)) if current() else np.nan
        found = np.insert(np.asarray(ends), 1, gap, axis=-1)
        return wrapped(found) if current() else found

    @cached_property
    def t(self) -> Any:
        return self._with_gap(super().t)

    @cached_property
    def y(self) -> Any:
        return self._with_gap(super().y)


def _in_columns(f: Function, t: Any, y: Any, *args: Any) -> Any:
    return f(t, y[:, None], *args)


def _state_first(f: Function, t: Any, y: Any, *args: Any) -> Any:
    return f(y, t, *args)


@solver(_MODULE, hints=_OPTIONS)
def _solve_ivp(
    fun: Function, t_span: Any, y0: Any, t_eval: Any, events: Any, vectorized: Any, args: Any
) -> Any:
    f = with_arguments(_in_columns, fun) if vectorized else fun
    return _Result(solved(f, t_span, y0, t_eval, events, () if args is None else args))


@solver(_MODULE, hints=_OPTIONS_OF_ODEINT)
def _odeint(func: Function, y0: Any, t: Any, args: Any, full_output: Any, tfirst: Any) -> Any:
    f, times = func if tfirst else with_arguments(_state_first, func), flat_entries(t)
    found = solved(f, (times[0], times[-1]), flat_entries(y0), times, None, as_tuple(args))
    y = OdeResult(found).y.T
    return (y, {"message": "Integration successful."}) if full_output else y
