"""`scipy.stats`: the methods of its distributions, frozen or not."""

import math
from fractions import Fraction
from functools import partial
from inspect import Parameter, Signature
from typing import Any

import numpy as np

from verifad import linalg
from verifad.expression.graph import HALF, make
from verifad.stand_ins.densities import FAMILIES, Formula
from verifad.stand_ins.guided import Posed
from verifad.stand_ins.scalars import exact
from verifad.tracing.arrays import as_array
from verifad.tracing.elementary import exp, log, log1p, pi, sqrt
from verifad.tracing.proxies import holds_traced
from verifad.tracing.recording import as_node, current
from verifad.tracing.tables import (
    INSTANCE_STAND_INS,
    STAND_INS,
    StandIn,
    left_to_the_original,
)
from verifad.tracing.traced import Traced, over_arrays, where

_OF_A_VALUE = "pdf logpdf pmf logpmf cdf sf logcdf logsf ppf isf interval".split()  # noqa: SIM905
_OF_PARAMETERS = "mean var std median".split()  # noqa: SIM905
_RARELY_MET = Fraction(4817, 10000)  # Two formulas for one function meet at this probability.


class Frozen:
    """A distribution with its parameters."""

    def __init__(self, name: str, /, *args: Any, **kwargs: Any) -> None:
        self._name, self._family = name, FAMILIES[name]
        self.args, self.kwds = args, kwargs
        defaults = {"loc": 0} if self._family.is_discrete else {"loc": 0, "scale": 1}
        given = Signature(
            [
                Parameter(
                    x, Parameter.POSITIONAL_OR_KEYWORD, default=defaults.get(x, Parameter.empty)
                )
                for x in (*self._family.shapes, *defaults)
            ]
        ).bind(*args, **kwargs)
        values = {"scale": 1} | defaults | given.arguments
        self._shapes = [exact(values[x]) for x in self._family.shapes]
        self._loc, self._scale = exact(values["loc"]), exact(values["scale"])

    def _valid(self, value: Any) -> Any:
        """SciPy gives NaN for parameters out of their range."""
        for condition in (self._scale > 0, *self._family.conditions(*self._shapes)):
            value = _where(condition, value, math.nan)
        return value

    def _standard(self, x: Any) -> Any:
        return (exact(x) - self._loc) / self._scale

    def _density(self, formula: Formula, x: Any, outside: float) -> Any:
        z, (low, high) = self._standard(x), self._family.support(*self._shapes)
        value = _where(z < low, outside, _where(z > high, outside, formula(z, *self._shapes)))
        if self._family.is_discrete:
            value = _where(z == np.floor(z), value, outside)
        return self._valid(value)

    def _cumulative(self, formula: Formula, x: Any, below: float, above: float) -> Any:
        z, (low, high) = self._standard(x), self._family.support(*self._shapes)
        z = np.floor(z) if self._family.is_discrete else z
        value = _where(z >= high, above, formula(z, *self._shapes))
        return self._valid(_where(z < low if self._family.is_discrete else z <= low, below, value))

    def logpdf(self, x: Any) -> Any:
        return self._density(self._family.logpdf, x, -math.inf) - log(self._scale)

    def pdf(self, x: Any) -> Any:
        family = self._family
        formula = family.pdf or (lambda *args: exp(family.logpdf(*args)))
        return self._density(formula, x, 0) / self._scale

    pmf, logpmf = pdf, logpdf

    def cdf(self, x: Any) -> Any:
        return self._cumulative(self._family.cdf, x, 0, 1)

    def sf(self, x: Any) -> Any:
        return self._cumulative(self._family.sf, x, 1, 0)

    def logcdf(self, x: Any) -> Any:
        formula = self._family.logcdf or partial(_logarithm, self._family.cdf, self._family.sf)
        return self._cumulative(formula, x, -math.inf, 0)

    def logsf(self, x: Any) -> Any:
        formula = self._family.logsf or partial(_logarithm, self._family.sf, self._family.cdf)
        return self._cumulative(formula, x, 0, -math.inf)

    def _inverse(self, method: str, q: Any) -> Any:
        if formula := getattr(self._family, method):
            z = formula(q := exact(q), *self._shapes)
        else:
            z = over_arrays(partial(_quantile, self._name, method), q := exact(q), *self._shapes)
        z = _where(q < 0, math.nan, _where(q > 1, math.nan, z))
        return self._valid(z * self._scale + self._loc)

    def ppf(self, q: Any) -> Any:
        return self._inverse("ppf", q)

    def isf(self, q: Any) -> Any:
        return self._inverse("isf", q)

    def interval(self, confidence: Any) -> tuple[Any, Any]:
        return self.ppf((1 - exact(confidence)) / 2), self.ppf((1 + exact(confidence)) / 2)

    def median(self) -> Any:
        return self.ppf(Fraction(1, 2))

    def mean(self) -> Any:
        return self._valid(self._scale * self._family.mean(*self._shapes) + self._loc)

    def var(self) -> Any:
        return self._valid(self._scale**2 * self._family.var(*self._shapes))

    def std(self) -> Any:
        return sqrt(self.var())


