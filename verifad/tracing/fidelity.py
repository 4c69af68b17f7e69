"""Hold a graph against calls of its function on plain numbers.

A function can tell traced values from floats, by `isinstance`, by a lookup in a set, or by `.imag`
of an array, which NumPy makes 0 for any array of objects. Then its graph is another function.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from verifad.arithmetic import FLOAT64, Array
from verifad.arithmetic.ambient import isolated
from verifad.arithmetic.exact import exact
from verifad.engine.execution import plain_evaluator
from verifad.errors import RangeError, TracingError, VerifadError
from verifad.evaluation.diagnosis import first_failure
from verifad.evaluation.program import Program
from verifad.expression.arrays import index_in, size_of, spread, total
from verifad.expression.graph import ONE, Node, constant, make, topological
from verifad.expression.substitution import substitute
from verifad.matrices.exponential import Exponential
from verifad.matrices.spectra import Spectral
from verifad.stepping.pace import TooManyStepsError
from verifad.tracing import doubts, plain
from verifad.tracing.recording import Recording, as_node, with_exact_solvers
from verifad.tracing.traced import build

_AGREED = 1e-7
_AGREED_CLOSELY = 1e-12  # where a term may have been lost, however small
_AGREED_AFTER_HANDLERS = 1e-10  # where an error may have been caught, for another formula
_FAR_OFF = 0.01  # SciPy's own value gets a warning from this relative gap on
_NOISES = 1000  # a gap must be this many times the rounding noise to count
_NARROW_NOISES = 30  # likewise for the noise of float32, which would else explain anything
_LOSSES = 4  # likewise for the error that the graph itself has in float64
_EPSILON = 2**-52
_LAST_EXPONENT = 960
_NUDGES = (2**-50, -(2**-48))

Convert = Callable[[Any], Any]


class Sample(NamedTuple):
    call: Callable[[Convert], Sequence[Any]]
    """Gives the function's outputs, after converting each float among its inputs."""
    point: Mapping[Node, complex]


class Scrutiny(NamedTuple):
    """How closely floats and graph must agree."""

    tolerance: float = _AGREED
    noises: float = _NOISES
    is_steady: bool = False
    """A jump at the point is not taken for rounding."""
    has_solvers: bool = False
    """A gap may come from SciPy's tolerances."""

    @staticmethod
    def of(states: Sequence[Recording]) -> "Scrutiny":
        may_lose_terms = any(x.has_complex or x.has_subclass or x.has_copied_view for x in states)
        narrow_noises = _NARROW_NOISES * max(x.epsilon for x in states) / _EPSILON
        tolerance = _AGREED_AFTER_HANDLERS if any(x.has_handlers for x in states) else _AGREED
        return Scrutiny(
            tolerance=_AGREED_CLOSELY if may_lose_terms else tolerance,
            has_solvers=any(x.has_solvers for x in states),
            noises=max(_NOISES, narrow_noises),
            is_steady=any(x.is_doubtful for x in states),
        )


class _Floats(NamedTuple):
    values: Array
    """NaN where floats give no answer to go by."""
    left_range: bool = False
    failure: str = ""


