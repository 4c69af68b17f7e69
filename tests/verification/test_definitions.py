"""Every function that can be traced has a definition in the witness, and the two agree."""

import numpy as np
import pytest

import verifad as vf
from verifad import linalg, special
from verifad.expression.graph import topological
from verifad.plugin.target import Target
from verifad.tracing import marks
from verifad.tracing.tables import FUNCTIONS, SCIPY_UFUNCS, UFUNCS
from verifad.verification import reading, witness
from verifad.verification.definitions import DEFINITIONS
from verifad.verification.interpreter import UNCHECKED

SMALL, LARGE = np.arange(1, 7) / 10, np.arange(1, 73) / 100

# These compute nothing: they move entries, choose among them, or give conditions.
WITHOUT_FORMULA = """reshape ravel transpose swapaxes moveaxis squeeze expand_dims broadcast_to flip
fliplr flipud rot90 roll take repeat tile diagonal delete atleast_1d atleast_2d matrix_transpose
concatenate stack hstack vstack column_stack block diag tril triu append pad copy positive shape
ndim size zeros_like empty_like ones_like where all any less less_equal greater greater_equal equal
not_equal logical_and logical_or logical_xor logical_not bitwise_and bitwise_or bitwise_xor
invert isnan isinf isfinite isclose allclose nan_to_num""".split()  # noqa: SIM905
LINEAR_ALGEBRA = [  # The tests of `matrices` have these witnessed.
    *linalg.__all__, "matrix_power", "matrix_norm", "vector_norm", "svdvals", "cond", "polyfit",
    "matrix_rank",
]  # fmt: skip

ENTRYWISE = {
    **{name: getattr(special, name) for name in special.__all__ if name != "logsumexp"},
    **SCIPY_UFUNCS,
    **{name: own for name, own in UFUNCS.items() if name not in WITHOUT_FORMULA},
    "softplus": vf.softplus,
    "sinc": np.sinc,
    "airy": lambda x: special.airy(x)[3],
    "betainc": lambda x: special.betainc(x + 2, 3, x),
    "hyp1f1": lambda x: special.hyp1f1(x, 3, x),
    "hyp2f1": lambda x: special.hyp2f1(x, 3, 2.5, x),
}
WITH_ORDER = "jv jn yv iv kv yn kn ive kve polygamma gammainc gammaincc polylog".split()  # noqa: SIM905
OF_TWO = """add subtract multiply divide power float_power floor_divide remainder heaviside
fmod copysign logaddexp arctan2 hypot maximum minimum fmax fmin beta betaln xlogy xlog1py""".split()  # noqa: SIM905
OF_COMPLEX = "absolute conjugate real imag angle".split()  # noqa: SIM905


def entrywise(name, x):
    """The function, inside its domain if 0 < x < 1."""
    function = ENTRYWISE[name]
    if name in WITH_ORDER:
        return function(2, x)
    if name in OF_TWO:
        return function(x + 2, x * x + 0.3)
    if name in OF_COMPLEX:
        return function(x - 2 + 1j * x)
    return function(x + 1 if name == "arccosh" else x)


def matrix(a):
    return a.reshape(-1, 3)


