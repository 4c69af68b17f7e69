"""The stated limits. Input past one is refused before any work is done."""

from numbers import Integral

from verifad.errors import InputError, LimitError

ORDER = 2_000
VERIFIED_ORDER = 100
DERIVATIVE_ORDER = 30
DIGITS = 20_000
CONFIRMED_DIGITS = DIGITS - 100  # leaves room for the spare digits of the result
DECIMAL_EXPONENT = 100_000
GRAPH_OPERATIONS = 1_000_000
MIXED_PARTIALS = 2_000
UNKNOWNS = 500
PARAMETERS = 5_000
DIRECTIONS = 25_000
ARRAY_ENTRIES = 2**25
SINGLE_ENTRIES = 100_000
MATRIX_ROWS = 1_000
QR_WORK = 2**24  # rows times columns times the smaller of the two
COEFFICIENTS = 2**28
BRANCHES = 64
BODY_PATHS = 256  # through the branches on an integration variable or an unknown
ROUNDED_VALUES = 1_000  # of inputs that go to code which takes only floats
QUADRATURE_NODES = 2**17
CROSSINGS = 200
SUM_TERMS = 200_000  # that are added one by one
SUM_PEAKS = 1_000
SUM_INDEX = 10**15
ODE_EQUATIONS = 500
ODE_STEPS = 5_000
ODE_TIMES = 10_000
PADE_DEGREE = 200
SCAN_POINTS = 10**8
SCAN_CHUNK = 100_000
PLOT_POINTS = 2_000_000
PLOT_PANELS = 24
WORKERS = 256
TABLE_PREAMBLE = 5_000  # lines before the first header
TABLE_BYTES = 20 * 2**20


def enforce(what: str, value: int, limit: int) -> None:
    if value > limit:
        raise LimitError(f"{what} is {value:,}, past the limit of {limit:,}")


def whole(what: str, value: object, lowest: int, limit: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < lowest:
        raise InputError(f"{what} must be a whole number, {lowest} or more, not {value!r}")
    enforce(what, int(value), limit)
    return int(value)