@dataclass
class Check:
    """Which outputs have been confirmed at some sample. A difference raises a `TracingError`."""

    outputs: Sequence[Node]
    scrutiny: Scrutiny
    accepts_underflow: bool = False
    """A zero on both sides confirms an output, even if it comes from an underflow."""
    is_one_array: bool = False
    """Then it does so if another entry agrees."""

    def __post_init__(self) -> None:
        self._confirmed = np.zeros(sum(map(size_of, self.outputs)), dtype=bool)
        self._failure = ""
        self.remark = ""
        """A warning that SciPy's own value is far from the exact one."""

    @isolated
    def at(self, sample: Sample) -> bool:
        """Whether this sample confirms all outputs."""
        expected = _in_float64(self.outputs, sample.point)
        return bool(np.isfinite(expected).any()) and self._compare(sample, expected)

    @isolated
    def accurately_at(self, sample: Sample) -> bool:
        """For a graph that float64 cannot evaluate as it comes. Whether it has a value there."""
        try:
            expected = _accurately(self.outputs, sample.point)
        except VerifadError as error:
            return isinstance(error, RangeError)
        self._compare(sample, expected)
        return True

    @property
    def is_complete(self) -> bool:
        return bool(self._confirmed.all())

    @property
    def obstacle(self) -> str:
        """Why it is not complete."""
        return self._failure or (
            "its values overflow or underflow in float64, or lose all digits, or it has none at "
            "the points that were tried"
        )

    def _compare(self, sample: Sample, expected: Array) -> bool:
        convert: Convert = _unchanged
        floats = self._call(sample, convert)
        if self.scrutiny.has_solvers and not self._are_close(floats.values, expected).all():
            sample, theirs = sample._replace(call=partial(_exactly, sample.call)), floats.values
            floats = self._call(sample, convert)
            self._remark_on(theirs, floats.values, expected)
        if np.isnan(floats.values[np.isfinite(expected)]).any():
            # Floats that remember their formula take a Decimal too, and survive an overflow.
            second = self._call(sample, _remembering)
            if np.isnan(second.values).sum() < np.isnan(floats.values).sum():
                floats, convert = second, _remembering
        found = self._aligned(floats.values, expected)
        agreed = self._are_close(found, expected)
        if (np.isfinite(found - expected) & ~agreed).any():
            again = self._call(sample, convert).values
            if (abs(again - floats.values) > _AGREED_CLOSELY * abs(again)).any():
                raise doubts.StateError(doubts.HAS_STATE)
            agreed |= self._explained(sample, convert, floats, disputed=~agreed)
        has_witness = self.is_one_array and (agreed & (found != 0)).any()
        if floats.left_range and not (self.accepts_underflow or has_witness):
            agreed &= found != 0
        if floats.failure:
            self._failure = floats.failure
        else:
            self._confirmed |= agreed
        return bool(agreed.all()) and not floats.failure

    def _remark_on(self, theirs: Array, ours: Array, expected: Array) -> None:
        """A value that two exact calls agree on is no rounding noise."""
        is_far = abs(self._aligned(theirs, expected) - expected) > _FAR_OFF * abs(expected)
        for index in np.flatnonzero(is_far & self._are_close(ours, expected) & (expected != 0)):
            rough, exact = (x.real if not x.imag else x for x in (theirs[index], expected[index]))
            self.remark = (
                f"near this point SciPy gives the function the value {rough:.6g}, but with exact "
                f"integrals and solutions it is {exact:.6g}. The derivatives are of the latter"
            )

    def _explained(
        self, sample: Sample, convert: Convert, floats: _Floats, disputed: Array
    ) -> Array:
        """The outputs whose gaps come from rounding. Of some there may be no telling."""
        try:
            expected = _accurately(self.outputs, sample.point)
            if _is_near_the_end_of_the_range(self.outputs, sample.point):
                return np.zeros_like(disputed)
        except VerifadError:
            return np.zeros_like(disputed)
        found, written = self._aligned(floats.values, expected), _as_written(self.outputs)
        own_noise = _in_float64(written, sample.point, noise=True).real
        noise = np.nan_to_num(own_noise)
        for nudge in () if self.scrutiny.is_steady else _NUDGES:
            moved = self._call(sample, lambda x, nudge=nudge: convert(x * (1 + nudge)))  # type: ignore[misc]
            noise += np.nan_to_num(abs(moved.values - floats.values))
        allowed = self.scrutiny.tolerance * abs(expected) + self.scrutiny.noises * noise
        lost = abs(_in_float64(written, sample.point) - expected)
        differs = disputed & (abs(found - expected) > allowed) & np.isfinite(own_noise)
        if floats.left_range:  # floats count only if the formula loses nothing by that
            differs &= lost <= allowed
        else:  # Noise stops growing at its value's size, as for the inverse of a singular matrix.
            allowed = np.fmax(allowed, _LOSSES * lost)
            differs &= abs(found - expected) > allowed
        for index in np.flatnonzero(differs):
            raise _difference(found[index], expected[index])
        return self._are_close(found, expected) | (abs(found - expected) <= allowed)

    def _are_close(self, found: Array, expected: Array) -> Array:
        return abs(found - expected) <= self.scrutiny.tolerance * abs(expected)

    @cached_property
    def _has_eigenvectors(self) -> bool:
        operations = (getattr(x.data, "operation", None) for x in topological(self.outputs))
        return any(isinstance(x, Spectral) and x.with_vectors for x in operations)

    def _aligned(self, found: Array, expected: Array) -> Array:
        """An eigenvector's sign is arbitrary."""
        is_opposite = abs(found + expected) < abs(found - expected)
        if is_opposite.any() and self._has_eigenvectors:
            return np.where(is_opposite, -found, found)
        return found

    def _call(self, sample: Sample, convert: Convert) -> _Floats:
        flags: list[str] = []
        with (
            doubts.collected() as reasons,
            np.errstate(all="call", call=lambda kind, _: flags.append(kind)),
        ):
            try:
                values = np.array([_complex(x, flags) for x in sample.call(convert)])
                values = values.reshape(len(self._confirmed))
            except doubts.DifferenceError:
                raise
            except Exception as error:
                failure = f"on floats it raised {type(error).__name__}: {error}"
                return _Floats(np.full(len(self._confirmed), np.nan), failure=failure)
        left_range = not {"overflow", "underflow"}.isdisjoint(flags)
        return _Floats(_finite_or_nan(values), left_range, reasons[0] if reasons else "")


