"""Places at which an integrand is smooth, though its formula is singular."""

from collections.abc import Sequence
from fractions import Fraction

from verifad.arithmetic import mpfr_with
from verifad.evaluation.generic import generic_values, is_elementary
from verifad.expression.graph import ONE, Node, topological
from verifad.expression.operations import function_of
from verifad.expression.signals import distance, is_rational

_RANGE_BITS = 1200  # An odd part or a pole shows then, whichever float64 its factor is.
_SPARE_BITS = 100
_HIGHEST_POLE = 8  # The precision has room for the terms of such a pole to cancel.
_ARBITRARY, _NEAR = Fraction(5, 7), Fraction(1, 2**20)
_GROWTH_BITS = 10
_END_BITS = 100


def regular_roots(bodies: Sequence[Node], u: Node) -> frozenset[Node]:
    """The square roots that make no singular point, as E = sqrt(w) makes none in tanh(E) / E.

    A formula that is even in E is a function of w. That is analytic at 0 if it stays bounded as E
    tends to 0, and the functions in it keep clear of their singular points, infinity included.
    All this is tested with E as a variable of its own.
    """
    nodes = topological(bodies, operands=lambda x: x.args if u in x.free else ())
    found = []
    for root in (x for x in nodes if u in x.free and function_of(x)[0] == "sqrt"):
        dependent = {root}
        for node in nodes:
            if not dependent.isdisjoint(node.args):
                dependent.add(node)
        own = [body for body in bodies if body in dependent]
        # Arbitrary values would take only one of several branches.
        is_plain = all(is_elementary(x) and x.op != "select" for x in dependent)
        if is_plain and all(_is_even(body, root) for body in own):
            functions = [x for x in dependent - {root} if not is_rational(x)]
            arguments = [x for function in functions for x in function.args if x in dependent]
            gaps = [ONE / gap for gap in map(distance, functions) if gap is not None]
            if _are_bounded([*own, *arguments, *gaps], root):
                found.append(root)
    return frozenset(found)


def _is_even(body: Node, root: Node) -> bool:
    with (wide := mpfr_with(_RANGE_BITS + _SPARE_BITS)).active():
        [values] = generic_values(wide, [body], {root: wide.array([_ARBITRARY, -_ARBITRARY])})
        return bool(wide.log2(values[:1] - values[1:]) < wide.log2(values[:1]) - _RANGE_BITS)


def _are_bounded(formulas: Sequence[Node], root: Node) -> bool:
    with (wide := mpfr_with(_HIGHEST_POLE * _RANGE_BITS)).active():
        near = {root: wide.array([_NEAR, _NEAR / 2**_RANGE_BITS])}
        sizes = map(wide.log2, generic_values(wide, formulas, near))
        return all(size[-1] < size[0] + _GROWTH_BITS for size in sizes)


def cancels_at_an_end(bodies: Sequence[Node], u: Node) -> bool:
    """Whether one of them loses all its digits towards 0 or 1, as (1 - cos(u)) / u**2 does."""
    nodes = topological(bodies, operands=lambda x: x.args if u in x.free else ())
    if not any(node.op == "div" and u in node.args[1].free for node in nodes):
        return False
    distance, runs = Fraction(1, 3 * 2**_END_BITS), []
    for bits in (3 * _END_BITS // 2, _HIGHEST_POLE * _END_BITS):
        with (wide := mpfr_with(bits)).active():
            runs.append(generic_values(wide, bodies, {u: wide.array([distance, 1 - distance])}))
    with wide.active():
        return any(
            (wide.log2(rough - fine) > wide.log2(fine) - _GROWTH_BITS).any()
            for rough, fine in zip(*runs, strict=True)
        )
