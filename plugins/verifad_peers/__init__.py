"""Other tools as backends, so that a report can audit them. They run only when asked for."""

import math
import warnings
from fractions import Fraction
from importlib.util import find_spec
from typing import Any

import mpmath
import numpy as np

import verifad as vf


class Mpmath(vf.Backend):
    name = "mpmath"
    description = "mpmath.taylor: differences in a precision that it raises itself"
    default = False

    def expand(self, problem: vf.Problem) -> vf.Expansion:
        context = mpmath.MPContext()
        context.prec = problem.bits
        finest = problem.refined((problem.bits + 20) * (problem.order + 1))

        def output(index: int, t: Any) -> Any:
            sign, mantissa, exponent, _ = context.mpf(t)._mpf_
            offset = (-1) ** sign * int(mantissa) * Fraction(2) ** exponent
            value = finest.values([offset])[index, 0]
            if not value.is_finite():
                raise vf.ComputationError("the function has no value at one of mpmath's points")
            real, imag = (
                context.mpf(tuple(map(int, x.as_mantissa_exp()))) for x in (value.real, value.imag)
            )
            return context.mpc(real, imag) if imag else real

        indices = range(len(problem.outputs))
        return vf.Expansion(
            [
                context.taylor(lambda t, i=i: output(i, t), 0, problem.order, chop=False)
                for i in indices
            ]
        )


class Numdifftools(vf.Backend):
    name = "numdifftools"
    description = (
        "numdifftools.Derivative with its default steps, in float64 (extra 'numdifftools')"
    )
    default = False

    def expand(self, problem: vf.Problem) -> vf.Expansion:
        if find_spec("numdifftools") is None:
            raise vf.InputError("numdifftools is missing: pip install numdifftools")
        if problem.precision != "float64":
            raise vf.InputError("numdifftools works in float64 only")
        import numdifftools

        # It scales its steps by the point, so it is told how far from the origin that lies.
        origin = float(problem.position)
        values = np.zeros((len(problem.outputs), problem.order + 1), problem.values([0]).dtype)
        errors = np.zeros(values.shape)
        for index, order in np.ndindex(values.shape):

            def output(x: Any, index: int = index) -> Any:
                return problem.values([Fraction(float(x)) - Fraction(origin)])[index, 0]

            with warnings.catch_warnings(action="ignore"):
                result = numdifftools.Derivative(output, n=order, full_output=True)(origin)
            # Older versions give (value, info), newer ones a single record.
            value, info = result if len(result) == 2 else (result.estimate, result)
            values[index, order] = value / math.factorial(order)
            errors[index, order] = abs(info.error_estimate) / math.factorial(order)
        return vf.Expansion(values, errors)


@vf.hookimpl
def verifad_backends() -> list[vf.Backend]:
    return [Mpmath(), Numdifftools()]