OF_ARRAYS = {
    "sum": lambda a: np.sum(matrix(a), axis=1),
    "prod": np.prod,
    "max": lambda a: np.max(matrix(a), axis=0, keepdims=True),
    "amax": np.amax,
    "min": np.min,
    "amin": lambda a: np.amin(matrix(a), 1),
    "mean": lambda a: np.mean(matrix(a), axis=0),
    "var": lambda a: np.var(matrix(a * a + 1j * a), axis=(0, 1), ddof=1),
    "std": lambda a: np.std(matrix(a * a), axis=-1, ddof=1),
    "norm": lambda a: np.linalg.norm(matrix(a - 0.2), 1, axis=0),
    "logsumexp": lambda a: special.logsumexp(matrix(a), axis=0, b=[1, 2, 3]),
    "angle": lambda a: np.angle(a - 1j, deg=True),
    "matmul": lambda a: matrix(a).T @ matrix(a * a),
    "dot": lambda a: np.dot(matrix(a), [1, 0.5, 3]),
    "vdot": lambda a: np.vdot(a + 1j, a * a),
    "outer": lambda a: np.outer(a, [1, 2]),
    "kron": lambda a: np.kron(a, np.array([1, 0.3])),
    "trace": lambda a: np.trace(matrix(a), 1),
    "einsum": lambda a: np.einsum("ij,ik->kj", matrix(a), matrix(a * a)),
    "diff": lambda a: np.diff(a**3, 2),
    "cumsum": lambda a: np.cumsum(matrix(a), axis=1),
    "cumprod": lambda a: np.cumprod(a + 1),
    "trapezoid": lambda a: np.trapezoid(a * a, a),
    "interp": lambda a: np.interp(a, [0.1, 0.2, 0.4], [1, 3, 2], right=7),
    "clip": lambda a: np.clip(a, 0.1, 0.3),
    "polyval": lambda a: np.polyval([1, 0.5, 3], a),
}
# These are made of marked functions.
COMPOSED = {
    "nansum": np.nansum,
    "nanmean": np.nanmean,
    "quantile": lambda a: np.quantile(np.sin(40 * a), 0.3),
    "percentile": lambda a: np.percentile(matrix(np.cos(30 * a)), [10, 80], axis=0),
    "cov": lambda a: np.cov(a, a * a),
    "corrcoef": lambda a: np.corrcoef(a, a * a),
    "gradient": lambda a: np.gradient(np.exp(a), a * a, edge_order=2) + np.gradient(a**3, 0.5),
    "periodic interp": lambda a: np.interp(9 * a, [2.5, 0.1, 1], [1, 3, 2], period=2),
}


def test_no_function_is_left_out():
    """A new one needs a case here, and the next test then asks for its mark."""
    traceable = {*UFUNCS, *SCIPY_UFUNCS, *special.__all__, *(f.__name__ for f in FUNCTIONS)}
    assert traceable <= {*ENTRYWISE, *OF_ARRAYS, *COMPOSED, *WITHOUT_FORMULA, *LINEAR_ALGEBRA}


def outputs_for_the_witness(f):
    return Target(f, "0.7", None).as_defined(0)[0]


@pytest.mark.parametrize("name", ENTRYWISE)
def test_a_function_is_marked_or_is_one_operation(name):
    arguments = []

    def f(x):
        arguments.extend([x, x * x + 0.3, x + 1, x + 2])
        return entrywise(name, x)

    [node] = outputs_for_the_witness(f)
    if not marks.is_mark(node):
        assert node.op in {*DEFINITIONS, "add", "sub", "mul", "neg"}
        assert set(node.args) <= {getattr(x, "_node", None) for x in arguments}


@pytest.mark.parametrize("name", OF_ARRAYS)
def test_a_function_of_arrays_is_marked_as_itself(name):
    for node in outputs_for_the_witness(lambda x: list(np.ravel(OF_ARRAYS[name](x * SMALL)))):
        [call] = node.data.call.args
        assert call.data.name == {"amax": "max", "amin": "min"}.get(name, name)


def test_a_mark_without_a_definition_is_an_error(monkeypatch):
    monkeypatch.setattr(marks, "NAMES", set(marks.NAMES))
    monkeypatch.setattr(marks, "ARRAY_NAMES", set(marks.ARRAY_NAMES))
    marks.marked("gudermannian", vf.atan)
    marks.marked_on_arrays("median", np.mean)
    with pytest.raises(NotImplementedError, match="no definition of gudermannian, median"):
        reading.require_definitions()


def test_an_ordinary_trace_has_no_marks():
    def f(x):
        arrays = [np.sum(g(x * entries)) for g in OF_ARRAYS.values() for entries in (SMALL, LARGE)]
        return [*arrays, *(entrywise(name, x) for name in ENTRYWISE)]

    assert not any(map(marks.is_mark, topological(Target(f, "0.7", None).trace.graph.outputs)))


def assert_witnessed(f, at="0.7"):
    result = vf.verify(f, at, 0, backends=["ad"])
    assert result.ok
    assert result.witnessed_digits >= 20
    assert UNCHECKED not in result.witnessed


@pytest.mark.parametrize("name", ENTRYWISE)
def test_the_definition_agrees(name):
    assert_witnessed(lambda x: entrywise(name, x))


