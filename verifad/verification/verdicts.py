"""`vf.verify`: a verdict for every backend and order."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from verifad import limits
from verifad.api.expansion import naming_the_point, warn_of_long_floats, working_on
from verifad.arithmetic import FLOAT64, Arithmetic, arithmetic_named
from verifad.arithmetic.ambient import isolated
from verifad.arithmetic.text import all_digits, scientific
from verifad.engine.scales import DIGITS_PER_BIT
from verifad.errors import InputError, VerifadError
from verifad.plugin.backend import Backend
from verifad.plugin.registry import installed
from verifad.plugin.target import Target
from verifad.verification.budget import Auditor, Budget
from verifad.verification.reference import Reference
from verifad.verification.results import OwnValue, Row, Verdict, Verification


@isolated
def verify(
    f: Any,
    at: Any,
    order: int,
    *,
    wrt: Any = None,
    precision: str = "float64",
    reference: str | None = None,
    backends: Sequence[str | Backend] | None = None,
) -> Verification:
    """Compare several methods of differentiation, and count the right digits of each.

    Each method, or *backend*, is compared at every order with a *reference*: the series in a much
    higher precision, which finite differences in that precision have confirmed. The command
    ``verifad report`` shows the same comparison as a page with figures.

    Parameters
    ----------
    f : callable or Model
        A function of numbers, as for `taylor`. It must be one that can be traced.
    at : number, str, array or dict
        The point or points, as for `taylor`.
    order : int
        The highest derivative, up to 100.
    wrt : str or dict, optional
        The input to differentiate by, or a direction, as for `taylor`.
    precision : str, default "float64"
        The arithmetic in which the backends work.
    reference : str, optional
        The arithmetic of the reference. By default it has 50 digits, or more if they are needed. A
        ball precision, such as "ball60", gives a proven reference.
    backends : sequence of str or Backend, optional
        By default three kinds of automatic differentiation ("ad", "ad-sweeps", "ad-doubling") and
        three of finite differences ("dd3", "dd5", "richardson").

    Returns
    -------
    Verification
        Print it to see the right digits by order and backend. Its `ok` is False if a backend is
        wrong by more than its rounding and its step explain.

    Raises
    ------
    UndefinedError, ComputationError, TracingError
        As `taylor` does.

    Examples
    --------
    At order 20, three-point differences have no digit left with which to agree or disagree:

    >>> import verifad as vf
    >>> result = vf.verify(vf.log, 2, order=20, backends=["ad", "dd3"])
    >>> result.ok, [row.verdict for row in result.rows if row.order == 20]
    (True, ['agree', 'inconclusive'])
    """
    order = limits.whole("the order", order, 0, limits.VERIFIED_ORDER)
    working, asked = working_arithmetic(precision), reference_arithmetic(reference)
    chosen = choose_backends(backends)
    target = Target(f, at, wrt, afresh=True)
    if working.bits > 53:
        warn_of_long_floats(target)
    parts = []
    for point in range(math.prod(target.shape)):
        auditor = auditor_at(target, point, order, working, asked)
        parts.append(
            summarise(auditor, {backend.name: auditor.audit(backend) for backend in chosen})
        )
    return merge(parts)


def working_arithmetic(precision: str) -> Arithmetic:
    working = arithmetic_named(precision)
    if working.rigorous:
        raise InputError(
            f"{precision} needs no check; give it as the reference to judge the others by"
        )
    return working


def reference_arithmetic(name: str | None) -> Arithmetic | None:
    return None if name is None else arithmetic_named(name)


def choose_backends(backends: Sequence[str | Backend] | None) -> list[Backend]:
    registry = installed()
    if backends is None:
        return [entry.item for entry in registry.backends.values() if entry.item.default]
    chosen = [
        registry.backend(b)
        for b in dict.fromkeys([backends] if isinstance(backends, str) else backends)
    ]
    if not chosen or len({backend.name for backend in chosen}) < len(chosen):
        raise InputError("give at least one backend, and no two of the same name")
    return chosen


def auditor_at(
    target: Target, point: int, order: int, working: Arithmetic, asked: Arithmetic | None
) -> Auditor:
    with naming_the_point(target), working_on(point if target.traceable else None):
        return Auditor(Reference(target, point, order, asked, working), working)


def summarise(auditor: Auditor, budgets: dict[str, Budget]) -> Verification:
    reference = auditor.reference
    with reference.arithmetic.active():
        rows = [row for name, budget in budgets.items() for row in _rows(auditor, name, budget)]
    agreement = min(-reference.agreement.max(), reference.arithmetic.bits) * DIGITS_PER_BIT
    return Verification(
        rows,
        auditor.working.name,
        reference.name,
        math.floor(max(agreement, 0)),
        reference.proven,
        math.floor(reference.testimony.bits.min() * DIGITS_PER_BIT),
        tuple(sorted(reference.testimony.checked)),
        tuple(_own_values(reference)),
    )


def _own_values(reference: Reference) -> Iterator[OwnValue]:
    target, point = reference.target, reference.point
    if not target.trace.has_stand_ins:
        return
    try:
        values = [complex(x) for x in target.layout.unpack(target.call_plain(point, 0, True))]
    except VerifadError:
        values = [math.nan] * len(target.layout.names)
    with reference.arithmetic.active():
        pairs = zip(values, reference.values[:, 0], strict=True)
        gaps = np.array([value - exact for value, exact in pairs], dtype=object)
        errors = reference.arithmetic.log2(gaps) - reference.scales[:, 0]
    for name, error in zip(target.layout.names, np.nan_to_num(errors), strict=True):
        yield OwnValue(target.label(point), name, _digits(error, FLOAT64.bits))


def _digits(error: float, bits: int) -> float:
    """From log2 of a relative error."""
    return math.floor(np.clip(-error, 0, bits) * DIGITS_PER_BIT * 10) / 10


def merge(parts: Sequence[Verification]) -> Verification:
    references = ", ".join(dict.fromkeys(part.reference for part in parts))
    rows = [row for part in parts for row in part.rows]
    return Verification(
        rows,
        parts[0].precision,
        references,
        min(p.confirmed_digits for p in parts),
        parts[0].proven,
        min(p.witnessed_digits for p in parts),
        tuple(sorted({kind for p in parts for kind in p.witnessed})),
        tuple(value for p in parts for value in p.own_values),
    )


def _rows(auditor: Auditor, backend: str, budget: Budget) -> Iterator[Row]:
    reference, bits = auditor.reference, auditor.working.bits
    values = (
        np.full(reference.values.shape, reference.arithmetic.nan())
        if budget.values is None
        else budget.values
    )
    given, errors = (
        reference.arithmetic.finite(values),
        reference.relative(values - reference.values),
    )
    objections = [*reference.doubts, *budget.objections]
    shown = all_digits(bits) + 5  # enough to recompute the error from the text

    def text(array: Any, key: tuple[int, int], digits: int) -> str | None:
        return (
            None
            if array is None or not given[key] or array[key] != array[key]
            else scientific(array[key], digits)
        )

    for output, name in enumerate(reference.target.layout.names):
        for order in range(min(1, reference.order), reference.order + 1):
            key = (output, order)
            digits = _digits(errors[key], bits)
            reason = next(
                (
                    why
                    for where, why in (objections if given[key] else reference.doubts)
                    if where[key]
                ),
                "",
            )
            reason = reason or "the backend gave nothing but NaN" * budget.is_empty
            verdict: Verdict = "disagree" if reason else "agree" if digits >= 1 else "inconclusive"
            yield Row(
                at=reference.target.label(reference.point),
                output=name,
                backend=backend,
                order=order,
                value=text(values, key, shown),
                reference=scientific(
                    reference.values[key], max(shown, reference.arithmetic.digits)
                ),
                digits=digits,
                truncation=text(budget.truncation, key, 17),
                rounding=text(budget.rounding, key, 17),
                verdict=verdict,
                scale=scientific(2 ** reference.arithmetic.scalar(reference.scales[key]), 6),
                estimate=text(budget.estimate, key, 3),
                step=float(budget.steps[key]) if budget.steps is not None and order else None,
                reason=reason
                or ("" if given[key] else budget.refusal or "the backend gave no finite value"),
            )
