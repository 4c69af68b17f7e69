"""The weights of `scipy.integrate.quad`, each as ordinary integrals."""

from typing import Any

from verifad.stand_ins.scalars import scalar
from verifad.stand_ins.solvers import Function, with_arguments
from verifad.tracing.constructs import integrate
from verifad.tracing.elementary import cos, log, sin
from verifad.tracing.integrals import as_defined, infinity
from verifad.tracing.proxies import holds_traced
from verifad.tracing.recording import as_node
from verifad.tracing.traced import Traced, where

WAVES = {"sin": sin, "cos": cos}
_LOGARITHMS = {
    "alg": (False, False),
    "alg-loga": (True, False),
    "alg-logb": (False, True),
    "alg-log": (True, True),
}
"""Whether the weight has the logarithm of the distance from the lower and from the upper end."""

End = tuple[Any, bool]
"""The power of the distance from it, and whether the logarithm is a factor too."""


def times_wave(f: Function, name: str, frequency: Any, t: Any) -> Any:
    return f(t) * WAVES[name](frequency * t)


def with_singular_weight(f: Function, a: Any, b: Any, weight: Any, wvar: Any) -> Any:
    """It raises SciPy's own kind of error for what SciPy does not take."""
    if weight != "cauchy" and weight not in _LOGARITHMS:
        raise ValueError(f"{weight} not a recognized weighting function.")
    if infinity(a) or infinity(b):
        raise ValueError("Cannot integrate with this weight over an infinite interval.")
    if not holds_traced([a, b]) and a == b:
        return 0.0
    a, b = _exact(a), _exact(b)
    if weight == "cauchy":
        return _principal_value(f, a, b, _exact(wvar))
    lower, upper = zip(map(_exact, wvar), _LOGARITHMS[weight], strict=True)
    if b < a:
        return -_algebraic(f, b, a, lower, upper)
    return _algebraic(f, a, b, lower, upper)


def _exact(x: Any) -> Any:
    """Python would round a difference of two floats."""
    return Traced(as_node(scalar(x)))


def _defined(value: Any, f: Function, *arguments: Any) -> Any:
    return Traced(as_defined([as_node(value)], f, *arguments)[0])


def _principal_value(f: Function, a: Any, b: Any, pole: Any) -> Any:
    """The formula that does not apply gets a pole that suits it, since both are evaluated."""
    is_inside = (pole - a) * (b - pole) > 0
    inner, outer = where(is_inside, pole, (2 * a + 3 * b) / 5), where(is_inside, 2 * b - a, pole)
    around = integrate(with_arguments(_both_sides, f, a, b, inner), 0, 1)
    around += f(inner) * log((b - inner) / (inner - a))
    beside = integrate(with_arguments(_over_distance, f, outer), a, b)
    return _defined(where(is_inside, around, beside), f, a, b, pole)


def _both_sides(f: Function, a: Any, b: Any, pole: Any, share: Any) -> Any:
    """At this share of the way to each end. So the pole stays put, and no order cancels more."""
    return (f(pole + (b - pole) * share) - f(pole + (a - pole) * share)) / share


def _over_distance(f: Function, pole: Any, t: Any) -> Any:
    return f(t) / (t - pole)


def _algebraic(f: Function, a: Any, b: Any, lower: End, upper: End) -> Any:
    """Each half is measured from its own end, so that no node rounds onto that."""
    halves = (
        integrate(with_arguments(_from_end, f, *ends), 0, 0.5)
        for ends in ((a, b - a, lower, upper), (b, a - b, upper, lower))
    )
    return _defined(sum(halves) * (b - a), with_arguments(_weighted, f, a, b, lower, upper), a, b)


def _factor(end: End, distance: Any) -> Any:
    power, has_logarithm = end
    return distance**power * log(distance) if has_logarithm else distance**power


def _from_end(f: Function, start: Any, way: Any, near: End, far: End, share: Any) -> Any:
    width = abs(way)
    return f(start + way * share) * _factor(near, width * share) * _factor(far, width * (1 - share))


def _weighted(f: Function, a: Any, b: Any, lower: End, upper: End, t: Any) -> Any:
    return f(t) * _factor(lower, t - a) * _factor(upper, b - t)