def _where(condition: Any, value: Any, other: Any) -> Any:
    """A condition on exact constants leaves no branch in the graph."""
    if np.ndim(condition) or holds_traced(condition, moving=True):
        return where(condition, value, other)
    return where(bool(condition), value, other)


def _logarithm(own: Formula, complement: Formula, *args: Any) -> Any:
    """Near 1 a probability has lost the digits that its logarithm needs."""
    probability = own(*args)
    return where(probability < _RARELY_MET, log(probability), log1p(-complement(*args)))


def _quantile(name: str, method: str, q: Any, *shapes: Any) -> Any:
    """SciPy's own value is the start."""
    family, posed, state = FAMILIES[name], Posed(1, ()), current()
    assert state is not None
    state.has_solvers = True
    posed.parts["arguments"] = list(map(as_node, (q, *shapes)))
    options, [z] = {"distribution": name, "method": method}, posed.unknowns
    if not family.is_discrete:
        probability = (family.cdf if method == "ppf" else family.sf)(Traced(z), *shapes)
        return posed.solve("quantile", options, [as_node(probability - q)])
    root = as_node(posed.solve("quantile", options, [z - make("floor", z + HALF)]))
    k, standard = Traced(make("floor", root + HALF)), Frozen(name, *shapes)
    # It is constant between the steps of the distribution, and has no derivative on one.
    if method == "ppf":
        return where(standard.cdf(k) >= q, where(standard.cdf(k - 1) < q, k, math.nan), math.nan)
    return where(standard.sf(k) <= q, where(standard.sf(k - 1) > q, k, math.nan), math.nan)


def _of_family(name: str, method: str, original: Any, /, *args: Any, **kwargs: Any) -> Any:
    if method in _OF_PARAMETERS:
        return getattr(Frozen(name, *args, **kwargs), method)()
    if not args:
        [key] = kwargs.keys() & {"x", "k", "q", "confidence"}
        args = (kwargs.pop(key),)
    return getattr(Frozen(name, *args[1:], **kwargs), method)(args[0])


def _of_frozen(method: str, original: Any, /, *args: Any, **kwargs: Any) -> Any:
    from scipy import stats

    name = original.dist.name
    if name not in FAMILIES or type(original.dist) is not type(getattr(stats, name)):
        return NotImplemented
    frozen = Frozen(name, *original.args, **original.kwds)
    return getattr(frozen, method)(*args, *kwargs.values())


class MultivariateNormal:
    def __init__(
        self, mean: Any = None, cov: Any = 1, allow_singular: Any = False, seed: Any = None
    ):
        self.mean, self.cov = mean, cov

    def logpdf(self, x: Any) -> Any:
        cov = exact(self.cov)
        size = np.size(self.mean) if self.mean is not None else np.shape(cov)[:1] or 1
        identity = np.eye(*np.ravel(size))
        matrix = cov if np.ndim(cov) == 2 else identity * cov
        gaps = as_array(exact(x) - exact(0 if self.mean is None else self.mean))
        if len(identity) == 1 and gaps.ndim < 2:
            gaps = gaps.reshape(-1, 1)
        factor = linalg.cholesky(matrix)
        white = linalg.solve(factor, gaps.reshape(-1, len(identity)).T)
        constant = np.sum(log(np.diagonal(factor))) + len(identity) * log(2 * pi) / 2
        value = np.squeeze((-np.sum(white * white, axis=0) / 2 - constant).reshape(gaps.shape[:-1]))
        return value[()] if isinstance(value, np.ndarray) else value

    def pdf(self, x: Any) -> Any:
        return exp(self.logpdf(x))


def _of_normal(method: str, original: Any, x: Any, *args: Any, **kwargs: Any) -> Any:
    return getattr(MultivariateNormal(*args, **kwargs), method)(x)


def _of_frozen_normal(method: str, original: Any, x: Any) -> Any:
    return getattr(MultivariateNormal(original.mean, original.cov), method)(x)


def _entry(own: Any, method: Any, names: list[str]) -> StandIn:
    return StandIn(
        own or left_to_the_original,
        methods={name: StandIn(partial(method, name)) for name in names},
    )


STAND_INS["scipy.stats"] = {
    name: _entry(partial(Frozen, name), partial(_of_family, name), _OF_A_VALUE + _OF_PARAMETERS)
    for name in FAMILIES
} | {"multivariate_normal": _entry(MultivariateNormal, _of_normal, ["pdf", "logpdf"])}
INSTANCE_STAND_INS["scipy.stats._distn_infrastructure"] = dict.fromkeys(
    ["rv_continuous_frozen", "rv_discrete_frozen"], _entry(None, _of_frozen, _OF_A_VALUE)
)
INSTANCE_STAND_INS["scipy.stats._multivariate"] = {
    "multivariate_normal_frozen": _entry(None, _of_frozen_normal, ["pdf", "logpdf"])
}