def _difference(found: complex, expected: complex) -> TracingError:
    digits = 9 if abs(found - expected) > _AGREED * abs(expected) else 15
    return doubts.DifferenceError(
        f"the function gives {found if found.imag else found.real:.{digits}g} on plain numbers, "
        f"but {expected:.{digits}g} on traced ones. It may catch an error that only they "
        "cause, test their type, look them up in a set "
        "or a dict, take .real or .imag of np.array([...]) of them, write to .real or .imag, add "
        "NumPy's booleans, or rely on the sign of a zero"
    )


def _exactly(call: Callable[[Convert], Sequence[Any]], convert: Convert) -> Sequence[Any]:
    with with_exact_solvers():
        return call(convert)


def _unchanged(x: Any) -> Any:
    return x


def _remembering(x: Any) -> Any:
    return build(lambda: [as_node(x)])[0]


def _complex(value: Any, flags: list[str]) -> complex:
    try:
        return complex(value)
    except RangeError:  # Here verifad's functions refuse, where NumPy's raise a flag.
        flags.append("underflow")
        return complex(_in_float64([as_node(value)], {})[0])


def _finite_or_nan(values: Array) -> Array:
    return np.where(np.isfinite(values), values, np.nan)


def _inputs(point: Mapping[Node, complex]) -> list[Array]:
    return [np.array([value if value.imag else value.real]) for value in point.values()]


def _is_near_the_end_of_the_range(outputs: Sequence[Node], point: Mapping[Node, complex]) -> bool:
    """Whether a special function is, since SciPy's give up some decades early and raise no flag."""
    program = Program(outputs, list(point))
    special = [node for node in program.nodes if node.op == "primitive" and node.data.is_own]
    if not special:
        return False
    with FLOAT64.active():
        values = plain_evaluator(program, FLOAT64).evaluate(_inputs(point))
        sizes = np.concatenate([abs(FLOAT64.log2(values[node])).ravel() for node in special])
    return bool(((sizes > _LAST_EXPONENT) & (sizes < np.inf)).any())


def _in_float64(
    outputs: Sequence[Node], point: Mapping[Node, complex], noise: bool = False
) -> Array:
    """The values as they come, or else their rounding `noise`. NaN where there is none."""
    inputs = _inputs(point)
    evaluator = plain_evaluator(Program(outputs, list(point)), FLOAT64)
    try:
        with FLOAT64.active():
            table = evaluator.outputs(values := evaluator.evaluate(inputs), 1)
            cause = first_failure(evaluator, values, outputs) if values.records else None
            if isinstance(cause, TooManyStepsError):
                raise cause
            return _finite_or_nan((evaluator.noise(inputs) if noise else table)[:, 0])
    except TooManyStepsError:
        raise  # Every other sample would take as long to be refused.
    except VerifadError:
        return np.full(sum(map(size_of, outputs)), np.nan)


def _accurately(outputs: Sequence[Node], point: Mapping[Node, complex]) -> Array:
    """With the engine's retries, which an overflow or an underflow on the way needs."""
    at = {name: constant(exact(x if x.imag else x.real)) for name, x in point.items()}
    fixed = [
        spread(x, size_of(own)) for x, own in zip(substitute(outputs, at), outputs, strict=True)
    ]
    if any(map(index_in, fixed)):
        return plain.all_entries(fixed)
    return np.array(plain.evaluate(fixed))


def _as_written(outputs: Sequence[Node]) -> list[Node]:
    """With the forms undone that tracing puts in to keep digits, which floats lose.

    The bodies of constructs stay as they are, since a call on floats traces them too.
    """

    def operands(node: Node) -> tuple[Node, ...]:
        return node.args if node.data is None or node.op in ("array", "primitive") else ()

    new: dict[Node, Node] = {}
    for node in topological(outputs, operands=operands):
        match node.op, [new[x] for x in operands(node)]:
            case _, []:
                new[node] = node
            case "log1p", [x]:
                new[node] = make("log", make("add", ONE, x))
            case "expm1", [x]:
                new[node] = make("sub", make("exp", x), ONE)
            case "logistic", [x, _]:
                new[node] = ONE / (make("exp", -x) + 1)
            case "complement", [_, x, _]:
                new[node] = ONE / (make("exp", x) + 1)
            case "array", [x] if isinstance(node.data.operation, Exponential):
                value = make("array", x, data=node.data)  # SciPy's is exact only in its norm.
                norm = make("sqrt", total(value * value, size_of(value)))
                new[node] = value + norm - norm
            case op, args:
                new[node] = make(op, *args, data=node.data)
    return [new[node] for node in outputs]