@pytest.mark.parametrize("name", COMPOSED)
def test_a_composed_function_is_witnessed(name):
    assert_witnessed(lambda x: list(np.ravel(COMPOSED[name](x * SMALL))))


@pytest.mark.slow
@pytest.mark.parametrize("name", ENTRYWISE)
def test_the_definition_agrees_in_a_large_array(name):
    assert_witnessed(lambda x: np.sum(entrywise(name, x * LARGE)))


@pytest.mark.parametrize("entries", [SMALL, LARGE], ids=["small", "large"])
@pytest.mark.parametrize("name", OF_ARRAYS)
def test_the_definition_on_arrays_agrees(name, entries):
    def f(x):
        values = np.ravel(OF_ARRAYS[name](x * entries))
        return np.sum(values * np.arange(1, values.size + 1))  # the order of the entries counts

    assert_witnessed(f)


def with_plain_entry(x):
    array = x * np.ones(2)
    array[0] = 0.1
    return array


@pytest.mark.parametrize(
    ("f", "at"),
    [
        (lambda x: vf.log(1 + vf.exp(-x)), 900),
        (lambda x: 1 - vf.exp(-x), "1e-200"),
        (lambda x: 1 / (vf.exp(x) + 1), 900),
        (lambda x: 1 / vf.cosh(x) ** 2, 300),
        (special.ndtr, -30),
        (special.logit, "0.5"),
        (lambda x: special.logsumexp(x * SMALL), 5000),
        (lambda x: np.clip(x * LARGE, 0.2, np.inf).sum(), 1),
        (lambda x: np.dot(x * SMALL > 0.2, SMALL > 0.3) * x, "0.7"),
    ],
)
def test_no_false_alarm_where_tracing_rewrites_a_formula(f, at):
    assert_witnessed(f, at)


@pytest.mark.parametrize(
    "f",
    [
        lambda x: x * special.beta(0.1, 0.2),
        lambda x: x * special.betaln(0.1, 0.2),
        lambda x: (with_plain_entry(x) @ np.array([[0.7], [1]]))[0],
        lambda x: np.dot(with_plain_entry(x), np.array([[0.7], [1]]))[0],
        lambda x: np.polyval(with_plain_entry(x), 0.7),
    ],
)
def test_no_false_alarm_where_plain_floats_round(f):
    assert_witnessed(f)


def stepped(x):
    values = x * LARGE
    for _ in range(8):
        values = values - vf.logistic(values) ** 2 / 100
    return values.sum()


def in_a_branch_of_a_gradient(x):
    return vf.grad(lambda y: y**3 if special.ndtr(y) > np.mean(y * SMALL) else y)(x)


@pytest.mark.parametrize(
    "f",
    [
        lambda x: np.sum((np.sqrt(x * LARGE + 2j).conj() ** 3).imag),
        lambda x: sum(special.ndtr(x * LARGE) ** 2),
        stepped,
        in_a_branch_of_a_gradient,
    ],
)
def test_a_mark_follows_the_substitutions_that_tracing_makes(f):
    assert_witnessed(f)


@pytest.mark.slow
def test_the_kinks_of_a_large_array_are_edges_of_panels():
    heights = 1 + LARGE // 0.4
    assert_witnessed(lambda x: vf.integrate(lambda t: np.maximum(x * heights - t, 0).sum(), 0, 9))


def test_arrays_that_allow_only_one_run_get_their_digits(monkeypatch):
    monkeypatch.setattr(witness, "_EASY_WORK", LARGE.size)
    assert_witnessed(lambda x: np.mean(vf.logistic(x * LARGE)))


def test_a_definition_that_cannot_be_read_gives_no_witness():
    area = lambda y: vf.integrate(lambda t: vf.exp(t * y), 0, 1)
    result = vf.verify(vf.grad(lambda y: y**3 if area(y) > 0 else y), 1, 1, backends=["ad"])
    assert (result.ok, result.witnessed_digits) == (True, 0)


def test_arrays_past_the_budget_are_named_as_unchecked(monkeypatch):
    monkeypatch.setattr(witness, "_ARRAY_WORK", LARGE.size)
    result = vf.verify(lambda x: np.mean(vf.logistic(x * LARGE)), 1, 1, backends=["ad"])
    assert (result.ok, result.witnessed) == (True, (UNCHECKED,))
